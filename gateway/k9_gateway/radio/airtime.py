"""How long a frame is on the air, and the budget that keeps a radio within its duty cycle."""

import math
from typing import Literal, NamedTuple

PresetName = Literal["short_fast", "medium_fast", "medium_slow", "long_fast", "long_slow"]


class Preset(NamedTuple):
    """A Meshtastic modem preset. Its coding rate is 4 in `coded_bits`."""

    spreading_factor: int
    bandwidth_hz: int
    coded_bits: int

    def airtime_s(self, frame_bytes: int) -> float:
        """By the formula of Semtech's SX1276 data sheet, with an explicit header and a CRC."""
        symbol_s = 2.0**self.spreading_factor / self.bandwidth_hz
        bits_a_symbol = self.spreading_factor - 2 * (symbol_s > 0.016)
        bits = 8 * (frame_bytes + _MESHTASTIC_BYTES) - 4 * self.spreading_factor + 44
        symbols = 8 + math.ceil(bits / (4 * bits_a_symbol)) * self.coded_bits
        return (_PREAMBLE_SYMBOLS + symbols) * symbol_s


PRESETS: dict[PresetName, Preset] = {
    "short_fast": Preset(7, 250_000, 5),
    "medium_fast": Preset(9, 250_000, 5),
    "medium_slow": Preset(10, 250_000, 5),
    "long_fast": Preset(11, 250_000, 5),
    "long_slow": Preset(12, 125_000, 8),
}
# A new node has this preset. Its budget is also legal on every faster one.
DEFAULT_PRESET: PresetName = "long_fast"
# Meshtastic's header, and the envelope of its payload.
_MESHTASTIC_BYTES = 16 + 7
_PREAMBLE_SYMBOLS = 16 + 4.25

# A full bucket and an hour's refill are 354 s, and Europe allows 360 s in any hour.
_REFILL, _BUCKET_S = 0.09, 30.0


class AirBudget:
    """A token bucket of air time. Only what is urgent may use its lower half."""

    def __init__(self, preset: Preset) -> None:
        self._preset, self._left_s, self._at_s = preset, _BUCKET_S, -math.inf

    def spend(self, frame_bytes: int, urgent: bool, now_s: float) -> bool:
        """Return whether the frame may be sent, and if so take its air time."""
        self._left_s = min(self._left_s + _REFILL * (now_s - self._at_s), _BUCKET_S)
        self._at_s, cost_s = now_s, self._preset.airtime_s(frame_bytes)
        if allowed := self._left_s - cost_s >= (0 if urgent else _BUCKET_S / 2):
            self._left_s -= cost_s
        return allowed
