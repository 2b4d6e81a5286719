"""The offline detectors and the cleaner."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
import sleepecg

import k9pulse
from benchmarks import medians_s, show
from k9pulse import api
from tests.rig import needs, scorers
from tests.rig.servers import K9PULSE

_PEAK = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True, capture_output=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def accuracy() -> None:
    stress = scorers.tool("beat_stress")
    ours = stress.score(stress.command_detector("k9pulse beats --method offline {}"))
    others = {
        "threshold": stress.score(lambda ecg: k9pulse.beats(ecg, 500, "threshold").time_s),
        "template": stress.score(lambda ecg: k9pulse.beats(ecg, 500, "template").time_s),
        "sleepecg": stress.score(stress.peer_detector("sleepecg")),
    }
    for name, value in ours.items():
        show(name, value, ", ".join(f"{peer} {f1[name]:.1f}" for peer, f1 in others.items()))
    peer = scorers.human_f1(lambda ecg, fs: sleepecg.detect_heartbeats(ecg, fs) / fs)
    show(
        "human F1",
        scorers.human_f1(lambda *ecg: k9pulse.beats(*ecg).time_s),
        f"sleepecg {peer:.1f}",
    )


def speed() -> None:
    for name in ("Dog_03", "Dog_01"):
        record = k9pulse.read(needs.shared() / f"data/dog_ecg/{name}.hea").ecg_mv
        hour = np.resize(record, 3600 * 500)
        ours, peer = medians_s(
            lambda hour=hour: k9pulse.detect_beats(hour, 500),
            lambda hour=hour: sleepecg.detect_heartbeats(hour, 500),
            rounds=21,
        )
        show(f"an hour of {name}, over sleepecg's time", ours / peer, f"{1000 * ours:.0f} ms")
    day = np.resize(record, 24 * len(hour))
    show(
        "24 hours, over 24 times an hour",
        medians_s(lambda: k9pulse.detect_beats(day, 500), rounds=3)[0] / 24 / ours,
    )
    with tempfile.TemporaryDirectory() as folder:
        (day * 1000).astype("<i2").tofile(Path(folder) / "day.dat")
        header = Path(folder) / "day.hea"
        header.write_text(f"day 1 500 {len(day)}\nday.dat 16 1000/mV 16 0 0 0 0 ECG\n")
        for command in (["beats"], ["hrv"], ["report", "-o", f"{folder}/day.html"]):
            started = time.perf_counter()
            peak_kb = int(
                subprocess.check_output([K9PULSE[0], "-c", _PEAK, *K9PULSE, *command, header])
            )
            show(
                f"k9pulse {command[0]} on 24 hours, peak MB",
                peak_kb // 1000,
                f"{time.perf_counter() - started:.0f} s",
            )


def cleaning() -> None:
    stress = scorers.tool("rr_stress")
    ours = stress.score(stress.command_cleaner("k9pulse clean {}"))
    causal = stress.score(lambda rr_ms: api.statuses(api.as_rhythm(rr_ms).beats, "causal")[1:] == 2)
    peer = stress.score(stress.kubios)
    for name, value in ours.items():
        show(name, value, f"causal {causal[name]:.2f}, Kubios method {peer[name]:.2f}")
