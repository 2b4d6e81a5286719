"""What the unit, the udev rule and `--serial auto` assume of a Pi. Nothing here runs on one."""

import re
from types import SimpleNamespace

import pytest

from k9_gateway.sources.harness import ports
from tests.rig.needs import ROOT

DEPLOY = ROOT / "gateway/deploy"
# The groups in /proc/devices that a harness can be in, and the module that each needs loaded.
DRIVERS = {"ttyAMA": None, "ttyS": None, "ttyUSB": "usbserial", "ttyACM": "cdc_acm"}


def unit(name):
    text = (DEPLOY / "k9pulse-gateway.service").read_text()
    return " ".join(re.findall(rf"^{name}=(.*)", text, re.MULTILINE)).split()


@pytest.mark.parametrize(
    ("nodes", "links", "tried"),
    [
        (["ttyAMA0", "ttyAMA10"], {"serial0": "ttyAMA10"}, ["ttyAMA0", "serial0"]),
        (["ttyAMA0", "ttyAMA10"], {"serial0": "ttyAMA0"}, ["ttyAMA0"]),
        (["ttyAMA0", "ttyS0"], {"serial0": "ttyS0", "serial1": "ttyAMA0"}, ["serial0"]),
        (["ttyAMA0"], {"serial1": "ttyAMA0"}, []),
    ],
    ids=["Pi 5", "Pi 5, serial0 on the header", "Pi 4", "Pi 4, UART off"],
)
def test_auto_tries_the_header_and_adapters_once_and_never_bluetooth_or_the_modem(
    nodes, links, tried, tmp_path, monkeypatch
):
    vendors = {"ttyUSB0": 0x2C7C, "ttyUSB1": 0x0403, "ttyACM0": 0x1A86}
    for name in [*nodes, *vendors]:
        (tmp_path / name).touch()
    for name, target in (links | {"k9pulse-harness": "ttyUSB1"}).items():
        (tmp_path / name).symlink_to(target)
    usb = [SimpleNamespace(device=str(tmp_path / name), vid=vid) for name, vid in vendors.items()]
    monkeypatch.setattr(ports.list_ports, "comports", lambda: usb)
    expected = ["k9pulse-harness", *tried, "ttyACM0"]
    assert ports.candidates(tmp_path) == [str(tmp_path / name) for name in expected]


@pytest.mark.parametrize(("group", "module"), DRIVERS.items())
def test_the_unit_may_open_an_adapter_that_is_plugged_in_after_it_started(group, module):
    assert f"char-{group}" in unit("DeviceAllow")
    for order in ("Wants", "After") if module else ():
        assert f"modprobe@{module}.service" in unit(order)


def test_the_rule_takes_the_adapters_that_auto_tries_and_no_modem_behind_their_makers_hub():
    lines = (DEPLOY / "99-k9pulse.rules").read_text().splitlines()
    rules = "\n".join(line for line in lines if not line.startswith("#"))
    assert "ATTRS" not in rules
    (vendors,) = re.findall(r'ENV\{ID_VENDOR_ID\}=="([^"]+)".*k9pulse-harness', rules)
    assert {int(vendor, 16) for vendor in vendors.split("|")} == ports._UART_BRIDGES


def test_the_unit_gives_lgpio_its_device_its_group_and_a_folder_for_its_pipe():
    assert ("char-gpiochip" in unit("DeviceAllow"), "gpio" in unit("SupplementaryGroups")) == (1, 1)
    assert unit("WorkingDirectory") == [f"/run/{name}" for name in unit("RuntimeDirectory")] != []
