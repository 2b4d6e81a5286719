"""Decide what a gateway sends by radio and when, and take the replies. It does no I/O.

Every packet has a summary, and the episodes that the service has not confirmed, the most serious
first. `now_ms` is always uptime.
"""

import math
import random
from collections import deque
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from k9_gateway.clock import ServerClock
from k9_gateway.radio import cipher, framing
from k9_gateway.radio.airtime import AirBudget
from k9_gateway.radio.cipher import Cipher, Header
from k9_gateway.radio.messages import MAX_EPISODES, Reply, Report, decode_reply, encode_report
from k9_models.alerts.episode import AlertEpisode
from k9_models.alerts.kinds import KINDS

# Each wait is drawn from its range, so that dogs whose packets collided do not collide again.
_SUMMARY_S, _HURRIED_S, _RETRY_S = (11, 17), (4, 6), (1.2, 2.6)
# So many packets are hurried when coverage ends, and so many retry a new urgent alert quickly.
_FIRST_PACKETS, _QUICK_TRIES = 3, 7
_AWAITED_REPLIES = 8
_SERIOUSNESS = {kind: place for place, kind in enumerate(KINDS)}


class _Sent(NamedTuple):
    header: Header
    at_ms: float
    episodes: Sequence[AlertEpisode]


class Answer(NamedTuple):
    """A reply, and the episodes that it confirms."""

    reply: Reply
    confirmed: Sequence[AlertEpisode]


def _shifted(report: Report, by_ms: int) -> Report:
    def moved(episode: AlertEpisode) -> AlertEpisode:
        times = {
            n: getattr(episode, n) for n in ("since_ms", "began_ms", "until_ms", "worsened_ms")
        }
        return replace(episode, **{name: t_ms and t_ms + by_ms for name, t_ms in times.items()})

    summary, fix = report.summary, report.position
    return report._replace(
        summary=summary and summary._replace(t_ms=summary.t_ms + by_ms),
        position=fix and fix._replace(t_ms=fix.t_ms + by_ms),
        episodes=[moved(episode) for episode in report.episodes],
    )


class RadioSender:
    """`clock` is the service's time as far as it is known. Its owner may replace it."""

    def __init__(self, key: Cipher, budget: AirBudget, rng: random.Random | None = None) -> None:
        self.clock = ServerClock()
        # Whether a service has ever accepted a packet.
        self.is_heard = False
        self._key, self._budget, self._rng = key, budget, rng or random.Random()
        self._awaited: deque[_Sent] = deque(maxlen=_AWAITED_REPLIES)
        self._tried: list[AlertEpisode] = []
        self._due_ms, self._stamp_s = -math.inf, -1
        self._hurried, self._quick_tries = _FIRST_PACKETS, 0

    def restart(self) -> None:
        """Coverage has just ended. The service must hear of the dog before it misses it."""
        self._due_ms, self._hurried, self._tried = -math.inf, _FIRST_PACKETS, []

    def poll(
        self, report: Report, lead_ms: float, is_ringing: bool, now_ms: float, wall_ms: float
    ) -> bytes | None:
        """The packet to send now, if any.

        The report's times are `lead_ms` ahead of uptime. While an alarm `is_ringing`, packets are
        hurried, so that its acknowledgement comes soon. `wall_ms` is the wall clock minus uptime,
        which stands in for the service's clock until that is known.
        """
        episodes = sorted(
            report.episodes,
            key=lambda e: (e.until_ms is not None, _SERIOUSNESS[e.kind], e.since_ms),
        )[:MAX_EPISODES]
        new = [episode for episode in episodes if episode not in self._tried]
        offset_ms = wall_ms if self.clock.offset_ms is None else self.clock.offset_ms
        stamp_s = int((now_ms + offset_ms) // 1000)
        # The service takes one packet for each stamp.
        if (now_ms < self._due_ms and not new) or stamp_s == self._stamp_s:
            return None
        if any(KINDS[episode.kind].urgent for episode in new):
            self._quick_tries = _QUICK_TRIES
        has_urgent = any(KINDS[episode.kind].urgent for episode in episodes)
        is_quick = has_urgent and self._quick_tries > 0
        report = report._replace(episodes=episodes, clock_is_set=self.clock.offset_ms is not None)
        body = encode_report(_shifted(report, round(offset_ms - lead_ms)), stamp_s)
        size = len(body) + cipher.OVERHEAD_BYTES + framing.OVERHEAD_BYTES
        if not self._budget.spend(size, is_quick, now_ms / 1000):
            return None
        packet = self._key.seal(body, stamp_s)
        if header := cipher.header_of(packet):
            self._awaited.append(_Sent(header, now_ms, episodes))
        self._tried, self._stamp_s = episodes, stamp_s
        self._quick_tries, self._hurried = self._quick_tries - is_quick, max(self._hurried - 1, 0)
        hurried = self._hurried or is_ringing or any(KINDS[e.kind].about_dog for e in episodes)
        self._wait(now_ms, _RETRY_S if is_quick else _HURRIED_S if hurried else _SUMMARY_S)
        return packet

    def _wait(self, now_ms: float, range_s: tuple[float, float]) -> None:
        self._due_ms = now_ms + 1000 * self._rng.uniform(*range_s)

    def receive(self, packet: bytes, now_ms: float) -> Answer | None:
        """None for anything but the first reply to a packet that awaits one.

        A reply also settles the packets before its own, since their replies are out of date.
        """
        for place, sent in enumerate(self._awaited):
            if (body := self._key.open(packet, sent.header)) is not None:
                for _ in range(place + 1):
                    self._awaited.popleft()
                return self._take(body, sent, now_ms)
        return None

    def _take(self, body: bytes, sent: _Sent, now_ms: float) -> Answer | None:
        try:
            reply = decode_reply(body)
        except ValueError:
            return None
        self.clock.observe(sent.at_ms, reply.now_ms, now_ms)
        if not reply.accepted:
            self.restart()
            return Answer(reply, ())
        self._hurried, self.is_heard = 0, True
        if self._quick_tries and sent.episodes == self._tried:
            self._quick_tries = 0
            self._wait(now_ms, _HURRIED_S)
        return Answer(reply, sent.episodes)
