"""Run the alert rules on the gateway's own entries, and keep what the service has yet to hear.

It does no I/O and reads no clock. Its times are those of its `Window`.
"""

from dataclasses import dataclass, field, replace

from pydantic import ConfigDict, TypeAdapter, with_config

from k9_gateway.alert_context import SAME_EVENT_MS, AlertContext, DatedAlertContext, HoldingAlert
from k9_gateway.alerting.window import Window
from k9_gateway.radio.messages import Position, Report, Summary
from k9_gateway.radio.sender import Answer
from k9_gateway.sources.collector import Entry
from k9_models.alerts.episode import AlertEpisode
from k9_models.alerts.heartbeat import WELL_S
from k9_models.alerts.hysteresis import CLEAR_S
from k9_models.alerts.kinds import KINDS, Kind
from k9_models.alerts.rules import GRACE_MS, LAPSE_MS, Rules, State
from k9_models.alerts.user_input import DrillSpan, StandDown, UserInput
from k9_models.vitals.columns import COLUMNS
from k9_models.vitals.signs import Signs, signs_of

_MOST_UNSENT = 100
_LONGEST_DRILL_MS = 86_400_000
# A healthy heart ends an alert that was taken over from the service within this time.
_DISPROVED_MS = 1000 * (CLEAR_S + 2)
# A radio packet is at most this late, and a clock that it has set is at most this far behind.
_DELAY_MS = 30_000


@with_config(ConfigDict(ser_json_bytes="base64", val_json_bytes="base64"))
@dataclass
class Checkpoint:
    """All that a gateway needs to go on after a restart, within one boot of the Pi.

    `stand_down` and `drill` are the context's, in the window's time. For each kind,
    `acknowledged_ms` and `pressed_ms` are the last ring that was answered at the service and by the
    button, and `last_ended` is the last episode.
    `lapsed_ms` is the last second without a heart, and `refound_ms` the last such second after
    which the heart was found again.
    """

    window: Window = field(default_factory=Window)
    rules: State = field(default_factory=State)
    first_ms: int | None = None
    lapsed_ms: int = 0
    refound_ms: int = 0
    context: AlertContext = field(default_factory=AlertContext)
    stand_down: StandDown | None = None
    drill: DrillSpan | None = None
    acknowledged_ms: dict[Kind, int] = field(default_factory=dict)
    pressed_ms: dict[Kind, int] = field(default_factory=dict)
    holding: list[AlertEpisode] = field(default_factory=list)
    unsent: list[AlertEpisode] = field(default_factory=list)
    last_ended: dict[Kind, AlertEpisode] = field(default_factory=dict)


CHECKPOINT = TypeAdapter(Checkpoint)


