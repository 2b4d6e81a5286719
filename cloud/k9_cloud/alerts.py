"""Alerts, as a function of a dog's vitals and limits.

Each alert must hold for a while before it is raised, and be clearly over for a while before it
clears. A second whose value is unknown does neither, so a lost signal never clears an alert.
"""

from dataclasses import dataclass
from typing import Literal, get_args

from typing_extensions import TypedDict

from k9_cloud.records import Acknowledgement, AlertLimits
from k9_cloud.vitals import Vitals
from k9_models.hrv import MIN_COVERAGE

# Alerts are worked out from this much of the past: more than the longest limit.
MEMORY_MS = 15 * 60_000
_CLEAR_S = 10
_BPM_MARGIN = 0.05

Kind = Literal[
    "high_heart_rate",
    "low_heart_rate",
    "slow_recovery",
    "long_panting",
    "electrode_off",
    "low_battery",
    "silence",
]
KINDS: tuple[Kind, ...] = get_args(Kind)


class Alert(TypedDict):
    kind: Kind
    since_ms: int
    acknowledged: bool


@dataclass
class _Latch:
    bad_s: int = 0
    good_s: int = 0
    raised_ms: int | None = None

    def step(self, t_ms: int, bad: bool, good: bool, hold_s: int) -> None:
        if bad:
            self.bad_s, self.good_s = self.bad_s + 1, 0
            if self.raised_ms is None and self.bad_s >= hold_s:
                self.raised_ms = t_ms
        elif good:
            self.good_s += 1
            if self.good_s >= (_CLEAR_S if self.raised_ms or hold_s > 60 else 3):
                self.bad_s, self.raised_ms = 0, None


class Watch:
    """Feed it a dog's vitals in time order."""

    def __init__(self, limits: AlertLimits) -> None:
        self._limits = limits
        self._latches: dict[Kind, _Latch] = {kind: _Latch() for kind in KINDS}
        self._heard_ms: int | None = None
        self._worked = False

    def step(self, now: Vitals) -> None:
        limits, t_ms, signal = self._limits, now["t_ms"], now["signal"]
        if signal != "no_harness":
            self._heard_ms = t_ms

        def latch(kind: Kind, bad: bool, good: bool, hold_s: int) -> None:
            self._latches[kind].step(t_ms, bad, good, hold_s)

        # A very slow heart cannot fill a window, so half the usual coverage is enough here.
        bpm = now["hr_bpm"] if now["coverage"] >= MIN_COVERAGE / 2 else now["pulse_bpm"]
        if bpm is not None:
            high, low = limits.high_bpm, limits.low_bpm
            latch("high_heart_rate", bpm > high, bpm < high * (1 - _BPM_MARGIN), limits.sustained_s)
            latch("low_heart_rate", bpm < low, bpm > low * (1 + _BPM_MARGIN), limits.sustained_s)
            self._step_recovery(now, bpm)
        if (breaths := now["breaths_per_min"]) is not None:
            limit = limits.panting_per_min
            latch("long_panting", breaths >= limit, breaths < 0.8 * limit, limits.panting_s)
        if signal is not None:
            latch("electrode_off", signal in ("lead_off", "railed", "flat"), signal == "ok", 5)
        if (battery_mv := now["battery_mv"]) is not None:
            latch(
                "low_battery",
                battery_mv < limits.battery_mv,
                battery_mv > limits.battery_mv + 150,
                10,
            )

    def _step_recovery(self, now: Vitals, bpm: float) -> None:
        """After work, the time at rest with the heart still above its recovered rate."""
        limits, activity = self._limits, now["activity"]
        # Without a motion sensor, only the heart tells work from rest.
        working = activity == "running" if activity else bpm >= limits.work_bpm
        recovered = bpm < limits.recovered_bpm * (1 - _BPM_MARGIN)
        self._worked = (self._worked or bpm >= limits.work_bpm) and not recovered
        resting = not working and activity != "walking"
        slow = self._worked and resting and bpm > limits.recovered_bpm
        latch = self._latches["slow_recovery"]
        # Going back to work restarts the wait, but does not answer an alert.
        good = recovered or (working and latch.raised_ms is None)
        latch.step(now["t_ms"], slow, good, limits.recovery_s)

    def active(self, now_ms: int, acknowledgements: list[Acknowledgement]) -> list[Alert]:
        if self._heard_ms is None or now_ms - self._heard_ms > MEMORY_MS:
            return []  # the harness is put away
        raised: dict[Kind, int | None] = {k: latch.raised_ms for k, latch in self._latches.items()}
        silent_ms = self._heard_ms + 1000 * self._limits.silence_s
        raised["silence"] = silent_ms if now_ms >= silent_ms else None
        answered = {note.kind: note.t_ms for note in acknowledgements}
        return [
            Alert(kind=kind, since_ms=since_ms, acknowledged=answered.get(kind, -1) >= since_ms)
            for kind, since_ms in raised.items()
            if since_ms is not None
        ]
