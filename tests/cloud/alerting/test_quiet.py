"""What keeps a good day quiet: short gaps, "Harness off", and drills without a sensor."""

import itertools

import pytest

from k9_cloud.accounts.records import Drill
from k9_cloud.accounts.teams import Notes
from k9_cloud.alerting.state import AlertState
from k9_models.alerts.user_input import StandDown, UserInput
from tests.rig.clocks import StillClock
from tests.rig.outings import START_MS, UNSENT, episodes
from tests.rig.stories import NO_BEATS, NOISE, OFF, STILL, Kennel, story

NOW_MS = 1_700_000_100_000
WELL, NO_STRAP = (30, 100), (200, 0, {"signal": "no_harness"})


@pytest.fixture
def rex(sqlite):
    return Kennel(sqlite, StillClock(NOW_MS))


def ringing(rex, wait_s=0):
    return [alert.kind for alert in rex.wait(wait_s).holding() if alert.ringing]


def told(rex, kind):
    return [(n.event, n.for_people, n.for_programs) for n in rex.news(kind)]


def start_drill(rex, id_="d", **fields):
    drill = Drill(id=id_, start_ms=rex.clock.now_ms + 1, **fields)
    Notes(rex.table, rex.key).drills.put(id_, drill)
    rex.evaluator.reread()


def test_a_short_gap_is_shown_and_sent_to_webhooks_and_leaves_nothing_to_dismiss(rex):
    rex.live(WELL, every=5)
    assert [(a.kind, a.quiet) for a in rex.wait(160).holding()] == [("silence", True)]
    rex.live((2, 100))
    assert rex.wait(0).unseen() == []
    assert told(rex, "silence") == [("raised", False, True), ("cleared", False, True)]


def test_a_gap_that_lasts_is_told_to_phones_within_three_minutes(rex):
    rex.live(WELL, every=5)
    assert (ringing(rex, 30), ringing(rex, 140)) == ([], ["silence"])
    to_phones, to_webhooks = ("raised", True, False), ("repeated", False, True)
    assert told(rex, "silence") == [("raised", False, True), to_phones, to_webhooks]


def test_a_gap_is_told_at_once_while_the_dog_is_unwell(rex):
    rex.live(WELL, (60, 270), every=5)
    rex.acknowledge("high_heart_rate")
    assert ringing(rex, 30) == ["silence"]


