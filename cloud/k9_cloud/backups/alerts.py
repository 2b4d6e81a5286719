"""Add an archive's alerts to those of a dog that the store has. Nobody is told of them.

Two stores that each learnt of one trouble, as a van by radio and its home from the batches, may
date it a little apart and so give it two ids. It stays one alert, under the store's id.
"""

from collections.abc import Iterable
from dataclasses import replace

from k9_cloud.alerting import checkpoints
from k9_cloud.alerting.alert import StoredAlert
from k9_cloud.alerting.alert_store import AlertStore
from k9_cloud.alerting.reconcile import FRESH_MS, is_same_trouble, take_over
from k9_cloud.alerting.state import AlertState
from k9_cloud.backups.archive import Pair
from k9_cloud.backups.export import ALERT_STATE
from k9_cloud.store.layout import DogKey, TimeRange
from k9_cloud.store.table import Table
from k9_gateway.alert_context import SAME_EVENT_MS
from k9_models.alerts.episode import AlertEpisode
from k9_models.alerts.rules import GRACE_MS
from k9_models.alerts.user_input import StandDown

ARCHIVED = "alert/"


def end_holding(state: AlertState) -> None:
    """End the alerts with an unknown outcome, since nothing is known of how they went on."""
    for alert in state.holding():
        alert.until_ms, alert.outcome = max(alert.since_ms, state.heard_ms or 0), "unknown"
        alert.revision += 1


def _read(notes: Iterable[Pair]) -> tuple[AlertState, list[StoredAlert]]:
    """The archive's state, and the last revision of each of its alerts in time order."""
    state, found = AlertState(), list[StoredAlert]()
    for key, value in notes:
        if key == ALERT_STATE:
            state = AlertState.model_validate_json(value)
        elif key.startswith(ARCHIVED):
            found.append(StoredAlert.model_validate_json(value))
    end_holding(state)
    latest = {a.id: a for a in sorted([*state.alerts, *found], key=lambda a: a.revision)}
    return state, sorted(latest.values(), key=lambda alert: alert.since_ms)


def _episode(alert: StoredAlert) -> AlertEpisode:
    ending = {name: getattr(alert, name) for name in ("until_ms", "outcome", "worsened_ms")}
    return replace(alert.episode(0), **ending)


def _take_figures(state: AlertState, own: StoredAlert, other: StoredAlert) -> None:
    """Either store may have had only part of the data, or only the radio's word."""
    if own.is_only_by_radio and not other.is_only_by_radio:
        take_over(state, own, _episode(other))
    elif own.late and other.since_ms < own.since_ms - SAME_EVENT_MS:
        own.since_ms, own.began_ms, own.bpm = other.since_ms, other.began_ms, other.bpm
    if (other.worsened_ms or 0) > own.rang_ms + SAME_EVENT_MS:
        own.note_worse(_episode(other))
    until_ms = other.until_ms or 0
    if other.outcome == "unknown":
        knows_more = own.outcome == "unknown" and until_ms > (own.until_ms or 0) + SAME_EVENT_MS
    else:
        is_cut_short = own.outcome in (None, "unknown") and own.rang_ms <= until_ms
        ran_on = own.late and abs(until_ms - (own.until_ms or 0)) > SAME_EVENT_MS
        is_whole = other.outcome == "harness_off" or until_ms > (own.until_ms or 0)
        knows_more = other.outcome is not None and (is_cut_short or (ran_on and is_whole))
    if knows_more:
        own.until_ms, own.outcome = max(until_ms, own.since_ms), other.outcome


def _take_answer(own: StoredAlert, other: StoredAlert) -> None:
    """An acknowledgement does not cover a worsening that the other store never saw."""
    if own.acknowledged_ms is None and (own.worsened_ms or 0) <= other.rang_ms + SAME_EVENT_MS:
        own.acknowledged_ms, own.acknowledged_by = other.acknowledged_ms, other.acknowledged_by
    if own.until_ms is not None or own.is_answered:  # a late one that holds would ring anew
        own.late &= other.late


