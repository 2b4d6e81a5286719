"""Which partition holds what, in store format 1.

| partition          | keys                                                        |
|--------------------|-------------------------------------------------------------|
| token/HASH         | token, or revoked                                           |
| k9pulse            | format, in-use, push-key, revocation, deployment, trial,    |
|                    | purged, filled, quota/HASH                                  |
| roster             | TEAM/DOG/TIME: the dogs that are live                       |
| expiry             | TEAM/DOG/TIME: the deletions that are still to be emptied   |
| importing          | TIME/TEAM/DOG/N: the imports that are under way             |
| team/TEAM          | dog/ID, token/ID, model/NAME, activation/TIME, channel/ID,  |
|                    | health/ID, revoked/ID, revocations-listed, retired/HASH,    |
|                    | defaults, radio-secret/ID                                   |
| models/TEAM        | NAME/PART: a model's file in pieces                         |
| chunks/TEAM/DOG    | END_MS/STREAM/SEQ/N: at most a minute of one batch          |
| fixes/TEAM/DOG     | END_MS/STREAM/SEQ/N: the positions of such a minute         |
| imported/TEAM/DOG  | END_MS/FILE/N: at most a minute of a track from a file      |
| recorded/TEAM/DOG  | END_MS/FILE/N: at most a minute of an imported recording    |
| radio/TEAM/DOG     | T_MS/radio/T_MS/0: a radio summary                          |
| track/TEAM/DOG     | block/START_MS, laid/DRILL/..., forward/ID, forwarded/ID    |
| receipts/TEAM/DOG  | STREAM/SEQ: a batch's digest, then any ranges deleted of it |
| notes/TEAM/DOG     | drill/ID, mark/ID, edit/T_MS, acknowledged/KIND (not read), |
|                    | ledger, alert/UNTIL_MS/ID, backlog/..., delivery/NOTICE/ID, |
|                    | ecg/ALERT, gateways, drills-changed, changes,               |
|                    | changed/LAST_MS/FIRST_MS, log-index, log-entry/START_MS/ID, |
|                    | log-figures/START_MS/ID, checkpoint/VERSION/T_MS,           |
|                    | journal, deleted/TIME/KIND/ID, import/ID                    |
|                    | series/day/START_MS, series/hour/START_MS,                  |
|                    | find-detector, find-detector/NAME: its test, and its file   |
"""

from collections.abc import Callable, Iterator, Sequence
from typing import Annotated, Generic, NamedTuple, TypeVar

from pydantic import BaseModel, StringConstraints

from k9_cloud.store.table import FIRST, LAST, Claim, Item, StoreError, Table, items

ACTIVE_DOGS, IMPORTING, RECORDED, RADIO = "roster", "importing", "recorded", "radio"
FORMAT = "k9pulse", "format"
PUSH_KEY = "k9pulse", "push-key"
TRIAL = "k9pulse", "trial"
REVOCATION = "k9pulse", "revocation"
DEPLOYMENT = "k9pulse", "deployment"
FILLED = "k9pulse", "filled"
PURGED = "k9pulse", "purged"
_OF_A_DOG = "chunks", "fixes", "imported", RECORDED, RADIO, "receipts", "notes", "track"
# The context of a validator whose input is from the store, and may be in an older form.
STORED = "stored"
ATTEMPTS = 20
ID_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9_.-]{0,63}$"
Id = Annotated[str, StringConstraints(pattern=ID_PATTERN)]
# The first and last time of a range, in Unix ms.
TimeRange = tuple[int, int]
Record = TypeVar("Record", bound=BaseModel)


class DogKey(NamedTuple):
    team: str
    dog: str

    def partition(self, kind: str) -> str:
        return f"{kind}/{self.team}/{self.dog}"

    def partitions(self) -> list[str]:
        return [self.partition(kind) for kind in _OF_A_DOG]


def time_key(t_ms: int) -> str:
    """A time as a key that sorts in time order."""
    return f"{max(t_ms, 0):015d}"


class Records(Generic[Record]):
    """The records of one kind in one partition, as JSON."""

    def __init__(self, table: Table, partition: str, prefix: str, kind: type[Record]) -> None:
        self._table, self._partition, self._prefix, self._kind = table, partition, prefix, kind

    def _parse(self, value: bytes) -> Record:
        return self._kind.model_validate_json(value, context=STORED)

    def item(self, key: str, record: Record) -> Item:
        return Item(self._partition, f"{self._prefix}/{key}", record.model_dump_json().encode())

    def get(self, key: str) -> Record | None:
        value = self._table.get(self._partition, f"{self._prefix}/{key}")
        return None if value is None else self._parse(value)

    def put(self, key: str, record: Record) -> None:
        self._table.put([self.item(key, record)])

    def change(self, key: str, edit: Callable[[Record], Record]) -> Record | None:
        """Edit a record, or return None if it is absent. `edit` runs again after a lost race."""
        for _ in range(ATTEMPTS):
            if (before := self._table.get(self._partition, f"{self._prefix}/{key}")) is None:
                return None
            record = edit(self._parse(before))
            if self._table.swap(self.item(key, record), before):
                return record
        raise StoreError("too many requests are changing this at once")

    def add(self, key: str, record: Record) -> bool:
        """Add the record. Return False if its key already holds another."""
        return self._table.claim([Claim(self.item(key, record))])[0]

    def delete(self, keys: Sequence[str]) -> None:
        self._table.delete(self._partition, [f"{self._prefix}/{key}" for key in keys])

    def each(self) -> Iterator[Record]:
        """Yield all the records, with only a few in memory at a time."""
        found = items(self._table, self._partition, f"{self._prefix}/", f"{self._prefix}/{LAST}")
        return (self._parse(value) for _, value in found)

    def between(
        self, first: str = FIRST, last: str = LAST, limit: int | None = None
    ) -> list[Record]:
        found = self._table.query(
            self._partition, f"{self._prefix}/{first}", f"{self._prefix}/{last}", limit
        )
        return [self._parse(value) for _, value in found]
