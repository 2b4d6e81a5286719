"""The command that runs on the dog's Pi, and those that look after its spool."""

import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from k9pulse.commands.gateway_settings import (
    PATIENCE_S,
    ButtonPin,
    BuzzerPin,
    CaFile,
    Config,
    Folder,
    LightPin,
    Token,
    Urls,
    check_all_sent,
    check_ports,
    pins_of,
    read_settings,
    require,
    spool_and_link,
)
from k9pulse.commands.radio import PresetOption, RadioOption, radio_of
from k9pulse.errors import as_input_error
from k9pulse.output import print_stderr

if TYPE_CHECKING:
    from k9_gateway.alerting.pins import Pins
    from k9_gateway.storage.spool import Spool

gateway_app = typer.Typer()


@contextmanager
def _testing_on_signal(pins: "Pins") -> Iterator[None]:
    """Only one process can hold a pin, so `gateway check` asks this one for its test beep."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            before = signal.signal(signal.SIGUSR1, lambda *_: pins.test())
            stack.callback(signal.signal, signal.SIGUSR1, before)
        yield


@gateway_app.callback(invoke_without_command=True)
def gateway(
    context: typer.Context,
    url: Urls = None,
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
    buzzer_pin: BuzzerPin = None,
    light_pin: LightPin = None,
    button_pin: ButtonPin = None,
    ca_file: CaFile = None,
) -> None:
    """The Pi's service. With no source, it sends what the spool holds and exits."""
    if context.invoked_subcommand:
        context.obj = {"spool": spool, "config": config}
        return
    from k9_gateway.service import Gateway
    from k9_gateway.settings import GatewaySettings, default_spool
    from k9_gateway.sources.harness.ports import HarnessPort
    from k9_gateway.status import held, unsent

    # A source named here replaces the other kind in the settings.
    sources = {"serial": serial or "", "ble": ble or ""} if serial or ble else {}
    given = {"url": url, "token": token, "spool": spool, "disk_cap_mb": disk_cap_mb, "gps": gps}
    given |= {"radio": radio, "radio_preset": radio_preset, "ca_file": ca_file}
    given |= {"buzzer_pin": buzzer_pin, "light_pin": light_pin, "button_pin": button_pin}
    settings = read_settings(GatewaySettings, config, **given, **sources)
    has_source = bool(settings.serial or settings.ble or settings.gps)
    require(settings, *([] if has_source and settings.radio else ["url"]), "token")
    receiver, avoided = check_ports(settings)
    on_air, pins, folder = radio_of(settings), pins_of(settings), settings.spool or default_spool()
    with spool_and_link(settings, folder, has_source) as (opened, link, stop):
        service = Gateway(opened, link, stop, settings.disk_cap_mb)
        if receiver:
            service.follow_position(receiver)
        if has_source:
            with service.monitoring(pins, on_air) as monitor, _testing_on_signal(monitor.pins):
                if settings.serial:
                    service.read_serial(HarnessPort(settings.serial, avoided))
                elif settings.ble:
                    service.read_strap(settings.ble)
                else:
                    service.read_positions()
        else:
            service.drain(PATIENCE_S)
            service.reporter.step(last=True)
            check_all_sent(opened, [*unsent(opened), *held(opened)], stop)
        if service.failed:
            raise typer.Exit(1)


@contextmanager
def _existing_spool(
    context: typer.Context, spool: Path | None, config: Path | None
) -> Iterator["Spool"]:
    from k9_gateway.settings import GatewaySettings, default_spool
    from k9_gateway.storage.database import SpoolError
    from k9_gateway.storage.spool import Spool

    outer = context.obj
    config, spool = config or outer["config"], spool or outer["spool"]
    folder = read_settings(GatewaySettings, config, spool=spool).spool or default_spool()
    with as_input_error(SpoolError), closing(Spool(folder, read_only=True)) as opened:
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
