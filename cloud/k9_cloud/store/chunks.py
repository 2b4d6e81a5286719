"""Batches as stored: runs of fixed-size rows, each run at most a minute long.

A chunk is filed under the time of its last row. Its bounded length lets one key range find
every row of a time range, and fixed-size rows let an hour of chunks be decoded in one step.
"""

import hashlib
from collections.abc import Iterator, Sequence

import numpy as np

from k9_cloud.store.layout import DogKey, time_key
from k9_cloud.store.table import FIRST, LAST, MAX_VALUE_BYTES, Claim, Item, Table, TooMuch, pages
from k9_gateway.batch import Batch
from k9_models.arrays import Ints
from k9_models.vitals.packing import PLACED, Packed, pack_rows
from k9_models.vitals.rows import AHEAD, ROW, SIMULATED, TIME_ESTIMATED, Rows

# A row that is stamped further ahead of the server's clock than this is never the present.
AHEAD_MS = 5000
SPAN_MS = 60_000
# Without this limit, a batch whose beats lie far apart would need a write for each beat.
MAX_CHUNKS = 1500
_MOST_ROWS = 2000
# The search for the present chunk looks past this many that are stamped ahead.
_CHUNKS_AHEAD = 700

# The columns of a backup's arrays. They are named for a reading, whatever the kind of row.
BACKUP_ROW = np.dtype(
    [(name, "u1") for name in ("kind", "flags", "signal", "activity")]
    + [("t_ms", "<i8"), ("value", "<f8")]
    + [(name, "<f4") for name in ("level", "intensity_g", "breaths_per_min", "pulse_bpm")]
)

# A chunk as it is stored: its key and its rows.
Chunk = tuple[str, bytes]


def _pack(batch: Batch) -> list[Packed]:
    flags = SIMULATED * batch.simulated | TIME_ESTIMATED * batch.time_estimated
    return pack_rows(batch.beats, batch.readings, batch.marking, flags, batch.backlog_s)


def chunked(partition: str, name: str, rows: Sequence[Packed]) -> Iterator[Item]:
    """The items that hold these rows, which are in time order."""
    start = count = 0
    for end in range(1, len(rows) + 1):
        if end == len(rows) or rows[end][0] - rows[start][0] > SPAN_MS or end - start == _MOST_ROWS:
            value = b"".join([row for _, row in rows[start:end]])
            if len(value) > MAX_VALUE_BYTES:
                raise TooMuch("a minute of this batch holds more values than can be stored")
            yield Item(partition, f"{time_key(rows[end - 1][0])}/{name}/{count}", value)
            start, count = end, count + 1


def without_named_values(batch: Batch) -> Batch:
    """The batch as an earlier release stored it, without the readings that it did not know."""
    readings = [{k: v for k, v in reading.items() if k in PLACED} for reading in batch.readings]
    return batch.model_copy(update={"readings": readings})


def as_first_released(batch: Batch) -> Batch:
    """The batch as the first release stored it, without ectopic beats, `no_beats` or straps."""
    unknown = dict.fromkeys(("no_beats", "source", "by_phone"))
    return batch.model_copy(
        update={
            "marking": False,
            "beats": [{**beat, "mark": None} for beat in batch.beats],
            "readings": [{**reading, **unknown} for reading in batch.readings],
        }
    )


def _flag_ahead(value: bytes, after_ms: int) -> bytes:
    rows = np.frombuffer(value, ROW).copy()
    rows["flags"][rows["t_ms"] > after_ms] |= AHEAD
    return rows.tobytes()


def to_claim(
    dog: DogKey, batch: Batch, arrival_ms: int | None = None
) -> tuple[Claim, tuple[int, int] | None]:
    """The writes that store the batch, and its first and last time.

    Without `arrival_ms`, as for data that is made up or imported, no row counts as stamped ahead.
    """
    rows, name = _pack(batch), f"{batch.stream}/{batch.seq}"
    items = list(chunked(dog.partition("chunks"), name, rows))
    digest = hashlib.sha256(b"".join([item.value for item in items])).digest()[:16]
    span = (rows[0][0], rows[-1][0]) if rows else None
    # The flag is set after the digest is taken, since a repeat arrives at another time.
    if span and arrival_ms is not None and span[1] > (after_ms := arrival_ms + AHEAD_MS):
        items = [item._replace(value=_flag_ahead(item.value, after_ms)) for item in items]
    return Claim(Item(dog.partition("receipts"), name, digest), items), span


