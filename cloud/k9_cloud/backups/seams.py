"""Have the service evaluate restored batches that no store has evaluated whole.

An outing's batches may have gone partly to a van and partly home. Trouble across that seam is
found only once both parts are in one store. It is then told like that of any late batch.
"""

from collections.abc import Iterable

from k9_cloud.alerting import active_dogs, backfill
from k9_cloud.store.chunks import SPAN_MS
from k9_cloud.store.layout import DogKey
from k9_cloud.store.table import Table


def _minute(key: str) -> int:
    return int(key[:15]) // SPAN_MS


class Seams:
    def __init__(self, table: Table, dog: DogKey) -> None:
        self._table, self._dog = table, dog
        # New batches of these minutes must be evaluated.
        self._minutes: set[int] = set()

    def note_waiting(self, keys: Iterable[str]) -> None:
        """These keys of the archive's notes may name batches that it had yet to evaluate."""
        for batch in backfill.named_in(keys):
            self._minutes.update(range(batch.first_ms // SPAN_MS, batch.last_ms // SPAN_MS + 1))

    def note_own(self, keys: Iterable[str]) -> None:
        """These are keys of chunks that the store has, and the archive lacks."""
        self._minutes.update(_minute(key) + step for key in keys for step in (-1, 0, 1))

    def queue(self, new_keys: Iterable[str]) -> None:
        now_ms, minutes = self._table.clock.now_ms, self._minutes & set(map(_minute, new_keys))
        spans = (
            ((at - 1) * SPAN_MS, min((at + 1) * SPAN_MS, now_ms))
            for at in minutes
            if at * SPAN_MS <= now_ms
        )
        if entries := [e for span in spans if (e := backfill.entry_for(self._dog, span, now_ms))]:
            self._table.put([*entries, active_dogs.entry(self._dog, active_dogs.term_of(now_ms))])
