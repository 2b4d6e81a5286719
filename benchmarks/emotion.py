"""Whether the evaluation is honest, and how quick a stored forest is."""

import numpy as np

from benchmarks import medians_s, show
from k9_models.emotion import evaluation, fitting, model
from tests.rig.episodes import random_episodes


def honesty() -> None:
    for name, difference, seeds in (("random labels", False, 20), ("a real difference", True, 5)):
        reports = [evaluation.evaluate(*random_episodes(seed, difference)) for seed in range(seeds)]
        shuffled = np.mean([report["shuffled"]["accuracy"] for report in reports])
        held_out = np.mean([report["held_out"]["balanced_accuracy"] for report in reports])
        show(f"{name}: held-out balanced accuracy", held_out, f"shuffled folds {shuffled:.3f}")
        show(
            f"{name}: beats chance",
            sum(report["beats_chance"] for report in reports),
            f"of {seeds}",
        )


def speed() -> None:
    episodes, _ = random_episodes(0)
    features = np.vstack([episode.features for episode in episodes])
    classifier = fitting.fit(
        features, np.concatenate([[e.positive] * len(e.features) for e in episodes])
    )
    stored, windows = (
        model.load(model.dump(fitting.export(classifier), features, {})),
        features[::20, None],
    )
    ours, peer = medians_s(
        lambda: [stored.estimate(window) for window in windows],
        lambda: [classifier.predict_proba(window) for window in windows],
    )
    show(
        "one window, times faster than predict_proba",
        peer / ours,
        f"{1e6 * ours / len(windows):.0f} us",
    )
    show(
        "largest difference",
        np.abs(stored.estimate(features)[0] - classifier.predict_proba(features)[:, 1]).max(),
    )
