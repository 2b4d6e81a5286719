"""Measure one sender's rows, and give a record for each second."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from k9_models import cleaning, hrv, trust
from k9_models.arrays import Bools, Floats, Ints
from k9_models.beats import MIN_QUALITY, USUAL, WIDE, Beats
from k9_models.readings import READINGS, STRAP_RATE
from k9_models.vitals.rows import (
    BY_NAME,
    CHECKED,
    SIGNALS,
    SLOTS,
    STRAP_BITS,
    STRAP_UNIT,
    Rows,
    beats_of,
    readings_of,
    values_named,
)

WINDOW_MS = 1000 * hrv.WINDOW_S
# No second's values rest on an older row.
REACH_MS = WINDOW_MS + 1000 * cleaning.MEMORY_S
NO_READING = -1
# A flag of a second that no row has: its values came ready, in a radio summary.
BY_RADIO = 256
_READING_LIFE_MS, _RECENT_MS = 2000, 5000
_OK = SIGNALS.index("ok")
_SENSED = tuple(quantity.name for quantity in (*READINGS, STRAP_RATE))
_OF_BEATS = "marked_beats", "usual_rr_ms", "usual_coverage", "recent_bpm", "wide_share"
_AGES = "beat_age_ms", "sure_age_ms", "backlog_s"
_CODES = "t_ms", "signal", "activity", "flags", "doubt", "sources", "sender"
SECOND = np.dtype(
    [(name, "f8") for name in (*hrv.Hrv._fields, *_OF_BEATS, *_AGES, *_SENSED)]
    + [(name, "i8") for name in _CODES]
    + [("known", "?"), ("fresh", "?")]
)
Seconds = NDArray[np.void]


class Screened(NamedTuple):
    """All the rows, the beats among them as rows and as a series, and each beat's status."""

    rows: Rows
    beat_rows: Rows
    beats: Beats
    status: Ints


def screen(rows: Rows, from_ms: int, decisions: Mapping[int, str], period_ms: int = 0) -> Screened:
    """Run the cleaner. Statuses are right from `from_ms` on, or from that far into each period.

    People's `decisions` outrank the cleaner.
    """
    beat_rows = beats_of(rows)
    beats = series_of(beat_rows)
    start_ms = beat_rows["t_ms"] // period_ms * period_ms if period_ms else 0
    status = cleaning.screen_causal(beats, (start_ms + from_ms) / 1000)
    for t_ms, decision in decisions.items():
        at = np.searchsorted(beat_rows["t_ms"], t_ms)
        if at < len(beat_rows) and beat_rows["t_ms"][at] == t_ms:
            status[at] = cleaning.OK if decision == "keep" else cleaning.ERROR
    return Screened(rows, beat_rows, beats, status)


def series_of(beat_rows: Rows) -> Beats:
    quality = beat_rows["quality"].astype(np.float64).round(4)
    beats = Beats(beat_rows["t_ms"] / 1000, beat_rows["rr_ms"].copy(), quality)
    return beats._replace(ectopic=beat_rows["mark"].astype(np.int64))


def checked(beat_rows: Rows) -> Bools:
    """Which beats are of a source that looks for ectopic beats."""
    return np.asarray(beat_rows["flags"] & CHECKED > 0)


def _ectopic_in_windows(beat_rows: Rows, valid: Bools, seconds: Ints) -> Floats:
    """NaN for a window in which no valid beat was checked."""
    edges_ms = seconds * 1000 - WINDOW_MS, seconds * 1000
    examined, marked = (
        np.diff(np.searchsorted(beat_rows["t_ms"][valid & which], edges_ms, "right"), axis=0)[0]
        for which in (checked(beat_rows), beat_rows["mark"] != USUAL)
    )
    return np.where(examined > 0, marked, np.nan)


def _recent(beat_rows: Rows, valid: Bools, seconds: Ints) -> tuple[Floats, Floats]:
    """The rate of the last few seconds, and its share of wide beats. NaN if half is missing."""
    t_ms = beat_rows["t_ms"][valid]
    first, end = np.searchsorted(t_ms, (seconds * 1000 - _RECENT_MS, seconds * 1000), "right")
    totals = np.zeros((2, len(t_ms) + 1))
    np.cumsum((beat_rows["rr_ms"][valid], beat_rows["mark"][valid] == WIDE), 1, out=totals[:, 1:])
    # Rounded, so that the sums are the same wherever the rows begin.
    seen_ms, wide = (totals[:, end] - totals[:, first]).round(3)
    count = np.where(seen_ms >= _RECENT_MS / 2, end - first, np.nan)
    return 60_000 * count / seen_ms, wide / count


