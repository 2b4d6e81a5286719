"""The default detector for recordings: judge each peak alone, then twice more among the others.

A first small network sees only a peak and its surroundings. Two more see it beside the beats
found so far on both sides: this dog's own shape, size and rhythm at that moment. A last one
rates each interval. All four were fitted by `training/offline_detector.py`, to simulated
signals only. Twenty minutes are worked on at a time, so time and memory grow evenly.
"""

from collections.abc import Callable
from functools import cache
from importlib import resources

import numpy as np

from k9_models.arrays import Bools, Floats, Ints, Singles
from k9_models.beats import Beats, from_times
from k9_models.detection import context
from k9_models.detection.gaps import bridge, part_at_gaps
from k9_models.detection.peaks import Peaks, find_peaks

STAGES = ("alone", "among", "again", "interval")
_PIECE_S, _OVERLAP_S = 1200, 12
# A peak this unlikely, or this certain, is not asked about again.
_HOPELESS, _SETTLED = -5.0, 7.5
_SHARP = -0.3
_CREST_S = 0.008

Layers = list[tuple[Singles, Singles]]


@cache
def _networks() -> dict[str, Layers]:
    with (
        resources.files(__package__).joinpath("offline.npz").open("rb") as file,
        np.load(file) as saved,
    ):
        return {s: [(saved[f"{s}_w{i}"], saved[f"{s}_b{i}"]) for i in range(3)] for s in STAGES}


def run_network(layers: Layers, rows: Singles) -> tuple[Singles, Singles]:
    """The log-odds, and the last hidden layer: the network's own summary of each row."""
    columns = rows.T
    for weights, bias in layers[:-1]:
        columns = weights.T @ columns
        columns += bias[:, None]
        np.maximum(columns, np.zeros(columns.shape[1], np.float32), out=columns)
    return (layers[-1][0].T @ columns + layers[-1][1]).ravel(), columns.T


def second_look(
    peaks: Peaks, odds: Singles, summary: Singles, doubtful: Bools
) -> tuple[Ints, Singles]:
    """The peaks that are worth another look, and their rows."""
    asked = np.flatnonzero(doubtful & (odds < _SETTLED))
    rows = context.describe(peaks, odds, context.choose(peaks.time_s, odds), asked)
    return asked, np.hstack([rows, summary[asked]])


def judge(
    peaks: Peaks, networks: dict[str, Layers], stages: int = 3
) -> tuple[Singles, Singles, Bools]:
    """Each peak's log-odds after so many stages, its summary, and whether it has any hope."""
    odds, summary = run_network(networks["alone"], peaks.features)
    hopeful = odds > _HOPELESS
    for stage in STAGES[1:stages]:
        asked, rows = second_look(peaks, odds, summary, hopeful)
        odds[asked] = run_network(networks[stage], rows)[0]
    return odds, summary, hopeful


def _has_heart(peaks: Peaks, odds: Singles, beats: Ints) -> Bools:
    """Noise yields the odd likely peak, but not a run of convincing ones close together."""
    # A sliding electrode makes humps like wide beats, so the blunter a beat the surer it must be.
    toll = 3 + 12 * np.maximum(_SHARP - peaks.sharpness[beats], 0)
    evidence = np.maximum(np.minimum(odds[beats], 10) - toll, np.minimum(odds[beats] - 3, 0))
    time_s, here = peaks.time_s[beats], np.arange(len(beats))

    def either_side(values: Singles, span_s: float) -> Floats:
        """The sums up to and from each beat."""
        total = np.append(0, np.cumsum(values))
        first, end = np.searchsorted(time_s, [time_s - span_s, time_s + span_s])
        return np.array([total[here + 1] - total[first], total[end] - total[here]])

    # An electrode can also slide in step for a while, but a heart of wide beats goes on.
    sharp = either_side(evidence * (peaks.sharpness[beats] > _SHARP), 10).max(axis=0) > 10
    lasting = either_side(evidence, 60).sum(axis=0) > 10
    return np.asarray((either_side(evidence, 10).max(axis=0) > 10) & (sharp | lasting))


def _crests(ecg_mv: Floats, fs_hz: float, time_s: Floats, sign: Singles) -> Floats:
    """Move each beat to the highest sample close by, where a person would mark it."""
    side = max(round(_CREST_S * fs_hz), 1)
    if len(ecg_mv) <= 2 * side + 1:
        return time_s
    start = np.clip(np.round(time_s * fs_hz).astype(np.int64) - side, 0, len(ecg_mv) - 2 * side - 1)
    near = ecg_mv[start + np.arange(2 * side + 1)[:, None]] * sign
    top = near.argmax(axis=0)
    # Without a clean top there, as under mains or at a low rate, the filtered peak is better.
    smooth = np.abs(np.diff(near, 2, axis=0)).max(axis=0) < 0.5 * np.ptp(near, axis=0)
    exact = (top > 0) & (top < 2 * side) & smooth & (fs_hz >= 450)
    return np.where(exact, (start + top) / fs_hz, time_s)


def _detect_piece(ecg_mv: Floats, fs_hz: float, polarity: float) -> tuple[Floats, Floats, float]:
    peaks, networks = find_peaks(ecg_mv, fs_hz, polarity), _networks()
    if not len(peaks.time_s):
        return np.zeros(0), np.zeros(0), polarity
    odds = judge(peaks, networks)[0]
    beats = context.choose(peaks.time_s, odds)
    beats = beats[_has_heart(peaks, odds, beats)]
    if not len(beats):
        return np.zeros(0), np.zeros(0), polarity
    right = run_network(networks["interval"], context.describe_intervals(peaks, odds, beats))[0]
    right[0] = odds[beats[0]]
    quality = np.round(1 / (1 + np.exp(-np.clip(right.astype(np.float64), -20, 20))), 2)
    time_s = _crests(ecg_mv, fs_hz, peaks.time_s[beats], peaks.crest[beats] * peaks.polarity)
    return time_s, quality, peaks.polarity


def detect(ecg_mv: Floats, fs_hz: float, progress: Callable[[float], None] | None = None) -> Beats:
    """The beats, each with the probability that it and its interval are right."""
    piece, overlap = round(_PIECE_S * fs_hz), round(_OVERLAP_S * fs_hz)
    times, qualities, gaps = [np.zeros(0)], [np.zeros(0)], [np.zeros((0, 2))]
    polarity, last_s = 1.0, -np.inf
    for start in range(0, len(ecg_mv), piece):
        first = max(start - overlap, 0)
        whole, holes_s = bridge(ecg_mv[first : start + piece + overlap], fs_hz)
        time_s, quality, polarity = _detect_piece(whole, fs_hz, polarity)
        time_s += first / fs_hz
        # Pieces overlap, and may time the beat on their border a little differently.
        own = time_s > max(last_s + context.REFRACTORY_S / 2, start / fs_hz - 1)
        own &= (time_s >= 0) & (time_s < min(start + piece, len(ecg_mv) - 0.5) / fs_hz)
        times.append(time_s[own])
        qualities.append(quality[own])
        gaps.append(holes_s + first / fs_hz)
        last_s = times[-1][-1] if own.any() else last_s
        if progress:
            progress(min((start + piece) / len(ecg_mv), 1))
    return part_at_gaps(
        from_times(np.concatenate(times), np.concatenate(qualities)), np.vstack(gaps)
    )
