"""Fit the offline detector's networks to simulated hearts: `python training/offline_detector.py`.

Each stage is fitted to what the stages before it make of the same records.
"""

import argparse
import warnings
from collections.abc import Iterable
from pathlib import Path

import numpy as np
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from k9_models.arrays import Bools, Ints, Singles
from k9_models.detection import context, offline
from k9_models.detection.peaks import Peaks, find_peaks
from k9_models.simulation.corpus import random_record

RECORD_S = 40
EPOCHS = 16


def labelled(seed: int) -> tuple[Peaks, Ints]:
    """For each peak the number of its beat; -1 for none, and -2 for the flank of one."""
    fs_hz = (500, 360, 250, 500, 150)[seed % 5]
    ecg_mv, beat_s, wide = random_record(100_000 + seed, RECORD_S, fs_hz, seed % 4 == 0)
    peaks = find_peaks(ecg_mv, fs_hz)
    away_s = np.abs(peaks.time_s[:, None] - np.append(beat_s, 1e9))
    nearest, gap_s = away_s.argmin(axis=1), away_s.min(axis=1)
    within = gap_s <= np.where(np.append(wide, False)[nearest], 0.09, 0.045)
    number = np.where(within, -2, -1)
    for beat in np.unique(nearest[within]):
        rivals = np.flatnonzero(within & (nearest == beat))
        number[rivals[peaks.size[rivals].argmax()]] = beat
    return peaks, number


def fit(examples: Iterable[tuple[Singles, Bools]], hidden: tuple[int, int]) -> offline.Layers:
    rows, truth = map(np.concatenate, zip(*examples, strict=True))
    model = MLPClassifier(hidden, alpha=2e-3, batch_size=512, random_state=0)
    for epoch in range(EPOCHS):
        if epoch:
            model._optimizer.learning_rate_init = 3e-3 * (1 - epoch / EPOCHS) ** 1.5
        model.partial_fit(rows, truth, classes=[False, True])
    print(f"{len(rows)} rows, loss {model.loss_:.4f}", flush=True)
    return list(zip(model.coefs_, model.intercepts_, strict=True))


def train(records: int) -> None:
    corpus = [pair for pair in map(labelled, range(records)) if len(pair[1])]
    networks = {"alone": fit(((p.features[n > -2], n[n > -2] >= 0) for p, n in corpus), (32, 16))}
    for stage in (1, 2):
        examples = []
        for peaks, number in corpus:
            asked, rows = offline.second_look(peaks, *offline.judge(peaks, networks, stage))
            clear = number[asked] > -2
            examples.append((rows[clear], number[asked][clear] >= 0))
        networks[offline.STAGES[stage]] = fit(examples, (48, 16))
    examples = []
    for peaks, number in corpus:
        odds = offline.judge(peaks, networks)[0]
        if len(beats := context.choose(peaks.time_s, odds)) > 1:
            own, last = number[beats[1:]], number[beats[:-1]]
            clear, rows = np.minimum(own, last) > -2, context.describe_intervals(peaks, odds, beats)
            examples.append((rows[1:][clear], ((last >= 0) & (own == last + 1))[clear]))
    networks["interval"] = fit(examples, (16, 8))
    arrays = {
        f"{stage}_{kind}{i}": array
        for stage, layers in networks.items()
        for i, layer in enumerate(layers)
        for kind, array in zip("wb", layer, strict=True)
    }
    np.savez(Path(offline.__file__).with_suffix(".npz"), **arrays)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=9000)
    warnings.simplefilter("ignore", ConvergenceWarning)
    train(**vars(parser.parse_args()))
