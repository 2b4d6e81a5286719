"""When each alert is raised, from beats and readings, in seconds from the start of the story."""

import pytest

from k9_cloud.history.vitals import History
from k9_cloud.store import chunks
from k9_cloud.store.layout import DogKey
from k9_gateway.batch import Batch
from k9_models.alerts.limits import Limits
from k9_models.alerts.rules import Rules
from tests.rig.stories import FLAT, NO_BEATS, NOISE, OFF, RUNNING, STILL, WALKING, joined, story

START_MS = 1_700_000_000_000
REST = (40, 100)


@pytest.fixture
def stored(sqlite):
    table, dog = sqlite, DogKey("a", "rex")

    def store(batch):
        table.claim([chunks.to_claim(dog, Batch(stream="s", seq=0, **batch))[0]])
        return History(table, dog)

    return store


@pytest.fixture
def episodes(stored):
    def judge(*stretches, batch=None, **limits):
        history = stored(batch or joined(story(START_MS, *stretches)))
        watch = Rules(Limits(**limits))
        for second in history.signs(START_MS, history.latest_ms()):
            watch.step(second)
        return [
            (
                e.kind,
                (e.since_ms - START_MS) // 1000,
                e.until_ms and (e.until_ms - START_MS) // 1000,
            )
            for e in sorted(watch.take(), key=lambda episode: episode.since_ms)
        ]

    return judge


def rate_only(seconds, bpm, signal="ok"):
    return seconds, 0, {"source": "strap_rate", "strap_bpm": bpm, "signal": signal}


def test_a_strap_that_gives_only_a_rate_raises_nothing_for_want_of_beats(episodes):
    assert episodes(rate_only(400, 90)) == []


@pytest.mark.parametrize(("bpm", "kind"), [(260, "high_heart_rate"), (25, "low_heart_rate")])
def test_a_straps_own_rate_raises_and_clears_the_alerts_of_a_rate(episodes, bpm, kind):
    assert episodes(rate_only(40, 80), rate_only(40, bpm), rate_only(20, 80)) == [(kind, 70, 90)]


def test_a_straps_own_rate_that_stops_on_the_skin_is_no_heartbeat_until_it_is_back(episodes):
    found = episodes(rate_only(40, 90), rate_only(30, None, "noise"), rate_only(20, 90))
    assert found == [("no_heartbeat", 50, 75)]


def test_a_straps_battery_alerts_in_percent_and_never_as_millivolts(episodes):
    stretches = [
        (30, 100, {"source": "strap_ecg", "battery_pct": pct}) for pct in (80, 10, 25, 100)
    ]
    assert episodes(*stretches) == [("low_battery", 40, 100)]


@pytest.mark.parametrize("after", [NOISE, FLAT, {}, {"signal": "starting"}, NOISE | STILL])
def test_beats_that_stop_on_the_skin_are_no_heartbeat_after_ten_seconds(episodes, after):
    assert episodes((40, 120), (30, 0, after)) == [("no_heartbeat", 50, None)]


def test_noise_at_a_run_is_a_lost_signal_until_it_has_lasted(episodes):
    found = episodes((40, 120), (200, 0, NOISE | RUNNING))
    assert found == [("signal_lost", 70, 90), ("no_heartbeat", 90, None)]


@pytest.mark.parametrize("life", [WALKING, STILL | {"pulse_bpm": 90}, RUNNING | NO_BEATS])
def test_other_signs_of_life_only_put_the_alarm_off(episodes, life):
    assert episodes((40, 120), (60, 0, NOISE | life)) == [("no_heartbeat", 62, None)]


def test_a_dog_that_ran_and_lies_still_gets_it_soonest(episodes):
    assert episodes((40, 240, RUNNING), (30, 0, NOISE | STILL)) == [("no_heartbeat", 47, None)]


def test_a_lost_signal_becomes_a_lost_heartbeat_when_the_dog_goes_down(episodes):
    found = episodes((40, 240, RUNNING), (40, 0, NOISE | RUNNING), (20, 0, NOISE | STILL))
    assert found == [("signal_lost", 70, 83), ("no_heartbeat", 83, None)]


