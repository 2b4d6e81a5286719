"""Follow the dogs that someone is watching. Each second is computed once, for all who watch.

A feed only keeps a short tail and wakes its readers; they take what they lack. So a slow reader
holds nothing up and makes nothing grow.
"""

import asyncio
import logging
import random
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager

from k9_cloud.accounts.alert_limits import AlertLimits
from k9_cloud.accounts.drill_cache import DrillCache
from k9_cloud.accounts.records import Drill
from k9_cloud.accounts.teams import Team, running_drill
from k9_cloud.alerting.alert import Alert
from k9_cloud.alerting.alert_store import AlertStore
from k9_cloud.alerting.positions import placed
from k9_cloud.alerting.state import AlertState
from k9_cloud.cpu_budget import CpuBudget
from k9_cloud.emotion.vitals import Plan, Vitals, read_plan, spans_of, vitals_of
from k9_cloud.history import radio
from k9_cloud.history.tracks.reading import Position, last_known
from k9_cloud.history.vitals import History
from k9_cloud.live.bus import Bus
from k9_cloud.live.cache import LiveCache
from k9_cloud.live.messages import (
    AlertsChanged,
    BatchStored,
    DogChanged,
    DogDeleted,
    DogMessage,
    DrillsChanged,
    HeardByRadio,
    MessagesMissed,
    ModelsChanged,
    StripReceived,
    StripWanted,
)
from k9_cloud.store.chunks import AHEAD_MS, Chunk
from k9_cloud.store.layout import DogKey, TimeRange
from k9_cloud.store.table import StoreError, Table
from k9_cloud.streams.cues import CueTracker, read_tracker
from k9_cloud.streams.effort_tracker import EffortTracker
from k9_cloud.streams.position import PositionFollower
from k9_gateway.batch import LAST_MS, Strip
from k9_models.alerts.rules import PUT_AWAY_MS
from k9_models.vitals.seconds import Seconds
from k9_models.vitals.signs import Signs

# Anything older when it arrives is backlog, and is not streamed as the present.
PRESENT_MS = 15_000
_TAIL = 120
_CATCH_UP_MS = 25 * 60_000
_REREAD_S = 45
_STRIP_WANTED_MS = 6000
# A beat that is found late comes with the next batch, and changes no second by much.
_OVERLAP_MS = 2000
# How far back a batch whose message was lost is looked for.
_MISSED_MS = 15 * 60_000
# A page that reloads, or loses its line for a moment, finds its dogs' past still in memory.
_LINGER_S = 60

log = logging.getLogger(__name__)


