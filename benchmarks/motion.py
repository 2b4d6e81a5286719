"""Activity, pulse and breathing."""

import numpy as np
from scipy import signal

import k9pulse
from benchmarks import show
from tests.rig import scorers


def activity() -> None:
    for name in ("lying", "sitting", "walking", "running"):
        found = k9pulse.activity(scorers.imu(f"dog_imu/{name}.csv"), 100)["activity"]
        show(
            f"{name}, share right",
            np.mean(found == (name if name in ("walking", "running") else "still")),
        )


def pulse() -> None:
    files = [
        (scorers.imu(f"chest_imu/{row['file']}"), float(row["hr_bpm"]))
        for row in scorers.rows_of("chest_imu/reference.csv")
    ]
    phones = [
        (signal.resample_poly(rows[:, :3], 25, 64, padtype="line"), bpm) for rows, bpm in files
    ]
    for method in ("best", "peaks", "single", "six"):
        for name, recordings, fs_hz in (("six axes", files, 256), ("three at 100 Hz", phones, 100)):
            off = [
                abs(k9pulse.pulse(rows, fs_hz, method)["hr_bpm"] - bpm) for rows, bpm in recordings
            ]
            show(
                f"{method}, {name}: answered of 12",
                np.isfinite(off).sum(),
                f"worst {np.fmax.reduce(off):.1f} bpm off",
            )


def breathing() -> None:
    errors = scorers.sinus_breathing_errors()
    show(
        "from resting RR, mean relative error",
        np.nanmean(errors),
        f"{np.isfinite(errors).mean():.1%} of spans",
    )
    for size_g in (0.02, 0.01):
        alone = [scorers.simulated_breathing_errors([column], size_g) for column in range(6)]
        best = max(alone, key=lambda errors: np.mean(errors <= 0.05))
        for name, errors in (
            ("fused", scorers.simulated_breathing_errors(size_g=size_g)),
            ("best channel", best),
        ):
            beside = f"coverage {np.isfinite(errors).mean():.1%},"
            beside += f" within 5% {np.mean(errors <= 0.05):.1%}"
            show(
                f"simulated at {size_g} g, {name}: mean relative error", np.nanmean(errors), beside
            )
