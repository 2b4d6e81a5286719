"""Turn spool entries into the compressed body of a batch, and read such a body."""

import gzip
import json
from typing import Any

from k9_gateway.clock import Timeline
from k9_gateway.sources.collector import Entry
from k9_gateway.uplink.link import compress


def contents(entries: list[Entry], timeline: Timeline) -> dict[str, Any]:
    """The fields of a `Batch` that follow from its entries."""
    checked = ["marks" in entry.reading for entry in entries if entry.beats]
    ectopics = [entry.reading.get("marks", [None] * len(entry.beats)) for entry in entries]
    fields: dict[str, Any] = {
        "beats": [
            {"t_ms": timeline.unix_ms(at_ms), "rr_ms": rr_ms}
            | ({} if quality is None else {"quality": quality})
            | ({"mark": ectopic} if ectopic else {})
            for entry, its_ectopics in zip(entries, ectopics, strict=True)
            for (at_ms, rr_ms, quality), ectopic in zip(entry.beats, its_ectopics, strict=True)
        ],
        "readings": [{"t_ms": timeline.unix_ms(e.until_ms)} | e.reading for e in entries],
    }
    for reading in fields["readings"]:
        reading.pop("marks", None)
    if checked and all(checked):
        fields["marking"] = True
    if timeline.estimated:
        fields["time_estimated"] = True
    return fields


def encode(batch: object) -> bytes:
    return compress(json.dumps(batch, separators=(",", ":")).encode())


def decode(body: bytes) -> dict[str, Any]:
    batch: dict[str, Any] = json.loads(gzip.decompress(body))
    return batch


def latest_ms(body: bytes) -> int:
    batch = decode(body)
    rows = (*batch.get("beats", ()), *batch.get("readings", ()))
    return int(max((row["t_ms"] for row in rows), default=0))
