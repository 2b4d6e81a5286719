"""Measurements, each beside a peer or a baseline from the same run. See docs/benchmarks.md."""

import os
import statistics
import time
from collections.abc import Callable

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def show(name: str, value: object, beside: str = "") -> None:
    text = f"{value:.4g}" if isinstance(value, float) else str(value)
    print(f"{name:58}{text:>10}  {beside}", flush=True)


def medians_s(*works: Callable[[], object], rounds: int = 9) -> list[float]:
    """Taken in turns, so that a busy moment costs each alike."""
    times: list[list[float]] = [[] for _ in works]
    for _ in range(rounds + 1):
        for own, work in zip(times, works, strict=True):
            started = time.perf_counter()
            work()
            own.append(time.perf_counter() - started)
    return [statistics.median(own[1:]) for own in times]
