"""Decide what a gateway sends by radio and when, and take the replies. It does no I/O.

Every packet has a summary, and the episodes that the service has not confirmed, the most serious
first. `now_ms` is always uptime.
"""

import math
import random
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

from k9_gateway.clock import ServerClock
from k9_gateway.radio import cipher, framing
from k9_gateway.radio.airtime import AirBudget
from k9_gateway.radio.cipher import Cipher, Header
from k9_gateway.radio.messages import MAX_EPISODES, Reply, Report, decode_reply, encode_report
from k9_models.alerts.episode import AlertEpisode
from k9_models.alerts.kinds import KINDS

# The mean wait between packets. Until news is confirmed it starts short, and grows with each try.
_SUMMARY_S, _RINGING_S, _NEWS_S, _ALARM_S, _GROWTH = 14, 9, 3, 1.1, 1.25
# Each wait is drawn from around its mean, so that dogs whose packets collided do not collide again.
_JITTER_S, _JITTER_SHARE = 3, 0.4
# A reply that takes longer than this has stood in queues, so the channel is crowded. Packets are
# then further apart, by up to `_MOST_STRETCH`. Each packet takes a little of that back.
_SLOW_REPLY_S, _MOST_STRETCH, _RELAXING = 8, 2.2, 0.99
_AWAITED_REPLIES, _MOST_AHEAD_MS = 8, 1000
_SERIOUSNESS = {kind: place for place, kind in enumerate(KINDS)}


class _Sent(NamedTuple):
    header: Header
    at_ms: float
    had_clock: bool
    episodes: Sequence[AlertEpisode]


class Answer(NamedTuple):
    """A reply, and the episodes that it confirms."""

    reply: Reply
    confirmed: Sequence[AlertEpisode]


def _shifted(report: Report, by_ms: int) -> Report:
    summary, fix = report.summary, report.position
    return report._replace(
        summary=summary and summary._replace(t_ms=summary.t_ms + by_ms),
        position=fix and fix._replace(t_ms=fix.t_ms + by_ms),
        episodes=[episode.moved(by_ms) for episode in report.episodes],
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
        # When the next packet goes, unless an episode is new.
        self.due_ms, self._stamp_s = -math.inf, -1
        self._retry_s: float = _NEWS_S
        self._stretch = 1.0

    def restart(self) -> None:
        """Coverage has just ended. The service must hear of the dog before it misses it."""
        self.due_ms, self._retry_s, self._tried = -math.inf, _NEWS_S, []

    def poll(
        self, report: Report, lead_ms: float, is_ringing: bool, now_ms: float, wall_ms: float
    ) -> bytes | None:
        """The packet to send now, if any.

        The report's times are `lead_ms` ahead of uptime. While an alarm `is_ringing`, packets are
        closer, so that its acknowledgement comes soon. `wall_ms` is the wall clock minus uptime,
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
        if (now_ms < self.due_ms and not new) or stamp_s == self._stamp_s:
            return None
        for traits in (KINDS[episode.kind] for episode in new):
            if traits.urgent or traits.about_dog:
                self._retry_s = min(self._retry_s, _ALARM_S if traits.urgent else _NEWS_S)
        has_alarm = any(KINDS[episode.kind].urgent for episode in episodes)
        # An alarm that nobody hears must leave some of the reserve for the next one.
        is_urgent = has_alarm and self._is_hurried()
        report = report._replace(episodes=episodes, clock_is_set=self.clock.offset_ms is not None)
        body = encode_report(_shifted(report, round(offset_ms - lead_ms)), stamp_s)
        size = len(body) + cipher.OVERHEAD_BYTES + framing.OVERHEAD_BYTES
        if not self._budget.spend(size, is_urgent, now_ms / 1000):
            # Or two dogs that are short of air time would fall into step.
            self._wait(now_ms, _ALARM_S if is_urgent else _NEWS_S)
            return None
        packet = self._key.seal(body, stamp_s)
        if header := cipher.header_of(packet):
            self._awaited.append(_Sent(header, now_ms, report.clock_is_set, episodes))
        self._tried, self._stamp_s = episodes, stamp_s
        usual_s = self._stretch * (_RINGING_S if is_ringing or has_alarm else _SUMMARY_S)
        self._wait(now_ms, self._retry_s if self._is_hurried() else usual_s)
        self._retry_s = min(self._retry_s * _GROWTH, _RINGING_S)
        self._stretch = max(self._stretch * _RELAXING, 1)
        return packet

    def _is_hurried(self) -> bool:
        return self._retry_s < _RINGING_S

    def _wait(self, now_ms: float, mean_s: float) -> None:
        jitter_s = min(_JITTER_SHARE * mean_s, _JITTER_S) * self._rng.uniform(-1, 1)
        self.due_ms = now_ms + 1000 * (mean_s + jitter_s)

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

    def _set_clock(self, sent_ms: float, server_ms: int, now_ms: float) -> None:
        """The service takes a stamp that is behind, but none that is ahead. So err on that side."""
        offset_ms = self.clock.observe(sent_ms, server_ms, now_ms)
        if self.clock.error_ms >= (now_ms - sent_ms) / 2:
            self.clock.offset_ms = min(offset_ms, server_ms - now_ms + _MOST_AHEAD_MS)

    def _take(self, body: bytes, sent: _Sent, now_ms: float) -> Answer | None:
        try:
            reply = decode_reply(body)
        except ValueError:
            return None
        self._set_clock(sent.at_ms, reply.now_ms, now_ms)
        slowness = (now_ms - sent.at_ms) / 1000 / _SLOW_REPLY_S
        self._stretch = min(max(self._stretch, slowness), _MOST_STRETCH)
        if not reply.accepted:
            # A packet that was only late must not add to the crowd.
            if not sent.had_clock or slowness < 1:
                self.restart()
            return Answer(reply, ())
        self.is_heard = True
        if self._is_hurried() and sent.episodes == self._tried:
            self._retry_s = _RINGING_S
            self._wait(sent.at_ms, _RINGING_S if sent.episodes else _SUMMARY_S)
        return Answer(reply, sent.episodes)
