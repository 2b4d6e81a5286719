"""A dog's values for each second, computed from what is stored. Live and past use this alone."""

from collections.abc import Iterator, Mapping
from typing import Any, Literal, cast

import numpy as np
from typing_extensions import TypedDict

from k9_cloud import chunks
from k9_cloud.chunks import Rows
from k9_cloud.registry import Registry, schedule
from k9_cloud.store.layout import DogKey, time_key
from k9_cloud.store.table import Table
from k9_cloud.teams import Notes, Team
from k9_gateway.batch import Activity, Signal
from k9_models import cleaning, hrv
from k9_models.arrays import Floats, Ints
from k9_models.beats import Beats
from k9_models.emotion.model import features_of

WINDOW_MS = 1000 * hrv.WINDOW_S
PAGE_S = 4000
_READING_LIFE_MS = 2000


class Vitals(TypedDict):
    """One whole second. `reason` says why the values that are null could not be measured."""

    t_ms: int
    mean_rr_ms: float | None
    hr_bpm: float | None
    sdnn_ms: float | None
    rmssd_ms: float | None
    nn50: int | None
    pnn50: float | None
    coverage: float
    emotion: float | None
    reason: Literal["no_beats", "low_coverage", "no_pairs", "no_baseline"] | None
    outside_training: bool
    model: str
    model_standing: Literal["uncalibrated", "beats_chance", "no_better_than_chance"]
    beat_age_ms: int | None
    signal: Signal | None
    battery_mv: int | None
    backlog_s: int | None
    activity: Activity | None
    intensity_g: float | None
    breaths_per_min: float | None
    pulse_bpm: float | None
    simulated: bool
    time_estimated: bool


def nullable(values: Floats, digits: int | None = None) -> list[Any]:
    """Plain numbers with None for NaN; integers for 0 digits."""
    if digits is None:
        return [None if value != value else value for value in values.tolist()]
    if digits == 0:
        return [None if value != value else int(value) for value in values.tolist()]
    return nullable(values.astype(np.float64).round(digits))


def beat_items(beats: Beats, status: Ints, decisions: Mapping[int, str]) -> list[dict[str, Any]]:
    """Beats as the API lists them."""
    times_ms = np.round(beats.time_s * 1000).astype(np.int64).tolist()
    columns = times_ms, nullable(beats.rr_ms), nullable(beats.quality), status.tolist()
    return [
        {
            "t_ms": t_ms,
            "rr_ms": int(rr_ms) if rr_ms and rr_ms.is_integer() else rr_ms,
            "quality": quality,
            "status": cleaning.STATUSES[code] if rr_ms else "gap",
            "decision": decisions.get(t_ms),
        }
        for t_ms, rr_ms, quality, code in zip(*columns, strict=True)
    ]


def cleaning_effect(beats: Beats, status: Ints) -> dict[str, dict[str, float | None]]:
    """HRV of all the intervals, and of those that are not deleted."""
    known = np.isfinite(beats.rr_ms)
    return {
        stage: {name: x if x == x else None for name, x in hrv.whole(beats, valid).items()}
        for stage, valid in (("before", known), ("after", known & (status != cleaning.ERROR)))
    }


