import numpy as np
import pytest
import wfdb

from k9_firmware import detector, frames
from k9_models import limits
from k9_models.detection.scoring import score
from k9_models.simulation import noise
from k9_models.simulation.waves import TYPICAL_DOG, Wave
from k9pulse.virtual.frontend import adc_counts
from tests.rig import needs
from tests.rig.signals import counts_of, ecg_of, on_chip, rhythm_s


def mistakes(rows, beat_s, tolerance_s=0.01):
    found = score(rows[:, 0] / 1000, beat_s, tolerance_s)
    return found.false, found.missed


@pytest.mark.parametrize("bpm", [20, 45, 120, 240, 330])
@pytest.mark.parametrize("gain", [1, -1, 0.1, 2.5])
def test_every_beat_is_found_at_any_rate_gain_and_polarity(bpm, gain):
    beat_s = rhythm_s(bpm, 30)
    rows, signal = on_chip(adc_counts(gain * ecg_of(beat_s), 1000))
    assert mistakes(rows, beat_s[1:]) == (0, 0)
    assert signal == "ok"


def test_a_six_second_pause_is_one_interval_with_no_beat_inside():
    beat_s = np.append(rhythm_s(70, 12), rhythm_s(70, 12) + rhythm_s(70, 12)[-1] + 5)
    rows, _ = on_chip(counts_of(beat_s))
    assert mistakes(rows, beat_s[1:]) == (0, 0)
    assert rows[:, 1].max() == pytest.approx(6000, abs=2)


@pytest.mark.parametrize("hz", [50, 60, 49.8])
def test_mains_as_large_as_the_r_wave_costs_nothing(hz):
    beat_s = rhythm_s(110, 20)
    ecg = ecg_of(beat_s)
    rows, _ = on_chip(
        adc_counts(ecg + 1.5 * np.sin(2 * np.pi * hz * np.arange(len(ecg)) / 1000), 1000)
    )
    assert mistakes(rows, beat_s[1:]) == (0, 0)


def test_a_t_wave_as_tall_as_the_r_wave_is_no_beat():
    beat_s = rhythm_s(100, 20)
    shape = (*TYPICAL_DOG[:4], Wave(0.16, 0.025, 0.02, 1.5, 0.33))
    assert mistakes(on_chip(adc_counts(ecg_of(beat_s, shape=shape), 1000))[0], beat_s[1:]) == (0, 0)


def test_wide_premature_beats_are_beats():
    every = rhythm_s(100, 30)
    early = every[7::6] - 0.2
    wide = (Wave(0, 0.02, 0.02, -2.0), Wave(0.17, 0.04, 0.03, 0.7))
    ecg = ecg_of(np.delete(every, np.s_[7::6]), 30) + ecg_of(early, 30, shape=wide)
    every[7::6] = early
    assert mistakes(on_chip(adc_counts(ecg, 1000))[0], every[1:], 0.05) == (0, 0)


def test_beats_are_reported_within_half_a_second_and_the_first_within_1500_ms():
    rows, _ = on_chip(counts_of(rhythm_s(130, 15)))
    delay_ms = rows[:, 3] - rows[:, 0]
    assert delay_ms.max() <= 1500
    assert delay_ms[3:].max() <= 500
    assert (
        on_chip(counts_of(rhythm_s(130, 6)), 1)[0][3:, [3, 0]].dot([1, -1]).max()
        <= frames.BEAT_DELAY_MS
    )


def test_the_block_size_changes_nothing():
    ecg = (
        ecg_of(rhythm_s(140, 20))
        + 0.3
        * noise.motion(np.random.default_rng(1), 20_000, 1000)[
            : int((rhythm_s(140, 20)[-1] + 1) * 1000)
        ]
    )
    ecg[9000:10_000] = np.nan
    results = [
        on_chip(adc_counts(ecg, 1000), block)[0][:, :3].tolist() for block in (1, 7, 50, 1000)
    ]
    assert len(results[0]) > 30
    assert all(result == results[0] for result in results)


AT = np.arange(30_000)
RNG = np.random.default_rng(0)


