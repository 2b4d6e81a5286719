"""Which falls of the rate are a collapse, on a dog that has not worked."""

import json

import pytest
from pydantic import TypeAdapter

from k9_models.alerts.limits import Limits
from k9_models.alerts.rules import Rules, State
from tests.rig.outings import UNSENT, bout, episodes, second_of, sent, signs
from tests.rig.stories import NOISE, OFF, RUNNING, STILL, WALKING

WALK = (40, 150, WALKING)


def low(*stretches, **limits):
    return [one for one in episodes(stretches, **limits) if one.kind == "low_heart_rate"]


@pytest.mark.parametrize(
    ("before", "after"),
    [
        (WALK, (30, WALKING)),
        (WALK, (30, STILL)),
        (WALK, (50, STILL)),
        ((40, 160, RUNNING), (52, RUNNING)),
        ((40, 120, WALKING), (45, WALKING)),
        ((40, 80, WALKING), (25, STILL)),
        ((40, 120), (40,)),
        ((40, 95), (30,)),
    ],
)
def test_a_sudden_fall_rings_within_twenty_seconds_and_holds(before, after):
    (alarm,) = low(before, (200, *after))
    assert (40 < second_of(alarm.since_ms) <= 61, alarm.until_ms) == (True, None)


def test_it_ends_when_the_rate_is_back():
    (alarm,) = low(WALK, (100, 45, STILL), (40, 90, STILL))
    assert (second_of(alarm.until_ms) > 150, alarm.outcome) == (True, "recovered")


@pytest.mark.parametrize(("to_bpm", "motion"), [(30, STILL), (45, WALKING)])
def test_a_fall_over_half_a_minute_rings_if_the_dog_cannot_be_asleep(to_bpm, motion):
    slide = [(1, 150 - (150 - to_bpm) * s / 30, motion) for s in range(30)]
    (alarm,) = low(WALK, *slide, (40, to_bpm, motion))
    assert second_of(alarm.since_ms) <= 70 + 15


@pytest.mark.parametrize("loss", [NOISE, OFF, UNSENT])
def test_a_signal_that_is_lost_in_the_fall_does_not_hide_it(loss):
    (alarm,) = low(WALK, (18, 0, WALKING | loss), (40, 45, STILL))
    assert second_of(alarm.since_ms) <= 58 + 20


@pytest.mark.parametrize("before", [WALK, (40, 200, RUNNING)])
def test_a_low_limit_that_was_raised_does_not_slow_the_alarm(before):
    (alarm,) = low(before, (60, 30, STILL), low_bpm=60)
    assert second_of(alarm.since_ms) <= 61


@pytest.mark.parametrize(
    "stretches",
    [
        [*bout(60, 150, 60, 6, floor_bpm=45), (60, 45, STILL)],
        [(40, 45, STILL), (30, 120, WALKING), (60, 45, STILL)],
        [(40, 45, STILL), (8, 160, WALKING), (60, 45, STILL)],
        [(40, 45, STILL), (60, 50, WALKING)],
        [WALK, (90, 0, OFF), (60, 45, STILL)],
        [(40, 104, WALKING), (60, 52, WALKING)],
        [(40, 110, STILL), *[(5, 0, STILL), (4, 110, STILL)] * 8],
        [(40, 85, STILL), *[(5, 0, STILL), (1, 85, STILL)] * 3, (30, 85, STILL)],
    ],
    ids=["to sleep", "roused", "startled", "carried", "seen again", "halved", "pauses", "in a row"],
)
def test_a_healthy_slow_rate_is_no_collapse(stretches):
    assert low(*stretches) == []


@pytest.mark.parametrize(("cut_s", "older"), [(50, False), (20, True)])
def test_a_fall_rings_across_a_checkpoint_also_of_an_older_release(cut_s, older):
    seconds, adapter = signs(m=sent([WALK, (30, 45, STILL)])), TypeAdapter(State)
    rules = Rules(Limits())
    for second in seconds[:cut_s]:
        rules.step(second)
    stored = json.loads(adapter.dump_json(rules.state))
    if older:
        for source in stored["sources"].values():
            del source["rate"]["recent"]
    rules = Rules(Limits(), state=adapter.validate_json(json.dumps(stored)))
    for second in seconds[cut_s:]:
        rules.step(second)
    (unbroken,) = low(WALK, (30, 45, STILL))
    assert rules.take() == [unbroken]
