"""Commands for what the dog wears."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from k9_recordings.errors import InputError
from k9pulse.commands import options as o
from k9pulse.commands.gateway_settings import Config, Url, read_settings, stopping
from k9pulse.commands.radio import PresetOption, RadioOption, radio_of
from k9pulse.errors import as_input_error
from k9pulse.output import print_rows, print_stderr

if TYPE_CHECKING:
    from k9_gateway.alerting.pins import PinNumbers
    from k9_gateway.positions.receiver import Gpsd, NmeaPort
    from k9_gateway.service import Gateway
    from k9_gateway.settings import GatewaySettings
    from k9_gateway.storage.spool import Spool
    from k9_gateway.uplink.link import Link

gateway_app = typer.Typer()

Token = Annotated[str | None, typer.Option("--token", help="The dog's, or K9PULSE_TOKEN.")]
Folder = Annotated[
    Path | None, typer.Option("--spool", metavar="DIR", help="Where data waits, or K9PULSE_SPOOL.")
]
PicoPort = Annotated[str | None, typer.Option(help="The Pico's USB port, if there are several.")]
_PATIENCE_S = 120


@contextmanager
def _opened(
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


def _pins(settings: "GatewaySettings") -> "PinNumbers":
    from k9_gateway.alerting.pins import PinNumbers

    return PinNumbers(settings.buzzer_pin, settings.light_pin, settings.button_pin)


def _check_all_sent(spool: "Spool", faults: list[str], stop: threading.Event) -> None:
    if stop.is_set() and spool.backlog_s():
        raise KeyboardInterrupt
    if faults:
        raise InputError("; ".join(faults))


def _receiver(settings: "GatewaySettings") -> "Gpsd | NmeaPort | None":
    from k9_gateway.positions.receiver import NmeaPort, parse_address
    from k9_gateway.sources.harness.ports import is_same

    with as_input_error(ValueError):
        address = parse_address(settings.gps) if settings.gps else None
    if isinstance(address, NmeaPort) and is_same(address.path, settings.serial or None):
        raise InputError(f"{address.path} is the harness's port: give --gps the receiver's own")
    return address


@gateway_app.callback(invoke_without_command=True)
def gateway(
    context: typer.Context,
    url: Url = None,
    token: Token = None,
    spool: Folder = None,
    serial: Annotated[
        str | None, typer.Option(metavar="PORT", help="The harness's port, or auto to find it.")
    ] = None,
    ble: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="A chest strap, as `k9pulse straps` lists it."),
    ] = None,
    disk_cap_mb: Annotated[float | None, typer.Option(show_default="4000")] = None,
    config: Config = None,
    gps: Annotated[
        str | None,
        typer.Option(
            metavar="gpsd|PORT",
            help="Positions from gpsd, gpsd at HOST:PORT, or an NMEA PORT[@BAUD].",
        ),
    ] = None,
    radio: RadioOption = None,
    radio_preset: PresetOption = None,
) -> None:
    """The Pi's service. With no source, it sends what the spool holds and exits."""
    if context.invoked_subcommand:
        context.obj = {"spool": spool, "config": config}
        return
    from k9_gateway.positions.receiver import NmeaPort
    from k9_gateway.service import Gateway
    from k9_gateway.sources.harness.ports import HarnessPort, is_same
    from k9_gateway.status import held, unsent

    # A source named here replaces the other kind in the settings.
    sources = {"serial": serial or "", "ble": ble or ""} if serial or ble else {}
    given = {"url": url, "token": token, "spool": spool, "disk_cap_mb": disk_cap_mb, "gps": gps}
    given |= {"radio": radio, "radio_preset": radio_preset}
    settings = read_settings(config, ("url", "token", "spool"), **given, **sources)
    if settings.serial and settings.ble:
        raise InputError("a gateway has one source: give --serial or --ble, not both")
    receiver = _receiver(settings)
    has_source = bool(settings.serial or settings.ble or receiver)
    if not (has_source or settings.url):
        raise InputError("no url is set: give --url, or K9PULSE_URL")
    on_air = radio_of(settings)
    avoided = [receiver.path] if isinstance(receiver, NmeaPort) else []
    if on_air and any(is_same(on_air.port.path, path) for path in (settings.serial, *avoided)):
        raise InputError(f"{on_air.port.path} is a sensor's port: give --radio the radio's own")
    avoided += [on_air.port.path] if on_air else []
    with _opened(settings, settings.spool or Path(), has_source) as (opened, link, stop):
        service = Gateway(opened, link, stop, settings.disk_cap_mb)
        if receiver:
            service.follow_position(receiver)
        if has_source:
            with service.monitoring(_pins(settings), on_air):
                if settings.serial:
                    service.read_serial(HarnessPort(settings.serial, avoided))
                elif settings.ble:
                    service.read_strap(settings.ble)
                else:
                    service.read_positions()
        else:
            service.drain(_PATIENCE_S)
            service.reporter.step(last=True)
            _check_all_sent(opened, [*unsent(opened), *held(opened)], stop)
        if service.failed:
            raise typer.Exit(1)


@contextmanager
def _existing_spool(
    context: typer.Context, spool: Path | None, config: Path | None
) -> Iterator["Spool"]:
    from k9_gateway.storage.database import SpoolError
    from k9_gateway.storage.spool import Spool

    outer = context.obj
    folder = read_settings(
        config or outer["config"], ("spool",), spool=spool or outer["spool"]
    ).spool
    with as_input_error(SpoolError), closing(Spool(folder or Path(), read_only=True)) as opened:
        yield opened


