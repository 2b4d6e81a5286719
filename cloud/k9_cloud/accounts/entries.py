"""A drill, mark or import as it is stored: its record, and what merging changes must remember.

A deleted one keeps its key, so that a late change can be told from a new record.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Generic, Literal, TypeVar

from pydantic import BaseModel
from pydantic_core import from_json, to_json

from k9_cloud.accounts.records import Drill, Import, Mark
from k9_cloud.store.layout import DogKey
from k9_cloud.store.table import LAST, Item, Table, items

Kind = Literal["drill", "mark"]
Reason = Literal["changed", "deleted", "missing", "running", "shared", "times"]
Value = str | int | float | bool | None
Note = TypeVar("Note", Drill, Mark, Import)

_HIDDEN = b'{"hidden":'


class Refusal(BaseModel):
    """Why a change was not made. If it names `fields`, the change's other fields were made."""

    reason: Reason
    fields: list[str] = []


class MergeState(BaseModel):
    revision: int = 0
    # The answers to the latest changes, by their keys, for a client that lost a reply.
    answers: dict[str, Refusal | None] = {}
    # The service set the end by a rule, so a person's earlier end may replace it.
    auto_end: bool = False
    deleted_ms: int | None = None
    # This drill was joined to the drill `host`, whose former values are in `replaced`.
    host: str | None = None
    replaced: dict[str, Value] = {}
    # The drills that were joined to this one.
    guests: list[str] = []


@dataclass
class StoredNote(Generic[Note]):
    """`note` is None once a deleted drill or mark can no longer be restored."""

    id: str
    note: Note | None
    state: MergeState = field(default_factory=MergeState)

    @property
    def shown(self) -> Note | None:
        return None if self.state.host or self.state.deleted_ms is not None else self.note

    def dump(self) -> bytes:
        state = self.state.model_dump(exclude_defaults=True)
        if note := self.shown:
            return to_json(note.model_dump() | {"state": state})
        return to_json({"hidden": self.note, "id": self.id, "state": state})


def revision_of(value: bytes | None) -> int:
    return int(from_json(value).get("state", {}).get("revision", 0)) if value else 0


class NoteStore(Generic[Note]):
    """A dog's drills, marks or imports. Only `entry` gives those that are deleted or joined."""

    def __init__(self, table: Table, dog: DogKey, kind: str, model: type[Note]) -> None:
        self._table, self._partition = table, dog.partition("notes")
        self.kind = kind
        self.model: type[Note] = model

    def key(self, id_: str) -> str:
        return f"{self.kind}/{id_}"

    def entry(self, id_: str) -> StoredNote[Note] | None:
        value = self._table.get(self._partition, self.key(id_))
        return None if value is None else self.parse(id_, value)

    def parse(self, id_: str, value: bytes) -> StoredNote[Note]:
        stored: dict[str, Any] = from_json(value)
        note = stored.get("hidden", stored)
        return StoredNote(id_, note and self.model(**note), MergeState(**stored.get("state", {})))

    def get(self, id_: str) -> Note | None:
        entry = self.entry(id_)
        return entry.shown if entry else None

    def each(self, first: str = "", last: str = LAST) -> Iterator[Note]:
        """Yield the visible ones, with only a page of them in memory at a time."""
        for _, value in items(self._table, self._partition, self.key(first), self.key(last)):
            if not value.startswith(_HIDDEN):
                yield self.model.model_validate_json(value)

    def between(self) -> list[Note]:
        return list(self.each())

    def item(self, id_: str, note: Note) -> Item:
        """Use it only for a new id, which no request can be changing. Others need a transaction."""
        return Item(self._partition, self.key(id_), note.model_dump_json().encode())

    def put(self, id_: str, note: Note) -> None:
        self._table.put([self.item(id_, note)])
