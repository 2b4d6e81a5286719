"""Follow the dogs that someone is watching. Each second is computed once, for all who watch.

A feed only keeps a short tail and wakes its readers; they take what they lack. So a slow reader
holds nothing up and makes nothing grow.
"""

import asyncio
import logging
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from k9_cloud import alerts
from k9_cloud.bus import Bus, Message
from k9_cloud.records import Acknowledgement, Dog
from k9_cloud.store.layout import DogKey
from k9_cloud.store.table import StoreError, Table
from k9_cloud.teams import Notes, Team, now_ms
from k9_cloud.vitals import History, Vitals

# Anything older when it arrives is backlog, and is not streamed as the present.
PRESENT_MS = 15_000
_TAIL = 120
_LOOK_EVERY_S = 5
_LOOKING_MS = 6000

log = logging.getLogger(__name__)


def replay_alerts(table: Table, key: DogKey, dog: Dog, until_ms: int) -> alerts.Watch:
    watch = alerts.Watch(dog.limits)
    for second in History(table, key).all_vitals(now_ms() - alerts.MEMORY_MS - 60_000, until_ms):
        watch.step(second)
    return watch


class Feed:
    def __init__(self, table: Table, key: DogKey) -> None:
        self.key = key
        self.readers: set[asyncio.Event] = set()
        self.tail: deque[Vitals] = deque(maxlen=_TAIL)
        # The tail has every second after this one; `until_ms` is the last that was looked at.
        self.complete_after_ms = self.until_ms = now_ms() // 1000 * 1000 - PRESENT_MS
        self.alerts: list[alerts.Alert] = []
        self.backfills: deque[tuple[int, int, int]] = deque(maxlen=16)
        self.strip: Message | None = None
        self.ready = False
        self._table = table
        self._history = History(table, key)
        self._watch: alerts.Watch | None = None
        self._dog: Dog | None = None
        self._acknowledgements: list[Acknowledgement] = []
        self._dirty = self._reread = self._rewatch = False
        self._task: asyncio.Task[None] | None = None

    def refresh(self, reread: bool = False) -> None:
        """Look in the store soon; with `reread`, also at the dog's limits and acknowledgements."""
        self._dirty = True
        self._reread |= reread
        if self._task is None or self._task.done():
            self._task = asyncio.create_task(self._follow())

    def note_stored(self, first_ms: int, last_ms: int) -> None:
        behind_ms = max(self.until_ms - 3000, now_ms() - PRESENT_MS)
        if first_ms < behind_ms:
            number = self.backfills[-1][0] + 1 if self.backfills else 1
            self.backfills.append((number, first_ms, last_ms))
            self._rewatch |= last_ms > now_ms() - alerts.MEMORY_MS and first_ms < self.until_ms
        self.refresh()

    def wake(self) -> None:
        for reader in self.readers:
            reader.set()

    def update_alerts(self) -> bool:
        before = self.alerts
        self.alerts = self._watch.active(now_ms(), self._acknowledgements) if self._watch else []
        return self.alerts != before

    async def _follow(self) -> None:
        while self._dirty and self.readers:
            reread, rewatch = self._reread, self._rewatch and self._reread
            self._dirty = self._reread = False
            self._rewatch &= not rewatch
            try:
                seconds, self.until_ms = await asyncio.to_thread(self._read, reread, rewatch)
            except StoreError as error:
                log.warning("a stream waits for the store: %s", error)
                return
            present_ms = now_ms() - PRESENT_MS
            for second in seconds:
                if self._watch:
                    self._watch.step(second)
                if second["t_ms"] < present_ms:
                    self.tail.clear()
                    self.complete_after_ms = second["t_ms"]
                    continue
                if len(self.tail) == _TAIL:
                    self.complete_after_ms = self.tail[0]["t_ms"]
                self.tail.append(second)
            self.ready = True
            self.update_alerts()
            self.wake()

    def _read(self, reread: bool, rewatch: bool) -> tuple[list[Vitals], int]:
        if reread or self._watch is None:
            dog = Team(self._table, self.key.team).dogs.get(self.key.dog)
            self._acknowledgements = Notes(self._table, self.key).acknowledgements.between()
            if dog and (rewatch or dog != self._dog):
                self._watch = replay_alerts(self._table, self.key, dog, self.until_ms)
            self._dog = dog
        latest_ms = (self._history.latest_ms() or 0) // 1000 * 1000
        if latest_ms <= self.until_ms:
            return [], self.until_ms
        from_ms = max(self.until_ms + 1000, latest_ms - alerts.MEMORY_MS - 600_000)
        return self._history.vitals(from_ms, latest_ms), latest_ms


class Feeds:
    def __init__(self, table: Table, bus: Bus) -> None:
        self._table, self._bus = table, bus
        self._feeds: dict[DogKey, Feed] = {}
        self._looked_ms: dict[DogKey, int] = {}
        bus.listeners.append(self._hear)

    @contextmanager
    def reading(self, key: DogKey, wake: asyncio.Event) -> Iterator[Feed]:
        feed = self._feeds.get(key) or self._feeds.setdefault(key, Feed(self._table, key))
        feed.readers.add(wake)
        feed.refresh()
        try:
            yield feed
        finally:
            feed.readers.discard(wake)
            if not feed.readers:
                del self._feeds[key]

    def wants_ecg(self, key: DogKey) -> bool:
        return key in self._looked_ms

    def _hear(self, message: Message) -> None:
        if "dog" not in message:
            return
        key = DogKey(*message["dog"])
        if message["what"] == "looking":
            self._looked_ms[key] = now_ms()
        elif feed := self._feeds.get(key):
            if message["what"] == "stored":
                feed.note_stored(*message["span"])
            elif message["what"] == "strip":
                feed.strip = message["strip"]
                feed.wake()
            else:
                feed.refresh(reread=True)

    async def run(self) -> None:
        """Raise the alerts that only time can raise, and make up for messages that were lost."""
        turn = 0
        while True:
            await asyncio.sleep(1)
            turn += 1
            recent_ms = now_ms() - _LOOKING_MS
            self._looked_ms = {key: at for key, at in self._looked_ms.items() if at > recent_ms}
            for i, feed in enumerate(self._feeds.values()):
                due = (turn + i) % _LOOK_EVERY_S == 0
                if due or not self._bus.connected:
                    feed.refresh(reread=due)
                if feed.update_alerts():
                    feed.wake()
