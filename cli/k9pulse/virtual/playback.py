"""Play a recording or a simulated dog into a gateway, in real time or as fast as it goes."""

import itertools
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import nullcontext
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from k9_firmware.frames import ECG_BLOCK, IMU_BLOCK, LEAD_OFF_BIT
from k9_gateway.service import Gateway
from k9_gateway.uplink.link import check_token
from k9_models.arrays import Floats
from k9_models.beats import Beats
from k9_models.simulation import dog, search
from k9_recordings.recording import Ecg, Motion, Rhythm
from k9_recordings.tracks import Fix
from k9pulse.virtual.frontend import adc_counts, imu_rows
from k9pulse.virtual.harness import VirtualHarness, imu_counts
from k9pulse.virtual.online import with_run_out

_COMMIT_EVERY_S = 0.04
_GRAVITY, _IMU_NOISE = (0, 1, 0, 0, 0, 0), (0.003, 0.003, 0.003, 0.06, 0.06, 0.06)


class Segment(NamedTuple):
    """ADC counts for whole blocks, and optionally the IMU's rows for the same time."""

    counts: NDArray[np.uint16]
    imu: Floats | None = None
    battery_mv: int = 0


class Playback(NamedTuple):
    """`steps` feeds a gateway. Before each step it yields the time in ms that it plays up to."""

    steps: Callable[[Gateway, bool], Iterator[float]]
    duration_ms: float


def with_fixes(playback: Playback, fixes: Iterable[Floats]) -> Playback:
    """`fixes` has a row for each second: `lat, lon, alt_m, accuracy_m`, or NaN for no fix."""

    def steps(gateway: Gateway, keep_raw: bool) -> Iterator[float]:
        rows, at_ms = iter(fixes), 0
        for played_ms in playback.steps(gateway, keep_raw):
            yield played_ms
            while at_ms < played_ms and (row := next(rows, None)) is not None:
                gateway.collector.fixes.add(Fix(at_ms, *row.tolist()), at_ms)
                at_ms += 1000

    return Playback(steps, playback.duration_ms)


def through_harness(segments: Iterable[Segment], duration_ms: float = float("inf")) -> Playback:
    def steps(gateway: Gateway, keep_raw: bool) -> Iterator[float]:
        source, harness, now_ms = gateway.harness(keep_raw), VirtualHarness(), 0
        for counts, imu, battery_mv in segments:
            harness.pico.battery_mv = battery_mv
            source.health.expects_imu = imu is not None
            harness.pico.imu.play(() if imu is None else imu_counts(imu))
            for start in range(0, len(counts), ECG_BLOCK):
                block = counts[start : start + ECG_BLOCK].tolist()
                now_ms += len(block)
                yield now_ms
                source.feed(harness.run(block), now_ms)

    return Playback(steps, duration_ms)


def straight_to_gateway(beats: Beats) -> Playback:
    def steps(gateway: Gateway, _: bool) -> Iterator[float]:
        collector, heard_ms = gateway.collector, 0.0
        collector.signal = "ok"
        gateway.follow_motion([])
        collector.checks_ectopics = lambda: beats.ectopic is not None
        columns = *(column.tolist() for column in beats[:3]), beats.ectopic_names()
        for time_s, rr_ms, quality, mark in zip(*columns, strict=True):
            at_ms = time_s * 1000
            # The whole seconds before this beat, unless it follows a gap.
            first_ms = heard_ms + 1000 - (heard_ms + collector.offset_ms) % 1000
            for second_ms in (
                np.arange(first_ms, at_ms - 0.5, 1000).tolist() if rr_ms == rr_ms else ()
            ):
                yield second_ms
                collector.advance(second_ms)
            yield (heard_ms := at_ms - 0.5)
            rr_ms, quality = (None if value != value else value for value in (rr_ms, quality))
            collector.add_beat(at_ms, rr_ms, quality, mark)

    return Playback(steps, 1000 * float(beats.time_s.max(initial=0)))


