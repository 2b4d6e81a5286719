"""A range of the track made small for a map, with its distance, speed and climb.

A long range is joined from blocks of five minutes, each thinned and summed up once and then
stored. A block holds for as long as `history.changes` says that its time has not changed.
"""

import struct
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from pydantic import BaseModel

from k9_cloud.history import invalidation
from k9_cloud.history.tracks.reading import NEAR_MS, REACH_MS, TrackPage, track_pages
from k9_cloud.history.tracks.stillness import still_steps
from k9_cloud.store.fixes import BY_RADIO, FIX, IMPORT
from k9_cloud.store.layout import DogKey, time_key
from k9_cloud.store.table import Item, StoreError, Table, drop
from k9_models.position import thin, travel
from k9_models.vitals.rows import Rows

BLOCK_MS = 300_000
# A live track is broken after a silence of this length.
GAP_MS = 10_000
_BLOCK_POINTS = 100
# Up to this long, a range is computed whole, with every fix.
_SHORT_MS = 900_000
# A block of another version is made again, so it must rise with any change to the figures.
_VERSION = 3
_HEAD = struct.Struct("<BQ4dI")


class Outline(BaseModel):
    """Columns of thinned fixes. No line leads to the indices in `starts`.

    The figures are of all the fixes, and null where they cannot be told. The mean speed is that
    while moving. `imported` counts the fixes that came from files. With `by_radio`, part of the
    line is from radio summaries, and the figures leave that part out until its batches arrive.
    """

    t_ms: list[int] = []
    lat: list[float] = []
    lon: list[float] = []
    starts: list[int] = []
    distance_m: float | None = None
    moving_s: float | None = None
    mean_speed_m_s: float | None = None
    max_speed_m_s: float | None = None
    climb_m: float | None = None
    imported: int = 0
    by_radio: bool = False
    gap_ms: int = GAP_MS


class _Part(NamedTuple):
    """A part of a track with its figures, which are NaN where they cannot be told."""

    rows: Rows
    distance_m: float
    moving_s: float
    max_speed_m_s: float
    climb_m: float
    imported: int


def _joined(parts: Sequence[_Part], rows: Rows) -> _Part:
    columns = np.array([part[1:] for part in parts]).T
    sums = np.where(np.isnan(columns).all(axis=1), np.nan, np.nansum(columns, axis=1))
    distance_m, moving_s, _, climb_m, imported = sums.tolist()
    top_m_s = float(np.fmax.reduce(columns[2]))
    return _Part(rows, distance_m, moving_s, top_m_s, climb_m, int(imported))


def _thinned(rows: Rows, points: int) -> Rows:
    at = thin(rows["lat"], rows["lon"], points, np.flatnonzero(rows["begins"]))
    kept = rows.take(at)
    kept["begins"] = np.diff(np.cumsum(rows["begins"], dtype=np.int64)[at], prepend=0) > 0
    return kept


def _part(table: Table, dog: DogKey, page: TrackPage, goes_on: bool) -> _Part | None:
    """If it `goes_on` from an earlier part, it includes the step from that part's last fix."""
    start, end = page.edges()
    if start == end:
        return None
    rows, runs = page.around[max(start - goes_on, 0) : end], []
    # The dog did not travel the step from one receiver's fix to another's.
    handovers = np.flatnonzero(np.diff(rows["source"])) + 1
    for first, after in pairwise([0, *handovers.tolist(), len(rows)]):
        run = rows[first:after]
        if run["source"][0] == BY_RADIO:
            # A searching dog turns many times between two such fixes.
            runs.append(_Part(run, np.nan, np.nan, np.nan, np.nan, 0))
            continue
        alt_m, still = run["alt_m"].astype(np.float64), still_steps(table, dog, run)
        went = travel(run["t_ms"], run["lat"], run["lon"], alt_m, still)
        top_m_s, climb_m = (np.nan if x is None else x for x in (went.max_speed_m_s, went.climb_m))
        runs.append(_Part(run, went.distance_m, went.moving_s, top_m_s, climb_m, 0))
    own = page.around[start:end]
    return _joined(runs, own)._replace(imported=int((own["source"] == IMPORT).sum()))


def _key(start_ms: int) -> str:
    return f"block/{time_key(start_ms)}"


def _sums(table: Table, dog: DogKey, starts_ms: Sequence[int]) -> dict[int, int]:
    first_ms = np.array(starts_ms, np.int64)
    sums = invalidation.sums(table, dog, first_ms - REACH_MS, first_ms + BLOCK_MS + REACH_MS)
    return dict(zip(starts_ms, sums.tolist(), strict=True))


