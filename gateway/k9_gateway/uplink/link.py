"""The way to the service: a token, and any number of the service's addresses."""

import hashlib
import time
from collections.abc import Callable
from pathlib import Path

from k9_gateway.clock import Clock
from k9_gateway.uplink.endpoint import (
    HEALTH,
    INGEST,
    RADIO,
    TIMEOUT_S,
    Endpoint,
    LinkError,
    Reply,
    compress,
)
from k9_gateway.uplink.failover import Failover

__all__ = ["Link", "LinkError", "Reply", "check_token", "compress", "split_urls"]

_MOST_URLS = 8


def split_urls(text: str) -> list[str]:
    """The addresses in a setting, which has spaces or commas between them."""
    return list(dict.fromkeys(url.rstrip("/") or url for url in text.replace(",", " ").split()))


def check_token(reply: Reply | None) -> None:
    """Raise LinkError if the reply refuses the token."""
    if reply and reply.verdict == "bad_token":
        raise LinkError(f"{reply.cause}: use a device token of this server")


def _address_failed(path: str, reply: Reply) -> bool:
    """Whether another address may do better. Not every route's good reply has the time in it."""
    if reply.verdict == "bad_token" or reply.status in (0, 502, 503, 504):
        return True
    return reply.verdict == "unreachable" and path in (HEALTH, INGEST, RADIO)


class Link:
    """`urls` is as for `split_urls`. A gateway that has only a radio has none."""

    def __init__(
        self, urls: str, token: str, ca_file: Path | None = None, now_s: Clock = time.monotonic
    ) -> None:
        self.urls, self.token, self._ca_file = split_urls(urls), token.strip(), ca_file
        if len(self.urls) > _MOST_URLS:
            raise LinkError(f"there are {len(self.urls)} addresses: give at most {_MOST_URLS}")
        self._endpoints = [
            Endpoint(url, self.token, ca_file, also_public=len(self.urls) > 1) for url in self.urls
        ]
        if not (token.isascii() and token.isprintable() and self.token):
            raise LinkError("the token is empty or garbled: copy it from `k9pulse token create`")
        # This names the token in the spool without giving it away.
        self.token_id = hashlib.sha256(self.token.encode()).hexdigest()[:12]
        self._failover = Failover(self._endpoints, now_s)
        self._ingested_at = ""

    @property
    def url(self) -> str:
        """The only address, or the one that answered last. It is empty until one has."""
        return self.urls[0] if len(self.urls) == 1 else self._failover.url

    def close(self) -> None:
        for endpoint in self._endpoints:
            endpoint.close()

    def like(self, urls: str, token: str) -> "Link":
        """Make another link that trusts the same certificate authority."""
        return Link(urls, token, self._ca_file)

    def ask_time(self) -> Reply:
        return self._call(HEALTH, Endpoint.ask_time)

    def send(self, body: bytes, path: str = INGEST) -> Reply:
        """Post a compressed body, allowing for a link as slow as 2 kB a second."""
        timeout_s = TIMEOUT_S + len(body) / 2000
        reply = self._call(path, lambda at: at.request("POST", path, body, timeout_s))
        if path == INGEST and reply.verdict == "ok":
            before, self._ingested_at = self._ingested_at, self.url
            if before not in ("", self._ingested_at):
                # It may be a van's own store, with other limits and acknowledgements.
                return reply._replace(context_changed=True)
        return reply

    def fetch(self, path: str, timeout_s: float) -> Reply:
        return self._call(path, lambda at: at.request("GET", path, None, timeout_s))

    def fetch_from_each(self, path: str, timeout_s: float) -> dict[str, Reply]:
        """For a check of the addresses, one after another."""
        replies = {}
        for endpoint in self._endpoints:
            if len(self._endpoints) == 1 or (reply := endpoint.probe()).verdict == "ok":
                reply = endpoint.request("GET", path, None, timeout_s)
            replies[endpoint.url] = reply
        return replies

    def _call(self, path: str, request: Callable[[Endpoint], Reply]) -> Reply:
        if len(self._endpoints) == 1:
            return request(self._endpoints[0])
        return self._failover.call(request, lambda reply: _address_failed(path, reply))
