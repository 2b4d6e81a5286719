"""Dogs without coverage in virtual time: real monitors, a simulated radio, and the real service.

Stand-ins take the place of the serial ports, of the uplink and of the webhook's socket.
"""

import asyncio
import json
import random
import threading
from bisect import bisect_right
from collections import defaultdict
from contextlib import ExitStack, closing
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory
from types import SimpleNamespace
from typing import NamedTuple
from unittest import mock

import httpx
import numpy as np
from gpiozero import Device
from gpiozero.pins.mock import MockFactory

from k9_cloud.accounts.teams import Team
from k9_cloud.notify.channels import Channel as NotifyChannel
from k9_cloud.notify.channels import ChannelStore
from k9_cloud.radio.receiver import Receiver
from k9_cloud.service import Service
from k9_cloud.settings import Settings
from k9_cloud.store.sqlite import SqliteTable
from k9_cloud.streams.sse import Stream
from k9_gateway import clock
from k9_gateway.alerting import monitor
from k9_gateway.alerting.pins import PinNumbers
from k9_gateway.radio import cipher, framing
from k9_gateway.radio.airtime import PRESETS, AirBudget
from k9_gateway.radio.sender import RadioSender
from k9_gateway.service import Gateway
from k9_gateway.storage.spool import Spool
from k9_gateway.uplink.link import Link
from k9_recordings.recording import Ecg
from k9pulse.virtual import playback
from k9pulse.virtual.radio import Channel
from tests.rig import virtual_time
from tests.rig.servers import wait_for

START_MS = 1_800_000_000_000
FLAT_S, _FIRST_PIN = 16, 4
# A tape is made longer by repeating these seconds of it.
_LOOP_S = range(5, 20)
_QUIET_S, _POLL_S = 0.3, 0.1


def flat_after(ecg_mv, fs_hz, cut_s, flat_s=FLAT_S):
    beating = ecg_mv[: round(cut_s * fs_hz)]
    flat = beating[-1] + np.random.default_rng(0).normal(0, 0.01, flat_s * fs_hz)
    return np.append(beating, flat)


class Tape(NamedTuple):
    """A gateway's entries, when it had each, and when the heart stopped. Times are uptime."""

    entries: list
    ready_ms: list
    arrest_ms: float

    @classmethod
    def of(cls, ecg_mv, fs_hz, cut_s):
        """What the firmware and a gateway make of this ECG, if it goes flat at `cut_s`."""
        show = playback.of_recording(Ecg(flat_after(ecg_mv, fs_hz, cut_s), fs_hz))
        entries, ready_ms = [], []
        with (
            TemporaryDirectory() as folder,
            closing(Spool(Path(folder))) as spool,
            closing(Link("", "token")) as link,
        ):
            gateway = Gateway(spool, link, threading.Event(), start_ms=START_MS)
            for played_ms in show.steps(gateway, False):
                if played_ms > show.duration_ms - 1000:
                    break
                entries += (taken := gateway.collector.take())
                ready_ms += [played_ms] * len(taken)
            gateway.finish()
        return cls(entries, ready_ms, 1000 * cut_s)

    def stretched(self, beating_s, flat_s):
        """With about `beating_s` more before the arrest, and `flat_s` more after it."""
        loops, end = round(beating_s / len(_LOOP_S)), len(self.entries)
        more_s = loops * len(_LOOP_S)
        order = [(at, 0) for at in range(_LOOP_S.start)]
        order += [(at, loop * len(_LOOP_S)) for loop in range(loops) for at in _LOOP_S]
        order += [(at, more_s) for at in range(_LOOP_S.start, end)]
        order += [(end - 1, more_s + 1 + by_s) for by_s in range(flat_s)]
        entries = [_later(self.entries[at], 1000 * by_s) for at, by_s in order]
        ready_ms = [self.ready_ms[at] + 1000 * by_s for at, by_s in order]
        return Tape(entries, ready_ms, self.arrest_ms + 1000 * more_s)


def _later(entry, by_ms):
    beats = [(at_ms + by_ms, *rest) for at_ms, *rest in entry.beats]
    return entry._replace(until_ms=entry.until_ms + by_ms, beats=beats)


class _Clock:
    """The service's."""

    def __init__(self):
        self._loop = asyncio.get_running_loop()

    @property
    def monotonic_s(self):
        return self._loop.time()

    @property
    def now_ms(self):
        return START_MS + int(1000 * self._loop.time())


