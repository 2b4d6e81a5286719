"""Add an archive's items to a store that may be in use. Nothing that the store has is lost."""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
from pydantic_core import from_json, to_json

from k9_cloud.accounts import deleted, drill_cache, imports, running
from k9_cloud.accounts.entries import NoteStore, revision_of
from k9_cloud.accounts.journal import Transaction, transact
from k9_cloud.accounts.teams import Notes, Team
from k9_cloud.alerting import checkpoints
from k9_cloud.alerting.state import AlertState
from k9_cloud.backups import alerts
from k9_cloud.backups.archive import Pair, row_type
from k9_cloud.backups.export import ALERT_STATE
from k9_cloud.backups.seams import Seams
from k9_cloud.history import invalidation
from k9_cloud.store.chunks import SPAN_MS, end_ms
from k9_cloud.store.layout import DogKey, time_key
from k9_cloud.store.table import LAST, Claim, Item, Table
from k9_cloud.store.table import items as stored_items
from k9_models.vitals.rows import ROW

# A live service waits for each write, so none is long.
_WRITTEN_AT_ONCE = 2500
# These keys are caches or work under way, and are valid only in the store that they came from.
_NOT_MERGED = (
    *("log-", "series/", "block/", "changed/", "changes", "drills-changed"),
    *("checkpoint/", "backlog/", "journal", "gateways"),
    alerts.ARCHIVED,  # see `merge_alerts`
)


def _stored_of(table: Table, partition: str, pairs: Sequence[Pair]) -> dict[str, bytes]:
    wanted = dict(pairs)
    found = stored_items(table, partition, pairs[0][0], pairs[-1][0]) if pairs else ()
    return {key: value for key, value in found if key in wanted}


def lacking(table: Table, partition: str, pairs: Sequence[Pair]) -> list[Item]:
    """Return the items that the store lacks. `pairs` must be sorted by key."""
    stored = _stored_of(table, partition, pairs)
    return [Item(partition, key, value) for key, value in pairs if key not in stored]


def add(table: Table, items: Sequence[Item]) -> int:
    """Add the items, but never over one that someone has written since it was found lacking."""
    claims, step = [Claim(item) for item in items], _WRITTEN_AT_ONCE
    return sum(sum(table.claim(claims[at : at + step])) for at in range(0, len(claims), step))


def _put(table: Table, items: Sequence[Item]) -> int:
    for at in range(0, len(items), _WRITTEN_AT_ONCE):
        table.put(items[at : at + _WRITTEN_AT_ONCE])
    return len(items)


def _is_rest_of(stored: bytes, whole: bytes) -> bool:
    """Whether the `stored` chunk is what a deletion left of the `whole` one."""
    if len(stored) >= len(whole) or len(whole) % ROW.itemsize:
        return False
    stored_ms, whole_ms = (np.frombuffer(rows, ROW)["t_ms"] for rows in (stored, whole))
    return bool(np.isin(stored_ms, whole_ms).all())


def _keep_one_running(drill: str, work: Transaction) -> None:
    if entry := work.entry(work.drills, drill):
        running.keep_one(work, entry)


def _follow(key: str, value: bytes, work: Transaction) -> bool:
    """Take over a later revision, unless the store's has a change that it lacks, or is deleted."""
    kind, _, id_ = key.partition("/")
    notes: NoteStore[Any] = work.drills if kind == "drill" else work.marks
    own, other = work.entry(notes, id_), notes.parse(id_, value)
    if not (own and own.shown and other.shown and own.state.revision < other.state.revision):
        return False
    if not own.state.answers.keys() <= other.state.answers.keys():
        return False
    own.note, own.state = other.note, other.state
    own.state.revision -= 1  # the transaction counts it again
    if kind == "drill":
        running.keep_one(work, own)
    return True


class ChannelFilter:
    """Chooses the channels and forwards to restore: those of `owners`, or all if it is None."""

    def __init__(self, owners: set[str] | None) -> None:
        self._owners, self._admitted = owners, set[tuple[str, str]]()
        self.left_out = 0

    def admits(self, item: Item) -> bool:
        """Call it in key order, since a health record is restored only with its channel."""
        kind, _, id_ = item.key.partition("/")
        if kind in ("channel", "forward"):
            if self._owners is None or from_json(item.value).get("owner") in self._owners:
                self._admitted.add((item.partition, id_))
            else:
                self.left_out += 1
        elif kind not in ("health", "forwarded") or self._owners is None:
            return True
        return (item.partition, id_) in self._admitted


