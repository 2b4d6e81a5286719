"""Arrests without coverage, in virtual time. `python -m benchmarks radio` has the long runs."""

import asyncio
import random

import numpy as np
import pytest
import wfdb

from k9_gateway.radio.airtime import PRESETS
from k9pulse.virtual.radio import LOSSY, MESHTASTIC, Channel, Conditions
from tests.rig import virtual_time
from tests.rig.radio_days import Tape, live


@pytest.fixture(scope="module")
def tape(data):
    record = wfdb.rdrecord(str(data / "dog_ecg/Dog_01"))
    return Tape.of(record.p_signal[:, 0], record.fs, 25)


def on_the_air(conditions, *writes):
    """Each write is a time, one of three nodes, and bytes. Give what each node heard."""

    async def run():
        channel, heard = Channel(PRESETS["medium_fast"], conditions, random.Random(1)), ([], [], [])
        nodes = [channel.add_node(own.append) for own in heard]
        for at_s, node, data in writes:
            channel.loop.call_at(at_s, nodes[node].write, data)
        await asyncio.sleep(writes[-1][0] + 30)
        return heard, channel

    return virtual_time.run(run())


def test_packets_that_overlap_are_lost_unless_their_nodes_sense_each_other():
    writes = (0, 1, b"a" * 45), (0.1, 2, b"b" * 45)
    assert on_the_air(Conditions(), *writes)[0] == ([], [], [])
    assert on_the_air(Conditions(senses=True, in_range=0), *writes)[0] == ([], [], [])
    assert sorted(on_the_air(Conditions(senses=True), *writes)[0][0]) == [b"a" * 45, b"b" * 45]


def test_a_meshtastic_node_joins_close_writes_and_sends_three_times_what_is_heard_once():
    heard, channel = on_the_air(MESHTASTIC, (0, 1, b"one"), (0.2, 1, b"two"))
    assert heard == ([b"onetwo"], [], [b"onetwo"])
    assert np.diff([one.start_s for one in channel.recent]) == pytest.approx([5.6, 5.6], abs=0.3)


def test_the_channel_loses_and_doubles_its_share():
    writes = [(at_s, 1, b"x") for at_s in range(1000)]
    heard = on_the_air(Conditions(loss=0.3, doubling=0.1), *writes)[0][0]
    assert (heard.count(b"x"), heard.count(b"xx")) == pytest.approx((630, 70), abs=35)


def test_a_flat_line_sounds_the_buzzer_within_12_s_with_nobody_in_range(tape):
    day = live([tape], 39, Conditions(loss=1), 0)
    assert 25 < day.buzzed_s["d0"] <= 25 + 12
    assert not day.summaries


@pytest.mark.parametrize("clock_error_ms", [0, -3 * 86_400_000, 3_600_000])
def test_it_reaches_a_page_and_a_webhook_once_over_a_lossy_radio(tape, clock_error_ms):
    tapes = [tape.stretched(0, 50)]
    days = [live(tapes, 80, LOSSY, seed, clock_error_ms=clock_error_ms) for seed in range(3)]
    assert all(day.rang_once("d0") for day in days)
    assert np.median([day.delay_s("d0") for day in days]) <= 20


@pytest.mark.parametrize("conditions", [Conditions(), MESHTASTIC], ids=["unsensed", "meshtastic"])
def test_twelve_dogs_share_a_channel_and_two_arrests_at_once_both_ring(tape, conditions):
    tapes = 2 * [tape.stretched(150, 60)] + 10 * [tape.stretched(300, 0)]
    day = live(tapes, 230, conditions, 0)
    assert [dog for dog in day.arrests_s if day.rang_once(dog)] == ["d0", "d1"]
    assert np.mean(day.ages_s() < 45) >= 0.95
    assert max(map(day.duty_cycle, day.arrests_s)) < 0.1
