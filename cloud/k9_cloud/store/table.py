"""What the service needs of a database: bytes under a partition and a sorted key.

Every read of the service names its partition, so it never scans. What two workers might both
change is written with `swap`.
"""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import chain
from typing import NamedTuple, Protocol, TypeVar

from k9_cloud.clock import Clock

VERSION = 1
MAX_VALUE_BYTES = 300_000
# Keys are printable ASCII, so these two enclose them all.
FIRST, LAST = " ", "\x7f"

Result = TypeVar("Result")


class StoreError(RuntimeError):
    """The store cannot be used now. The message names the cause."""


class TooMuch(ValueError):
    """More is stored than one request may hold. The message says how to ask for less."""


class Item(NamedTuple):
    partition: str
    key: str
    value: bytes


class Claim(NamedTuple):
    """Write `guard`, then `items`, unless the guard's key already holds another value."""

    guard: Item
    items: Sequence[Item] = ()


class Table(Protocol):
    """Safe to call from several threads. A write that has returned is durable and readable."""

    clock: Clock
    # How many calls of `claim` are worth making at once, and with how many claims each.
    writers: int
    group: int

    def get(self, partition: str, key: str) -> bytes | None: ...

    def query(
        self, partition: str, first: str, last: str, limit: int | None = None, reverse: bool = False
    ) -> list[tuple[str, bytes]]:
        """The keys from `first` to `last`, both included, with their values."""

    def put(self, items: Sequence[Item]) -> None: ...

    def claim(self, claims: Sequence[Claim]) -> list[bool]:
        """Whether each claim held. Repeating one that was cut short completes it."""

    def swap(self, item: Item, expected: bytes | None) -> bool:
        """Write the item if its key holds `expected` (None: is empty). Return whether it did."""

    def delete(self, partition: str, keys: Sequence[str]) -> None: ...

    def partitions(self) -> Iterator[str]:
        """Each partition that has an item, in no order. It is slow on a large store."""

    def purge(self) -> None:
        """Call it after a deletion whose bytes must not stay in the store's files."""

    def close(self) -> None: ...


def pages(
    table: Table, partition: str, size: int = 500, first: str = FIRST, last: str = LAST
) -> Iterator[list[tuple[str, bytes]]]:
    """A whole partition, or a range of its keys, a page at a time."""
    while page := table.query(partition, first, last, size):
        yield page
        if len(page) < size:
            return
        first = page[-1][0] + FIRST


def items(
    table: Table, partition: str, first: str, last: str, size: int = 200
) -> Iterator[tuple[str, bytes]]:
    """The keys and values of a range, with only a page of them in memory at a time."""
    return chain.from_iterable(pages(table, partition, size, first, last))


class Ask(Protocol):
    def __call__(self, call: Callable[[], Result]) -> Callable[[], Result]:
        """Start the call, and return a function that waits for its result."""


@contextmanager
def at_once(table: Table) -> Iterator[Ask]:
    """Make calls in parallel if the store is remote, and otherwise one after another."""
    with ThreadPoolExecutor(getattr(table, "readers", 1), "reading") as threads:
        yield lambda call: threads.submit(call).result


def made_once(table: Table, partition: str, key: str, make: Callable[[], bytes]) -> bytes:
    """The item's value. The first worker that asks makes it, for all of them."""
    while (value := table.get(partition, key)) is None:
        table.swap(Item(partition, key, make()), None)
    return value


def drop(table: Table, partition: str, first: str = FIRST, last: str = LAST) -> int:
    """Delete a whole partition, or a range of its keys. Return how many items went."""
    count = 0
    for page in pages(table, partition, 200, first, last):
        table.delete(partition, [key for key, _ in page])
        count += len(page)
    return count
