"""Run every rule on a dog's seconds, and keep the episodes that come of them.

Each source has heart rules of its own, so that no source can hide or end another's alarm. Strain
and equipment go by the source that is followed. An episode holds while a condition of its kind
is raised.

All that the rules remember is in `State`, which is plain data. Whoever stores it, and later feeds
it the seconds that follow, gets the same episodes as one unbroken run.
"""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace

from k9_models.alerts.episode import AlertEpisode, Outcome
from k9_models.alerts.equipment import Equipment
from k9_models.alerts.heartbeat import WELL_S, Heartbeat
from k9_models.alerts.hysteresis import Hysteresis
from k9_models.alerts.kinds import KINDS, Kind
from k9_models.alerts.limits import Limits
from k9_models.alerts.motion import NEVER_MS, RecentMotion
from k9_models.alerts.rate import Rate
from k9_models.alerts.strain import Strain
from k9_models.alerts.user_input import UserInput
from k9_models.alerts.wide import WideRun
from k9_models.vitals.signs import Signs

# Outside a drill, a harness that has been silent for this long is put away.
PUT_AWAY_MS = 15 * 60_000
# A heart is found anew after so long without it. One that was never lost since "Harness off"
# is watched again after the second time: the harness has stayed on.
LAPSE_MS, GRACE_MS = 10_000, 120_000
_REPLACED_MS, _CALM_AGE_MS = 30_000, 2500


@dataclass(slots=True)
class Source:
    """`off_ms` is when it was stood down, until it next finds the heart."""

    heard_ms: int
    off_ms: int | None = None
    lapsed: bool = False
    motion: RecentMotion = field(default_factory=RecentMotion)
    heartbeat: Heartbeat = field(default_factory=Heartbeat)
    rate: Rate = field(default_factory=Rate)
    wide: WideRun = field(default_factory=WideRun)

    def conditions(self) -> dict[Kind, Hysteresis]:
        return {
            "no_heartbeat": self.heartbeat.alarm,
            "wide_tachycardia": self.wide.alarm,
            "high_heart_rate": self.rate.high.alarm,
            "low_heart_rate": self.rate.low.alarm,
        }


@dataclass(slots=True)
class State:
    """The last second, the last in which a sensor was heard, and the last with a trusted rate.

    `obeyed_ms` is the time of the last stand-down, and so is `off_ms` while that is in force.
    """

    last_ms: int | None = None
    heard_ms: int | None = None
    trusted_ms: int = NEVER_MS
    obeyed_ms: int = NEVER_MS
    off_ms: int | None = None
    sources: dict[int, Source] = field(default_factory=dict)
    strain: Strain = field(default_factory=Strain)
    equipment: Equipment = field(default_factory=Equipment)
    holding: dict[Kind, AlertEpisode] = field(default_factory=dict)

    def conditions(self) -> dict[Kind, Hysteresis]:
        """Those that belong to no source."""
        return self.strain.conditions() | self.equipment.conditions()


