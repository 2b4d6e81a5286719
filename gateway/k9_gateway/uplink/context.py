"""Fetch the dog's limits and acknowledgements. It has a thread of its own, so no beat waits."""

from collections.abc import Callable

from pydantic import ValidationError

from k9_gateway.alert_context import AlertContext, DatedAlertContext
from k9_gateway.clock import Clock
from k9_gateway.uplink.link import Link
from k9_gateway.uplink.sender import Uplink

_PATH = "v1/gateway/alert-context"
_TIMEOUT_S = 5
# The reply to a batch says when it has changed. These waits make up for word that was lost.
_CALM_S, _RINGING_S, _FAILED_S, _WITHOUT_ROUTE_S = 300, 5, 10, 3600


class ContextFetcher:
    """`on_context` is given the context, and the service's time minus uptime."""

    def __init__(
        self,
        link: Link,
        uplink: Uplink,
        on_context: Callable[[AlertContext, float], None],
        is_ringing: Callable[[], bool],
        now_s: Clock,
    ) -> None:
        self._link, self._uplink, self._now_s = link, uplink, now_s
        self._on_context, self._is_ringing = on_context, is_ringing
        self._fetched_at = self._not_before = float("-inf")

    def step(self) -> None:
        uplink, now = self._uplink, self._now_s()
        if uplink.trouble or not uplink.is_connected:
            self._fetched_at = float("-inf")
            return
        is_old = now - self._fetched_at >= (_RINGING_S if self._is_ringing() else _CALM_S)
        if now < self._not_before or not (is_old or uplink.context_changed.is_set()):
            return
        uplink.context_changed.clear()
        reply = self._link.fetch(_PATH, _TIMEOUT_S)
        try:
            context = DatedAlertContext.model_validate_json(reply.content)
        except ValidationError:
            wait_s = _WITHOUT_ROUTE_S if reply.status in (404, 405) else _FAILED_S
            self._fetched_at, self._not_before = float("-inf"), now + wait_s
            return
        self._fetched_at = now
        sent_ms, server_ms, received_ms = reply.times_ms
        self._on_context(context, server_ms - (sent_ms + received_ms) / 2)
