"""What the commands that run in the field share: their settings, and how they are stopped."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from k9_recordings.errors import InputError
from k9pulse.errors import as_input_error

if TYPE_CHECKING:
    from k9_gateway.settings import GatewaySettings

Url = Annotated[str | None, typer.Option("--url", help="The service, or K9PULSE_URL.")]
Config = Annotated[Path | None, typer.Option(help="A file of K9PULSE_NAME=value lines.")]


def read_settings(
    config: Path | None, needed: tuple[str, ...], **given: object
) -> "GatewaySettings":
    from k9_gateway.settings import GatewaySettings, default_spool

    with as_input_error(ValueError, OSError):
        if config:
            config.read_bytes()
        chosen = {name: value for name, value in given.items() if value is not None}
        settings = GatewaySettings(_env_file=config, _env_file_encoding="utf-8-sig", **chosen)  # type: ignore[arg-type]
    if "spool" in needed and not settings.spool:
        settings.spool = default_spool()
    for name in needed:
        # A radio can stand in for the service's address.
        can_wait = name == "url" and settings.radio and "radio" not in needed
        if not (getattr(settings, name) or can_wait):
            raise InputError(f"no {name} is set: give --{name}, or K9PULSE_{name.upper()}")
    return settings


@contextmanager
def stopping() -> Iterator[threading.Event]:
    """Yield an event that SIGTERM and Ctrl-C set."""
    stop = threading.Event()
    numbers = [signal.SIGINT, signal.SIGTERM]
    # A closed terminal must not leave a strap streaming. Under nohup it stops nothing.
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
        numbers.append(signal.SIGHUP)
    before = {n: signal.signal(n, lambda *_: stop.set()) for n in numbers}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
