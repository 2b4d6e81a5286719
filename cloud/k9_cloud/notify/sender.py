"""Make one attempt to send a notification to a channel, or to call another allowed address."""

import asyncio
import random
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import NamedTuple

import httpx
from pydantic import BaseModel, ValidationError

from k9_cloud.notify import http_requests
from k9_cloud.notify.channels import Channel
from k9_cloud.notify.lookups import Lookups
from k9_cloud.notify.messages import Notification, Rank
from k9_cloud.notify.quota import Hold, NtfyAccount, Quotas
from k9_cloud.outbound import Outbound
from k9_cloud.settings import Settings
from k9_cloud.store.table import Table

TIMEOUT_S = 10
# A worker that has won an attempt keeps the others from it for this long.
LEASE_MS = 1000 * (TIMEOUT_S + 3)
# We set no wait this long. A longer one in the store means that the clock has gone back.
LONGEST_WAIT_MS = 400_000
_LONGEST_RETRY_AFTER_S = 300
_LONGEST_BACKOFF_S = 30
# A message that a quota holds is checked this often, since it may no longer be needed.
_LONGEST_HOLD_S = 5
_MOST_REPLY_BYTES = 64_000
# How often an ntfy server that we send to is asked for its quota.
_ASK_MS = 600_000
_NTFY_DAILY_QUOTA = 42908


class Attempt(NamedTuple):
    """The result of an attempt. A failure has a `cause`, which never quotes address or reply.

    `held` means that a quota stopped it. A `dropped` message is not tried again, and nor is any
    message on a channel that has `ended`. The cause expires at `until_ms`, if that is known.
    """

    cause: str | None = None
    ended: bool = False
    wait_s: float = 0
    status: int | None = None
    held: bool = False
    dropped: bool = False
    until_ms: int | None = None
    reply: bytes = b""

    @property
    def is_last(self) -> bool:
        return self.cause is None or self.ended or self.dropped

    def pause_s(self, attempts: int) -> float:
        """How long to wait before the next attempt, after this many."""
        if self.held:
            return min(self.wait_s, _LONGEST_HOLD_S)
        backoff_s: int = min(2 ** min(attempts - 1, 10), _LONGEST_BACKOFF_S)
        return max(backoff_s * random.uniform(0.75, 1), self.wait_s)


def _held(hold: Hold, now_ms: int) -> Attempt:
    wait_s, until_ms = hold.wait_s or 0, hold.lapses_ms(now_ms)
    return Attempt(
        hold.cause, wait_s=wait_s, held=True, dropped=hold.wait_s is None, until_ms=until_ms
    )


class _NtfyError(BaseModel):
    code: int


def _is_daily_quota(reply: bytes) -> bool:
    with suppress(ValidationError):
        return _NtfyError.model_validate_json(reply).code == _NTFY_DAILY_QUOTA
    return False


async def _start_of(reply: httpx.Response) -> bytes:
    start = b""
    async for piece in reply.aiter_raw():
        if len(start := start + piece) > _MOST_REPLY_BYTES:
            break
    return start


