"""The thread that evaluates each second, and drives the pins and the radio by the result.

It waits for neither the disk nor the network. Other threads hand it their work through a queue.
"""

import logging
import queue
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from copy import copy
from functools import partial
from importlib.metadata import version
from typing import Any, NamedTuple

from pydantic import ValidationError

from k9_gateway import clock
from k9_gateway.alert_context import AlertContext, DatedAlertContext, sender_of_stream
from k9_gateway.alerting.evaluator import CHECKPOINT, Checkpoint, Evaluator
from k9_gateway.alerting.pins import PinNumbers, Pins
from k9_gateway.radio.messages import Summary
from k9_gateway.radio.port import RadioPort
from k9_gateway.radio.sender import RadioSender
from k9_gateway.sources.collector import Entry
from k9_gateway.storage.spool import Spool
from k9_gateway.uplink.sender import Uplink
from k9_models.alerts.kinds import KINDS

NOTE = "alerts"
_IDLE_S, _ON_AIR_S = 0.5, 0.1
_CHECKPOINT_EVERY_MS = 10_000
# A failure is reported for this long, since the rules need a minute to warm up again.
_FAULT_MS = 60_000
# Entries come at most this late, even from a silent sensor. Live batches trail them by less.
_LATE_MS, _DELIVERED_MS = 4000, 10_000

log = logging.getLogger(__name__)


class Radio(NamedTuple):
    port: RadioPort
    sender: RadioSender


def _restore(spool: Spool, run: str) -> Checkpoint:
    """Only the limits are kept across a reboot or an upgrade.

    Nothing says how long the Pi was off, and another release may read the rules' state differently.
    """
    note = spool.note(NOTE) or {}
    if note.get("token") not in (spool.own_tokens or ()):
        return Checkpoint()
    with suppress(ValidationError):
        if note.get("run") == run:
            return CHECKPOINT.validate_json(note["checkpoint"])
    return Checkpoint(context=AlertContext(limits=note.get("limits", {})))