@gateway_app.command()
def status(context: typer.Context, spool: Folder = None, config: Config = None) -> None:
    """What the gateway last saw, what waits, and what was lost."""
    from k9_gateway.status import describe

    with _existing_spool(context, spool, config) as opened:
        lines = describe(opened)
    for name, value in lines.items():
        print(f"{name + ':':22}{value}")


@gateway_app.command()
def retry(context: typer.Context, spool: Folder = None, config: Config = None) -> None:
    """Queue the batches that were set aside again."""
    from k9_gateway.uplink.sender import retry_set_aside

    with _existing_spool(context, spool, config) as opened:
        print_stderr(f"{retry_set_aside(opened)} batches are queued again")


@gateway_app.command()
def claim(
    context: typer.Context,
    name: Annotated[str, typer.Argument(help="An earlier token's, as `status` gives it.")],
    spool: Folder = None,
    config: Config = None,
) -> None:
    """Say that data held back for an earlier token is of the dog that wears the Pi now."""
    from k9_gateway.uplink import tokens

    with _existing_spool(context, spool, config) as opened:
        print_stderr(f"{tokens.claim(opened, name)} s are queued for this dog")


def _lost_s(spool: "Spool") -> int:
    return sum(lost.seconds for lost in spool.lost().values())


def _wait_for_radio(service: "Gateway", kept: bool) -> None:
    if not service.drain_radio(_PATIENCE_S):
        if service.stop.is_set():
            raise KeyboardInterrupt
        raise InputError("no service answers by radio: check its radio, and that it has this token")
    beats = "wait in the spool" if kept else "are not kept without --url or --spool"
    print_stderr(f"The service has confirmed the alerts by radio. The beats {beats}.")


def replay(
    file: o.File,
    url: Url = None,
    token: Token = None,
    speed: Annotated[float, typer.Option(min=0, help="0 is as fast as possible.")] = 1,
    spool: Folder = None,
    start_ms: Annotated[
        int | None,
        typer.Option(
            min=0, max=2**47, help="Unix time of its start; by default it ends as it is sent."
        ),
    ] = None,
    imu: o.Imu = None,
    fs: o.Fs = None,
    kind: o.Kind = None,
    unit: o.Unit = None,
    channel: o.Channel = None,
    part: o.Part = None,
    radio: RadioOption = None,
    radio_preset: PresetOption = None,
) -> None:
    """Play an ECG through the firmware and the gateway, or an RR file through the gateway."""
    from tempfile import TemporaryDirectory

    from k9_gateway.service import Gateway
    from k9_gateway.status import held, unsent
    from k9pulse.analysis import as_ecg_or_rhythm
    from k9pulse.virtual import playback

    settings = read_settings(
        None, ("url", "token"), url=url, token=token, radio=radio, radio_preset=radio_preset
    )
    on_air, pins = radio_of(settings), _pins(settings)
    if on_air and not on_air.port.open():
        raise InputError(f"cannot use the radio: {on_air.port.fault}")
    recording = o.load(file, fs, kind, unit, channel, part=part)
    motion = o.load_motion_for_ecg(file, recording, imu)
    show = playback.of_recording(as_ecg_or_rhythm(recording), motion=motion)
    if start_ms is None:
        ahead_ms = show.duration_ms * (max(1 - 1 / speed, 0) if speed else 1)
        start_ms = round(time.time() * 1000 - ahead_ms)
    with TemporaryDirectory() as scratch, _opened(settings, spool or Path(scratch)) as opened:
        service = Gateway(*opened, start_ms=start_ms)
        lost_s, refused = _lost_s(service.spool), service.spool.total("refused").batches
        with service.monitoring(pins, on_air) if on_air or pins.are_set else nullcontext():
            playback.play(service, show, speed, keep_raw=spool is not None)
            if not settings.url:
                _wait_for_radio(service, kept=spool is not None)
                return
            service.drain(_PATIENCE_S)
        if service.stop.is_set():
            raise KeyboardInterrupt
        faults = unsent(service.spool, refused_before=refused)
        if faults and not spool:
            faults.append("without --spool, they are not kept")
        if (lost_s := _lost_s(service.spool) - lost_s) > 0:
            faults.append(f"{lost_s} s were lost in the spool: check its disk")
        for line in held(service.spool):
            print_stderr(line)
        _check_all_sent(service.spool, faults, service.stop)
    print_stderr(f"{show.duration_ms / 1000:.0f} s are acknowledged, from {start_ms} ms")


def flash(port: PicoPort = None) -> None:
    """Compile the firmware, copy it to a Pico with mpremote, and verify it."""
    from k9pulse.flashing import flash_board

    flash_board(port, print_stderr)


def doctor(port: PicoPort = None) -> None:
    """Check a flashed Pico for 10 s: timing, CPU, memory, IMU and battery. Never on a dog."""
    from k9pulse.doctor.verdicts import judge
    from k9pulse.doctor.visit import visit

    checks = judge(visit(port))
    print_rows([check._asdict() for check in checks])
    if any(check.verdict == "fail" for check in checks):
        raise typer.Exit(1)