class _Merge:
    """One attempt to change the store's state. `ids` has the store's id for each that it had."""

    def __init__(self, store: AlertStore, state: AlertState, from_ms: int, now_ms: int) -> None:
        self._state, self._now_ms = state, now_ms
        self._is_live = now_ms - (state.heard_ms or 0) <= FRESH_MS
        self._own = {alert.id: alert for alert in store.known(state, from_ms)}
        self.ids: dict[str, str] = {}
        self.new: list[StoredAlert] = []
        self.pieces: set[str] = set()
        self.stood_down: list[TimeRange] = []
        self.changes = 0

    def _may_change(self, own: StoredAlert) -> bool:
        """A file never silences the alert of a dog that is being heard now."""
        return own.until_ms is not None or not self._is_live

    def _note_change(self, own: StoredAlert, before: StoredAlert) -> None:
        if own != before:
            self._state.revise(own)
            self.changes += 1

    def take_alerts(self, others: list[StoredAlert]) -> None:
        ids, heard_ms = {other.id for other in others}, self._state.heard_ms or 0
        unpaired = [own for own in self._own.values() if own.id not in ids]
        for other in others:
            episode = _episode(other)
            same = [own for own in unpaired if is_same_trouble(own, episode, heard_ms)]
            nearest = min(same, key=lambda own: abs(own.since_ms - other.since_ms), default=None)
            if (own := self._own.get(other.id, nearest)) is None:
                self.new.append(other)
                continue
            self.ids[other.id] = own.id
            if self._may_change(own):
                before = own.model_copy()
                _take_figures(self._state, own, other)
                _take_answer(own, other)
                self._note_change(own, before)
                # Data that came with gaps made several late alerts of what was one trouble.
                self.pieces.update(
                    one.id
                    for one in same
                    if one.late and (one.until_ms or self._now_ms) <= (own.until_ms or 0)
                )
        self.pieces -= set(self.ids.values())

    def take_stand_downs(self, given: list[StandDown], made_ms: int) -> None:
        """They are added as over. They count for batches that come later, and never for now."""
        state, end_ms = self._state, min(made_ms, self._now_ms - FRESH_MS * self._is_live)
        before, ends_ms = state.stand_downs, dict(state.stand_downs)
        for from_ms, until_ms in given:
            if from_ms in ends_ms:
                ends_ms[from_ms] = ends_ms[from_ms] or until_ms
            elif from_ms < (until_ms := min(until_ms or end_ms, end_ms)):
                ends_ms[from_ms] = until_ms
        state.keep_stand_downs(map(StandDown._make, ends_ms.items()))
        for from_ms, until_ms in state.stand_downs:
            if until_ms and from_ms not in dict(before):
                self._obey(from_ms, until_ms)
                self.stood_down.append((from_ms, until_ms))
        if state.stand_downs != before:
            state.outdate_workers()
            self.changes += 1

    def _obey(self, from_ms: int, until_ms: int) -> None:
        """Answer what the store raised of a harness that was being taken off, for want of this."""
        for own in self._own.values():
            during = from_ms <= own.since_ms and own.began_ms <= min(until_ms, from_ms + GRACE_MS)
            is_new = own.id not in self.ids.values() and own.kind != "channel_failing"
            if during and is_new and not own.is_answered and self._may_change(own):
                before = own.model_copy()
                own.acknowledged_ms, own.acknowledged_by = from_ms, "Harness off"
                own.until_ms, own.outcome = own.until_ms or own.since_ms, "harness_off"
                self._note_change(own, before)


def merge_alerts(
    table: Table, dog: DogKey, notes: Iterable[Pair], made_ms: int
) -> tuple[int, dict[str, str]]:
    """Return how much changed, and for the archive's alerts that the store had, their ids here."""
    (given, others), store = _read(notes), AlertStore(table, dog)
    times_ms = [alert.since_ms for alert in others] + [one.from_ms for one in given.stand_downs]
    if not times_ms:
        return 0, {}
    merges: list[_Merge] = []

    def edit(state: AlertState) -> None:
        merges.append(
            merge := _Merge(store, state, min(times_ms) - SAME_EVENT_MS, table.clock.now_ms)
        )
        merge.take_alerts(others)
        merge.take_stand_downs(given.stand_downs, made_ms)
        state.take_out(merge.pieces)
        for span in merge.stood_down:
            checkpoints.discard(table, dog, *span)
        # The gateway still has the ECG that the other store could not fetch by radio.
        wanted = {one.alert for one in given.ecg_wanted}
        for alert in merge.new:
            if alert.id in wanted:
                state.want_ecg(alert)

    store.change(edit)
    done = merges[-1]
    store.delete_archived(done.pieces, min(times_ms))
    table.put(list(map(store.archive_item, done.new)))
    return done.changes + len(done.new), done.ids