def end_ms(chunk: Chunk) -> int:
    return int(chunk[0][:15])


def last_flags(chunk: Chunk) -> int:
    return chunk[1][1 - ROW.itemsize]


def key_range(from_ms: int, to_ms: int) -> tuple[str, str]:
    """The first and last key of the chunks that may have rows of this range."""
    return time_key(from_ms), time_key(to_ms + SPAN_MS) + LAST


def covering(
    table: Table, dog: DogKey, from_ms: int, to_ms: int, kind: str = "chunks"
) -> list[Chunk]:
    return table.query(dog.partition(kind), *key_range(from_ms, to_ms))


def at_most(
    rows: int, table: Table, partition: str, from_ms: int, to_ms: int
) -> list[Chunk] | None:
    """The chunks that cover the range, or None as soon as they hold more rows than this."""
    found = []
    for page in pages(table, partition, 500, *key_range(from_ms, to_ms)):
        found += page
        rows -= sum([len(value) for _, value in page]) // ROW.itemsize
        if rows < 0:
            return None
    return found


def unpack(found: Sequence[Chunk], from_ms: int, to_ms: int) -> tuple[Rows, Ints]:
    """The chunks' rows of this range in time order, and their places among all the rows.

    Rows of one time stay in the order of their keys, so the order of arrival has no effect.
    """
    rows = np.frombuffer(b"".join([value for _, value in found]), ROW)
    t_ms = rows["t_ms"]
    inside = np.flatnonzero((t_ms >= from_ms) & (t_ms <= to_ms))
    at = inside[np.argsort(t_ms[inside], kind="stable")]
    return rows.take(at), at


def latest_ms(table: Table, dog: DogKey, kind: str = "chunks") -> int | None:
    found = table.query(dog.partition(kind), FIRST, LAST, 1, reverse=True)
    return end_ms(found[0]) if found else None


def newest_ms(table: Table, dog: DogKey, now_ms: int) -> tuple[int, int]:
    """The time of the newest row that came on time, and of the latest of all; 0 for none."""
    if not (found := table.query(dog.partition("chunks"), FIRST, LAST, 1, reverse=True)):
        return 0, 0
    last_ms = end_ms(found[0])
    if last_ms <= now_ms + AHEAD_MS and not last_flags(found[0]) & AHEAD:
        return last_ms, last_ms
    return _on_time_ms(table, dog, now_ms), last_ms


def _on_time_ms(table: Table, dog: DogKey, now_ms: int) -> int:
    partition, limit_ms = dog.partition("chunks"), now_ms + AHEAD_MS
    edge = time_key(now_ms - 2 * SPAN_MS)
    for first, end in ((edge, time_key(limit_ms + SPAN_MS) + LAST), (FIRST, edge)):
        # After the clock has stepped back, a stream's newest batch is not the one stamped latest.
        newest: dict[str, tuple[int, int]] = {}
        for key, value in table.query(partition, first, end, _CHUNKS_AHEAD, reverse=True):
            rows, (_, stream, seq, _) = np.frombuffer(value, ROW), key.split("/")
            on_time_ms = rows["t_ms"][(rows["t_ms"] <= limit_ms) & (rows["flags"] & AHEAD == 0)]
            if len(on_time_ms):
                sent = int(seq), int(on_time_ms[-1])
                newest[stream] = max(newest.get(stream, sent), sent)
        if newest:
            return max(t_ms for _, t_ms in newest.values())
    return 0


def next_ms(table: Table, partition: str, from_ms: int) -> int | None:
    """A time from `from_ms` on, at most a minute before the next row; None if there is none."""
    found = table.query(partition, time_key(from_ms), LAST, 1)
    return max(end_ms(found[0]) - SPAN_MS, from_ms) if found else None
