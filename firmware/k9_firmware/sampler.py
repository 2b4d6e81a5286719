"""The timer interrupt's side of the harness: one ECG sample a millisecond into a ring.

The interrupt only ever moves the head and the loop only the tail, so neither needs a lock.
A loop that falls two seconds behind finds out from the distance, and counts what it lost.
"""

import sys

from k9_firmware.frames import ECG_BLOCK, LEAD_OFF_BIT, SAMPLE_MASK
from k9_firmware.port import const, halfwords, micropython, ptr8, ptr16

if sys.implementation.name != "micropython":
    from typing import Any

_RING = const(2048)


@micropython.viper
def _take(ring: ptr16, tail: int, size: int, block: ptr16, packed: ptr8):  # type: ignore[no-untyped-def]
    for i in range(size):
        value = ring[(tail + i) & (_RING - 1)]
        block[i] = value
        packed[2 * i] = value & 255
        packed[2 * i + 1] = value >> 8


class Sampler:
    def __init__(
        self, ecg: "Any", battery: "Any", lead_plus: "Any", lead_minus: "Any", sample: int = 0
    ) -> None:
        self._ecg = ecg
        self._battery = battery
        self._lead_plus = lead_plus
        self._lead_minus = lead_minus
        self._ring = halfwords(_RING)
        self.head = sample
        self.tail = sample
        self.battery_counts: int = battery.read_u16() >> 4

    def tick(self, _timer: object) -> None:
        """Runs in a hard interrupt, where nothing may be allocated."""
        head = self.head
        value = self._ecg.read_u16() >> 4
        if self._lead_plus.value() or self._lead_minus.value():
            value |= LEAD_OFF_BIT
        self._ring[head & (_RING - 1)] = value
        self.head = (head + 1) & SAMPLE_MASK
        # There is one converter: read from the loop, the battery could be taken for the ECG.
        if not head & 255:
            self.battery_counts += ((self._battery.read_u16() >> 4) - self.battery_counts) >> 1

    def waiting(self) -> int:
        return (self.head - self.tail) & SAMPLE_MASK

    def drop_overrun(self) -> int:
        """Give up the samples that are overwritten or about to be; return how many."""
        waiting = self.waiting()
        if waiting <= _RING - 2 * ECG_BLOCK:
            return 0
        lost = waiting - _RING // 2
        self.tail = (self.tail + lost) & SAMPLE_MASK
        return lost

    def take(self, block: ptr16, packed: bytearray) -> None:
        """Copy out the oldest block, as words and as little-endian bytes."""
        _take(self._ring, self.tail, ECG_BLOCK, block, packed)
        self.tail = (self.tail + ECG_BLOCK) & SAMPLE_MASK
