"""The events of a live stream. The sender, the OpenAPI document and the page share these types."""

from typing import Literal, NotRequired

from pydantic_core import to_json
from typing_extensions import TypedDict

from k9_cloud.accounts.records import Drill
from k9_cloud.alerting.alert import Alert
from k9_cloud.emotion.vitals import Vitals
from k9_cloud.history.tracks.reading import Position
from k9_cloud.streams.effort import EffortNow
from k9_gateway.batch import Strip


class DogEvent(TypedDict):
    dog: str


class VitalsEvent(DogEvent, Vitals):
    """One second. It is `live` if it is of the present, and not part of a backlog."""

    age_ms: int
    live: bool


class AlertsEvent(DogEvent):
    """All of the dog's active and unseen alerts. A deleted dog's has no `harness_off_ms`."""

    alerts: list[Alert]
    unseen: list[Alert]
    harness_off_ms: NotRequired[int | None]


class EffortEvent(DogEvent, EffortNow):
    """It comes at the start, and whenever more than the time has changed."""


class PositionEvent(DogEvent, Position):
    """The dog's last known position."""


class NoPositionEvent(DogEvent):
    """The dog's last position has been deleted."""

    t_ms: None
    lat: None
    lon: None
    alt_m: None
    accuracy_m: None
    source: None


class DrillEvent(DogEvent):
    """The dog's running drill, or null. It comes whenever any of its drills has changed."""

    drill: Drill | None


class CueEvent(DogEvent):
    """The dog may have found someone, by its own detector. Null ends the cue. It is no alert.

    Stop showing it at `until_ms` in any case, because a lost stream cannot end it.
    """

    since_ms: int | None
    until_ms: int | None


class BackfillEvent(DogEvent):
    """This range has data that the stream does not send."""

    from_ms: int
    to_ms: int


class ClockEvent(TypedDict):
    """It comes every two seconds. While `watching` is false, no alert can be raised.

    Only a service that has a radio of its own gives `radio`, the state of its port.
    """

    now_ms: int
    watching: bool
    radio: NotRequired[Literal["open", "absent"]]


class DogsEvent(TypedDict):
    """A dog was added, changed or deleted."""

    dog: None


class Event(TypedDict, total=False):
    """Each key is the name of an event, and its value is that event's `data`.

    `dogs`, `gateway`, `marks` and `track` only say what to fetch again.
    """

    vitals: VitalsEvent
    alerts: AlertsEvent
    effort: EffortEvent
    position: PositionEvent | NoPositionEvent
    drill: DrillEvent
    cue: CueEvent
    backfill: BackfillEvent
    clock: ClockEvent
    ecg: Strip
    dogs: DogsEvent
    gateway: DogEvent
    marks: DogEvent
    track: DogEvent


def no_position(dog: str) -> NoPositionEvent:
    return NoPositionEvent(
        dog=dog, t_ms=None, lat=None, lon=None, alt_m=None, accuracy_m=None, source=None
    )


def encode(event: Event, id_: str = "") -> bytes:
    """An event, which has one key, in the format of server-sent events."""
    ((name, data),) = event.items()
    head = f"id: {id_}\n" if id_ else ""
    return f"{head}event: {name}\ndata: ".encode() + to_json(data) + b"\n\n"
