"""How long a frame is on the air, and the budget that keeps a radio within its duty cycle.

A Meshtastic node that is over its duty cycle drops every packet for minutes, even an alarm. So a
frame is charged with the most air time that a node can spend on it.
"""

import math
from typing import Literal, NamedTuple

PresetName = Literal["short_fast", "short_slow", "medium_fast", "medium_slow", "long_fast"]

# A node sends each packet this often, unless it hears another node relay it.
TRANSMISSIONS = 3
# Newer firmware signs each packet.
SIGNATURE_BYTES = 66
# Meshtastic's header, and the envelope of its payload.
_MESHTASTIC_BYTES = 16 + 7
_PREAMBLE_SYMBOLS = 16 + 4.25
# Every preset has this bandwidth, and a coding rate of 4 in `_CODED_BITS`.
_BANDWIDTH_HZ, _CODED_BITS = 250_000, 5


class Preset(NamedTuple):
    """A Meshtastic modem preset."""

    spreading_factor: int

    @property
    def symbol_s(self) -> float:
        return 2.0**self.spreading_factor / _BANDWIDTH_HZ

    def airtime_s(self, frame_bytes: int) -> float:
        """By the formula of Semtech's SX1276 data sheet, with an explicit header and a CRC."""
        bits = 8 * (frame_bytes + _MESHTASTIC_BYTES) - 4 * self.spreading_factor + 44
        symbols = 8 + math.ceil(bits / (4 * self.spreading_factor)) * _CODED_BITS
        return (_PREAMBLE_SYMBOLS + symbols) * self.symbol_s


# On a slower preset, a dog's summaries would be so far apart that it had "No data" between them.
PRESETS: dict[PresetName, Preset] = {
    "short_fast": Preset(7),
    "short_slow": Preset(8),
    "medium_fast": Preset(9),
    "medium_slow": Preset(10),
    "long_fast": Preset(11),
}
# The slowest preset that has room for a summary every 15 s. Its budget is legal on the faster ones.
DEFAULT_PRESET: PresetName = "medium_fast"

# A full bucket and an hour's refill are 352 s. Europe allows 360 s in any hour, and a node needs a
# little for packets of its own.
_REFILL, _BUCKET_S, _RESERVE_S = 0.08, 64.0, 24.0
# While the reserve is being refilled, other frames get this share of the refill.
_SHARE_IN_DEBT = 2 / 3


class AirBudget:
    """A token bucket of air time. Only what is urgent may draw its reserve down."""

    def __init__(self, preset: Preset) -> None:
        self._preset, self._left_s, self._spent_at_s = preset, _BUCKET_S, -math.inf

    def spend(self, frame_bytes: int, urgent: bool, now_s: float) -> bool:
        """Return whether the frame may be sent, and if so take its air time."""
        cost_s = TRANSMISSIONS * self._preset.airtime_s(frame_bytes + SIGNATURE_BYTES)
        earned_s = _REFILL * (now_s - self._spent_at_s)
        left_s = min(self._left_s + earned_s, _BUCKET_S) - cost_s
        is_earned = cost_s <= _SHARE_IN_DEBT * earned_s
        if allowed := is_earned or left_s >= (0 if urgent else _RESERVE_S):
            self._left_s, self._spent_at_s = left_s, now_s
        return allowed
