"""Fit the firmware's network on simulated hearts and write `k9_firmware/weights.py`.

    python training/online_detector.py

The judge's features depend on its own earlier decisions, so training goes in rounds: run the
real kernel (compiled by numba) with the current weights, label what it saw, and refit.
"""

import argparse
import base64
import textwrap
import warnings
from pathlib import Path

import numba
import numpy as np
from numpy.typing import NDArray
from sklearn.exceptions import ConvergenceWarning
from sklearn.neural_network import MLPClassifier

from k9_firmware import port

port.micropython.viper = staticmethod(numba.njit)
port.words = lambda count: np.zeros(count, np.int32)

from k9_firmware import judge, network, wave  # noqa: E402
from k9_models.simulation.corpus import random_record  # noqa: E402
from k9pulse.virtual.frontend import adc_counts  # noqa: E402

RECORD_S = 40
TOLERANCE_MS = 48
WIDE_TOLERANCE_MS = 90
Words = NDArray[np.int32]


@numba.njit
def watch(
    counts: NDArray[np.uint16],
    beat_ms: NDArray[np.float64],
    wide: NDArray[np.bool_],
    signal: Words,
    state: Words,
    taught: bool,
) -> tuple[NDArray[np.int16], NDArray[np.int8]]:
    """The features of every judged peak, and whether it is a beat and ends a true interval."""
    features = np.zeros((len(counts) // 50, network.INPUTS), np.int16)
    labels = np.zeros((len(features), 2), np.int8)
    wave.restart(signal, counts[0])
    rows, last, at = 0, -9, -1
    while True:
        at = wave.advance(signal, counts, at + 1, len(counts))
        if at >= len(counts):
            return features[:rows], labels[:rows]
        away_ms = np.abs(beat_ms - (at - wave.DELAY_MS))
        beat = away_ms.argmin()
        true = away_ms[beat] <= (WIDE_TOLERANCE_MS if wide[beat] else TOLERANCE_MS)
        if taught:
            state[-2 * (network.SECOND + 1)] = 4096 if true else -4096
        verdict = judge.judge(state, signal, wave.elapsed(signal))
        if verdict == judge.SKIPPED:
            continue
        # The flank of a complex is neither a good beat nor a false one.
        if true or away_ms[beat] > 80:
            features[rows] = state[: network.INPUTS]
            labels[rows] = true, true and beat == last + 1
            rows += 1
        if verdict == judge.BEAT:
            last = beat if true else -9


def quantise(model: MLPClassifier) -> Words:
    layers = zip(model.intercepts_, model.coefs_, strict=True)
    rows = np.concatenate([np.vstack([bias, matrix]).T.ravel() for bias, matrix in layers])
    return np.clip(np.round(rows * 1024), -8191, 8191).astype(np.int32)


def save(weights: Words) -> None:
    lines = textwrap.wrap(base64.b64encode(weights.astype("<i2").tobytes()).decode(), 92)
    Path(network.__file__).with_name("weights.py").write_text(
        '"""Written by training/online_detector.py, from simulated signals only."""\n\n'
        + "WEIGHTS = (\n"
        + "".join(f'    b"{line}"\n' for line in lines)
        + ")\n"
    )


def train(records: int, rounds: int) -> None:
    corpus = []
    for seed in range(records):
        ecg_mv, beat_s, wide = random_record(seed, RECORD_S, 500)
        far_off = np.append(beat_s * 1000, 1e9), np.append(wide, False)
        corpus.append((adc_counts(ecg_mv, 500), *far_off))
    hidden = (network.FIRST, network.SECOND)
    model = MLPClassifier(hidden, alpha=2e-3, batch_size=1024, random_state=0)
    state = judge.new_judge()
    weights = state[judge.WEIGHTS_AT :]
    weights[:] = 0
    seen: list[tuple[NDArray[np.int16], NDArray[np.int8]]] = []
    for turn in range(rounds):
        fresh = [watch(*record, wave.new_wave(), state.copy(), turn == 0) for record in corpus]
        # The first round is shown the answers, which makes the rhythm look too dependable.
        seen = fresh + (seen[:records:2] if turn > 1 else [])
        x = np.concatenate([rows for rows, _ in seen]).astype(np.float32) / 32
        y = np.concatenate([labels for _, labels in seen])
        for epoch in range(2 if turn == 0 else 6):
            if hasattr(model, "_optimizer"):
                done = (6 * turn + epoch) / (6 * rounds)
                model._optimizer.learning_rate_init = 3e-3 * (1 - done) ** 1.5 + 3e-5
            model.partial_fit(x, y, classes=[0, 1])
        weights[:] = quantise(model)
        print(f"round {turn}: {len(x)} peaks, loss {model.loss_:.4f}", flush=True)
        save(weights)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--records", type=int, default=9000)
    parser.add_argument("--rounds", type=int, default=8)
    warnings.simplefilter("ignore", ConvergenceWarning)
    train(**vars(parser.parse_args()))
