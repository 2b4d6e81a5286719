"""Turn beats and readings, as a batch has them, into rows.

The service and the gateway both do it here, so their alert rules see the same seconds.
"""

import struct
from collections.abc import Iterable, Mapping
from typing import Any

from k9_models.beats import ECTOPIC_NAMES
from k9_models.vitals.rows import (
    ACTIVITIES,
    BEAT,
    BY_PHONE,
    CHECKED,
    IN_SLOTS,
    NAMED,
    NO_BEATS,
    READING,
    SIGNALS,
    SLOTS,
    STRAP_UNIT,
    STRAPS,
)

_PACK, _PACK_NAMED = struct.Struct("<4Bqd4f").pack, struct.Struct("<4Bqd16s").pack
_NAN = float("nan")
_POSITION = "lat", "lon", "alt_m", "accuracy_m"
# The fields that have a place in a reading's own row, or in a position's. The rest go by name.
PLACED = IN_SLOTS | {"t_ms", "signal", "activity", "no_beats", "source", "by_phone", *_POSITION}

# A row's time and its bytes. A reading's bytes include the named rows that follow it.
Packed = tuple[int, bytes]
_Fields = Mapping[str, Any]


def _pack_reading(reading: _Fields, flags: int, backlog_s: int) -> Packed:
    t_ms, signal, source = reading["t_ms"], SIGNALS.index(reading["signal"]), reading.get("source")
    strap = STRAPS.index(source) if source in STRAPS else 0
    flags |= (
        NO_BEATS * (reading["signal"] == "noise" and bool(reading.get("no_beats")))
        | STRAP_UNIT * strap
        | BY_PHONE * bool(reading.get("by_phone"))
    )
    activity = ACTIVITIES.index(reading.get("activity"))
    slots = [_NAN if value is None else value for value in map(reading.get, SLOTS[strap])]
    packed = _PACK(READING, flags, signal, activity, t_ms, backlog_s, *slots)
    if not PLACED.issuperset(reading):
        for name in sorted(reading.keys() - PLACED):
            if (value := reading.get(name)) is not None:
                packed += _PACK_NAMED(NAMED, flags, signal, 0, t_ms, value, name.encode())
    return t_ms, packed


def pack_rows(
    beats: Iterable[_Fields],
    readings: Iterable[_Fields],
    marking: bool = False,
    flags: int = 0,
    backlog_s: int = 0,
) -> list[Packed]:
    """In time order. With `marking`, a beat without a mark was checked and is usual."""
    rows = [_pack_reading(reading, flags, backlog_s) for reading in readings]
    for beat in beats:
        quality = beat.get("quality")
        values = beat["rr_ms"] or _NAN, _NAN if quality is None else quality, _NAN, _NAN, _NAN
        mark = ECTOPIC_NAMES.index(beat.get("mark"))
        own = flags | CHECKED * (marking or mark > 0)
        rows.append((beat["t_ms"], _PACK(BEAT, own, 0, mark, beat["t_ms"], *values)))
    return sorted(rows)