class Monitor:
    """`origin_ms` is the uptime at which the source's clock read zero."""

    def __init__(
        self,
        spool: Spool,
        uplink: Uplink,
        boot: int,
        pins: PinNumbers,
        radio: Radio | None,
        origin_ms: float = 0,
        simulated: bool = False,
    ) -> None:
        self.radio, self.is_ringing = radio, False
        self._is_confirmed = False
        self._inbox: queue.SimpleQueue[Callable[[], None]] = queue.SimpleQueue()
        self.pins = Pins(pins, partial(self._inbox.put, self._press))
        run = f"{boot}/{version('k9pulse')}"
        self._evaluator = Evaluator(sender_of_stream(spool.streams()[0]), _restore(spool, run))
        self._uplink, self._origin_ms, self._simulated = uplink, origin_ms, simulated
        self._owner = {"token": spool.token_id, "run": run}
        self._failure = float("-inf"), ""
        self._is_on_air, self._fed_ms = False, (0.0, float("inf"))
        self._noted: tuple[float, object] = float("-inf"), None
        self._notes: dict[str, Any] = {}
        self._sent: Summary | None = None

    def feed(self, entries: list[Entry], offset_ms: float) -> None:
        self._inbox.put(partial(self._feed, entries, offset_ms))

    def receive(self, packet: bytes) -> None:
        self._inbox.put(partial(self._receive, packet, clock.uptime_ms()))

    def apply(self, context: DatedAlertContext, offset_ms: float) -> None:
        """`offset_ms` is the service's time minus uptime."""
        self._inbox.put(lambda: self._evaluator.apply(context, offset_ms + self._origin_ms))

    def follow_streams(self, names: list[str]) -> None:
        """The names of this gateway's streams, with the one in use first."""
        self._inbox.put(lambda: self._evaluator.follow_streams([*map(sender_of_stream, names)]))

    def take_notes(self) -> dict[str, Any]:
        """What is to be stored with the next entries, which saves a write of its own."""
        notes, self._notes = self._notes, {}
        return notes

    def radio_offset_ms(self) -> float | None:
        """The service's time minus uptime, as the radio has it."""
        return self.radio.sender.clock.offset_ms if self.radio else None

    def is_confirmed(self) -> bool:
        """Whether the service has answered by radio, and has been sent all that there is."""
        return self._is_confirmed and self._inbox.empty()

    def step(self) -> None:
        """A failure is raised, and also goes in the gateway's report."""
        try:
            self._step()
        except Exception as error:
            self._failure = clock.uptime_ms(), f"its alert rules failed with {type(error).__name__}"
            raise

    @property
    def fault(self) -> str:
        """Why the dog's own alarm cannot be relied on. It is empty if it can."""
        failed_ms, cause = self._failure
        is_recent = clock.uptime_ms() - failed_ms <= _FAULT_MS
        return "; ".join(filter(None, (cause * is_recent, self.pins.fault)))

    @contextmanager
    def _running_rules(self) -> Iterator[None]:
        try:
            yield
        except Exception:
            self._evaluator = self._evaluator.afresh()  # or the same state would fail for ever
            raise

    def _step(self) -> None:
        with suppress(queue.Empty):
            self._inbox.get(timeout=_ON_AIR_S if self._is_on_air else _IDLE_S)()
        evaluator, now_ms = self._evaluator, clock.uptime_ms()
        until_ms, fed_at_ms = self._fed_ms
        if now_ms - fed_at_ms > _LATE_MS:
            with self._running_rules():
                evaluator.pass_time(until_ms + now_ms - fed_at_ms - _LATE_MS)
        self._sound()
        if self._uplink.is_answered():
            evaluator.note_delivered(until_ms - _DELIVERED_MS)
        if self.radio and self._inbox.empty():
            self._transmit(self.radio, now_ms)
        state = evaluator.state
        mark = state.holding, len(state.unsent), state.context, self.is_ringing
        if mark != self._noted[1] or now_ms - self._noted[0] > _CHECKPOINT_EVERY_MS:
            self._noted = now_ms, mark
            self.make_notes()

    def make_notes(self) -> None:
        state = self._evaluator.state
        holding = [episode.kind for episode in state.holding]
        checkpoint = CHECKPOINT.dump_json(state).decode()
        note = {"holding": holding, "limits": state.context.limits, "checkpoint": checkpoint}
        self._notes = {NOTE: self._owner | note}

    def _feed(self, entries: list[Entry], offset_ms: float) -> None:
        self._is_confirmed = False
        with self._running_rules():
            self._evaluator.feed(entries, offset_ms)
        self._fed_ms = entries[-1].until_ms, clock.uptime_ms()

    def _press(self) -> None:
        self.pins.test()
        self._evaluator.silence()

    def _sound(self) -> None:
        urgent, is_ringing = self._evaluator.urgent(), self._evaluator.is_ringing()
        self.pins.show(is_ringing, bool(urgent))
        if is_ringing and not self.is_ringing:
            log.warning("alarm: %s", "; ".join(KINDS[episode.kind].text for episode in urgent))
        self.is_ringing = is_ringing

    def _receive(self, packet: bytes, at_ms: float) -> None:
        if self.radio and (answer := self.radio.sender.receive(packet, at_ms)):
            self._evaluator.take(answer, (self.radio_offset_ms() or 0) + self._origin_ms)

    def _transmit(self, radio: Radio, now_ms: float) -> None:
        was_on_air, self._is_on_air = self._is_on_air, self._uplink.is_unreachable()
        if self._is_on_air and not was_on_air:
            log.warning("the service cannot be reached: alerts and summaries go by radio")
            radio.sender.restart()
            if self._uplink.clock.offset_ms is not None:
                radio.sender.clock = copy(self._uplink.clock)
        if not (self._is_on_air and radio.port.is_ready() and (report := self._evaluator.report())):
            return
        lead_ms = self._evaluator.state.window.shift_ms - self._origin_ms
        report, wall_ms = report._replace(simulated=self._simulated), clock.wall_offset_ms()
        if packet := radio.sender.poll(report, lead_ms, self.is_ringing, now_ms, wall_ms):
            radio.port.send(packet)
            self._sent = report.summary
        self._is_confirmed = (
            radio.sender.is_heard and not report.episodes and self._sent == report.summary
        )
