"""Send what another dog left in the spool, with the token that it was recorded under."""

import json
import logging
import threading
from contextlib import closing, suppress

from k9_gateway.storage import checksummed
from k9_gateway.storage.spool import Spool
from k9_gateway.uplink.excerpts import ExcerptSender
from k9_gateway.uplink.link import Link, LinkError, Reply
from k9_gateway.uplink.sender import Uplink
from k9_gateway.uplink.tokens import known, label, same_dog

POLL_S = 2
_POLLS_AFTER_A_FAILURE = 15
_MOST_FAILURES = 3

log = logging.getLogger(__name__)


class OtherDogs:
    """`boot` is the id of the boot that is being recorded."""

    def __init__(self, spool: Spool, link: Link, uplink: Uplink, boot: int) -> None:
        self._spool, self._link, self._uplink, self._boot = spool, link, uplink, boot
        self._path = spool.folder / "tokens"
        self._saved: dict[str, list[str]] = json.loads(checksummed.read(self._path) or "{}")
        self._pause = 0
        self._refused: set[str] = set()
        self._logged: set[str] = set()
        # Why the server would not say whether an earlier token was this dog's.
        self.refusal: Reply | None = None
        self.keep_tokens()

    def keep_tokens(self, recording: bool = True) -> None:
        """Keep a token on disk only while the spool has, or will soon have, data of its dog."""
        link, tokens = self._link, dict(self._saved)
        if link.urls:
            tokens[link.token_id] = [" ".join(link.urls), link.token]
        if not self._spool.trouble:
            notes = known(self._spool)
            owed = {subtotal.token_id for subtotal in self._spool.subtotals() if subtotal.seconds}
            owed |= {self._link.token_id} if recording else set()
            tokens = {key: its for key, its in tokens.items() if same_dog(notes, key) & owed}
        if tokens != self._saved:
            with suppress(OSError):  # it is tried again
                checksummed.write(self._path, json.dumps(tokens).encode(), sync=True)
                self._saved = tokens

    def step(self, stop: threading.Event) -> None:
        """Call it every `POLL_S`."""
        self._uplink.tokens.refresh()
        self.keep_tokens()
        self._pause -= 1
        if self._pause < 0 and self._uplink.is_connected and not self.deliver(stop):
            self._pause = _POLLS_AFTER_A_FAILURE

    def deliver(self, stop: threading.Event) -> bool:
        """Send what is held, and return whether nothing is left. The clock must be set first."""
        if not self._spool.held_s():
            return True
        self.refusal = self._uplink.tokens.ask()
        for token_id, (urls, token) in list(self._saved.items()):
            token_ids = same_dog(known(self._spool), token_id)
            # A token goes only to its own addresses, since a new one may be another service's.
            if token_ids & self._spool.held_s().keys() and token_id not in self._refused:
                with suppress(LinkError), closing(self._link.like(urls, token)) as link:
                    self._send_backlog(link, token_ids, stop)
        for token_id, seconds in (held := self._spool.held_s()).items():
            if token_id not in self._logged:
                log.warning("%d s of an earlier token (%s) are held back", seconds, label(token_id))
        self._logged |= held.keys()
        return not held

    def _send_backlog(self, link: Link, token_ids: frozenset[str], stop: threading.Event) -> None:
        uplink, failures = self._uplink.for_another(link, token_ids), 0
        while not stop.is_set() and failures < _MOST_FAILURES:
            wait_s = uplink.step()
            if uplink.trouble and uplink.trouble.verdict == "bad_token":
                self._refused.add(link.token_id)
                self._uplink.tokens.was_refused(link)
                return
            if not self._spool.backlog_s(token_ids) and not uplink.is_busy:
                if uplink.acknowledged:
                    ExcerptSender(self._spool, link, self._boot, token_ids).finish(stop)
                return
            failures = failures + 1 if wait_s else 0
            stop.wait(min(wait_s, POLL_S))
