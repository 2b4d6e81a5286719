"""Delete the alerts and the ECG that came of a range of data which was not this dog's.

An alert that still holds stays: some dog wears that harness, and a deletion must not silence it.
"""

from k9_cloud.alerting import checkpoints
from k9_cloud.alerting.alert import StoredAlert
from k9_cloud.alerting.alert_store import AlertStore
from k9_cloud.alerting.archive import archived
from k9_cloud.alerting.state import AlertState
from k9_cloud.store.layout import DogKey, TimeRange
from k9_cloud.store.table import LAST, Item, Table, pages
from k9_gateway.batch import EXCERPT_S, Excerpt


def _is_of(alert: StoredAlert, span: TimeRange) -> bool:
    over = alert.until_ms is not None
    return over and alert.kind != "channel_failing" and span[0] <= alert.since_ms <= span[1]


def _overlaps(ecg_from_ms: int, span: TimeRange) -> bool:
    return span[0] - 1000 * EXCERPT_S < ecg_from_ms <= span[1]


def _erase_ecg(table: Table, notes: str, span: TimeRange, alerts: set[str]) -> None:
    for page in pages(table, notes, 50, "ecg/", f"ecg/{LAST}"):
        for key, value in page:
            excerpt = Excerpt.model_validate_json(value)
            if excerpt.alert in alerts:
                table.delete(notes, [key])
            elif excerpt.ecg_uv and _overlaps(excerpt.from_ms, span):
                blank = excerpt.model_copy(update={"ecg_uv": [], "lacking": "not_kept"})
                table.put([Item(notes, key, blank.model_dump_json().encode())])


def erase_alerts(table: Table, dog: DogKey, span: TimeRange) -> int:
    """Return how many went. An alert goes after what hangs on it, so a repeat finds it all."""
    notes, store = dog.partition("notes"), AlertStore(table, dog)
    ids = {alert.id for alert in store.read().alerts if _is_of(alert, span)}
    for found in archived(table, dog, span[0]):
        ids |= {alert.id for _, alert in found if _is_of(alert, span)}

    def stop_asking(state: AlertState) -> None:
        state.ecg_wanted = [
            w for w in state.ecg_wanted if w.alert not in ids and not _overlaps(w.from_ms, span)
        ]

    def take_out(state: AlertState) -> None:
        ids.difference_update(alert.id for alert in state.holding())
        state.outdate_workers()
        state.take_out(ids)

    checkpoints.discard(table, dog, *span)
    store.change(stop_asking)
    _erase_ecg(table, notes, span, ids)
    store.change(take_out)
    for page in pages(table, notes, 500, "delivery/", f"delivery/{LAST}"):
        table.delete(notes, [key for key, _ in page if key.split("/")[1] in ids])
    store.delete_archived(ids, span[0])
    return len(ids)
