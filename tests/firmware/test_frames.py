import binascii
import struct

from hypothesis import given
from hypothesis import strategies as st

from k9_firmware import frames

PAYLOADS = st.binary(min_size=100, max_size=100)


def encode(payloads, kind=frames.ECG):
    encoder, wires = frames.Encoder(boot=0x0A000300), []
    for i, payload in enumerate(payloads):
        size = encoder.encode(kind, 50 * i, bytearray(payload), len(payload))
        wires.append(bytes(encoder.wire[:size]))
    return wires


def test_version_1_keeps_its_bytes():
    plain = (
        bytes([1, 1]) + struct.pack("<IHI", 0x0A000300, 0, 0) + struct.pack("<IHB", 1000, 412, 97)
    )
    plain += struct.pack(">H", binascii.crc_hqx(plain, 0xFFFF))
    stuffed = b"".join(bytes([len(part) + 1]) + part for part in plain.split(b"\0"))
    assert encode([struct.pack("<IHB", 1000, 412, 97)], frames.BEATS) == [b"\0" + stuffed + b"\0"]


def test_every_byte_value_survives():
    payloads = [bytes([value]) * 100 for value in range(256)]
    assert [
        frame.payload for frame in frames.Decoder().feed(b"".join(encode(payloads)))
    ] == payloads


@given(st.lists(st.tuples(st.binary(max_size=400), PAYLOADS), max_size=5), st.integers(1, 300))
def test_frames_come_through_any_garbage_in_pieces_of_any_size(parts, size):
    payloads = [payload for _, payload in parts]
    wire = b"".join(junk + frame for (junk, _), frame in zip(parts, encode(payloads), strict=True))
    decoder = frames.Decoder()
    found = [
        frame for at in range(0, len(wire), size) for frame in decoder.feed(wire[at : at + size])
    ]
    assert [(frame.number, frame.payload) for frame in found] == list(enumerate(payloads))


@given(PAYLOADS, st.integers(1, 115), st.integers(0, 7))
def test_a_flipped_bit_spoils_one_frame_and_is_counted(payload, at, bit):
    first, second = map(bytearray, encode([payload, payload]))
    first[at] ^= 1 << bit
    decoder = frames.Decoder()
    assert [frame.number for frame in decoder.feed(bytes(first + second))] == [1]
    assert decoder.spoiled


def test_endless_garbage_takes_no_memory():
    decoder = frames.Decoder()
    for _ in range(100):
        decoder.feed(b"\x55" * 10_000)
    assert len(decoder._rest) < 200


def test_another_version_is_named_and_not_read(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(frames, "VERSION", 2)
        (wire,) = encode([bytes(100)])
    decoder = frames.Decoder()
    assert (decoder.feed(wire), decoder.foreign_version) == ([], 2)
