"""Summarise a dog's drills. A summary is cached, and made again once its inputs have changed."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from pydantic import BaseModel

from k9_cloud.accounts.records import MAX_SPAN_MS, Dog, Drill
from k9_cloud.accounts.teams import Notes, Team
from k9_cloud.alerting.alert_store import AlertStore
from k9_cloud.history import invalidation, radio
from k9_cloud.history.second_columns import columns_of
from k9_cloud.history.tracks import outline
from k9_cloud.history.vitals import History
from k9_cloud.logbook import cache, index
from k9_cloud.logbook.figures import (
    LEAD_S,
    TAIL_S,
    Figures,
    SecondRanges,
    ZoneLine,
    measure,
    zone_line,
)
from k9_cloud.logbook.index import Index
from k9_cloud.store.layout import DogKey
from k9_cloud.store.table import StoreError, Table, TooMuch
from k9_gateway.batch import LAST_MS
from k9_models.alerts.kinds import KINDS
from k9_models.arrays import Bools

# What one request may spend on new summaries for its page, and how many it makes for totals.
PAGE_S, MOST_FOR_TOTALS = 2.0, 14


class DrillSummary(BaseModel):
    """`fault` says why the drill's data could not be read."""

    drill: Drill
    figures: Figures
    zone_line: ZoneLine
    fault: str | None = None


def _settled(rows: Index, now_ms: int) -> Bools:
    return np.asarray(rows["end_ms"] + cache.AFTER_MS + invalidation.SETTLED_MS <= now_ms)


