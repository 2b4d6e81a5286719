"""`serve --radio` and `relay`, with a pseudo-terminal for the van's radio."""

import os
import select
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing

import pytest

from k9_gateway.radio import cipher
from k9_gateway.radio.airtime import PRESETS, AirBudget
from k9_gateway.radio.framing import Deframer, frame
from k9_gateway.radio.messages import Report, encode_report
from k9_gateway.radio.port import RadioPort
from k9_gateway.uplink.link import Link
from k9_models.alerts.episode import AlertEpisode
from k9pulse import awake, relaying, station
from tests.rig import needs
from tests.rig.machines import make_environment
from tests.rig.network import Proxy
from tests.rig.servers import PATIENCE_S, Cloud, free_port, running, this_second, wait_for

pty = pytest.importorskip("pty")


class Radio:
    """The far end of the van's port, which can be unplugged."""

    def __init__(self, path):
        self.path, self._ends = path, ()

    def plug_in(self):
        import tty

        self._ends = pty.openpty()
        tty.setraw(self._ends[1])
        self.path.symlink_to(os.ttyname(self._ends[1]))

    def close(self):
        self.path.unlink(missing_ok=True)
        for end in self._ends:
            os.close(end)
        self._ends = ()

    def report_arrest(self, token):
        """Repeat it as a gateway would, until the service's reply is heard."""
        key, deframer, headers = cipher.Cipher(cipher.secret_of(token)), Deframer(), []
        arrest = AlertEpisode("no_heartbeat", since_ms := this_second() - 1000, since_ms)

        def is_confirmed():
            stamp_s = int(time.time())
            packet = key.seal(
                encode_report(Report(None, None, episodes=[arrest]), stamp_s), stamp_s
            )
            headers.append(cipher.header_of(packet))
            os.write(self._ends[0], frame(packet))
            if not select.select(self._ends[:1], [], [], 0.5)[0]:
                return False
            replies = deframer.feed(os.read(self._ends[0], 4096))
            return any(key.open(reply, header) for reply in replies for header in headers)

        wait_for(is_confirmed)


@pytest.fixture
def radio(tmp_path):
    with closing(Radio(tmp_path / "radio")) as radio:
        yield radio


def alarms(team, dog="rex"):
    return [alert["kind"] for alert in team.items("alerts/history", dog) if alert["urgent"]]


def test_the_service_finds_its_radio_late_and_again_whatever_a_gateways_variables_say(
    radio, tmp_path
):
    stray = {"K9PULSE_BUZZER_PIN": "loud", "K9PULSE_DISK_CAP_MB": "0", "K9PULSE_URL": "nowhere"}
    env = stray | {"K9PULSE_RADIO": str(radio.path), "WAKEPY_FORCE_FAILURE": "1"}
    with Cloud(tmp_path / "van", env) as van, van.team() as team:
        tokens = [team.token("device", dog) for dog in ("rex", "bo")]
        for times, token in enumerate(tokens, 1):
            wait_for(lambda times=times: van.log.read_text().count("no radio") == times)
            with closing(team.events("/v1/live")) as events:
                assert events.next("clock")["radio"] == "absent"
            radio.plug_in()
            radio.report_arrest(token)
            radio.close()
        assert alarms(team) == alarms(team, "bo") == ["no_heartbeat"]
    assert (van.process.returncode, "awake" in van.log.read_text()) == (0, False)


def test_a_relay_runs_on_a_gateways_libraries_and_ends_with_ctrl_c(radio, team, tmp_path):
    command = make_environment(tmp_path / "small", needs.ROOT / "requirements/gateway.txt")
    urls = "--url", f"http://127.0.0.1:{free_port()}", "--url", team.url
    env = os.environ | {"K9PULSE_TOKEN": team.token("handler"), "WAKEPY_FORCE_FAILURE": "1"}
    words = command, "relay", "--radio", radio.path, *urls
    radio.plug_in()
    with running(words, env=env, stderr=subprocess.PIPE, text=True) as relay:
        assert any(line.startswith("Relaying") for line in relay.stderr)
        radio.report_arrest(team.token("device", "rex"))
        relay.send_signal(signal.SIGINT)
        assert (relay.wait(PATIENCE_S), "Traceback" in relay.stderr.read()) == (0, False)
    assert alarms(team) == ["no_heartbeat"]


def test_a_relay_says_when_its_radio_or_service_is_away_though_no_dog_sends(
    radio, team, capsys, monkeypatch
):
    def await_line(words):
        now_s[0] += 30
        wait_for(lambda: words in capsys.readouterr().err)

    monkeypatch.setattr(relaying, "_CHECK_S", 0.01)
    monkeypatch.setattr("k9_gateway.radio.port._AGAIN_S", 0.01)
    stop, now_s = threading.Event(), [0]
    with (
        Proxy(int(team.url.rpartition(":")[2])) as proxy,
        closing(Link(proxy.url, team.token("handler"))) as link,
    ):
        port, budget = RadioPort(str(radio.path)), AirBudget(PRESETS["long_fast"])
        relay = relaying.Relay(port, budget, link, lambda: now_s[0])
        (thread := threading.Thread(target=relay.run, args=[stop])).start()
        try:
            await_line("NOT RELAYING, so no alarm by radio reaches a phone: the radio is missing")
            radio.plug_in()
            await_line("No dog is heard")
            proxy.fault = "outage"
            await_line("the service takes no packets")
            await_line("the service takes no packets")
            proxy.fault = None
            radio.report_arrest(team.token("device", "rex"))
            await_line("Dogs are heard")
        finally:
            stop.set()
            thread.join()


def test_a_relay_refuses_a_token_that_is_no_handlers(cli, team, radio):
    for token in ("k9_unknown", team.token("viewer"), team.token("device", "rex")):
        refused = cli("relay", "--radio", radio.path, "--url", team.url, "--token", token)
        assert (refused.status, "use a handler's token" in refused.err) == (2, True)
    assert "no url is set" in cli("relay", "--radio", radio.path, "--token", "token").err


def test_a_driver_that_raises_anything_leaves_the_radio_missing_and_is_tried_again(monkeypatch):
    def listen(*_):
        states.append(port.state)
        if len(states) == 1:
            raise ValueError
        done.set()

    port, done, states = RadioPort("/none/radio"), threading.Event(), []
    monkeypatch.setattr(station, "_AGAIN_S", 0)
    monkeypatch.setattr(port, "listen", listen)
    station.Station(port, AirBudget(PRESETS["long_fast"]), list).run(done)
    assert states == ["open", "absent"]


@pytest.mark.parametrize(
    ("outcome", "words"), [("FAKE_SUCCESS", "is kept awake"), ("FORCE_FAILURE", "cannot keep")]
)
def test_someone_at_a_terminal_is_told_whether_it_stays_awake(capsys, monkeypatch, outcome, words):
    monkeypatch.setenv(f"WAKEPY_{outcome}", "1")
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    with awake.kept_awake():
        assert words in capsys.readouterr().err