@pytest.mark.parametrize("quality", [0.1, 0.9])
def test_the_odd_beat_in_fibrillation_does_not_put_the_alarm_off(episodes, quality):
    batch = joined(story(START_MS, (40, 120), (30, 0)))
    batch["beats"] += [
        {"t_ms": START_MS + 1000 * at, "rr_ms": None, "quality": quality} for at in range(47, 70, 7)
    ]
    ((kind, since_s, _),) = episodes(batch=batch)
    assert (kind, since_s) == ("no_heartbeat", 50)


def test_only_beats_end_it_and_not_an_electrode_that_comes_off(episodes):
    found = episodes((40, 120), (20, 0, FLAT), (30, 0, OFF), (40, 120))
    assert [(kind, since_s) for kind, since_s, _ in found] == [
        ("no_heartbeat", 50),
        ("electrode_off", 65),
    ]
    assert 100 < found[0][2] <= 106


def test_a_dog_that_gets_up_again_has_no_second_alert(episodes):
    found = episodes((40, 120), (60, 0, FLAT | STILL), (3, 0, NOISE | RUNNING), (40, 200, RUNNING))
    assert found == [("no_heartbeat", 50, 118)]


def test_a_convulsion_does_not_end_it_however_long(episodes):
    fits = [(15, 0, NOISE | STILL), (12, 0, NOISE | WALKING)] * 3
    found = episodes((40, 120), *fits, (70, 0, NOISE | RUNNING))
    assert found == [("no_heartbeat", 50, None)]


@pytest.mark.parametrize("back_s", [4, 10, 14])
def test_a_collapse_soon_after_an_electrode_slipped_is_not_delayed(episodes, back_s):
    found = episodes((40, 120), (6, 0, OFF), (back_s, 120), (30, 0, NOISE))
    assert found[-1] == ("no_heartbeat", 56 + back_s, None)


def test_waves_that_touch_a_rail_now_and_then_do_not_hide_it(episodes):
    found = episodes((40, 120), *[(7, 0), (1, 0, {"signal": "railed"})] * 4)
    assert found == [("no_heartbeat", 51, None)]


def test_beats_without_intervals_are_no_stopped_heart(episodes):
    batch = joined(story(START_MS, (130, 120)))
    batch["beats"] = [beat | {"rr_ms": None} for beat in batch["beats"]]
    assert [kind for kind, _, _ in episodes(batch=batch)] == ["signal_lost"]


def test_an_electrode_that_flickers_in_the_fall_does_not_hide_it(episodes):
    assert episodes((40, 120), (2, 0, OFF), (30, 0, FLAT)) == [("no_heartbeat", 52, None)]


def test_a_heart_that_is_never_found_is_not_passed_over_in_silence(episodes):
    assert episodes((90, 0, NOISE)) == [("no_heartbeat", 60, None)]


def test_a_rate_that_stays_withheld_is_a_lost_signal(episodes):
    found = episodes(REST, (40, 100, NOISE), REST)
    assert found == [("signal_lost", 70, 90)]


def test_a_sleeping_dogs_pauses_raise_nothing(episodes):
    assert episodes((40, 60, STILL), *[(5, 0, STILL), (10, 60, STILL)] * 8) == []


def test_a_link_that_drops_seconds_is_no_stopped_heart(episodes):
    seconds = story(START_MS, (120, 60))
    assert episodes(batch=joined(seconds[:40] + seconds[62:])) == []


@pytest.mark.parametrize(
    "stretches",
    [
        [(20, 0, OFF), (6, 0, NOISE), (5, 100), (30, 0, NOISE), REST],
        [(4, 0, {"signal": "starting"}), (8, 100), (30, 0, NOISE), REST],
        [REST, (6, 0, NOISE), (300, 0, OFF)],
        [REST, (300, 0, OFF), (4, 0, {"signal": "starting"}), (40, 0, NOISE), REST],
        [REST, (200, 0, {"signal": "no_harness"})],
    ],
    ids=["put on", "put on at once", "taken off", "put back on", "switched off"],
)
def test_handling_the_harness_is_neither_a_lost_heartbeat_nor_a_lost_signal(episodes, stretches):
    assert {kind for kind, _, _ in episodes(*stretches)} <= {"electrode_off", "silence"}