def test_reminders_slow_down_after_ten_and_never_stop(rex):
    rex.limits(escalate_s=60)
    rex.live(WELL, (10, 0, NO_BEATS), every=5)
    times_ms = {rex.clock.now_ms}
    for _ in range(70):
        times_ms.add(rex.wait(60).holding()[0].told_ms)
    waits_min = [(b - a) // 60_000 for a, b in itertools.pairwise(sorted(times_ms))]
    assert waits_min == [1] * 10 + [2, 4, 8, 15, 15, 15]


@pytest.mark.parametrize("restart", [False, True])
def test_harness_off_before_the_strap_comes_off_raises_nothing_until_the_heart_is_back(
    rex, restart
):
    rex.live(WELL, every=5)
    off_ms = rex.stand_down().harness_off_ms
    for stretch in ((40, 100), (3, 0, NOISE), (15, 100), (400, 0, NOISE), NO_STRAP):
        rex.evaluator = rex.worker() if restart else rex.evaluator
        rex.live(stretch, every=10)
    rex.wait(3 * 3600)
    rex.evaluator = rex.worker()
    rex.live((90, 0, NOISE), every=10)
    assert (rex.history(), rex.wait(0).harness_off_ms) == ([], off_ms)
    rex.live((20, 100), every=5)
    assert rex.wait(0).harness_off_ms is None
    rex.live((12, 0, NO_BEATS))
    assert ringing(rex) == ["no_heartbeat"]


def test_harness_off_ends_the_siren_without_saying_that_the_dog_is_well(rex):
    rex.live(WELL, (15, 0, NOISE), every=5)
    state = rex.stand_down()
    assert (state.holding(), state.unseen()) == ([], [])
    rex.wait(100)
    rex.live((30, 0, NOISE), every=5)
    assert [alert.outcome for alert in rex.history()] == ["harness_off"]


def test_a_strap_that_came_off_out_of_coverage_rings_nobody_once_the_dog_is_stood_down(rex):
    rex.live(WELL, every=5)
    seconds = story(rex.clock.now_ms, (25, 0, NOISE))
    rex.wait(27)
    rex.stand_down()
    rex.send(seconds)
    assert ringing(rex, 3) == ringing(rex, 20) == []


def test_a_harness_that_stays_on_is_watched_again_after_two_minutes(rex):
    rex.live(WELL, every=5)
    rex.stand_down()
    rex.live((125, 100), (12, 0, NO_BEATS), every=5)
    assert ringing(rex) == ["no_heartbeat"]


@pytest.mark.parametrize("later_s", [15, 400])
def test_taking_it_back_rings_again_at_once(rex, later_s):
    rex.live(WELL, (15, 0, NO_BEATS), every=5)
    rex.stand_down()
    rex.live((later_s, 0, NO_BEATS), every=5)
    rex.change(AlertState.take_back_stand_down)
    rex.live((1, 0, NO_BEATS))
    assert ringing(rex) == ["no_heartbeat"]


def test_taking_it_back_within_seconds_rings_again_too(rex):
    rex.live(WELL, (15, 0, NO_BEATS), every=5)
    rex.stand_down()
    rex.live((2, 0, NO_BEATS))
    rex.change(AlertState.take_back_stand_down)
    rex.live((1, 0, NO_BEATS))
    assert ringing(rex) == ["no_heartbeat"]


def test_taking_it_back_undoes_two_peoples_presses(rex):
    rex.live(WELL, every=5)
    for _ in range(2):
        rex.stand_down()
        rex.live((20, 0, NO_BEATS), every=5)
    rex.change(AlertState.take_back_stand_down)
    assert ringing(rex) == ["no_heartbeat"]


@pytest.mark.parametrize("stopped_s", [8, 15])
def test_taking_it_back_rings_each_time_though_the_link_has_died(rex, stopped_s):
    rex.live(WELL, (stopped_s, 0, NO_BEATS))
    for _ in range(3):
        assert "no_heartbeat" in ringing(rex, 5)
        rex.acknowledge("no_heartbeat")
        assert "no_heartbeat" not in ringing(rex, 1)
        rex.stand_down()
        assert ringing(rex, 3) == []
        rex.change(AlertState.take_back_stand_down)
    # A phone and a webhook drop a message whose id they have seen.
    assert len({alert.id for alert in rex.history("no_heartbeat")}) == 4


def test_an_arrest_whose_data_comes_newest_first_is_acknowledged_once(rex):
    rex.live(WELL, every=5)
    seconds = story(rex.clock.now_ms, (15, 100, STILL), (15, 0, NO_BEATS | STILL))
    rex.wait(70)
    for piece in (seconds[25:], seconds[:25]):
        rex.send(piece)
        rex.wait(5)
    rex.wait(10)
    rex.acknowledge("no_heartbeat")
    assert [alert.ringing for alert in rex.history("no_heartbeat")] == [False]


def test_a_drill_with_a_sensor_ends_a_stand_down(rex):
    rex.live(WELL, every=5)
    rex.stand_down()
    rex.wait(3600)
    start_drill(rex)
    rex.wait(1)
    assert (rex.wait(40).harness_off_ms, ringing(rex, 140)) == (None, ["silence"])


def test_a_drill_without_a_sensor_raises_nothing_unless_a_heart_is_found_in_it(rex):
    start_drill(rex, sensor=False)
    rex.wait(1)
    rex.wait(600)
    rex.live((30, 0, OFF), (150, 0, NOISE), every=10)
    rex.wait(300)
    assert rex.history() == []
    rex.live(WELL, (12, 0, NO_BEATS), every=3)
    assert ringing(rex) == ["no_heartbeat"]


def test_a_drill_without_a_sensor_hides_no_arrest_of_a_dog_that_wears_one(rex):
    rex.live(WELL, (5, 0, NO_BEATS))
    start_drill(rex, sensor=False)
    rex.live((7, 0, NO_BEATS))
    assert ringing(rex) == ["no_heartbeat"]


def test_a_new_source_ends_the_old_ones_alarm_only_after_a_person_has_answered(rex):
    rex.live(WELL, (15, 0, NO_BEATS), every=5)

    def play(seconds):
        for _ in range(seconds // 10):
            rex.clock.now_ms += 10_000
            rex.send(story(rex.clock.now_ms - 10_000, (10, 120, STILL)), "another")
            rex.evaluator.catch_up()

    play(1200)
    assert ringing(rex) == ["no_heartbeat"]
    rex.acknowledge("no_heartbeat")
    play(40)
    assert [alert.outcome for alert in rex.history("no_heartbeat")] == ["unknown"]


def test_a_strap_that_drops_its_link_after_it_is_taken_off_has_not_found_the_heart(rex):
    rex.live(WELL, every=5)
    off_ms = rex.stand_down().harness_off_ms
    rex.live((3, 100))
    rex.wait(20)
    rex.live((40, 0, NO_BEATS), every=5)
    assert (rex.history(), rex.wait(0).harness_off_ms) == ([], off_ms)


def two_sources(first, second, stand_down):
    """The kinds that are raised, with "Harness off" given and known to be over at these seconds."""
    times_ms = [None if at is None else START_MS + 1000 * at for at in stand_down]
    found = episodes(first, second, user_input=UserInput(stand_downs=[StandDown(*times_ms)]))
    return {episode.kind for episode in found} - {"two_sources"}


@pytest.mark.parametrize("then", [(30, 100), (90, 0, NO_BEATS)])
def test_a_hole_in_the_data_does_not_ring_for_a_harness_that_was_taken_off(then):
    """A backlog has such a hole while it arrives, after the radio has ended the stand-down."""
    day = [(40, 110), (20, 0, NO_BEATS), (240, 0, UNSENT), then]
    stand_down = StandDown(START_MS + 35_000, START_MS + 250_000)
    found = episodes(day, user_input=UserInput(stand_downs=[stand_down]))
    raised_s = [(e.since_ms - START_MS) / 1000 for e in found if e.kind == "no_heartbeat"]
    assert [at_s > 300 for at_s in raised_s] == ([] if then[1] else [True])


def test_once_one_source_finds_the_heart_another_that_has_it_is_watched_too():
    back = [(40, 110), (15, 0, OFF), (90, 110)]
    assert two_sources([(90, 100), (55, 0, NO_BEATS)], back, (35, None)) == {"no_heartbeat"}


def test_a_strap_that_was_swapped_for_another_stays_down_and_hides_no_silence():
    swapped = [(40, 110), (160, 0, NOISE)]
    worn = [(60, 0, UNSENT), (80, 100), (60, 0, {"signal": "no_harness"})]
    assert two_sources(swapped, worn, (35, 90)) == {"silence"}


def test_a_dog_that_pages_show_as_watched_again_is_watched():
    assert "no_heartbeat" in two_sources([(40, 100), (60, 0, NO_BEATS)], None, (35, 70))
