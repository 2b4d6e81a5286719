"""Work out which of the tokens that a spool has seen belong to the same dog.

Two tokens are taken to be different dogs' until something shows otherwise. Each has a note with
what is known of it: its `dog`, each `url` that has taken it, the tokens that it is the `same` as,
and a `proof`, which is the name of a batch that the service has stored for its dog.
"""

import json
import logging
import re
import threading
from typing import Any

from k9_gateway.storage.database import SpoolError
from k9_gateway.storage.rows import NoteRow
from k9_gateway.storage.spool import Spool
from k9_gateway.uplink import packing
from k9_gateway.uplink.link import Link, Reply

_PREFIX = "wearer "
_AS_ISSUED = re.compile(r"k9_[\w-]{32}")

log = logging.getLogger(__name__)


def known(spool: Spool) -> dict[str, dict[str, Any]]:
    notes = spool.select(NoteRow, "WHERE name GLOB ?", _PREFIX + "*")
    return {row.name.removeprefix(_PREFIX): json.loads(row.json) for row in notes}


def same_dog(notes: dict[str, dict[str, Any]], token_id: str) -> frozenset[str]:
    def identities(key: str) -> set[str]:
        its = notes.get(key, {})
        # Two services may each have a rex.
        named = [f"{its['dog']} at {url}" for url in its.get("url", "").split()]
        return {key, *its.get("same", ()), *named}

    found, shared = {token_id}, identities(token_id)
    while more := {key for key in notes.keys() - found if identities(key) & shared}:
        found |= more
        shared = shared.union(*map(identities, more))
    return frozenset(found)


def _join(spool: Spool, token_id: str, to: str) -> None:
    its = spool.note(_PREFIX + token_id) or {}
    its.pop("unused", None)
    spool.set_note(_PREFIX + token_id, its | {"same": [*its.get("same", ()), to]})


def use_last_token(spool: Spool) -> None:
    """Make a read-only spool use the token of the gateway that last ran."""
    if token_id := spool.note("wearing"):
        spool.token_id, spool.own_tokens = token_id, same_dog(known(spool), token_id)


def label(token_id: str) -> str:
    return token_id or "unnamed"


def claim(spool: Spool, name: str) -> int:
    """Give a held token's data to the dog that wears the Pi now. Return its seconds."""
    use_last_token(spool)
    for token_id, seconds in spool.held_s().items():
        if label(token_id) == name:
            _join(spool, token_id, spool.token_id)
            return seconds
    raise SpoolError(f"nothing is held for {name!r}: `k9pulse gateway status` lists what is")


class DogTokens:
    """Gives the spool the link's token, and keeps its `own_tokens` up to date."""

    def __init__(self, spool: Spool, link: Link) -> None:
        self._spool, self._link, self._lock = spool, link, threading.Lock()
        self._asked: set[str] = set()
        self._proven = False
        spool.token_id = link.token_id
        if spool.note(_PREFIX + link.token_id) is None:
            # An SD card may be cloned for other dogs, and a proof needs this dog's own stream.
            spool.rename_stream()
        spool.set_note("wearing", link.token_id)
        self._learn()

    def _learn(self, **facts: object) -> None:
        with self._lock:
            before = self._spool.note(_PREFIX + self._link.token_id)
            if (after := (before or {}) | facts) != before:
                self._spool.set_note(_PREFIX + self._link.token_id, after)
        self.refresh()

    def refresh(self) -> None:
        # A spool of format 1 that never sent a batch has no sign of whose it is.
        if (self._spool.note(_PREFIX) or {}).get("unused"):
            _join(self._spool, "", self._link.token_id)
        self._spool.own_tokens = same_dog(known(self._spool), self._link.token_id)

    def name(self, team: str, dog: str) -> None:
        """Only an address that has taken the token counts: another may have a store of its own."""
        its = self._spool.note(_PREFIX + self._link.token_id) or {}
        urls = {*its.get("url", "").split(), self._link.url}
        self._learn(dog=f"{team}/{dog}", url=" ".join(sorted(urls)))

    def acknowledged(self, body: bytes) -> None:
        if not self._proven:
            self._proven, batch = True, packing.decode(body)
            self._learn(proof=[batch["stream"], batch["seq"]])

    def was_refused(self, earlier: Link) -> None:
        """A malformed token that never worked was a typo, so its data is this dog's."""
        its = self._spool.note(_PREFIX + earlier.token_id)
        if its == {} and not _AS_ISSUED.fullmatch(earlier.token):
            _join(self._spool, earlier.token_id, self._link.token_id)
            self.refresh()

    def ask(self) -> Reply | None:
        """Ask the server which other tokens are this dog's. Return its reply if it fails.

        Each dog has its own batch names. So an empty batch under the name of a proof is a conflict
        for the same dog, and stores nothing for another. Every release of the service answers this.
        """
        self.refresh()
        for token_id, its in known(self._spool).items():
            if "proof" not in its or token_id in (*self._asked, *(self._spool.own_tokens or ())):
                continue
            stream, seq = its["proof"]
            reply = self._link.send(packing.encode({"stream": stream, "seq": seq, "beats": []}))
            if reply.verdict not in ("ok", "name_taken", "bad_batch"):
                return reply
            self._asked.add(token_id)
            if reply.verdict == "name_taken":
                log.info("an earlier token was this dog's too: its backlog is sent")
                _join(self._spool, token_id, self._link.token_id)
                self.refresh()
        return None