def test_a_sprint_and_the_recovery_from_it_raise_nothing(episodes):
    fall = [(5, bpm, STILL) for bpm in (290, 275, 260, 245, 230, 210, 190, 170, 150, 130)]
    assert episodes((30, 100, STILL), (120, 305, RUNNING), *fall, (60, 110, STILL)) == []


@pytest.mark.parametrize(
    ("before", "after", "within_s", "limits"),
    [
        ((70, 90, STILL), (60, 240, STILL), 20, {}),
        ((70, 90, STILL), (60, 300, STILL), 20, {}),
        ((70, 90), (60, 250), 50, {}),
        ((70, 90, WALKING), (60, 260, WALKING), 50, {}),
        ((70, 200, RUNNING), (60, 350, RUNNING), 50, {}),
        ((70, 290, RUNNING), (60, 290, STILL), 50, {}),
        ((70, 150, RUNNING), (60, 230, RUNNING), 50, {"running_bpm": 222}),
        ((70, 150, RUNNING), (60, 290, RUNNING), 50, {"running_bpm": 280}),
    ],
)
def test_a_high_rate_is_judged_with_the_activity(episodes, before, after, within_s, limits):
    ((kind, since_s, _),) = episodes(before, after, **limits)
    assert kind == "high_heart_rate"
    assert 70 < since_s <= 70 + within_s


def test_a_limit_that_was_raised_holds_for_a_still_dog_too(episodes):
    assert episodes((70, 90, STILL), (60, 260, STILL), high_bpm=280, still_bpm=280) == []


@pytest.mark.parametrize(("bpm", "kind"), [(260, "high_heart_rate"), (28, "low_heart_rate")])
def test_withheld_seconds_do_not_delay_an_alert_for_the_rate(episodes, bpm, kind):
    ((found, since_s, _),) = episodes((60, 90), *[(3, bpm), (4, bpm, NOISE)] * 10)
    assert found == kind
    assert since_s <= 110


def test_a_racing_heart_of_which_only_half_is_usable_still_raises_its_alert(episodes):
    batch = joined(story(START_MS, (60, 90), (60, 270)))
    for beat in batch["beats"][90::2]:
        beat["quality"] = 0.45
    found = {kind: since_s for kind, since_s, _ in episodes(batch=batch)}
    assert found["high_heart_rate"] <= 110


def test_a_rate_that_is_not_trusted_raises_no_alert_for_the_rate(episodes):
    assert [kind for kind, _, _ in episodes(REST, (90, 300, NOISE))] == ["signal_lost"]


@pytest.mark.parametrize(
    ("kind", "hold_s", "reading"),
    [
        ("long_panting", 300, {"breaths_per_min": 200}),
        ("electrode_off", 5, OFF),
        ("low_battery", 10, {"battery_mv": 6400}),
    ],
)
def test_each_alert_waits_its_time_and_clears_when_it_is_over(episodes, kind, hold_s, reading):
    well = (30, 100, {"breaths_per_min": 20, "battery_mv": 7800})
    assert episodes(well, (hold_s, 100, reading), well) == [(kind, 30 + hold_s, 40 + hold_s)]


def test_a_dog_that_does_not_recover_at_rest_is_slow_to_recover(episodes):
    found = episodes((40, 200, RUNNING), (320, 160, STILL))
    assert found == [("slow_recovery", 340, None)]


def test_a_rate_that_hovers_at_its_limit_or_goes_missing_does_not_flap(episodes):
    found = episodes(*[(20, bpm) for bpm in (246, 234) * 6], (60, 0, OFF))
    assert [until_s for kind, _, until_s in found if kind == "high_heart_rate"] == [None]
