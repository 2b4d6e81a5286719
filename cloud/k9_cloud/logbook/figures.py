"""The figures of one drill, from its seconds. docs/reference/log.md defines them."""

from collections.abc import Sequence
from statistics import median
from typing import Literal

import numpy as np
from pydantic import BaseModel

from k9_cloud.accounts.alert_limits import AlertLimits
from k9_cloud.history.second_columns import SecondColumns, effort_of, zones_s
from k9_models.alerts.kinds import Kind
from k9_models.arrays import Bools, Floats
from k9_models.effort import FALLS_S, Bout
from k9_models.hrv import WINDOW_S
from k9_models.limits import MAX_RESTING_BPM
from k9_models.vitals.rows import ACTIVITIES, SIMULATED, TIME_ESTIMATED

# A handler starts a drill after the dog's rest, and stops it before the dog's recovery.
LEAD_S, TAIL_S = 900, 660
_OVERRUN_S = 60
MAX_RECOVERIES = 200
_LINE_STEPS = 2400
# What a minute in each zone adds to the load.
_WEIGHTS = (0, 1, 2, 3, 4)
_STILL_S, _AFTER_WORK_S, _LEAST_REST_S, _REST_LEAD_S = 60, 600, 60, 600
_PANTING_PER_MIN = 60
_STILL = ACTIVITIES.index("still")

SecondRanges = Sequence[tuple[int, int]]
Lack = Literal["no_data", "worked_again", "rose_again", "not_recovered", "not_raised"]


class Recovery(BaseModel):
    """After the bout of work from `start_ms` to `end_ms`. `fall_bpm` goes by seconds since then.

    `missing` says why a fall, or `recovered`, has no figure: `not_raised` is a bout that left the
    rate under the recovered one. `unrecovered_s` is when it was last seen still over that.
    """

    start_ms: int
    end_ms: int
    end_bpm: float | None
    fall_bpm: dict[str, float | None]
    recovered_s: int | None
    unrecovered_s: int | None
    missing: dict[str, Lack]


class Figures(BaseModel):
    """Rates count only where they are trusted, and `coverage` is the share of such seconds.

    `fall_bpm` and `recovered_s` are medians over the `bouts`. `alerts` is null while late data
    is still being evaluated. `alert_kinds_after` are those about the dog in the 11 minutes after.
    Without `motion` data for most of the time, work is a rate of `work_bpm` or more.
    With `by_radio`, part of the drill was heard only by radio, and the figures leave it out.
    """

    duration_s: int
    mean_bpm: float | None
    max_bpm: float | None
    coverage: float
    longest_gap_s: int
    zones_bpm: list[int]
    zones_s: list[int]
    work_s: int
    rest_s: int
    motion: bool
    work_bpm: int
    load: float | None
    resting_bpm: float | None
    rmssd_ms: float | None
    recovered_bpm: int
    bouts: int
    recoveries: list[Recovery]
    fall_bpm: dict[str, float | None]
    recovered_s: int | None
    distance_m: float | None = None
    alerts: int | None = None
    alert_kinds: dict[Kind, int] = {}
    alert_kinds_after: dict[Kind, int] = {}
    simulated: bool
    time_estimated: bool
    by_radio: bool = False


class ZoneLine(BaseModel):
    """To colour a track by. Each step has the zone of its mean rate, 0 to 4, or `-` for none."""

    from_ms: int
    step_ms: int
    zones: str


def zone_line(
    columns: SecondColumns, span_s: tuple[int, int], zones_bpm: Sequence[int]
) -> ZoneLine:
    from_s, to_s = span_s
    rated = columns.where(
        (columns.t_s >= from_s) & (columns.t_s <= to_s) & np.isfinite(columns.bpm)
    )
    step_s = max(to_s - from_s, 0) // _LINE_STEPS + 1
    steps, size = (rated.t_s - from_s) // step_s, (to_s - from_s) // step_s + 1
    counts, sums = np.bincount(steps, minlength=size), np.bincount(steps, rated.bpm, size)
    zones = np.where(counts, np.digitize(sums / np.maximum(counts, 1), zones_bpm).astype(str), "-")
    return ZoneLine(from_ms=1000 * from_s, step_ms=1000 * step_s, zones="".join(zones.tolist()))


def _recovery(columns: SecondColumns, bout: Bout, next_s: float, recovered_bpm: int) -> Recovery:
    def lack(after_s: float) -> Lack:
        if bout.end_bpm is not None and bout.end_bpm <= recovered_bpm:
            return "not_raised"
        if next_s <= bout.end_s + after_s + WINDOW_S:
            return "worked_again"
        window_s = bout.end_s + after_s, bout.end_s + after_s + WINDOW_S
        raised = (columns.bpm[slice(*np.searchsorted(columns.t_s, window_s))] > recovered_bpm).any()
        return "rose_again" if raised and (bout.recovered_s or np.inf) < after_s else "no_data"

    missing = {str(at_s): lack(at_s) for at_s, fall in bout.fall_bpm.items() if fall is None}
    if bout.recovered_s is None:
        why = lack((bout.unrecovered_s or 0) + WINDOW_S)
        missing["recovered"] = "not_recovered" if why == "no_data" and bout.unrecovered_s else why
    return Recovery(
        start_ms=1000 * bout.start_s,
        end_ms=1000 * bout.end_s,
        end_bpm=bout.end_bpm,
        fall_bpm={str(at_s): fall for at_s, fall in bout.fall_bpm.items()},
        recovered_s=bout.recovered_s,
        unrecovered_s=bout.unrecovered_s,
        missing=missing,
    )


