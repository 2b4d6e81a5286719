"""Empty the spool into the server: live data first, then the backlog."""

import logging
import random
import threading
from collections.abc import Callable

from k9_gateway.batch import Strip
from k9_gateway.clock import STEP_MS, Clock, Timeline, Timestamp, backoff, uptime_ms
from k9_gateway.sources.collector import Entry
from k9_gateway.storage import boots
from k9_gateway.storage.database import TOO_EARLY
from k9_gateway.storage.spool import SealedBatch, Spool, TokenIds
from k9_gateway.uplink import packing
from k9_gateway.uplink.future_batches import FutureBatches
from k9_gateway.uplink.link import Link, Reply, compress
from k9_gateway.uplink.tokens import DogTokens

# The cloud needs this much before the newest second to give that second its final value.
_LIVE_S = 80
_LARGEST_BATCH_S = 1800
_LONGEST_BACKOFF_S = {"unreachable": 2.0, "busy": 8.0, "bad_token": 30.0}
_GOOD_ERROR_MS = 100
# The service is unreachable after so long without taking a batch: with a failure, and without one.
_FAILING_S, _HANGING_S = 2, 5

log = logging.getLogger(__name__)


class Uplink:
    """`boot` is the id of the Pi's present boot.

    With `other_dog`, it sends only the backlog of those tokens, and leaves the spool's notes alone.
    """

    def __init__(
        self, spool: Spool, link: Link, boot: int, now_s: Clock, other_dog: TokenIds = None
    ) -> None:
        # After a restart on a slow link, the stored offset is better than the first replies.
        self.clock = boots.server_clock(spool, boot)
        self.trouble: Reply | None = None
        self.make_strip: Callable[[Timeline], Strip | None] = lambda _: None
        self.excerpts_wanted, self.context_changed = threading.Event(), threading.Event()
        self.is_connected = False
        # Whether the last step had something to send, and how many batches have arrived.
        self.is_busy, self.acknowledged = False, 0
        if other_dog is None:
            spool.set_note("trouble", None)
            self.tokens = DogTokens(spool, link)
        self._spool, self._link, self._boot, self._now_s = spool, link, boot, now_s
        self._other_dog = other_dog
        self._future = FutureBatches(spool, other_dog, now_s)
        self._live_id = 0
        self._batch_s = 120
        self._failures = 0
        self._recorded = (float("-inf"), 0.0)
        self._measured: tuple[float, float, float] | None = None
        self._delay_s = self._held_until = 0.0
        # Since when the service has been asked without taking anything, and when it last did.
        self._asking_since: float | None = None
        self._answered_at = float("-inf")
        # A batch that gets a server error waits, so that it does not block the others.
        self._not_before: dict[int, float] = {}

    def for_another(self, link: Link, token_ids: frozenset[str]) -> "Uplink":
        return Uplink(self._spool, link, self._boot, self._now_s, token_ids)

    def run(self, stop: threading.Event, wake: threading.Event) -> None:
        while not stop.is_set():
            wake.clear()
            if hold_s := self.hold_s():
                wake.wait(hold_s)
            elif (wait_s := self.step()) and self.is_busy:
                stop.wait(wait_s)
            elif not self.is_busy:
                wake.wait(wait_s or 1)

    def is_answered(self) -> bool:
        """Whether the service has just taken a batch."""
        return self._now_s() - self._answered_at < _FAILING_S

    def is_unreachable(self) -> bool:
        """Whether data waits because the service is away, refuses the token or cannot store."""
        since, patience_s = self._asking_since, _FAILING_S if self.trouble else _HANGING_S
        return since is not None and self._now_s() - since >= patience_s

    def _note_asking(self) -> None:
        if self._asking_since is None:
            self._asking_since = self._now_s()

    def second_is_ready(self, is_ok: bool) -> None:
        """Call it just before an entry is spooled. Only a second with a good signal may wait."""
        self._held_until = self._now_s() + self._delay_s * is_ok

    def hold_s(self) -> float:
        """How long live data still waits. The server asks for this to spread gateways' posts."""
        hold_s = self._held_until - self._now_s()
        behind = hold_s <= 0 or self.trouble or self._spool.backlog_s() > 1
        return 0 if behind else hold_s

    def step(self) -> float:
        """Send the live data and one batch of the backlog. Return how long to back off for."""
        waiting_s = self._spool.backlog_s(self._other_dog)
        self.is_busy = False
        if not waiting_s and not self._spool.total("early", self._other_dog).batches:
            return 0
        if not self.is_connected and (wait_s := self.set_clock()):
            return wait_s
        for pick in (
            (self._live_batch, self._backlog_batch)
            if self._other_dog is None
            else (self._backlog_batch,)
        ):
            if batch := pick():
                self.is_busy = True
                if wait_s := self._deliver(batch):
                    return wait_s
                if not self.is_connected:
                    break
        return 0.1 if waiting_s and not self.is_busy else 0

    def server_ms(self) -> float:
        return uptime_ms() + (self.clock.offset_ms or 0)

    def next_due_s(self) -> float:
        """The time until the next batch that was ahead of the server's clock is due."""
        return self._future.wait_s(self.server_ms())

    def set_clock(self) -> float:
        """Ask for the server's time, and return how long to back off for.

        Nothing is sealed before this succeeds, since a sealed batch's times can never be corrected.
        """
        self._note_asking()
        for _ in range(4):
            reply = self._link.ask_time()
            if reply.verdict != "ok":
                self.is_busy = True
                return self._back_off(reply)
            self.clock.observe(*reply.times_ms)
            if self.clock.error_ms < _GOOD_ERROR_MS:
                break
        self.is_connected = True
        self._record_clock()
        return 0

    def _record_clock(self) -> None:
        if self._other_dog is not None:
            return
        now_ms, offset_ms = uptime_ms(), self.clock.offset_ms or 0
        if self._measured and abs(step_ms := offset_ms - self._measured[1]) > STEP_MS:
            log.warning("the server's clock has stepped by %+.0f s", step_ms / 1000)
            boots.record_offset(self._spool, self._boot, *self._measured)
        self._measured = now_ms, offset_ms, self.clock.error_ms
        if now_ms - self._recorded[0] > 300_000 or abs(offset_ms - self._recorded[1]) > 10:
            self._recorded = now_ms, offset_ms
            boots.record_offset(self._spool, self._boot, *self._measured)

    def _live_batch(self) -> SealedBatch | None:
        newest_id = self._spool.newest_id()
        if newest_id <= self._live_id:
            return None
        after_id = max(self._live_id, newest_id - _LIVE_S)
        batch = self._spool.seal(after_id, _LIVE_S, self._pack)
        # Entries of two boots make two batches.
        self._live_id = after_id + batch.seconds if batch else newest_id
        return batch

    def _backlog_batch(self) -> SealedBatch | None:
        for seq in self._spool.batches("queued", self._other_dog):
            if self._not_before.get(seq, 0) <= self._now_s():
                return self._spool.read(seq)
        sealed = self._spool.seal(0, self._batch_s, self._pack, self._other_dog)
        return sealed or self._future.pick(self.server_ms())

    def _pack(self, boot: int, entries: list[Entry], stream: str, seq: int) -> bytes:
        timeline = boots.timeline(self._spool, boot, entries[0].until_ms - 10_000)
        ends_ms = (timeline.unix_ms(entries[end].until_ms) for end in (0, -1))
        if boot == self._boot and max(ends_ms) > self.server_ms() + STEP_MS:
            # They were recorded while the server's clock was ahead, which it no longer is.
            timeline = Timeline([0], [self.clock.offset_ms or 0])
        batch = {"v": 1, "stream": stream, "seq": seq, **packing.contents(entries, timeline)}
        batch["backlog_s"] = max(self._spool.backlog_s(self._other_dog) - len(entries), 0)
        if boots.is_simulated(self._spool, boot):
            batch["simulated"] = True
        return packing.encode(batch)

    def _deliver(self, batch: SealedBatch) -> float:
        started = self._now_s()
        self._note_asking()
        reply = self._link.send(batch.body)
        if batch.seconds >= self._batch_s:
            # A batch of the backlog should delay live data by no more than a second.
            quick = reply.verdict == "ok" and self._now_s() - started < 0.5
            self._batch_s = (
                min(2 * self._batch_s, _LARGEST_BATCH_S) if quick else self._batch_s // 2
            )
            self._batch_s = max(self._batch_s, 30)
        if reply.verdict in ("bad_batch", "name_taken"):
            self._set_aside(batch, reply)
        elif reply.verdict == "ok":
            self._spool.acknowledge(batch.seq)
            self._note_success(batch, reply)
        else:
            if reply.verdict == "busy":
                self._not_before[batch.seq] = self._now_s() + 2 + reply.retry_after_s
            return self._back_off(reply)
        self._not_before.pop(batch.seq, None)
        return 0

    def _set_aside(self, batch: SealedBatch, reply: Reply) -> None:
        self._spool.set_aside(batch.seq, reply.cause)
        self._clear_trouble()
        if TOO_EARLY in reply.cause:
            log.warning("batch %d is ahead of the server's clock, and waits", abs(batch.seq))
            self._future.refused(batch.seq)
            self.is_connected = False  # a refusal does not give the time
            return
        log.error("batch %d is set aside: %s", abs(batch.seq), reply.cause)
        self._spool.set_note("last refusal", Timestamp.now())
        if reply.verdict == "name_taken":
            self._spool.rename_stream()  # this spool is a copy of another

    def _clear_trouble(self) -> None:
        if self.trouble and self._other_dog is None:
            log.info("the server answers again")
            self._spool.set_note("trouble", None)
        self.trouble, self._failures, self._asking_since = None, 0, None

    def _note_success(self, batch: SealedBatch, reply: Reply) -> None:
        self.clock.observe(*reply.times_ms)
        self._record_clock()
        self._clear_trouble()
        self.acknowledged, self._answered_at = self.acknowledged + 1, self._now_s()
        if self._other_dog is not None:
            return
        self.tokens.acknowledged(batch.body)
        self._delay_s = reply.delay_ms / 1000
        if reply.context_changed:
            self.context_changed.set()
        if reply.wants_excerpts:
            self.excerpts_wanted.set()
        if reply.wants_ecg and self._spool.backlog_s() < _LIVE_S:
            strip = self.make_strip(Timeline([0], [self.clock.offset_ms or 0]))
            if strip:
                self._link.send(compress(strip.model_dump_json().encode()), "v1/strip")

    def _back_off(self, reply: Reply) -> float:
        if self._other_dog is None and (not self.trouble or self.trouble.verdict != reply.verdict):
            log.warning("cannot send: %s; the data is kept", reply.cause)
            self._spool.set_note("trouble", reply.cause)
        self.trouble = reply
        self.is_connected &= reply.verdict != "unreachable"
        self._failures += 1
        ceiling_s = backoff(self._failures, 0.1, _LONGEST_BACKOFF_S[reply.verdict])
        return reply.retry_after_s + ceiling_s * random.uniform(0.5, 1)


def retry_set_aside(spool: Spool) -> int:
    """Queue the refused batches again, under new names. Return how many."""
    return spool.requeue_refused(
        lambda body, stream: packing.encode(packing.decode(body) | {"stream": stream})
    )
