"""Compare detected beats with reference beats, one to one."""

from typing import NamedTuple

import numpy as np

from k9_models.arrays import Floats
from k9_models.limits import MAX_RR_MS


class Score(NamedTuple):
    true: int
    false: int
    missed: int
    sensitivity: float
    precision: float
    f1: float


def score(found_s: Floats, reference_s: Floats, tolerance_s: float = 0.05) -> Score:
    """In percent. Nothing is judged beyond the reference's ends, or in a hole in it."""
    after = np.searchsorted(reference_s, found_s)
    padded = np.concatenate([[-np.inf], reference_s, [np.inf]])
    since_s, until_s = found_s - padded[after], padded[after + 1] - found_s
    judged = (np.minimum(since_s, until_s) <= tolerance_s) | (since_s + until_s <= MAX_RR_MS / 1000)
    found, true, at = found_s[judged].tolist(), 0, 0
    for beat_s in reference_s.tolist():
        while at < len(found) and found[at] < beat_s - tolerance_s:
            at += 1
        if at < len(found) and found[at] <= beat_s + tolerance_s:
            true, at = true + 1, at + 1
    shares = [
        (true, len(reference_s)),
        (true, len(found)),
        (2 * true, len(found) + len(reference_s)),
    ]
    percent = [100 * part / whole if whole else float("nan") for part, whole in shares]
    return Score(true, len(found) - true, len(reference_s) - true, *percent)
