"""Transparent serial radios on one LoRa channel. They tell time by the running event loop.

Two packets that overlap at a receiver are both lost, and a node hears nothing while it transmits.
Channel sensing and retransmission have the timing of a Meshtastic node that relays nothing.
"""

import asyncio
import random
import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import NamedTuple

from k9_gateway.radio.airtime import SIGNATURE_BYTES, TRANSMISSIONS, Preset

# A packet ends after this much quiet on the serial port. Some nodes wait for the longer time.
_QUIET_S, _LONG_QUIET_S = 0.25, 1.0
_PAYLOAD_BYTES, _QUEUED_PACKETS = 233, 16
_RETRANSMIT_S, _RETRANSMIT_SLOTS = 4.5, 48


class Conditions(NamedTuple):
    """The first four are chances for each packet.

    `in_range` is the chance that two nodes hear each other. The first node hears them all.
    """

    loss: float = 0
    doubling: float = 0
    splitting: float = 0
    joining: float = 0
    in_range: float = 1
    senses: bool = False
    transmissions: int = 1
    added_bytes: int = 0


LOSSY = Conditions(loss=0.3, doubling=0.1, splitting=0.1, joining=0.1)
MESHTASTIC = Conditions(senses=True, transmissions=TRANSMISSIONS)
SIGNING = MESHTASTIC._replace(added_bytes=SIGNATURE_BYTES)


@dataclass
class _Packet:
    data: bytes
    airtime_s: float
    # A node passes on only the first transmission that it hears.
    heard_by: set["Node"] = field(default_factory=set)


class Transmission(NamedTuple):
    node: "Node"
    start_s: float
    end_s: float


class Channel:
    """`recent` has the transmissions of the last `keep_s`."""

    def __init__(
        self, preset: Preset, conditions: Conditions, rng: random.Random, keep_s: float = 60
    ) -> None:
        self.preset, self.conditions, self.rng, self._keep_s = preset, conditions, rng, keep_s
        self.loop = asyncio.get_running_loop()
        self.recent: deque[Transmission] = deque()
        self._nodes: list[Node] = []

    def add_node(self, on_bytes: Callable[[bytes], None]) -> "Node":
        node = Node(self, on_bytes)
        for other in self._nodes:
            if other is self._nodes[0] or self.happens(self.conditions.in_range):
                node.neighbours.append(other)
                other.neighbours.append(node)
        self._nodes.append(node)
        return node

    def happens(self, chance: float) -> bool:
        return self.rng.random() < chance

    def begun_since(self, from_s: float) -> Iterator[Transmission]:
        for transmission in reversed(self.recent):
            if transmission.start_s < from_s:
                return
            yield transmission

    def on_air_since(self, from_s: float) -> list[Transmission]:
        longest_s = self.preset.airtime_s(_PAYLOAD_BYTES + self.conditions.added_bytes)
        return [one for one in self.begun_since(from_s - longest_s) if one.end_s > from_s]

    async def transmit(self, node: "Node", packet: _Packet) -> None:
        now_s = self.loop.time()
        self.recent.append(own := Transmission(node, now_s, now_s + packet.airtime_s))
        while self.recent[0].end_s < now_s - self._keep_s:
            self.recent.popleft()
        await asyncio.sleep(packet.airtime_s)
        node.busy_s += packet.airtime_s
        others = {one.node for one in self.on_air_since(now_s) if one is not own}
        for receiver in node.neighbours:
            is_clear = receiver not in others and others.isdisjoint(receiver.neighbours)
            if is_clear and not self.happens(self.conditions.loss):
                receiver.busy_s += packet.airtime_s
                if receiver not in packet.heard_by:
                    packet.heard_by.add(receiver)
                    receiver.on_bytes(packet.data * (1 + self.happens(self.conditions.doubling)))


