"""What one worker process holds. None of it is the only copy of anything."""

import asyncio
from collections import Counter
from collections.abc import AsyncIterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager
from functools import partial
from typing import cast

from k9_cloud.accounts.rate_limit import RateLimiter
from k9_cloud.accounts.records import Token
from k9_cloud.accounts.teams import Team
from k9_cloud.accounts.token_cache import DOUBT_S, TokenCache
from k9_cloud.alerting.active_dogs import ActiveDogs
from k9_cloud.alerting.context import ContextHints
from k9_cloud.alerting.ecg.requests import EcgRequests
from k9_cloud.alerting.scheduler import Scheduler
from k9_cloud.alerting.state import AlertState
from k9_cloud.backups.daily import DailyBackups
from k9_cloud.history.tracks.compaction import Compaction
from k9_cloud.imports.jobs import Importer
from k9_cloud.live.bus import Bus
from k9_cloud.live.cache import LiveCache
from k9_cloud.live.jitter import Jitter
from k9_cloud.live.messages import DrillsChanged, TeamChanged, TrackChanged
from k9_cloud.live.namespace import bus_namespace
from k9_cloud.metrics import Metrics
from k9_cloud.notify import webpush
from k9_cloud.notify.channels import ChannelStore
from k9_cloud.notify.forwarder import Forwarder
from k9_cloud.notify.notifier import DogNotifier
from k9_cloud.notify.sender import Sender
from k9_cloud.series.reading import SeriesReader
from k9_cloud.settings import Settings
from k9_cloud.store.group_commit import GroupCommit
from k9_cloud.store.layout import DogKey
from k9_cloud.store.readiness import Readiness
from k9_cloud.store.table import Table
from k9_cloud.streams.feeds import Feeds
from k9_cloud.streams.sse import RadioPort
from k9_cloud.supervisor import Supervisor


class Service:
    def __init__(self, settings: Settings, table: Table) -> None:
        self.settings, self.table, self.clock = settings, table, table.clock
        self.supervisor = Supervisor(self.clock)
        self.bus = Bus(settings.redis_url, bus_namespace(settings, table))
        self.cache = LiveCache(table, self.bus)
        self.feeds = Feeds(table, self.bus, self.cache)
        self.jitter = Jitter(self.clock)
        self.ecg_requests = EcgRequests(self.bus, self.clock)
        self.context_hints = ContextHints(self.bus, self.clock)
        # Set by whoever gives the service a radio of its own.
        self.radio_port: RadioPort | None = None
        self.readiness = Readiness(table, metered=bool(settings.dynamodb_table))
        self.group_commit = GroupCommit(cast("Table", self.readiness), self.jitter.is_crowded)
        self.metrics = Metrics()
        self.sender = Sender(
            settings, table, lambda outcome: self.metrics.messages.labels(outcome).inc()
        )
        self.push_key = webpush.service_key(table)
        self.active_dogs = ActiveDogs(table, self.bus)
        threads = ThreadPoolExecutor(table.writers + 1, "notify")
        notifier_for = partial(DogNotifier, table, self.sender, self.supervisor, threads)
        self.scheduler = Scheduler(
            table,
            self.bus,
            self.cache,
            self.supervisor,
            notifier_for,
            self.readiness.refusing_since,
        )
        self.metrics.watched.set_function(self.scheduler.count)
        self.metrics.watching.set_function(self.is_watching)
        self.streams: Counter[str] = Counter()
        self.compaction = Compaction(table)
        self.series = SeriesReader(table)
        self.forwarder = Forwarder(table, self.bus, self.sender)
        self.backups = DailyBackups(settings, table)
        self.metrics.backup_s.set_function(lambda: (self.backups.last_ms() or 0) / 1000)
        self.importer = Importer(table, settings.data / "uploads", self.note_import)
        self.reading_files = asyncio.Lock()
        self.training = asyncio.Lock()
        self.metrics.streams.set_function(self.streams.total)
        self.metrics.bus_up.set_function(lambda: self.bus.connected)
        self._tokens = TokenCache(table)
        self._limiter = RateLimiter(settings.requests_per_s, settings.request_burst, self.clock)
        self.charge = self._limiter.charge
        self.bus.listen(self._forget_revoked, TeamChanged)

    def _forget_revoked(self, message: TeamChanged) -> None:
        if message.revoked:
            self._tokens.forget(list(message.revoked))
        for id_ in message.revoked:
            self._limiter.forget(id_)

    async def token(self, id_: str, fresh: bool = False) -> Token | None:
        return await self._tokens.find(id_, fresh)

    async def evaluate_now(self, dog: DogKey) -> AlertState:
        return await asyncio.to_thread(self.scheduler.evaluate_now, dog)

    def note_fixes(self, dog: DogKey, span: tuple[int, int]) -> None:
        """A batch of this range had positions. It never waits."""
        self.compaction.note(dog, *span)
        self.forwarder.note(dog, span[1])

    def note_import(self, dog: DogKey) -> None:
        """A recording was imported or taken back. Nothing of the dog's present has changed."""
        self.bus.publish(DrillsChanged(dog))
        self.bus.publish(TrackChanged(dog))

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """The background tasks run for as long as this is entered."""
        parts = {
            "the bus": self.bus.run,
            "the live cache": self.cache.run,
            "the feeds": self.feeds.run,
            "the scheduler": self.scheduler.run,
            "the backups": self.backups.run,
        }
        tasks = [asyncio.create_task(self.supervisor.keep(*part)) for part in parts.items()]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=1)
            await self.close()
            self.table.close()

    async def close(self) -> None:
        self.compaction.close()
        self.series.close()
        self.forwarder.close()
        self.group_commit.close()
        await self.sender.close()

    def is_watching(self, team: str | None = None) -> bool:
        """A dog whose batches are refused is not watched, however well the scheduler is."""
        return self.readiness.fault() is None and self.scheduler.is_watching(team)

    def sweep_soon(self, dog: DogKey) -> None:
        """Delete again what was on its way in while the dog was being deleted."""

        def sweep() -> None:
            team = Team(self.table, dog.team)
            if team.dogs.get(dog.dog) is None:
                ChannelStore(team).forget_dog(dog.dog)
                team.delete_dog(dog.dog)

        loop = asyncio.get_running_loop()
        loop.call_later(DOUBT_S + 3, loop.run_in_executor, None, sweep)