def of_recording(
    recording: Ecg | Rhythm,
    again: bool = False,
    motion: Motion | None = None,
    collapse: "Collapse | None" = None,
) -> Playback:
    """With `again`, an ECG plays over and over, with the lead off for a moment in between.

    `motion` plays beside an ECG, from the same start. Only an ECG can have a `collapse`.
    """
    if not isinstance(recording, Ecg):
        return straight_to_gateway(recording.beats)
    counts = with_run_out(adc_counts(recording.ecg_mv, recording.fs_hz))
    whole = np.pad(counts, (0, -len(counts) % ECG_BLOCK), "edge")
    segments = [Segment(whole)]
    if motion is not None:
        rows = imu_rows(motion.table(motion.axes), motion.fs_hz)
        # Where the motion ends first, the harness goes on without an IMU.
        end = len(rows) // IMU_BLOCK * ECG_BLOCK
        segments = [Segment(whole[:end], rows), Segment(whole[end:])]
    played = itertools.cycle(segments) if again else segments
    return through_harness(collapse.within(played) if collapse else played, len(counts))


def simulated_segments(
    seed: int, skip_s: int = 0, loose_s: range = range(0), script: Sequence[dog.Phase] = dog.DRILL
) -> Iterator[Segment]:
    """The drill over and over, the first time from `skip_s` on. A lead is off during `loose_s`."""
    for run in itertools.count():
        body = dog.live(seed, script, run)
        counts, imu = adc_counts(dog.ecg_mv(body, seed), dog.ECG_HZ), dog.imu(body, seed)
        counts[1000 * loose_s.start : 1000 * loose_s.stop] = 4095 | LEAD_OFF_BIT
        battery_mv = max(8200 - 150 * (seed % 5) - 20 * run, 6900)
        yield Segment(counts[skip_s * dog.ECG_HZ :], imu[skip_s * dog.IMU_HZ :], battery_mv)
        skip_s = 0


def simulated_fixes(seed: int, skip_s: int = 0) -> Iterator[Floats]:
    """Where the dog of `simulated_segments` is."""
    runs = (search.search(seed, run=run).fixes for run in itertools.count())
    return itertools.islice(itertools.chain.from_iterable(runs), skip_s, None)


class Collapse:
    """Stops a simulated dog's heart on cue, for a rehearsal. The dog then lies quite still."""

    def __init__(self, seconds: int = 60) -> None:
        self._seconds = seconds
        self._cue = threading.Event()
        self._is_down = False

    def begin(self) -> None:
        self._cue.set()

    def within(self, segments: Iterable[Segment]) -> Iterator[Segment]:
        """Pass the segments on a second at a time, and insert the collapse when it is cued."""
        rng = np.random.default_rng(0)
        for counts, imu, battery_mv in segments:
            for second in range(-(-len(counts) // dog.ECG_HZ)):
                ecg, motion = (
                    slice(second * n, (second + 1) * n) for n in (dog.ECG_HZ, dog.IMU_HZ)
                )
                yield Segment(counts[ecg], None if imu is None else imu[motion], battery_mv)
                if self._cue.is_set():
                    self._is_down = True
                    for _ in range(self._seconds):
                        flat = np.round(rng.normal(2048, 4, dog.ECG_HZ)).astype(np.uint16)
                        lying = rng.normal(_GRAVITY, _IMU_NOISE, (dog.IMU_HZ, 6))
                        yield Segment(flat, None if imu is None else lying, battery_mv)
                    self._is_down = False
                    self._cue.clear()

    def holding(self, fixes: Iterable[Floats]) -> Iterator[Floats]:
        """Pass the fixes on, and repeat the last one while the dog is down."""
        for row in fixes:
            yield row
            while self._is_down:
                yield row


def play(
    gateway: Gateway,
    playback: Playback,
    speed: float,
    keep_raw: bool = False,
    begun_s: float | None = None,
) -> None:
    """`begun_s` is the start on the monotonic clock. What is already past is played at once."""
    begun_s = time.monotonic() if begun_s is None else begun_s
    committed_s = 0.0
    with gateway.sending() if speed else nullcontext():
        for played_ms in playback.steps(gateway, keep_raw):
            wait_s = begun_s + played_ms / 1000 / speed - time.monotonic() if speed else 0
            if wait_s > 0 or time.monotonic() - committed_s > _COMMIT_EVERY_S:
                gateway.commit()
                committed_s = time.monotonic()
            if gateway.stop.wait(max(wait_s, 0)):
                break
            check_token(gateway.uplink.trouble)
    gateway.finish()
