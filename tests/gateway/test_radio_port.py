"""A radio's serial port, on a pty and on the simulated channel."""

import os
import queue
import termios
import threading
from contextlib import contextmanager

import pytest

from k9_gateway.radio import port as ports
from k9_gateway.radio.airtime import PRESETS
from k9_gateway.radio.framing import frame
from k9_gateway.radio.port import RadioPort
from k9pulse.virtual.radio import Conditions, on_loopback
from tests.rig.servers import PATIENCE_S, wait_for


@contextmanager
def listening(address):
    port, heard, done = RadioPort(str(address)), queue.SimpleQueue(), threading.Event()
    thread = threading.Thread(target=port.listen, args=(heard.put, done))
    thread.start()
    try:
        yield port, lambda: heard.get(timeout=PATIENCE_S)
    finally:
        done.set()
        thread.join()


@contextmanager
def plugged_in(path):
    ends = os.openpty()
    path.symlink_to(os.ttyname(ends[1]))
    try:
        yield ends[0]
    finally:
        path.unlink()
        for end in ends:
            os.close(end)


def test_a_radio_that_is_unplugged_is_used_again_when_it_is_back(tmp_path, monkeypatch):
    monkeypatch.setattr(ports, "_AGAIN_S", 0.02)
    with listening(tmp_path / "tty") as (port, next_packet):
        for packet in (b"first\0\r\n", b"\x11again\x03"):
            wait_for(lambda: port.state == "absent" and not port.is_ready())
            port.send(b"lost")
            with plugged_in(tmp_path / "tty") as radio:
                wait_for(lambda: port.state == "open" and port.is_ready())
                os.write(radio, frame(packet) + frame(b"cut short")[:5])
                assert next_packet() == packet
                port.send(packet)
                assert os.read(radio, 99) == frame(packet)


def test_a_port_that_vanishes_as_it_is_opened_is_absent(monkeypatch):
    def vanish(*_, **__):
        raise termios.error(5, "Input/output error")

    monkeypatch.setattr("serial.serial_for_url", vanish)
    port = RadioPort("/dev/radio")
    assert (port.open(), port.state) == (False, "absent")


@pytest.mark.parametrize("address", ["", "ttyUSB0", "/dev/ttyUSB0@fast", "/dev/ttyUSB0@0", "/a\0"])
def test_what_is_no_port_is_refused_with_an_example(address):
    with pytest.raises(ValueError, match="such as /dev/ttyUSB1"):
        RadioPort(address)


def test_two_ports_hear_each_other_on_the_simulated_channel():
    with (
        on_loopback(PRESETS["short_fast"], Conditions(splitting=1), seed=0) as address,
        listening(address) as (van, van_hears),
        listening(address) as (dog, _),
    ):
        wait_for(lambda: van.is_ready() and dog.is_ready())
        dog.send(b"\0woof\0")
        assert van_hears() == b"\0woof\0"
