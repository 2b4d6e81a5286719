"""Which radio summaries are shown. A summary stands in only until its own batch has arrived."""

import numpy as np

from k9_cloud.store import chunks, summaries
from k9_cloud.store.layout import RADIO, DogKey, time_key
from k9_cloud.store.table import FIRST, LAST, Table
from k9_gateway.alert_context import SAME_EVENT_MS
from k9_models.arrays import Ints
from k9_models.vitals.seconds import SECOND, Seconds


def between(table: Table, dog: DogKey, from_ms: int, to_ms: int) -> Seconds:
    found = table.query(dog.partition(RADIO), time_key(from_ms), time_key(to_ms) + LAST)
    return summaries.seconds_of(found) if found else np.zeros(0, SECOND)


def not_replaced(seconds: Seconds, measured_ms: Ints) -> Seconds:
    """`measured_ms` has the times of the seconds that batches give, up to `SAME_EVENT_MS` away."""
    first = np.searchsorted(measured_ms, seconds["t_ms"] - SAME_EVENT_MS)
    end = np.searchsorted(measured_ms, seconds["t_ms"] + SAME_EVENT_MS, "right")
    return seconds.compress(first == end)


def newest(table: Table, dog: DogKey, after_ms: int) -> Seconds | None:
    """The dog's last summary, if it is later than this time."""
    last = time_key(table.clock.now_ms + chunks.AHEAD_MS) + LAST
    found = table.query(dog.partition(RADIO), FIRST, last, 1, reverse=True)
    return summaries.seconds_of(found) if found and chunks.end_ms(found[0]) > after_ms else None
