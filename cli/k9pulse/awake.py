"""Keep a laptop from going to sleep while it watches dogs."""

from collections.abc import Iterator
from contextlib import contextmanager

from k9pulse.output import print_stderr


def _warn(_: object) -> None:
    print_stderr("This computer cannot be kept awake from here: switch its sleep off yourself.")


@contextmanager
def kept_awake() -> Iterator[None]:
    from wakepy import keep

    with keep.running(on_fail=_warn) as mode:
        if mode.active:
            print_stderr("This computer is kept awake. Leave its lid open.")
        yield
