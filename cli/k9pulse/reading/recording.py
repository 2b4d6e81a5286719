"""What a file turns out to hold, and what a user can say about it."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from k9_models.arrays import Bools, Floats
from k9_models.beats import Beats

MAX_SAMPLES = 200_000_000  # two days at 1000 Hz
Kind = Literal["ecg", "rr", "times", "hr", "imu"]


@dataclass(frozen=True)
class Hints:
    """For what the file does not say. `expect` only settles a doubt; `kind` overrules."""

    fs_hz: float | None = None
    kind: Kind | None = None
    unit: str | None = None
    channel: str | None = None
    expect: Literal["heart", "motion"] | None = None


@dataclass(frozen=True)
class Ecg:
    """NaN where the recording has a gap. `note` says how the file was read."""

    ecg_mv: Floats
    fs_hz: float
    note: str = ""
    kind: Literal["ecg"] = "ecg"

    @property
    def duration_s(self) -> float:
        return len(self.ecg_mv) / self.fs_hz


@dataclass(frozen=True)
class Rhythm:
    """`listed` marks the beats that end one of the file's own intervals."""

    beats: Beats
    listed: Bools
    note: str = ""
    kind: Literal["rr"] = "rr"

    @property
    def rr_ms(self) -> Floats:
        return self.beats.rr_ms[self.listed]


@dataclass(frozen=True)
class Motion:
    """Evenly spaced channels: ax, ay, az in g, gx, gy, gz in degrees a second, and any others."""

    channels: dict[str, Floats] = field(repr=False)
    fs_hz: float
    note: str = ""
    kind: Literal["imu"] = "imu"

    @property
    def axes(self) -> list[str]:
        """The IMU's own channels: none, three or six."""
        for names in (["ax", "ay", "az", "gx", "gy", "gz"], ["ax", "ay", "az"]):
            if all(name in self.channels for name in names):
                return names
        return []

    def table(self, names: list[str]) -> Floats:
        return np.column_stack([self.channels[name] for name in names])


Recording = Ecg | Rhythm | Motion
