"""Encrypt and authenticate a packet with AES-CCM, under a key that comes from the device token.

| bytes | field   |                                                                  |
|-------|---------|------------------------------------------------------------------|
| 1     | kind    | the version in the upper four bits, and the direction in the rest |
| 2     | address | it comes from the key, and tells a receiver which keys to try    |
| 4     | stamp   | Unix seconds by the sender's clock                               |
| 3     | salt    | random, so that a clock which repeats itself repeats no nonce    |
| n + 8 | body    | encrypted, with its tag                                          |

A gateway keeps the salt's first byte for as long as it runs.

The first ten bytes are the nonce. A reply is bound to the nonce of the packet that it answers, so
it cannot be replayed as the answer to another.
"""

import hashlib
import secrets
import struct
from typing import NamedTuple

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESCCM
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

VERSION = 1
REPORT, REPLY = VERSION << 4, VERSION << 4 | 1
# A device token that begins so has a secret that the service stores, and never shows.
DEVICE_PREFIX = "k9_dog-"
_HEADER, _TAG_BYTES = struct.Struct(">B2sI3s"), 8
OVERHEAD_BYTES = _HEADER.size + _TAG_BYTES


class Header(NamedTuple):
    kind: int
    address: bytes
    stamp_s: int
    salt: bytes

    @property
    def nonce(self) -> bytes:
        return _HEADER.pack(*self)


def run_of(salt: bytes) -> int:
    """It tells two gateways with one token apart, 255 times in 256."""
    return salt[0]


def header_of(packet: bytes) -> Header | None:
    """What the packet says of itself. None of it is proven until the packet has been opened."""
    return Header(*_HEADER.unpack_from(packet)) if len(packet) > OVERHEAD_BYTES else None


def secret_of(token: str) -> bytes:
    """Half of the token's SHA-256.

    The first half is the token's id, which admins can list. It is all that the service has of a
    token without `DEVICE_PREFIX`, so such a token's key must come from it.
    """
    digest = hashlib.sha256(token.encode()).digest()
    return digest[16:] if token.startswith(DEVICE_PREFIX) else digest[:16]


class Cipher:
    def __init__(self, secret: bytes) -> None:
        derived = HKDF(SHA256(), 18, None, b"k9pulse radio 1").derive(secret)
        self.address, self._aead = derived[16:], AESCCM(derived[:16], _TAG_BYTES)
        self._run = secrets.token_bytes(1)

    def seal(self, body: bytes, stamp_s: int, answers: Header | None = None) -> bytes:
        """Make a report, or the reply to the report that has the header `answers`."""
        salt = secrets.token_bytes(3) if answers else self._run + secrets.token_bytes(2)
        nonce = Header(REPLY if answers else REPORT, self.address, stamp_s % 2**32, salt).nonce
        return nonce + self._aead.encrypt(nonce, body, answers.nonce if answers else None)

    def open(self, packet: bytes, answers: Header | None = None) -> bytes | None:
        """The body, or None unless `seal` made this packet with the same `answers`."""
        header = header_of(packet)
        if not header or header[:2] != (REPLY if answers else REPORT, self.address):
            return None
        try:
            sealed = packet[_HEADER.size :]
            return self._aead.decrypt(header.nonce, sealed, answers.nonce if answers else None)
        except InvalidTag:
            return None
