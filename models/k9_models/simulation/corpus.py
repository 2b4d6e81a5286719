"""Random hearts in random trouble: the only data that the beat detectors are trained on.

The ranges are wider than any one dog on purpose. A fifth of the hearts have the slow, broad
complexes of a giant breed or a person, and some records hold no heart at all.
"""

from typing import NamedTuple

import numpy as np
from scipy import signal

from k9_models.arrays import Bools, Floats
from k9_models.limits import MAX_RR_MS
from k9_models.simulation import noise
from k9_models.simulation.waves import Complex, Wave, draw


class Record(NamedTuple):
    ecg_mv: Floats
    beat_s: Floats
    # A premature ventricular beat is broad, and has no one instant that is its peak.
    wide: Bools


def _spread(rng: np.random.Generator, low: float, high: float) -> float:
    """Uniform on a logarithmic scale."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _normal_complex(rng: np.random.Generator, broad: bool) -> Complex:
    u = rng.uniform
    width = u(0.007, 0.017) if broad else u(0.0045, 0.012)
    t_at = u(0.22, 0.30) if broad else u(0.12, 0.19)
    t_width = u(0.025, 0.05) if broad else u(0.014, 0.032)
    t_height = rng.choice([1, 1, -1]) * (u(0.5, 1.3) if rng.random() < 0.25 else u(0.03, 0.5))
    p_at = u(0.12, 0.2) if broad else u(0.07, 0.135)
    p_width = u(0.014, 0.025) if broad else u(0.008, 0.017)
    p_height = u(0.25, 0.5) if rng.random() < 0.2 else u(-0.08, 0.28)
    return (
        Wave(-p_at, p_width, p_width, p_height, 0.2),
        Wave(-width * u(1.8, 2.8), width * u(0.5, 1), width * 0.7, -0.7 * rng.random() ** 3),
        Wave(0, width * u(0.8, 1.3), width * u(0.7, 1.1), 1),
        Wave(width * u(1.7, 2.8), width * u(0.6, 1), width * u(0.7, 1.6), -1.1 * u(0, 1) ** 1.5),
        Wave(width * u(2, 5), width * 0.7, width, u(0, 0.5) * (rng.random() < 0.2)),
        Wave(t_at, t_width * u(1, 1.5), t_width, t_height, 0.33),
        Wave(t_at * 0.7, t_width, t_width, u(-0.3, 0.3) * (rng.random() < 0.4), 0.33),
    )


def _premature_complex(rng: np.random.Generator, broad: bool) -> Complex:
    u = rng.uniform
    width = u(0.014, 0.04) if broad else u(0.011, 0.028)
    height = rng.choice([1, -1]) * _spread(rng, 0.6, 2.5)
    t_at = u(0.22, 0.32) if broad else u(0.14, 0.22)
    return (
        Wave(0, width * u(0.6, 1.3), width * u(0.5, 1.2), height),
        Wave(width * u(-1.3, 1.3), width * 0.3, width * 0.3, height * u(-0.15, 0.4)),
        Wave(width * 1.3, width * 0.7, width * 0.4, height * u(0, 0.8) * (rng.random() < 0.5)),
        Wave(width * u(1.5, 2.5), width * 0.6, width, -height * 0.7 * rng.random() ** 2),
        Wave(width * u(2.2, 3), width * 0.4, t_at * u(0.2, 0.4), -height * max(u(-0.25, 0.5), 0)),
        Wave(t_at, t_at * u(0.18, 0.3), t_at * u(0.12, 0.2), -height * u(0.15, 0.65), 0.2),
    )


def _rhythm(
    rng: np.random.Generator, seconds: float, broad: bool, ectopic: bool
) -> tuple[Floats, Floats]:
    """Beat times, and 0 for each sinus beat or the number of its ectopic focus."""
    base = _spread(rng, 0.45, 1.3) if broad else _spread(rng, 0.19, 1.3)
    trend = np.exp(rng.uniform(0.02, 0.3) * noise.drift(rng, int(seconds) + 9, 1, 8))
    swing = rng.uniform(0, 1) ** 1.5 * (0.2 if broad else 0.9)
    breath_hz, phase = _spread(rng, 0.1, 0.7), rng.random()
    scatter = rng.uniform(0.1, 0.3) if rng.random() < 0.1 else _spread(rng, 0.005, 0.07)
    ectopy = _spread(rng, 0.02, 0.7) if rng.random() < (0.6 if broad else 0.15) else 0.0
    ectopy = max(ectopy, 0.25 * ectopic)
    pauses = rng.uniform(0, 0.15) if not broad and base > 0.6 and rng.random() < 0.5 else 0.0
    runs = rng.choice([0, 0.1, 0.55])
    shortest = 0.3 if broad else 0.178
    beats: list[tuple[float, float]] = []
    now, owed = rng.uniform(0, base), 0.0
    focus = 0
    while now < seconds:
        beats.append((now, focus))
        rr = base * trend[int(now)]
        depth = swing * np.clip((rr - 0.25) / 0.4, 0.03, 1)
        rr *= np.exp(depth * np.sin(2 * np.pi * (breath_hz * now + phase)))
        rr *= np.exp(scatter * rng.standard_normal())
        if rng.random() < (runs if focus in (1, 2) else ectopy):
            focus = int(rng.choice([1, 1, 1, 2, 3]))
            early = max(rr * rng.uniform(0.55, 1), shortest * 1.15)
            rr, owed = early, max(rr - early, 0) * rng.uniform(0.2, 1)
        else:
            focus, rr, owed = 0, rr + owed, 0.0
            if rng.random() < pauses:
                rr = _spread(rng, 1.5, 6)
        now += float(np.clip(rr, shortest, MAX_RR_MS / 1000 - 0.4))
    beat_s, foci = np.array(beats).T
    return beat_s, foci


def _heart(rng: np.random.Generator, samples: int, fs_hz: float, ectopic: bool) -> Record:
    broad = rng.random() < (0.7 if ectopic else 0.2)
    beat_s, foci = _rhythm(rng, samples / fs_hz, broad, ectopic)
    rr_s = np.diff(beat_s, prepend=beat_s[0] - 0.6)
    rr_s = np.minimum(rr_s, 1.5 * np.append(rr_s[1:], 1))
    sinus = _normal_complex(rng, broad)
    ecg = np.zeros(samples)
    shapes = [sinus, _premature_complex(rng, broad), _premature_complex(rng, broad), sinus]
    for focus, shape in enumerate(shapes):
        here = foci == focus
        sway = rng.uniform(0, 0.2) * np.sin(beat_s[here, None] * rng.uniform(0.6, 4))
        scatter = rng.uniform(0.02, 0.15) * rng.standard_normal((here.sum(), len(shape)))
        ecg += draw(shape, beat_s[here], rr_s[here], np.exp(sway + scatter), samples, fs_hz)
    if rng.random() < 0.12:
        # Second-degree block: now and then a P wave that no QRS follows.
        long = np.flatnonzero(np.diff(beat_s) > 1.2)
        blocked = beat_s[long] + np.diff(beat_s)[long] / 2
        ecg += draw(sinus[:1], blocked, np.ones(len(long)), np.ones((1, 1)), samples, fs_hz)
    return Record(ecg, beat_s, np.isin(foci, (1, 2)))


def _posture(rng: np.random.Generator, samples: int, fs_hz: float) -> Floats:
    low = noise.drift(rng, samples, fs_hz, rng.uniform(3, 12)) > 0.3
    ramp = np.exp(-1 / (fs_hz * _spread(rng, 0.05, 0.8)))
    eased = signal.lfilter([1 - ramp], [1, -ramp], low.astype(np.float64))
    return np.asarray(1 - rng.uniform(0.4, 0.88) * eased)


def _loosened(rng: np.random.Generator, ecg: Floats, fs_hz: float) -> Floats:
    """An electrode that works loose for a while: the heart fades just as the noise sets in."""
    loose = 1 - _posture(rng, len(ecg), fs_hz)
    share = loose / (loose.max() + 1e-9)
    trouble = (noise.motion, noise.rubbing)[rng.integers(2)](rng, len(ecg), fs_hz)
    return np.asarray(ecg * (1 - loose) + share * _spread(rng, 0.06, 0.4) * trouble)


def random_record(seed: int, seconds: float, fs_hz: float, ectopic: bool = False) -> Record:
    """With `ectopic`, a heart with many premature beats, in less noise."""
    rng = np.random.default_rng(seed)
    samples = int(seconds * fs_hz)
    ecg, beat_s, wide = _heart(rng, samples, fs_hz, ectopic)
    kept = np.ones(len(beat_s), bool)
    if rng.random() < 0.5:
        # Many recorders, and the usual AD8232 board, cut off near 40 Hz.
        low_pass = signal.butter(2, rng.uniform(30, 70), fs=fs_hz, output="sos")
        ecg = signal.sosfiltfilt(low_pass, ecg)
    moving = 0.25 if ectopic else 1.0
    if rng.random() < 0.25:
        ecg, moving = ecg * _posture(rng, samples, fs_hz), 0.35 * moving
    if rng.random() < 0.15:
        ecg = _loosened(rng, ecg, fs_hz)
    if rng.random() < 0.1:
        ecg, kept = np.zeros(samples), ~kept
    elif rng.random() < 0.05:
        start_s, end_s = np.sort(rng.uniform(0, seconds, 2))
        ecg[int(start_s * fs_hz) : int(end_s * fs_hz)] = 0
        kept = (beat_s < start_s) | (beat_s > end_s)
    ecg += _spread(rng, 0.002, 0.03) * rng.standard_normal(samples)
    for kind, chance, low, high in (
        (noise.muscle, 0.55, 0.012, 0.33),
        (noise.motion, 0.5, 0.04, 0.9),
        (noise.gait, 0.12, 0.05, 0.7),
        (noise.rubbing, 0.25, 0.08, 0.9),
        (noise.mains, 0.2, 0.02, 1.0),
    ):
        if rng.random() < chance:
            ecg += moving * _spread(rng, low, high) * kind(rng, samples, fs_hz)
    if rng.random() < 0.15:
        for start in rng.integers(0, samples - int(2 * fs_hz), 3):
            length = int(_spread(rng, 0.03, 2) * fs_hz)
            knock = noise.coloured(rng, rng.standard_normal(length), fs_hz, 1, 20)
            ecg[start : start + length] += _spread(rng, 1, 40) * knock * np.hanning(length)
    return Record(ecg * rng.choice([1, 1, -1]) * _spread(rng, 0.2, 3), beat_s[kept], wide[kept])
