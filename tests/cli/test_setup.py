"""`k9pulse setup` and `k9pulse gateway setup`, into a folder."""

import io
import re
import shutil
import ssl
import stat
import subprocess
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import httpx
import numpy as np
import pytest
import trustme

from k9_cloud.accounts.teams import Team
from k9_cloud.store.sqlite import SqliteTable
from k9_recordings.errors import InputError
from k9pulse.installing import caddy, checks, ports
from k9pulse.installing.machine import read_settings
from k9pulse.virtual.frontend import resample
from tests.rig import needs
from tests.rig.machines import pinned
from tests.rig.servers import steady_beats, this_second, wait_for
from tests.rig.signals import ecg_of, rhythm_s


def test_a_served_folder_is_taken_over_and_an_upgrade_backs_up_or_changes_nothing(
    cli, sandbox, tmp_path
):
    with closing(SqliteTable(tmp_path / "k9pulse-data")) as table:
        admin = Team(table, "default").create_token("admin")[0]
        device = Team(table, "default").create_token("device", "rex")[0]
    url, data = f"https://127.0.0.1:{sandbox.https}", sandbox.root / "var/lib/k9pulse-service"
    first = cli("setup", "--address", url, "--port", sandbox.port)
    assert (first.status, first.out, "█" in first.err) == (0, f"{url}\n", True), first.err
    assert sandbox.enabled == {"caddy", "k9pulse.service"}

    def call(method, path, token=admin, **request):
        trust = ssl.create_default_context(cafile=sandbox.root / "etc/k9pulse/service-ca.crt")
        headers = {"Authorization": f"Bearer {token}"}
        options = {"verify": trust, "trust_env": False, "timeout": 60}
        return httpx.request(method, url + path, headers=headers, **options, **request)

    def plain(path, **request):
        return httpx.get(f"http://127.0.0.1:{sandbox.http}{path}", trust_env=False, **request)

    assert plain("/", headers={"Host": "other.test"}).text == "another site"
    assert "Trust this service" in plain("/trust").text
    assert plain("/v1/dogs").headers["location"] == f"{url}/v1/dogs"
    assert call("GET", "/metrics").status_code == 403
    assert "Secure" in call("POST", "/v1/session").headers["set-cookie"]
    # The service itself has read all of it, and finds no recording in it.
    upload = call("POST", "/v1/dogs/rex/recordings", content=(bytes(10**6) for _ in range(50)))
    assert upload.status_code in (202, 422), upload.text

    installed = sandbox.files()
    for sandbox.failing in ("--requirement", "first-link"):
        failed = cli("setup", "--address", f"localhost:{sandbox.https}")
        assert (failed.status, "it broke" in failed.err) == (2, True)
        assert sandbox.files() == installed
    wait_for(lambda: call("GET", "/v1/dogs").is_success)

    sandbox.failing, settings = None, sandbox.root / "etc/k9pulse/service.env"
    settings.write_text(settings.read_text() + "K9PULSE_BACKUP_DAYS=3\n")
    batch = {"stream": "s", "seq": 1, "beats": steady_beats(this_second(), 5)}
    call("POST", "/v1/ingest", device, json=batch).raise_for_status()
    wait_for(lambda: "dogs are being watched" in cli("setup", "--backups", "/missing").err)
    assert cli("setup", "--yes").status == 0
    assert call("GET", "/v1/backups").json()["days"] == 3
    assert "Dogs in it: 1" in cli("restore", "--check", max(data.glob("backups/before-*"))).err
    assert len(list(sandbox.root.glob("opt/k9pulse-releases/*"))) == 1
    assert sandbox.caddyfile.read_text().count("import") == 1


def test_a_first_setup_that_fails_leaves_caddy_and_the_machine_as_they_were(cli, sandbox):
    sandbox.caddyfile.write_text(sandbox.caddyfile.read_text() + "k9.test {\n\trespond taken\n}\n")
    sandbox.caddyfile.write_text(sandbox.caddyfile.read_text().replace("k9.", "https://k9."))
    before = sandbox.files()
    failed = cli("setup", "--address", "k9.test", "--port", sandbox.port)
    assert (failed.status, "ambiguous site" in failed.err) == (2, True), failed.err
    assert sandbox.files().keys() - before.keys() == {sandbox.root / "opt/k9pulse-releases"}
    assert (sandbox.caddyfile.read_bytes(), sandbox.enabled) == (before[sandbox.caddyfile], set())


