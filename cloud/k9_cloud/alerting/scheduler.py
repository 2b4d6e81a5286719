"""Decide when each active dog is evaluated, whether or not anyone has a page open.

A dog is evaluated at once when its cached seconds or a message call for it, and when its evaluator
says that the time has come. Routine evaluations and backfills can wait, so each kind has a budget:
if all the dogs of a worker that is behind were backfilled at once, it would never catch up.
"""

import asyncio
import logging
import random
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Protocol

from k9_cloud.accounts.records import Drill
from k9_cloud.alerting import active_dogs, backfill
from k9_cloud.alerting.alert_store import AlertStore
from k9_cloud.alerting.ecg import requests
from k9_cloud.alerting.evaluator import CALM_S, ROUTINE_S, Channels, Evaluator
from k9_cloud.alerting.sharding import HEARTBEAT_S, Sharding
from k9_cloud.alerting.state import AlertState, Notice
from k9_cloud.clock import ClockTrust
from k9_cloud.cpu_budget import CpuBudget
from k9_cloud.live import messages
from k9_cloud.live.bus import Bus
from k9_cloud.live.cache import LiveCache
from k9_cloud.live.recent_rows import CACHED_MS
from k9_cloud.store.layout import DogKey
from k9_cloud.store.table import StoreError, Table
from k9_cloud.supervisor import Supervisor
from k9_models.vitals.seconds import Seconds
from k9_models.vitals.signs import Signs

_TICK_S = 0.1
# Dogs' first evaluations are this far apart, so that many new dogs do not hold up ingest.
_FIRST_SPACING_S = 0.02
_RETRY_S = 2
# How often the list of active dogs is read. It only makes up for messages that were lost.
_LISTING_S = 10
# A dog whose evaluation has not succeeded for this long is not watched.
STALLED_S = 15

log = logging.getLogger(__name__)


class Notifier(Protocol):
    """What tells people of one dog's alerts. It belongs to a higher layer."""

    @property
    def channels(self) -> Channels: ...

    def deliver(self, notices: list[Notice]) -> None: ...

    def note_unwatched(self, for_s: float) -> None:
        """Called again and again for as long as the dog is not watched."""

    def close(self, deleted: bool) -> None: ...


class _Job:
    """One dog that this worker evaluates. It subscribes to the dog's cached seconds."""

    def __init__(self, scheduler: "Scheduler", key: DogKey, not_before: float) -> None:
        self.notifier = scheduler.notifier_for(key)
        self.evaluator = Evaluator(scheduler.table, key, self.notifier.channels)
        self.cached = scheduler.cache.join(key, self)
        self.task: asyncio.Task[None] | None = None
        self.not_before = self.check_at = not_before
        self.backfilled_at = float("-inf")
        # `woken` asks for an evaluation. `has_sent` is set by the first batch that this job sees.
        self.woken, self.has_sent = True, False
        self.unfinished_since: float | None = None
        self.published: object = None
        # The period is random, so that dogs which start together drift apart.
        self._routine_s = ROUTINE_S * random.uniform(0.33, 0.55)
        self._scheduler = scheduler
        self._after_ms: int | None = None

    def after_ms(self) -> int | None:
        self._after_ms = self.evaluator.after_ms()
        return self._after_ms

    def can_wait(self, newest_ms: int) -> bool:
        return self.evaluator.can_wait(newest_ms)

    def take(self, until_ms: int, values: Seconds, signs: list[Signs]) -> None:
        if self.evaluator.feed(self._after_ms, until_ms, signs):
            self.wake()
        elif self.evaluator.age_s() > self._routine_s:
            self._scheduler.offer_routine(self)  # it is cheapest now, with no second left to read

    def fall_back(self) -> None:
        """The cache lacks the dog's new data. Evaluate now, unless the dog is calm and uncached."""
        after_ms = self.evaluator.after_ms()
        self.check_at = self.not_before
        if self.cached.serving or after_ms is None or not self.evaluator.can_wait(after_ms):
            self.wake()

    def wake(self) -> None:
        self.woken, self.check_at = True, self.not_before
        self._scheduler.start_if_due(self)


