"""Install or upgrade a Pi's gateway. Its token is never printed, nor put on a command line."""

import hashlib
import re
import ssl
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import httpx

from k9_gateway.sources.harness.ports import AUTO
from k9_gateway.uplink.link import split_urls
from k9_recordings.errors import InputError
from k9pulse.errors import as_input_error
from k9pulse.installing import checks, ports
from k9pulse.installing.machine import Machine, read_settings, wait_until
from k9pulse.installing.program import Program
from k9pulse.output import print_stderr

SETTINGS, _AUTHORITY = "/etc/k9pulse/gateway.env", "/etc/k9pulse/gateway-ca.crt"
_LINE = re.compile(
    r"(https?://[\w.:\[\]/-]+?)/?#token=(k9_[\w-]+)(?:&ca=([0-9a-f]{64}))?", re.ASCII
)
_CERTIFICATE = re.compile(r"-----BEGIN CERTIFICATE-----[^-]+-----END CERTIFICATE-----")
_SCAN_S, _START_S = 5, 90


class Invitation(NamedTuple):
    """What the dog's page gives. `fingerprint` is that of the service's own authority, if any."""

    url: str
    token: str
    fingerprint: str | None

    @classmethod
    def parse(cls, line: str) -> "Invitation":
        if not (found := _LINE.fullmatch(line.strip())):
            raise InputError(
                "that is not the line from the dog's page: open Settings, choose the dog,"
                " press Get the gateway's line, and copy all of it"
            )
        return cls(found[1], found[2], found[3])

    def fetch_authority(self) -> str | None:
        """The connection cannot be verified yet, so the fingerprint vouches for the certificate."""
        if self.fingerprint is None:
            return None
        try:
            reply = httpx.get(f"{self.url}/ca.crt", verify=False, trust_env=False, timeout=20)
        except (httpx.HTTPError, httpx.InvalidURL):
            cause = f"{self.url} does not answer: put the Pi on the service's own network"
            raise InputError(cause) from None
        with suppress(ValueError):
            der = ssl.PEM_cert_to_DER_cert(reply.text)
            if hashlib.sha256(der).hexdigest() == self.fingerprint:
                return ssl.DER_cert_to_PEM_cert(der)
        raise InputError(f"{self.url} is not the service that gave this line: get a new line")


def program_on(machine: Machine, clone: Path) -> Program:
    return Program(
        machine,
        clone,
        unit_file=f"gateway/deploy/{checks.UNIT}",
        requirements="requirements/gateway.txt",
        home="/opt/k9pulse",
        user="k9pulse",
    )


def _nearby_strap() -> str:
    """Only if it is alone: the nearest of two may be on another dog."""
    import asyncio

    from k9_gateway.sources.bluetooth.connection import ScanError, scan

    try:
        found = asyncio.run(scan(_SCAN_S))
    except ScanError as error:
        raise InputError(str(error)) from None
    if not found:
        raise InputError("no strap is heard: wet it, put it on the dog, and disconnect any phone")
    if len(found) > 1:
        heard = ", ".join(f"{strap.address} ({strap.name})" for strap in found)
        raise InputError(f"several straps are heard: give --ble one of {heard}")
    print_stderr(f"The strap is {found[0].name}, at {found[0].address}.")
    return found[0].address


def _connect_modem(machine: Machine, apn: str) -> None:
    connection = "nmcli", "connection"
    settings = "gsm.apn", apn, "connection.autoconnect-retries", "0"
    if machine.ask(*connection, "show", "lte") is None:
        machine.run(*connection, "add", "type", "gsm", "ifname", "*", "con-name", "lte", *settings)
    else:
        machine.run(*connection, "modify", "lte", *settings)


def _with_line(invitation: Invitation, urls: list[str], are_given: bool) -> list[str]:
    """A line of another service replaces the addresses, unless they were given along with it."""
    if invitation.url in urls:
        return urls
    return [invitation.url, *urls] if are_given else [invitation.url]


def read_authority(file: Path) -> str:
    """Only its certificates, since a PEM file may also hold a private key."""
    with as_input_error(OSError):
        found = _CERTIFICATE.findall(file.read_text(errors="replace"))
    if not found:
        raise InputError(f"{file} has no certificate: give --ca-file one in PEM form")
    return "".join(f"{certificate}\n" for certificate in found)


def _trust(machine: Machine, authorities: str, keep: bool) -> dict[str, str]:
    """Return the change of settings. With `keep`, the other addresses' authorities stay."""
    file = machine.path(_AUTHORITY)
    before = read_settings(machine.path(SETTINGS)).get("K9PULSE_CA_FILE")
    if not authorities:
        return {"K9PULSE_CA_FILE": ""} if before == str(file) and not keep else {}
    earlier = read_authority(Path(before)) if keep and before else ""
    certificates = dict.fromkeys(_CERTIFICATE.findall(earlier + authorities))
    machine.write(file, "".join(f"{certificate}\n" for certificate in certificates))
    return {"K9PULSE_CA_FILE": str(file)}


def install(
    program: Program,
    invitation: Invitation | None,
    options: dict[str, str],
    apn: str | None,
    authorities: str = "",
) -> None:
    """`options` are the settings that are to change. `authorities` are certificates to trust."""
    machine, changes = program.machine, dict(options)
    file, deploy = machine.path(SETTINGS), program.clone / "gateway/deploy"
    urls = split_urls((read_settings(file) | changes).get("K9PULSE_URL", ""))
    if invitation:
        urls = _with_line(invitation, urls, "K9PULSE_URL" in changes)
        changes |= {"K9PULSE_URL": " ".join(urls), "K9PULSE_TOKEN": invitation.token}
        authorities += "" if machine.dry_run else invitation.fetch_authority() or ""
    with machine.all_or_nothing():
        if invitation or authorities:
            changes |= _trust(machine, authorities, keep=len(urls) > 1)
        if "K9PULSE_URL" in changes and not machine.dry_run:
            checks.refuse_a_bad_token(read_settings(file) | changes)
        release = program.prepare("modemmanager", "bluez", "rfkill")
        program.stop()
        if changes.get("K9PULSE_BLE"):
            machine.run("rfkill", "unblock", "bluetooth")
        if changes.get("K9PULSE_BLE") == AUTO and not machine.dry_run:
            wait_until(lambda: "Powered: yes" in (machine.ask("bluetoothctl", "show") or ""), 10)
            changes["K9PULSE_BLE"] = _nearby_strap()
        if changes.get("K9PULSE_SERIAL"):
            ports.free_the_uart(machine)
        if apn:
            _connect_modem(machine, apn)
        rules = (deploy / "99-k9pulse.rules").read_text()
        machine.write(machine.path("/etc/udev/rules.d/99-k9pulse.rules"), rules)
        ports.reserve_for_radio(machine, (read_settings(file) | changes).get("K9PULSE_RADIO", ""))
        # The unit does not start without this group.
        machine.run("groupadd", "--system", "--force", "gpio")
        ports.reload_rules(machine)
        machine.change_settings(file, changes, deploy / "gateway.env")
        program.switch_to(release)
        program.start()
        if not (machine.dry_run or checks.await_recording(machine, read_settings(file), _START_S)):
            raise program.failure()
    program.remove_releases_except(release)
