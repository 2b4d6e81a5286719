"""What workers tell each other on the bus. A message says what to read again; the store has it."""

from dataclasses import dataclass
from typing import ClassVar

from pydantic import ConfigDict

from k9_cloud.store.chunks import Chunk
from k9_cloud.store.layout import DogKey
from k9_gateway.batch import Strip


@dataclass(frozen=True)
class Message:
    __pydantic_config__: ClassVar = ConfigDict(ser_json_bytes="base64", val_json_bytes="base64")


@dataclass(frozen=True)
class DogMessage(Message):
    dog: DogKey


@dataclass(frozen=True)
class TeamMessage(Message):
    team: str


@dataclass(frozen=True)
class BatchStored(DogMessage):
    """It carries the batch's chunks unless they are large, and the last few of its fixes."""

    first_ms: int
    last_ms: int
    chunks: list[Chunk]
    fixes: list[Chunk]


@dataclass(frozen=True)
class StripReceived(DogMessage):
    """A few seconds of ECG for the fit check. They are not stored."""

    strip: Strip


class StripWanted(DogMessage):
    """Someone has the dog's fit check open."""


class MessagesMissed(DogMessage):
    """The bus gives this to its own listeners when the dog may have data that they lack."""


class DogActivated(DogMessage):
    """The dog was added to the active dogs, or its entry there was renewed."""


class DogDeactivated(DogMessage):
    """A deleted dog's entries were removed from the active dogs."""


class DogChanged(DogMessage):
    """Its name, limits, beat edits or stored rows were changed."""


class DogDeleted(DogMessage): ...


class DrillsChanged(DogMessage): ...


class AlertsChanged(DogMessage): ...


class ContextChanged(DogMessage):
    """A person has answered the dog's alerts, or those that hold have changed."""


class HeardByRadio(DogMessage):
    """A radio summary was stored."""


class MarksChanged(DogMessage): ...


class TrackChanged(DogMessage): ...


class GatewayChanged(DogMessage): ...


class ForwardsChanged(DogMessage): ...


@dataclass(frozen=True)
class EcgWanted(DogMessage):
    """The dog's gateway is to be asked for the ECG of alerts. The last begins at `newest_ms`."""

    newest_ms: int


class EcgSettled(DogMessage):
    """The dog's gateway need no longer be asked."""


@dataclass(frozen=True)
class TeamChanged(TeamMessage):
    """Its dogs or tokens were changed. `revoked` has the ids of tokens that have ended."""

    revoked: tuple[str, ...] = ()


class ChannelsChanged(TeamMessage): ...


class ModelsChanged(TeamMessage): ...


@dataclass(frozen=True)
class WorkerAlive(Message):
    """A worker says that it is evaluating its share of the dogs."""

    worker: str
