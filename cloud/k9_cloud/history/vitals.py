"""A dog's measured values for each second and each beat, computed from its stored rows."""

from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np

from k9_cloud.accounts import imports
from k9_cloud.accounts.teams import Notes
from k9_cloud.history import paging, radio
from k9_cloud.history.beats import CleaningEffect, beat_items, cleaning_effect
from k9_cloud.history.imported import overlaid
from k9_cloud.history.paging import PAGE_S
from k9_cloud.history.segments import segments_of
from k9_cloud.store import chunks
from k9_cloud.store.layout import RADIO, RECORDED, DogKey, time_key
from k9_cloud.store.table import Table, TooMuch
from k9_gateway.alert_context import SAME_EVENT_MS
from k9_models import trust
from k9_models.arrays import Bools, Ints, nullable
from k9_models.effort import Second
from k9_models.limits import MAX_RR_MS
from k9_models.vitals import sources
from k9_models.vitals.columns import COLUMNS
from k9_models.vitals.rows import Rows
from k9_models.vitals.seconds import REACH_MS, SECOND, WINDOW_MS, Seconds, checked, series_of
from k9_models.vitals.signs import Signs, signs_of, with_rivals

Content = TypeVar("Content")


class History:
    """One dog's stored measurements. Every range includes both its ends.

    A `bounded` history raises TooMuch rather than read more than a page may hold. Requests use
    one. The alert rules do not, since they must see every second however dense the data.

    A `live` history has only what the dog's devices sent, and nothing that was imported. Whatever
    tells of the present or raises an alert uses one.

    `with_radio`, its `seconds` also have the radio summaries whose batches have yet to arrive.
    Those are one second in fifteen, so nothing that counts or adds up seconds may use them.
    """

    def __init__(
        self,
        table: Table,
        dog: DogKey,
        bounded: bool = False,
        live: bool = False,
        with_radio: bool = False,
    ) -> None:
        self.table, self.dog, self._bounded, self.live = table, dog, bounded, live
        self._kinds = ["chunks", *[RECORDED] * (not live), *[RADIO] * with_radio]

    def latest_ms(self) -> int | None:
        found = {kind: chunks.latest_ms(self.table, self.dog, kind) for kind in self._kinds}
        if (heard_ms := found.get(RADIO)) and heard_ms <= (found["chunks"] or 0) + SAME_EVENT_MS:
            del found[RADIO]  # its batch has replaced it
        return max((t_ms for t_ms in found.values() if t_ms is not None), default=None)

    def newest_ms(self) -> tuple[int, int]:
        return chunks.newest_ms(self.table, self.dog, self.table.clock.now_ms)

    def next_ms(self, from_ms: int) -> int | None:
        found = (chunks.next_ms(self.table, self.dog.partition(k), from_ms) for k in self._kinds)
        return min((t_ms for t_ms in found if t_ms is not None), default=None)

    def decisions(self, from_ms: int, to_ms: int) -> dict[int, str]:
        """What people decided about the intervals that the seconds of this range rest on."""
        keys = time_key(from_ms - WINDOW_MS), time_key(to_ms + 999)
        limit = paging.MAX_ROWS + 1 if self._bounded else None
        edits = Notes(self.table, self.dog).edits.between(*keys, limit)
        if len(edits) == limit:
            raise paging.too_much(from_ms - WINDOW_MS)
        return {edit.t_ms: edit.decision for edit in edits if edit.decision}

    def _read(self, from_ms: int, to_ms: int) -> tuple[sources.Segments, dict[int, str]]:
        reach_ms = from_ms - REACH_MS, to_ms + 999
        read = paging.bounded_chunks if self._bounded else chunks.covering
        segments = segments_of(read(self.table, self.dog, *reach_ms), *reach_ms)
        if not self.live and (added := imports.overlapping(self.table, self.dog, *reach_ms)):
            found = read(self.table, self.dog, *reach_ms, RECORDED)
            segments = overlaid(segments, added, found, *reach_ms)
        return segments, self.decisions(from_ms, to_ms)

    def _beats(self, from_ms: int, to_ms: int) -> tuple[Rows, Ints, Bools, dict[int, str]]:
        """The beats, their statuses, which are of the selected source, and people's decisions."""
        segments, decisions = self._read(from_ms, to_ms + 999)
        (_, rows, _, status), selected = sources.beats(segments, from_ms, decisions)
        within = slice(*np.searchsorted(rows["t_ms"], (from_ms, to_ms + 1)))
        return rows[within], status[within], selected[within], decisions

    def beats(self, from_ms: int, to_ms: int) -> list[dict[str, Any]]:
        rows, status, _, decisions = self._beats(from_ms, to_ms)
        return beat_items(series_of(rows), status, decisions)

    def usual_beats(self, from_ms: int, to_ms: int) -> list[dict[str, Any]]:
        """The beats that end an interval which counts for HRV."""
        rows, status, _, decisions = self._beats(from_ms - MAX_RR_MS - 1000, to_ms)
        beats = series_of(rows)
        wanted = beats.usual() & (rows["t_ms"] >= from_ms)
        items = beat_items(beats.select(wanted), status[wanted], decisions)
        return [item for item in items if item["status"] in ("ok", "review")]

    def _measure(self, from_ms: int, to_ms: int) -> tuple[Seconds, Seconds | None]:
        """The seconds of the selected source, and those of any others."""
        seconds = np.arange(-(-from_ms // 1000), to_ms // 1000 + 1, dtype=np.int64)
        if not len(seconds):
            return np.zeros(0, SECOND), None
        segments, decisions = self._read(from_ms, to_ms)
        t_ms = segments.rows["t_ms"]
        if not len(t_ms) or not len(seconds := seconds[seconds * 1000 + 999 >= t_ms[0]]):
            return np.zeros(0, SECOND), None
        values, rivals = sources.select_source(segments, seconds, decisions)
        return values.compress(values["known"]), rivals

    def seconds(self, from_ms: int, to_ms: int) -> Seconds:
        """Those about which anything is known."""
        heard = (
            radio.between(self.table, self.dog, from_ms, to_ms) if RADIO in self._kinds else None
        )
        if heard is None or not len(heard):
            return self._measure(from_ms, to_ms)[0]
        around = self._measure(from_ms - SAME_EVENT_MS, to_ms + SAME_EVENT_MS)[0]
        # The last batch's beats linger in a window for 15 s, and those seconds replace nothing.
        recorded = around["fresh"] | (around["beat_age_ms"] < 1000)
        heard, t_ms = radio.not_replaced(heard, around["t_ms"][recorded]), around["t_ms"]
        inside = (t_ms >= from_ms) & (t_ms <= to_ms) & ~np.isin(t_ms, heard["t_ms"])
        both = np.append(around.compress(inside), heard)
        return both.take(np.argsort(both["t_ms"]))

    def signs(self, from_ms: int, to_ms: int) -> list[Signs]:
        values, rivals = self._measure(from_ms, to_ms)
        return with_rivals(signs_of(values), rivals)

    def pages(
        self, from_ms: int, to_ms: int, reach_ms: int = 0, size_s: int = PAGE_S
    ) -> Iterator[tuple[int, int]]:
        """Consecutive ranges. They skip any time that has no row within `reach_ms` before it."""
        to_ms = min(to_ms, self.latest_ms() or 0)
        while from_ms <= to_ms and (start_ms := self.next_ms(from_ms - reach_ms)) is not None:
            from_ms = max(from_ms, start_ms - 999)
            if from_ms > to_ms:
                return
            end_ms = min(from_ms + size_s * 1000 - 1, to_ms)
            yield from_ms, end_ms
            from_ms = end_ms + 1

    def read_pages(
        self, read: Callable[[int, int], Content], from_ms: int, to_ms: int, reach_ms: int = 0
    ) -> Iterator[tuple[Content, int | None]]:
        """What `read` makes of each page, and when the next begins. A dense page is halved."""
        size_s = PAGE_S
        ranges = self.pages(from_ms, to_ms, reach_ms)
        following = next(ranges, None)
        while following:
            (first_ms, end_ms), following = following, next(ranges, None)
            while first_ms <= end_ms:
                last_ms = min(first_ms + 1000 * size_s - 1, end_ms)
                try:
                    content = read(first_ms, last_ms)
                except TooMuch:
                    if size_s <= paging.SHORTEST_PAGE_S:
                        raise
                    size_s //= 2
                    continue
                first_ms, after_ms = last_ms + 1, following[0] if following else None
                yield content, first_ms if first_ms <= end_ms else after_ms
            size_s = min(2 * size_s, PAGE_S)

    def all_seconds(self, from_ms: int, to_ms: int) -> Iterator[Seconds]:
        """A page at a time, and none of them empty."""
        pages = self.read_pages(self.seconds, from_ms, to_ms, WINDOW_MS)
        return (seconds for seconds, _ in pages if len(seconds))

    def all_rates(self, from_ms: int, to_ms: int) -> Iterator[Second]:
        """Each second's trusted heart rate and its activity."""
        for page in self.all_seconds(from_ms, to_ms):
            bpm = nullable(np.where(page["doubt"] == trust.TRUSTED, page["hr_bpm"], np.nan))
            yield from map(Second, (page["t_ms"] // 1000).tolist(), bpm, COLUMNS["activity"](page))

    def all_beats(self, from_ms: int, to_ms: int) -> Iterator[dict[str, Any]]:
        return (beat for page, _ in self.read_pages(self.beats, from_ms, to_ms) for beat in page)

    def before_and_after(self, from_ms: int, to_ms: int) -> CleaningEffect:
        return cleaning_effect(
            (series_of(rows[selected]), status[selected], checked(rows[selected]))
            for (rows, status, selected, _), _ in self.read_pages(self._beats, from_ms, to_ms)
        )