class _Port:
    """A `RadioPort` on a simulated node."""

    def __init__(self, channel, on_packet):
        deframer, self._loop, self._quiet_at = framing.Deframer(), channel.loop, 0
        self.node = channel.add_node(lambda data: [*map(on_packet, deframer.feed(data))])

    def is_ready(self):
        return self._loop.time() >= self._quiet_at

    def send(self, packet):
        at_s = max(self._loop.time(), self._quiet_at)
        self._loop.call_at(at_s, self.node.write, framing.frame(packet))
        self._quiet_at = at_s + _QUIET_S


class _Dog:
    """It has no address of a service. Its radio is in use from `begin_s` on."""

    def __init__(self, stack, channel, token, tape, begin_s, pin):
        self._tape, self._begin_s, self._loop = tape, begin_s, channel.loop
        self._key, self._woken = cipher.Cipher(cipher.secret_of(token)), asyncio.Event()
        self.port, self.rang_s, self._pin = _Port(channel, self._hear), None, pin
        rng = random.Random(channel.rng.random())
        self._sender = RadioSender(self._key, AirBudget(channel.preset), rng)
        folder = Path(stack.enter_context(TemporaryDirectory()))
        uplink = SimpleNamespace(
            clock=clock.ServerClock(),
            is_answered=lambda: False,
            is_unreachable=lambda: self._loop.time() >= begin_s,
        )
        spool, radio = stack.enter_context(closing(Spool(folder))), (self.port, self._sender)
        self.monitor = monitor.Monitor(spool, uplink, 1, PinNumbers(pin), monitor.Radio(*radio))
        stack.callback(self.monitor.pins.close)

    def _hear(self, packet):
        """Other dogs' packets are left out only to save time."""
        if (header := cipher.header_of(packet)) and header.address == self._key.address:
            self.monitor.receive(packet)
            self.monitor.step()
            self._woken.set()

    async def run(self):
        """It sleeps until a packet is due. Around the arrest it takes each second as it comes."""
        tape, fed = self._tape, 0
        while True:
            now_ms = 1000 * self._loop.time()
            if (ready := bisect_right(tape.ready_ms, now_ms + 0.01)) > fed:
                self.monitor.feed(tape.entries[fed:ready], START_MS)
                fed = ready
            self.monitor.step()
            if self.monitor.is_ringing and self.rang_s is None:
                # The tone has a real thread. Virtual time stands still until it has set the pin.
                wait_for(lambda: any(one.state for one in Device.pin_factory.pin(self._pin).states))
                self.rang_s = self._loop.time()
            due_ms = max(self._sender.due_ms, 1000 * self._begin_s, now_ms + 1000 * _POLL_S)
            if self.rang_s is None and fed < len(tape.entries):
                due_ms = min(due_ms, max(tape.ready_ms[fed], tape.arrest_ms))
            elif self.rang_s and self._loop.time() < self.rang_s + 2:
                due_ms = now_ms + 1000 * _POLL_S  # the alarm may be waiting for a new stamp
            self._woken.clear()
            timer = self._loop.call_at(due_ms / 1000, self._woken.set)
            await self._woken.wait()
            timer.cancel()


@dataclass
class Day:
    """What was seen, by dog. Times are seconds from the start.

    `summaries` has when a page got each, and the second that it was of. `on_page` has when the page
    first had each urgent alert, and `hooked` has the webhook's calls that raised one.
    `other_alerts` has the kind of each other alert, by its id. `sent` is also of "van".
    """

    seconds: float
    arrests_s: dict
    buzzed_s: dict = field(default_factory=dict)
    summaries: dict = field(default_factory=lambda: defaultdict(list))
    on_page: dict = field(default_factory=lambda: defaultdict(dict))
    hooked: dict = field(default_factory=lambda: defaultdict(list))
    other_alerts: dict = field(default_factory=dict)
    sent: dict = field(default_factory=dict)

    def delay_s(self, dog):
        """From the arrest until both the page and the webhook have it."""
        firsts = (
            min(one, default=np.inf) for one in (self.on_page[dog].values(), self.hooked[dog])
        )
        return max(firsts) - self.arrests_s[dog]

    def rang_once(self, dog):
        return len(self.on_page[dog]) == len(self.hooked[dog]) == 1

    def ages_s(self, from_s=45):
        """The age of each dog's newest summary on the page, in each second."""
        times_s, ages = np.arange(from_s, self.seconds), []
        for dog in self.arrests_s:
            got_s, of_s = np.array([(-1, -np.inf), *self.summaries[dog]]).T
            ages.append(times_s - of_s[np.searchsorted(got_s, times_s) - 1])
        return np.array(ages)

    def duty_cycle(self, name):
        """The radio's air time in its worst hour, or in the whole day if that is shorter."""
        starts_s, ends_s = np.array(self.sent[name] or [(0, 0)]).T
        used_s = np.append(0, np.cumsum(ends_s - starts_s))
        most_s = (used_s[np.searchsorted(starts_s, starts_s + 3600)] - used_s[:-1]).max()
        return most_s / min(self.seconds, 3600)


