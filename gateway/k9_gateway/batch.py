"""What a gateway sends to the cloud, version 1. A batch never changes once it is named.

A newer gateway may add fields. A number or a flag that it adds to a reading is stored under its
name, and anything else in a reading is refused. Unknown fields elsewhere are ignored.
"""

import re
from typing import Annotated, Literal, NotRequired, Self

from pydantic import (
    AfterValidator,
    BaseModel,
    Field,
    field_validator,
    model_validator,
    with_config,
)
from typing_extensions import TypedDict

from k9_models.limits import MAX_ALT_M, MAX_RR_MS, MIN_ALT_M, MIN_RR_MS
from k9_models.readings import (
    NAME_PATTERN,
    READINGS,
    STRAP_RATE,
    Activity,
    Quantity,
    Signal,
    Strap,
    with_fields,
)

MAX_BEATS = 20_000
MAX_READINGS = 4000
MAX_UNKNOWN_FIELDS = 16
MAX_ACCURACY_M = 100_000
REPORT_EVERY_S, REPORT_CHARACTERS, REPORT_REASONS = 300, 200, 5
EXCERPT_S, EXCERPT_HZ = 30, 250
STREAM_PATTERN = r"^[A-Za-z0-9_.:-]{1,64}$"
LAST_MS = 253_402_300_799_999  # the end of the year 9999

Source = Literal["harness", Strap]
BeatMark = Literal["wide", "premature"]
ReceiverState = Literal["fix", "no_fix", "silent", "absent"]
UnixMs = Annotated[int, Field(ge=0, le=LAST_MS, strict=True)]
_Microvolts = Annotated[int, Field(ge=-50_000, le=50_000)]
_Count = Annotated[int, Field(ge=0, lt=2**31, strict=True)]
_Number = Annotated[float, Field(allow_inf_nan=False, strict=True)]
# Cut and not refused: a report of trouble must not be lost for a long error message, nor for
# half of a surrogate pair, which JSON can spell and UTF-8 cannot.
_Words = Annotated[
    str, AfterValidator(lambda text: text[:REPORT_CHARACTERS].encode(errors="replace").decode())
]


class Beat(TypedDict):
    """`rr_ms` is the interval that ends here, and null for the first beat after a gap."""

    t_ms: UnixMs
    rr_ms: Annotated[_Number, Field(ge=MIN_RR_MS, le=MAX_RR_MS)] | None
    quality: NotRequired[Annotated[_Number, Field(ge=0, le=1)] | None]
    mark: NotRequired[BeatMark | None]


def _field(quantity: Quantity) -> object:
    if quantity.kind is bool:
        return NotRequired[bool | None]
    limits = Field(ge=quantity.low, le=quantity.high, strict=True)
    return NotRequired[Annotated[quantity.kind, limits] | None]


@with_config(extra="allow")
@with_fields({quantity.name: _field(quantity) for quantity in (*READINGS, STRAP_RATE)})
class Reading(TypedDict):
    """The state of things, once a second. It also says that the beats up to `t_ms` are sent.

    `no_beats` goes with the signal `noise`: the electrodes are on the skin, and there are no beats.
    `source` is what is in use: left out, it is a harness or an older gateway. With `by_phone` a
    phone carries it. `strap_bpm` goes with `strap_rate` and the signal `ok`: it is the strap's own
    rate, and there are no beats. `battery_pct` is a strap's, where a harness has `battery_mv`.
    `lat` and `lon`, both or neither, are that second's fix in WGS 84 degrees, whatever the signal.
    `alt_m` is above sea level, and `accuracy_m` is the radius within which the dog probably is.
    """

    t_ms: UnixMs
    signal: Signal
    activity: NotRequired[Activity | None]
    no_beats: NotRequired[bool | None]
    source: NotRequired[Source | None]
    by_phone: NotRequired[bool | None]
    lat: NotRequired[Annotated[_Number, Field(ge=-90, le=90)] | None]
    lon: NotRequired[Annotated[_Number, Field(ge=-180, le=180)] | None]
    alt_m: NotRequired[Annotated[_Number, Field(ge=MIN_ALT_M, le=MAX_ALT_M)] | None]
    accuracy_m: NotRequired[Annotated[_Number, Field(ge=0, le=MAX_ACCURACY_M)] | None]


_KNOWN_FIELDS = frozenset(Reading.__annotations__)


def _check_unknown_fields(reading: Reading, number: int) -> None:
    """A row can hold any number under a short name, until the service learns what it means."""
    unknown = {k: v for k, v in reading.items() if k not in _KNOWN_FIELDS and v is not None}
    if len(unknown) > MAX_UNKNOWN_FIELDS:
        raise ValueError(
            f"reading {number} has over {MAX_UNKNOWN_FIELDS} unknown fields: upgrade the service"
        )
    for name, value in unknown.items():
        is_number = isinstance(value, int | float) and abs(value) <= 2**53
        if not (is_number and re.fullmatch(NAME_PATTERN, name)):
            raise ValueError(f"cannot store {name[:40]!a} of reading {number}: upgrade the service")


