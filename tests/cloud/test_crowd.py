"""What keeps the cost of a dog low when there are many."""

import asyncio
import itertools
import threading

import pytest

from k9_cloud.accounts import drill_cache, token_cache
from k9_cloud.accounts.records import Drill
from k9_cloud.accounts.teams import Notes, Team
from k9_cloud.emotion.vitals import read_vitals
from k9_cloud.history.vitals import History
from k9_cloud.live.jitter import Jitter
from k9_cloud.store import chunks
from k9_cloud.store.group_commit import GroupCommit
from k9_cloud.store.layout import DogKey
from k9_cloud.store.table import Claim, Item
from k9_cloud.streams import latest
from k9_gateway.batch import Batch
from tests.rig.clocks import StillClock
from tests.rig.servers import PATIENCE_S, steady_beats, this_second

DOGS = [DogKey("team", f"d{number}") for number in range(1000)]


class Watched:
    """A table that calls `before` with the arguments of each call of one method."""

    def __init__(self, table, method, before):
        self._table, call = table, getattr(table, method)
        setattr(self, method, lambda *a, **k: (before(*a), call(*a, **k))[1])

    def __getattr__(self, name):
        return getattr(self._table, name)


def test_the_newest_of_a_hundred_dogs_take_two_rounds_of_calls(sqlite):
    now, dogs = this_second() - 10_000, DOGS[:100]
    for number, key in enumerate(dogs):
        beats = steady_beats(now - 86_400_000 * number, 20, 400 + number)
        sqlite.claim([chunks.to_claim(key, Batch(stream="s", seq=0, beats=beats))[0]])
    Notes(sqlite, dogs[7]).drills.put("d", Drill(id="d", start_ms=now))
    # No call is answered before all of its round are made.
    first, second = (threading.Barrier(size, timeout=PATIENCE_S) for size in (300, 300))
    calls = itertools.count()
    far = Watched(sqlite, "query", lambda *_: (first if next(calls) < 300 else second).wait())
    far.readers = 300
    found = list(
        latest.all_latest(Team(far, "team"), [latest.DogSnapshot(k, None, None) for k in dogs], [])
    )
    assert next(calls) == 600
    for number, (key, one) in enumerate(zip(dogs, found, strict=True)):
        t_ms = now - 86_400_000 * number
        assert [one.vitals] == read_vitals(History(sqlite, key), t_ms, t_ms)
    assert [number for number, one in enumerate(found) if one.drill] == [7]


def test_batches_that_wait_share_a_commit(sqlite):
    sizes = []
    group_commit = GroupCommit(
        Watched(sqlite, "claim", lambda claims: sizes.append(len(claims))), lambda: True
    )

    async def store():
        return await asyncio.gather(
            *(group_commit.store(Claim(Item("p", d.dog, b"1"))) for d in DOGS)
        )

    assert all(asyncio.run(store()))
    assert len(sizes) <= 5


def test_a_crowd_is_spread_over_the_second_but_not_a_team_or_a_dog_that_is_looked_at():
    spreading = Jitter(StillClock(this_second()))
    assert not any(spreading.delay_ms(dog, None) for dog in DOGS[:99])
    delays_ms = [spreading.delay_ms(dog, None) for dog in DOGS * 2][1000:]
    tenths = [sum(delay_ms // 100 == tenth for delay_ms in delays_ms) for tenth in range(9)]
    assert sum(tenths) == 1000
    assert max(tenths) < 140
    assert not any(spreading.delay_ms(dog, 50) for dog in DOGS)


def test_a_token_that_is_revoked_elsewhere_is_found_out_by_one_read_for_all(sqlite):
    sqlite.clock = clock = StillClock(this_second())
    team, reads = Team(sqlite, "team"), []
    ids = [team.create_token("device", dog.dog)[1].id for dog in DOGS[:20]]
    known = token_cache.TokenCache(
        Watched(sqlite, "get", lambda partition, _: reads.append(partition))
    )

    async def find_all():
        reads.clear()
        clock.now_ms += 1000 * (token_cache.DOUBT_S + 1)
        return [bool(token) for token in await asyncio.gather(*map(known.find, ids))]

    assert all(asyncio.run(find_all()))
    assert all(asyncio.run(find_all()))
    assert len(reads) == 1
    team.revoke(ids[0])
    assert asyncio.run(find_all()) == [False] + [True] * 19


@pytest.mark.parametrize("noted", [False, True])
def test_drills_are_read_again_only_after_a_change(sqlite, noted):
    known = drill_cache.DrillCache(sqlite, DOGS[0])
    assert known.read() == []
    Notes(sqlite, DOGS[0]).drills.put("d", Drill(id="d", start_ms=0))
    if noted:
        drill_cache.note_change(sqlite, DOGS[0])
    assert len(known.read()) == noted
