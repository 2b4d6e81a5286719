"""A drill's figures in plain sentences, for the log and the report. What is wrong comes first."""

from k9_cloud.logbook.figures import Figures, Recovery
from k9_models.alerts.kinds import KINDS, Kind
from k9_models.hrv import WINDOW_S

# Under this coverage, the words say that data is missing. A gap shorter than this is not named.
_WHOLE, _GAP_S = 0.9, 30
_WORKED, _RACED = ("The dog worked", "rested"), ("The heart was at a working rate", "slower")


def duration(seconds: int) -> str:
    if seconds < 60:
        return f"{seconds} s"
    if seconds < 600:
        return f"{seconds // 60} min" + (f" {seconds % 60} s" if seconds % 60 else "")
    hours, minutes = divmod(round(seconds / 60), 60)
    return " ".join([f"{hours} h"] * (hours > 0) + [f"{minutes} min"] * (minutes > 0))


def _named(kinds: dict[Kind, int], about_the_dog: bool) -> str:
    names = []
    for kind, traits in KINDS.items():
        if (count := kinds.get(kind)) and traits.about_dog == about_the_dog:
            name = traits.title.lower()
            names.append(name if count == 1 else f"{name} ({count} times)")
    return ", ".join(names)


def troubles(figures: Figures, watched: bool = True, sensor: bool = True) -> list[str]:
    """The first of the sentences: what must be known before any figure."""
    said = []
    if figures.simulated:
        said.append("This is simulated data, not a real dog's.")
    if names := _named(figures.alert_kinds, True):
        alerts = "Alerts about the dog" if watched else "Alerts that the default limits would raise"
        said.append(f"{alerts}: {names}.")
    if names := _named(figures.alert_kinds_after, True):
        said.append(f"Alerts about the dog in the minutes after the drill: {names}.")
    if figures.by_radio and figures.mean_bpm is None:
        said.append("The dog was heard only by radio. The figures come with its gateway's data.")
    elif figures.by_radio:
        said.append(
            "Part of this drill was heard only by radio. The figures leave that part out until"
            " the dog's gateway has sent it."
        )
    elif figures.mean_bpm is None and not sensor:
        said.append("This drill was run without a sensor.")
    elif figures.mean_bpm is None and 0 < figures.duration_s < WINDOW_S:
        said.append(f"This is too short for a heart rate, which is taken over {WINDOW_S} s.")
    elif figures.mean_bpm is None:
        said.append("No heart rate could be measured, so nothing is known of the heart.")
    elif figures.coverage < _WHOLE and (1 - figures.coverage) * figures.duration_s > WINDOW_S:
        share = f"only {int(100 * figures.coverage)}%" if figures.coverage >= 0.01 else "under 1%"
        said.append(
            f"The heart rate was measured for {share} of the time, and the figures are of that"
            f" part. The longest gap was {duration(figures.longest_gap_s)}."
        )
    elif figures.longest_gap_s >= _GAP_S:
        said.append(f"The heart rate has gaps, the longest of {duration(figures.longest_gap_s)}.")
    return said


def _work(figures: Figures) -> list[str]:
    said = []
    if figures.work_s:
        bouts = f" in {figures.bouts} bouts" if figures.bouts > 1 else ""
        # A tachycardia looks the same, so without motion data work is not stated as a fact.
        worked, rested = _WORKED if figures.motion else _RACED
        rest = f", and {rested} for {duration(figures.rest_s)}" if figures.rest_s else ""
        said.append(f"{worked} for {duration(figures.work_s)}{bouts}{rest}.")
    elif figures.rest_s:
        said.append(f"No bout of hard work was seen in {duration(figures.rest_s)}.")
    if said and not figures.motion:
        said.append(f"Without motion data, only {figures.work_bpm} bpm or more counts as work.")
    if figures.distance_m is not None:
        metres = figures.distance_m
        far = f"{metres / 1000:.1f} km" if metres >= 995 else f"{round(metres, -1):.0f} m"
        said.append(f"It covered {far}.")
    if figures.mean_bpm is not None:
        top = (
            f"The heart rate averaged {figures.mean_bpm:.0f} bpm and reached {figures.max_bpm:.0f}"
        )
        limit_s, edge_bpm = figures.zones_s[-1], figures.zones_bpm[-1]
        said.append(
            f"{top}, with {duration(limit_s)} at {edge_bpm} or more." if limit_s else f"{top}."
        )
    return said


def _change(fall_bpm: float) -> str:
    return f"{'fell' if round(fall_bpm) >= 0 else 'rose'} by {abs(fall_bpm):.0f} bpm"


def _unrecovered(recoveries: list[Recovery], recovered_bpm: int) -> list[str]:
    """A median of those that came down must not hide one that did not."""
    longest_s = max((one.unrecovered_s or 0 for one in recoveries), default=0)
    if longest_s < 60:
        return []
    which = "the work" if len(recoveries) == 1 else "one bout"
    return [
        f"It was still over {recovered_bpm} bpm {duration(longest_s)} after {which},"
        " and was not seen to come down from that."
    ]


def _first_fall(figures: Figures) -> list[str]:
    """A gap at one minute leaves the later falls."""
    for at_s, fall_bpm in figures.fall_bpm.items():
        if fall_bpm is not None:
            falls = sum(one.fall_bpm[at_s] is not None for one in figures.recoveries)
            first = "minute" if at_s == "60" else f"{int(at_s) // 60} minutes"
            typically = "typically " if falls > 1 else ""
            return [f"In the first {first} after work it {typically}{_change(fall_bpm)}."]
    return []


def _recovery(figures: Figures) -> list[str]:
    said, recoveries = _first_fall(figures), figures.recoveries
    if times_s := sorted(one.recovered_s for one in recoveries if one.recovered_s is not None):
        took = " to ".join(dict.fromkeys(map(duration, (times_s[0], times_s[-1]))))
        some = f", after {len(times_s)} of the bouts" if len(times_s) < len(recoveries) else ""
        said.append(f"It was back down to {figures.recovered_bpm} bpm in {took}{some}.")
    said += _unrecovered(recoveries, figures.recovered_bpm)
    lacks = {one.missing.get("60") for one in recoveries}
    if said or not figures.work_s or figures.mean_bpm is None:
        return said
    if lacks == {"not_raised"}:
        return [
            f"Work left it under {figures.recovered_bpm} bpm, so there is no recovery to measure."
        ]
    return ["Recovery could not be measured: no minute of rest after work was recorded."]


def sentences(figures: Figures, watched: bool = True, sensor: bool = True) -> list[str]:
    """A recording was not `watched`: its alerts are those that it would have raised."""
    said = [*troubles(figures, watched, sensor), *_work(figures), *_recovery(figures)]
    if figures.resting_bpm is not None:
        said.append(f"At rest the heart rate was {figures.resting_bpm:.0f} bpm.")
    if names := _named(figures.alert_kinds, False):
        said.append(f"Alerts about the equipment: {names}.")
    if figures.alerts is None:
        said.append("Late data is still being checked for alerts.")
    elif not (figures.alerts or figures.alert_kinds_after) and figures.mean_bpm is not None:
        said.append(
            "There were no alerts." if watched else "No heart alert would have been raised."
        )
    if figures.time_estimated:
        said.append("The gateway's clock was not set, so the times are estimates.")
    return said
