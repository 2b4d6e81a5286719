"""A dog's track from the store, in pages of bounded size, and its last known position."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from typing_extensions import TypedDict

from k9_cloud.accounts.imports import only_added
from k9_cloud.history.radio import without_replaced_fixes
from k9_cloud.history.tracks.sources import plausible_fixes
from k9_cloud.store import chunks, fixes
from k9_cloud.store.chunks import AHEAD_MS, SPAN_MS, Chunk
from k9_cloud.store.layout import DogKey
from k9_cloud.store.table import FIRST, LAST, Table, TooMuch
from k9_models.position import NEIGHBOURS, piece_starts
from k9_models.position.jumps import jumps
from k9_models.vitals.rows import AHEAD, Rows

# A fix is screened by those within a minute of it, or where they are few, within REACH_MS.
NEAR_MS, REACH_MS = 60_000, 900_000
MAX_ROWS = 250_000
_PAGE_MS = 3_600_000
# No line crosses a silence that is longer than this, and than so many of the usual steps.
_SILENCE_MS, _SILENT_STEPS = 60_000, 5
# How far back the last known position is looked for, behind implausible fixes.
_PAGE, _MOST_PAGES = NEIGHBOURS + 2, 120


class Position(TypedDict):
    """With the `source` phone it is the phone's place, and with import it is from a file.

    With radio it is the gateway's, rounded to a metre or two.
    """

    t_ms: int
    lat: float
    lon: float
    alt_m: float | None
    accuracy_m: float | None
    source: fixes.Source


class TrackPage(NamedTuple):
    """`around` has the fixes from `first_ms` to `last_ms`, and some on either side."""

    first_ms: int
    last_ms: int
    around: Rows

    def edges(self) -> tuple[int, int]:
        start, end = np.searchsorted(self.around["t_ms"], (self.first_ms, self.last_ms + 1))
        return int(start), int(end)

    def inside(self) -> Rows:
        return self.around[slice(*self.edges())]


def positions_of(rows: Rows) -> list[Position]:
    return [position_of(*row[2:]) for row in rows.tolist()]


def position_of(
    source: int, _: int, t_ms: int, lat: float, lon: float, alt_m: float, accuracy_m: float
) -> Position:
    """From the fields of a stored row, from its source on."""
    return {
        "t_ms": t_ms,
        "lat": lat,
        "lon": lon,
        "alt_m": round(alt_m, 2) if alt_m == alt_m else None,
        "accuracy_m": round(accuracy_m, 2) if accuracy_m == accuracy_m else None,
        "source": fixes.SOURCES[source],
    }


def _covering(
    table: Table, dog: DogKey, kind: str, from_ms: int, to_ms: int, reach_ms: int
) -> list[Chunk]:
    reach = from_ms - reach_ms, to_ms + reach_ms - SPAN_MS
    if (found := chunks.at_most(MAX_ROWS, table, dog.partition(kind), *reach)) is None:
        raise TooMuch(
            f"the hour after {from_ms} holds over {MAX_ROWS} positions, which no dog gives:"
            " an admin can delete that range"
        )
    found = without_replaced_fixes(table, dog, found)
    count = sum([len(value) for _, value in found]) // fixes.FIX.itemsize
    if 0 < count < NEIGHBOURS and reach_ms < REACH_MS:
        return _covering(table, dog, kind, from_ms, to_ms, REACH_MS)
    return found


def read(table: Table, dog: DogKey, from_ms: int, to_ms: int) -> TrackPage:
    """Read an hour at most. Each fix says whether it `begins` a line."""
    sent, imported = (
        _covering(table, dog, kind, from_ms, to_ms, NEAR_MS)
        for kind in (fixes.SENT, fixes.IMPORTED)
    )
    rows = plausible_fixes(sent + only_added(table, dog, imported))
    if len(rows) > 1:
        steps_ms = np.diff(rows["t_ms"])
        silent = steps_ms > max(_SILENCE_MS, _SILENT_STEPS * float(np.median(steps_ms)))
        rows["begins"][1:] |= silent | (np.diff(rows["source"]) != 0)
        rows["begins"][piece_starts(rows["t_ms"], rows["lat"], rows["lon"])] = 1
        # The radio's fixes are always far apart, so only a long silence or a jump breaks its line.
        by_radio = rows["source"] == fixes.BY_RADIO
        if (heard := by_radio[1:] & by_radio[:-1] & (steps_ms <= _SILENCE_MS)).any():
            rows["begins"][1:][heard] = jumps(rows["t_ms"], rows["lat"], rows["lon"])[heard]
    if len(rows):
        rows["begins"][0] = 1
    return TrackPage(from_ms, to_ms, rows)


def track_pages(
    table: Table, dog: DogKey, from_ms: int, to_ms: int, step_ms: int = 1
) -> Iterator[TrackPage]:
    """The range without its empty hours, cut only at multiples of `step_ms`."""
    while from_ms <= to_ms and (next_ms := fixes.next_ms(table, dog, from_ms)) is not None:
        if next_ms > to_ms:
            return
        from_ms = max(next_ms // step_ms * step_ms, from_ms)
        last_ms = min((from_ms + _PAGE_MS) // step_ms * step_ms - 1, to_ms)
        yield read(table, dog, from_ms, last_ms)
        from_ms = last_ms + 1


def newest_of(found: Sequence[Chunk], until_ms: int) -> Position | None:
    """A fix that came stamped ahead is left out, since its time would hide its age."""
    rows = plausible_fixes(found)
    rows = rows[(rows["t_ms"] <= until_ms) & (rows["flags"] & AHEAD == 0)]
    return positions_of(rows[-1:])[0] if len(rows) else None


def last_known(table: Table, dog: DogKey) -> Position | None:
    """The newest fix from the dog's own devices, however old. Imported fixes do not count."""
    until_ms, last = table.clock.now_ms + AHEAD_MS, LAST
    for _ in range(_MOST_PAGES):
        found = table.query(dog.partition(fixes.SENT), FIRST, last, _PAGE, reverse=True)
        if not found:
            break
        shown = without_replaced_fixes(table, dog, found[::-1])
        if (position := newest_of(shown, until_ms)) or len(found) < _PAGE:
            return position
        last = found[-1][0]
    return None
