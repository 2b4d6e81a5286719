"""The radio's summaries and fixes stand in for the batches, and leave no trace once those come."""

import pytest
from fastapi.testclient import TestClient

from k9_cloud.accounts.records import Drill
from k9_cloud.accounts.teams import Notes, Team
from k9_cloud.app import create_app
from k9_cloud.history import invalidation
from k9_cloud.history.tracks.reading import last_known
from k9_cloud.settings import Settings
from k9_cloud.store import chunks, fixes, summaries
from k9_cloud.store.layout import DogKey
from k9_gateway.batch import Batch
from k9_gateway.radio.messages import Position, Report, Summary
from tests.rig.stories import STILL, WALKING, joined, story
from tests.rig.walks import north

T0, LENGTH_S = 1_700_000_100_000, 1000
RANGE = {"from_ms": T0 - 60_000, "to_ms": T0 + 1000 * LENGTH_S + 60_000}
# The seconds in which the receiver has no fix, as under trees.
TREES = range(301, 420)
ROUTES = (
    *("vitals", "track", "track/outline", "series", "log"),
    *("export/vitals.csv", "export/beats.csv", "export/track.gpx"),
)


class Dog:
    """A walk of the dog `rex` in a team of its own, with a drill over it."""

    def __init__(self, app, team):
        self.table, self.key = app.state.service.table, DogKey(team, "rex")
        Team(self.table, team).create_token("device", "rex")
        token, _ = Team(self.table, team).create_token("admin")
        self.client = TestClient(
            app, "http://127.0.0.1", headers={"Authorization": f"Bearer {token}"}
        )
        drill = Drill(id="d", start_ms=T0, end_ms=T0 + 1000 * LENGTH_S)
        Notes(self.table, self.key).drills.put("d", drill)
        self.seconds = story(T0, (LENGTH_S - 100, 120, WALKING), (100, 90, STILL))
        for at, fix in enumerate(north(T0 + 1000, LENGTH_S)):
            if at not in TREES:
                self.seconds[at]["readings"][0] |= fix

    def by_radio(self, late_ms):
        for at in sorted({*range(0, LENGTH_S, 15), TREES[-1] + 1, LENGTH_S - 1}):
            (reading,) = self.seconds[at]["readings"]
            t_ms = reading["t_ms"] + late_ms
            summary = Summary(t_ms, "ok", False, "walking", None, None, 120, 1, 500, *[None] * 7)
            fix = Position(t_ms, reading["lat"], reading["lon"], None) if "lat" in reading else None
            self.table.put(summaries.items_of(self.key, Report(summary, fix)))

    def send(self, first_s=0, end_s=LENGTH_S):
        batch = Batch(stream="s", seq=first_s, **joined(self.seconds[first_s:end_s]))
        claim, span = chunks.to_claim(self.key, batch)
        self.table.claim([fixes.with_fixes(claim, self.key, batch, span[1])[0]])
        invalidation.note(self.table, self.key, span)

    def get(self, route, **query):
        return self.client.get(f"/v1/dogs/rex/{route}", params=RANGE | query).raise_for_status()

    def answers(self):
        found = {route: self.get(route).text for route in ROUTES}
        for at_s in (0, 61, TREES[0], TREES[-1] + 1, LENGTH_S):
            ends = {"from_ms": T0 + 1000 * (at_s - 3), "to_ms": T0 + 1000 * at_s}
            found[at_s] = self.get("track", **ends).text
        return found | {"last": last_known(self.table, self.key)}


@pytest.fixture(scope="module")
def app(tmp_path_factory):
    app = create_app(Settings(data=tmp_path_factory.mktemp("radio"), request_burst=100_000))
    yield app
    app.state.service.table.close()


@pytest.fixture(scope="module")
def with_coverage(app):
    dog = Dog(app, "covered")
    dog.send(0, 500)
    dog.send(500)
    return dog.answers()


@pytest.mark.parametrize("late_ms", [-2000, 2000])
def test_the_history_ends_as_that_of_a_day_with_coverage(app, with_coverage, late_ms):
    dog = Dog(app, f"radio{late_ms}")
    dog.by_radio(late_ms)
    assert {fix["source"] for fix in dog.get("track").json()["items"]} == {"radio"}
    assert last_known(dog.table, dog.key)["t_ms"] == T0 + 1000 * LENGTH_S + late_ms
    outline, (entry,) = dog.get("track/outline").json(), dog.get("log").json()["items"]
    assert outline["by_radio"] and outline["t_ms"] and outline["distance_m"] is None
    assert [outline["t_ms"][at] for at in outline["starts"]] == [T0 + 421_000 + late_ms]
    assert entry["words"][0].startswith("The dog was heard only by radio")
    dog.send(500)
    (entry,) = dog.get("log").json()["items"]
    assert entry["words"][0].startswith("Part of this drill was heard only by radio")
    assert entry["distance_m"] == pytest.approx(2 * 400, rel=0.05)
    dog.send(0, 500)
    for name, answer in dog.answers().items():
        assert (answer == with_coverage[name]) is True, name


def test_the_first_summaries_after_the_last_batch_are_shown(app):
    dog = Dog(app, "handover")
    dog.by_radio(0)
    dog.send(0, 50)
    seconds = dog.get("vitals", to_ms=T0 + 80_000).json()["items"]
    assert [one["t_ms"] - T0 for one in seconds if one["by_radio"]] == [61_000, 76_000]
    assert len({one["t_ms"] for one in seconds}) == len(seconds)


def test_deleting_a_range_takes_what_the_radio_dated_beside_it(app):
    dog = Dog(app, "wrong")
    dog.by_radio(2000)
    dog.send()
    span = {"from_ms": T0, "to_ms": T0 + 1000 * LENGTH_S}
    counted, contents = dog.get("data", **span).json(), dog.get("contents").json()
    deleted = dog.client.delete("/v1/dogs/rex/data", params=span).json()
    assert counted == deleted == {name: contents[name] for name in deleted}
    assert (deleted["readings"], deleted["positions"]) == (1000 + 68, 881 + 61)
    assert dog.get("vitals").json()["items"] == dog.get("track").json()["items"] == []
