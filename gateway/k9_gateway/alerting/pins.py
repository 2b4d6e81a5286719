"""The buzzer, the light and the button on the Pi's GPIO pins. Any of them may be missing."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from typing import Any, NamedTuple

# Seconds on and off. A broken tone is easier to place than a steady one.
_BEEP_S, _FLASH_S, _TEST_S = (0.4, 0.2), (0.1, 0.4), (0.3, 0)
_BOUNCE_S = 0.05

log = logging.getLogger(__name__)


class PinNumbers(NamedTuple):
    """Broadcom's numbers, as in `GPIO17`."""

    buzzer: int | None = None
    light: int | None = None
    button: int | None = None

    @property
    def are_set(self) -> bool:
        return any(number is not None for number in self)


class Pins:
    """A pin that cannot be used stops nothing, and `fault` names it."""

    def __init__(self, numbers: PinNumbers, on_press: Callable[[], None]) -> None:
        self.fault = ""
        self._devices, self._shown = ExitStack(), (False, False)
        self._buzzer = self._open("buzzer", numbers.buzzer, "Buzzer")
        self._light = self._open("light", numbers.light, "LED")
        self._button = self._open("button", numbers.button, "Button", bounce_time=_BOUNCE_S)
        if self._button:
            self._button.when_pressed = lambda: on_press()

    def _open(self, name: str, number: int | None, kind: str, **options: float) -> Any:
        if number is None:
            return None
        try:
            import gpiozero

            return self._devices.enter_context(getattr(gpiozero, kind)(number, **options))
        except Exception as error:  # noqa: BLE001 (each GPIO library has errors of its own)
            self.fault = self.fault or f"the {name} on GPIO{number}: {error}"
            log.error("cannot use the %s on GPIO%d: %s", name, number, error)
            return None

    def show(self, sound: bool, light: bool) -> None:
        outputs = (self._buzzer, sound, _BEEP_S), (self._light, light, _FLASH_S)
        for (device, on, times_s), was_on in zip(outputs, self._shown, strict=True):
            if device and on and not was_on:
                device.blink(*times_s)
            elif device and was_on and not on:
                device.off()
        self._shown = sound, light

    def test(self) -> None:
        """Beep and flash once, unless an alarm is using them."""
        if not any(self._shown):
            for device in filter(None, (self._buzzer, self._light)):
                device.blink(*_TEST_S, n=1)

    def close(self) -> None:
        self._devices.close()
