"""The gateway put together: one thread acquires and commits, and another sends.

Alerts, the radio, positions, excerpts, reports, other dogs' backlogs and repairs each have a thread
of their own, so that no beat waits for them.
"""

import asyncio
import logging
import queue
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from k9_firmware.frames import ECG_BLOCK
from k9_gateway import clock
from k9_gateway.alerting.monitor import Monitor, Radio
from k9_gateway.alerting.pins import PinNumbers
from k9_gateway.positions.receiver import Gpsd, NmeaPort, Receiver
from k9_gateway.sources.collector import Collector
from k9_gateway.sources.ecg_source import EcgSource
from k9_gateway.sources.harness.ports import HarnessPort
from k9_gateway.sources.harness.source import HarnessSource
from k9_gateway.sources.samples import SignalSink
from k9_gateway.sources.strap.reader import StrapReader
from k9_gateway.status import Status
from k9_gateway.storage import boots
from k9_gateway.storage.raw import RawRecord
from k9_gateway.storage.retention import Retention
from k9_gateway.storage.spool import Spool
from k9_gateway.uplink import other_dogs
from k9_gateway.uplink.context import ContextFetcher
from k9_gateway.uplink.drain import Drain
from k9_gateway.uplink.excerpts import ExcerptSender, note_ecg
from k9_gateway.uplink.link import Link, check_token
from k9_gateway.uplink.reporter import Reporter
from k9_gateway.uplink.sender import Uplink

_UPKEEP_EVERY_ENTRIES = 30
_POLL_S, _CONTEXT_POLL_S = 1, 0.5
# Long enough to stop the streams of a strap that is slow to answer.
_DISCONNECT_S = 12

log = logging.getLogger(__name__)


def _repeat(
    work: Callable[[], None], done: threading.Event, every_s: float = 0, pause_s: float = 10
) -> threading.Thread:
    """Start a thread that repeats `work`. A failure is only logged, so that the beats go on."""

    def run() -> None:
        while not done.is_set():
            try:
                work()
                done.wait(every_s)
            except Exception:
                log.exception("a task beside the beats failed, and is tried again")
                done.wait(pause_s)

    thread = threading.Thread(target=run, daemon=True)
    thread.start()
    return thread


