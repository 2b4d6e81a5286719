"""The figures that the rules go by. The defaults are starting points, to be set with a vet."""

from typing import NamedTuple

from k9_models.limits import SPRINT_BPM


class Limits(NamedTuple):
    """Each stands alone: none follows another. docs/reference/alarms.md gives their rules.

    The radio carries them in this order, so a new one is only ever added at the end.
    """

    high_bpm: int = 240
    running_bpm: int = SPRINT_BPM
    # A little under the high limit, since a mean of 15 s is slow to reach the rate itself.
    still_bpm: int = 230
    racing_bpm: int = 190
    racing_s: int = 180
    low_bpm: int = 35
    collapse_bpm: int = 55
    sustained_s: int = 30
    work_bpm: int = 170
    recovered_bpm: int = 140
    recovery_s: int = 300
    hard_bpm: int = 200
    hard_s: int = 900
    panting_per_min: int = 150
    panting_s: int = 300
    battery_mv: int = 6600
    battery_pct: int = 20
    silence_s: int = 30
