"""The HRV of the design, worked out the slow and obvious way."""

import itertools
import statistics


def hrv_at(beats, t_ms):
    """`beats` are the API's. Those with the status `error` or `gap` are not valid."""
    window = [beat for beat in beats if t_ms - 15_000 < beat["t_ms"] <= t_ms]

    def valid(beat):
        return beat["rr_ms"] is not None and beat.get("status") != "error"

    rr = [beat["rr_ms"] for beat in window if valid(beat)]
    steps = [
        second["rr_ms"] - first["rr_ms"]
        for first, second in itertools.pairwise(window)
        if valid(first)
        and valid(second)
        and abs(second["t_ms"] - second["rr_ms"] - first["t_ms"]) < 50
    ]
    found = dict.fromkeys(("mean_rr_ms", "hr_bpm", "sdnn_ms", "rmssd_ms", "nn50", "pnn50"))
    found["coverage"] = min(sum(rr) / 15_000, 1)
    if rr:
        found |= {"mean_rr_ms": statistics.mean(rr), "hr_bpm": 60_000 / statistics.mean(rr)}
    if found["coverage"] >= 0.7:
        found["sdnn_ms"] = statistics.stdev(rr)
    if found["coverage"] >= 0.7 and steps:
        found["rmssd_ms"] = statistics.mean(step**2 for step in steps) ** 0.5
        found["nn50"] = sum(abs(step) > 50 for step in steps)
        found["pnn50"] = 100 * found["nn50"] / len(rr)
    return found
