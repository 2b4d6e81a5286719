"""Refuse a radio packet that was recorded and sent again.

A packet counts only if its stamp is about now, and later than that of the dog's last one. A gateway
whose clock is wrong is told the time, and sends a new packet. So no counter has to survive on the
gateway, and a van's new store is as safe as the unit's own.
"""

from typing import Literal

from pydantic import BaseModel

from k9_gateway.radio.cipher import Header

# A relay on a poor link can be this slow.
_BEHIND_S, _AHEAD_S = 30, 2
_MOST_EARLY = 50

Verdict = Literal["fresh", "replayed", "wrong_clock"]


class ReplayGuard(BaseModel):
    """`early` has the stamp and salt of packets that came too soon, and must not count later."""

    last_stamp_s: int = 0
    early: list[tuple[int, str]] = []

    def check(self, header: Header, now_ms: int) -> Verdict:
        """Give the packet's verdict, and remember it. Call it only for an authentic one."""
        now_s, stamp_s = now_ms // 1000, header.stamp_s
        if (name := (stamp_s, header.salt.hex())) in self.early:
            return "replayed"
        if stamp_s < now_s - _BEHIND_S:
            return "wrong_clock"
        # A last stamp in the future means that the service's own clock was set back.
        if stamp_s <= self.last_stamp_s <= now_s + _AHEAD_S:
            return "replayed"
        self.early = [one for one in self.early if one[0] >= now_s - _BEHIND_S]
        if stamp_s > now_s + _AHEAD_S:
            self.early = sorted([*self.early, name])[:_MOST_EARLY]
            return "wrong_clock"
        self.last_stamp_s = stamp_s
        return "fresh"
