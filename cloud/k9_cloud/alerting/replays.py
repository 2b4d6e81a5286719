"""Refuse a radio packet that was recorded and sent again.

A packet counts only if its stamp is about now, and later than that of the dog's last one. A gateway
whose clock is wrong is told the time, and sends a new packet. So no counter has to survive on the
gateway, and a van's new store is as safe as the unit's own.
"""

from itertools import groupby
from typing import Literal

from pydantic import BaseModel

from k9_gateway.radio.cipher import Header, run_of

# A relay on a poor link can be this slow.
BEHIND_S, _AHEAD_S = 30, 2
# A packet's stamp is rounded down, and it takes a moment to arrive.
_USUAL_AGE_S, PROMPT_S = 1, 3
_MOST_EARLY, _MOST_TAKEN, _TURNS_S = 50, 40, 120

Verdict = Literal["fresh", "replayed", "wrong_clock"]


class ReplayGuard(BaseModel):
    """`early` has the stamp and salt of packets that came too soon, and must not count later.

    `least_age_s` is that of the promptest packet since the gateway last had the service's time.
    `taken` has the stamp and salt of the last few fresh packets.
    """

    last_stamp_s: int = 0
    early: list[tuple[int, str]] = []
    least_age_s: int | None = None
    taken: list[tuple[int, str]] = []

    def check(self, header: Header, clock_is_set: bool, now_ms: int) -> Verdict:
        """Give the packet's verdict, and remember it. Call it only for an authentic one."""
        now_s, stamp_s = now_ms // 1000, header.stamp_s
        # A known packet gets no reply, which its gateway would take for a sign of a slow channel.
        name = stamp_s, header.salt.hex()
        if name in self.early or name in self.taken:
            return "replayed"
        if stamp_s < now_s - BEHIND_S:
            return "wrong_clock"
        # A last stamp in the future means that the service's own clock was set back.
        if stamp_s <= self.last_stamp_s <= now_s + _AHEAD_S:
            return "replayed" if clock_is_set or stamp_s == self.last_stamp_s else "wrong_clock"
        self.early = [one for one in self.early if one[0] >= now_s - BEHIND_S]
        if stamp_s > now_s + _AHEAD_S:
            self.early = sorted([*self.early, name])[:_MOST_EARLY]
            return "wrong_clock"
        age_s = now_s - stamp_s
        least_s = age_s if self.least_age_s is None else min(age_s, self.least_age_s)
        self.last_stamp_s, self.least_age_s = stamp_s, None if clock_is_set else least_s
        self.taken = [*self.taken, name][-_MOST_TAKEN:]
        return "fresh"

    def sources(self) -> int:
        """How many gateways take turns. One that only follows another has restarted."""
        recent = (salt for at_s, salt in self.taken if 0 <= self.last_stamp_s - at_s <= _TURNS_S)
        turns = [run for run, _ in groupby(run_of(bytes.fromhex(salt)) for salt in recent)]
        return len(set(turns)) if len(turns) > len(set(turns)) else 1

    def sent_s(self) -> int:
        """When the last fresh packet was sent. A packet can be late, but never early."""
        age_s = self.least_age_s or 0
        return self.last_stamp_s + (0 if 0 <= age_s <= PROMPT_S else age_s - _USUAL_AGE_S)
