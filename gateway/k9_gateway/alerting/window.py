"""Turn the spool's entries into seconds, by the code that the service runs on their batches.

The rules need a clock that never steps, and the service's second boundaries. So their time is the
source's plus `shift_ms`, which follows true time only in its fraction of a second.
"""

from dataclasses import dataclass

import numpy as np

from k9_gateway.clock import Timeline
from k9_gateway.sources.collector import Entry
from k9_gateway.uplink import packing
from k9_models.vitals.packing import pack_rows
from k9_models.vitals.rows import ROW
from k9_models.vitals.seconds import REACH_MS, SECOND, WINDOW_MS, Seconds, measure, screen

# The rules take a time of 0 for none, and must be able to date what happened before this boot.
_EPOCH_MS = 10**12
# A smaller change of true time is not worth following.
_DRIFT_MS = 20


@dataclass
class Window:
    """The rows that the next seconds rest on, and the last second that was measured."""

    shift_ms: int = _EPOCH_MS
    rows: bytes = b""
    last_ms: int | None = None

    def _align(self, offset_ms: float) -> None:
        step_ms = (round(offset_ms) - self.shift_ms + 500) % 1000 - 500
        if abs(step_ms) > _DRIFT_MS or not self.rows:
            rows = np.frombuffer(self.rows, ROW).copy()
            rows["t_ms"] += step_ms
            self.shift_ms, self.rows = self.shift_ms + step_ms, rows.tobytes()

    def add(self, entries: list[Entry], offset_ms: float) -> Seconds:
        """The seconds that these entries complete. `offset_ms` is true time minus the source's."""
        self._align(offset_ms)
        batch = packing.contents(entries, Timeline([0], [self.shift_ms]))
        packed = pack_rows(batch["beats"], batch["readings"], "marking" in batch)
        rows = np.frombuffer(self.rows + b"".join([row for _, row in packed]), ROW)
        rows = rows.take(np.argsort(rows["t_ms"], kind="stable"))
        first_s, last_s = packed[0][0] // 1000, packed[-1][0] // 1000
        self.rows = rows[rows["t_ms"] >= 1000 * last_s - REACH_MS].tobytes()
        seconds = np.arange(first_s, last_s + 1)
        if self.last_ms is not None:
            # Before a gap, only the seconds of one window still have anything to show.
            done_s = self.last_ms // 1000
            before = np.arange(done_s + 1, min(done_s + WINDOW_MS // 1000 + 2, first_s))
            seconds = np.append(before, seconds[seconds > done_s])
        if not len(seconds):
            return np.zeros(0, SECOND)
        self.last_ms = 1000 * last_s
        values = measure(screen(rows, 1000 * int(seconds[0]) - WINDOW_MS, {}), seconds)
        return values.compress(values["known"])
