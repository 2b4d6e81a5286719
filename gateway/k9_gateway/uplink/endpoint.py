"""HTTP requests to one address of the service, and what each kind of reply means for the data."""

import email.utils
import gzip
import ipaddress
import json
import ssl
import time
from pathlib import Path
from typing import Any, Literal, NamedTuple

import httpx

from k9_gateway.clock import uptime_ms

HEALTH, INGEST, RADIO = "healthz", "v1/ingest", "v1/radio"
TIMEOUT_S = 5
_LONGEST_WAIT_S = 3600
_LARGEST_REPLY = 65536
_LONGEST_DELAY_MS = 900
# OpenSSL's X509_V_FLAG_NO_CHECK_TIME, for which `ssl` has no name.
_NO_CHECK_TIME = 0x200000

Verdict = Literal["ok", "unreachable", "busy", "bad_token", "bad_batch", "name_taken"]


class LinkError(ValueError):
    """The address or the token cannot work. The message names the cause and the remedy."""


class Reply(NamedTuple):
    verdict: Verdict
    cause: str = ""
    retry_after_s: float = 0
    # For "ok": the uptime when the request left, the server's time, and the uptime now.
    times_ms: tuple[float, int, float] = (0, 0, 0)
    wants_ecg: bool = False
    status: int = 0
    wants_excerpts: bool = False
    content: bytes = b""
    delay_ms: int = 0
    context_changed: bool = False


def _is_local(host: str) -> bool:
    """Whether the host has a meaning only on its own network."""
    try:
        return not ipaddress.ip_address(host).is_global
    except ValueError:
        return "." not in host or host.endswith((".local", ".home.arpa", ".internal"))


def _trust(host: str, ca_file: Path, also_public: bool) -> ssl.SSLContext:
    try:
        context = ssl.create_default_context(cafile=ca_file)
    except OSError as error:
        raise LinkError(f"cannot use {ca_file} ({error}): give a PEM certificate") from None
    if also_public and not _is_local(host):
        context = httpx.create_ssl_context()
        context.load_verify_locations(ca_file)
    return context


class Endpoint:
    """With `also_public`, a public name may have a public certificate despite `ca_file`."""

    def __init__(self, url: str, token: str, ca_file: Path | None, also_public: bool) -> None:
        try:
            address = httpx.URL(url)
        except httpx.InvalidURL:
            address = httpx.URL()
        if address.scheme not in ("http", "https") or not address.host:
            raise LinkError(f"{url!r} is not a server's address: write it as https://host")
        self.url = url
        self._trust = _trust(address.host, ca_file, also_public) if ca_file else None
        self._client = httpx.Client(
            base_url=address,
            verify=self._trust or True,
            # A proxy named in the environment is not for a server on this machine.
            trust_env=address.host not in ("127.0.0.1", "localhost", "::1"),
            limits=httpx.Limits(keepalive_expiry=30),
        )
        self._client.headers.clear()  # every byte goes over LTE, every second
        self._headers = {
            "authorization": f"Bearer {token}",
            "content-type": "application/json",
            "content-encoding": "gzip",
        }

    def close(self) -> None:
        self._client.close()

    def probe(self) -> Reply:
        """Ask whether the service is here, without showing the token."""
        reply = self.request("GET", HEALTH, None, TIMEOUT_S)
        # A proxy may pass nothing but the API. Its certificate then vouches for it.
        is_proxy = self._client.base_url.scheme == "https" and 400 <= reply.status < 500
        if is_proxy or "now_ms" in _json_object(reply.content):
            return Reply("ok")
        cause = f"k9pulse is not there (HTTP {reply.status})" if reply.status else reply.cause
        return Reply("unreachable", cause)

    def ask_time(self) -> Reply:
        reply = self.request("GET", HEALTH, None, TIMEOUT_S)
        if 400 <= reply.status < 500 and reply.verdict != "busy":
            # A proxy may pass nothing but the API. An empty batch is answered with the time too.
            empty = compress(b'{"stream":"clock","seq":0,"beats":[]}')
            reply = self.request("POST", INGEST, empty, TIMEOUT_S)
        refused = reply.verdict in ("bad_batch", "name_taken")
        return reply._replace(verdict="unreachable") if refused else reply

    def request(self, method: str, path: str, body: bytes | None, timeout_s: float) -> Reply:
        sent_ms, content = uptime_ms(), b""
        headers = None if path == HEALTH else self._headers
        try:
            with self._client.stream(
                method, path, content=body, headers=headers, timeout=timeout_s
            ) as response:
                for piece in response.iter_bytes():
                    content += piece
                    if len(content) > _LARGEST_REPLY or uptime_ms() - sent_ms > 3000 * timeout_s:
                        break
        except httpx.HTTPError as error:
            if self._stop_checking_dates(error):
                return self.request(method, path, body, timeout_s)
            return Reply("unreachable", f"{type(error).__name__}: {error}".rstrip(": "))
        reply = _interpret(response, _json_object(content), sent_ms)
        return reply._replace(status=response.status_code, content=content)

    def _stop_checking_dates(self, error: httpx.HTTPError) -> bool:
        """Do so once the unit's own authority, on a local address, shows this clock to be behind.

        Without the internet a Pi is days behind, and a van's certificate is at most hours old.
        """
        trust, is_early = self._trust, "certificate is not yet valid" in str(error)
        if not (trust and is_early and _is_local(self._client.base_url.host)):
            return False
        before, trust.verify_flags = trust.verify_flags, trust.verify_flags | _NO_CHECK_TIME
        return trust.verify_flags != before


def compress(document: bytes) -> bytes:
    return gzip.compress(document, mtime=0)


def _json_object(content: bytes) -> dict[str, Any]:
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        return {}
    return document if isinstance(document, dict) else {}


def _interpret(response: httpx.Response, document: dict[str, Any], sent_ms: float) -> Reply:
    status, now_ms = response.status_code, document.get("now_ms")
    if status == 200 and type(now_ms) is int and 0 < now_ms < 2**48:
        delay_ms = document.get("delay_ms")
        return Reply(
            "ok",
            times_ms=(sent_ms, now_ms, uptime_ms()),
            wants_ecg="ecg" in document,
            wants_excerpts="excerpts" in document,
            context_changed="context" in document,
            delay_ms=min(max(delay_ms, 0), _LONGEST_DELAY_MS) if type(delay_ms) is int else 0,
        )
    cause = f"HTTP {status} {ascii(document.get('detail', response.reason_phrase))[:300]}"
    if status in (401, 403):
        return Reply("bad_token", f"the token was refused ({cause})")
    if status == 409:
        return Reply("name_taken", cause)
    if status in (413, 422) or (status == 400 and "detail" in document):
        return Reply("bad_batch", cause)
    if status == 429 or status >= 500:
        return Reply("busy", cause, _retry_after_s(response.headers))
    return Reply("unreachable", f"not a k9pulse server, or a captive portal ({cause})")


def _retry_after_s(headers: httpx.Headers) -> float:
    value = headers.get("retry-after", "0").strip()
    if value.isascii() and value.isdigit():
        return min(float(value), _LONGEST_WAIT_S)
    try:
        # Measured from the server's own date where there is one: the Pi's may be 1970.
        date = headers.get("date")
        now_s = email.utils.parsedate_to_datetime(date).timestamp() if date else time.time()
        wait_s = email.utils.parsedate_to_datetime(value).timestamp() - now_s
    except (ValueError, OverflowError):
        return 0
    return max(wait_s, 0) if wait_s <= _LONGEST_WAIT_S else 60
