"""What both stores must do alike."""

import json
import random
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest
from botocore.awsrequest import AWSResponse

from k9_cloud.accounts.teams import Team, find_token, token_id
from k9_cloud.emotion.registry import Registry
from k9_cloud.emotion.vitals import all_vitals
from k9_cloud.history.vitals import History
from k9_cloud.store import chunks
from k9_cloud.store.dynamo import DynamoTable
from k9_cloud.store.layout import DogKey
from k9_cloud.store.sqlite import SqliteTable
from k9_cloud.store.table import FIRST, LAST, Claim, Item, StoreError
from k9_gateway.batch import Batch
from k9_models.emotion.model import starter_file
from tests.rig.servers import steady_beats
from tests.rig.stored import stored_rows

END_MS = 1_700_000_000_000
REX = DogKey("a", "rex")


def store(table, beats, seq=0, dog=REX, stream="s"):
    return table.claim([chunks.to_claim(dog, Batch(stream=stream, seq=seq, beats=beats))[0]])[0]


def test_keys_sort_and_ranges_include_their_ends(table):
    table.put(
        [Item("p", key, key.encode()) for key in ("b", "a/2", "a/10", "a", "c")]
        + [Item("q", "b", b"other")]
    )
    assert [key for key, _ in table.query("p", "a", "b")] == ["a", "a/10", "a/2", "b"]
    assert table.query("p", FIRST, LAST, 2, reverse=True) == [("c", b"c"), ("b", b"b")]
    assert table.query("p", "c", "a") == []
    table.delete("p", ["b", "missing"])
    assert (table.get("p", "b"), table.get("q", "b")) == (None, b"other")


def test_of_many_who_swap_the_same_value_one_wins(table):
    def swap(number, expected):
        return table.swap(Item("p", "k", b"%d" % number), expected)

    with ThreadPoolExecutor(8) as pool:
        first = list(pool.map(swap, range(8), [None] * 8))
        second = list(pool.map(swap, range(8, 16), [table.get("p", "k")] * 8))
    assert (sum(first), sum(second)) == (1, 1)
    assert table.get("p", "k") == b"%d" % (8 + second.index(True))
    assert not table.swap(Item("p", "absent", b"new"), b"old")


def test_a_range_of_over_a_megabyte_comes_whole(table):
    beats = steady_beats(END_MS, 5 * 3600, 300)
    for seq, start in enumerate(range(0, len(beats), 20_000)):
        assert store(table, beats[start : start + 20_000], seq)
    assert sum(len(value) for _, value in table.query(REX.partition("chunks"), FIRST, LAST)) > 2e6
    assert len(table.query(REX.partition("chunks"), FIRST, LAST, 200)) == 200
    assert stored_rows(table, REX, 0, END_MS)["t_ms"].tolist() == [beat["t_ms"] for beat in beats]


def test_a_repeat_holds_and_other_content_does_not(table):
    beats = steady_beats(END_MS, 3)
    assert [store(table, beats), store(table, beats), store(table, beats[1:])] == [
        True,
        True,
        False,
    ]
    assert len(stored_rows(table, REX, 0, END_MS)) == len(beats)
    assert store(table, beats[1:], dog=DogKey("b", "rex"))


def test_of_concurrent_batches_under_one_name_exactly_one_wins(table):
    with ThreadPoolExecutor(8) as pool:
        held = list(
            pool.map(lambda i: store(table, [{"t_ms": END_MS - i, "rr_ms": None}]), range(8))
        )
    assert sum(held) == 1
    assert stored_rows(table, REX, 0, END_MS)["t_ms"].tolist() == [END_MS - held.index(True)]


def test_a_claim_that_was_cut_short_is_completed_by_its_repeat(table):
    claim, _ = chunks.to_claim(REX, Batch(stream="s", seq=0, beats=steady_beats(END_MS, 100)))
    table.claim([Claim(claim.guard, claim.items[:1])])
    assert table.claim([claim]) == [True]
    assert len(stored_rows(table, REX, 0, END_MS)) == 200


