"""Whether one source's rate has fallen too suddenly for a healthy heart.

A healthy dog sleeps at rates under `collapse_bpm`, so a slow rate alone is no collapse. That
depends on how far and how quickly the rate has come down, and on whether the dog can be asleep.
"""

from dataclasses import dataclass, field

# A fall is from a rate that was held for this long.
_HELD_S = 15
# It is to under this share of that rate, within so many trusted seconds. Missing every other beat
# leaves a half.
_SHARE, _WITHIN_S = 0.4, 40
# A roused dog is soon back at its sleeping rate, so there the fall must be a deep step. This is the
# time that a step takes to pass through the mean and the alarm's wait.
_ASLEEP_SHARE, _ASLEEP_WITHIN_S = 0.35, 20
# A dog that is seen again after longer than this may have gone to sleep meanwhile.
_OLDEST_MS = 60_000
# A dog that is slower than this, and does not move, is at rest. Its pauses can be as deep a fall.
_ACTIVE_BPM = 90


@dataclass(slots=True)
class RecentRates:
    """The time and rate of the last trusted seconds. A second at rest has a rate of 0."""

    seconds: list[tuple[int, float]] = field(default_factory=list)

    def add(self, t_ms: int, bpm: float, moving: bool) -> None:
        self.seconds.append((t_ms, bpm if moving or bpm >= _ACTIVE_BPM else 0.0))
        del self.seconds[: -(_HELD_S + _WITHIN_S)]

    def has_fallen_to(self, t_ms: int, bpm: float, may_be_asleep: bool) -> bool:
        share, within_s = (
            (_ASLEEP_SHARE, _ASLEEP_WITHIN_S) if may_be_asleep else (_SHARE, _WITHIN_S)
        )
        seconds, oldest_ms = self.seconds[-(_HELD_S + within_s) :], t_ms - _OLDEST_MS
        return sum(bpm < share * was and at_ms >= oldest_ms for at_ms, was in seconds) >= _HELD_S
