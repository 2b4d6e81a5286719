"""Make one track of all that is stored, leaving out the implausible fixes.

Two receivers are never blended, or the line would zigzag between them. A file that someone chose
outranks the gateway. Its batches outrank what it sent by radio, and both outrank a phone, which may
be in a pocket. A source of lower rank fills the gaps.
"""

from collections.abc import Sequence

import numpy as np

from k9_cloud.store.chunks import Chunk
from k9_cloud.store.fixes import BY_RADIO, FIX, GATEWAY, IMPORT, PHONE
from k9_models.arrays import Bools, Ints
from k9_models.position import is_somewhere, plausible
from k9_models.vitals.rows import AHEAD, Rows

# A source owns the time between two of its fixes that are this close, and this long after one.
_BRIDGED_MS, _HELD_MS = 60_000, 10_000
_AT_ONCE_MS, _COINCIDENCES = 600, 3
_RANKS = np.argsort([IMPORT, GATEWAY, BY_RADIO, PHONE])
_NEVER_MS = 2**60


def sender_of(chunk: Chunk) -> str:
    return chunk[0].split("/", 2)[1]


def _ranks(found: Sequence[Chunk], rows: Rows) -> Ints:
    """A rank for each row's sender, where lower is better. A later file outranks an earlier one."""
    senders = [sender_of(chunk) for chunk in found]
    places = {name: at for at, name in enumerate(sorted(set(senders), reverse=True))}
    sizes = [len(value) // FIX.itemsize for _, value in found]
    rank = _RANKS[rows["source"]] + len(_RANKS) * (rows["flags"] & AHEAD > 0)
    return np.asarray(rank * len(places) + np.repeat([places[name] for name in senders], sizes))


def _not_outranked(t_ms: Ints, source: Ints, ranks: Ints) -> Bools:
    kept, better_ms = np.zeros(len(t_ms), bool), np.array([-_NEVER_MS, _NEVER_MS])
    better_source = np.zeros(2, source.dtype)
    order = np.argsort(ranks, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(ranks[order])) + 1):
        own_ms = t_ms[own]
        after = np.searchsorted(better_ms, own_ms, "right")
        before_ms, after_ms = better_ms[after - 1], better_ms[after]
        # A device that falls silent may be about to go on, but a file has ended.
        held = (own_ms - before_ms <= _HELD_MS) & (better_source[after - 1] != IMPORT)
        free = ~(held | (after_ms - before_ms <= _BRIDGED_MS))
        # A gateway sends under another name while its disk is full, and a phone after a reload.
        # So senders of one kind are two devices only if they tell of the same moments.
        alike = (better_source[after - 1] == source[own]) & (source[own] != IMPORT)
        at_once = np.minimum(own_ms - before_ms, after_ms - own_ms) <= _AT_ONCE_MS
        if (alike & at_once).sum() < _COINCIDENCES:
            free |= alike
        kept[own] = free
        better_ms = np.insert(better_ms, after[free], own_ms[free])
        better_source = np.insert(better_source, after[free], source[own][free])
    return kept


def plausible_fixes(found: Sequence[Chunk]) -> Rows:
    """The chunks' fixes that are the dog's track: in time order, and one for any moment."""
    rows = np.frombuffer(b"".join([value for _, value in found]), FIX)
    if not len(rows):
        return rows
    ranks = _ranks(found, rows)
    at = np.flatnonzero(is_somewhere(rows["lat"], rows["lon"]))
    at = at[np.lexsort((ranks[at], rows["t_ms"][at]))]
    if ranks.min() < ranks.max() and len(at):
        at = at[_not_outranked(rows["t_ms"][at], rows["source"][at], ranks[at])]
    rows = rows.take(at[np.diff(rows["t_ms"][at], prepend=-1) > 0])
    kept = np.zeros(len(rows), bool)
    for source in set(rows["source"].tolist()):
        own = rows["source"] == source
        t_ms, lat, lon, accuracy_m = (rows[n][own] for n in ("t_ms", "lat", "lon", "accuracy_m"))
        kept[own] = plausible(t_ms, lat, lon, accuracy_m)
    return rows.compress(kept)
