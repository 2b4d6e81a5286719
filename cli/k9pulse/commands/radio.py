"""The radio's options, and the command that relays its packets."""

from contextlib import closing
from typing import TYPE_CHECKING, Annotated

import typer

from k9_gateway.radio.airtime import DEFAULT_PRESET, PRESETS, AirBudget, PresetName
from k9pulse.commands.gateway_settings import CaFile, Config, Urls, read_settings, require, stopping
from k9pulse.errors import as_input_error
from k9pulse.output import print_stderr

if TYPE_CHECKING:
    from k9_gateway.alerting.monitor import Radio
    from k9_gateway.radio.port import RadioPort
    from k9_gateway.settings import GatewaySettings, RadioSettings

RadioOption = Annotated[
    str | None,
    typer.Option("--radio", metavar="PORT[@BAUD]", help="A serial radio, or K9PULSE_RADIO."),
]
PresetOption = Annotated[
    PresetName | None,
    typer.Option(
        "--radio-preset", help="The radio's speed, for its air time.", show_default=DEFAULT_PRESET
    ),
]


def port_of(settings: "RadioSettings") -> tuple["RadioPort", AirBudget]:
    from k9_gateway.radio.port import RadioPort

    with as_input_error(ValueError):
        return RadioPort(settings.radio), AirBudget(PRESETS[settings.radio_preset])


def radio_of(settings: "GatewaySettings") -> "Radio | None":
    """A gateway's radio, if it has one."""
    from k9_gateway.alerting.monitor import Radio
    from k9_gateway.radio.cipher import Cipher, secret_of
    from k9_gateway.radio.sender import RadioSender

    if not settings.radio:
        return None
    port, budget = port_of(settings)
    return Radio(port, RadioSender(Cipher(secret_of(settings.token.strip())), budget))


def relay(
    radio: RadioOption = None,
    url: Urls = None,
    token: Annotated[str | None, typer.Option(help="A handler's, or K9PULSE_TOKEN.")] = None,
    radio_preset: PresetOption = None,
    ca_file: CaFile = None,
    config: Config = None,
) -> None:
    """In a van with coverage: pass the dogs' radio packets on to the unit's service."""
    from k9_gateway.settings import RelaySettings
    from k9_gateway.uplink.link import Link, LinkError
    from k9pulse import awake, relaying

    given = {"radio": radio, "url": url, "token": token, "radio_preset": radio_preset}
    settings = read_settings(RelaySettings, config, ca_file=ca_file, **given)
    require(settings, "radio", "url", "token")
    port, budget = port_of(settings)
    with (
        stopping() as stop,
        as_input_error(LinkError),
        closing(Link(settings.url, settings.token, settings.ca_file)) as link,
    ):
        running = relaying.Relay(port, budget, link)
        running.check_service()
        print_stderr(f"Relaying {port.path} to {' or '.join(link.urls)}. Ctrl-C stops it.")
        with awake.kept_awake():
            running.run(stop)
