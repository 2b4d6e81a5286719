import random
import socket
import termios
import threading
from contextlib import closing, contextmanager

import pytest

from k9_gateway.positions import receiver
from k9_gateway.positions.fixes import Fixes
from k9_gateway.positions.receiver import Gpsd, NmeaPort, Receiver, parse_address
from k9_gateway.sources.harness import ports
from k9pulse.virtual.playback import Segment
from tests.rig.field import GatewayProcess, PtyHarness
from tests.rig.gnss import (
    NO_FIX,
    PtyReceiver,
    latest,
    moment,
    sentence,
)
from tests.rig.servers import PATIENCE_S, wait_for
from tests.rig.signals import counts_of, rhythm_s

EVER = {"from_ms": 0, "to_ms": 2**42}


@contextmanager
def listening(address, monkeypatch):
    for name, seconds in {
        "_READ_S": 0.01,
        "_AGAIN_S": 0.02,
        "_PATIENCE_S": 0.15,
        "_SLOWEST_S": 0.3,
    }.items():
        monkeypatch.setattr(receiver, name, seconds)
    monkeypatch.setattr(receiver, "_STATE_HOLDS_MS", 300)
    listener, stop = Receiver(address, Fixes()), threading.Event()
    thread = threading.Thread(target=listener.run, args=(stop,))
    thread.start()
    try:
        yield listener
    finally:
        stop.set()
        thread.join()


@pytest.mark.parametrize(
    ("text", "address"),
    [
        ("gpsd", Gpsd("127.0.0.1", 2947)),
        ("pi.local:3000", Gpsd("pi.local", 3000)),
        ("gpsd:3000", Gpsd("gpsd", 3000)),
        ("gpsd://[::1]:3000", Gpsd("::1", 3000)),
        ("/dev/ttyAMA2@4800", NmeaPort("/dev/ttyAMA2", (4800,))),
        ("/dev/serial/by-path/usb-0:1.2:1", NmeaPort("/dev/serial/by-path/usb-0:1.2:1")),
    ],
)
def test_a_receiver_is_named_as_gpsd_or_as_a_port(text, address):
    assert parse_address(text) == address


@pytest.mark.parametrize("text", ["auto", "localhost:99999", "/dev/ttyS0@fast", "tcp://a/b"])
def test_another_name_is_refused_with_the_ways_to_write_it(text):
    with pytest.raises(ValueError, match="give --gps gpsd"):
        parse_address(text)


def test_the_harness_and_the_receiver_never_share_a_port(cli, team, tmp_path, monkeypatch):
    (tmp_path / "alias").symlink_to(tmp_path / "tty")
    given = "--url", team.url, "--token", "t", "--spool", tmp_path, "--serial", tmp_path / "tty"
    monkeypatch.setenv("K9PULSE_GPS", str(tmp_path / "alias"))
    assert "is the harness's port" in cli("gateway", *given).err

    opened = []
    monkeypatch.setattr(ports, "candidates", lambda: [str(tmp_path / "tty"), "other"])
    monkeypatch.setattr(ports.serial, "Serial", lambda name, *_, **__: opened.append(name))
    port = ports.HarnessPort("auto", avoided=[str(tmp_path / "alias")])
    port.read()
    assert opened == ["other"]


def test_a_port_is_found_again_at_its_speed_and_its_state_is_told(tmp_path, monkeypatch):
    line, seconds = PtyReceiver(tmp_path / "gnss"), iter(range(10**6))

    def speak(data):
        line.say(data if line.speed() == termios.B38400 else b"\xf8\x80" * 20)

    with listening(NmeaPort(str(line.path)), monkeypatch) as listener:
        for _ in range(2):
            wait_for(lambda: listener.state == "absent")
            with line:
                wait_for(lambda: listener.state == "silent")
                wait_for(lambda: speak(moment(next(seconds))) or listener.state == "fix")
                wait_for(lambda: speak(NO_FIX) or listener.state == "no_fix")


def test_a_gpsd_that_hangs_or_hangs_up_is_called_again(monkeypatch):
    report = b'{"class":"TPV","mode":2,"time":"2025-06-01T12:00:00Z","lat":1,"lon":2}\n'
    with (
        closing(socket.create_server(("127.0.0.1", 0))) as server,
        listening(Gpsd(*server.getsockname()), monkeypatch) as listener,
    ):
        server.settimeout(PATIENCE_S)
        with server.accept()[0]:
            server.accept()[0].close()

        def is_heard():
            with server.accept()[0] as connection:
                assert connection.recv(100).startswith(b"?WATCH=")
                connection.sendall(report)
            return listener.fixes.take(0, float("inf"))

        assert wait_for(is_heard)[0][1] == {"lat": 1, "lon": 2}


def test_no_fault_of_the_receiver_costs_a_beat(team, tmp_path):
    scene, line = Segment(counts_of(rhythm_s(150, 120), 120)), PtyReceiver(tmp_path / "gnss").plug()
    token, folder = team.token("device", "rex"), tmp_path / "spool"

    def has_arrived(second):
        line.say(moment(second, 50 + second / 1e4) + sentence("GNGGA,130000,,,,,0,,,,,,,,"))
        return len(team.items("track", **EVER)) > second

    with (
        PtyHarness(tmp_path / "tty", [scene]) as harness,
        GatewayProcess(folder, team.url, token, harness.path, gps=str(line.path)),
    ):
        wait_for(lambda: has_arrived(0))
        line.say(random.Random(0).randbytes(30_000) + moment(0) * 200)
        line.unplug()
        line.plug()
        wait_for(lambda: has_arrived(1))
        wait_for(lambda: len(team.items("beats", **EVER)) > 5)
        assert latest(folder)["gps"] == "fix"
    line.unplug()
    assert [item["lat"] for item in team.items("track", **EVER)] == [50, 50.0001]
    assert None not in [beat["rr_ms"] for beat in team.items("beats", **EVER)][1:]
