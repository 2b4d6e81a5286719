"""Make a serial port fit for a radio: one that keeps its name, and that nothing else opens."""

import re

from serial.tools import list_ports

from k9_gateway.radio.port import RadioPort
from k9_gateway.sources.harness.ports import is_same
from k9_recordings.errors import InputError
from k9pulse.errors import as_input_error
from k9pulse.installing.machine import Machine
from k9pulse.output import print_stderr

_RULES = "/etc/udev/rules.d/98-k9pulse-radio.rules"
_NUMBERED = re.compile(r"/dev/tty(USB|ACM)\d+")
_STEADY = re.compile(r"/dev/(serial/by-(?:id|path)/[\w#+.:=-]+)")
_OF_THE_HEADER = "/dev/serial0", "/dev/ttyS0", "/dev/ttyAMA0"


def _path_of(radio: str) -> str:
    with as_input_error(ValueError):
        return RadioPort(radio).path if radio else ""


def steady_name(machine: Machine, radio: str) -> str:
    """USB ports are numbered as they appear, so the radio's number may be the harness's next."""
    if not _NUMBERED.fullmatch(path := _path_of(radio)):
        return radio
    models = {one.device: (one.vid, one.pid, one.serial_number) for one in list_ports.comports()}
    # Cheap adapters of one make all have the same id. Only the socket tells two of them apart.
    has_twin = sum(model == models.get(path) for model in models.values()) > 1
    folder = "/dev/serial/by-path" if has_twin else "/dev/serial/by-id"
    for link in sorted(machine.path(folder).glob("*")):
        if is_same(str(link), str(machine.path(path))):
            advice = " Keep it in this socket." * has_twin
            print_stderr(f"The radio is known as {folder}/{link.name}.{advice}")
            return radio.replace(path, f"{folder}/{link.name}")
    raise InputError(f"there is no {path}: plug the radio in, and see `ls -l /dev/serial/by-id`")


def free_the_uart(machine: Machine) -> None:
    """Turn the Pi's serial port on and its login shell off. To raspi-config, 0 means on."""
    if machine.path("/usr/bin/raspi-config").exists():
        machine.run("raspi-config", "nonint", "do_serial_hw", "0")
        machine.run("raspi-config", "nonint", "do_serial_cons", "1")


def reserve_for_radio(machine: Machine, radio: str) -> None:
    """Keep the login shell, gpsd, ModemManager and the harness's name off the radio's port."""
    path, rules = _path_of(radio), "# The radio's USB adapter, if there is one.\n"
    if path in _OF_THE_HEADER:
        free_the_uart(machine)
    if steady := _STEADY.fullmatch(path):
        # gpsd's own rule asks systemd to hand it every Silicon Labs or Prolific adapter.
        rules += (
            f'SUBSYSTEM=="tty", SYMLINK=="{steady[1]}", ENV{{K9PULSE_IS_RADIO}}="1",'
            ' ENV{ID_MM_DEVICE_IGNORE}="1", ENV{SYSTEMD_WANTS}=""\n'
        )
    if steady or machine.path(_RULES).exists():
        machine.write(machine.path(_RULES), rules)


def reload_rules(machine: Machine) -> None:
    machine.run("udevadm", "control", "--reload")
    machine.run("udevadm", "trigger", "--settle", "--subsystem-match=tty", "--subsystem-match=gpio")
