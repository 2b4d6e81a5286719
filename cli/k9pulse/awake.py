"""Keep a laptop from going to sleep while it watches dogs."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from k9pulse.output import print_stderr


def _warn(_: object) -> None:
    # Without a terminal it is a server or a Pi, which has no desktop to ask and does not sleep.
    if sys.stderr.isatty():
        print_stderr("k9pulse cannot keep this computer awake. If it can sleep, turn that off.")


@contextmanager
def kept_awake() -> Iterator[None]:
    from wakepy import keep

    with keep.running(on_fail=_warn) as mode:
        if mode.active:
            print_stderr("This computer is kept awake. Leave its lid open.")
        yield
