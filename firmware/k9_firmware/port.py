"""The few names that let one source run as viper machine code and as plain CPython.

The MicroPython compiler recognises `const`, `@micropython.viper` and the pointer annotations
by their spelling, so there they only need to exist.

Viper on a 64-bit host zero-extends what it loads from a `ptr32`, so a stored -5 comes back as
4294967291. Sums and products stay right in their low 32 bits. Before such a value is compared,
shifted or divided, `value << pad >> pad` restores its sign; `pad` is `SIGN_PAD`, 0 on a Pico.
"""

import sys

if sys.implementation.name != "micropython":
    from array import array
    from collections.abc import Callable
    from typing import TypeAlias, TypeVar

    _Function = TypeVar("_Function", bound=Callable[..., object])
    ptr8: TypeAlias = bytearray
    ptr16: TypeAlias = "array[int]"
    ptr32: TypeAlias = "array[int]"

    def const(value: int) -> int:
        return value

    class micropython:
        @staticmethod
        def viper(function: _Function) -> _Function:
            return function

    SIGN_PAD = 0
else:
    from array import array

    globals().update(const=None, micropython=None, ptr8=None, ptr16=None, ptr32=None)
    SIGN_PAD = 32 if sys.maxsize >> 31 else 0


def _zeros(kind: str, count: int) -> "array[int]":
    # Made from a range, as bytes to copy from would take as much of a small heap again.
    values = array(kind, range(count))
    for i in range(count):
        values[i] = 0
    return values


def words(count: int) -> "array[int]":
    """A zeroed array of signed 32-bit words."""
    return _zeros("i", count)


def halfwords(count: int) -> "array[int]":
    """A zeroed array of unsigned 16-bit words."""
    return _zeros("H", count)
