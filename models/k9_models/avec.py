"""The outlier test of Schöberl et al. (2015), after Graf and Henning.

In the paper a person picks the suspects, and this test settles the unclear ones. On its own it
flags about a fifth of a dog's true beats; `cleaning` is the screen that stands in for the person.
"""

import math
from functools import cache
from statistics import NormalDist

import numpy as np

from k9_models.arrays import Bools, Floats

SIDE = 20
CONFIDENCE = 75
_FEWEST = 5


@cache
def factor(n: int, confidence: float = CONFIDENCE) -> float:
    """k: a value is an outlier beyond k standard deviations from the mean of n others."""
    quantile = NormalDist().inv_cdf
    a, b = quantile(math.sqrt(confidence / 100)), quantile(confidence / 100)
    room = 2 * (n - 1) - b**2
    return 2 * (n - 1) / room * (a + b * math.sqrt((n * a**2 + room) / (2 * n * (n - 1))))


def _excess(bpm: Floats, kept: Bools, at: int) -> float:
    """A value's distance from its neighbours' mean, in units of k standard deviations."""
    # Deleted values close up, so reach further than 20 to find 20.
    before, after = slice(max(at - 10 * SIDE, 0), at), slice(at + 1, at + 1 + 10 * SIDE)
    others = np.concatenate([bpm[before][kept[before]][-SIDE:], bpm[after][kept[after]][:SIDE]])
    if len(others) < _FEWEST:
        return 0.0
    limit = factor(len(others)) * others.std(ddof=1)
    return float(abs(bpm[at] - others.mean()) / max(limit, 1e-9))


def outliers(bpm: Floats, suspects: Bools, deleted: Bools | None = None) -> Bools:
    """Which suspects fail the test. The most extreme is taken out before the next is tried."""
    kept = np.isfinite(bpm) if deleted is None else np.isfinite(bpm) & ~deleted
    tried = np.flatnonzero(suspects & kept)
    excess = [_excess(bpm, kept, at) for at in tried.tolist()]
    failed = np.zeros(len(bpm), bool)
    for at in tried[np.argsort(np.negative(excess), kind="stable")].tolist():
        if _excess(bpm, kept, at) > 1:
            failed[at], kept[at] = True, False
    return failed
