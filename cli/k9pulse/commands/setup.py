"""Commands that install the service, or a Pi's gateway, to start at boot."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from k9_recordings.errors import InputError
from k9pulse.commands.gateway_settings import check_ports, pins_of
from k9pulse.commands.radio import PresetOption
from k9pulse.errors import as_input_error
from k9pulse.output import print_rows, print_stderr

if TYPE_CHECKING:
    from k9pulse.installing.machine import Machine

DryRun = Annotated[bool, typer.Option("--dry-run", help="Print what it would do.")]
Radio = Annotated[
    str | None, typer.Option(metavar="PORT[@BAUD]", help='A serial radio. "" removes it.')
]
Pin = Annotated[str | None, typer.Option(metavar="GPIO", help='As for `gateway`. "" removes it.')]
_NEEDS_A_CLOCK = """\
Without the internet, the dogs take their time from this machine. A Pi loses the time when it is
off: fit a clock module, or on a Pi 5 its clock battery. Check `timedatectl` before you set out."""
_ADDRESSES = """\
A public name, such as k9.example.org, works wherever there is coverage. It must lead to this
machine, with ports 80 and 443 open.
This machine's own address works only on its own network, so not over LTE. Each phone must then
install a certificate once."""


def _ask_for_address() -> str:
    from k9_cloud.accounts.addresses import network_host

    if not sys.stdin.isatty():
        raise InputError("give the address at which phones will reach it: --address NAME")
    print_stderr(_ADDRESSES)
    return str(typer.prompt("The address for phones", default=network_host(), err=True))


def _as_settings(**options: str | None) -> dict[str, str]:
    return {f"K9PULSE_{name.upper()}": x for name, x in options.items() if x is not None}


def setup(
    address: Annotated[
        str | None, typer.Option(help="A public name, or this machine's address on its network.")
    ] = None,
    data: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Take over this folder of `serve`.")
    ] = None,
    backups: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Keep the backups on this other disk.")
    ] = None,
    port: Annotated[
        int | None, typer.Option(min=1, max=65535, help="Behind the proxy.", show_default="8000")
    ] = None,
    own_proxy: Annotated[
        bool | None, typer.Option("--own-proxy/--caddy", help="What gives HTTPS.")
    ] = None,
    radio: Radio = None,
    radio_preset: PresetOption = None,
    yes: Annotated[bool, typer.Option("--yes", help="Upgrade even if dogs are watched.")] = False,
    dry_run: DryRun = False,
) -> None:
    """Install the service to start at boot, with HTTPS and backups. Run it again to upgrade."""
    from k9pulse import welcome
    from k9pulse.installing import caddy, machine, ports, program, service

    host = machine.Machine(dry_run)
    installer = service.ServiceSetup(host, program.find_clone())
    radio = radio and ports.steady_name(host, radio)
    of_radio = _as_settings(radio=radio, radio_preset=radio_preset)
    site = caddy.Site.parse(
        address or installer.settings.get("K9PULSE_PUBLIC_URL") or _ask_for_address()
    )
    if not (data or installer.settings) and Path("k9pulse-data/k9pulse.sqlite").exists():
        data = Path("k9pulse-data")
    if not (yes or dry_run) and installer.is_watching_dogs():
        raise InputError(
            "dogs are being watched, and no alarm rings during an upgrade:"
            " wait until they have been off for 15 minutes, or add --yes"
        )
    own_proxy = installer.has_own_proxy() if own_proxy is None else own_proxy
    data, backups = (folder and folder.resolve() for folder in (data, backups))
    with as_input_error(OSError):
        secret = installer.install(site, own_proxy, port or installer.port, data, backups, of_radio)
    if dry_run:
        return
    print_stderr(f"\nThe service runs, and starts at boot. Its data is in {installer.data}.")
    print_stderr(f"Its daily backups go to {installer.backups}.")
    if data:
        print_stderr(
            f"It has a copy of {data}, which is no longer used. Give gateways the new address."
        )
    if radio := installer.settings.get("K9PULSE_RADIO"):
        print_stderr(f"It listens for a radio on {radio}. The page says if that is missing.")
        print_stderr(_NEEDS_A_CLOCK)
    if own_proxy:
        print_stderr(f"Point your proxy for {site.url} at 127.0.0.1:{installer.port}.")
    else:
        installer.await_https(site)
    welcome.show_the_installed_service(site.url, secret, installer.authority)


def _read_line(has_one: bool) -> str:
    """It is not an option, since the shell's history and sudo's log would keep the token."""
    if not sys.stdin.isatty():
        return sys.stdin.readline(2000).strip()
    question = "Paste the line from the dog's page (it is not shown)"
    question += ", or press Enter to keep the dog" * has_one
    default = "" if has_one else None
    return str(typer.prompt(question, default, hide_input=True, show_default=False, err=True))


def _ask_for_sensor() -> tuple[str | None, str | None]:
    question = "Is the sensor a Bluetooth strap, and not the harness?"
    is_strap = sys.stdin.isatty() and typer.confirm(question, err=True)
    return (None, "auto") if is_strap else ("auto", None)


def _print_checks(machine: "Machine") -> None:
    from k9pulse.installing import checks, gateway
    from k9pulse.installing.machine import read_settings

    if not (settings := read_settings(machine.path(gateway.SETTINGS))):
        raise InputError(f"cannot read {gateway.SETTINGS}: use sudo, after `k9pulse gateway setup`")
    found = checks.check_all(machine, settings)
    print_rows([check._asdict() for check in found])
    if any(check.verdict == "fail" for check in found):
        print_stderr("To check again: sudo /opt/k9pulse/bin/k9pulse gateway check")
        raise typer.Exit(1)


def _refuse_what_cannot_run(settings: dict[str, str]) -> None:
    """Judge the installed gateway's settings as it will, without this shell's variables."""
    from k9_gateway.settings import GatewaySettings

    values: dict[str, Any] = {
        name: settings.get(f"K9PULSE_{name.upper()}") or field.default
        for name, field in GatewaySettings.model_fields.items()
    }
    with as_input_error(ValueError):
        gateway = GatewaySettings(**values)
    check_ports(gateway)
    pins_of(gateway)


def setup_gateway(
    serial: Annotated[
        str | None, typer.Option(metavar="PORT", help="The harness's port, or auto to find it.")
    ] = None,
    ble: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A strap, or auto for the only one near.")
    ] = None,
    gps: Annotated[
        str | None, typer.Option(metavar="gpsd|PORT", help="The receiver, as for `gateway`.")
    ] = None,
    apn: Annotated[str | None, typer.Option(help="Your carrier's, for an LTE modem.")] = None,
    url: Annotated[
        list[str] | None, typer.Option(help="Repeat it for each address, the preferred one first.")
    ] = None,
    ca_file: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The authority of an address, as PEM.")
    ] = None,
    radio: Radio = None,
    radio_preset: PresetOption = None,
    buzzer_pin: Pin = None,
    light_pin: Pin = None,
    button_pin: Pin = None,
    dry_run: DryRun = False,
) -> None:
    """Install the gateway to start at boot, and check it. Run it again to upgrade."""
    from k9pulse.installing import gateway, machine, ports, program

    pi, clone = machine.Machine(dry_run), program.find_clone()
    before = machine.read_settings(pi.path(gateway.SETTINGS))
    options = _as_settings(serial=serial or "", ble=ble or "") if serial or ble else {}
    options |= _as_settings(gps=gps, url=" ".join(url) if url else None)
    options |= _as_settings(radio=radio and ports.steady_name(pi, radio), radio_preset=radio_preset)
    options |= _as_settings(buzzer_pin=buzzer_pin, light_pin=light_pin, button_pin=button_pin)
    _refuse_what_cannot_run(before | options)
    authorities = gateway.read_authority(ca_file) if ca_file else ""
    is_set_up = bool(before.get("K9PULSE_TOKEN"))
    line = _read_line(is_set_up)
    invitation = gateway.Invitation.parse(line) if line or not is_set_up else None
    if not (serial or ble or is_set_up):
        serial, ble = _ask_for_sensor()
        options |= _as_settings(serial=serial or "", ble=ble or "")
    with as_input_error(OSError):
        gateway.install(gateway.program_on(pi, clone), invitation, options, apn, authorities)
    if not dry_run:
        print_stderr("\nThe gateway runs, and starts at boot.")
        _print_checks(pi)


def check_gateway() -> None:
    """Check the installed gateway's sensor, modem, receiver, service, radio and pins."""
    from k9pulse.installing import machine

    _print_checks(machine.Machine())