def _at_rest(
    columns: SecondColumns, bouts: list[Bout], limits: AlertLimits, alerted_s: SecondRanges
) -> Bools:
    """Still for the last minute, not panting, long after any work, and with nothing wrong."""
    t_s, still = columns.t_s, columns.activity == _STILL
    before = np.append(0, np.cumsum(still))
    # A reading or two may be lost, but none may show a movement.
    first = np.searchsorted(t_s, t_s - _STILL_S, "right")
    resting = before[1:] - before[first] >= _STILL_S - 3
    moved = np.append(0, np.cumsum(~still & (columns.activity > 0)))
    resting &= (moved[1:] == moved[first]) & ~(columns.breaths_per_min > _PANTING_PER_MIN)
    resting &= (columns.bpm >= limits.low_bpm) & (columns.bpm <= MAX_RESTING_BPM)
    for span_s in (*alerted_s, *((bout.start_s, bout.end_s + _AFTER_WORK_S) for bout in bouts)):
        resting[slice(*np.searchsorted(t_s, span_s))] = False
    return np.asarray(resting)


def _resting(values: Floats) -> float | None:
    known = values[np.isfinite(values)]
    return round(float(np.median(known)), 1) if len(known) >= _LEAST_REST_S else None


def _middle(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return round(median(known), 1) if known else None


def _listed(recoveries: list[Recovery]) -> list[Recovery]:
    """If there are too many to list, keep those that took longest."""
    slowest = sorted(recoveries, key=lambda one: -(one.unrecovered_s or one.recovered_s or 0))
    return sorted(slowest[:MAX_RECOVERIES], key=lambda one: one.start_ms)


def measure(
    columns: SecondColumns,
    span_s: tuple[int, int],
    limits: AlertLimits,
    zones_bpm: Sequence[int],
    alerted_s: SecondRanges = (),
) -> Figures:
    """The span includes its ends. The columns may reach `LEAD_S` and `TAIL_S` beyond it.

    `alerted_s` are the times of the alerts about the dog, from when their cause began.
    """
    from_s, to_s = span_s
    own = columns.where((columns.t_s >= from_s) & (columns.t_s <= to_s))
    rated = own.where(np.isfinite(own.bpm))
    effort = effort_of(columns.t_s, columns.bpm, columns.activity, limits)
    bouts = effort.bouts()
    following_s = [*(bout.start_s for bout in bouts[1:]), np.inf]
    recoveries = [
        _recovery(columns, bout, next_s, limits.recovered_bpm)
        for bout, next_s in zip(bouts, following_s, strict=False)
        if bout.start_s < to_s and from_s < bout.end_s <= to_s + _OVERRUN_S
    ]
    near = (columns.t_s >= from_s - _REST_LEAD_S) & (columns.t_s <= to_s) & bool(len(rated.t_s))
    rest = columns.where(near & _at_rest(columns, bouts, limits, alerted_s))
    seconds, (work_s, rest_s) = zones_s(rated.bpm, zones_bpm), effort.totals_s(from_s, to_s)
    recovered_s = _middle([one.recovered_s for one in recoveries])
    any_rate = len(rated.t_s) > 0
    return Figures(
        duration_s=max(to_s - from_s, 0),
        mean_bpm=round(float(rated.bpm.mean()), 1) if any_rate else None,
        max_bpm=round(float(rated.bpm.max()), 1) if any_rate else None,
        coverage=round(len(rated.t_s) / max(to_s - from_s + 1, 1), 3),
        longest_gap_s=max(int(np.diff(rated.t_s, prepend=from_s, append=to_s).max()) - 1, 0),
        zones_bpm=list(zones_bpm),
        zones_s=seconds,
        work_s=work_s,
        rest_s=rest_s,
        motion=2 * int(np.count_nonzero(own.activity)) > len(rated.t_s),
        work_bpm=limits.work_bpm,
        load=round(float(np.dot(seconds, _WEIGHTS)) / 60, 1) if any_rate else None,
        resting_bpm=_resting(rest.bpm),
        rmssd_ms=_resting(rest.rmssd_ms),
        recovered_bpm=limits.recovered_bpm,
        bouts=len(recoveries),
        recoveries=_listed(recoveries),
        fall_bpm={
            str(at_s): _middle([one.fall_bpm[str(at_s)] for one in recoveries]) for at_s in FALLS_S
        },
        recovered_s=None if recovered_s is None else round(recovered_s),
        simulated=bool((own.flags & SIMULATED).any()),
        time_estimated=bool((own.flags & TIME_ESTIMATED).any()),
    )