class Node:
    """`busy_s` is the air time of all that it has sent and received."""

    def __init__(self, channel: Channel, on_bytes: Callable[[bytes], None]) -> None:
        self.on_bytes, self.busy_s = on_bytes, 0.0
        self.neighbours: list[Node] = []
        self._channel, self._written = channel, b""
        self._quiet: asyncio.TimerHandle | None = None
        self._queue: asyncio.Queue[_Packet] = asyncio.Queue(_QUEUED_PACKETS)
        self._slot_s = 2.5 * channel.preset.symbol_s + 0.0076
        self._sending = asyncio.create_task(self._send())

    def write(self, data: bytes) -> None:
        channel = self._channel
        if self._quiet:
            self._quiet.cancel()
        self._written += data
        quiet_s = _LONG_QUIET_S if channel.happens(channel.conditions.joining) else _QUIET_S
        self._quiet = channel.loop.call_later(quiet_s, self._cut_packets)

    def _cut_packets(self) -> None:
        channel, conditions = self._channel, self._channel.conditions
        while self._written:
            size = min(len(self._written), _PAYLOAD_BYTES)
            if channel.happens(conditions.splitting):
                size = channel.rng.randint(1, size)
            data, self._written = self._written[:size], self._written[size:]
            packet = _Packet(data, channel.preset.airtime_s(size + conditions.added_bytes))
            self._enqueue(packet, conditions.transmissions)

    def _enqueue(self, packet: _Packet, times: int) -> None:
        with suppress(asyncio.QueueFull):
            self._queue.put_nowait(packet)
        if times > 1:
            slots = self._contention_slots() + _RETRANSMIT_SLOTS
            wait_s = _RETRANSMIT_S + 2 * packet.airtime_s + slots * self._slot_s
            self._channel.loop.call_later(wait_s, self._repeat, packet, times - 1, self.busy_s)

    def _repeat(self, packet: _Packet, times: int, was_busy_s: float) -> None:
        """The wait for a retransmission stands still while the node is busy."""
        if more_s := self.busy_s - was_busy_s:
            self._channel.loop.call_later(more_s, self._repeat, packet, times, self.busy_s)
        else:
            self._enqueue(packet, times)

    def _contention_slots(self) -> int:
        """From 8 on an idle channel to 256 on one that was busy for the whole last minute."""
        heard = {self, *self.neighbours}
        minute = self._channel.begun_since(self._channel.loop.time() - 60)
        used = sum(one.end_s - one.start_s for one in minute if one.node in heard) / 60
        return 8 << int(5 * min(used, 1))

    async def _wait_until_clear(self) -> None:
        """It takes a slot to notice that another node has begun."""
        channel, slots = self._channel, self._contention_slots()
        while True:
            await asyncio.sleep(channel.rng.randrange(slots) * self._slot_s)
            now_s = channel.loop.time()
            ends_s = [
                one.end_s
                for one in channel.on_air_since(now_s)
                if one.node in self.neighbours and one.start_s < now_s - 0.99 * self._slot_s
            ]
            if not ends_s:
                return
            await asyncio.sleep(max(ends_s) - now_s + 0.001)

    async def _send(self) -> None:
        while True:
            packet = await self._queue.get()
            if self._channel.conditions.senses:
                await self._wait_until_clear()
            await self._channel.transmit(self, packet)


class _SerialLine(asyncio.Protocol):
    def __init__(self, channel: Channel, lines: list[asyncio.Transport]) -> None:
        self._channel, self._lines = channel, lines

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        self._lines.append(transport)
        self._node = self._channel.add_node(
            lambda data: None if transport.is_closing() else transport.write(data)
        )

    def data_received(self, data: bytes) -> None:
        self._node.write(data)


@contextmanager
def on_loopback(preset: Preset, conditions: Conditions, seed: int | None = None) -> Iterator[str]:
    """Run a channel in real time. Yield an address for `--radio`: each user of it gets a node."""
    lines: list[asyncio.Transport] = []
    done = asyncio.Event()

    async def listen() -> asyncio.Server:
        channel = Channel(preset, conditions, random.Random(seed))
        return await channel.loop.create_server(lambda: _SerialLine(channel, lines), "127.0.0.1", 0)

    async def serve() -> None:
        await done.wait()
        server.close()
        for line in lines:
            line.abort()
        await asyncio.sleep(0)

    with asyncio.Runner(loop_factory=asyncio.new_event_loop) as runner:
        server, loop = runner.run(listen()), runner.get_loop()
        thread = threading.Thread(target=loop.run_until_complete, args=[serve()], daemon=True)
        thread.start()
        try:
            yield f"socket://127.0.0.1:{server.sockets[0].getsockname()[1]}"
        finally:
            loop.call_soon_threadsafe(done.set)
            thread.join()
