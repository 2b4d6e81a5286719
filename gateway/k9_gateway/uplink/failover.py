"""Choose among several addresses of one service: the first in the list that answers.

An address gets requests only after a probe has found the service there. Probes have threads of
their own, so a request never waits for an address that is ahead of a working one.
"""

import logging
import threading
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass

from k9_gateway.clock import Clock, backoff
from k9_gateway.uplink.endpoint import TIMEOUT_S, Endpoint, Reply

# An address that passes its probes and then fails requests is left alone for longer each time.
_PROBE_EVERY_S, _LONGEST_REST_S = 10, 300
# It is forgiven once it has worked for this long.
_STEADY_S = 60
# When none is in use, an earlier address is given this long to answer before a later one is taken.
_HEAD_START_S = 1

log = logging.getLogger(__name__)


@dataclass(eq=False)
class _Candidate:
    endpoint: Endpoint
    is_up: bool = False
    is_probing: bool = False
    trouble: Reply = Reply("unreachable", "no answer")  # noqa: RUF009 (it is immutable)
    failures: int = 0
    up_since_s: float = 0
    probe_at_s: float = float("-inf")


class Failover:
    """Several threads may share it. `url` is the address that answered last."""

    def __init__(self, endpoints: Sequence[Endpoint], now_s: Clock) -> None:
        self.url = ""
        self._candidates = [_Candidate(endpoint) for endpoint in endpoints]
        self._now_s, self._changed = now_s, threading.Condition()

    def call(self, request: Callable[[Endpoint], Reply], failed: Callable[[Reply], bool]) -> Reply:
        """Make the request at one address after another, until a reply has not `failed`."""
        untried = list(self._candidates)
        while candidate := self._choose(untried):
            reply = request(candidate.endpoint)
            with self._changed:
                if not failed(reply):
                    if candidate.is_up and self.url != candidate.endpoint.url:
                        self.url = candidate.endpoint.url
                        log.info("the service is reached at %s", self.url)
                    return reply
                self._give_up(candidate, reply)
            untried.remove(candidate)
        return self._trouble()

    def _choose(self, candidates: list[_Candidate]) -> _Candidate | None:
        def first_up() -> _Candidate | None:
            return next((one for one in candidates if one.is_up), None)

        def is_settled() -> bool:
            return next((one.is_up for one in candidates if one.is_up or one.is_probing), True)

        with self._changed:
            if not first_up():
                for candidate in candidates:
                    self._start_probe(candidate)
                self._changed.wait_for(is_settled, _HEAD_START_S)
                self._changed.wait_for(lambda: first_up() or is_settled(), TIMEOUT_S)
            if chosen := first_up():
                place = candidates.index(chosen)
                for earlier in candidates[:place]:
                    if self._now_s() >= earlier.probe_at_s:
                        self._start_probe(earlier)
                # By the time that one of these is needed, a stranger may have its address.
                for later in candidates[place + 1 :]:
                    later.is_up = False
            return chosen

    def _start_probe(self, candidate: _Candidate) -> None:
        if not candidate.is_probing:
            candidate.is_probing = True
            threading.Thread(target=self._probe, args=[candidate], daemon=True).start()

    def _probe(self, candidate: _Candidate) -> None:
        reply = Reply("unreachable", "no answer")
        try:
            with suppress(RuntimeError):  # the link has been closed
                reply = candidate.endpoint.probe()
        finally:
            with self._changed:
                candidate.is_probing, candidate.is_up = False, reply.verdict == "ok"
                candidate.up_since_s = self._now_s()
                candidate.probe_at_s = max(candidate.probe_at_s, self._now_s() + _PROBE_EVERY_S)
                if not candidate.is_up:
                    candidate.trouble = reply
                self._changed.notify_all()

    def _give_up(self, candidate: _Candidate, reply: Reply) -> None:
        candidate.trouble, now_s = reply, self._now_s()
        if candidate.is_up:  # and not yet given up by another thread
            if now_s - candidate.up_since_s > _STEADY_S:
                candidate.failures = 0
            rest_s = backoff(candidate.failures, _PROBE_EVERY_S, _LONGEST_REST_S)
            candidate.is_up, candidate.probe_at_s = False, now_s + rest_s
            candidate.failures += 1

    def _trouble(self) -> Reply:
        """A token is bad only if every address refuses it: a van's own store may not know it."""
        if not (troubles := {one.endpoint.url: one.trouble for one in self._candidates}):
            return Reply("unreachable", "no address is set")
        cause = "; ".join(f"{url}: {reply.cause}" for url, reply in troubles.items())
        if all(reply.verdict == "bad_token" for reply in troubles.values()):
            return Reply("bad_token", cause)
        if all(reply.verdict == "busy" for reply in troubles.values()):
            return Reply("busy", cause, min(reply.retry_after_s for reply in troubles.values()))
        return Reply("unreachable", cause)
