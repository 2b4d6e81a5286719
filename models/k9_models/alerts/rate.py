"""`high_heart_rate` and `low_heart_rate`, for one source.

Which limit applies depends on what the dog is doing. An alarm keeps the strictest limit that it
has passed, so that a dog which starts to move does not end it: only a trusted rate does.
"""

from dataclasses import dataclass, field
from typing import Literal

from k9_models.alerts.fall import RecentRates
from k9_models.alerts.hysteresis import Hysteresis
from k9_models.alerts.limits import Limits
from k9_models.alerts.motion import NEVER_MS, RecentMotion
from k9_models.hrv import MIN_COVERAGE, WINDOW_S
from k9_models.vitals.signs import Signs

# A rate is clearly within a limit by this share of it.
MARGIN = 0.05
# It is worse if it stays this share further out than when it last rang.
WORSE, WORSE_S = 0.12, 5
# A dog is at rest if it has not run for the first time, and has kept still for the second.
_RESTED_MS, _STILL_MS = 60_000, 4000
_EXTREME_S = 3
# A rate collapses if it stays down for the first time: after a sudden fall, or this soon after so
# much work.
_COLLAPSE_S, _AFTER_WORK_MS, _WORK_S = 5, 120_000, 15
# The mean of a window takes most of the window to follow a jump.
_MOST_CREDIT_S = 10

# The name of a limit. An alarm keeps that and not the figure, which people may change.
_Bound = Literal["running_bpm", "high_bpm", "still_bpm", "racing_bpm", "low_bpm", "collapse_bpm"]


@dataclass(slots=True)
class _Side:
    """One of the two alarms. With `sign` -1 a lower rate is the worse one."""

    sign: int
    bound: _Bound
    alarm: Hysteresis = field(default_factory=Hysteresis)
    worse_s: int = 0

    def is_out(self, bpm: float, limit: int) -> bool:
        # A strap made for people reports nothing over 240, so a high limit itself counts.
        return round(bpm) >= limit if self.sign > 0 else bpm < limit

    def tighten(self, limits: Limits, bound: _Bound) -> None:
        if self.sign * (getattr(limits, bound) - getattr(limits, self.bound)) < 0:
            self.bound = bound

    def step(self, t_ms: int, bpm: float, limits: Limits, bound: _Bound, hold_s: int) -> None:
        alarm, limit = self.alarm, getattr(limits, bound)
        bad = self.is_out(bpm, limit)
        if alarm.since_ms is None:
            self.bound = bound
        elif bad:
            self.tighten(limits, bound)
        edges = (edge * (1 - self.sign * MARGIN) for edge in (limit, getattr(limits, self.bound)))
        good = not bad and alarm.bad_s > 0 and all(self.sign * (e - bpm) > 0 for e in edges)
        alarm.step(t_ms, bad, good, hold_s, bpm)
        if alarm.since_ms is not None:
            self._note_worse(t_ms, bpm, bad)

    def _note_worse(self, t_ms: int, bpm: float, bad: bool) -> None:
        rang_bpm = self.alarm.bpm = self.alarm.bpm or bpm
        worse = bad and self.sign * (bpm - rang_bpm) >= WORSE * rang_bpm
        self.worse_s = self.worse_s + 1 if worse else 0
        if self.worse_s == WORSE_S:
            self.alarm.ring(t_ms, t_ms, bpm)
            self.worse_s = 0


