"""A day by radio gives the alerts of a day with coverage, and keeps the same promises."""

import os
import random
import sys
from contextlib import ExitStack, closing
from dataclasses import replace

import pytest

from k9_cloud.alerting.radio import note_report
from k9_cloud.alerting.reconcile import take_over
from k9_cloud.alerting.state import AlertState
from k9_cloud.history import radio
from k9_cloud.store import summaries
from k9_cloud.store.layout import DogKey
from k9_cloud.store.sqlite import SqliteTable
from k9_cloud.store.table import StoreError
from k9_gateway.alert_context import sender_of_stream
from k9_gateway.alerting.evaluator import CHECKPOINT, Evaluator
from k9_gateway.radio import cipher
from k9_gateway.radio.messages import Report
from k9_models.alerts.episode import AlertEpisode
from k9_models.alerts.kinds import KINDS
from tests.rig import needs, outings, scorers
from tests.rig.clocks import StillClock
from tests.rig.outage import Outage, entry_of
from tests.rig.outings import START_MS
from tests.rig.stories import FLAT, NO_BEATS, OFF, RUNNING, STILL, Kennel, story

# OUTINGS=50 tries fifty times as many.
MORE = int(os.environ.get("OUTINGS", "1"))
WELL, ARREST = (30, 100, STILL), (15, 0, STILL | FLAT)
FIGURES = "kind", "since_ms", "began_ms", "until_ms", "bpm", "worsened_ms", "outcome"


@pytest.fixture
def make(tmp_path):
    """Each call gives a new dog in a new store, with the clock at the start of the outing."""
    with ExitStack() as stack:

        def dog(kind=Outage, **options):
            folder = tmp_path / str(len(list(tmp_path.iterdir())))
            table = stack.enter_context(closing(SqliteTable(folder)))
            made = kind(table, StillClock(START_MS), **options)
            return stack.enter_context(closing(made)) if kind is Outage else made

        yield dog


def figures(alerts, by_ms=0):
    def shown(alert, name):
        value = getattr(alert, name)
        return value and (
            value + by_ms if "_ms" in name else round(value, 1) if name == "bpm" else value
        )

    found = [tuple(shown(alert, name) for name in FIGURES) for alert in alerts]
    return sorted((one for one in found if not KINDS[one[0]].by_service), key=lambda one: one[:2])


def on_gateway(seconds, restart_at=None):
    """The figures of what a gateway finds, whose uptime is in no step with true seconds."""
    gateway, offset_ms = Evaluator(1), START_MS - 40_317
    for at, second in enumerate(seconds):
        if at == restart_at:
            gateway = Evaluator(1, CHECKPOINT.validate_json(CHECKPOINT.dump_json(gateway.state)))
        gateway.feed([entry_of(second, offset_ms)], offset_ms)
    state = gateway.state
    return figures(state.unsent + state.holding, offset_ms - state.window.shift_ms)


def on_service(kennel, seconds):
    kennel.clock.now_ms = seconds[-1]["readings"][0]["t_ms"]
    kennel.send(seconds)
    return figures(kennel.history())


