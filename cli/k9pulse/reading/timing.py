"""A table's time column: its unit, its rate and its holes."""

import numpy as np

from k9_models.arrays import Floats
from k9pulse.errors import InputError
from k9pulse.reading.recording import MAX_SAMPLES
from k9pulse.reading.table import Column

SECONDS = {"s": 1.0, "clock": 1.0, "min": 60.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_ENOUGH = 100_000  # rows to judge a column by
_WORDS = {
    "time",
    "t",
    "timestamp",
    "elapsed",
    "seconds",
    "since",
    "date",
    "zeit",
    "temps",
    "tiempo",
}


def is_time(column: Column) -> bool:
    bare_unit = len(column.words) == 1 and column.unit in SECONDS and rises(column.values)
    return bool(_WORDS & set(column.words)) or bare_unit


def rises(values: Floats) -> bool:
    head = values[:_ENOUGH]
    steps = np.diff(head[np.isfinite(head)])
    return len(steps) > 1 and bool(np.mean(steps >= 0) > 0.97 and np.mean(steps > 0) > 0.5)


def counts_rows(column: Column) -> bool:
    steps = np.diff(column.values[:_ENOUGH])
    return column.unit not in SECONDS and len(steps) > 1 and bool(np.all(steps == 1))


def best_time(columns: list[Column]) -> Column | None:
    """A sensor's own clock before a phone's, and one with a stated unit before one without."""
    times = [column for column in columns if is_time(column) and not counts_rows(column)]
    return min(times, key=lambda c: (bool(c.fault), c.unit == "clock", not c.unit), default=None)


def in_seconds(column: Column, shortest_s: float, longest_s: float) -> Floats | None:
    """Without a stated unit, the one under which a step lies in this range; None if none does."""
    values = column.checked()
    if column.unit in SECONDS:
        return values * SECONDS[column.unit]
    known = values[np.isfinite(values)]
    steps = np.diff(known)
    step = float(np.median(steps) or np.mean(steps)) if len(steps) else 0
    fits = [scale for scale in (1, 1e-3, 1e-6, 1e-9) if shortest_s <= step * scale <= longest_s]
    return values * fits[0] if fits else None


def even_out(time_s: Floats, signals: list[Floats]) -> tuple[list[Floats], float]:
    """The signals on an even grid with NaN in the holes, and the grid's rate."""
    known = np.isfinite(time_s)
    if known.sum() < 3:
        raise InputError("it has fewer than three samples: give a longer recording")
    if not known.all():
        time_s, signals = time_s[known], [values[known] for values in signals]
    steps = np.diff(time_s)
    if steps.min() < -0.05 or time_s[-1] <= time_s[0]:
        raise InputError(f"time runs backwards at row {steps.argmin() + 2}: sort or split the file")
    low, high = np.percentile(steps, [5, 95])
    # Packets share a timestamp, and phones are a little irregular: neither makes a hole.
    longest = 1.6 * high if low > 0.4 * high else 3 * np.percentile(steps[steps > 0], 90)
    hole = steps > longest
    fs_hz = 1 / float(steps[~hole].mean())
    if abs(fs_hz - round(fs_hz)) * (time_s[-1] - time_s[0]) < 0.5:
        fs_hz = float(round(fs_hz))
    if not hole.any():
        return signals, fs_hz
    if (time_s[-1] - time_s[0]) * fs_hz * len(signals) > MAX_SAMPLES:
        raise InputError(
            f"time leaps {steps.max():.0f} s at row {steps.argmax() + 2}: split it there"
        )
    at = np.append(0, np.cumsum(np.where(hole, np.round(steps * fs_hz), 1))).astype(np.int64)
    grid = np.full((len(signals), at[-1] + 1), np.nan)
    grid[:, at] = signals
    return list(grid), fs_hz
