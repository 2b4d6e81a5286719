"""Positions as stored: chunks of fixed-size rows, filed like a batch's but apart from them.

So the heart's rules never read positions, and a track is read without the dog's beats.
"""

import hashlib
import struct
from typing import Literal, get_args

import numpy as np

from k9_cloud.store import chunks
from k9_cloud.store.chunks import (
    AHEAD_MS,
    as_first_released,
    chunked,
    to_claim,
    without_named_values,
)
from k9_cloud.store.layout import DogKey
from k9_cloud.store.table import Claim, Item, Table
from k9_gateway.batch import Batch
from k9_models.vitals.rows import AHEAD

POSITION = 3
# A row holds an index into this list, so names are only ever added at the end.
Source = Literal["gateway", "phone", "import", "radio"]
SOURCES: tuple[Source, ...] = get_args(Source)
GATEWAY, PHONE, IMPORT, BY_RADIO = range(4)
# The partitions of what the dog's devices sent, and of what people added from files.
SENT, IMPORTED = "fixes", "imported"

# Its size, kind, flags and time are laid out as in `ROW`, so the same code deletes both.
FIX = np.dtype(
    [
        ("kind", "u1"),  # another layout would take a new kind
        ("flags", "u1"),
        ("source", "u1"),
        ("begins", "u1"),  # no line leads to it
        ("t_ms", "<i8"),
        ("lat", "<f8"),
        ("lon", "<f8"),
        ("alt_m", "<f4"),
        ("accuracy_m", "<f4"),
    ]
)
PACKING = struct.Struct("<4Bq2d2f")
_NUMBERS = "lat", "lon", "alt_m", "accuracy_m"
_NAN = float("nan")


def with_fixes(
    claim: Claim, dog: DogKey, batch: Batch, arrival_ms: int
) -> tuple[Claim, list[Item]]:
    """Add a batch's positions to its claim. Return the claim, and the items that were added."""
    if not (placed := [reading for reading in batch.readings if reading.get("lat") is not None]):
        return claim, []
    placed.sort(key=lambda reading: reading["t_ms"])
    digest, rows = hashlib.sha256(claim.guard.value), []
    for reading in placed:
        t_ms, source = reading["t_ms"], PHONE if reading.get("by_phone") else GATEWAY
        numbers = [_NAN if (n := reading.get(name)) is None else n for name in _NUMBERS]
        ahead = AHEAD * (t_ms > arrival_ms + AHEAD_MS)
        row = PACKING.pack(POSITION, ahead, source, 0, t_ms, *numbers)
        digest.update(row[2:])  # without the flags, since a repeat arrives at another time
        rows.append((t_ms, row))
    items = list(chunked(dog.partition(SENT), claim.guard.key, rows))
    return Claim(claim.guard._replace(value=digest.digest()[:16]), [*claim.items, *items]), items


def earlier_forms(claim: Claim, dog: DogKey, batch: Batch, arrival_ms: int) -> list[Claim]:
    """A claim for each digest that an earlier release gave the batch, with the rows it dropped."""
    fixes = [item for item in claim.items if item.partition == dog.partition(SENT)]
    unnamed, _ = to_claim(dog, without_named_values(batch))
    forms = {with_fixes(unnamed, dog, batch, arrival_ms)[0].guard: claim.items}
    for form in (batch, as_first_released(batch)):
        guard = to_claim(dog, without_named_values(form))[0].guard
        forms[guard] = [*to_claim(dog, form, arrival_ms)[0].items, *fixes]
    return [Claim(guard, items) for guard, items in forms.items() if guard != claim.guard]


def next_ms(table: Table, dog: DogKey, from_ms: int) -> int | None:
    """A time from `from_ms` on, at most a minute before the next fix; None if there is none."""
    found = (chunks.next_ms(table, dog.partition(kind), from_ms) for kind in (SENT, IMPORTED))
    return min((t_ms for t_ms in found if t_ms is not None), default=None)