def test_any_order_of_the_same_batches_gives_the_same_vitals(table):
    rng, beats, t_ms = random.Random(0), [], END_MS
    for _ in range(400):
        rr_ms = rng.choice([1700, 210] + [rng.randint(480, 640)] * 40)
        beats.append({"t_ms": (t_ms := t_ms + rr_ms), "rr_ms": rr_ms})
    # Overlapping, as when a recording is sent again in other portions.
    parts = list(enumerate(beats[start : start + 23] for start in range(0, 400, 20)))
    results = []
    for dog in "abc":
        with ThreadPoolExecutor(4) as pool:
            shuffled = rng.sample(parts * 2, 2 * len(parts))
            assert all(
                pool.map(
                    lambda part, dog=dog: store(table, part[1], part[0], DogKey("a", dog)), shuffled
                )
            )
        results.append(list(all_vitals(History(table, DogKey("a", dog)), 0, t_ms)))
    assert len(results[0]) > 200
    assert results[0] == results[1] == results[2]


def test_deleting_a_dog_deletes_its_data_and_no_other(table):
    team = Team(table, "a")
    for dog in ("rex", "rex2"):
        team.create_token("device", dog)
        store(table, steady_beats(END_MS, 3000), dog=DogKey("a", dog))
    team.delete_dog("rex")
    assert [table.query(partition, FIRST, LAST) for partition in REX.partitions()] == [[]] * 8
    assert len(stored_rows(table, DogKey("a", "rex2"), 0, END_MS)) == 6000


def test_a_model_larger_than_an_item_comes_back_whole(table, monkeypatch):
    monkeypatch.setattr("k9_cloud.emotion.registry.MAX_VALUE_BYTES", 20_000)
    registry = Registry(Team(table, "a"))
    assert registry.file(registry.upload(starter_file("starter-1")).name) == starter_file(
        "starter-1"
    )


def test_a_newer_sqlite_store_is_refused(tmp_path):
    with closing(sqlite3.connect(tmp_path / "k9pulse.sqlite")) as db:
        db.execute("PRAGMA user_version = 2")
    with pytest.raises(StoreError, match="format 2: upgrade"):
        SqliteTable(tmp_path)


class Body:
    def __init__(self, document):
        self.stream = lambda: [json.dumps(document).encode()]


@pytest.mark.dynamodb
def test_throttling_and_unprocessed_items_are_retried(dynamo, monkeypatch):
    calls, write = [], dynamo.client.batch_write_item

    def throttle(request, **_):
        calls.append(request)
        error = {"__type": "ProvisionedThroughputExceededException"}
        return AWSResponse(request.url, 400, {}, Body(error)) if len(calls) % 3 == 1 else None

    def half(RequestItems):
        ((name, requests),) = RequestItems.items()
        assert len(requests) <= 25
        write(RequestItems={name: requests[:13]})
        return {"UnprocessedItems": {name: requests[13:]} if requests[13:] else {}}

    dynamo.client.meta.events.register("before-send.dynamodb", throttle)
    monkeypatch.setattr(dynamo.client, "batch_write_item", half)
    assert store(dynamo, steady_beats(END_MS, 2400))
    assert len(stored_rows(dynamo, REX, 0, END_MS)) == 4800
    monkeypatch.setattr(
        dynamo.client, "batch_write_item", lambda RequestItems: {"UnprocessedItems": RequestItems}
    )
    with pytest.raises(StoreError, match="throttling"):
        store(dynamo, steady_beats(END_MS, 1), seq=1)


@pytest.mark.dynamodb
def test_a_team_moves_to_dynamodb_and_back(dynamo_env, cli, tmp_path):
    with closing(SqliteTable(tmp_path / "first")) as first:
        secret, _ = Team(first, "a").create_token("device", "rex")
        stranger, _ = Team(first, "b").create_token("admin")
        store(first, steady_beats(END_MS, 600))
        expected = list(all_vitals(History(first, REX), 0, END_MS))
    copy = "store", "copy", "--team", "a", "--to"
    assert "store init" in cli(*copy, "dynamodb", "--data", tmp_path / "first").err
    assert [cli("store", "init").status for _ in range(2)] == [0, 0]
    assert cli(*copy, "dynamodb", "--data", tmp_path / "first").status == 0
    assert cli(*copy, "sqlite", "--data", tmp_path / "second").status == 0
    for table in (DynamoTable(*dynamo_env), SqliteTable(tmp_path / "second")):
        assert list(all_vitals(History(table, REX), 0, END_MS)) == expected
        assert find_token(table, token_id(secret)).dog == "rex"
        assert find_token(table, token_id(stranger)) is None
        assert not store(table, steady_beats(END_MS, 5))