class Rules:
    """Feed it a dog's seconds in time order. `user_input` may be replaced at any time."""

    def __init__(
        self, limits: Limits, user_input: UserInput | None = None, state: State | None = None
    ) -> None:
        self.limits, self.user_input, self.state = (
            limits,
            user_input or UserInput(),
            state or State(),
        )
        # Since the last `take`.
        self.ended: list[AlertEpisode] = []
        # Nothing can be raised in the next few seconds.
        self.calm = False
        self._adopted: list[AlertEpisode] = []

    def adopt(self, raised: Sequence[AlertEpisode]) -> None:
        """Take each of these as raised from its `since_ms` on, so that only evidence ends it."""
        self._adopted = list(raised)

    def take(self, now_ms: int | None = None) -> list[AlertEpisode]:
        """The episodes that have ended since the last call, then those that hold.

        With `now_ms`, as they stand then if no more is heard. The state stays at its last second.
        """
        ended, self.ended, rules = self.ended, [], self
        if now_ms is not None and (due_ms := self.due_ms()) is not None and due_ms <= now_ms:
            rules = Rules(self.limits, self.user_input, deepcopy(self.state))
            rules._pass_time(now_ms)
        return [*ended, *rules.ended, *map(replace, rules.state.holding.values())]

    def due_ms(self) -> int | None:
        """The first time at which the episodes change even if no more is heard."""
        state = self.state
        found = [s.heartbeat.due_ms(s.motion) for s in state.sources.values() if s.off_ms is None]
        if state.holding and state.last_ms is not None:
            found.append(self.user_input.stand_down_after(state.obeyed_ms, state.last_ms))
        return min((t_ms for t_ms in found if t_ms is not None), default=None)

    def finish(self, t_ms: int) -> list[AlertEpisode]:
        """Nothing is heard up to this time, and nothing is known after it. All the episodes end."""
        self._pass_time(t_ms)
        self._put_away()
        return self.take()

    def _put_away(self) -> None:
        state = self.state
        state.sources, state.strain, state.equipment = {}, Strain(), Equipment()
        self._settle(state.heard_ms or state.last_ms or 0, "unknown")

    def step(self, now: Signs) -> None:
        state, t_ms = self.state, now.t_ms
        if state.last_ms != t_ms - 1000:
            self._pass_time(t_ms - 1000)
        self._apply_user_input(t_ms)
        accounts = [one for one in (now, *now.rivals) if one.signal != "no_harness"]
        idle = self.user_input.is_without_sensor(t_ms, state.trusted_ms)
        for account in accounts:
            self._step_source(account, idle)
        if now.signal == "no_harness" and (unheard := state.sources.get(now.sender)):
            unheard.heartbeat.step(now, unheard.motion, False, False)
        if self._adopted:
            self._take_adopted(t_ms, now.sender)
        if state.off_ms is None:
            state.strain.step(now, self.limits)
            if not idle:
                self._step_equipment(now)
        self._pass_time(t_ms, stepped=True)
        self.calm = all(map(self._is_calm, (now, *now.rivals)))

    def _step_source(self, now: Signs, idle: bool) -> None:
        state, t_ms = self.state, now.t_ms
        source = state.sources.get(now.sender) or self._add_source(now.sender, t_ms)
        heartbeat, source.heard_ms = source.heartbeat, t_ms
        source.motion.step(now, (heartbeat.bpm or 0) >= self.limits.work_bpm)
        if source.off_ms is None:
            source.rate.step(now, self.limits, source.motion)
            source.wide.step(now)
        else:
            source.lapsed |= t_ms - heartbeat.beat_ms >= LAPSE_MS
        if now.trusted:
            state.trusted_ms = t_ms
        if idle and not heartbeat.found:
            heartbeat.quiet_s, heartbeat.quiet_from_ms = 0, None
        settled = source.rate.is_settled and not source.wide.alarm.is_building
        heartbeat.step(now, source.motion, settled, source.off_ms is None)
        if source.off_ms is None or state.off_ms is not None:
            state.heard_ms = t_ms  # a strap that lies beside the dog must not hide a silence
        found = source.off_ms is not None and now.trusted and heartbeat.trusted_s == WELL_S
        if found and (source.lapsed or t_ms - (source.off_ms or 0) >= GRACE_MS):
            self._resume(t_ms)

    def _resume(self, t_ms: int) -> None:
        """End the stand-down. Beside a source that has the heart, one without it stays down."""
        self.state.off_ms, sources = None, self.state.sources.values()
        on_heart = [one for one in sources if t_ms - one.heartbeat.beat_ms < LAPSE_MS]
        for source in on_heart or sources:
            source.off_ms, source.lapsed = None, False

    def _add_source(self, sender: int, t_ms: int) -> Source:
        """One that takes over from another is no cold start: the dog's heart is known."""
        state = self.state
        known = any(s.heartbeat.found and s.heard_ms < t_ms - 1000 for s in state.sources.values())
        heartbeat = Heartbeat(found=known, refitted=known)
        source = state.sources[sender] = Source(t_ms, state.off_ms, heartbeat=heartbeat)
        return source

    def _step_equipment(self, now: Signs) -> None:
        state, t_ms, equipment = self.state, now.t_ms, self.state.equipment
        source = state.sources.get(now.sender)
        if not (source and source.off_ms):
            equipment.step(now, self.limits, source.heartbeat if source else Heartbeat())
        silence, heard_ms = equipment.silence, state.heard_ms
        if heard_ms == t_ms:
            silence.clear()
        elif not silence.bad_s and heard_ms and t_ms >= heard_ms + 1000 * self.limits.silence_s:
            silence.ring(t_ms, heard_ms, None)

    def _is_calm(self, now: Signs) -> bool:
        source, equipment = self.state.sources.get(now.sender), self.state.equipment
        beating = now.sure_age_ms is not None and now.sure_age_ms < _CALM_AGE_MS
        if not (source and beating and now.signal in ("ok", None)):
            return now.signal == "no_harness" and self.state.heard_ms == now.t_ms
        quick = source.rate.high.alarm, source.rate.low.alarm, source.wide.alarm
        return not any(
            condition.bad_s for condition in (*quick, equipment.electrode, equipment.two_sources)
        )

    def _take_adopted(self, t_ms: int, followed: int) -> None:
        state = self.state
        for episode in self._adopted:
            if episode.since_ms > t_ms or episode.kind in state.holding:
                continue
            if (condition := state.conditions().get(episode.kind)) is None:
                sender = followed if episode.sender is None else episode.sender
                source = state.sources.get(sender) or self._add_source(sender, t_ms)
                condition, heartbeat = source.conditions()[episode.kind], source.heartbeat
                if condition is heartbeat.alarm:
                    heartbeat.found, heartbeat.refitted, heartbeat.suspected = True, False, True
                    heartbeat.confirmed |= not heartbeat.stopped
            if condition.since_ms is None:
                condition.ring(episode.since_ms, episode.began_ms, episode.bpm)
        self._adopted = [episode for episode in self._adopted if episode.since_ms > t_ms]

    def _apply_user_input(self, t_ms: int) -> None:
        state, user_input = self.state, self.user_input
        off_ms = (
            user_input.stand_down_after(state.obeyed_ms, t_ms) if user_input.stand_downs else None
        )
        if off_ms is not None and off_ms <= t_ms:
            self._ring_losses(off_ms)
            state.obeyed_ms, state.off_ms, state.equipment = off_ms, off_ms, Equipment()
            for condition in state.conditions().values():
                condition.clear()
            for source in state.sources.values():
                source.off_ms, source.lapsed, source.rate = off_ms, False, Rate()
                source.wide = WideRun()
                source.heartbeat.alarm.clear()
                source.heartbeat.suspected = source.heartbeat.confirmed = False
            self._settle(off_ms, "harness_off")
        if state.off_ms is None:
            return
        anew = user_input.has_begun_drill(state.off_ms, t_ms)
        if anew or user_input.is_taken_back(state.off_ms):
            state.off_ms = None
            for source in state.sources.values():
                source.off_ms = None
                if anew and t_ms - source.heartbeat.beat_ms >= LAPSE_MS:
                    source.heartbeat = Heartbeat()
        elif user_input.is_over(state.off_ms, t_ms):
            for source in state.sources.values():
                if t_ms - source.heartbeat.contact_ms >= LAPSE_MS:
                    # It was lost while it was stood down, which is no sign of an arrest.
                    source.heartbeat = Heartbeat()
            self._resume(t_ms)

    def _ring_losses(self, t_ms: int) -> None:
        for source in self.state.sources.values():
            if source.off_ms is None:
                source.heartbeat.pass_time(t_ms, source.motion)
        self._settle(t_ms, "recovered")

    def _pass_time(self, t_ms: int, stepped: bool = False) -> None:
        """All has been heard that will be of the time up to this second."""
        state = self.state
        if not stepped:
            self._apply_user_input(t_ms)
        self._ring_losses(t_ms)
        state.last_ms, heard_ms = t_ms, state.heard_ms
        if heard_ms is not None and t_ms - heard_ms > PUT_AWAY_MS:
            if not self.user_input.expects_data(t_ms):
                state.equipment.silence.clear()
                self._settle(heard_ms + PUT_AWAY_MS, "unknown")
                self._put_away()
                state.heard_ms = None
        elif len(state.sources) > 1:
            state.sources = {k: s for k, s in state.sources.items() if not self._is_gone(s, t_ms)}
            self._settle(t_ms, "unknown")

    def _is_gone(self, source: Source, t_ms: int) -> bool:
        """A silent source is given up sooner if another has the heart, and a person knows."""
        silent_ms, answered_ms = t_ms - source.heard_ms, self.user_input.answered_ms
        if silent_ms < _REPLACED_MS or self.state.trusted_ms != t_ms:
            return silent_ms > PUT_AWAY_MS
        rung = [
            (k, condition.rang_ms)
            for k, condition in source.conditions().items()
            if condition.rang_ms
        ]
        answered = all(rang_ms <= answered_ms.get(kind, 0) <= t_ms for kind, rang_ms in rung)
        return silent_ms > PUT_AWAY_MS or (bool(rung) and answered)

    def _raised(self) -> Iterator[tuple[Kind, Hysteresis, int | None]]:
        for sender, source in self.state.sources.items():
            for kind, condition in source.conditions().items():
                if condition.since_ms is not None:
                    yield kind, condition, sender
        for kind, condition in self.state.conditions().items():
            if condition.since_ms is not None:
                yield kind, condition, None

    def _settle(self, t_ms: int, outcome: Outcome) -> None:
        """Make the episodes agree with the conditions. Those that end do so with this outcome."""
        holding, raised = self.state.holding, set()
        for kind, condition, sender in self._raised():
            raised.add(kind)
            if (episode := holding.get(kind)) is None:
                episode = holding[kind] = AlertEpisode(
                    kind, condition.since_ms or 0, condition.began_ms, condition.bpm
                )
            if condition.rang_ms > episode.rang_ms:
                episode.worsened_ms, episode.bpm, episode.sender = (
                    condition.rang_ms,
                    condition.bpm,
                    sender,
                )
            episode.sender = sender if episode.sender is None else episode.sender
        for kind in [kind for kind in holding if kind not in raised]:
            episode = holding.pop(kind)
            unwell = any(KINDS[other].about_dog for other in raised)
            episode.outcome = "replaced" if outcome == "recovered" and unwell else outcome
            episode.until_ms = max(t_ms, episode.since_ms)
            self.ended.append(episode)
