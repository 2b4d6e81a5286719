"""One subscriber's server-sent events, and the ids from which it can resume."""

import asyncio
import contextlib
import re
import zlib
from collections.abc import AsyncGenerator, Callable
from dataclasses import dataclass
from typing import Literal, Protocol

from k9_cloud.accounts.records import Drill, Token
from k9_cloud.accounts.teams import Team
from k9_cloud.alerting.alert import Alert
from k9_cloud.clock import Clock
from k9_cloud.emotion.vitals import Vitals, all_vitals, withhold
from k9_cloud.history.tracks.reading import Position
from k9_cloud.history.vitals import History
from k9_cloud.live.bus import Bus
from k9_cloud.live.messages import (
    DogActivated,
    DogChanged,
    DogMessage,
    GatewayChanged,
    MarksChanged,
    StripWanted,
    TeamChanged,
    TrackChanged,
)
from k9_cloud.store.chunks import AHEAD_MS
from k9_cloud.store.layout import DogKey
from k9_cloud.store.table import StoreError, Table, TooMuch
from k9_cloud.streams.events import (
    AlertsEvent,
    ClockEvent,
    DogEvent,
    Event,
    PositionEvent,
    encode,
    no_position,
)
from k9_cloud.streams.feeds import PRESENT_MS, Feed, Feeds
from k9_gateway.batch import Strip
from k9_models.finds.detector import CUE_S

RESUME_MS = 3_600_000
_DOGS_CHANGED = encode({"dogs": {"dog": None}})
_HINTS: dict[type[DogMessage], Callable[[DogEvent], Event]] = {
    GatewayChanged: lambda data: {"gateway": data},
    MarksChanged: lambda data: {"marks": data},
    TrackChanged: lambda data: {"track": data},
}
_TICK_S = 2
# The dogs are listed anew this often, in case a message was lost: with Redis up, and down.
_RELIST_TICKS, _OFFLINE_RELIST_TICKS = 300, 5
_NAMED_DOGS = 16
_EVENT_ID = re.compile(r"([0-9]{1,15})((?:\.[0-9a-f]{8}[0-9]{1,9}){0,64})")


def _backfill(dog: str, from_ms: int, to_ms: int) -> bytes:
    return encode({"backfill": {"dog": dog, "from_ms": from_ms, "to_ms": to_ms}})


def _vitals(feed: Feed, second: Vitals, now_ms: int, id_: str = "") -> bytes:
    dog, second = feed.key.dog, withhold(second, feed.alerted)
    age_ms = now_ms - second["t_ms"]
    live = -AHEAD_MS <= age_ms <= PRESENT_MS and not second["ahead"]
    return encode({"vitals": {"dog": dog, **second, "age_ms": age_ms, "live": live}}, id_)


def _tag(dog: str) -> str:
    return f"{zlib.crc32(dog.encode()):08x}"


def resume_points(id_: str) -> tuple[int, dict[str, int]] | None:
    """An id is a time up to which all was sent, then `.TAGSECONDS` for dogs that are ahead."""
    if not (match := _EVENT_ID.fullmatch(id_)):
        return None
    floor_ms = int(match[1])
    return floor_ms, {part[:8]: floor_ms + 1000 * int(part[8:]) for part in match[2].split(".")[1:]}


@dataclass
class _Cursor:
    """How far the subscriber has got with one dog."""

    feed: Feed
    leave: contextlib.ExitStack
    sent_ms: int | None
    backfill: int
    resuming: bool
    # The alerts, unseen alerts, places and `harness_off_ms` that the subscriber has.
    alerts: tuple[object, ...] = [], [], {}, None
    ahead: list[Vitals] | None = None
    summary: Vitals | None = None
    drill: Drill | None = None
    drills_change: bytes | None = None
    strip: Strip | None = None
    position: Position | None = None
    cue_ms: int | None = None
    rewinds: int = 0
    effort: int = 0
    # Whether the alerts that it has came with a position.
    placed: bool = False

    def has_missed(self) -> bool:
        return (
            self.resuming and self.feed.ready and (self.sent_ms or 0) < self.feed.complete_after_ms
        )