@pytest.mark.parametrize(
    ("counts", "why"),
    [
        (np.full(len(AT), 2048), "flat"),
        (np.full(len(AT), 4095), "railed"),
        (np.zeros(len(AT)), "railed"),
        (2048 + 900 * np.sin(2 * np.pi * 50 * AT / 1000) + RNG.normal(0, 3, len(AT)), "mains"),
        (2048 + 900 * np.sin(2 * np.pi * 60 * AT / 1000), "mains"),
        (RNG.normal(2048, 3, len(AT)), "noise"),
        (RNG.normal(2048, 300, len(AT)), "noise"),
        (2048 + 100 * noise.muscle(RNG, len(AT), 1000), "noise"),
    ],
)
def test_input_without_a_heart_gives_no_beats_and_says_why(counts, why):
    rows, signal = on_chip(np.clip(counts, 0, 4095).astype(np.uint16))
    assert (len(rows), signal) == (0, why)


@pytest.mark.parametrize("name", ["em", "ma", "bw"])
def test_recorded_electrode_noise_gives_no_beats(data, name):
    record = wfdb.rdrecord(str(data / "noise" / name))
    assert len(on_chip(adc_counts(record.p_signal[:, 0], record.fs), 1000)[0]) == 0


@pytest.mark.parametrize("seconds", [0.02, 0.3, 2])
def test_detection_is_back_within_two_seconds_of_an_artefact_50_times_the_r_wave(seconds):
    beat_s = rhythm_s(120, 30)
    ecg, size = 0.3 * ecg_of(beat_s), int(1000 * seconds)
    ecg[10_000 : 10_000 + size] += (
        50 * 0.45 * np.sin(np.arange(size) / size * np.pi * (1 + 10 * seconds))
    )
    rows, _ = on_chip(adc_counts(ecg, 1000))
    assert mistakes(rows, beat_s[beat_s > 12 + seconds]) == (0, 0)


def test_quality_falls_in_noise():
    ecg = ecg_of(rhythm_s(120, 40), 40)
    ecg[20_000:] += 0.6 * noise.muscle(np.random.default_rng(2), 20_000, 1000)
    rows, _ = on_chip(adc_counts(ecg, 1000))
    assert rows[3:30, 2].min() >= 98
    assert rows[rows[:, 0] > 20_000, 2].min() < 70


def test_a_lead_that_chatters_at_mains_rate_is_off_and_leaves_a_gap():
    counts = counts_of(rhythm_s(100, 20))
    counts[8000:11_000] = np.where(np.arange(3000) % 20 < 10, 4095 | frames.LEAD_OFF_BIT, 0)
    rows, _ = on_chip(counts)
    assert on_chip(counts[:10_990])[1] == "lead_off"
    assert not ((rows[:, 0] > 8000) & (rows[:, 0] < 11_000)).any()
    assert rows[rows[:, 0] > 11_000][0, 1] == 0
    assert rows[:, 1].max() < 650


def test_a_blip_on_a_lead_off_pin_is_no_gap():
    counts = counts_of(rhythm_s(100, 15))
    counts[7250:7253] |= frames.LEAD_OFF_BIT
    assert (on_chip(counts)[0][1:, 1] > 0).all()


def test_intervals_are_the_same_across_the_wrap_of_the_counter():
    counts = counts_of(rhythm_s(120, 15))
    plain, wrapping = on_chip(counts)[0], on_chip(counts, sample=frames.SAMPLE_MASK - 7000)[0]
    assert wrapping[:, 1].tolist() == plain[:, 1].tolist()
    assert wrapping[-1, 0] == plain[-1, 0] - 7001


def test_the_firmware_and_the_models_agree_on_the_longest_pause():
    assert detector._LONGEST_PAUSE_MS == limits.MAX_RR_MS


@pytest.mark.parametrize("record", ["Dog_01", "Dog_03"])
def test_micropython_finds_exactly_the_beats_of_cpython(cli, data, record):
    needs.program("micropython")
    command = "beats", data / f"dog_ecg/{record}.hea", "--method", "online", "--runtime"
    ours = cli(*command, "cpython")
    assert len(ours.rows) > 500
    assert cli(*command, "micropython").out == ours.out