def test_a_dry_run_says_each_step_and_takes_none(cli, sandbox, monkeypatch):
    before = sorted(sandbox.root.rglob("*"))
    said = cli("setup", "--address", "k9.example.org", "--port", sandbox.port, "--dry-run").err
    monkeypatch.setattr("sys.stdin", io.StringIO("https://k9.example.org/#token=k9_secret\n"))
    said += cli("gateway", "setup", "--apn", "internet", "--dry-run").err
    for step in ("recommends python3-venv caddy", "enable k9pulse.service", "gsm.apn internet"):
        assert step in said
    assert "k9_secret" not in said
    assert sorted(sandbox.root.rglob("*")) == before
    assert all(
        re.match(r"dpkg-query|id |systemctl is-|nmcli \w+ show", c) for c in sandbox.commands
    )


def test_only_a_public_name_gets_a_public_certificate():
    for address in ("192.168.1.20", "[fd00::1]:8443", "kennel", "Kennel.local", "k9.home.arpa"):
        assert "tls internal" in caddy.site_text(needs.ROOT, caddy.Site.parse(address), 8000)
    public = caddy.site_text(needs.ROOT, caddy.Site.parse("https://k9.example.org/"), 8000)
    assert ("internal" in public, "Strict-Transport" in public) == (False, True)
    for address in ("", "http://k9.org", "k9.org/path", "k9.org {", "*.k9.org", "k9.org:70000"):
        with pytest.raises(InputError, match="is no address"):
            caddy.Site.parse(address)


def test_systemd_accepts_both_units(tmp_path):
    for unit in needs.ROOT.glob("*/deploy/*.service"):
        text = re.sub(r"ExecStart=\S+", f"ExecStart={shutil.which('true')}", unit.read_text())
        (tmp_path / unit.name).write_text(text)
    (tmp_path / "k9pulse.service.d").mkdir()
    shutil.copy(needs.ROOT / "cloud/deploy/radio.conf", tmp_path / "k9pulse.service.d")
    units = sorted(tmp_path.glob("*.service"))
    done = subprocess.run([needs.program("systemd-analyze"), "verify", *units], capture_output=True)
    assert (len(units), done.returncode, b"k9pulse" in done.stderr) == (2, 0, False), done.stderr


def test_the_gateways_libraries_leave_room_under_300_mb():
    files = [
        file.locate()
        for one in pinned(needs.ROOT / "requirements/gateway.txt")
        for file in one.files
    ]
    # The rest is for k9pulse, pip and the compiled files that an installer may not list.
    assert 50e6 < sum(file.stat().st_size for file in files if file.exists()) < 200e6


def test_a_gateway_is_set_up_for_a_polar_from_one_line_and_keeps_its_dog_through_a_bad_one(
    cli, sandbox, team, monkeypatch
):
    pytest.importorskip("dbus_fast", reason="BlueZ is Linux's")
    from tests.rig.bluez import STRAP
    from tests.rig.h10 import H10
    from tests.rig.h10_radio import on_air

    def set_up(line, *options):
        monkeypatch.setattr("sys.stdin", io.StringIO(line))
        return cli("gateway", "setup", *options)

    monkeypatch.setattr("k9pulse.installing.gateway._SCAN_S", 1)
    (sandbox.root / "opt/k9pulse/bin").mkdir(parents=True)  # as the earlier guide installed it
    token, file = team.token("device", "rex"), sandbox.root / "etc/k9pulse/gateway.env"
    sandbox.modem = "modem.generic.state-failed-reason : --\nmodem.generic.state   : connected\n"
    strap = H10(np.tile(resample(ecg_of(rhythm_s(120, 20), 20), 1000, 130), 12))
    with on_air(strap), closing(sandbox):
        done = set_up(f"{team.url}/#token={token}", "--ble", "auto")
        verdicts = {row["check"]: row["verdict"] for row in done.rows}
        assert verdicts == {"sensor": "ok", "modem": "ok", "receiver": "warn", "service": "ok"}
        wait_for(lambda: team.items("beats"))
        assert read_settings(file)["K9PULSE_BLE"] == STRAP
        assert stat.S_IMODE(file.stat().st_mode) == 0o600
        journal = (sandbox.root / "journal").read_text()
        assert token not in done.out + done.err + journal + str(sandbox.commands)

        installed = sandbox.files()
        for line in ("nonsense", f"{team.url}/#token={team.token('handler')}"):
            assert set_up(line).status == 2
        assert "not the service" in set_up(f"{team.url}/#token={token}&ca={'0' * 64}").err
        assert sandbox.files() == installed

        monkeypatch.setattr(checks, "SENSOR_S", 0)
        sandbox.modem = "modem.generic.state : locked"
        unplugged = set_up("", "--serial", sandbox.root / "no-harness")
    assert unplugged.status == 1
    assert re.search(r"sensor,fail,no harness.*\nmodem,fail,.*PIN.*\n.*\nservice,ok", unplugged.out)


