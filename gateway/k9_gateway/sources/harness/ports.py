"""Read the harness's serial port, and find it again whenever it goes away or falls silent."""

import logging
import os
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import serial
from serial.tools import list_ports

from k9_firmware.frames import BAUD

AUTO = "auto"
# FTDI, Silicon Labs, WCH and Prolific. Other USB ports are left alone: one is the LTE modem's.
_UART_BRIDGES = {0x0403, 0x10C4, 0x1A86, 0x067B}
_PATIENCE_S = 2.0
_WAIT_S, _EAGER_WAIT_S = 0.025, 0.003

log = logging.getLogger(__name__)


def candidates(dev: Path = Path("/dev")) -> list[str]:
    """The ports that may be the harness's, each once and the likeliest first."""
    # Only a Pi 5 has ttyAMA10, its debug connector and usually its serial0. The header is then
    # ttyAMA0, which on earlier Pis can be the Bluetooth chip's and must not be opened.
    header = ["ttyAMA0"] if (dev / "ttyAMA10").exists() else []
    named = [dev / name for name in ("k9pulse-harness", *header, "serial0")]
    bridges = [port.device for port in list_ports.comports() if port.vid in _UART_BRIDGES]
    found: dict[Path, str] = {}
    for name in [str(path) for path in named if path.exists()] + bridges:
        found.setdefault(Path(name).resolve(), name)
    return list(found.values())


def is_same(name: str, other: str | None) -> bool:
    return other is not None and os.path.realpath(name) == os.path.realpath(other)


class HarnessPort:
    """`auto` never opens the `avoided` ports, which are the GPS receiver's and the radio's."""

    def __init__(self, name: str, avoided: Sequence[str] = (), clock: Any = time) -> None:
        # Set while the next bytes would finish a second. The port is then polled faster.
        self.is_eager = False
        self._name, self._avoided, self._clock = name, avoided, clock
        self._port: serial.Serial | None = None
        self._untried: list[str] = []
        self._deadline = self._read_at = self._confirmed_at = 0.0
        self._complaint = ""

    def read(self) -> bytes:
        """Wait briefly and return what has arrived. A missing port raises nothing."""
        eager = self.is_eager and self._clock.monotonic() < self._confirmed_at + 0.2
        self._clock.sleep(_EAGER_WAIT_S if eager else _WAIT_S)
        try:
            # Bytes that piled up during a stall of this process are read before `auto` moves on.
            unconfirmed = self._name == AUTO and self._read_at >= self._deadline
            self._read_at = self._clock.monotonic()
            data = self._port.read(65536) if self._port else b""
            if not data or unconfirmed:
                self._reopen_if_due()
        except OSError as error:
            self._complain(str(error))
            self.close()
            self._deadline = self._clock.monotonic() + 0.25
            return b""
        return data

    def confirm(self) -> None:
        """The bytes were the harness's frames: stay on this port."""
        self._confirmed_at = self._clock.monotonic()
        self._deadline = self._confirmed_at + _PATIENCE_S
        if self._complaint and self._port:
            log.info("harness found on %s", self._port.port)
            self._complaint = ""

    def close(self) -> None:
        if self._port:
            self._port.close()
        self._port = None

    def _reopen_if_due(self) -> None:
        if self._clock.monotonic() < self._deadline:
            return
        if self._port:
            self._complain("no frames arrive")
        self.close()
        self._untried = self._untried or (self._free() if self._name == AUTO else [self._name])
        if not self._untried:
            raise OSError("there is no serial port")
        self._port = serial.Serial(self._untried.pop(0), BAUD, timeout=0, exclusive=True)
        self._deadline = self._clock.monotonic() + _PATIENCE_S

    def _free(self) -> list[str]:
        return [n for n in candidates() if not any(is_same(n, other) for other in self._avoided)]

    def _complain(self, cause: str) -> None:
        if not self._complaint:
            log.warning("no harness (%s): check its power and cable; still looking", cause)
        self._complaint = cause
