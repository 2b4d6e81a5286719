"""Sort stored rows into segments, each of one sender whose clock has not stepped back."""

from collections.abc import Sequence

import numpy as np

from k9_cloud.store import chunks
from k9_cloud.store.chunks import Chunk
from k9_gateway.alert_context import sender_of_stream
from k9_models.vitals.rows import AHEAD, ROW
from k9_models.vitals.sources import Segments

_STEP_BACK_MS = 2000


def sender_of(chunk: Chunk) -> int:
    return sender_of_stream(chunk[0].split("/")[1])


def segments_of(found: Sequence[Chunk], from_ms: int, to_ms: int) -> Segments:
    names = [key.split("/") for key, _ in found]
    sent = sorted((n[1], int(n[2]), int(n[0]), i) for i, n in enumerate(names))
    of_chunk, streams, senders = [0] * len(found), list[int](), list[int]()
    before: tuple[str, int] = ("", 0)
    for stream, _, end_ms, i in sent:
        if stream != before[0] or end_ms < before[1] - _STEP_BACK_MS:
            streams.append((streams[-1] if streams else -1) + (stream != before[0]))
            senders.append(sender_of(found[i]))
        of_chunk[i], before = len(streams) - 1, (stream, end_ms)
    rows, at = chunks.unpack(found, from_ms, to_ms)
    sizes = [len(value) // ROW.itemsize for _, value in found]
    segment = np.repeat(np.array(of_chunk, np.int64), sizes)[at]
    # Each segment has a twin for its rows that were stamped ahead, and all twins rank lowest.
    segment += len(streams) * (rows["flags"] & AHEAD == 0)
    return Segments(rows, segment, np.array(streams * 2, np.int64), np.array(senders * 2, np.int64))
