"""Find the device token whose key opens a packet."""

import asyncio
from collections import defaultdict
from typing import NamedTuple

from k9_cloud.accounts.teams import Team
from k9_cloud.store.table import Table
from k9_gateway.radio.cipher import Cipher

# Another unit's packets open with no key. They may cause a listing this often at most, and may
# take no more than this share of the time. A new token waits no longer than the last figure.
_RELIST_S, _LISTING_SHARE, _LONGEST_S = 2, 0.02, 20
_PATIENCE_S = 2


class Opened(NamedTuple):
    """The token may have been revoked since it was listed."""

    token_id: str
    key: Cipher
    body: bytes


class Keyring:
    """The keys of one team's device tokens, or with None of every team's."""

    def __init__(self, table: Table, team: str | None) -> None:
        self._table, self._team = table, team
        self._keys: dict[bytes, list[tuple[str, Cipher]]] = {}
        self._listing: asyncio.Task[None] | None = None
        self._not_before = float("-inf")

    async def open(self, address: bytes, packet: bytes) -> Opened | None:
        if opened := self._try(address, packet):
            return opened
        is_idle = self._listing is None or self._listing.done()
        if is_idle and self._table.clock.monotonic_s >= self._not_before:
            self._listing = asyncio.create_task(asyncio.to_thread(self._list))
        if self._listing and not self._listing.done():
            done, _ = await asyncio.wait([self._listing], timeout=_PATIENCE_S)
            for listing in done:
                listing.result()
        return self._try(address, packet)

    def _try(self, address: bytes, packet: bytes) -> Opened | None:
        for token_id, key in self._keys.get(address, ()):
            if (body := key.open(packet)) is not None:
                return Opened(token_id, key, body)
        return None

    def _list(self) -> None:
        table, keys = self._table, defaultdict(list)
        began = table.clock.monotonic_s
        for team in [Team(table, self._team)] if self._team else Team.all_in(table):
            for token_id, secret in team.radio_secrets().items():
                key = Cipher(secret)
                keys[key.address].append((token_id, key))
        self._keys, now = dict(keys), table.clock.monotonic_s
        self._not_before = now + min(max(_RELIST_S, (now - began) / _LISTING_SHARE), _LONGEST_S)