def plug_in_adapter(sandbox, monkeypatch, serial_numbers):
    """The first is the radio's, on ttyUSB0."""
    adapters = [
        SimpleNamespace(device=f"/dev/ttyUSB{n}", vid=0x10C4, pid=0xEA60, serial_number=number)
        for n, number in enumerate(serial_numbers)
    ]
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: adapters)
    for name in ("by-id/usb-CP2102_0001-if00", "by-path/usb-0:1.2:1.0"):
        (link := sandbox.root / "dev/serial" / name).parent.mkdir(parents=True)
        link.symlink_to("../../ttyUSB0")


def test_a_gateway_is_set_up_with_two_addresses_a_radio_and_pins(
    cli, sandbox, team, monkeypatch, tmp_path
):
    def set_up(line, *options):
        monkeypatch.setattr("sys.stdin", io.StringIO(line))
        done = cli("gateway", "setup", *options)
        assert done.status != 2, done.err
        return re.findall(r"^(service|radio|pins),(\w+)", done.out, re.MULTILINE)

    monkeypatch.setattr(checks, "SENSOR_S", 0)
    van, authority = f"https://127.0.0.1:{sandbox.https}", trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "van.pem")
    authority.private_key_pem.write_to_path(tmp_path / "van.pem", append=True)
    line = f"{team.url}/#token={team.token('device', 'rex')}"
    verdicts = set_up(
        line,
        *("--serial", tmp_path / "harness", "--radio", tmp_path / "radio"),
        *("--url", van, "--url", team.url, "--ca-file", "van.pem"),
        *("--buzzer-pin", 17, "--light-pin", 27),
    )
    assert verdicts == [("service", "warn"), ("service", "ok"), ("radio", "fail"), ("pins", "ok")]
    assert any("SIGUSR1" in command for command in sandbox.commands)
    gateway = sandbox.processes[checks.UNIT]
    gateway.terminate()
    assert gateway.wait() == 0

    assert "the buzzer is there" in cli("gateway", "setup", "--button-pin", 17).err
    monkeypatch.setattr(checks, "await_recording", lambda *_: True)
    assert set_up(line, "--radio", "", "--buzzer-pin", "", "--light-pin", "") == verdicts[:2]
    settings = read_settings(sandbox.root / "etc/k9pulse/gateway.env")
    assert settings["K9PULSE_URL"] == f"{van} {team.url}"
    assert Path(settings["K9PULSE_CA_FILE"]).read_bytes() == authority.cert_pem.bytes()
    assert settings.keys().isdisjoint({"K9PULSE_RADIO", "K9PULSE_LIGHT_PIN"})


@pytest.mark.parametrize(
    ("serial_numbers", "name"),
    [(["0001", "77"], "by-id/usb-CP2102_0001-if00"), (["0001", "0001"], "by-path/usb-0:1.2:1.0")],
)
def test_a_usb_radio_gets_a_steady_name_that_others_leave_alone(
    sandbox, monkeypatch, serial_numbers, name
):
    plug_in_adapter(sandbox, monkeypatch, serial_numbers)
    pi, rules = sandbox.machine(), sandbox.root / "etc/udev/rules.d/98-k9pulse-radio.rules"
    radio = ports.steady_name(pi, "/dev/ttyUSB0@9600")
    assert radio == f"/dev/serial/{name}@9600"
    ports.reserve_for_radio(pi, radio)
    assert f'SYMLINK=="serial/{name}", ENV{{K9PULSE_IS_RADIO}}="1"' in rules.read_text()
    ports.reserve_for_radio(pi, "")
    assert "SYMLINK" not in rules.read_text()
    with pytest.raises(InputError, match="plug the radio in"):
        ports.steady_name(pi, "/dev/ttyUSB7")


def test_the_service_is_set_up_with_a_radio_that_its_unit_may_open(cli, sandbox, tmp_path):
    options = "--own-proxy", "--port", sandbox.port, "--radio", tmp_path / "radio"
    done = cli("setup", "--address", "192.168.4.1", *options)
    assert (done.status, "fit a clock module" in done.err) == (0, True), done.err
    wait_for(lambda: "no radio" in (sandbox.root / "journal").read_text())
    drop_in = sandbox.root / "etc/systemd/system/k9pulse.service.d/radio.conf"
    assert {"PrivateDevices=no", "SupplementaryGroups=dialout"} < set(drop_in.read_text().split())
