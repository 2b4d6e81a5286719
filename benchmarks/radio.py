"""A dog without coverage, over a simulated radio. `SCALE=0.1` takes a tenth of the seeds."""

import os
import random
import sys
import tempfile
import threading
import time
from contextlib import ExitStack, closing
from functools import cache
from pathlib import Path

import numpy as np
import psutil
import wfdb

from benchmarks import show
from benchmarks.processes import SCALE
from k9_gateway.radio.airtime import PRESETS
from k9_gateway.radio.cipher import Cipher
from k9_gateway.radio.port import RadioPort
from k9pulse.virtual.frontend import adc_counts
from k9pulse.virtual.playback import Segment, simulated_segments
from k9pulse.virtual.radio import LOSSY, MESHTASTIC, SIGNING, Conditions, on_loopback
from tests.rig import needs
from tests.rig.field import GatewayProcess, PtyHarness
from tests.rig.radio_days import Day, Tape, flat_after, live
from tests.rig.receivers import Receiver
from tests.rig.servers import Cloud, free_port

_FIRST_SEED = int(os.environ.get("SEED", "9000"))
_RECORDS, _FS_HZ, _CUTS_S = ("Dog_01", "Dog_03"), 500, (25, 31.2, 38.4, 44.6, 52.8)
_DOGS, _HOUR_S, _DRILL_S = 12, 3600, 270
_NO_SENSING, _HALF_HIDDEN = Conditions(), MESHTASTIC._replace(in_range=0.5)
_CHANNELS = {
    "no channel sensing": (_NO_SENSING, "medium_fast"),
    "Meshtastic": (MESHTASTIC, "medium_fast"),
    "Meshtastic, half the dogs hidden from each other": (_HALF_HIDDEN, "medium_fast"),
    "Meshtastic, signing": (SIGNING, "medium_fast"),
    "signing and half hidden, on ShortFast": (SIGNING._replace(in_range=0.5), "short_fast"),
}
_MOCK_PINS = {"GPIOZERO_PIN_FACTORY": "mock", "K9PULSE_BUZZER_PIN": "17"}
# The command with a wall clock that is days out. It prints the true time when the buzzer sounds.
_WATCHED = """
import sys, threading, time
true = time.time
time.time = lambda: true() - 3e5
def watch():
    from gpiozero import Device
    while not (Device.pin_factory and any(pin.state for pin in Device.pin_factory.pins.values())):
        time.sleep(0.02)
    print("pin high at", true(), file=sys.stderr, flush=True)
threading.Thread(target=watch, daemon=True).start()
from k9pulse.main import main
main()
"""
_UNMONITORED = """
import contextlib, types
from k9_gateway.alerting.pins import PinNumbers, Pins
from k9_gateway.service import Gateway
idle = types.SimpleNamespace(pins=Pins(PinNumbers(), print))
Gateway.monitoring = lambda *_: contextlib.nullcontext(idle)
from k9pulse.main import main
main()
"""


def _seeds(count: int) -> range:
    return range(_FIRST_SEED, _FIRST_SEED + max(round(count * SCALE), 1))


def _ecg_mv(record: str) -> np.ndarray:
    return wfdb.rdrecord(str(needs.shared() / "data/dog_ecg" / record)).p_signal[:, 0]


@cache
def _tapes() -> list[Tape]:
    return [Tape.of(_ecg_mv(name), _FS_HZ, cut_s) for name in _RECORDS for cut_s in _CUTS_S]


def buzzer() -> None:
    """Two real dogs' ECG goes flat at five places each, and nobody hears the radio."""
    days = [live([tape], tape.arrest_ms / 1000 + 15, Conditions(loss=1), 0) for tape in _tapes()]
    delays_s = [(day.buzzed_s["d0"] or np.inf) - day.arrests_s["d0"] for day in days]
    note = f"the quickest of {len(days)}: {min(delays_s):.1f}"
    show("from the flat line to the buzzer, the slowest, s", max(delays_s), note)


def _show_alarms(name: str, days: list[Day], dogs: int) -> None:
    arrests = [(day, f"d{n}") for day in days for n in range(dogs)]
    delays_s = [day.delay_s(dog) for day, dog in arrests]
    once = sum(day.rang_once(dog) for day, dog in arrests)
    note = f"median {np.median(delays_s):.1f}, slowest {max(delays_s):.1f};"
    note += f" {once} of {len(arrests)} rang exactly once"
    show(f"{name}, p95, s", np.percentile(delays_s, 95, method="higher"), note)


def alarm() -> None:
    """From the flat line to a page's stream and a webhook, with 30% of packets lost each way."""
    tapes = [tape.stretched(0, 90) for tape in _tapes()]
    like_meshtastic = LOSSY._replace(senses=True, transmissions=MESHTASTIC.transmissions)
    for name, conditions, error_ms in (
        ("the gateway's clock is right", LOSSY, 0),
        ("it is three days behind", LOSSY, -3 * 86_400_000),
        ("it is an hour ahead", LOSSY, 3_600_000),
        ("behind, with Meshtastic's retransmissions", like_meshtastic, -3 * 86_400_000),
    ):
        days = [
            live([tapes[seed % len(tapes)]], 150, conditions, seed, clock_error_ms=error_ms)
            for seed in _seeds(100)
        ]
        _show_alarms(name, days, 1)


def _twelve(name: str, seconds: int, arrests: int, seed: int) -> Day:
    """The arrests are in the same instant, about three minutes before the end."""
    (conditions, preset), tape = _CHANNELS[name], _tapes()[0]
    ill, well = tape.stretched(seconds - 205, 200), tape.stretched(seconds + 30, 0)
    return live([ill] * arrests + [well] * (_DOGS - arrests), seconds, conditions, seed, preset)