class DogMerge:
    """Unless the backup is `recent`, the dog's alerts end."""

    def __init__(self, table: Table, dog: DogKey, channels: ChannelFilter, recent: bool) -> None:
        self._table, self._dog, self._channels, self._recent = table, dog, channels, recent
        # Nothing reads or writes a dog until it has a record, and that comes last.
        self.is_new = Team(table, dog.team).dogs.get(dog.dog) is None
        self._alert_ids: dict[str, str] = {}
        self._seams, self._names_before = Seams(table, dog), set[str]()

    def merge_alerts(self, notes: Iterable[Pair], made_ms: int) -> int:
        """Call it first, with all the dog's notes. A new dog's alerts are copied with the rest."""
        if self.is_new:
            return 0
        count, self._alert_ids = alerts.merge_alerts(self._table, self._dog, notes, made_ms)
        return count

    def _under_own_id(self, key: str, value: bytes) -> Pair:
        """An alert's ECG, for the alert as the store names it."""
        id_ = key.removeprefix("ecg/")
        if (own := self._alert_ids.get(id_, id_)) == id_:
            return key, value
        return f"ecg/{own}", to_json(from_json(value) | {"alert": own})

    def merge(self, partition: str, pairs: list[Pair]) -> int:
        """Return how many items were written."""
        if not pairs:
            return 0
        if row_type(partition):
            pairs = self._of_listed_imports(pairs)
            return self._merge_rows(partition, pairs) if pairs else 0
        if partition == self._dog.partition("receipts"):
            return self._merge_receipts(partition, pairs)
        count = 0
        if not self.is_new:
            self._seams.note_waiting(key for key, _ in pairs)
            count = self._take_later_revisions(partition, pairs)
            pairs = sorted(dict(self._under_own_id(*pair) for pair in pairs).items())
        elif partition == self._dog.partition("notes") and (state := dict(pairs).get(ALERT_STATE)):
            count = self._add_state(AlertState.model_validate_json(state))
        skipped = ("delivery/", *(() if self.is_new else _NOT_MERGED))
        pairs = [
            pair for pair in pairs if not pair[0].startswith(skipped) and pair[0] != ALERT_STATE
        ]
        pairs = [pair for pair in pairs if not self._was_taken_back(pair[0])]
        items = list(filter(self._channels.admits, lacking(self._table, partition, pairs)))
        count += _put(self._table, items) if self.is_new else self._add_notes(items)
        _put(self._table, deleted.expiry_items(self._dog, (key for key, _ in pairs)))
        return count

    def _take_later_revisions(self, partition: str, pairs: list[Pair]) -> int:
        """Follow the drills and marks that were changed only in the archive's store."""
        given = {key: value for key, value in pairs if key.startswith(("drill/", "mark/"))}
        stored = _stored_of(self._table, partition, list(given.items()))
        later = [key for key in stored if revision_of(given[key]) > revision_of(stored[key])]
        count = sum(
            transact(self._table, self._dog, partial(_follow, key, given[key])) for key in later
        )
        if count:
            drill_cache.note_change(self._table, self._dog)
        return count

    def _of_listed_imports(self, chunks: list[Pair]) -> list[Pair]:
        """An import that was under way, or was taken back, leaves no rows. Notes come first."""
        if any(imports.id_in(key) for key, _ in chunks):
            transact(self._table, self._dog, lambda _: None)  # it may be only in the journal
        return imports.only_added(self._table, self._dog, chunks)

    def _was_taken_back(self, key: str) -> bool:
        """Whether this is the ECG of an alert whose import the store has taken back."""
        id_ = key.removeprefix("ecg/")[: imports.ID_DIGITS]
        entry = key.startswith("ecg/") and Notes(self._table, self._dog).imports.entry(id_)
        return bool(entry and not entry.shown)

    def _invalidate(self, times_ms: list[int]) -> None:
        """Invalidate summaries. Call it before a write too, since a repeat writes nothing."""
        if times_ms and not self.is_new:
            span = min(times_ms) - SPAN_MS, max(times_ms)
            invalidation.note(self._table, self._dog, span)
            checkpoints.discard(self._table, self._dog, *span)

    def _add_notes(self, items: list[Item]) -> int:
        edited_ms = [int(item.key[5:]) for item in items if item.key.startswith("edit/")]
        self._invalidate(edited_ms)
        count = add(self._table, items)
        self._invalidate(edited_ms)
        for _, key, value in items:
            if key.startswith("drill/") and b'"end_ms":null' in value:
                transact(self._table, self._dog, partial(_keep_one_running, key[6:]))
        if any(item.key.startswith(("drill/", "mark/", "import/")) for item in items):
            drill_cache.note_change(self._table, self._dog)
        return count

    def _merge_rows(self, partition: str, pairs: list[Pair]) -> int:
        """A chunk is known by its key without the time, which a deletion moves."""
        table, names = self._table, {key[15:] for key, _ in pairs}
        keys = time_key(end_ms(pairs[0]) - SPAN_MS), time_key(end_ms(pairs[-1]) + SPAN_MS) + LAST
        stored, others = {}, []
        for key, value in stored_items(table, partition, *keys):
            if key[15:] in names:
                stored[key] = value
            elif key[15:] not in self._names_before:  # the archive's last part brought those
                others.append(key)
        self._names_before = names
        of_name: dict[str, list[str]] = {}
        for key in stored:
            of_name.setdefault(key[15:], []).append(key)
        items, replaced = [], list[str]()
        for key, value in pairs:
            if (own := of_name.get(key[15:])) is None:
                items.append(Item(partition, key, value))
            elif rests := [other for other in own if _is_rest_of(stored[other], value)]:
                items.append(Item(partition, key, value))
                replaced += [other for other in rests if other != key]
        times_ms = [int(item.key[:15]) for item in items[:1] + items[-1:]]
        self._invalidate(times_ms)
        _put(table, items)
        if replaced:
            table.delete(partition, replaced)
        self._invalidate(times_ms)
        if partition == self._dog.partition("chunks") and not self.is_new:
            self._seams.note_own(others)
            self._seams.queue(item.key for item in items)
        return len(items)

    def _merge_receipts(self, partition: str, pairs: list[Pair]) -> int:
        """A receipt that has since recorded a deletion is reset, because the rows come back."""
        stored = _stored_of(self._table, partition, pairs)
        items = [
            Item(partition, key, value)
            for key, value in pairs
            if (own := stored.get(key)) is None or (own != value and own.startswith(value))
        ]
        return _put(self._table, items)

    def _add_state(self, state: AlertState) -> int:
        """For a new dog. Its notices are never sent."""
        state.notices = []
        if not self._recent:
            alerts.end_holding(state)
        pair = ALERT_STATE, state.model_dump_json().encode()
        return add(self._table, lacking(self._table, self._dog.partition("notes"), [pair]))