def _alerts(cursor: _Cursor) -> bytes:
    """The event of the dog's alerts, unless the subscriber has them."""
    feed = cursor.feed
    # An alert does not wait for its position, but is sent again with it.
    newly_placed = feed.alerts and (feed.position is not None) != cursor.placed
    current = feed.alerts, feed.unseen, feed.places, feed.harness_off_ms
    if not newly_placed and current == cursor.alerts:
        return b""
    cursor.alerts, cursor.placed = current, feed.position is not None
    holding: list[Alert] = [{**alert, "position": feed.position} for alert in feed.alerts]
    unseen: list[Alert] = [
        {**alert, "position": feed.places.get(alert["id"])} for alert in feed.unseen
    ]
    event = AlertsEvent(
        dog=feed.key.dog, alerts=holding, unseen=unseen, harness_off_ms=feed.harness_off_ms
    )
    return encode({"alerts": event})


class RadioPort(Protocol):
    @property
    def state(self) -> Literal["open", "absent"]: ...


class Worker(Protocol):
    """What a stream needs of the service that it runs in."""

    table: Table
    clock: Clock
    bus: Bus
    feeds: Feeds
    radio_port: RadioPort | None

    async def token(self, id_: str) -> Token | None: ...

    def is_watching(self, team: str) -> bool: ...


