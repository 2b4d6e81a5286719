"""Batches as stored: runs of fixed-size rows, each run at most a minute long.

A chunk is filed under the time of its last row. Its bounded length lets one key range find
every row of a time range, and fixed-size rows let an hour of chunks be decoded in one step.
"""

import hashlib
import struct
from typing import Any, get_args

import numpy as np
from numpy.typing import NDArray

from k9_cloud.store.layout import DogKey, time_key
from k9_cloud.store.table import FIRST, LAST, Claim, Item, Table
from k9_gateway.batch import Activity, Batch, Signal

BEAT, READING = 1, 2
SIMULATED, TIME_ESTIMATED = 1, 2
# Rows store positions in these two, so names are only ever added at the end.
SIGNALS: tuple[str, ...] = get_args(Signal)
ACTIVITIES: tuple[str | None, ...] = (None, *get_args(Activity))

ROW = np.dtype(
    [
        ("kind", "u1"),  # another layout would take new kinds
        ("flags", "u1"),
        ("signal", "u1"),
        ("activity", "u1"),
        ("t_ms", "<i8"),
        ("value", "<f8"),  # a beat's interval in ms; a reading's backlog in seconds
        ("level", "<f4"),  # a beat's quality; a reading's battery in mV
        ("intensity_g", "<f4"),
        ("breaths_per_min", "<f4"),
        ("pulse_bpm", "<f4"),
    ]
)
_PACK = struct.Struct("<4Bqd4f").pack
_NAN = float("nan")
SPAN_MS = 60_000
_MOST_ROWS = 2000
# Batches whose beats lie far apart would otherwise make a write of each.
MAX_CHUNKS = 1500

Rows = NDArray[np.void]


def _known(value: Any) -> float:
    return _NAN if value is None else float(value)


def _packed(batch: Batch) -> list[tuple[int, bytes]]:
    flags = SIMULATED * batch.simulated | TIME_ESTIMATED * batch.time_estimated
    rows = []
    for beat in batch.beats:
        values = _known(beat["rr_ms"]), _known(beat.get("quality")), _NAN, _NAN, _NAN
        rows.append((beat["t_ms"], _PACK(BEAT, flags, 0, 0, beat["t_ms"], *values)))
    for reading in batch.readings:
        codes = SIGNALS.index(reading["signal"]), ACTIVITIES.index(reading.get("activity"))
        names = "battery_mv", "intensity_g", "breaths_per_min", "pulse_bpm"
        numbers = [batch.backlog_s, *(_known(reading.get(name)) for name in names)]
        rows.append((reading["t_ms"], _PACK(READING, flags, *codes, reading["t_ms"], *numbers)))
    return sorted(rows)


def to_claim(dog: DogKey, batch: Batch) -> tuple[Claim, tuple[int, int] | None]:
    """What storing the batch takes, and the first and last time in it."""
    rows, name = _packed(batch), f"{batch.stream}/{batch.seq}"
    items: list[Item] = []
    start = 0
    for end in range(1, len(rows) + 1):
        if end == len(rows) or rows[end][0] - rows[start][0] > SPAN_MS or end - start == _MOST_ROWS:
            key = f"{time_key(rows[end - 1][0])}/{name}/{len(items)}"
            items.append(
                Item(dog.partition("chunks"), key, b"".join(r for _, r in rows[start:end]))
            )
            start = end
    digest = hashlib.sha256(b"".join(item.value for item in items)).digest()[:16]
    span = (rows[0][0], rows[-1][0]) if rows else None
    return Claim(Item(dog.partition("receipts"), name, digest), items), span


def read(table: Table, dog: DogKey, from_ms: int, to_ms: int) -> Rows:
    """The rows of this range, ends included, in an order that no order of arrival affects."""
    found = table.query(
        dog.partition("chunks"), time_key(from_ms), time_key(to_ms + SPAN_MS) + LAST
    )
    rows = np.frombuffer(b"".join([value for _, value in found]), ROW)
    t_ms = rows["t_ms"]
    inside = np.flatnonzero((t_ms >= from_ms) & (t_ms <= to_ms))
    return rows.take(inside[np.argsort(t_ms[inside], kind="stable")])


def beats_of(rows: Rows) -> Rows:
    """One row for each beat, also if it came in two batches."""
    at = np.flatnonzero(rows["kind"] == BEAT)
    return rows.take(at[np.diff(rows["t_ms"][at], prepend=-1) > 0])


def latest_ms(table: Table, dog: DogKey) -> int | None:
    found = table.query(dog.partition("chunks"), FIRST, LAST, 1, reverse=True)
    return int(found[0][0][:15]) if found else None


def next_ms(table: Table, dog: DogKey, from_ms: int) -> int | None:
    """A time from `from_ms` on, at most a minute before the next row; None if there is none."""
    found = table.query(dog.partition("chunks"), time_key(from_ms), LAST, 1)
    return max(int(found[0][0][:15]) - SPAN_MS, from_ms) if found else None
