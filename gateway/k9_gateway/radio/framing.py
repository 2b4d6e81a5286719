"""Find packets in a stream of bytes that a radio may split, join or cut short.

A frame is a packet in COBS (Cheshire and Baker, 1999) between two zeros. A frame holds no other
zero, so damage to one never costs the next.
"""

MAX_FRAME_BYTES = 200
OVERHEAD_BYTES = 3
MAX_PACKET_BYTES = MAX_FRAME_BYTES - OVERHEAD_BYTES


def frame(packet: bytes) -> bytes:
    if len(packet) > MAX_PACKET_BYTES:
        raise ValueError(f"a packet has at most {MAX_PACKET_BYTES} bytes, not {len(packet)}")
    return b"\0%b\0" % b"".join(bytes([len(run) + 1]) + run for run in packet.split(b"\0"))


def _packet_of(stuffed: bytes) -> bytes:
    """Empty if the frame is broken."""
    runs, at = [], 0
    while at < len(stuffed) <= MAX_PACKET_BYTES + 1:
        runs.append(stuffed[at + 1 : at + stuffed[at]])
        at += stuffed[at]
    return b"\0".join(runs) if at == len(stuffed) else b""


class Deframer:
    def __init__(self) -> None:
        self._unfinished = b""

    def feed(self, data: bytes) -> list[bytes]:
        """The packets that these bytes complete."""
        *whole, rest = (self._unfinished + data).split(b"\0")
        self._unfinished = rest[:MAX_FRAME_BYTES]
        return list(filter(None, map(_packet_of, whole)))