def in_seconds(batch):
    """A scorer's one batch, as a second for each reading."""
    seconds = [{"beats": [], "readings": [reading]} for reading in batch["readings"]]
    for beat in batch["beats"]:
        seconds[(beat["t_ms"] - START_MS) // 1000]["beats"].append(beat)
    return seconds


@pytest.mark.parametrize("group", ["arrest", "strain", "healthy"])
def test_the_gateway_raises_what_the_service_does_in_every_scored_story(make, group, monkeypatch):
    monkeypatch.syspath_prepend(needs.shared() / "tools")
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    scorer, raised = scorers.tool("story_stress"), 0
    for rng in map(random.Random, range(MORE)):
        for one in getattr(scorer, group)(rng):
            if not one.other_stream:
                seconds = in_seconds(scorer.batch("s", one.seconds, START_MS, rng))
                expected = on_service(make(Kennel), seconds)
                assert on_gateway(seconds) == expected, one.name
                raised += len(expected)
    assert raised


@pytest.mark.parametrize("seed", range(3 * MORE))
def test_a_restart_of_the_gateway_changes_no_alert(make, seed):
    rng = random.Random(seed)
    seconds = [second for second in outings.sent(outings.bad_day(rng, 3)) if second]
    expected = on_service(make(Kennel), seconds)
    assert on_gateway(seconds, restart_at=rng.randrange(len(seconds))) == expected


@pytest.mark.parametrize("seed", range(3 * MORE))
def test_after_the_backlog_the_history_is_that_of_a_day_with_coverage(make, seed):
    rng = random.Random(seed)
    stretches = [*outings.bad_day(rng, 2), (40, 100, STILL)]
    seconds = story(START_MS, *(s for s in stretches if "unsent" not in dict(*s[2:])))
    dog = make(loss=0.3, wrong_ms=rng.choice([0, -(10**12), 17_300, -8_000]), seed=seed)
    lost, back = sorted(rng.sample(range(len(seconds) - 35), 2))
    for dog.has_coverage, part in (
        (True, seconds[:lost]),
        (False, seconds[lost:back]),
        (True, seconds[back:]),
    ):
        dog.play_seconds(part)
    assert figures(dog.history()) == on_service(make(Kennel), seconds)
    told = [
        notice.alert for notice in dog.evaluator.store.read().notices if notice.event == "raised"
    ]
    assert len(told) == len(set(told))


def test_an_alarm_by_radio_stays_one_alarm_with_its_acknowledgement(make):
    dog = make(wrong_ms=-(10**12))
    start_ms = dog.play(WELL, ARREST)
    (alert,) = dog.history()
    assert (alert.kind, alert.since_ms, alert.ringing) == ("no_heartbeat", start_ms + 40_000, True)
    assert alert.shown()["by_radio"] and dog.gateway.is_ringing()
    dog.acknowledge("no_heartbeat")
    dog.play((1000, 0, STILL | FLAT))
    assert dog.gateway.urgent() and not dog.gateway.is_ringing()
    dog.has_coverage = True
    dog.play((40, 0, STILL | FLAT))
    (after,) = dog.history()
    assert (after.id, after.until_ms, after.acknowledged_by) == (alert.id, None, "a handler")
    assert "by_radio" not in after.shown()
    assert [notice.event for notice in dog.news("no_heartbeat")] == ["raised", "acknowledged"]


def test_a_dog_that_is_heard_has_data_and_one_that_is_not_has_none(make):
    dog = make(loss=0.3)
    dog.has_coverage = True
    dog.play(WELL)
    dog.has_coverage = False
    dog.play((400, 100, STILL))
    assert not dog.history()
    dog.loss = 1
    dog.play((125, 100, STILL))
    assert dog.holding() == ["silence"]
    dog.loss = 0
    dog.play((20, 100, STILL))
    assert not dog.holding()


def test_a_gateway_that_hears_no_harness_is_no_sign_of_the_dog(make):
    dog = make()
    dog.play(WELL, (125, 0, {"signal": "no_harness"}))
    assert "silence" in dog.holding()


def test_a_worse_alarm_rings_again_on_the_dog_and_at_the_service(make):
    dog = make()
    dog.play(WELL, (50, 245, STILL))
    dog.acknowledge("high_heart_rate")
    dog.play((20, 245, STILL))
    assert not dog.gateway.is_ringing()
    dog.play((30, 310, STILL))
    (alert,) = dog.history()
    assert dog.gateway.is_ringing() and alert.ringing and alert.worsened_ms


def test_an_alarm_that_gets_worse_within_seconds_does_so_by_radio_too(make):
    store, state = make(Kennel).evaluator.store, AlertState()
    for worsened_ms in (None, 54_000):
        episode = AlertEpisode("low_heart_rate", 50_000, 45_000, worsened_ms=worsened_ms)
        note_report(store, state, Report(None, None, episodes=[episode]), True, 55_000)
    assert [alert.worsened_ms for alert in state.alerts] == [54_000]


def test_an_acknowledgement_does_not_cover_the_next_arrest_when_the_end_was_lost(make):
    dog = make()
    dog.play(WELL, ARREST)
    dog.acknowledge("no_heartbeat")
    dog.loss = 1
    dog.play(WELL, ARREST)
    dog.loss = 0
    dog.play(ARREST)
    assert dog.gateway.is_ringing()
    assert [alert.kind for alert in dog.history() if alert.ringing] == ["no_heartbeat"]


def test_a_reboot_does_not_end_an_alarm_but_the_heart_does(make):
    dog = make()
    dog.play(WELL, ARREST)
    dog.reboot()
    dog.play((8, 0, STILL | FLAT))
    assert dog.holding() == ["no_heartbeat"] and dog.gateway.is_ringing()
    dog.play((40, 100, STILL))
    assert [(alert.kind, alert.outcome) for alert in dog.history()] == [
        ("no_heartbeat", "recovered")
    ]


def test_an_alarm_that_rang_as_the_link_died_is_ended_by_the_gateways_beats(make):
    dog = make()
    dog.has_coverage = True
    dog.play((30, 130, STILL), (5, 0, STILL | FLAT))
    dog.has_coverage, dog.loss = False, 1
    dog.play((20, 130, STILL))
    assert dog.holding() == ["no_heartbeat"]
    dog.loss = 0
    dog.play((40, 130, STILL))
    assert [a.outcome for a in dog.history("no_heartbeat")] == ["recovered"]
    assert dog.buzzed_s == 0


def test_a_sensor_that_dies_does_not_stop_an_unanswered_buzzer(make):
    dog = make(loss=1)
    dog.play(WELL, ARREST, (930, 0, {"signal": "no_harness"}))
    assert dog.gateway.is_ringing()
    dog.gateway.silence()
    assert not dog.gateway.is_ringing()


def test_the_dogs_limits_reach_its_gateway_by_radio(make):
    dog = make()
    dog.limits(high_bpm=150, still_bpm=150)
    dog.play(WELL, (30, 160, STILL))
    assert dog.holding() == ["high_heart_rate"]


def test_harness_off_reaches_the_gateway_and_the_next_outing_is_watched(make):
    dog = make()
    dog.play((30, 200, RUNNING))
    dog.stand_down()
    dog.play((200, 0, STILL | OFF))
    assert not dog.history() and not dog.gateway.urgent()
    dog.play(WELL, ARREST)
    assert dog.holding() == ["no_heartbeat"] and dog.gateway.is_ringing()


def test_yesterdays_harness_off_does_not_hide_the_first_packets_alarm(make):
    dog = make(loss=1)
    dog.stand_down()
    dog.clock.now_ms += 86_400_000
    dog.reboot()
    dog.play(WELL, ARREST)
    dog.loss = 0
    dog.play((10, 0, STILL | NO_BEATS))
    assert dog.holding() == ["no_heartbeat"] and dog.gateway.is_ringing()


@pytest.mark.parametrize("unheard_s", [0, 8, 25, 36])
def test_harness_off_from_before_this_boot_does_not_hide_an_arrest(make, unheard_s):
    dog = make()
    dog.play(WELL)
    dog.stand_down()
    dog.wait(20)
    dog.reboot()
    seconds = story(dog.clock.now_ms, (25, 100, STILL), (35, 0, STILL | FLAT))
    for dog.loss, part in ((1, seconds[:unheard_s]), (0, seconds[unheard_s:])):
        dog.play_seconds(part)
    assert dog.holding() == ["no_heartbeat"] and dog.gateway.is_ringing()


def test_late_packets_on_a_one_way_link_neither_end_an_alarm_nor_ring_it_again(make):
    dog = make()
    dog.down_s = []
    dog.play(WELL, ARREST, (20, 100, STILL), ARREST)
    dog.acknowledge("no_heartbeat")
    dog.up_s = [20]
    dog.play((40, 0, STILL | FLAT))
    assert dog.rings("no_heartbeat") == (2, 1) and dog.holding() == ["no_heartbeat"]
    assert dog.evaluator.store.read().radio_ms <= dog.clock.now_ms - 20_000


def test_an_alarm_that_was_dated_by_a_slow_reply_rings_once_and_gets_its_true_times(make):
    dog, seconds = (
        make(wrong_ms=-(10**12)),
        story(START_MS, WELL, (50, 245, STILL), (45, 310, STILL), (40, 100, STILL)),
    )
    dog.down_s = [20]
    dog.play_seconds(seconds[:50])
    assert dog.history()[0].since_ms < START_MS + 30_000
    dog.acknowledge("high_heart_rate")
    dog.down_s = [0]
    dog.play_seconds(seconds[50:110])
    dog.acknowledge("high_heart_rate")
    dog.play_seconds(seconds[110:125])
    assert dog.gateway.urgent() and not dog.gateway.is_ringing()
    dog.has_coverage = True
    dog.play_seconds(seconds[125:])
    assert dog.rings("high_heart_rate") == (2, 1)
    assert figures(dog.history()) == on_service(make(Kennel), seconds)


def test_a_short_alarm_whose_end_comes_with_the_batches_stays_ended(make):
    dog = make()
    dog.play(WELL, (12, 0, STILL | FLAT))
    dog.loss = 1
    dog.play((33, 100, STILL))
    dog.has_coverage = True
    dog.play((10, 100, STILL))
    assert [alert.outcome for alert in dog.history()] == ["recovered"]


def test_batches_that_begin_within_an_alarm_do_not_move_its_times():
    state, whole = (
        AlertState(),
        AlertEpisode("low_heart_rate", 50_000, 45_000, 20, 99_000, "recovered"),
    )
    state.add(DogKey("team", "rex"), whole, False, 99_000, by_radio=True)
    for episode in (replace(whole, since_ms=70_000, began_ms=65_000), whole):
        take_over(state, state.alerts[0], episode)
    assert figures(state.alerts) == figures([whole])


def test_an_alarm_ends_although_the_services_clock_was_set_back_in_it(make):
    dog = make()
    dog.play(WELL, ARREST)
    dog.clock.now_ms -= 3_600_000
    dog.offset_ms -= 3_600_000
    dog.play(WELL)
    assert [alert.outcome for alert in dog.history()] == ["recovered"]


def test_a_late_reply_does_not_undo_what_was_fetched_since(make):
    dog = make()
    dog.play(WELL)
    dog.stand_down()
    dog.down_s = [25]
    dog.play((17, 100, STILL))
    dog.change(AlertState.take_back_stand_down)
    dog.has_coverage = True
    dog.play((2, 100, STILL))
    dog.has_coverage, dog.up_s = False, []
    dog.play((30, 0, STILL | FLAT))
    assert dog.gateway.is_ringing()


def test_harness_off_holds_for_its_alarm_while_the_gateway_cannot_be_told(make):
    dog = make()
    dog.down_s = []
    dog.play(WELL, ARREST)
    dog.stand_down()
    dog.play((135, 0, STILL | OFF))
    assert not dog.holding()


def test_an_old_acknowledgement_does_not_silence_the_buzzer_in_a_new_arrest(make):
    dog = make()
    dog.play(WELL, ARREST)
    dog.acknowledge("no_heartbeat")
    dog.loss = 1
    dog.reboot()
    dog.play(WELL, ARREST)
    dog.has_coverage = True
    dog.play((1, 0, STILL | FLAT))
    dog.has_coverage, dog.loss = False, 0
    dog.play(ARREST)
    assert any(alert.ringing for alert in dog.history("no_heartbeat")) and dog.gateway.is_ringing()


def test_an_alarm_that_the_service_took_without_raising_is_sent_again(make):
    dog = make()
    dog.play(WELL, ARREST)

    def end(state):
        state.close(state.holding()[0], dog.clock.now_ms + 10_000, dog.clock.now_ms, "recovered")

    dog.change(end)
    dog.play((35, 0, STILL | FLAT))
    assert dog.holding() == ["no_heartbeat"]


@pytest.mark.parametrize(
    ("trouble", "told"), [(FLAT, {"no_heartbeat": (1, 0)}), (OFF, {"electrode_off": (1, 1)})]
)
def test_a_phones_strap_neither_ends_an_alarm_by_radio_nor_makes_one_flap(make, trouble, told):
    dog = make()
    seconds = story(START_MS, WELL, (90, 0, STILL | trouble))
    for second, of_strap in zip(seconds, story(START_MS, (120, 100, STILL)), strict=True):
        dog.send([of_strap], "phone")
        dog.loss = 70_000 < dog.clock.now_ms - START_MS < 90_000
        dog.play_seconds([second])
        if second is seconds[75]:
            dog.acknowledge("no_heartbeat")
    assert [alert.kind for alert in dog.history()] == list(told)
    assert {kind: dog.rings(kind) for kind in told} == told


def test_a_gateway_whose_stamps_are_behind_anothers_is_given_the_time(make):
    dog = make(wrong_ms=-25_000)
    dog.play(WELL)
    dog.reboot()
    dog.play((3, 100, STILL))
    assert dog.radio.is_heard


def test_a_summary_that_cannot_be_stored_holds_up_no_acknowledgement(make, monkeypatch):
    def fail(*_):
        raise StoreError("the disk is full")

    dog = make()
    monkeypatch.setattr(summaries, "items_of", fail)
    dog.play(WELL, ARREST)
    dog.acknowledge("no_heartbeat")
    dog.play(ARREST)
    assert dog.holding() == ["no_heartbeat"] and not dog.gateway.is_ringing()


def test_an_alarm_is_ended_under_the_stream_that_raised_it(make):
    dog = make()
    dog.stream, dog.has_coverage = "memory", True
    dog.gateway.follow_streams([*map(sender_of_stream, ("memory", "s"))])
    dog.play(WELL, ARREST)
    dog.gateway.follow_streams([*map(sender_of_stream, ("s", "memory"))])
    dog.has_coverage = False
    dog.play(WELL)
    assert [alert.outcome for alert in dog.history()] == ["recovered"]


def test_two_gateways_with_one_token_are_two_sources_and_a_restart_is_not(make):
    dog = make()
    first, second = dog.radio, None
    while not second or second._key._run == first._key._run:
        dog.reboot()
        second = dog.radio
    for dog.radio in (first, second):
        dog.play(WELL)
    assert not dog.history()
    dog.radio = first
    dog.play(WELL)
    assert dog.holding() == ["two_sources"]
    assert radio.newest(dog.table, dog.key, 0)["sources"] == 2
    dog.play((140, 100, STILL))
    assert not dog.holding()


def stored(dog):
    """All but the guard's own memory."""
    state = dog.evaluator.store.read().model_copy(update={"radio_guard": None})
    kinds = "radio", "fixes"
    return state, [dog.table.query(dog.key.partition(kind), "", "~") for kind in kinds]


def test_a_forged_altered_or_replayed_packet_changes_nothing(make):
    dog, elsewhere = make(), make()
    dog.play(WELL, ARREST, WELL)
    elsewhere.play(WELL, ARREST, WELL, ARREST)
    before, recorded, dog.loss = stored(dog), list(dog.heard), 1
    assert not any(map(dog.receive, recorded + elsewhere.heard))
    dog.clock.now_ms += 5000
    report = dog.gateway.report()
    lead_ms, now_ms = dog.gateway.state.window.shift_ms, dog.clock.now_ms - dog.offset_ms
    dog.radio.restart()
    fresh = dog.radio.poll(report, lead_ms, False, now_ms, dog.offset_ms)
    for bit in range(8 * len(fresh)):
        assert not dog.receive((int.from_bytes(fresh) ^ 1 << bit).to_bytes(len(fresh)))
    for packet in recorded:
        dog.receive(packet)
    assert stored(dog) == before
    dog.receive(fresh)
    assert stored(dog) != before


def test_a_packet_of_another_day_changes_nothing_in_a_store_that_never_heard_it(make):
    dog = make(loss=1)
    dog.play(WELL, ARREST)
    lead_ms, now_ms = dog.gateway.state.window.shift_ms, dog.clock.now_ms - dog.offset_ms + 1000
    dog.radio.restart()
    packet = dog.radio.poll(dog.gateway.report(), lead_ms, True, now_ms, dog.offset_ms)
    dog.clock.now_ms += 60_000
    before = stored(dog)
    dog.receive(packet)
    assert stored(dog) == before


def test_a_packet_from_a_fast_clock_does_not_count_when_its_time_comes(make):
    dog = make(wrong_ms=3_600_000)
    dog.play((1, 100, STILL))
    (packet,), before = dog.heard, stored(dog)
    dog.clock.now_ms = 1000 * cipher.header_of(packet).stamp_s
    assert not dog.receive(packet) and stored(dog) == before


def test_a_service_whose_clock_is_set_back_still_hears_the_dog(make):
    dog = make()
    dog.play(WELL)
    dog.clock.now_ms -= 3_600_000
    dog.offset_ms -= 3_600_000
    dog.play(WELL, ARREST)
    assert dog.holding() == ["no_heartbeat"]


def test_a_revoked_token_is_no_longer_heard(make):
    dog = make()
    dog.play(WELL)
    for token in dog.team.tokens.between():
        dog.team.revoke(token.id)
    dog.play(WELL, ARREST)
    assert not dog.holding()
