"""A dog that loses coverage: its gateway's rules and radio, and a service, on a scripted clock."""

import asyncio
import heapq
import random

from k9_cloud.alerting import context
from k9_cloud.radio.receiver import Receiver
from k9_cloud.service import Service
from k9_cloud.settings import Settings
from k9_gateway.alert_context import DatedAlertContext, sender_of_stream
from k9_gateway.alerting.evaluator import Evaluator
from k9_gateway.radio.airtime import PRESETS, AirBudget
from k9_gateway.radio.cipher import REPORT, Cipher, header_of, secret_of
from k9_gateway.radio.sender import RadioSender
from k9_gateway.sources.collector import Entry
from tests.rig.stories import Kennel, story

_LIVE_S, _PIECE_S = 80, 120


def entry_of(second, offset_ms):
    """A second of a story, as the gateway has it. `offset_ms` is true time minus uptime."""
    (reading,), beats = second["readings"], second["beats"]
    fields = {name: value for name, value in reading.items() if name != "t_ms"}
    if any(marks := [beat.get("mark") for beat in beats]):
        fields["marks"] = marks
    times = [(beat["t_ms"] - offset_ms, beat["rr_ms"], beat["quality"]) for beat in beats]
    return Entry(reading["t_ms"] - offset_ms, times, fields)


class Outage(Kennel):
    """The Pi's wall clock is `wrong_ms` off, and its radio loses the share `loss` of packets.

    A report takes one of the times in `up_s` to arrive, and a reply one of `down_s`, or is lost if
    there is none. `buzzed_s` counts the seconds in which the buzzer sounded.
    """

    def __init__(self, table, clock, loss=0, wrong_ms=0, seed=0):
        super().__init__(table, clock)
        self.token, _ = self.team.create_token("device", "rex")
        self.has_coverage, self.loss, self.wrong_ms = False, loss, wrong_ms
        self.spool, self.heard, self._rng = [], [], random.Random(seed)
        self.stream = "s"
        self.up_s, self.down_s, self.buzzed_s, self._on_air = [0], [0], 0, []
        self._runner, self.service = asyncio.Runner(), Service(Settings(), table)
        self._receiver, self._was_covered = Receiver(self.service), False
        self.reboot()

    def close(self):
        self._runner.run(self.service.close())
        self._runner.close()

    def reboot(self):
        self.offset_ms, self.gateway = self.clock.now_ms - 40_000, Evaluator(sender_of_stream("s"))
        budget = AirBudget(PRESETS["medium_fast"])
        self.radio = RadioSender(Cipher(secret_of(self.token)), budget, self._rng)

    def receive(self, packet):
        return self._runner.run(self._receiver.receive(packet))

    def play(self, *stretches):
        """From now on. Return when they began."""
        start_ms = self.clock.now_ms
        self.play_seconds(story(start_ms, *stretches))
        return start_ms

    def play_seconds(self, seconds):
        for second in seconds:
            self.clock.now_ms = second["readings"][0]["t_ms"]
            self.gateway.feed([entry_of(second, self.offset_ms)], self.offset_ms)
            self.spool.append(second)
            self._upload() if self.has_coverage else self._transmit()
            self._deliver()
            self._was_covered = self.has_coverage
            self.buzzed_s += self.gateway.is_ringing()
            self.evaluator.catch_up()

    def _upload(self):
        """As the uplink does: the newest seconds first, and then a piece of the backlog."""
        live_s = 1 if self._was_covered else _LIVE_S
        self.send(self.spool[-live_s:], self.stream)
        del self.spool[-live_s:]
        if self.spool:
            self.send(self.spool[:_PIECE_S], self.stream)
            del self.spool[:_PIECE_S]
        now_ms = self.clock.now_ms - self.offset_ms
        self.radio.clock.observe(now_ms, self.clock.now_ms, now_ms)
        self.gateway.note_delivered(now_ms - 10_000)
        settings = context.read_settings(self.table, self.key, None)
        known = context.of(settings, self.evaluator.store.read())
        if not self._was_covered or known.digest != self.gateway.state.context.digest:
            dated = DatedAlertContext(**dict(known), now_ms=self.clock.now_ms)
            self.gateway.apply(dated, self.offset_ms)

    def _transmit(self):
        gateway, now_ms = self.gateway, self.clock.now_ms - self.offset_ms
        if self._was_covered:
            self.radio.restart()
        lead_ms, wall_ms = gateway.state.window.shift_ms, self.offset_ms + self.wrong_ms
        packet = self.radio.poll(gateway.report(), lead_ms, gateway.is_ringing(), now_ms, wall_ms)
        self._send_on_air(packet, self.up_s)

    def _send_on_air(self, packet, delays_s):
        if packet and delays_s and self._rng.random() >= self.loss:
            due_ms = self.clock.now_ms + 1000 * self._rng.choice(delays_s)
            heapq.heappush(self._on_air, (due_ms, packet))

    def _deliver(self):
        while self._on_air and self._on_air[0][0] <= self.clock.now_ms:
            _, packet = heapq.heappop(self._on_air)
            if header_of(packet).kind == REPORT:
                self.heard.append(packet)
                reply = self.receive(packet)
                self._send_on_air(reply and reply.packet, self.down_s)
            elif answer := self.radio.receive(packet, self.clock.now_ms - self.offset_ms):
                self.gateway.take(answer, self.radio.clock.offset_ms)

    def rings(self, kind):
        """How often people were woken to this kind, and how often told that it was over."""
        news = [one for one in self.news(kind) if one.for_people]
        return sum(one.first for one in news), sum(one.event == "cleared" for one in news)

    def holding(self):
        return [alert.kind for alert in self.evaluator.store.read().holding()]