class Batch(BaseModel):
    v: Literal[1] = 1
    stream: str = Field(pattern=STREAM_PATTERN)
    seq: int = Field(ge=0, lt=2**63, strict=True)
    beats: list[Beat] = Field(max_length=MAX_BEATS)
    readings: list[Reading] = Field([], max_length=MAX_READINGS)
    backlog_s: _Count = Field(0, description="Seconds that the gateway has yet to send.")
    simulated: bool = False
    time_estimated: bool = Field(False, description="No trusted clock was seen before a reboot.")
    marking: bool = Field(False, description="A beat without a mark was checked, and is usual.")

    @field_validator("readings")
    @classmethod
    def _storable(cls, readings: list[Reading]) -> list[Reading]:
        for i, reading in enumerate(readings):
            if (reading.get("lat") is None) != (reading.get("lon") is None):
                raise ValueError(f"give both lat and lon, or neither, in reading {i}")
            if not _KNOWN_FIELDS.issuperset(reading):
                _check_unknown_fields(reading, i)
        return readings


class Strip(BaseModel):
    """A few seconds of ECG that end at `t_ms`, for the fit check. It is shown, not stored."""

    t_ms: UnixMs
    fs_hz: int = Field(ge=50, le=1000)
    ecg_uv: list[_Microvolts | None] = Field(max_length=5000)
    beats: list[Beat] = Field(max_length=50)
    signal: Signal
    no_beats: bool = False
    tapping: bool = Field(False, description="An electrode adds a spike at each footfall.")


class ExcerptRequest(BaseModel):
    """The service asks for the 30 s of ECG from `from_ms` on, for one of its alerts."""

    alert: str = Field(pattern=r"^[0-9a-f]{20}$")
    from_ms: UnixMs


class ExcerptRequests(BaseModel):
    items: list[ExcerptRequest]


class Excerpt(ExcerptRequest):
    """The answer: samples at 250 Hz with null in the gaps, or else why they are `lacking`."""

    v: Literal[1] = 1
    stream: str = Field(pattern=STREAM_PATTERN)
    ecg_uv: list[_Microvolts | None] = Field([], max_length=EXCERPT_S * EXCERPT_HZ)
    lacking: Literal["no_ecg", "not_kept"] | None = None

    @model_validator(mode="after")
    def _one_or_the_other(self) -> Self:
        if bool(self.ecg_uv) == bool(self.lacking):
            raise ValueError("give either ecg_uv or lacking")
        return self


class Loss(BaseModel):
    """Running totals for one cause, as far as they are known. The last was `ago_s` ago."""

    seconds: _Count = 0
    beats: _Count = 0
    times: _Count = Field(0, description="How often, also where the amount is unknown.")
    ago_s: _Count | None = None


class SetAside(BaseModel):
    """Batches that the service refused for good, and that the gateway still has."""

    batches: _Count = 0
    beats: _Count = 0
    reasons: Annotated[list[_Words], AfterValidator(lambda all_: all_[:REPORT_REASONS])] = []
    ago_s: _Count | None = None


class HarnessFault(BaseModel):
    cause: _Words = ""
    restarts: _Count = Field(0, description="Since the harness was switched on.")
    ago_s: _Count | None = None


class GatewayReport(BaseModel):
    """How a gateway is. What it leaves out is unknown. It gives ages, which need no true clock.

    It is sent at the start, every `REPORT_EVERY_S`, and within seconds of a new trouble or its end.
    """

    v: Literal[1] = 1
    stream: str = Field(pattern=STREAM_PATTERN)
    disk: Literal["ok", "low", "full"] | None = None
    disk_free_mb: _Count | None = None
    disk_fault: _Words | None = Field(None, description="Why a disk with room cannot be written.")
    lost_to_corruption: Loss | None = None
    lost_to_full_disk: Loss | None = None
    lost_to_disk_cap: Loss | None = None
    lost_on_link: Loss | None = Field(None, description="Between the sensor and the gateway.")
    set_aside: SetAside | None = None
    batches_awaiting_clock: _Count = Field(0, description="Ahead of the server's clock.")
    held_for_other_dog_s: _Count = 0
    backlog_s: _Count = 0
    motion_sensor: Literal["working", "absent", "unknown_chip", "no_samples"] | None = Field(
        None, description="Null for a strap, and until the harness has said."
    )
    harness_fault: HarnessFault | None = None
    gateway_version: _Words | None = None
    firmware_version: _Words | None = None
    frame_version: _Count | None = Field(None, description="The format that the harness speaks.")
    frames_unreadable: bool = Field(False, description="The gateway does not know that format.")
    gps: ReceiverState | None = Field(None, description="Null without `--gps`.")
    radio: Literal["open", "absent"] | None = Field(None, description="Null without `--radio`.")
    alarm_fault: _Words | None = Field(None, description="Why its own rules or a pin do not work.")


class ReportReceipt(BaseModel):
    """The server's time, and whose token the gateway has."""

    now_ms: int
    team: str
    dog: str
