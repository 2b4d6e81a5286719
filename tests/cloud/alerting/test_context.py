"""What a gateway in coverage is told of its dog's alerts, and when."""

from tests.rig.servers import this_second
from tests.rig.stories import FLAT, ending


def fetched(team):
    return team.device().get("/v1/gateway/alert-context").raise_for_status().json()


def test_a_gateway_is_told_of_a_new_limit_until_it_has_fetched_it(team):
    team.admin.patch("/v1/dogs/rex/limits", json={"low_bpm": 41}).raise_for_status()
    assert team.post([])["context"]
    assert fetched(team)["limits"]["low_bpm"] == 41
    assert "context" not in team.post([])


def test_a_gateway_is_told_of_an_acknowledgement_and_of_harness_off(team):
    team.post(**ending(this_second(), (40, 100), (20, 0, FLAT)))
    team.admin.post("/v1/dogs/rex/alerts/no_heartbeat/acknowledge").raise_for_status()
    assert team.post([])["context"]
    answered = fetched(team)
    assert [(one["kind"], one["acknowledged"]) for one in answered["alerts"]] == [
        ("no_heartbeat", True)
    ]
    team.admin.post("/v1/dogs/rex/harness-off").raise_for_status()
    assert team.post([])["context"]
    after = fetched(team)
    assert after["harness_off_ms"] and not after["alerts"]
