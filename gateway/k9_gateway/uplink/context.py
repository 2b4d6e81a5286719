"""Fetch the dog's limits and acknowledgements. It has a thread of its own, so no beat waits."""

from collections.abc import Callable

from pydantic import ValidationError

from k9_gateway.alert_context import DatedAlertContext
from k9_gateway.clock import Clock
from k9_gateway.uplink.link import Link
from k9_gateway.uplink.sender import Uplink

_PATH = "v1/gateway/alert-context"
_TIMEOUT_S = 5
# The reply to a batch says when it has changed. These waits make up for word that was lost.
_CALM_S, _RINGING_S, _FAILED_S, _WITHOUT_ROUTE_S = 300, 5, 2, 3600


class ContextFetcher:
    """`on_context` is given the context, and the service's time minus uptime."""

    def __init__(
        self,
        link: Link,
        uplink: Uplink,
        on_context: Callable[[DatedAlertContext, float], None],
        is_ringing: Callable[[], bool],
        now_s: Clock,
    ) -> None:
        self._link, self._uplink, self._now_s = link, uplink, now_s
        self._on_context, self._is_ringing = on_context, is_ringing
        self._asked_at = float("-inf")
        # Set after a request that failed.
        self._retry_s: float | None = None

    def step(self) -> None:
        uplink, now = self._uplink, self._now_s()
        if uplink.trouble or not uplink.is_connected or uplink.is_unreachable():
            self._asked_at = float("-inf")
            return
        wait_s = self._retry_s or (_RINGING_S if self._is_ringing() else _CALM_S)
        if now - self._asked_at < wait_s and not uplink.context_changed.is_set():
            return
        uplink.context_changed.clear()
        self._asked_at = now
        reply = self._link.fetch(_PATH, _TIMEOUT_S)
        try:
            context = DatedAlertContext.model_validate_json(reply.content)
        except ValidationError:
            self._retry_s = _WITHOUT_ROUTE_S if reply.status in (404, 405) else _FAILED_S
            return
        self._retry_s = None
        sent_ms, server_ms, received_ms = reply.times_ms
        self._on_context(context, server_ms - (sent_ms + received_ms) / 2)
