"""The buzzer, the light and the button on the Pi's GPIO pins. Any of them may be missing."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from k9_gateway.clock import Clock

# Seconds on and off. A broken tone is easier to place than a steady one.
_BEEP_S, _FLASH_S, _TEST_S = (0.4, 0.2), (0.1, 0.4), (0.3, 0)
_BOUNCE_S, _AGAIN_S = 0.05, 10
# GPIO0 and GPIO1 are reserved for a HAT's memory.
_HEADER, _UART = range(2, 28), (14, 15)

log = logging.getLogger(__name__)


class PinNumbers(NamedTuple):
    """Broadcom's numbers, as in `GPIO17`."""

    buzzer: int | None = None
    light: int | None = None
    button: int | None = None

    @property
    def are_set(self) -> bool:
        return any(number is not None for number in self)

    def check(self) -> None:
        """Raise ValueError for numbers that cannot work on any Pi."""
        taken: dict[int, str] = {}
        for name, number in zip(self._fields, self, strict=True):
            if number is None:
                continue
            if number not in _HEADER:
                cause = "give its GPIO number from 2 to 27, not its place on the header"
            elif number in _UART:
                cause = "GPIO14 and GPIO15 are the serial port for the harness"
            elif number in taken:
                cause = f"the {taken[number]} is there, and each needs a pin of its own"
            else:
                taken[number] = name
                continue
            raise ValueError(f"the {name} cannot be on GPIO{number}: {cause}")


class Pins:
    """A pin that cannot be used stops nothing. `fault` names it, and it is tried again."""

    def __init__(
        self, numbers: PinNumbers, on_press: Callable[[], None], now_s: Clock = time.monotonic
    ) -> None:
        self.fault = ""
        self._numbers = {name: n for name, n in numbers._asdict().items() if n is not None}
        self._on_press, self._now_s = on_press, now_s
        self._devices: dict[str, Any] = {}
        self._faults: dict[str, str] = {}
        self._active: set[str] = set()
        # `test` may be called by a signal's handler.
        self._lock = threading.RLock()
        self._open_missing()

    @contextmanager
    def _using(self, name: str) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # noqa: BLE001 (each GPIO library has errors of its own)
            fault = f"the {name} on GPIO{self._numbers[name]}: {error}"
            if name not in self._faults:
                log.error("cannot use %s", fault)
            self._faults[name] = fault
            self._release(name)
        else:
            self._faults.pop(name, None)
        self.fault = "; ".join(self._faults.values())

    def _open_missing(self) -> None:
        self._opened_at_s = self._now_s()
        for name, number in self._numbers.items():
            if name not in self._devices:
                with self._using(name):
                    import gpiozero

                    if name == "button":
                        self._devices[name] = gpiozero.Button(number, bounce_time=_BOUNCE_S)
                        self._devices[name].when_pressed = lambda: self._on_press()
                    else:
                        self._devices[name] = gpiozero.DigitalOutputDevice(number)

    def _release(self, name: str) -> None:
        self._active.discard(name)
        if device := self._devices.pop(name, None):
            with suppress(Exception):
                device.close()

    def _blink(self, name: str, times_s: tuple[float, float], times: int | None = None) -> None:
        with self._using(name):
            self._devices[name].on()  # an error in the thread that blinks would go unseen
            self._devices[name].blink(*times_s, n=times)

    def show(self, sound: bool, light: bool) -> None:
        with self._lock:
            if self._faults and self._now_s() - self._opened_at_s >= _AGAIN_S:
                self._open_missing()
            for name, on, times_s in (("buzzer", sound, _BEEP_S), ("light", light, _FLASH_S)):
                if on and name in self._devices and name not in self._active:
                    self._active.add(name)
                    self._blink(name, times_s)
                elif not on and name in self._active:
                    self._active.remove(name)
                    with self._using(name):
                        self._devices[name].off()

    def test(self) -> None:
        """Beep and flash once, unless an alarm is using them."""
        with self._lock:
            if not self._active:
                for name in self._devices.keys() - {"button"}:
                    self._blink(name, _TEST_S, times=1)

    def close(self) -> None:
        with self._lock:
            for name in list(self._devices):
                self._release(name)
