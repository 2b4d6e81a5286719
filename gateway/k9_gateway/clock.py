"""Place beats on the true timeline without trusting the Pi's wall clock.

Three clocks are involved. A sensor's own count gives the intervals. It is tied to the Pi's
uptime, which never steps, by the promptest arrivals. Uptime is tied to true time by the
server's replies. Beats wait in the spool in uptime, and get their true time when they are sent.
"""

import subprocess
import sys
import time
import uuid
from bisect import bisect_left
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import NamedTuple

# The most that two crystals are taken to differ by.
_DRIFT = 200e-6
# A change of the server's clock by more than this is a step, and neither drift nor a slow reply.
STEP_MS = 3000

# What is passed in wherever the time is read, so that a test can script it.
Clock = Callable[[], float]


def backoff(failures: int, first: float, longest: float) -> float:
    """A wait that starts at `first` and doubles with each failure, up to `longest`."""
    return min(first * 2.0 ** min(failures, 30), longest)


def uptime_ms() -> float:
    # Unlike `time.monotonic`, these also count the time spent suspended.
    name = "CLOCK_MONOTONIC_RAW" if sys.platform == "darwin" else "CLOCK_BOOTTIME"
    clock = getattr(time, name, None)
    return 1000 * (time.monotonic() if clock is None else time.clock_gettime(clock))


@cache
def boot_id() -> str:
    """An id that lasts as long as `uptime_ms` keeps counting, or else as long as this process."""
    try:
        if sys.platform == "darwin":
            command = "/usr/sbin/sysctl", "-n", "kern.bootsessionuuid"
            return subprocess.check_output(command, text=True).strip()
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except (OSError, subprocess.CalledProcessError):
        return uuid.uuid4().hex


class Wall(NamedTuple):
    """The wall clock's time minus uptime, and whether NTP has set that clock."""

    offset_ms: float
    synchronised: bool


def wall_offset_ms() -> float:
    return time.time() * 1000 - uptime_ms()


def read_wall() -> Wall:
    return Wall(wall_offset_ms(), Path("/run/systemd/timesync/synchronized").exists())


class Timestamp(NamedTuple):
    """When something happened: by uptime within the same boot, and by wall time after it."""

    boot: str
    at_ms: float
    wall_s: float

    @classmethod
    def now(cls) -> "Timestamp":
        return cls(boot_id(), uptime_ms(), time.time())

    def ago_s(self) -> int:
        now = self.now()
        if now.boot == self.boot:
            return max(int((now.at_ms - self.at_ms) / 1000), 0)
        return int(max(now.at_ms / 1000, now.wall_s - self.wall_s))


class ArrivalClock:
    """Ties a sensor's count of milliseconds to uptime. Data can be late, but never early."""

    def __init__(self, offset_ms: float | None = None) -> None:
        self.offset_ms = offset_ms
        self._seen_ms: float | None = None
        self._late_since_ms: float | None = None

    def observe(self, sensor_ms: float, arrival_ms: float) -> float:
        """Return the offset: uptime minus sensor time."""
        seen_ms = arrival_ms - sensor_ms
        offset_ms = seen_ms if self.offset_ms is None else self.offset_ms
        if self._seen_ms is not None:
            offset_ms += _DRIFT * (arrival_ms - self._seen_ms)
        if seen_ms - offset_ms < 1000:
            self._late_since_ms = None
        elif self._late_since_ms is None:
            self._late_since_ms = arrival_ms
        elif arrival_ms - self._late_since_ms > 10_000:
            offset_ms = seen_ms  # no buffer is this deep: the sensor's count stood still
        self.offset_ms, self._seen_ms = min(offset_ms, seen_ms), arrival_ms
        return self.offset_ms


class ServerClock:
    """Estimates true time minus uptime. The server read its clock between request and reply."""

    def __init__(
        self, at_ms: float = 0, offset_ms: float | None = None, error_ms: float = float("inf")
    ) -> None:
        self._at_ms, self.offset_ms, self.error_ms = at_ms, offset_ms, error_ms

    def observe(self, sent_ms: float, server_ms: int, received_ms: float) -> float:
        low, high = server_ms - received_ms, server_ms + 1 - sent_ms
        self.error_ms += _DRIFT * (received_ms - self._at_ms)
        self._at_ms = received_ms
        # A slow reply says little, unless it rules the present estimate out.
        if (
            self.offset_ms is None
            or (high - low) / 2 < self.error_ms
            or not low - STEP_MS <= self.offset_ms <= high + STEP_MS
        ):
            self.offset_ms, self.error_ms = (low + high) / 2, (high - low) / 2
        elif not low <= self.offset_ms <= high:
            self.offset_ms = min(max(self.offset_ms, low), high)
        return self.offset_ms


class Timeline(NamedTuple):
    """Maps one boot's uptime to true time, by interpolating between the offsets measured.

    Across a step of the server's clock the later offset holds, so that the beats stay in one piece.
    """

    uptimes_ms: list[float]
    offsets_ms: list[float]
    estimated: bool = False

    def unix_ms(self, at_ms: float) -> int:
        after = bisect_left(self.uptimes_ms, at_ms)
        if after in (0, len(self.uptimes_ms)):
            return max(0, round(at_ms + self.offsets_ms[max(after - 1, 0)]))
        start_ms, end_ms = self.uptimes_ms[after - 1 : after + 1]
        first, second = self.offsets_ms[after - 1 : after + 1]
        if abs(second - first) > STEP_MS + _DRIFT * (end_ms - start_ms):
            return max(0, round(at_ms + second))
        return round(at_ms + first + (second - first) * (at_ms - start_ms) / (end_ms - start_ms))
