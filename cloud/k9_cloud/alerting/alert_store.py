"""Read and change a dog's stored alerts.

The alert state is replaced only as a whole, by whoever read its last version. So of two workers
that see the same trouble, one raises the alert and the other finds it raised.
Alerts that are over and seen move to the archive, which is in the order of their ends.
"""

from collections.abc import Callable, Collection

from k9_cloud.alerting import imported
from k9_cloud.alerting.alert import StoredAlert
from k9_cloud.alerting.state import VERSION, AlertState
from k9_cloud.store.layout import DogKey, Records, time_key
from k9_cloud.store.table import LAST, Item, StoreError, Table, pages
from k9_gateway.batch import LAST_MS

_KEY = "ledger"
_ATTEMPTS = 20
# To find the alerts of a range, the archive is read this far past its end.
_LONGEST_ALERT_MS = 7 * 86_400_000


class AlertStore:
    """One dog's alert state and archive."""

    def __init__(self, table: Table, dog: DogKey) -> None:
        self.dog = dog
        self._table, self._partition = table, dog.partition("notes")
        self._archive = Records(table, self._partition, "alert", StoredAlert)

    def _read(self) -> tuple[AlertState, bytes | None]:
        value = self._table.get(self._partition, _KEY)
        state = AlertState.model_validate_json(value) if value else AlertState()
        if state.v > VERSION:
            raise StoreError(f"the alerts are of format {state.v}: upgrade k9pulse")
        state.v = VERSION
        return state, value

    def read(self) -> AlertState:
        return self._read()[0]

    def archive_item(self, alert: StoredAlert) -> Item:
        return self._archive.item(f"{time_key(alert.until_ms or 0)}/{alert.id}", alert)

    def delete_archived(self, ids: Collection[str], from_ms: int) -> None:
        """Delete every revision of these alerts, which lasted until `from_ms` or later."""
        keys = f"alert/{time_key(from_ms)}", f"alert/{LAST}"
        for page in pages(self._table, self._partition, 1000, *keys) if ids else ():
            self._table.delete(self._partition, [k for k, _ in page if k.split("/")[2] in ids])

    def discard(self) -> None:
        self._table.delete(self._partition, [_KEY])

    def change(self, edit: Callable[[AlertState], None], lag_ms: int = 0) -> AlertState:
        """Store what `edit` makes of the state. It runs again if another worker was first.

        Mere progress of under `lag_ms` is not worth a write: the data can be judged again.
        """
        for _ in range(_ATTEMPTS):
            state, before = self._read()
            stored = {name: getattr(state, name) for name in ("judged_ms", "heard_ms")}
            edit(state)
            if done := state.shed():
                self._table.put(list(map(self.archive_item, done)))
            near = all(
                0 <= (getattr(state, n) or 0) - (t or 0) <= lag_ms for n, t in stored.items()
            )
            if near and state.model_copy(update=stored).model_dump_json().encode() == before:
                return state
            after = Item(self._partition, _KEY, state.model_dump_json().encode())
            if self._table.swap(after, before):
                return state
        raise StoreError("too many workers are changing this dog's alerts")

    def known(self, state: AlertState, from_ms: int, to_ms: int = LAST_MS) -> list[StoredAlert]:
        """In time order, the alerts that overlap this range.

        Read the state first: an alert that moves to the archive meanwhile is then in both.
        """
        last = f"{time_key(min(to_ms + _LONGEST_ALERT_MS, LAST_MS))}/{LAST}"
        archived = sorted(self._archive.between(time_key(from_ms), last), key=lambda a: a.revision)
        found = [
            alert
            for alert in {alert.id: alert for alert in [*archived, *state.alerts]}.values()
            if alert.since_ms <= to_ms and (alert.until_ms is None or alert.until_ms >= from_ms)
        ]
        return sorted(found, key=lambda alert: (alert.since_ms, alert.id))

    def between(self, from_ms: int, to_ms: int) -> list[StoredAlert]:
        """The history of this range, which also has the alerts of imported recordings."""
        found = self.known(self.read(), from_ms, to_ms)
        found += imported.between(self._table, self.dog, from_ms, to_ms)
        return sorted(found, key=lambda alert: (alert.since_ms, alert.id))
