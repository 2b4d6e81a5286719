"""Draw P-QRS-T complexes, each wave a bell with its own rise and fall."""

from typing import NamedTuple

import numpy as np

from k9_models.arrays import Floats


class Wave(NamedTuple):
    """One deflection, timed from the R wave at a rate of 100 bpm."""

    at_s: float
    rise_s: float
    fall_s: float
    height_mv: float
    # The time from R scales as the interval to this power: T comes sooner in a fast heart.
    rate_power: float = 0.0


Complex = tuple[Wave, ...]

TYPICAL_DOG: Complex = (
    Wave(-0.095, 0.011, 0.011, 0.16, 0.2),
    Wave(-0.018, 0.005, 0.005, -0.14),
    Wave(0.0, 0.008, 0.007, 1.5),
    Wave(0.019, 0.006, 0.007, -0.35),
    Wave(0.16, 0.028, 0.018, 0.28, 0.33),
)


def draw(
    shape: Complex, beat_s: Floats, rr_s: Floats, gain: Floats, samples: int, fs_hz: float
) -> Floats:
    """ECG in mV with one complex at each beat. `gain` has a row per beat and a column per wave."""
    ecg = np.zeros(samples)
    for wave, scale in zip(shape, np.broadcast_to(gain, (len(beat_s), len(shape))).T, strict=True):
        stretch = (np.minimum(rr_s, 1.2) / 0.6)[:, None] ** wave.rate_power
        centre_s = beat_s[:, None] + wave.at_s * stretch
        reach = np.arange(-int(5 * wave.rise_s * fs_hz) - 1, int(5 * wave.fall_s * fs_hz) + 2)
        index = np.round(centre_s * fs_hz).astype(np.int64) + reach
        away_s = index / fs_hz - centre_s
        bell = np.exp(-0.5 * (away_s / np.where(away_s < 0, wave.rise_s, wave.fall_s)) ** 2)
        inside = (index >= 0) & (index < samples)
        height = bell * wave.height_mv * scale[:, None]
        ecg += np.bincount(index[inside], height[inside], samples)
    return ecg