class History:
    """One dog's stored measurements, and everything that follows from them."""

    def __init__(self, table: Table, dog: DogKey) -> None:
        self._table, self.dog = table, dog
        self._team = Team(table, dog.team)

    def latest_ms(self) -> int | None:
        return chunks.latest_ms(self._table, self.dog)

    def next_ms(self, from_ms: int) -> int | None:
        return chunks.next_ms(self._table, self.dog, from_ms)

    def _judged(self, from_ms: int, to_ms: int) -> tuple[Rows, Rows, Beats, Ints, dict[int, str]]:
        """All rows; the beats as rows and as a series; their statuses; and people's decisions."""
        rows = chunks.read(self._table, self.dog, from_ms - 1000 * cleaning.MEMORY_S, to_ms)
        found = chunks.beats_of(rows)
        quality = found["level"].astype(np.float64).round(4)
        beats = Beats(found["t_ms"] / 1000, found["value"].copy(), quality)
        status = cleaning.screen_causal(beats, from_ms / 1000)
        edits = Notes(self._table, self.dog).edits.between(time_key(from_ms), time_key(to_ms))
        decisions: dict[int, str] = {e.t_ms: e.decision for e in edits if e.decision}
        for t_ms, decision in decisions.items():
            at = np.searchsorted(found["t_ms"], t_ms)
            if at < len(found) and found["t_ms"][at] == t_ms:
                status[at] = cleaning.OK if decision == "keep" else cleaning.ERROR
        return rows, found, beats, status, decisions

    def _judged_within(self, from_ms: int, to_ms: int) -> tuple[Beats, Ints, dict[int, str]]:
        _, found, beats, status, decisions = self._judged(from_ms, to_ms)
        start = np.searchsorted(found["t_ms"], from_ms)
        return Beats(*(column[start:] for column in beats)), status[start:], decisions

    def beats(self, from_ms: int, to_ms: int) -> list[dict[str, Any]]:
        return beat_items(*self._judged_within(from_ms, to_ms))

    def before_and_after(self, from_ms: int, to_ms: int) -> dict[str, dict[str, float | None]]:
        return cleaning_effect(*self._judged_within(from_ms, to_ms)[:2])

    def vitals(self, from_ms: int, to_ms: int, model: str | None = None) -> list[Vitals]:
        """The seconds of this range, ends included, about which anything is known."""
        seconds = np.arange(-(-from_ms // 1000), to_ms // 1000 + 1, dtype=np.int64)
        if not len(seconds):
            return []
        rows, found, beats, status, _ = self._judged(from_ms - WINDOW_MS, to_ms + 999)
        readings = rows.take(np.flatnonzero(rows["kind"] == chunks.READING))
        reading, read_ms = _last_before(readings, seconds * 1000 + 999)
        beat, beat_ms = _last_before(found, seconds * 1000)
        has_reading, has_beat = read_ms < _READING_LIFE_MS + 999, beat_ms < WINDOW_MS
        known = np.flatnonzero(has_reading | has_beat)
        seconds, reading, beat = seconds[known], reading.take(known), beat.take(known)
        has_reading, has_beat = has_reading[known], has_beat[known]

        valid = (status != cleaning.ERROR) & np.isfinite(beats.rr_ms)
        values = hrv.windows(beats, valid, seconds)
        flags = np.where(has_reading, reading["flags"], 0) | np.where(has_beat, beat["flags"], 0)

        def read(field: str, digits: int) -> list[Any]:
            return nullable(np.where(has_reading, reading[field], np.nan), digits)

        def named(field: str, names: tuple[str | None, ...]) -> list[str | None]:
            codes = np.where(has_reading, reading[field].astype(np.int64), -1)
            return [None if code < 0 else names[code] for code in codes.tolist()]

        columns: dict[str, list[Any]] = {
            "t_ms": (seconds * 1000).tolist(),
            **{
                name: nullable(column, 0 if name == "nn50" else None)
                for name, column in values._asdict().items()
            },
            **self._emotion(seconds, values, model),
            "beat_age_ms": nullable(np.where(has_beat, beat_ms[known], np.nan), 0),
            "signal": named("signal", chunks.SIGNALS),
            "battery_mv": read("level", 0),
            "backlog_s": read("value", 0),
            "activity": named("activity", chunks.ACTIVITIES),
            "intensity_g": read("intensity_g", 3),
            "breaths_per_min": read("breaths_per_min", 1),
            "pulse_bpm": read("pulse_bpm", 1),
            "simulated": (flags & chunks.SIMULATED > 0).tolist(),
            "time_estimated": (flags & chunks.TIME_ESTIMATED > 0).tolist(),
        }
        items = [
            dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ]
        return cast("list[Vitals]", items)

    def _emotion(self, seconds: Ints, values: hrv.Hrv, asked: str | None) -> dict[str, list[Any]]:
        plan = [(0, asked)] if asked else schedule(self._team.activations.between(), self.dog.dog)
        starts = np.searchsorted(seconds * 1000, [from_ms for from_ms, _ in plan]).tolist()
        features, registry = features_of(values), Registry(self._team)
        reasons = np.where(np.isnan(values.rmssd_ms), "no_pairs", "no_baseline")
        reasons = np.where(values.coverage < hrv.MIN_COVERAGE, "low_coverage", reasons)
        reasons = np.where(values.coverage == 0, "no_beats", reasons)
        emotion: list[Any] = []
        outside: list[bool] = []
        names: list[str] = []
        standings: list[str] = []
        for (_, name), start, end in zip(plan, starts, [*starts[1:], len(seconds)], strict=True):
            if start < end:
                model = registry.load(name)
                if model is None:
                    raise LookupError(f"there is no model {name}")
                estimate = model.estimate(features[start:end], self.dog.dog)
                emotion += nullable(estimate.probability)
                outside += estimate.outside_training.tolist()
                names += [name] * (end - start)
                standings += [model.standing] * (end - start)
        return {
            "emotion": emotion,
            "reason": [
                r if e is None else None for r, e in zip(reasons.tolist(), emotion, strict=True)
            ],
            "outside_training": outside,
            "model": names,
            "model_standing": standings,
        }

    def pages(self, from_ms: int, to_ms: int, reach_ms: int = 0) -> Iterator[tuple[int, int]]:
        """Consecutive ranges that skip the stretches with no row within `reach_ms` before them."""
        to_ms = min(to_ms, self.latest_ms() or 0)
        while from_ms <= to_ms and (start_ms := self.next_ms(from_ms - reach_ms)) is not None:
            from_ms = max(from_ms, start_ms - 999)
            if from_ms > to_ms:
                return
            end_ms = min(from_ms + PAGE_S * 1000 - 1, to_ms)
            yield from_ms, end_ms
            from_ms = end_ms + 1

    def all_vitals(self, from_ms: int, to_ms: int, model: str | None = None) -> Iterator[Vitals]:
        for first_ms, last_ms in self.pages(from_ms, to_ms, WINDOW_MS):
            yield from self.vitals(first_ms, last_ms, model)

    def all_beats(self, from_ms: int, to_ms: int) -> Iterator[dict[str, Any]]:
        for first_ms, last_ms in self.pages(from_ms, to_ms):
            yield from self.beats(first_ms, last_ms)

    def latest(self) -> Vitals | None:
        if (latest_ms := self.latest_ms()) is None:
            return None
        return next(iter(self.vitals(latest_ms // 1000 * 1000, latest_ms)), None)


def _last_before(rows: Rows, t_ms: Ints) -> tuple[Rows, Ints]:
    """For each time the last row at or before it, and that row's age: vast if there is none."""
    if not len(rows):
        return np.zeros(len(t_ms), chunks.ROW), np.full(len(t_ms), 2**62)
    at = np.searchsorted(rows["t_ms"], t_ms, "right") - 1
    return rows.take(at), np.where(at < 0, 2**62, t_ms - rows["t_ms"][at])