class Sender:
    """`count` is told of each attempt, as `delivered`, `failed` or `held`."""

    def __init__(self, settings: Settings, table: Table, count: Callable[[str], None]) -> None:
        self.clock = table.clock
        self.outbound, self.quotas = Outbound(settings.outbound_allow), Quotas(table)
        self._contact, self._count, self._lookups = settings.push_contact, count, Lookups()
        # For each ntfy server and access token: when it was last asked, and the task that asks.
        self._asked: dict[tuple[httpx.URL, str], tuple[int, asyncio.Task[None]]] = {}

    @cached_property
    def _client(self) -> httpx.AsyncClient:
        # With no limit on connections, receivers that hang cannot use up those of the others.
        limits = httpx.Limits(max_connections=None, max_keepalive_connections=0)
        return httpx.AsyncClient(limits=limits, timeout=None, trust_env=False)

    async def send(self, channel: Channel, notification: Notification) -> Attempt:
        attempt = await self._try(channel, notification)
        self._count("held" if attempt.held else "failed" if attempt.cause else "delivered")
        return attempt

    async def _try(self, channel: Channel, notification: Notification) -> Attempt:
        try:
            # The allow list may have changed since the channel was set up.
            url = self.outbound.check(channel.url)
            post = http_requests.post(channel, url, notification, self._contact, self.clock.now_ms)
        except ValueError as error:
            return Attempt(str(error))
        if channel.kind == "ntfy":
            attempt = await self._try_ntfy(channel, post, notification.rank)
            self._ask_for_quota(channel, post.url)
            return attempt
        attempt = await self.call("POST", *post)
        if channel.kind == "push" and attempt.status in (404, 410):
            return Attempt("the phone's subscription has ended", ended=True)
        return attempt

    async def _try_ntfy(self, channel: Channel, post: http_requests.Post, rank: Rank) -> Attempt:
        if hold := await self.quotas.take(channel, rank):
            return _held(hold, self.clock.now_ms)
        attempt = await self.call("POST", *post, read=429)
        if attempt.status == 429:
            exhausted = _is_daily_quota(attempt.reply)
            hold = await self.quotas.note_refusal(channel, exhausted, attempt.wait_s)
            return _held(hold, self.clock.now_ms)
        await (self.quotas.note_failure if attempt.cause else self.quotas.note_delivery)(channel)
        return attempt

    def _ask_for_quota(self, channel: Channel, server: httpx.URL) -> None:
        """Ask in the background. If the server does not answer, its assumed quota stands."""

        async def ask() -> None:
            url = server.copy_with(path=f"{server.path}v1/account")
            answer = await self.call("GET", url, http_requests.ntfy_access(channel), read=200)
            with suppress(ValidationError):
                await self.quotas.learn(channel, NtfyAccount.model_validate_json(answer.reply))

        now = self.clock.now_ms
        self._asked = {
            key: (at_ms, task)
            for key, (at_ms, task) in self._asked.items()
            if abs(now - at_ms) < _ASK_MS or not task.done()
        }
        if (server, channel.secret) not in self._asked:
            self._asked[server, channel.secret] = now, asyncio.create_task(ask())

    async def call(
        self,
        method: str,
        url: httpx.URL,
        headers: dict[str, str] | None = None,
        body: bytes = b"",
        read: int | None = None,
    ) -> Attempt:
        """The address must have passed `outbound.check`. Only a reply of status `read` is read."""
        # The request is built without the client, which would add other teams' receivers' cookies.
        headers = (headers or {}) | {"User-Agent": "k9pulse"}
        request = httpx.Request(method, url, headers=headers, content=body)
        try:
            async with asyncio.timeout(TIMEOUT_S):
                if not await self._lookups.finds(url.raw_host.decode()):
                    return Attempt("its name was not found, as happens without the internet")
                reply = await self._client.send(request, stream=True, follow_redirects=False)
                try:
                    said = await _start_of(reply) if reply.status_code == read else b""
                finally:
                    await reply.aclose()
        except TimeoutError:
            return Attempt(f"it did not answer in {TIMEOUT_S} s")
        except (httpx.HTTPError, httpx.InvalidURL) as error:
            return Attempt(f"it cannot be reached ({type(error).__name__})")
        if reply.is_success:
            return Attempt(reply=said)
        if 300 <= (status := reply.status_code) < 400:
            return Attempt(f"it answered {status}, and redirects are not followed")
        asked = reply.headers.get("Retry-After", "")[:6]
        wait_s = (
            min(int(asked), _LONGEST_RETRY_AFTER_S) if asked.isascii() and asked.isdigit() else 0
        )
        return Attempt(f"it answered {status}", wait_s=wait_s, status=status, reply=said)

    async def close(self) -> None:
        for _, task in self._asked.values():
            task.cancel()
        if "_client" in vars(self):
            await self._client.aclose()