def _make_blocks(table: Table, dog: DogKey, starts_ms: list[int]) -> Iterator[tuple[int, _Part]]:
    runs = np.split(starts_ms, np.flatnonzero(np.diff(starts_ms) > BLOCK_MS) + 1)
    for run in runs if starts_ms else ():
        for page in track_pages(table, dog, int(run[0]), int(run[-1]) + BLOCK_MS - 1, BLOCK_MS):
            for start_ms in range(page.first_ms, page.last_ms, BLOCK_MS):
                block = TrackPage(start_ms, start_ms + BLOCK_MS - 1, page.around)
                if part := _part(table, dog, block, True):
                    yield start_ms, part._replace(rows=_thinned(part.rows, _BLOCK_POINTS))


def _store(table: Table, dog: DogKey, made: dict[int, _Part], sums: dict[int, int]) -> None:
    partition = dog.partition("track")
    table.put(
        [
            Item(partition, _key(at), _HEAD.pack(_VERSION, sums[at], *p[1:]) + p.rows.tobytes())
            for at, p in made.items()
        ]
    )
    # A block that was outdated meanwhile is never used, but may hold fixes that were just deleted.
    if stale := [at for at, now in _sums(table, dog, list(made)).items() if now != sums[at]]:
        table.delete(partition, list(map(_key, stale)))


def settled_ms(now_ms: int) -> int:
    """The end of the last block to which no live batch can add."""
    return (now_ms - invalidation.SETTLED_MS - NEAR_MS) // BLOCK_MS * BLOCK_MS


def blocks(table: Table, dog: DogKey, first_ms: int, end_ms: int) -> list[_Part]:
    """The settled blocks between these multiples of BLOCK_MS. Missing ones are made and stored."""
    sums, found = _sums(table, dog, range(first_ms, end_ms, BLOCK_MS)), {}
    for key, value in table.query(dog.partition("track"), _key(first_ms), _key(end_ms - 1)):
        start_ms = int(key[-15:])
        if value[0] == _VERSION and (head := _HEAD.unpack_from(value))[1] == sums[start_ms]:
            found[start_ms] = _Part(np.frombuffer(value, FIX, offset=_HEAD.size), *head[2:])
    if made := dict(
        _make_blocks(table, dog, [start_ms for start_ms in sums if start_ms not in found])
    ):
        with suppress(StoreError):  # a full disk must not take the map away
            _store(table, dog, made, sums)
    found |= made
    return [found[start_ms] for start_ms in sorted(found)]


def forget(table: Table, dog: DogKey, span: tuple[int, int]) -> None:
    """Call it after deleting fixes of this range."""
    invalidation.note(table, dog, span)
    drop(table, dog.partition("track"), _key(span[0] - BLOCK_MS + 1), _key(span[1]))


def _parts(table: Table, dog: DogKey, from_ms: int, to_ms: int) -> Iterator[_Part | None]:
    # Strictly after the range's start, since a block has the step that leads into it.
    first_ms = (from_ms // BLOCK_MS + 1) * BLOCK_MS
    end_ms = min((to_ms + 1) // BLOCK_MS * BLOCK_MS, settled_ms(table.clock.now_ms))
    if to_ms - from_ms <= _SHORT_MS or first_ms >= end_ms:
        first_ms = end_ms = to_ms + 1
    for page in track_pages(table, dog, from_ms, first_ms - 1):
        yield _part(table, dog, page, page.first_ms > from_ms)
    if first_ms < end_ms:
        yield from blocks(table, dog, first_ms, end_ms)
    for page in track_pages(table, dog, end_ms, to_ms):
        yield _part(table, dog, page, True)


def _rounded(figure: float, digits: int) -> float | None:
    return None if np.isnan(figure) else round(figure, digits)


def outline(table: Table, dog: DogKey, from_ms: int, to_ms: int, points: int) -> Outline:
    """For a range of a few days at most."""
    if not (parts := list(filter(None, _parts(table, dog, from_ms, to_ms)))):
        return Outline()
    rows = np.frombuffer(b"".join([part.rows.tobytes() for part in parts]), FIX)
    by_radio = bool((rows["source"] == BY_RADIO).any())
    rows, distance_m, moving_s, top_m_s, climb_m, imported = _joined(parts, _thinned(rows, points))
    return Outline.model_construct(
        t_ms=rows["t_ms"].tolist(),
        lat=rows["lat"].round(6).tolist(),
        lon=rows["lon"].round(6).tolist(),
        starts=(np.flatnonzero(rows["begins"][1:]) + 1).tolist(),
        distance_m=_rounded(distance_m, 1),
        moving_s=_rounded(moving_s, 1),
        mean_speed_m_s=_rounded(distance_m / moving_s, 2) if moving_s else None,
        max_speed_m_s=_rounded(top_m_s, 2),
        climb_m=_rounded(climb_m, 1),
        imported=imported,
        by_radio=by_radio,
    )


def distance_m(table: Table, dog: DogKey, from_ms: int, to_ms: int) -> float | None:
    """The outline's own figure; None without positions."""
    return outline(table, dog, from_ms, to_ms, 2).distance_m