def measure(screened: Screened, seconds: Ints) -> Seconds:
    """`known` is false for a second with neither a reading nor a beat in its window."""
    rows, beat_rows, beats, status = screened
    reading, read_ms = _last_before(readings_of(rows), seconds * 1000 + 999)
    beat, beat_ms = _last_before(beat_rows, seconds * 1000)
    has_reading, has_beat = read_ms < _READING_LIFE_MS + 999, beat_ms < WINDOW_MS

    out = np.zeros(len(seconds), SECOND)
    valid = (status != cleaning.ERROR) & np.isfinite(beats.rr_ms)
    values = hrv.windows(beats, valid, seconds)
    for name, column in values._asdict().items():
        out[name] = column
    if not (usual := beats.usual()).all():
        values = hrv.windows(beats, valid & usual, seconds)
    out["usual_rr_ms"], out["usual_coverage"] = values.mean_rr_ms, values.coverage
    out["marked_beats"] = _ectopic_in_windows(beat_rows, valid, seconds)
    out["recent_bpm"], out["wide_share"] = _recent(beat_rows, valid, seconds)
    out["t_ms"], out["known"], out["sources"] = seconds * 1000, has_reading | has_beat, 1
    out["fresh"] = read_ms < 1000
    out["beat_age_ms"] = np.where(has_beat, beat_ms, np.nan)
    sure = beats.select(~(beats.quality < MIN_QUALITY))
    out["sure_age_ms"] = trust.beat_age_ms(sure, seconds)
    out["signal"] = np.where(has_reading, reading["signal"].astype(np.int64), NO_READING)
    out["activity"] = reading["activity"] * has_reading
    out["flags"] = reading["flags"] * has_reading | beat["flags"] * has_beat
    bad_signal = has_reading & (reading["signal"] != _OK)
    out["doubt"] = trust.doubts(out["coverage"], out["beat_age_ms"], bad_signal)
    _fill_slots(out, reading, has_reading)
    for quantity in BY_NAME:
        row, age_ms = _last_before(values_named(rows, quantity.name), seconds * 1000 + 999)
        # A value that was stored before its reading was declared may be outside the limits.
        in_range = (row["value"] >= quantity.low) & (row["value"] <= quantity.high)
        np.copyto(
            out[quantity.name], row["value"], where=has_reading & (age_ms == read_ms) & in_range
        )
    _use_strap_rate(out)
    return out


def _fill_slots(out: Seconds, reading: Rows, has_reading: Bools) -> None:
    """Give each value of a reading's row the field that it belongs in, by the kind of sender."""
    for name in _SENSED:
        out[name] = np.nan
    out["backlog_s"] = np.where(has_reading, reading["backlog_s"], np.nan)
    straps = (reading["flags"] & STRAP_BITS) // STRAP_UNIT
    for strap in set(straps.tolist()):
        own = has_reading & (straps == strap)
        for name, values in zip(SLOTS[strap], reading["slots"].T, strict=True):
            np.copyto(out[name], values, where=own)


def _use_strap_rate(out: Seconds) -> None:
    """A strap that sends no beats gives the heart rate itself."""
    if (rated := np.isfinite(out["strap_bpm"]) & (out["signal"] == _OK)).any():
        # Whatever beats are still in the window are another strap's.
        for name in (*hrv.Hrv._fields, "marked_beats", "usual_rr_ms", "beat_age_ms"):
            out[name][rated] = np.nan
        out["coverage"][rated] = out["usual_coverage"][rated] = 0
        # The sender has checked the rate, and it is the only sign of beats that there is.
        out["hr_bpm"][rated], out["sure_age_ms"][rated] = out["strap_bpm"][rated].round(1), 0
        out["doubt"][rated] = trust.TRUSTED


def _last_before(rows: Rows, t_ms: Ints) -> tuple[Rows, Ints]:
    """For each time the last row at or before it, and its age, which is huge if there is none."""
    if not len(rows):
        return np.zeros(len(t_ms), rows.dtype), np.full(len(t_ms), 2**62)
    at = np.searchsorted(rows["t_ms"], t_ms, "right") - 1
    return rows.take(at), np.where(at < 0, 2**62, t_ms - rows["t_ms"][at])
