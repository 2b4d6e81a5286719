"""Fit the starter emotion model to simulated dogs: `python training/starter_model.py`.

A released starter is never changed, because past drills name it. A new one gets a new name.
"""

from pathlib import Path

import numpy as np

from k9_models import hrv
from k9_models.beats import from_times
from k9_models.emotion import fitting, model
from k9_models.simulation import dog

DOGS = 24


def train() -> bytes:
    spans = {name: (start, end) for name, start, end in dog.spans()}
    positive_s = np.arange(spans["find"][0] + 10, spans["bark"][1])
    start, end = spans["empty_search"]
    negative_s = np.arange(end - (end - start) * 2 // 5, end)
    # Resting and plain searching count for both classes, which teaches "neither": about 0.5.
    neutral_s = np.array([25, 48, 65, 142, 165, 255])
    seconds = np.concatenate([positive_s, neutral_s, negative_s, neutral_s])
    rows = []
    for seed in range(DOGS):
        beats = from_times(np.round(dog.live(100 + seed).beat_s, 3))
        rows.append(model.features_of(hrv.windows(beats, beats.usable(), seconds)))
    features = np.vstack(rows)
    positive = np.tile(np.arange(len(seconds)) < len(positive_s) + len(neutral_s), DOGS)
    summary = {"source": "simulated dogs", "simulated": True, "windows": len(features)}
    return model.dump(fitting.export(fitting.fit(features, positive)), features, summary)


if __name__ == "__main__":
    Path(model.__file__).with_name(f"{model.STARTER}.json").write_bytes(train())