class Stream:
    """`dog` is None for all that the token sees. With `ecg`, its gateway is asked for a strip."""

    def __init__(
        self, service: Worker, token: Token, dog: str | None, last_id: str, ecg: bool = False
    ) -> None:
        self._service, self._token, self._ecg = service, token, ecg
        self._dog = dog or (None if token.dogs else token.dog)
        self._clock, self._resume = service.clock, resume_points(last_id)
        self._cursors: dict[str, _Cursor] = {}
        self._wake = asyncio.Event()
        self._stale, self._listed = True, False
        # Deleted dogs whose alerts the subscriber still has.
        self._gone: list[str] = []
        # Events that only say what to fetch anew. A set, so that repeats are sent once.
        self._hints: set[bytes] = set()

    def _on_message(self, message: DogMessage) -> None:
        team, dog = message.dog
        if team != self._token.team or self._dog not in (None, dog) or not self._token.sees(dog):
            return
        if isinstance(message, DogChanged):
            self._hints.add(_DOGS_CHANGED)
        elif not isinstance(message, DogActivated):
            self._hints.add(encode(_HINTS[type(message)]({"dog": dog})))
        elif dog not in self._cursors:
            self._stale = True  # a dog that the command line added is first heard of when it sends
        else:
            return
        self._wake.set()

    def _on_team_change(self, message: TeamChanged) -> None:
        if message.team == self._token.team:
            self._stale = True
            self._wake.set()

    async def events(self) -> AsyncGenerator[bytes, None]:
        service, loop = self._service, asyncio.get_running_loop()
        unsubscribe = service.bus.listen(self._on_message, DogActivated, DogChanged, *_HINTS)
        unsubscribe_from_team = service.bus.listen(self._on_team_change, TeamChanged)
        tick_at, ticks = 0.0, 0
        try:
            yield b"retry: 1000\n\n"
            while True:
                self._wake.clear()
                if tick := loop.time() >= tick_at:
                    tick_at, ticks = loop.time() + _TICK_S, ticks + 1
                every = _RELIST_TICKS if service.bus.connected else _OFFLINE_RELIST_TICKS
                relist = self._stale or ticks % every == 0
                if (self._stale or tick) and not await self._check(relist):
                    return
                if tick:
                    # A page cannot see a comment, so the clock tells it that the line is alive.
                    yield b": keep-alive\n\n" + self._clock_event() * (ticks > 1)
                while self._gone:
                    yield encode({"alerts": {"dog": self._gone.pop(), "alerts": [], "unseen": []}})
                while self._hints:
                    yield self._hints.pop()
                for cursor in (cursors := list(self._cursors.values())):
                    # A dog's missed hour is megabytes, and no dog's alert may wait behind those.
                    if cursor.has_missed() and (encoded := b"".join(map(_alerts, cursors))):
                        yield encoded
                    if encoded := await self._updates(cursor):
                        yield encoded
                timer = loop.call_at(tick_at, self._wake.set)
                await self._wake.wait()
                timer.cancel()
        except StoreError:
            return  # the client comes back with its last id
        finally:
            unsubscribe()
            unsubscribe_from_team()
            for cursor in self._cursors.values():
                cursor.leave.close()

    def _clock_event(self) -> bytes:
        watching = self._service.is_watching(self._token.team)
        event = ClockEvent(now_ms=self._clock.now_ms, watching=watching)
        if port := self._service.radio_port:
            event["radio"] = port.state
        return encode({"clock": event})

    async def _check(self, relist: bool) -> bool:
        """Return whether the stream may go on. With `relist`, follow dogs that came or went."""
        service, team = self._service, self._token.team
        self._stale = False
        if (token := await service.token(self._token.id)) is None:
            return False
        self._token = token  # a deleted dog is taken from it
        if self._ecg and self._dog:
            service.bus.publish(StripWanted(DogKey(team, self._dog)))
        if not relist:
            return True
        dogs = Team(service.table, team).dogs
        if self._dog is None:
            wanted = [dog.id for dog in await asyncio.to_thread(dogs.between) if token.sees(dog.id)]
        elif token.sees(self._dog) and await asyncio.to_thread(dogs.has, self._dog):
            wanted = [self._dog]
        else:
            return False
        if self._listed and self._cursors.keys() != set(wanted):
            self._hints.add(_DOGS_CHANGED)
        self._listed = True
        for gone in self._cursors.keys() - set(wanted):
            cursor = self._cursors.pop(gone)
            cursor.leave.close()
            if any(cursor.alerts[:2]):
                self._gone.append(gone)
        for dog in wanted:
            if dog not in self._cursors:
                self._cursors[dog] = self._join(DogKey(team, dog))
        return True

    def _join(self, key: DogKey) -> _Cursor:
        leave = contextlib.ExitStack()
        feed = leave.enter_context(self._service.feeds.reading(key, self._wake))
        sent_ms = self._resume[1].get(_tag(key.dog), self._resume[0]) if self._resume else None
        if sent_ms is not None and sent_ms > self._clock.now_ms + AHEAD_MS:
            sent_ms = None  # the id is from a clock that was ahead
        backfill = feed.backfills[-1][0] if feed.backfills else 0
        return _Cursor(feed, leave, sent_ms, backfill, sent_ms is not None, rewinds=feed.rewinds)

    async def _updates(self, cursor: _Cursor) -> bytes:
        feed, dog, encoded = cursor.feed, cursor.feed.key.dog, []
        if not feed.ready:
            return b""
        seconds: list[Vitals] = []
        if cursor.rewinds != feed.rewinds:
            cursor.rewinds, cursor.sent_ms = feed.rewinds, feed.complete_after_ms
        if cursor.sent_ms is None:
            # A new subscriber starts with the newest second.
            fresh = feed.tail and feed.tail[-1]["t_ms"] >= self._clock.now_ms - PRESENT_MS
            cursor.sent_ms = feed.tail[-1]["t_ms"] - 1000 if fresh else feed.until_ms
        if cursor.has_missed():
            from_ms = max(cursor.sent_ms + 1, self._clock.now_ms - RESUME_MS)
            edge_ms = feed.complete_after_ms
            if from_ms > cursor.sent_ms + 1:
                encoded.append(_backfill(dog, cursor.sent_ms, from_ms))
            history = History(self._service.table, feed.key, bounded=True, live=True)
            try:
                seconds = await asyncio.to_thread(list, all_vitals(history, from_ms, edge_ms))
            except TooMuch:
                encoded.append(_backfill(dog, from_ms, edge_ms))
            cursor.sent_ms = max(cursor.sent_ms, from_ms - 1000)
            self._wake.set()
            cursor.resuming = feed.complete_after_ms > edge_ms
        else:
            cursor.resuming, edge_ms = False, 0
            if cursor.sent_ms < feed.complete_after_ms:
                encoded.append(_backfill(dog, cursor.sent_ms, feed.complete_after_ms))
                cursor.sent_ms = feed.complete_after_ms
            if feed.tail and feed.tail[-1]["t_ms"] > cursor.sent_ms:
                seconds = [second for second in feed.tail if second["t_ms"] > cursor.sent_ms]
        for second in seconds:
            cursor.sent_ms = second["t_ms"]
            encoded.append(_vitals(feed, second, self._clock.now_ms, self._id(cursor.sent_ms)))
        cursor.sent_ms = max(cursor.sent_ms, edge_ms)
        return b"".join(encoded + self._other_updates(cursor))

    def _other_updates(self, cursor: _Cursor) -> list[bytes]:
        feed, dog, encoded = cursor.feed, cursor.feed.key.dog, []
        for number, from_ms, to_ms in feed.backfills:
            if number > cursor.backfill:
                cursor.backfill = number
                encoded.append(_backfill(dog, from_ms, to_ms))
        if feed.ahead is not cursor.ahead:
            # A new subscriber starts with the newest second. These have no id to resume from.
            seconds, cursor.ahead = feed.ahead[-1 if cursor.ahead is None else 0 :], feed.ahead
            now = self._clock.now_ms
            encoded += [_vitals(feed, second, now) for second in seconds if second["t_ms"] > now]
        if (summary := feed.summary) and summary != cursor.summary:
            cursor.summary = summary
            if summary["t_ms"] > feed.newest_ms:
                encoded.append(_vitals(feed, summary, self._clock.now_ms))
        encoded.append(_alerts(cursor))
        changed = cursor.drills_change not in (None, feed.drills_change)
        cursor.drills_change = feed.drills_change
        if changed or feed.drill != cursor.drill:
            cursor.drill = feed.drill
            encoded.append(encode({"drill": {"dog": dog, "drill": feed.drill}}))
        if feed.position != cursor.position:
            fix = cursor.position = feed.position
            encoded.append(
                encode({"position": PositionEvent(dog=dog, **fix) if fix else no_position(dog)})
            )
        if feed.effort_tracker.revision != cursor.effort and (
            effort := feed.effort_tracker.report()
        ):
            cursor.effort = feed.effort_tracker.revision
            encoded.append(encode({"effort": {"dog": dog, **effort}}))
        if feed.cue_ms != cursor.cue_ms:
            since_ms = cursor.cue_ms = feed.cue_ms
            until_ms = since_ms and since_ms + 1000 * CUE_S
            encoded.append(
                encode({"cue": {"dog": dog, "since_ms": since_ms, "until_ms": until_ms}})
            )
        if self._ecg and feed.strip and feed.strip is not cursor.strip:
            cursor.strip = feed.strip
            encoded.append(encode({"ecg": feed.strip}))
        return encoded

    def _id(self, sent_ms: int) -> str:
        if self._dog is not None:
            return str(sent_ms)
        # A dog that has been silent for a while can only be owed backlog, which is not streamed.
        silent_ms = self._clock.now_ms // 1000 * 1000 - PRESENT_MS - 1000
        points = {
            dog: cursor.sent_ms
            if cursor.sent_ms is not None
            and (cursor.resuming or cursor.sent_ms < cursor.feed.until_ms)
            else max(cursor.sent_ms or 0, silent_ms)
            for dog, cursor in self._cursors.items()
        }
        floor_ms = min(points.values()) // 1000 * 1000
        ahead = [(dog, at_ms) for dog, at_ms in points.items() if at_ms > floor_ms][:_NAMED_DOGS]
        return str(floor_ms) + "".join(f".{_tag(d)}{(at - floor_ms) // 1000}" for d, at in ahead)
