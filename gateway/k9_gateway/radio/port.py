"""A radio's serial port, which is opened again whenever it goes away."""

import logging
import re
import threading
import time
from collections.abc import Callable
from typing import Literal

import serial

from k9_gateway.radio.framing import Deframer, frame

# The speed of Meshtastic's serial module, unless it is set otherwise.
_BAUD = 38_400
_ADDRESS = re.compile(r"([^@\0]*/[^@\0]*|COM\d+)(?:@([1-9]\d{2,6}))?")
_READ_S, _WRITE_S, _AGAIN_S = 0.25, 0.5, 1
# Meshtastic takes 250 ms of quiet as the end of a packet.
_QUIET_S = 0.3

PortState = Literal["open", "absent"]
log = logging.getLogger(__name__)


class RadioPort:
    """`address` is `PORT[@BAUD]`. Raise ValueError for anything else."""

    def __init__(self, address: str) -> None:
        if not (found := _ADDRESS.fullmatch(address)):
            raise ValueError(
                f"{address!r} is no radio: give its serial port, such as /dev/ttyUSB1,"
                " /dev/ttyAMA2@38400 or COM4"
            )
        self.path, self._baud = found[1], int(found[2] or _BAUD)
        # Why the port cannot be used. It is empty while it can, and until it has been tried.
        self.fault = ""
        self._port: serial.Serial | None = None
        self._writing, self._quiet_at = threading.Lock(), 0.0

    @property
    def state(self) -> PortState:
        return "absent" if self.fault else "open"

    def is_ready(self) -> bool:
        """Whether `send` would write at once."""
        return self._port is not None and time.monotonic() >= self._quiet_at

    def open(self) -> bool:
        """Return whether the port is open. If not, `fault` says why."""
        try:
            self._port = self._port or serial.serial_for_url(
                self.path, self._baud, timeout=_READ_S, write_timeout=_WRITE_S, exclusive=True
            )
        except Exception as error:  # noqa: BLE001 (pyserial lets termios.error through)
            self._fail(error)
        return self._port is not None

    def listen(self, on_packet: Callable[[bytes], None], done: threading.Event) -> None:
        """Pass on each packet that arrives, until `done` is set."""
        deframer = Deframer()
        while not done.is_set():
            if not self.open() or (port := self._port) is None:
                done.wait(_AGAIN_S)
                continue
            try:
                data = port.read(max(port.in_waiting, 1))
            except OSError as error:
                self._fail(error)
                self.close()
                done.wait(_AGAIN_S)
                continue
            if self.fault:
                log.info("the radio on %s is back", self.path)
                self.fault = ""
            for packet in deframer.feed(data):
                on_packet(packet)
        self.close()

    def send(self, packet: bytes) -> None:
        """A packet that cannot be written is lost, as it may be on the air."""
        with self._writing:
            time.sleep(max(self._quiet_at - time.monotonic(), 0))
            data = frame(packet)
            try:
                if self._port:
                    self._port.write(data)
            except OSError as error:
                log.warning("a packet was not sent on %s: %s", self.path, error)
            self._quiet_at = time.monotonic() + 10 * len(data) / self._baud + _QUIET_S

    def close(self) -> None:
        with self._writing:
            if self._port:
                self._port.close()
            self._port = None

    def _fail(self, error: Exception) -> None:
        if not self.fault:
            log.warning("no radio (%s): check its power and cable; still looking", error)
        self.fault = str(error)
