"""Which radio summaries and fixes are shown. Each stands in only until its batch has arrived.

The radio and a batch may date one second up to `SAME_EVENT_MS` apart.
"""

import numpy as np

from k9_cloud.store import chunks, fixes, summaries
from k9_cloud.store.chunks import Chunk
from k9_cloud.store.layout import RADIO, DogKey, time_key
from k9_cloud.store.table import FIRST, LAST, Table
from k9_gateway.alert_context import SAME_EVENT_MS
from k9_models.arrays import Bools, Ints
from k9_models.vitals.seconds import SECOND, Seconds


def between(table: Table, dog: DogKey, from_ms: int, to_ms: int) -> Seconds:
    found = table.query(dog.partition(RADIO), time_key(from_ms), time_key(to_ms) + LAST)
    return summaries.seconds_of(found) if found else np.zeros(0, SECOND)


def _is_far(t_ms: Ints, sorted_ms: Ints) -> Bools:
    first = np.searchsorted(sorted_ms, t_ms - SAME_EVENT_MS)
    return np.asarray(first == np.searchsorted(sorted_ms, t_ms + SAME_EVENT_MS, "right"))


def not_replaced(seconds: Seconds, measured_ms: Ints) -> Seconds:
    """`measured_ms` has the times of the seconds that batches give, up to `SAME_EVENT_MS` away."""
    return seconds.compress(_is_far(seconds["t_ms"], measured_ms))


def without_replaced_fixes(table: Table, dog: DogKey, found: list[Chunk]) -> list[Chunk]:
    """`found` is all the chunks of a range of the dog's sent fixes, in the order of their keys."""
    if not (heard := [chunk for chunk in found if summaries.came_by_radio(chunk[0])]):
        return found
    heard_ms, around = np.array(list(map(chunks.end_ms, heard))), list(found)
    # The batch of a fix near either end of the range may be filed outside it.
    first, last = chunks.key_range(heard_ms[0] - SAME_EVENT_MS, heard_ms[-1] + SAME_EVENT_MS)
    for keys in ((first, found[0][0]), (found[-1][0], last)):
        if keys[0] < keys[1]:
            around += table.query(dog.partition(fixes.SENT), *keys)
    rows = np.frombuffer(b"".join([value for _, value in around]), fixes.FIX)
    awaited = _is_far(heard_ms, np.sort(rows["t_ms"][rows["source"] == fixes.GATEWAY]))
    replaced = {key for (key, _), stays in zip(heard, awaited, strict=True) if not stays}
    return [chunk for chunk in found if chunk[0] not in replaced]


def is_awaited(table: Table, dog: DogKey, from_ms: int, to_ms: int, measured_ms: Ints) -> bool:
    """Whether the radio told of a second in this range whose batch has yet to arrive."""
    found = table.query(dog.partition(RADIO), time_key(from_ms), time_key(to_ms) + LAST)
    return bool(_is_far(np.array(list(map(chunks.end_ms, found)), np.int64), measured_ms).any())


def newest(table: Table, dog: DogKey, after_ms: int) -> Seconds | None:
    """The dog's last summary, unless the batches that end at `after_ms` have replaced it."""
    last = time_key(table.clock.now_ms + chunks.AHEAD_MS) + LAST
    found = table.query(dog.partition(RADIO), FIRST, last, 1, reverse=True)
    is_later = found and chunks.end_ms(found[0]) > after_ms + SAME_EVENT_MS
    return summaries.seconds_of(found) if is_later else None
