"""Records of fields that take no more bits than they need, most significant bit first."""

from collections.abc import Mapping
from typing import Any, NamedTuple


class Number(NamedTuple):
    """So many `step`s above `low`. All ones is None, and so is a value that does not fit."""

    bits: int
    step: float = 1
    low: float = 0

    def code(self, value: float | None) -> int:
        missing = (1 << self.bits) - 1
        steps = missing if value is None else round((value - self.low) / self.step)
        return steps if 0 <= steps < missing else missing

    def value(self, code: int) -> float | None:
        return None if code == (1 << self.bits) - 1 else round(self.low + code * self.step, 6)


class Choice(NamedTuple):
    """A place in `options`."""

    bits: int
    options: tuple[object, ...]

    def code(self, value: object) -> int:
        return self.options.index(value)

    def value(self, code: int) -> object:
        if code >= len(self.options):
            raise ValueError(f"{code} is none of {self.options}")
        return self.options[code]


FLAG = Choice(1, (False, True))


class Record:
    """It is padded to whole bytes."""

    def __init__(self, **fields: Number | Choice) -> None:
        self.fields = fields
        self.size = -(-sum(field.bits for field in fields.values()) // 8)

    def pack(self, values: Mapping[str, Any]) -> bytes:
        packed, free = 0, 8 * self.size
        for name, field in self.fields.items():
            free -= field.bits
            packed |= field.code(values.get(name)) << free
        return packed.to_bytes(self.size)

    def unpack(self, data: bytes) -> tuple[dict[str, Any], bytes]:
        """The first record's values, and the bytes after it. Raise ValueError for nonsense."""
        if len(data) < self.size:
            raise ValueError("the record is cut short")
        packed, free, values = int.from_bytes(data[: self.size]), 8 * self.size, {}
        for name, field in self.fields.items():
            free -= field.bits
            values[name] = field.value(packed >> free & (1 << field.bits) - 1)
        return values, data[self.size :]