class Gateway:
    """With `start_ms`, as in a replay, the source's times count from then and are not uptime."""

    def __init__(
        self,
        spool: Spool,
        link: Link,
        stop: threading.Event,
        disk_cap_mb: float = 4000,
        start_ms: int | None = None,
        simulated: bool = False,
        now_s: clock.Clock = time.monotonic,
    ) -> None:
        self.spool, self.stop = spool, stop
        self.failed = False
        self.collector = Collector()
        self.collector.losses.update(spool.note("losses") or {})
        self._boot = boots.open_boot(spool, f"{clock.boot_id()}/{link.token_id}", clock.read_wall())
        self.uplink = Uplink(spool, link, self._boot, now_s)
        self.monitor: Monitor | None = None
        self._start_ms, self._simulated, self._link, self._now_s = start_ms, simulated, link, now_s
        if start_ms is not None:
            name = f"{uuid.uuid4().hex}/{link.token_id}"
            self._boot = boots.open_boot(spool, name, clock.Wall(0, False), simulated)
            boots.record_offset(spool, self._boot, 0, start_ms)
            self.collector.offset_ms = start_ms
        self.excerpts = ExcerptSender(spool, link, self._boot)
        self.status = Status(spool, self.collector.losses)
        self.reporter = Reporter(link, self.status.report, self.uplink.tokens.name, now_s)
        self.other_dogs = other_dogs.OtherDogs(spool, link, self.uplink, self._boot)
        cap_bytes = int(disk_cap_mb * 1e6)
        self._raw = RawRecord(spool.folder / "raw", cap_bytes, self._unix_ms)
        self._retention = Retention(spool, self._raw, cap_bytes)
        self._drain = Drain(spool, self.uplink, stop, self._recover_disk)
        self._harness: HarnessSource | None = None
        self._wake = threading.Event()
        self._is_sending = False
        self._until_upkeep = 0

    def follow_motion(self, sinks: list[SignalSink]) -> None:
        """Put activity, breathing and pulse in the readings. The IMU, if any, feeds `sinks`."""

        def load() -> None:
            from k9_gateway.sources.motion import LiveMotion

            motion = LiveMotion(self.collector)
            self.collector.describe_motion = motion.describe
            sinks.append(motion)

        if self._start_ms is None:
            self._start_critical(load)  # scipy takes seconds to load on a Pi, and beats cannot wait
        else:
            load()

    def follow_position(self, address: Gpsd | NmeaPort) -> None:
        """Put this receiver's fixes in the readings, whenever the gateway is sending."""
        self.status.receiver = Receiver(address, self.collector.fixes)

    @contextmanager
    def monitoring(self, pins: PinNumbers, radio: Radio | None = None) -> Iterator[Monitor]:
        """Run the alert rules on every second that is committed while this is entered."""
        origin_ms = 0 if self._start_ms is None else self._start_ms - clock.wall_offset_ms()
        monitor = self.monitor = self.status.monitor = Monitor(
            self.spool, self.uplink, self._boot, pins, radio, origin_ms, self._simulated
        )
        fetcher = ContextFetcher(
            self._link, self.uplink, monitor.apply, lambda: monitor.is_ringing, self._now_s
        )
        done = threading.Event()
        thread = _repeat(monitor.step, done, pause_s=0.1)
        # These two are never joined, since a request or a port may hang.
        _repeat(fetcher.step, done, _CONTEXT_POLL_S)
        if radio:
            _repeat(lambda: radio.port.listen(monitor.receive, done), done)
        try:
            yield monitor
        finally:
            done.set()
            thread.join()
            monitor.pins.close()
            monitor.make_notes()
            for note in monitor.take_notes().items():
                self.spool.set_note(*note)

    def harness(self, keep_raw: bool = True) -> HarnessSource:
        """Without `keep_raw`, only what an alert's excerpt needs is written."""
        resume = self.spool.note("harness") if self._start_ms is None else None
        if resume and resume["uptime_of"] != self._boot:
            resume["offset_ms"] = None
        sinks: list[SignalSink] = [self._raw]
        self.follow_motion(sinks)
        source = self._harness = HarnessSource(self.collector, sinks, resume)
        source.skips_repeats = self._start_ms is None and self.spool.failover.notes_are_behind
        self.status.harness = source
        self._raw.lasting = keep_raw
        note_ecg(self.spool, self._boot)
        self._use_ecg(source)
        self.collector.checks_ectopics = lambda: bool(source.position()["sends_marks"])
        return source

    def _use_ecg(self, source: EcgSource) -> None:
        """Time the raw record by this source, and take the fit check's strips from it."""
        pinned = self._start_ms is not None and clock.Timeline([0], [self._start_ms])
        self._raw.tie = lambda: (self._boot, source.offset_ms)
        self.uplink.make_strip = lambda timeline: source.strip(pinned or timeline)

    def commit(self) -> None:
        """Put the finished seconds on disk, and tell the sender."""
        if self._start_ms is None:
            self.collector.offset_ms = self.uplink.clock.offset_ms or self._radio_offset_ms() or 0
        entries = self.collector.take()
        if not entries:
            return
        notes: dict[str, Any] = {
            "losses": dict(self.collector.losses),
            "latest": entries[-1].reading | {"wall_s": time.time()} | self.status.of_monitor(),
        }
        if self.monitor:
            self.monitor.feed(entries, self.collector.offset_ms)  # before the disk, which may stall
            notes |= self.monitor.take_notes()
        if receiver := self.status.receiver:
            notes["latest"]["gps"] = receiver.state or "unknown"
        if self._harness and self._start_ms is None:
            notes["harness"] = self._harness.position() | {"uptime_of": self._boot}
        if not self._is_sending:
            self.other_dogs.keep_tokens()
        self.uplink.second_is_ready(entries[-1].reading.get("signal") == "ok")
        self.spool.put(self._boot, entries, notes)
        self._wake.set()
        if self.spool.trouble:
            self._recover_disk()
        self._until_upkeep -= len(entries)
        if self._until_upkeep <= 0:
            self._do_upkeep()

    def _recover_disk(self) -> None:
        if not self._is_sending:
            self.spool.failover.repair()
        if self._retention.relieve_full_disk() and not self._is_sending:
            self.spool.failover.repair()

    def _do_upkeep(self) -> None:
        self._until_upkeep = _UPKEEP_EVERY_ENTRIES
        if self._start_ms is None:
            wall = clock.read_wall()
            # If this boot never reaches the service, its batches are dated like its radio alerts.
            if offset_ms := self._radio_offset_ms():
                wall = clock.Wall(offset_ms, synchronised=True)
            boots.record_wall(self.spool, self._boot, wall)
        if self.monitor:
            failover = self.spool.failover
            in_memory = [failover.memory_stream] if failover.memory else []
            self.monitor.follow_streams(in_memory + self.spool.streams())
        if shed_s := self._retention.keep_under_cap():
            self.collector.losses["seconds_shed"] += shed_s

    def _radio_offset_ms(self) -> float | None:
        return self.monitor.radio_offset_ms() if self.monitor else None

    def _unix_ms(self, at_ms: float) -> int | None:
        offset_ms = self.uplink.clock.offset_ms if self._start_ms is None else self._start_ms
        return None if offset_ms is None else round(at_ms + offset_ms)

    @contextmanager
    def sending(self) -> Iterator[None]:
        """Send in the background while the body acquires; commit what is left at its end."""
        done = threading.Event()
        wanted, self._is_sending = self.uplink.excerpts_wanted, True
        threads = [
            self._start_critical(lambda: self.uplink.run(done, self._wake)),
            _repeat(self.spool.failover.repair, done, _POLL_S),
            _repeat(lambda: self.excerpts.run(done, wanted), done),
            _repeat(self.reporter.step, done, _POLL_S),
            _repeat(lambda: self.other_dogs.step(done), done, other_dogs.POLL_S),
        ]
        if receiver := self.status.receiver:
            # This thread is never joined, since a port or a name server may hang for good.
            _repeat(lambda: receiver.run(done), done)
        try:
            yield
        finally:
            self.finish()
            done.set()
            self._wake.set()
            wanted.set()
            for thread in threads:
                thread.join()
            self._is_sending = False
            self._drain.send_memory()

    def finish(self) -> None:
        self.collector.flush()
        self.commit()
        with suppress(OSError):
            self._raw.close()

    def _start_critical(self, work: Callable[[], None]) -> threading.Thread:
        """Start a thread whose failure stops the gateway, so that systemd restarts it."""

        def run() -> None:
            try:
                work()
            except BaseException:
                self.failed = True
                self.stop.set()
                raise

        thread = threading.Thread(target=run, daemon=True)
        thread.start()
        return thread

    def drain(self, patience_s: float = float("inf")) -> None:
        """Send all that can be sent, then its alerts' ECG. Raise LinkError if the server is away.

        What it refuses stays in the spool, as does what is ahead of its clock by more than
        `patience_s`. Raise SpoolError if the disk keeps a backlog from being sent.
        """
        self._drain.send_backlog(patience_s)
        if self.spool.held_s() and not self.stop.is_set():
            self._drain.until_answered(self.uplink.set_clock, patience_s)
            self.reporter.step(last=True)
            self.other_dogs.deliver(self.stop)
            check_token(self.other_dogs.refusal)
            self._drain.send_backlog(patience_s)
        self.spool.failover.repair()
        self.other_dogs.keep_tokens(recording=False)
        if not self.stop.is_set():
            self.excerpts.finish(self.stop)

    def drain_radio(self, patience_s: float) -> bool:
        """Wait until the radio has delivered the last second and every alert. Return if it has."""
        self.uplink.step()
        deadline = time.monotonic() + patience_s
        while self.monitor and time.monotonic() < deadline and not self.stop.wait(0.1):
            if self.monitor.is_confirmed():
                return True
        return False

    def read_serial(self, port: HarnessPort, now_ms: clock.Clock = clock.uptime_ms) -> None:
        source, warned = self.harness(), False
        with self.sending():
            while not self.stop.is_set():
                if source.feed(port.read(), now_ms()):
                    port.confirm()
                elif (version := source.decoder.foreign_version) and not warned:
                    log.error("the harness speaks frame format %d: run `k9pulse flash`", version)
                    warned = True
                self.collector.idle(now_ms())
                self.commit()
                self.collector.describe_ahead()
                port.is_eager = self.collector.ends_within(ECG_BLOCK)
            port.close()

    def read_strap(self, address: str, now_ms: clock.Clock = clock.uptime_ms) -> None:
        from k9_gateway.sources.bluetooth.connection import Packet, StrapConnection

        sinks: list[SignalSink] = [self._raw]
        self.follow_motion(sinks)
        reader = StrapReader(self.collector, sinks, lambda: note_ecg(self.spool, self._boot))
        self._use_ecg(reader.polar)
        # Bluetooth has a thread of its own, so that no other work delays a time of arrival.
        packets: queue.SimpleQueue[Packet] = queue.SimpleQueue()
        connection = StrapConnection(address, packets.put, now_ms)
        thread = self._start_critical(lambda: asyncio.run(connection.run(self.stop)))
        try:
            with self.sending():
                while True:
                    at_ms = now_ms()
                    try:
                        characteristic, packet, at_ms = packets.get(timeout=0.2)
                        reader.feed(characteristic, packet, at_ms)
                    except queue.Empty:
                        if self.stop.is_set():
                            break
                    self.collector.idle(at_ms)
                    self.commit()
        finally:
            self.stop.set()
            thread.join(_DISCONNECT_S)

    def read_positions(self) -> None:
        """Run with a GPS receiver alone. Every reading then says that there is no harness."""
        with self.sending():
            while not self.stop.wait(0.1):
                self.collector.idle(clock.uptime_ms(), silence_ms=0)
                self.commit()
