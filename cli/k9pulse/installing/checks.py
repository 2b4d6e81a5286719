"""Check an installed gateway's parts and its service, each with its remedy."""

import re
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from k9_gateway.storage.database import SpoolError
from k9_gateway.storage.spool import Spool
from k9_gateway.uplink.link import Link, LinkError, Reply, check_token
from k9pulse.doctor.verdicts import Check
from k9pulse.errors import as_input_error
from k9pulse.installing.machine import Machine, wait_until

UNIT = "k9pulse-gateway.service"
SENSOR_S = 30
_FRESH_S = 10
_NO_STRAP = "wet the strap, put it on the dog, and disconnect it from any phone"
_NO_HARNESS = "check its power and cable; on the Pi's own pins, reboot once after the setup"
_NEW_LINE = "run the setup with a new line from the page"
_OTHER_STORE = "it has a store of its own: restore a backup of the other into it"
_MODEM_REMEDIES = {
    "failed": "check that the SIM is in",
    "locked": "turn the SIM's PIN off in a phone",
    "registered": "give the setup your carrier's --apn",
}
_RECEIVER_CHECKS = {
    "fix": Check("receiver", "ok", "it has a position", ""),
    "no_fix": Check("receiver", "warn", "no position yet", "give its antenna the open sky"),
    "silent": Check("receiver", "fail", "it says nothing", "turn it on, and check the --gps port"),
    "absent": Check("receiver", "fail", "not found", "plug it in, and check --gps"),
}
_RADIO_CHECKS = {
    "open": Check("radio", "ok", "its port is open", "only the van's page shows that it is heard"),
    "absent": Check("radio", "fail", "its port cannot be opened", "plug it in, and check --radio"),
}


def _latest(machine: Machine, settings: Mapping[str, str]) -> dict[str, Any]:
    """The last second that the gateway recorded, if that was just now."""
    folder = Path(settings.get("K9PULSE_SPOOL") or machine.path("/var/lib/k9pulse"))
    with suppress(SpoolError), closing(Spool(folder, read_only=True)) as spool:
        if (latest := spool.note("latest")) and abs(time.time() - latest["wall_s"]) < _FRESH_S:
            return dict(latest)
    return {}


def await_recording(machine: Machine, settings: Mapping[str, str], seconds: float) -> bool:
    """A gateway records each second, even one in which it hears no sensor."""
    since_s = time.time()
    return wait_until(lambda: _latest(machine, settings).get("wall_s", 0) > since_s, seconds)


def _call_service(settings: Mapping[str, str]) -> dict[str, Reply]:
    url, token, authority = (settings.get(f"K9PULSE_{n}", "") for n in ("URL", "TOKEN", "CA_FILE"))
    with (
        as_input_error(LinkError),
        closing(Link(url, token, Path(authority) if authority else None)) as link,
    ):
        # Only a gateway's token may ask this, and asking changes nothing.
        return link.fetch_from_each("v1/excerpts?stream=setup", 20)


def _takes_token(reply: Reply) -> bool:
    return reply.status == 200 and reply.content.startswith(b'{"items":')


def refuse_a_bad_token(settings: Mapping[str, str]) -> None:
    """A service that is out of reach refuses nothing: the modem may not be set up yet."""
    replies = _call_service(settings).values()
    if not any(map(_takes_token, replies)):
        with as_input_error(LinkError):
            for reply in replies:
                check_token(reply)


def _hears_sensor(latest: dict[str, Any]) -> bool:
    return latest.get("signal") not in (None, "no_harness")


def _sensor(settings: Mapping[str, str], latest: dict[str, Any]) -> Check:
    name = "strap" if settings.get("K9PULSE_BLE") else "harness"
    if not (settings.get("K9PULSE_BLE") or settings.get("K9PULSE_SERIAL")):
        return Check("sensor", "warn", "none is set", "give the setup --serial or --ble")
    if not _hears_sensor(latest):
        remedy = _NO_STRAP if name == "strap" else _NO_HARNESS
        return Check("sensor", "fail", f"no {name} is heard", remedy)
    return Check("sensor", "ok", f"the {name} is heard; its signal is {latest['signal']}", "")


def _modem(machine: Machine) -> Check:
    listing = machine.ask("mmcli", "--modem", "any", "--output-keyvalue") or ""
    if not (found := re.search(r"^modem\.generic\.state +: (\w+)", listing, re.MULTILINE)):
        remedy = "plug it in, unless a router or a modem that appears as Ethernet gives the link"
        return Check("modem", "warn", "none is found", remedy)
    if found[1] == "connected":
        return Check("modem", "ok", "connected", "")
    remedy = _MODEM_REMEDIES.get(found[1], "check its antenna and coverage, and try again")
    return Check("modem", "fail", f"its state is {found[1]}", remedy)


def _receiver(settings: Mapping[str, str], latest: dict[str, Any]) -> Check:
    if not settings.get("K9PULSE_GPS"):
        return Check("receiver", "warn", "none is set", "for positions, give the setup --gps")
    unknown = Check("receiver", "warn", "not heard yet", "try again in a minute")
    return _RECEIVER_CHECKS.get(latest.get("gps", ""), unknown)


def _addresses(settings: Mapping[str, str]) -> Iterator[Check]:
    if not (replies := _call_service(settings)):
        yield Check("service", "warn", "no address is set", "for the beats, give the setup --url")
    is_reached = any(map(_takes_token, replies.values()))
    for url, reply in replies.items():
        cause = f"{url}: {reply.cause}"
        if _takes_token(reply):
            yield Check("service", "ok", f"{url} takes the token", "")
        elif reply.verdict == "bad_token":
            yield Check("service", "fail", cause, _OTHER_STORE if is_reached else _NEW_LINE)
        elif is_reached:
            yield Check("service", "warn", cause, "check again when this one is on and in reach")
        else:
            yield Check(
                "service", "fail", cause, "check the Pi's network; the data waits meanwhile"
            )


def _radio(latest: dict[str, Any]) -> Check:
    unknown = Check("radio", "warn", "not tried yet", "try again in a minute")
    return _RADIO_CHECKS.get(latest.get("radio") or "", unknown)


def _pins(machine: Machine, latest: dict[str, Any]) -> Check:
    if not latest:
        return Check("pins", "warn", "not tried yet", "try again in a minute")
    if fault := latest.get("alarm_fault"):
        return Check("pins", "fail", fault, "choose a pin that no overlay or other program uses")
    machine.run("systemctl", "kill", "--signal=SIGUSR1", UNIT)
    remedy = "if there was none, check the wiring; the button must give one too"
    return Check("pins", "ok", "they are open, and a test beep and flash were sent", remedy)


def check_all(machine: Machine, settings: Mapping[str, str]) -> list[Check]:
    if machine.ask("systemctl", "is-active", UNIT) is None:
        return [Check("gateway", "fail", "it is not running", f"see `journalctl -u {UNIT}`")]
    if settings.get("K9PULSE_BLE") or settings.get("K9PULSE_SERIAL"):
        wait_until(lambda: _hears_sensor(_latest(machine, settings)), SENSOR_S)
    latest = _latest(machine, settings)
    has_pins = any(settings.get(f"K9PULSE_{name}_PIN") for name in ("BUZZER", "LIGHT", "BUTTON"))
    return [
        _sensor(settings, latest),
        _modem(machine),
        _receiver(settings, latest),
        *_addresses(settings),
        *([_radio(latest)] if settings.get("K9PULSE_RADIO") else []),
        *([_pins(machine, latest)] if has_pins else []),
    ]