def _alerted_s(table: Table, key: DogKey, rows: Index) -> list[SecondRanges]:
    """For each drill, when alerts about the dog held in it or in the time before it."""
    if not len(rows):
        return []
    firsts_ms, lasts_ms = rows["start_ms"] - 1000 * LEAD_S, rows["end_ms"] + 1000
    found: list[list[tuple[int, int]]] = [[] for _ in rows]
    for alert in AlertStore(table, key).between(max(int(firsts_ms.min()), 0), int(lasts_ms.max())):
        if KINDS[alert.kind].about_dog:
            began_ms, until_ms = alert.began_ms, alert.until_ms or LAST_MS
            for at in np.flatnonzero((firsts_ms < until_ms) & (began_ms < lasts_ms)).tolist():
                found[at].append((began_ms // 1000, min(until_ms, int(lasts_ms[at])) // 1000))
    return list(found)


def _fingerprints(
    table: Table, key: DogKey, dog: Dog, rows: Index, alerted_s: list[SecondRanges]
) -> invalidation.Sums:
    """A number for all of each summary's inputs. Alerts leave no stamp, so they are hashed too."""
    limits = *dog.limits.of_effort(), dog.limits.low_bpm
    own = np.uint64(index.digest(str((cache.VERSION, dog.zones(), limits))))
    reach_ms = rows["start_ms"] - cache.BEFORE_MS, rows["end_ms"] + cache.AFTER_MS
    alerts = np.array([index.digest(str(spans)) if spans else 0 for spans in alerted_s], np.uint64)
    stamps = invalidation.sums(table, key, *reach_ms, invalidation.DAY_MS)
    return np.asarray(stamps + rows["digest"] + alerts + own)


def _summarise(
    table: Table, key: DogKey, dog: Dog, drill: Drill, alerted_s: SecondRanges
) -> DrillSummary:
    now, fault, distance_m = table.clock.now_ms, None, None
    over_ms = drill.start_ms + MAX_SPAN_MS if drill.end_ms is None else drill.end_ms
    end_ms = max(min(over_ms, now), drill.start_ms) if drill.end_ms is None else over_ms
    try:
        reach_ms = drill.start_ms - 1000 * LEAD_S, end_ms + 1000 * TAIL_S
        columns = columns_of(History(table, key, bounded=True).all_seconds(*reach_ms))
        distance_m = outline.distance_m(table, key, drill.start_ms, end_ms)
    except TooMuch as error:
        columns, fault = columns_of([]), str(error)
    by_radio = not fault and radio.is_awaited(
        table, key, drill.start_ms, end_ms, 1000 * columns.t_s
    )
    if drill.end_ms is None and over_ms < now:
        # Nobody stopped it. It is taken to have ended with its data.
        known_s = columns.t_s[np.isfinite(columns.bpm) & (columns.t_s * 1000 <= end_ms)]
        end_ms = max(1000 * int(known_s.max(initial=0)), drill.start_ms)
    span_s = -(-drill.start_ms // 1000), end_ms // 1000
    figures = measure(columns, span_s, dog.limits, dog.zones(), alerted_s)
    figures.duration_s, figures.distance_m = round((end_ms - drill.start_ms) / 1000), distance_m
    figures.by_radio = by_radio
    line = zone_line(columns, span_s, dog.zones())
    return DrillSummary(drill=drill, figures=figures, zone_line=line, fault=fault)


class Logbook:
    """It serves one request about these rows of the index. A drill is named by its row number."""

    def __init__(self, table: Table, key: DogKey, rows: Index) -> None:
        self.rows, self._table, self._key = rows, table, key
        self._dogs, self._drills = Team(table, key.team).dogs, Notes(table, key).drills
        self._dog = self._dogs.get(key.dog) or Dog(id=key.dog)
        # The order matters: a drill that is settled now has all its on-time data, and any later
        # data leaves a stamp.
        self._settled = _settled(rows, table.clock.now_ms)
        self._alerted_s = _alerted_s(table, key, rows)
        self._fingerprints = _fingerprints(table, key, self._dog, rows, self._alerted_s)
        self._made: dict[int, DrillSummary] = {}

    def _make(self, at: int) -> DrillSummary | None:
        """None for a drill that has just been deleted."""
        if at not in self._made and (drill := self._drills.get(self.rows["id"][at].decode())):
            made = _summarise(self._table, self._key, self._dog, drill, self._alerted_s[at])
            self._made[at] = made
            if self._settled[at] and index.of_one(drill)[0] == self.rows[at]:
                with suppress(StoreError):  # the log opens on a full disk too
                    self._cache(at, made)
        return self._made.get(at)

    def _cache(self, at: int, summary: DrillSummary) -> None:
        table, key, name = self._table, self._key, index.key_of(self.rows[at])
        figures = cache.key_figures_of(int(self._fingerprints[at]), summary.figures)
        cache.put(table, key, name, figures, summary.model_dump_json().encode())
        # Whoever deleted its data, its drill or its dog meanwhile may have tidied up too early.
        dog, drill = self._dogs.get(key.dog), self._drills.get(summary.drill.id)
        alerted_s = self._alerted_s[at : at + 1]
        now = dog and drill and _fingerprints(table, key, dog, index.of_one(drill), alerted_s)[0]
        if now != self._fingerprints[at]:
            cache.drop(table, key, [name])

    def summaries(self, places: list[int], adjacent: bool) -> Iterator[tuple[int, DrillSummary]]:
        """In the order given. It stops early, but never before the first, after `PAGE_S`."""
        names = [index.key_of(self.rows[at]) for at in places if self._settled[at]]
        stored = cache.entries(self._table, self._key, names, adjacent)
        until_s = self._table.clock.monotonic_s + PAGE_S
        for at in places:
            if value := stored.get(int(self._fingerprints[at])):
                yield at, DrillSummary.model_validate_json(value)
            elif made := self._make(at):
                yield at, made
                if self._table.clock.monotonic_s > until_s:
                    return

    def _cached_figures(self, part: slice = slice(None)) -> cache.KeyFigures:
        starts_ms = self.rows["start_ms"][part]
        span_ms = (int(starts_ms[0]), int(starts_ms[-1])) if len(starts_ms) else (0, 0)
        return cache.key_figures(self._table, self._key, span_ms, self._fingerprints[part])

    def key_figures(self) -> cache.KeyFigures:
        """One for each row. If many are missing, those stay so, with the fingerprint 0."""
        key_figures, until_s = self._cached_figures(), self._table.clock.monotonic_s + PAGE_S
        missing = self.pending(key_figures, 5000)
        if (missing & self._settled).sum() > MOST_FOR_TOTALS:
            missing &= ~self._settled
        for at in np.flatnonzero(missing)[::-1].tolist():
            if (at in self._made or self._table.clock.monotonic_s < until_s) and (
                made := self._make(at)
            ):
                key_figures[at] = cache.key_figures_of(int(self._fingerprints[at]), made.figures)[0]
        return key_figures

    def pending(self, key_figures: cache.KeyFigures, within_ms: int = 0) -> Bools:
        """Which drills have no figures yet, and have begun or will `within_ms`."""
        begun = self.rows["start_ms"] <= self._table.clock.now_ms + within_ms
        return np.asarray(begun & (key_figures["fingerprint"] == 0))

    def warm_up(self) -> Iterator[None]:
        """Make and cache all missing summaries, newest first, and yield after each."""
        missing = (self._cached_figures()["fingerprint"] == 0) & self._settled
        for at in np.flatnonzero(missing)[::-1].tolist():
            # A request or another worker may have made it since.
            if not self._cached_figures(slice(at, at + 1))["fingerprint"][0]:
                self._make(at)
                self._made.clear()
                yield