async def _watch_page(service, token, day):
    async for chunk in Stream(service, token, None, "").events():
        now_s = service.clock.monotonic_s
        for event in chunk.decode().split("\n\n"):
            fields = dict(line.partition(": ")[::2] for line in event.splitlines())
            name, data = fields.get("event"), json.loads(fields.get("data", "{}"))
            if name == "vitals":
                day.summaries[data["dog"]].append((now_s, (data["t_ms"] - START_MS) / 1000))
            for alert in data["alerts"] if name == "alerts" else ():
                if alert["urgent"]:
                    day.on_page[data["dog"]].setdefault(alert["id"], now_s)
                else:
                    day.other_alerts[alert["id"]] = alert["kind"]


def _add_webhook(service, team, day):
    def take(request):
        call = json.loads(request.content)
        if call["urgent"] and call["event"] == "raised":
            day.hooked[call["dog"]].append(service.clock.monotonic_s)
        return httpx.Response(200)

    service.sender._client = httpx.AsyncClient(transport=httpx.MockTransport(take))
    # A lookup has a real thread, and virtual time would run on without it.
    service.sender._lookups = SimpleNamespace(finds=mock.AsyncMock(return_value=True))
    owner = {"owner": team.create_token("admin")[1].id, "owner_dogs": None, "created_ms": 0}
    hook = {"kind": "webhook", "url": "http://127.0.0.1/hook", "secret": "c2VjcmV0"}
    ChannelStore(team).put(NotifyChannel(id="hook", dogs=None, label="", site="", **hook, **owner))


def _van(channel, service, tasks):
    """What a `Station` does, without its threads."""
    receiver, budget = Receiver(service), AirBudget(channel.preset)

    async def answer(packet):
        if reply := await receiver.receive(packet):
            size = len(reply.packet) + framing.OVERHEAD_BYTES
            if budget.spend(size, reply.urgent, channel.loop.time()):
                port.send(reply.packet)

    port = _Port(channel, lambda packet: tasks.create_task(answer(packet)))
    return port


async def _live(stack, tapes, seconds, conditions, seed, preset, clock_error_ms):
    loop, rng = asyncio.get_running_loop(), random.Random(seed)
    stack.enter_context(mock.patch.multiple(monitor, _IDLE_S=0, _ON_AIR_S=0, log=mock.Mock()))
    stack.enter_context(mock.patch.object(clock, "uptime_ms", lambda: 1000 * loop.time()))
    stack.enter_context(
        mock.patch.object(clock, "wall_offset_ms", lambda: START_MS + clock_error_ms)
    )
    stack.enter_context(mock.patch.object(Device, "pin_factory", MockFactory()))
    folder = Path(stack.enter_context(TemporaryDirectory()))
    settings = Settings(data=folder, dynamodb_table="", redis_url="", outbound_allow="127.0.0.1")
    service = Service(settings, SqliteTable(folder, _Clock()))
    team, channel = Team(service.table, "unit"), Channel(preset, conditions, rng, seconds)
    day = Day(seconds, {f"d{n}": tape.arrest_ms / 1000 for n, tape in enumerate(tapes)})
    tokens = [team.create_token("device", name)[0] for name in day.arrests_s]
    _add_webhook(service, team, day)
    async with service.running(), asyncio.TaskGroup() as tasks:
        ports = {"van": _van(channel, service, tasks)}
        kits = zip(day.arrests_s, tokens, tapes, strict=True)
        dogs = {
            name: _Dog(stack, channel, token, tape, rng.uniform(3, 5), pin)
            for pin, (name, token, tape) in enumerate(kits, _FIRST_PIN)
        }
        page = _watch_page(service, team.create_token("admin")[1], day)
        endless = [*map(tasks.create_task, [page, *(dog.run() for dog in dogs.values())])]
        await asyncio.sleep(seconds)
        ports["van"].node.on_bytes = lambda _: None
        for task in endless:
            task.cancel()
    for name, port in (ports | {name: dog.port for name, dog in dogs.items()}).items():
        day.sent[name] = [one[1:] for one in channel.recent if one.node is port.node]
    day.buzzed_s = {name: dog.rang_s for name, dog in dogs.items()}
    return day


def live(tapes, seconds, conditions, seed, preset="medium_fast", clock_error_ms=0):
    """All the dogs lose coverage within the same two seconds, and never had the service's time."""

    async def run():
        with ExitStack() as stack:
            chosen = conditions, seed, PRESETS[preset], clock_error_ms
            return await _live(stack, tapes, seconds, *chosen)

    return virtual_time.run(run())
