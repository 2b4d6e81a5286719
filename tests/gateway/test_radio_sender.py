"""What a gateway sends by radio and when, within its air time."""

import random
from itertools import pairwise

import numpy as np
import pytest

from k9_gateway.radio import framing
from k9_gateway.radio.airtime import PRESETS, AirBudget
from k9_gateway.radio.cipher import Cipher, header_of
from k9_gateway.radio.messages import Reply, Report, decode_report, encode_reply
from k9_gateway.radio.sender import RadioSender
from k9_models.alerts.episode import AlertEpisode

WALL_MS = 1_800_000_000_000
KEY = Cipher(bytes(16))


def episode(kind, at_s, until_s=None):
    since_ms = WALL_MS + 1000 * at_s
    ending = {"until_ms": WALL_MS + 1000 * until_s, "outcome": "recovered"} if until_s else {}
    return AlertEpisode(kind, since_ms, since_ms, **ending)


class Dog:
    def __init__(self, preset="medium_fast", seed=0):
        self.sender = RadioSender(KEY, AirBudget(PRESETS[preset]), random.Random(seed))
        self.now_s, self.episodes, self.last = 0, [], None

    def sends_within(self, seconds):
        """Let this time pass, and give the times of the packets from its start."""
        found, report = [], Report(None, None, episodes=self.episodes)
        for tick in range(round(10 * seconds)):
            now_ms = 1000 * self.now_s + 100 * tick
            if packet := self.sender.poll(report, WALL_MS, False, now_ms, WALL_MS):
                found.append(tick / 10)
                self.last = packet
        self.now_s += seconds
        return found

    def carried(self):
        report = decode_report(KEY.open(self.last), header_of(self.last).stamp_s)
        return [one.kind for one in report.episodes]

    def reply(self, accepted=True, ahead_s=0):
        now_ms = WALL_MS + round(1000 * (self.now_s + ahead_s))
        body = encode_reply(Reply(now_ms, accepted))
        return KEY.seal(body, now_ms // 1000, header_of(self.last))

    def hear(self, packet):
        return self.sender.receive(packet, 1000 * self.now_s)


@pytest.mark.parametrize(("preset", "ms"), [("short_fast", 50), ("medium_fast", 171)])
def test_air_time_is_that_of_the_data_sheet(preset, ms):
    # 47 bytes on the air are 78 and 63 symbols, after a preamble of 20.25.
    assert 1000 * PRESETS[preset].airtime_s(24) == pytest.approx(ms, abs=1)


@pytest.mark.parametrize("preset", PRESETS)
@pytest.mark.parametrize("urgent_share", [0, 0.1, 1])
def test_no_hour_is_over_a_tenth_though_the_node_signs_and_repeats(preset, urgent_share):
    budget, rng, sent = AirBudget(PRESETS[preset]), random.Random(1), []
    for now_s in np.arange(0, 7200, 0.5).tolist():
        size = rng.randint(28, framing.MAX_FRAME_BYTES)
        if budget.spend(size, rng.random() < urgent_share, now_s):
            sent.append((now_s, 3 * PRESETS[preset].airtime_s(size + 66)))
    at_s, cost_s = np.array(sent).T
    assert 270 < max(cost_s[(at_s >= s) & (at_s <= s + 3600)].sum() for s in at_s) < 360


@pytest.mark.parametrize("seed", range(5))
def test_it_tries_five_times_before_the_service_misses_the_dog_and_then_every_15_s(seed):
    dog = Dog(seed=seed)
    assert len(dog.sends_within(25)) >= 5
    dog.sends_within(30)
    gaps_s = np.diff(dog.sends_within(600))
    assert 13 < gaps_s.mean() < 15
    assert 1 < gaps_s.std() < 3


def test_an_answer_ends_the_hurry():
    dog = Dog()
    assert dog.sends_within(1) == [0]
    assert dog.hear(dog.reply())
    assert dog.sends_within(9) == []


def test_an_alarm_goes_at_once_and_first_when_summaries_have_used_the_air_time():
    dog = Dog("long_fast")
    dog.sends_within(600)
    while not dog.sends_within(0.5):
        pass
    dog.sends_within(1)
    dog.episodes = [episode("electrode_off", 100 * n, 100 * n + 50) for n in range(1, 6)]
    assert dog.sends_within(1) == []
    dog.episodes = [*dog.episodes, episode("no_heartbeat", 600)]
    tries_s = dog.sends_within(12)
    assert (tries_s[0], dog.carried()[0]) == (0, "no_heartbeat")
    assert len(tries_s) >= 3


@pytest.mark.parametrize("preset", PRESETS)
def test_an_alarm_that_nobody_hears_is_never_given_up_and_never_causes_no_data(preset):
    dog = Dog(preset)
    dog.episodes = [episode("no_heartbeat", 0)]
    assert max(b - a for a, b in pairwise([*dog.sends_within(900), 900])) < 100
    assert dog.carried() == ["no_heartbeat"]


def test_a_reply_confirms_its_packets_alarm_once():
    dog = Dog()
    dog.episodes = [episode("no_heartbeat", 0)]
    dog.sends_within(1)
    reply = dog.reply()
    assert dog.hear(reply).confirmed == dog.episodes
    assert dog.hear(reply) is None


def test_a_gateway_that_is_told_the_time_sends_again_at_once_by_that_time():
    dog = Dog()
    dog.episodes = [episode("no_heartbeat", 0)]
    dog.sends_within(0.2)
    assert dog.hear(dog.reply(accepted=False, ahead_s=3600)).confirmed == ()
    assert dog.sends_within(0.1) == [0]
    assert header_of(dog.last).stamp_s == WALL_MS // 1000 + 3600


def test_a_packet_that_was_long_on_its_way_does_not_set_the_clock_ahead():
    dog = Dog()
    dog.sends_within(1)
    dog.now_s += 35
    dog.hear(dog.reply(accepted=False))
    assert dog.sends_within(0.1) == [0]
    assert 0 <= header_of(dog.last).stamp_s - (WALL_MS // 1000 + 36) <= 1


def test_a_slow_reply_spreads_the_summaries_out_for_a_while_but_no_alarm():
    dog = Dog()
    dog.sends_within(1)
    reply = dog.reply()
    dog.sends_within(20)
    assert dog.hear(reply)
    dog.sends_within(40)
    assert np.diff(dog.sends_within(200)).mean() > 24
    dog.episodes = [episode("no_heartbeat", 260)]
    assert len(dog.sends_within(10)) >= 4
    dog.episodes = []
    dog.sends_within(1500)
    assert np.diff(dog.sends_within(300)).mean() < 15
