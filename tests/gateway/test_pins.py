"""The buzzer, the light and the button, on gpiozero's mock pins."""

import threading
from contextlib import closing

import pytest
from gpiozero import LED, Device
from gpiozero.pins.mock import MockFactory

from k9_gateway.alerting import pins as module
from k9_gateway.alerting.pins import PinNumbers, Pins
from k9_gateway.service import Gateway
from k9_gateway.storage.spool import Spool
from k9_gateway.uplink.link import Link
from tests.rig.servers import this_second, wait_for

BUZZER, LIGHT, BUTTON = NUMBERS = PinNumbers(17, 27, 22)


@pytest.fixture
def pin(monkeypatch):
    """An output is high for as long as it is meant to beep or flash."""
    for name in ("_BEEP_S", "_FLASH_S"):
        monkeypatch.setattr(module, name, (3600, 1))
    with closing(MockFactory()) as factory:
        monkeypatch.setattr(Device, "pin_factory", factory)
        yield factory.pin


class Dog:
    def __init__(self, gateway):
        self.gateway, self._second, self._beat_ms = gateway, 0, 0

    def live(self, seconds, bpm):
        collector = self.gateway.collector
        for _ in range(seconds):
            self._second += 1
            until_ms, collector.no_beats = 1000 * self._second, not bpm
            while bpm and self._beat_ms + 60_000 / bpm <= until_ms:
                self._beat_ms += 60_000 / bpm
                collector.add_beat(self._beat_ms, 60_000 / bpm, 1.0)
            self._beat_ms = self._beat_ms if bpm else until_ms
            collector.cut(until_ms, {"signal": "ok" if bpm else "noise"})
        self.gateway.commit()


@pytest.fixture
def dog(team, tmp_path):
    link = Link(team.url, team.token("device", "rex"))
    with closing(Spool(tmp_path)) as spool, closing(link):
        yield Dog(Gateway(spool, link, threading.Event(), start_ms=this_second() - 600_000))


def test_the_button_silences_an_alarm_but_not_its_light_nor_a_worse_one(pin, dog):
    def await_pins(buzzer, light):
        wait_for(lambda: (pin(BUZZER).state, pin(LIGHT).state) == (buzzer, light))

    with dog.gateway.monitoring(NUMBERS):
        dog.live(60, 100)
        dog.live(90, 290)
        await_pins(True, True)
        pin(BUTTON).drive_low()
        pin(BUTTON).drive_high()
        await_pins(False, True)
        dog.live(12, 0)
        await_pins(True, True)
        dog.live(120, 100)
        await_pins(False, False)


def test_a_bad_pin_stops_nothing_and_reaches_the_dogs_screen(pin, dog, team):
    with LED(LIGHT), dog.gateway.monitoring(NUMBERS):
        dog.live(60, 100)
        dog.live(12, 0)
        wait_for(lambda: pin(BUZZER).state)
        dog.gateway.reporter.step()
    shown = team.admin.get("/v1/dogs/rex/gateway").text
    assert "alarm on the dog has a fault" in shown
    assert "the light on GPIO27" in shown


def test_a_pin_that_fails_in_an_alarm_is_named_and_sounds_once_it_works(pin, monkeypatch):
    def fail(_):
        raise OSError("bad handle")

    now_s = [0]
    with closing(Pins(NUMBERS, print, lambda: now_s[0])) as pins:
        with monkeypatch.context() as broken:
            broken.setattr(pin(BUZZER), "_set_state", fail)
            pins.show(True, True)
        assert (pins.fault, pin(LIGHT).state) == ("the buzzer on GPIO17: bad handle", True)
        now_s[0] = 10
        pins.show(True, True)
        assert (pins.fault, pin(BUZZER).state) == ("", True)


def test_a_test_beep_ends_by_itself_and_leaves_an_alarm_alone(pin, monkeypatch):
    monkeypatch.setattr(module, "_TEST_S", (0, 0))
    with closing(Pins(NUMBERS, print)) as pins:
        pins.test()
        wait_for(lambda: [state for _, state in pin(BUZZER).states][-2:] == [True, False])
        pins.show(False, True)
        pin(BUZZER).clear_states()
        pins.test()
        assert (len(pin(BUZZER).states), pin(LIGHT).state) == (1, True)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("--buzzer-pin 17 --button-pin 17", "the button cannot be on GPIO17: the buzzer is there"),
        ("--light-pin 14", "the serial port for the harness"),
        ("--buzzer-pin 40", "not its place on the header"),
        ("--buzzer-pin 0", "from 2 to 27"),
    ],
)
def test_pins_that_cannot_work_are_refused_by_every_command(cli, sandbox, options, words):
    running = "--url", "http://127.0.0.1:1", "--token", "token", "--spool", "spool"
    for command in (("gateway", *running), ("replay", "ecg.csv", *running), ("gateway", "setup")):
        refused = cli(*command, *options.split())
        assert (refused.status, words in refused.err) == (2, True), refused.err
    assert sandbox.commands == []