class Feed:
    """One dog's seconds come from the live cache, and from the store only where that fails."""

    def __init__(self, table: Table, key: DogKey, cache: LiveCache, replays: CpuBudget) -> None:
        self.key = key
        self.readers: set[asyncio.Event] = set()
        self.tail: deque[Vitals] = deque(maxlen=_TAIL)
        # The tail has every second after this one; `until_ms` is the last that was looked at.
        self.complete_after_ms = self.until_ms = table.clock.now_ms // 1000 * 1000 - PRESENT_MS
        # How often the server's clock has gone back behind `until_ms`.
        self.rewinds = 0
        # The last seconds that came stamped ahead. They are passed on, but are not the present.
        self.ahead: list[Vitals] = []
        # The last radio summary. It is the present only if no batch has a newer second.
        self.summary: Vitals | None = None
        self.alerts: list[Alert] = []
        self.unseen: list[Alert] = []
        self.alerted: list[TimeRange] = []
        self.harness_off_ms: int | None = None
        self.drill: Drill | None = None
        # This token changes whenever any of the dog's drills does. It is None until they are read.
        self.drills_change: bytes | None = None
        self.position: Position | None = None
        # Where the dog was at each unseen alert, by its id.
        self.places: dict[str, Position | None] = {}
        self.effort_tracker = EffortTracker(table, key, replays, self.wake)
        self.backfills: deque[tuple[int, int, int]] = deque(maxlen=16)
        self.strip: Strip | None = None
        self.ready = self.deleted = self._bus_is_down = False
        self.left_at = table.clock.monotonic_s
        self._table, self._history = table, History(table, key, live=True)
        self._known_drills, self._open_drills = DrillCache(table, key), list[Drill]()
        self._alert_state, self._follower = AlertState(), PositionFollower()
        self._plan: Plan = []
        self._cues: CueTracker | None = None
        self._ahead_ms, self._newest_ms, self._reread_at = 0, 0, self._table.clock.monotonic_s
        self._dirty, self._reread, self._busy = False, True, False
        # Whether the dog's limits and position are to be read, and its effort to start again.
        self._refetch = self._restart_effort = self._open = True
        self._task: asyncio.Task[None] | None = None
        self._cache, self._window = cache, cache.join(key, self)

    @property
    def cue_ms(self) -> int | None:
        """A detector is tested only on drills, so it gives no cue outside one."""
        return self._cues.cue_ms if self._cues and self.drill else None

    @property
    def newest_ms(self) -> int:
        """The newest second that batches have brought."""
        return max(self._newest_ms, self.tail[-1]["t_ms"] if self.tail else 0)

    def close(self) -> None:
        self._open = False
        self.effort_tracker.close()
        self._cache.leave(self._window, self)

    def refresh(self, reread: bool = False) -> None:
        """Look in the store soon; with `reread`, also at the dog's alerts, drills and model."""
        self._dirty = True
        self._reread |= reread
        if not self._busy:
            self._busy, self._task = True, asyncio.create_task(self._follow())

    def note_stored(self, first_ms: int, last_ms: int) -> None:
        now = self._table.clock.now_ms
        behind_ms = max(min(self.until_ms, now) - 3000, now - PRESENT_MS)
        if first_ms < behind_ms:
            number = self.backfills[-1][0] + 1 if self.backfills else 1
            self.backfills.append((number, first_ms, last_ms))
            self.wake()
        if first_ms < self.until_ms - _OVERLAP_MS:
            self.effort_tracker.note_stale(first_ms, last_ms)
            if self._cues and self._cues.note_stale(last_ms):
                self.refresh(reread=True)

    def note_fixes(self, fixes: list[Chunk]) -> None:
        if position := self._follower.take(fixes, self._table.clock.now_ms):
            self.position = position
            self.wake()

    def note_summary(self) -> None:
        self._refetch = True
        self.refresh(reread=True)

    def note_change(self, from_ms: int) -> None:
        """The dog's settings and alerts may have changed, and so may its rows from this time on."""
        self._refetch, self.places = True, self.places if from_ms else {}
        if self.effort_tracker.has_past():
            self.effort_tracker.note_stale(from_ms, LAST_MS)
        self.refresh(reread=True)

    def note_time(self, bus_is_up: bool) -> None:
        """Call it each second. While the bus is down, it reads the store."""
        self._bus_is_down, now = not bus_is_up, self._table.clock.now_ms
        overdue = self._window.is_live() and self._table.clock.monotonic_s > self._reread_at
        if not bus_is_up or self._dirty or overdue:
            self.refresh(reread=True)
        elif self._open_drills and self.drill != (drill := running_drill(self._open_drills, now)):
            self.drill = drill
            self._review()
            self.wake()
        if now - self.until_ms > PRESENT_MS:
            self._review()

    def _review(self) -> None:
        if self.ready:
            self.effort_tracker.review(self.drill, [alert["kind"] for alert in self.alerts])

    def wake(self) -> None:
        for reader in self.readers:
            reader.set()

    def _update_alerts(self) -> None:
        self.alerts = [alert.shown() for alert in self._alert_state.holding()]
        self.unseen = [alert.shown() for alert in self._alert_state.unseen()]
        self.harness_off_ms = self._alert_state.harness_off_ms
        self.alerted = spans_of(self._alert_state.holding() + self._alert_state.unseen())

    def after_ms(self) -> int | None:
        return None if self._busy or self._dirty or not self.ready else self.until_ms

    def can_wait(self, newest_ms: int) -> bool:
        return False

    def take(self, until_ms: int, values: Seconds, signs: list[Signs]) -> None:
        new = values[values["t_ms"] > self.until_ms]
        self._extend(vitals_of(new, self._plan, self.key.dog), until_ms)

    def fall_back(self) -> None:
        self.refresh()

    def _extend(self, seconds: list[Vitals], until_ms: int) -> None:
        self.until_ms, present_ms = until_ms, self._table.clock.now_ms - PRESENT_MS
        for second in seconds:
            if second["t_ms"] < present_ms:
                self.tail.clear()
                self.complete_after_ms = second["t_ms"]
                continue
            if len(self.tail) == _TAIL:
                self.complete_after_ms = self.tail[0]["t_ms"]
            self.tail.append(second)
        self.ready = True
        if self._cues:
            self._cues.take(seconds, self.alerted, bool(spans_of(self._alert_state.holding())))
        self.effort_tracker.take(seconds, until_ms)
        self._review()
        self.wake()

    async def _follow(self) -> None:
        try:
            while self._dirty and self._open:
                reread, self._dirty, self._reread = self._reread, False, False
                if self.until_ms > (now := self._table.clock.now_ms) + AHEAD_MS:
                    self.complete_after_ms = self.until_ms = now // 1000 * 1000 - 1000
                    self.rewinds, self._restart_effort = self.rewinds + 1, True
                    self.tail.clear()
                    self._cues, reread = None, True
                seconds, until_ms = await asyncio.to_thread(self._read, reread)
                self.drill = running_drill(self._open_drills, self._table.clock.now_ms)
                self.drills_change = self._known_drills.change or b""
                self._update_alerts()
                if self._restart_effort:
                    self._restart_effort = False
                    self.effort_tracker.begin(self._newest_ms, self.until_ms, self.drill)
                skipped = self.until_ms, until_ms - _CATCH_UP_MS
                self._extend(seconds, until_ms)
                if skipped[0] < skipped[1]:
                    self.effort_tracker.note_stale(*skipped)
                # While the bus is down, no message brings the positions of new seconds.
                if self._refetch or ((seconds or self.summary) and self._bus_is_down):
                    await self._fetch()
                if self.position and (
                    new := [a for a in self.unseen if a["id"] not in self.places]
                ):
                    await self._place(new)
        except StoreError as error:
            log.warning("a stream waits for the store: %s", error)
            self._dirty = self._reread = self._refetch = True
        finally:
            self._busy = False
        if self._window.serving:
            self._cache.offer(self._window)

    async def _fetch(self) -> None:
        def read() -> tuple[AlertLimits, Position | None]:
            dog = Team(self._table, self.key.team).dogs.get(self.key.dog)
            return dog.limits if dog else AlertLimits(), last_known(self._table, self.key)

        self._refetch, self._follower = False, PositionFollower()
        limits, stored = await asyncio.to_thread(read)
        found = filter(None, (self._follower.position, stored))
        newest = max(found, key=lambda position: position["t_ms"], default=None)
        self.position = self._follower.position = newest
        self.effort_tracker.note_limits(limits.of_effort())
        self._review()
        self.wake()

    async def _place(self, new: list[Alert]) -> None:
        found = await asyncio.to_thread(placed, self._table, self.key, new)
        known = self.places | {alert["id"]: alert["position"] for alert in found}
        self.places = {a["id"]: known[a["id"]] for a in self.unseen if a["id"] in known}
        self.wake()

    def _read(self, reread: bool) -> tuple[list[Vitals], int]:
        if reread:
            self._reread_at = self._table.clock.monotonic_s + _REREAD_S * random.uniform(0.7, 1)
            self._alert_state = AlertStore(self._table, self.key).read()
            self._open_drills = [d.brief() for d in self._known_drills.read() if d.end_ms is None]
            self._plan = read_plan(self._history, (self.until_ms - _CATCH_UP_MS, LAST_MS))
            in_drill = bool(self._open_drills)
            self._cues = (
                read_tracker(self._history, self._cues, self.until_ms) if in_drill else None
            )
        present_ms, latest_ms = (t // 1000 * 1000 for t in self._history.newest_ms())
        self._newest_ms, now = present_ms, self._table.clock.now_ms
        if reread and (guard := self._alert_state.radio_guard):
            recent = 1000 * guard.last_stamp_s > max(present_ms, now - PUT_AWAY_MS)
            heard = radio.newest(self._table, self.key, present_ms) if recent else None
            self.summary = None if heard is None else vitals_of(heard, self._plan, self.key.dog)[0]
        if latest_ms > max(present_ms, now) and latest_ms != self._ahead_ms:
            after_ms = self._ahead_ms if self._ahead_ms < latest_ms else 0
            from_ms = max(present_ms, after_ms, now, latest_ms - 1000 * _TAIL) + 1
            self.ahead = self._vitals(from_ms, latest_ms)
            self._ahead_ms = latest_ms
        if present_ms <= self.until_ms:
            return [], self.until_ms
        from_ms = max(self.until_ms + 1000, present_ms - _CATCH_UP_MS)
        return self._vitals(from_ms, present_ms), present_ms

    def _vitals(self, from_ms: int, to_ms: int) -> list[Vitals]:
        if not len(seconds := self._history.seconds(from_ms, to_ms)):
            return []
        return vitals_of(seconds, read_plan(self._history, (from_ms, to_ms)), self.key.dog)


class Feeds:
    def __init__(self, table: Table, bus: Bus, cache: LiveCache) -> None:
        self._table, self._bus, self._cache = table, bus, cache
        self._feeds: dict[DogKey, Feed] = {}
        self._strip_wanted_ms: dict[DogKey, int] = {}
        self._replays = CpuBudget("effort")
        bus.listen(self._hear, BatchStored, StripReceived, MessagesMissed, HeardByRadio)
        bus.listen(self._hear, DogChanged, DogDeleted, DrillsChanged, AlertsChanged)
        bus.listen(self._hear_of_fit_check, StripWanted)
        bus.listen(self._hear_of_models, ModelsChanged)

    @contextmanager
    def reading(self, key: DogKey, wake: asyncio.Event) -> Iterator[Feed]:
        if (feed := self._feeds.get(key)) is None:
            feed = self._feeds[key] = Feed(self._table, key, self._cache, self._replays)
        feed.readers.add(wake)
        feed.refresh()
        try:
            yield feed
        finally:
            feed.readers.discard(wake)
            feed.left_at = self._table.clock.monotonic_s
            if not feed.readers and (feed.deleted or not feed.effort_tracker.has_past()):
                self._feeds.pop(key).close()

    def wants_ecg(self, key: DogKey) -> bool:
        return key in self._strip_wanted_ms

    def crowd_of(self, key: DogKey) -> int | None:
        """How many dogs are streamed here, if this is one of them."""
        return len(self._feeds) if key in self._feeds else None

    def _hear_of_fit_check(self, message: StripWanted) -> None:
        self._strip_wanted_ms[message.dog] = self._table.clock.now_ms

    def _hear(self, message: DogMessage) -> None:
        if (feed := self._feeds.get(message.dog)) is None:
            return
        match message:
            case BatchStored():
                feed.note_stored(message.first_ms, message.last_ms)
                feed.note_fixes(message.fixes)
            case StripReceived():
                feed.strip = message.strip
                feed.wake()
            case HeardByRadio():
                feed.note_summary()
            case DogChanged():
                feed.note_change(0)
            case MessagesMissed():
                feed.note_change(self._table.clock.now_ms - _MISSED_MS)
            case DogDeleted():
                feed.deleted = True
                if feed.readers:
                    feed.note_change(0)
                else:
                    self._feeds.pop(feed.key).close()
            case _:
                feed.refresh(reread=True)

    def _hear_of_models(self, message: ModelsChanged) -> None:
        for key, feed in self._feeds.items():
            if key.team == message.team:
                feed.refresh(reread=True)

    async def run(self) -> None:
        """Make up for messages that were lost."""
        while True:
            await asyncio.sleep(1)
            recent_ms = self._table.clock.now_ms - _STRIP_WANTED_MS
            self._strip_wanted_ms = {
                key: at for key, at in self._strip_wanted_ms.items() if at > recent_ms
            }
            for feed in list(self._feeds.values()):
                if feed.readers or self._table.clock.monotonic_s - feed.left_at < _LINGER_S:
                    feed.note_time(self._bus.connected)
                else:
                    self._feeds.pop(feed.key).close()