class Evaluator:
    """`sender` is the number by which the service knows this gateway's stream."""

    def __init__(self, sender: int, state: Checkpoint | None = None) -> None:
        self.state = state = state or Checkpoint()
        self._sender, self._senders = sender, [sender]
        self._rules = Rules(state.context.rule_limits(), self._user_input(), state.rules)
        self._summary: Summary | None = None
        self._position: Position | None = None
        self._digest = state.context.digest
        # The holding episodes that the service has confirmed, and those that the rules must adopt.
        self._confirmed: list[AlertEpisode] = []
        self._adopting = [e for e in state.holding if e.kind not in state.rules.holding]
        self._adopted_ms: dict[Kind, int] = {}
        self._fetched_ms = 0

    def afresh(self) -> "Evaluator":
        """After a fault: one with cold rules, which take over the episodes that hold."""
        window = Window(self.state.window.shift_ms)
        return Evaluator(self._sender, replace(self.state, window=window, rules=State()))

    def follow_streams(self, senders: list[int]) -> None:
        """The numbers of this gateway's streams, with the one in use first.

        An alert of the heart is ended under the number that it was raised under.
        """
        self._senders = senders
        if all(episode.sender is None for episode in self.state.holding + self.state.unsent):
            self._sender = senders[0]

    def urgent(self) -> list[AlertEpisode]:
        """It leaves out those of the service that a trusted rate may be about to end."""
        rules, adopted = self.state.rules, self._adopted_ms.items()
        doubted = {
            k for k, t_ms in adopted if rules.last_ms == rules.trusted_ms < t_ms + _DISPROVED_MS
        }
        return [e for e in self.state.holding if KINDS[e.kind].urgent and e.kind not in doubted]

    def is_ringing(self) -> bool:
        """Whether an urgent alert holds that nobody has answered since it last got worse."""
        return not all(map(self._is_answered, self.urgent()))

    def _is_answered(self, episode: AlertEpisode) -> bool:
        answers = self.state.acknowledged_ms, self.state.pressed_ms
        return any(episode.rang_ms <= answer.get(episode.kind, 0) for answer in answers)

    def silence(self) -> None:
        """Someone is with the dog, and has pressed its button."""
        self.state.pressed_ms |= {episode.kind: episode.rang_ms for episode in self.urgent()}

    def feed(self, entries: list[Entry], offset_ms: float) -> None:
        """`offset_ms` is true time minus the entries', as far as it is known."""
        state, seconds = self.state, self.state.window.add(entries, offset_ms)
        if fix := next((entry for entry in reversed(entries) if "lat" in entry.reading), None):
            place = fix.reading["lat"], fix.reading["lon"], fix.reading.get("accuracy_m")
            self._position = Position(round(fix.until_ms) + state.window.shift_ms, *place)
        if not len(seconds):
            return
        self._rules.adopt(self._adopting)
        for second in signs_of(seconds):
            self._step(second)
        self._adopting, self._digest = [], state.context.digest
        values = {name: COLUMNS[name](seconds[-1:])[0] for name in Summary._fields}
        values["signal"] = values["signal"] or "no_harness"
        self._summary = Summary(**values)
        self._collect(self._rules.take())

    def _step(self, second: Signs) -> None:
        """Word of "Harness off" can come late, when the rules have had the seconds that end it."""
        state, t_ms, age_ms = self.state, second.t_ms, second.sure_age_ms
        if state.stand_down and state.stand_down.from_ms < state.refound_ms:
            state.stand_down = None
            self._rules.user_input = self._user_input()
        self._rules.step(second)
        if state.first_ms is None or age_ms is None or age_ms >= LAPSE_MS:
            state.first_ms, state.lapsed_ms = state.first_ms or t_ms, t_ms
        elif any(one.heartbeat.trusted_s == WELL_S for one in state.rules.sources.values()):
            state.refound_ms = state.lapsed_ms

    def pass_time(self, at_ms: float) -> None:
        """No entry of before this time, by the source's clock, will come any more."""
        t_ms, due_ms = round(at_ms) + self.state.window.shift_ms, self._rules.due_ms()
        if due_ms is not None and due_ms <= t_ms:
            self._collect(self._rules.take(t_ms))

    def _collect(self, episodes: list[AlertEpisode]) -> None:
        state, holding = self.state, {}
        for episode in episodes:
            traits = KINDS[episode.kind]
            if traits.by_service or episode == state.last_ended.get(episode.kind):
                continue
            if episode.until_ms is None:
                holding[episode.kind] = episode
            elif episode.outcome == "unknown" and traits.urgent and not self._is_answered(episode):
                # A sensor that has died must not end an alarm that nobody has answered.
                self._adopting.append(replace(episode, until_ms=None, outcome=None))
            elif episode.outcome != "harness_off":
                state.last_ended[episode.kind] = episode
                self._queue(episode)
        state.holding = list(({e.kind: e for e in self._adopting} | holding).values())

    def _queue(self, ended: AlertEpisode) -> None:
        """Over the limit, the oldest of the least serious goes. The batches still have it."""
        unsent = self.state.unsent
        if ended not in unsent:
            unsent.append(ended)
        if len(unsent) > _MOST_UNSENT:
            unsent.remove(min(unsent, key=lambda e: (KINDS[e.kind].about_dog, e.since_ms)))

    def report(self) -> Report | None:
        """What the radio should carry, or None before the first second."""
        state = self.state
        episodes = [e for e in state.holding if e not in self._confirmed] + state.unsent
        is_due = state.stand_down and state.stand_down.from_ms > state.rules.obeyed_ms
        return self._summary and Report(
            self._summary,
            self._position,
            self._digest,
            is_watching=state.rules.off_ms is None and not is_due,
            episodes=episodes,
            sender=self._sender,
        )

    def take(self, answer: Answer, offset_ms: float) -> None:
        """Take a radio reply. `offset_ms` is the service's time minus the source's."""
        known = [*self._confirmed, *answer.confirmed]
        self._confirmed = [episode for episode in self.state.holding if episode in known]
        self.state.unsent = [episode for episode in self.state.unsent if episode not in known]
        is_overtaken = 0 < self._fetched_ms - answer.reply.now_ms < 2 * _DELAY_MS
        if answer.reply.context and not is_overtaken:
            self._apply(answer.reply.context, offset_ms)
        # The service can take a report and raise nothing, as when it has only just ended the alert.
        unlisted = {e.kind for e in self.urgent()} - {a.kind for a in self.state.context.alerts}
        self._confirmed = [episode for episode in self._confirmed if episode.kind not in unlisted]

    def note_delivered(self, at_ms: float) -> None:
        """The service has the entries up to this time, and so knows what had ended by then."""
        t_ms = at_ms + self.state.window.shift_ms
        self.state.unsent = [e for e in self.state.unsent if (e.until_ms or 0) > t_ms]

    def apply(self, context: DatedAlertContext, offset_ms: float) -> None:
        """Take a context that was fetched. `offset_ms` is the service's time minus the source's."""
        self._fetched_ms = context.now_ms
        self._apply(context, offset_ms)

    def _apply(self, context: AlertContext, offset_ms: float) -> None:
        state, before = self.state, self.state.context
        by_ms = 1000 * round((state.window.shift_ms - offset_ms) / 1000)
        off_ms, drill_ms = context.harness_off_ms, context.drill_ms
        if off_ms is None:
            state.stand_down = None
        elif abs(off_ms - (before.harness_off_ms or 0)) >= 1000:
            # A heart that was found after the grace has ended it, though the service may not know.
            is_over = state.rules.trusted_ms > off_ms + by_ms + GRACE_MS
            state.stand_down = None if is_over else StandDown(off_ms + by_ms)
        start_ms = (drill_ms or 0) + by_ms
        drill = DrillSpan(start_ms, start_ms + _LONGEST_DRILL_MS, context.drill_has_sensor)
        state.context, state.drill = context, drill if drill_ms else None
        self._rules.limits, self._rules.user_input = context.rule_limits(), self._user_input()
        # It may be another service, or one that has ended an alert which still holds here.
        listed = {alert.kind for alert in context.alerts}
        self._confirmed = [episode for episode in self._confirmed if episode.kind in listed]
        for kind in KINDS:
            for alert in context.alerts:
                if alert.kind == kind and not KINDS[kind].by_service:
                    self._match(kind, alert, by_ms)

    def _user_input(self) -> UserInput:
        drill, stand_down = self.state.drill, self.state.stand_down
        return UserInput([drill] if drill else (), [stand_down] if stand_down else ())

    def _match(self, kind: Kind, alert: HoldingAlert, by_ms: int) -> None:
        """Bring an alert that holds at the service and this gateway's episodes together."""
        state, since_ms = self.state, alert.since_ms + by_ms
        rang_ms = (alert.worsened_ms or alert.since_ms) + by_ms
        own = next((episode for episode in state.holding if episode.kind == kind), None)
        ended = state.last_ended.get(kind)
        if alert.sender is not None and alert.sender in self._senders:
            self._sender = alert.sender
        if ended and (ended.until_ms or 0) > rang_ms:
            self._queue(ended)
        elif own:
            if 0 < own.since_ms - since_ms <= _DELAY_MS:
                rang_ms += own.since_ms - since_ms  # the service keeps its first date for an alert
            if not alert.acknowledged:
                # What was acknowledged may have been an earlier alert of the kind.
                state.acknowledged_ms.pop(kind, None)
            elif (own.worsened_ms or 0) <= rang_ms + SAME_EVENT_MS:
                state.acknowledged_ms[kind] = own.rang_ms
        elif alert.sender == self._sender or (
            alert.sender is None and since_ms < (state.first_ms or since_ms + 1)
        ):
            # It is from before a reboot, or was raised as the link died. Only beats can end it.
            since_ms = min(since_ms, state.rules.last_ms or since_ms)
            self._adopting.append(AlertEpisode(kind, since_ms, since_ms))
            self._adopted_ms[kind] = state.rules.last_ms or 0
            if alert.acknowledged:
                state.acknowledged_ms[kind] = since_ms