class Scheduler:
    """`refusing_since` tells since when the store has refused batches, if it does."""

    def __init__(
        self,
        table: Table,
        bus: Bus,
        cache: LiveCache,
        supervisor: Supervisor,
        notifier_for: Callable[[DogKey], Notifier],
        refusing_since: Callable[[], float | None],
    ) -> None:
        self.table, self.cache, self.notifier_for = table, cache, notifier_for
        self._clock, self._bus, self._sharding = table.clock, bus, Sharding(bus, table.clock)
        self._supervisor, self._refusing_since = supervisor, refusing_since
        self._jobs: dict[DogKey, _Job] = {}
        # Threads of its own, so that slow readers of the past cannot hold an alarm up.
        self._threads = ThreadPoolExecutor(table.writers + 1, "alerting")
        self._routine, self._backfill = CpuBudget("routine"), CpuBudget("backfill")
        self._list_now = asyncio.Event()
        self._stalled_teams: set[str] = set()
        self._running = self._has_listed = False
        self._listed_at = self._first_at = self._clock.monotonic_s
        self._clock_trust = ClockTrust(self._clock)
        self._disconnected_at: float | None = None
        bus.listen(self._on_batch, messages.BatchStored)
        bus.listen(lambda message: self._join(message.dog), messages.DogActivated)
        bus.listen(self._on_change, messages.DogChanged, messages.DrillsChanged)
        bus.listen(self._on_change, messages.AlertsChanged, messages.HeardByRadio)
        bus.listen(self._on_deletion, messages.DogDeleted)
        bus.listen(self._on_team_change, messages.TeamChanged, messages.ChannelsChanged)

    def count(self) -> int:
        return len(self._jobs)

    def is_watching(self, team: str | None = None) -> bool:
        stalled = self._stalled_teams if team is None else team in self._stalled_teams
        listed = self._clock.monotonic_s - self._listed_at < STALLED_S + _LISTING_S / 2
        return listed and not stalled and self._supervisor.is_up(team)

    def known_drills(self, key: DogKey) -> list[Drill] | None:
        """From any thread: the dog's drills, if they are in memory."""
        job = self._jobs.get(key)
        return job.evaluator.known_drills() if job and self._bus.connected else None

    def evaluate_now(self, key: DogKey) -> AlertState:
        """Call it from a thread. The alerts of every batch that has been acknowledged."""
        if not active_dogs.terms(self.table, key):
            return AlertStore(self.table, key).read()
        job = self._jobs.get(key)
        own = job.evaluator if job else Evaluator(self.table, key, self.notifier_for(key).channels)
        state = own.evaluate_all(self._trusts_clock(job))
        if not job or state.for_pages() != job.published:
            self._bus.publish_soon(messages.AlertsChanged(key))
        return state

    def _on_batch(self, message: messages.BatchStored) -> None:
        if (job := self._join(message.dog)) is None:
            return
        job.has_sent, now, span = True, self._clock.now_ms, (message.first_ms, message.last_ms)
        if backfill.is_present(span, now):
            return
        if not job.evaluator.note_late(*span) or span[0] <= now - CACHED_MS:
            job.evaluator.has_backlog = True
        if job.evaluator.has_data_ahead:
            job.wake()  # it may be the dog's present

    def _on_change(self, message: messages.DogMessage) -> None:
        if job := self._join(message.dog):
            if not isinstance(message, messages.AlertsChanged | messages.HeardByRadio):
                job.evaluator.reread()
            job.wake()

    def _on_deletion(self, message: messages.DogDeleted) -> None:
        if job := self._jobs.get(message.dog):
            job.evaluator.forget()
            job.wake()

    def _on_team_change(self, message: messages.TeamMessage) -> None:
        for key, job in self._jobs.items():
            if key.team == message.team:
                job.evaluator.reread()

    def _join(self, key: DogKey) -> _Job | None:
        """The dog's job, which is made if need be. None for another worker's dog."""
        if (job := self._jobs.get(key)) is None and self._running and self._sharding.is_mine(key):
            self._first_at = max(self._first_at + _FIRST_SPACING_S, self._clock.monotonic_s)
            job = self._jobs[key] = _Job(self, key, self._first_at)
            self.cache.note_active([key])
            self.start_if_due(job)
        return job

    def _leave(self, job: _Job) -> None:
        del self._jobs[job.evaluator.key]
        self.cache.leave(job.cached, job)
        job.notifier.close(job.evaluator.is_deleted)
        if job.task and job.task is not asyncio.current_task():
            job.task.cancel()

    def _trusts_clock(self, job: _Job | None) -> bool:
        return self._clock_trust.is_trusted(bool(job and job.has_sent))

    def start_if_due(self, job: _Job) -> None:
        if job.task or (now := self._clock.monotonic_s) < job.check_at:
            return
        evaluator, trusted = job.evaluator, self._trusts_clock(job)
        fed = trusted and self._bus.connected and job.cached.serving
        if (wait_s := 0 if job.woken else evaluator.wait_s(fed)) > 0:
            job.check_at = now + min(wait_s, CALM_S)
            return
        work = evaluator.catch_up if evaluator.has_data_ahead else evaluator.evaluate
        self._start(job, asyncio.wrap_future(self._threads.submit(work, trusted)))

    def offer_routine(self, job: _Job) -> None:
        if not job.task and self._routine.is_idle():
            evaluate = partial(job.evaluator.evaluate, self._trusts_clock(job))
            self._start(job, self._routine.run(evaluate))

    def _backfill_one(self) -> None:
        """The dog that has waited longest has the next turn."""
        waiting = [job for job in self._jobs.values() if job.evaluator.has_backlog and not job.task]
        job = min(waiting, key=lambda job: job.backfilled_at, default=None)
        if job and (now := self._clock.monotonic_s) >= max(job.backfilled_at + 1, job.not_before):
            job.backfilled_at = now
            catch_up = partial(job.evaluator.catch_up, self._trusts_clock(job))
            self._start(job, self._backfill.run(catch_up))

    def _start(self, job: _Job, evaluation: Awaitable[AlertState]) -> None:
        job.woken = False
        job.task = asyncio.create_task(self._finish(job, evaluation))

    async def _finish(self, job: _Job, evaluation: Awaitable[AlertState]) -> None:
        key, pause_s, was_failing = job.evaluator.key, _TICK_S, job.unfinished_since
        job.unfinished_since = was_failing or self._clock.monotonic_s
        try:
            state = await evaluation
            woken = job.woken
            job.notifier.deliver(state.notices)
            requests.announce(self._bus, key, state, self._clock.now_ms)
            if state.for_pages() != job.published:
                job.published = state.for_pages()
                self._bus.publish(messages.AlertsChanged(key))
                if state.holding():
                    self._bus.publish(messages.ContextChanged(key))
            job.woken, job.unfinished_since = woken, None  # its own message must not wake it
        except Exception as error:  # one dog's fault must not stop the others
            if not was_failing:
                unforeseen = not isinstance(error, StoreError)
                log.error("a dog is not watched: %s", error, exc_info=unforeseen)
            job.woken, pause_s = True, _RETRY_S
        job.task, job.not_before = None, self._clock.monotonic_s + pause_s
        job.check_at = job.not_before
        if job.evaluator.is_deleted:
            self._bus.publish(messages.DogDeactivated(key))
        if job.evaluator.is_active or job.woken:
            self.cache.offer(job.cached)
        else:
            self._leave(job)

    async def _tick(self) -> None:
        while True:
            now = self._clock.monotonic_s
            for job in [job for job in self._jobs.values() if job.check_at <= now]:
                self.start_if_due(job)
            if self._backfill.is_idle():
                self._backfill_one()
            await asyncio.sleep(_TICK_S)

    async def _list_dogs(self) -> None:
        """Find the dogs that no message has named here: after a start, and after a loss."""
        while True:
            self._list_now.clear()
            wait_s = _LISTING_S if self._bus.connected else _LISTING_S / 2
            try:
                listing = self._threads.submit(active_dogs.listed, self.table)
                listed = await asyncio.wrap_future(listing)
            except StoreError as error:
                log.warning("the alerts wait for the store: %s", error)
                wait_s = _RETRY_S
            else:
                for key in listed:
                    self._join(key)
                self.cache.note_active(listed)
                self._listed_at, self._has_listed = self._clock.monotonic_s, True
            timer = asyncio.get_running_loop().call_later(wait_s, self._list_now.set)
            await self._list_now.wait()
            timer.cancel()

    def _note_stalls(self) -> None:
        # An evaluation that has nothing to write succeeds on a full disk too.
        now, refused_at, stalled = self._clock.monotonic_s, self._refusing_since(), set()
        faulty = refused_at or not self._supervisor.is_up()
        for key, job in self._jobs.items():
            if job.unfinished_since and now - job.unfinished_since > STALLED_S:
                stalled.add(key.team)
            if faulty or job.unfinished_since:
                times = job.unfinished_since, refused_at, self._supervisor.down_since(key)
                job.notifier.note_unwatched(now - min(filter(None, times), default=now))
        self._stalled_teams = stalled

    def _reread_if_disconnected(self) -> None:
        """Without Redis, no message tells of the limits and drills that other workers store.

        They are read sooner than an alert can end, so that old limits end no other worker's alert.
        """
        now = self._clock.monotonic_s
        if self._disconnected_at is not None and now - self._disconnected_at >= CALM_S:
            self._disconnected_at = None
            for job in self._jobs.values():
                job.evaluator.reread()
        if self._disconnected_at is None and not self._bus.connected:
            self._disconnected_at = now

    async def _check_health(self) -> None:
        """Check for stalls and share out the dogs, in a task that no evaluation can block."""
        while True:
            self._clock_trust.check_for_step()
            self._note_stalls()
            self._reread_if_disconnected()
            if self._has_listed and self._bus.redis_url and self.is_watching():
                self._sharding.send_heartbeat()
            if self._sharding.rebalance():
                self._list_now.set()
                for key in [key for key in self._jobs if not self._sharding.is_mine(key)]:
                    self._leave(self._jobs[key])
            await asyncio.sleep(HEARTBEAT_S)

    async def run(self) -> None:
        self._running = True
        self._listed_at = self._clock.monotonic_s
        self._clock_trust.note_start()
        try:
            async with asyncio.TaskGroup() as group:
                for work in (self._list_dogs, self._tick, self._check_health):
                    group.create_task(self._supervisor.keep("the alerts", work))
        finally:
            self._running = False
            for job in list(self._jobs.values()):
                self._leave(job)
