"""Zero-phase filters and changes of rate, for rows of samples with a column for each channel."""

from functools import lru_cache

import numpy as np
from scipy import ndimage, signal

from k9_models.arrays import Bools, Floats


def fill_gaps(rows: Floats) -> tuple[Floats, Bools]:
    """The rows with straight lines across their NaNs, and which rows had none."""
    known = np.asarray(np.isfinite(rows).all(axis=1))
    if known.all() or not known.any():
        return np.nan_to_num(rows), known
    at = np.arange(len(rows))
    return np.column_stack([np.interp(at, at[known], column[known]) for column in rows.T]), known


@lru_cache(64)
def _butterworth(order: int, low_hz: float, high_hz: float, fs_hz: float) -> Floats:
    if high_hz >= 0.48 * fs_hz:
        return np.asarray(signal.butter(order, low_hz, "highpass", fs=fs_hz, output="sos"))
    if not low_hz:
        return np.asarray(signal.butter(order, high_hz, fs=fs_hz, output="sos"))
    return np.asarray(signal.butter(order, [low_hz, high_hz], "bandpass", fs=fs_hz, output="sos"))


def band(rows: Floats, fs_hz: float, low_hz: float, high_hz: float, order: int = 2) -> Floats:
    """An upper edge beyond what the rate can hold is left open."""
    pad = min(len(rows) - 1, int(fs_hz / (low_hz or high_hz)))
    sections = _butterworth(order, low_hz, high_hz, fs_hz)
    return np.asarray(signal.sosfiltfilt(sections, rows, axis=0, padtype="even", padlen=pad))


def at_rate(rows: Floats, fs_hz: float, to_hz: float) -> Floats:
    """Resample rows that hold nothing near half of `to_hz`."""
    at = np.arange(int(len(rows) * to_hz / fs_hz)) * fs_hz / to_hz
    before = np.minimum(at.astype(np.int64), len(rows) - 2)
    return np.asarray(rows[before] + (at - before)[:, None] * (rows[before + 1] - rows[before]))


def moving_mean(values: Floats, size: float, axis: int = 0) -> Floats:
    return np.asarray(ndimage.uniform_filter1d(values, max(round(size), 1), axis))


def by_second(values: Floats, fs_hz: float) -> Floats:
    """The mean over each whole second."""
    edges = np.round(np.arange(int(len(values) / fs_hz + 1e-6) + 1) * fs_hz).astype(np.int64)
    total = np.append(0, np.cumsum(values))
    return np.asarray(np.diff(total[edges]) / np.diff(edges))