def hour() -> None:
    """Twelve dogs lose coverage together for an hour, and two of their hearts stop."""
    for name in _CHANNELS:
        days = [_twelve(name, _HOUR_S, 2, seed) for seed in _seeds(3)]
        fresh = [100 * np.mean(day.ages_s() < 45) for day in days]
        duty = max(day.duty_cycle(dog) for day in days for dog in day.arrests_s)
        van = max(day.duty_cycle("van") for day in days)
        rang = sum(day.rang_once(dog) for day in days for dog in ("d0", "d1"))
        print(name)
        note = f"in the worst of {len(days)} hours {min(fresh):.1f}"
        show("  time with a summary under 45 s old, %", np.mean(fresh), note)
        show("  the busiest dog's duty cycle, %", 100 * duty, f"the van's {100 * van:.1f}")
        show("  arrests that rang exactly once", rang, f"of {2 * len(days)}")
        silent = sum(kind == "silence" for day in days for kind in day.other_alerts.values())
        show("  times that a dog had No data", silent)


def arrests() -> None:
    """Among twelve dogs, after five minutes without coverage."""
    for name in _CHANNELS:
        print(name)
        for count, runs in ((2, 10), (_DOGS, 3)):
            days = [_twelve(name, 480, count, seed) for seed in _seeds(runs)]
            _show_alarms(f"  {count} at once", days, count)


def real_time() -> None:
    """As `alarm`, through `gateway` and `serve`. The gateway has a wrong clock, and no address."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        radio = {"K9PULSE_RADIO": stack.enter_context(on_loopback(PRESETS["medium_fast"], LOSSY))}
        allowed = {"K9PULSE_OUTBOUND_ALLOW": "127.0.0.1"}
        cloud = stack.enter_context(Cloud(folder / "van", radio | allowed))
        team, hook = stack.enter_context(cloud.team()), stack.enter_context(Receiver())
        team.admin.post("/v1/channels", json={"kind": "webhook", "url": hook.url})
        for run in range(len(_seeds(6))):
            dog, record, cut_s = f"d{run}", _RECORDS[run % 2], _CUTS_S[2 + run % 3]
            counts = adc_counts(flat_after(_ecg_mv(record), _FS_HZ, cut_s, 60), _FS_HZ)
            token, page = team.token("device", dog), team.events(f"/v1/dogs/{dog}/live")
            harness = PtyHarness(folder / f"tty{run}", [Segment(counts)])
            command = [sys.executable, "-c", _WATCHED]
            gateway = GatewayProcess(folder / dog, "", token, harness.path, command)
            gateway.env |= radio | _MOCK_PINS
            with harness, gateway:
                seen = page.next("alerts", 120, lambda it: any(a["urgent"] for a in it["alerts"]))
                time.sleep(10)
            flat_s, log = harness.start_ms / 1000 + cut_s, gateway.log.read_text()
            raised = {"dog": dog, "event": "raised", "urgent": True}.items()
            calls = [call for call in hook.calls if raised <= call.json.items()]
            buzzed_s = float(log.partition("pin high at")[2].split()[0])
            note = f"the page {seen['received_ms'] / 1000 - flat_s:.1f},"
            note += f" the buzzer {buzzed_s - flat_s:.1f}; {len(calls)} call"
            show(
                f"{record}, flat at {cut_s} s: the webhook, s", calls[0].at_ms / 1000 - flat_s, note
            )


def _other_dogs(address: str, done: threading.Event) -> None:
    """As many summaries as the rest of twelve dogs send. A gateway has to read them all."""
    with closing(RadioPort(address)) as port:
        port.open()
        while not done.wait(14 / (_DOGS - 1)):
            port.send(Cipher(random.randbytes(16)).seal(random.randbytes(24), 0))


def load() -> None:
    """Four gateways side by side for a simulated drill, as in `gateway.live`, by their CPU time."""
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        address = stack.enter_context(on_loopback(PRESETS["medium_fast"], MESHTASTIC))
        radio, done = {"K9PULSE_RADIO": address}, threading.Event()
        cloud = stack.enter_context(Cloud(folder / "van", radio))
        team, processes = stack.enter_context(cloud.team()), []
        urls = {"with coverage": cloud.url, "without": f"http://127.0.0.1:{free_port()}"}
        for url in urls.values():
            for is_monitored in (False, True):
                dog = f"d{len(processes)}"
                harness = PtyHarness(folder / f"tty-{dog}", simulated_segments(1))
                gateway = GatewayProcess(folder / dog, url, team.token("device", dog), harness.path)
                if is_monitored:
                    gateway.env |= radio | _MOCK_PINS
                else:
                    gateway.command[1:3] = "-c", _UNMONITORED
                stack.enter_context(harness)
                processes.append(psutil.Process(stack.enter_context(gateway).process.pid))
        threading.Thread(target=_other_dogs, args=(address, done)).start()
        stack.callback(done.set)
        time.sleep(30)
        before_s = np.array([sum(process.cpu_times()[:2]) for process in processes])
        time.sleep(seconds := _DRILL_S * SCALE)
        used_s = np.array([sum(process.cpu_times()[:2]) for process in processes]) - before_s
        assert any(second["by_radio"] for second in team.items("vitals", "d3"))
    for name, (bare, monitored) in zip(urls, 100 * used_s.reshape(2, 2) / seconds, strict=True):
        note = f"{monitored:.2f} against {bare:.2f}"
        show(f"{name}: added by alerts and radio, % of a core", monitored - bare, note)
