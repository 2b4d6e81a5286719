import itertools
import socket
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from k9_cloud import alerts
from k9_cloud.records import Acknowledgement, AlertLimits
from k9_cloud.streams import resume_points
from tests.rig.servers import steady_beats, this_second, wait_for


def times(events):
    return [event["t_ms"] for event in events]


def test_live_values_are_those_of_the_history(team):
    now = this_second()
    beats = steady_beats(now + 5000, 40)
    team.post(beats[:-10])
    stream = team.events()
    assert stream.response.headers["x-accel-buffering"] == "no"
    events = [stream.next()]
    for beat in beats[-10:]:
        team.post([beat])
    events += stream.until(now + 5000)
    stored = team.items("vitals", from_ms=events[0]["t_ms"])
    assert [{name: event[name] for name in stored[0]} for event in events] == stored
    assert stream.next("clock")["now_ms"] > now


def test_a_backlog_is_announced_and_never_streamed(team):
    stream, now = team.events(), this_second()
    stream.next("clock")
    team.post(steady_beats(now - 600_000, 60))
    assert stream.next("backfill")["to_ms"] == now - 600_000
    team.post(steady_beats(now, 100))
    assert min(times(stream.until(now))) >= now - 15_000


def test_a_stream_resumes_without_holes_or_repeats(team):
    now = this_second()
    team.post(steady_beats(now, 400))
    events = team.events(last_id=str(now - 300_000)).until(now)
    assert times(events) == list(range(now - 299_000, now + 1, 1000))
    assert (events[0]["live"], events[-1]["live"]) == (False, True)


def test_a_team_stream_resumes_each_dog_where_it_was(team):
    now = this_second()
    team.post(steady_beats(now - 3000, 20))
    team.post(steady_beats(now, 20), dog="ada")
    team.device("silent")
    stream = team.events("/v1/live")
    last = [stream.next(), stream.next()][-1]
    stream.close()
    team.post(steady_beats(now + 2000, 5))
    team.post(steady_beats(now + 2000, 2), dog="ada")
    resumed = team.events("/v1/live", last["id"])
    events = [resumed.next() for _ in range(7)]
    assert sorted((event["dog"], (event["t_ms"] - now) // 1000) for event in events) == [
        ("ada", 1), ("ada", 2), ("rex", -2), ("rex", -1), ("rex", 0), ("rex", 1), ("rex", 2),
    ]  # fmt: skip


def test_a_dog_added_later_joins_the_team_stream(team):
    stream = team.events("/v1/live")
    team.admin.post("/v1/dogs", json={"id": "new"})
    team.post(steady_beats(this_second(), 5), dog="new")
    assert stream.next()["dog"] == "new"


@given(st.text("0123456789abcdef.-", max_size=40) | st.text(max_size=20))
def test_any_last_event_id_is_a_time_or_ignored(text):
    points = resume_points(text)
    assert points is None or all(at >= points[0] >= 0 for at in points[1].values())


def test_a_reader_that_never_reads_delays_nobody_and_sigterm_ends_all(cloud):
    with cloud.team() as team, socket.socket() as stuck:
        now = this_second()
        for dog in "abcdef":
            team.post(steady_beats(now, 3500), dog=dog)
        stuck.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        stuck.connect(("127.0.0.1", cloud.port))
        head = f"GET /v1/live HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {team.token('viewer')}"
        stuck.sendall(f"{head}\r\nLast-Event-ID: {now - 3_400_000}\r\n\r\n".encode())
        stream = team.events("/v1/dogs/a/live")
        stream.next("clock")
        team.post(steady_beats(now + 3000, 3), dog="a")
        assert stream.until(now + 3000)
        cloud.process.terminate()
        assert cloud.process.wait(10) == 0
        assert stream.ended.wait(5)


def test_an_alert_is_in_the_stream_and_the_api_and_can_be_acknowledged(team):
    team.post(steady_beats(this_second(), 60, rr_ms=300))
    stream = team.events()
    stream.next()
    assert team.items("alerts") == []
    team.admin.put("/v1/dogs/rex/limits", json={"high_bpm": 180}).raise_for_status()
    (alert,) = stream.next("alerts")["alerts"]
    assert (alert["kind"], alert["acknowledged"]) == ("high_heart_rate", False)
    assert team.items("alerts") == [alert]
    team.admin.post("/v1/dogs/rex/alerts/high_heart_rate/acknowledge").raise_for_status()
    assert stream.next("alerts")["alerts"] == [alert | {"acknowledged": True}]


def test_silence_raises_an_alert_with_no_batch_to_prompt_it(team):
    team.admin.put("/v1/dogs/rex/limits", json={"silence_s": 10})
    team.post(steady_beats(this_second() - 7000, 20))
    assert team.events().next("alerts")["alerts"][0]["kind"] == "silence"
    wait_for(lambda: team.items("alerts"))
    assert time.time() * 1000 > team.items("alerts")[0]["since_ms"]


CALM = {
    "hr_bpm": 100,
    "coverage": 1,
    "pulse_bpm": None,
    "breaths_per_min": 20,
    "signal": "ok",
    "battery_mv": 7800,
    "activity": "still",
}


def alerts_after(*stretches, acknowledged=()):
    """The alerts at each second of stretches of (seconds, changes from calm)."""
    watch, seen = alerts.Watch(AlertLimits()), []
    for seconds, changes in stretches:
        for _ in range(seconds):
            watch.step(CALM | changes | {"t_ms": 1000 * (len(seen) + 1)})
            seen.append(watch.active(1000 * len(seen), list(acknowledged)))
    return seen


@pytest.mark.parametrize(
    ("kind", "seconds", "changes"),
    [
        ("high_heart_rate", 30, {"hr_bpm": 250, "activity": "running"}),
        ("low_heart_rate", 30, {"hr_bpm": 30}),
        ("slow_recovery", 300, {"hr_bpm": 175}),
        ("long_panting", 300, {"breaths_per_min": 200}),
        ("electrode_off", 5, {"signal": "lead_off"}),
        ("low_battery", 10, {"battery_mv": 6400}),
    ],
)
def test_each_alert_waits_its_time_and_clears_when_it_is_over(kind, seconds, changes):
    seen = alerts_after((5, {}), (seconds, changes), (10, {}))
    assert [i for i, active in enumerate(seen) if active] == list(range(4 + seconds, 14 + seconds))
    assert seen[4 + seconds][0]["kind"] == kind


def test_a_rate_that_hovers_at_its_limit_or_goes_missing_does_not_flap():
    running = {"activity": "running"}
    hovering = [(3, running | {"hr_bpm": bpm}) for bpm in (243, 236) * 40]
    seen = alerts_after(*hovering, (60, running | {"hr_bpm": None, "coverage": 0}))
    assert sum(bool(a) != bool(b) for a, b in itertools.pairwise(seen)) == 1
    assert seen[-1]


def test_an_acknowledgement_does_not_cover_the_next_time():
    off = (8, {"signal": "lead_off"})
    seen = alerts_after(
        off, (20, {}), off, acknowledged=[Acknowledgement(kind="electrode_off", t_ms=7000)]
    )
    assert (seen[7][0]["acknowledged"], seen[-1][0]["acknowledged"]) == (True, False)