@dataclass(slots=True)
class Rate:
    high: _Side = field(default_factory=lambda: _Side(1, "high_bpm"))
    low: _Side = field(default_factory=lambda: _Side(-1, "low_bpm"))
    # The wait of a heart that races on a still dog. It ends in the high alarm.
    racing: Hysteresis = field(default_factory=Hysteresis)
    work_s: int = 0
    worked_ms: int = NEVER_MS
    # The last trusted rate, and the seconds without one since.
    bpm: float | None = None
    withheld_s: int = 0
    recent: RecentRates = field(default_factory=RecentRates)

    @property
    def is_settled(self) -> bool:
        """The rate is within its limits, or an alarm says that it is not."""
        return not (self.high.alarm.is_building or self.low.alarm.is_building)

    def step(self, now: Signs, limits: Limits, motion: RecentMotion) -> None:
        t_ms, bpm = now.t_ms, now.hr_bpm if now.trusted else None
        working = now.activity == "running" if bpm is None else bpm >= limits.work_bpm
        self.work_s = min(self.work_s + 1, _WORK_S) if working else max(self.work_s - 1, 0)
        if self.work_s == _WORK_S:
            self.worked_ms = t_ms
        # Until a window has passed, the rate is still that of the run.
        high: _Bound = "running_bpm" if t_ms - motion.ran_ms <= 1000 * WINDOW_S else "high_bpm"
        if bpm is None:
            self._step_untrusted(now, limits, high)
            return
        credit_s, self.withheld_s, self.bpm = self.withheld_s, 0, bpm
        still = now.activity == "still" and t_ms - (motion.still_ms or 0) >= _STILL_MS
        high_s = limits.sustained_s
        if still and t_ms - motion.ran_ms >= _RESTED_MS:
            high = "still_bpm" if limits.still_bpm <= limits.high_bpm else high
            high_s = _EXTREME_S if self.high.is_out(bpm, limits.still_bpm) else high_s
        moving = motion.is_moving(t_ms)
        self.recent.add(t_ms, bpm, moving)
        low, low_s = self._low_bound(t_ms, bpm, limits, moving)
        self._step_racing(now, bpm, limits)
        for side, bound, hold_s in ((self.high, high, high_s), (self.low, low, low_s)):
            side.step(t_ms, bpm, limits, bound, hold_s)
            if credit_s and side.alarm.bad_s == 1:
                side.alarm.withhold(t_ms, credit_s, hold_s, bpm)
        for side, other in ((self.high, self.low), (self.low, self.high)):
            if other.alarm.is_building:
                side.alarm.good_s = 0  # from one extreme to the other is no recovery

    def _low_bound(self, t_ms: int, bpm: float, limits: Limits, moving: bool) -> tuple[_Bound, int]:
        """The low limit that applies, and for how many seconds the rate must be under it."""
        slow, may_be_asleep = bpm < limits.collapse_bpm, bpm >= limits.low_bpm and not moving
        fallen = slow and self.recent.has_fallen_to(t_ms, bpm, may_be_asleep)
        if fallen or t_ms - self.worked_ms <= _AFTER_WORK_MS:
            if limits.collapse_bpm > limits.low_bpm:
                return "collapse_bpm", _COLLAPSE_S
            if slow:
                return "low_bpm", min(_COLLAPSE_S, limits.sustained_s)
        return "low_bpm", limits.sustained_s

    def _step_racing(self, now: Signs, bpm: float, limits: Limits) -> None:
        racing, high = self.racing, self.high
        fast = high.is_out(bpm, limits.racing_bpm)
        moving = now.activity in ("walking", "running")
        slowed = bpm < limits.racing_bpm * (1 - MARGIN)
        bad = fast and now.activity == "still"
        racing.step(now.t_ms, bad, slowed or moving, limits.racing_s, bpm)
        if bad and racing.since_ms is not None and high.alarm.since_ms is None:
            high.alarm.ring(now.t_ms, racing.began_ms, bpm)
        # A still dog whose heart has only slowed to racing is not well.
        if bad and high.alarm.since_ms is not None:
            high.tighten(limits, "racing_bpm")

    def _step_untrusted(self, now: Signs, limits: Limits, high: _Bound) -> None:
        """Lesser evidence may raise an alarm, but never ends one or sets its wait back."""
        t_ms, hold_s, high_bpm = now.t_ms, limits.sustained_s, getattr(limits, high)
        bpm = now.pulse_bpm
        # A run of wide beats is only partly usable.
        partly = now.signal in ("ok", None) and now.coverage >= MIN_COVERAGE / 2
        if partly and self.high.is_out(now.hr_bpm or 0, high_bpm):
            bpm = now.hr_bpm
        if bpm is not None:
            self.high.alarm.step(t_ms, self.high.is_out(bpm, high_bpm), False, hold_s, bpm)
            self.low.alarm.step(t_ms, self.low.is_out(bpm, limits.low_bpm), False, hold_s, bpm)
        elif self.bpm is not None:
            self.withheld_s = min(self.withheld_s + 1, _MOST_CREDIT_S)
            if now.signal not in (None, "no_harness"):
                for side in (self.high, self.low):
                    side.alarm.withhold(t_ms, 1, hold_s, self.bpm)
