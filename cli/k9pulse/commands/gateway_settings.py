"""What the commands that run in the field share: their settings, spool and way to stop."""

import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

from k9_recordings.errors import InputError
from k9pulse.errors import as_input_error

if TYPE_CHECKING:
    from k9_gateway.alerting.pins import PinNumbers
    from k9_gateway.positions.receiver import Gpsd, NmeaPort
    from k9_gateway.settings import GatewaySettings, RadioSettings
    from k9_gateway.storage.spool import Spool
    from k9_gateway.uplink.link import Link

PATIENCE_S = 120

Urls = Annotated[
    list[str] | None,
    typer.Option("--url", help="The service, or K9PULSE_URL. Repeat it for its other addresses."),
]
CaFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Your own authority, or K9PULSE_CA_FILE.")
]
Token = Annotated[str | None, typer.Option("--token", help="The dog's, or K9PULSE_TOKEN.")]
Folder = Annotated[
    Path | None, typer.Option("--spool", metavar="DIR", help="Where data waits, or K9PULSE_SPOOL.")
]
Config = Annotated[Path | None, typer.Option(help="A file of K9PULSE_NAME=value lines.")]
BuzzerPin = Annotated[int | None, typer.Option(metavar="GPIO", help="Sounds on an urgent alert.")]
LightPin = Annotated[int | None, typer.Option(metavar="GPIO", help="Flashes on an urgent alert.")]
ButtonPin = Annotated[int | None, typer.Option(metavar="GPIO", help="Silences the buzzer.")]

_Settings = TypeVar("_Settings", bound="RadioSettings")


def read_settings(kind: type[_Settings], config: Path | None, **given: object) -> _Settings:
    """`given` are the options. A list is the values of one that was repeated."""
    chosen = {
        name: " ".join(value) if isinstance(value, list) else value
        for name, value in given.items()
        if value is not None
    }
    with as_input_error(ValueError, OSError):
        if config:
            config.read_bytes()
        return kind(_env_file=config, _env_file_encoding="utf-8-sig", **chosen)  # type: ignore[arg-type]


def require(settings: "RadioSettings", *names: str) -> None:
    for name in names:
        if not getattr(settings, name).strip(" ,"):
            raise InputError(f"no {name} is set: give --{name}, or K9PULSE_{name.upper()}")


def check_ports(settings: "GatewaySettings") -> tuple["Gpsd | NmeaPort | None", list[str]]:
    """Refuse a port with two uses. Return the receiver, and the ports that are not the harness."""
    from k9_gateway.positions.receiver import NmeaPort, parse_address
    from k9_gateway.radio.port import RadioPort
    from k9_gateway.sources.harness.ports import is_same

    if settings.serial and settings.ble:
        raise InputError("a gateway has one source: give --serial or --ble, not both")
    with as_input_error(ValueError):
        receiver = parse_address(settings.gps) if settings.gps else None
        radio = RadioPort(settings.radio).path if settings.radio else None
    others = [receiver.path] if isinstance(receiver, NmeaPort) else []
    if others and is_same(others[0], settings.serial or None):
        raise InputError(f"{others[0]} is the harness's port: give --gps the receiver's own")
    if radio and any(is_same(radio, path) for path in (settings.serial or None, *others)):
        raise InputError(f"{radio} is a sensor's port: give --radio the radio's own")
    return receiver, [*others, *filter(None, [radio])]


def pins_of(settings: "GatewaySettings") -> "PinNumbers":
    from k9_gateway.alerting.pins import PinNumbers

    pins = PinNumbers(settings.buzzer_pin, settings.light_pin, settings.button_pin)
    with as_input_error(ValueError):
        pins.check()
    return pins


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


@contextmanager
def spool_and_link(
    settings: "GatewaySettings", folder: Path, keep_recording: bool = False
) -> Iterator[tuple["Spool", "Link", threading.Event]]:
    """Yield the spool, the link, and an event that SIGTERM and Ctrl-C set."""
    from k9_gateway.storage.database import SpoolError
    from k9_gateway.storage.spool import Spool
    from k9_gateway.uplink.link import Link, LinkError

    umask = os.umask(0o077)  # the spool and the raw record tell where a dog has been
    try:
        with (
            stopping() as stop,
            as_input_error(LinkError, SpoolError),
            closing(Link(settings.url, settings.token, settings.ca_file)) as link,
            closing(Spool(folder, keep_recording=keep_recording)) as spool,
        ):
            yield spool, link, stop
    finally:
        os.umask(umask)


def check_all_sent(spool: "Spool", faults: list[str], stop: threading.Event) -> None:
    if stop.is_set() and spool.backlog_s():
        raise KeyboardInterrupt
    if faults:
        raise InputError("; ".join(faults))
