"""Delete a range of a dog's rows, and keep a batch that is sent again from bringing them back.

The deleted range is appended to the receipt of each batch that loses rows. That receipt no longer
equals a repeat's digest, so only the repeats of such batches cost a second read.
"""

import struct
from collections import Counter
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

from k9_cloud.store.chunks import key_range
from k9_cloud.store.fixes import POSITION, SENT
from k9_cloud.store.layout import RADIO, RECORDED, DogKey, TimeRange, time_key
from k9_cloud.store.summaries import came_by_radio
from k9_cloud.store.table import Claim, Item, Table, pages
from k9_gateway.alert_context import SAME_EVENT_MS
from k9_models.vitals.rows import ROW, Rows

_DIGEST_BYTES = 16
_RANGE = struct.Struct("<2q")
_PAGE = 200


def _split(chunk: Item, spans: Iterable[TimeRange]) -> tuple[Item | None, Rows]:
    """What is left of a chunk, filed under its new last row; and the rows that go."""
    rows = np.frombuffer(chunk.value, ROW)
    gone = np.zeros(len(rows), bool)
    for from_ms, to_ms in spans:
        gone |= (rows["t_ms"] >= from_ms) & (rows["t_ms"] <= to_ms)
    if gone.all():
        return None, rows
    kept, name = rows[~gone], chunk.key.partition("/")[2]
    key = f"{time_key(int(kept['t_ms'][-1]))}/{name}"
    return Item(chunk.partition, key, kept.tobytes()), rows[gone]


def _widened(span: TimeRange) -> TimeRange:
    """What came by radio may be dated a little apart from its batch, and must go with it."""
    return span[0] - SAME_EVENT_MS, span[1] + SAME_EVENT_MS


def deleted_of(receipt: bytes) -> list[TimeRange]:
    """The ranges that were deleted of this receipt's batch."""
    if len(receipt) % _RANGE.size:
        raise ValueError("a batch's receipt is cut short")
    return list(_RANGE.iter_unpack(receipt[_DIGEST_BYTES:]))


def _note_in_receipts(table: Table, dog: DogKey, names: list[str], span: TimeRange) -> None:
    partition = dog.partition("receipts")
    with ThreadPoolExecutor(table.writers) as pool:
        receipts = list(pool.map(partial(table.get, partition), names))
    table.put(
        [
            Item(partition, name, receipt + _RANGE.pack(*span))
            for name, receipt in zip(names, receipts, strict=True)
            if receipt and span not in deleted_of(receipt)
        ]
    )


def _cut(
    table: Table, partition: str, span: TimeRange, before: Callable[[Iterable[str]], None]
) -> Counter[int]:
    """`before` is given the keys of the chunks that are about to lose rows."""
    counts = Counter[int]()
    for page in pages(table, partition, _PAGE, *key_range(*_widened(span))):
        left: dict[str, Item | None] = {}
        for key, value in page:
            own = _widened(span) if came_by_radio(key) else span
            rest, gone = _split(Item(partition, key, value), [own])
            if len(gone):
                left[key] = rest
                counts.update(gone["kind"].tolist())
        if left:
            before(left)
            table.put([rest for rest in left.values() if rest])
            table.delete(
                partition, [key for key, rest in left.items() if not rest or rest.key != key]
            )
    return counts


def erase_rows(table: Table, dog: DogKey, span: TimeRange) -> Counter[int]:
    """Return how many rows of each kind went. If it is cut short, no other row is lost."""

    def note(keys: Iterable[str]) -> None:
        names = {"/".join(key.split("/")[1:3]) for key in keys}
        _note_in_receipts(table, dog, sorted(names), span)

    # Each position has a reading, so its batch's receipt is updated before the position goes.
    counts = _cut(table, dog.partition("chunks"), span, note)
    for kind in (RECORDED, RADIO):
        counts += _cut(table, dog.partition(kind), span, lambda _: None)
    return counts + Counter({POSITION: erase_fixes(table, dog.partition(SENT), span)})


def count_rows(table: Table, partition: str, span: TimeRange) -> Counter[int]:
    """How many rows of each kind a deletion of this range would take."""
    counts = Counter[int]()
    for page in pages(table, partition, _PAGE, *key_range(*_widened(span))):
        for by_radio, (from_ms, to_ms) in ((False, span), (True, _widened(span))):
            rows = np.frombuffer(
                b"".join([v for k, v in page if came_by_radio(k) == by_radio]), ROW
            )
            counts.update(
                rows["kind"][(rows["t_ms"] >= from_ms) & (rows["t_ms"] <= to_ms)].tolist()
            )
    return counts


def erase_fixes(table: Table, partition: str, span: TimeRange) -> int:
    return _cut(table, partition, span, lambda _: None).total()


def repeat_erased(table: Table, claims: Iterable[Claim]) -> bool:
    """Whether one of these forms of a batch was stored, and has since had rows deleted.

    Its other rows are written again, since its first attempt may have been cut short.
    """
    for guard, items in claims:
        receipt = table.get(guard.partition, guard.key) or b""
        if receipt[:_DIGEST_BYTES] == guard.value:
            spans = deleted_of(receipt)
            table.put([rest for item in items if (rest := _split(item, spans)[0])])
            return True
    return False
