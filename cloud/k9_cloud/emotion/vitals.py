"""A second as the API gives it: its measured values, and the emotion that is estimated from them.

A heart in trouble says nothing of a mood, so there is no emotion during an alert about the dog.
That goes by the alerts as they were raised, so a later change of a limit alters no past second.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import pairwise
from typing import Any, Literal

import numpy as np
from typing_extensions import TypedDict

from k9_cloud.accounts.records import Activation
from k9_cloud.accounts.teams import Team
from k9_cloud.alerting.alert import StoredAlert
from k9_cloud.alerting.alert_store import AlertStore
from k9_cloud.emotion.registry import Registry, schedule
from k9_cloud.history.vitals import History
from k9_cloud.store.layout import TimeRange
from k9_gateway.batch import LAST_MS
from k9_models import hrv, trust
from k9_models.alerts.kinds import KINDS
from k9_models.arrays import Floats, nullable
from k9_models.emotion.model import Model, Shown, features_of
from k9_models.readings import READINGS, Activity, Signal, Strap, with_fields
from k9_models.vitals.columns import COLUMNS
from k9_models.vitals.seconds import WINDOW_MS, Seconds

Reason = Literal[
    "no_beats",
    "low_coverage",
    "no_pairs",
    "no_baseline",
    "marked_beats",
    "rate_only",
    "untrusted",
    "unfamiliar",
    "heart_alert",
]
# A heart alert replaces these reasons. The others also say why there is no HRV, so they stay.
_OUTRANKED = (None, "untrusted", "unfamiliar", "no_baseline")
# From when each emotion model applies to a dog. The first also applies to any time before that.
Plan = list[tuple[int, Model]]


# The order of the fields is that of the export's columns, so a new reading comes last.
@with_fields({quantity.name: quantity.kind | None for quantity in READINGS})
class Vitals(TypedDict):
    """One whole second. `reason` says why the values that are null could not be measured.

    `hr_bpm` may be shown as the dog's rate only if it is `trusted`; `untrusted` says why not.
    `marked_beats` is null for a source that cannot mark. `usual_rr_ms` is the mean without them.
    `no_beats` tells electrodes that are on the skin, and find no beats, from other `noise`.
    With the `source` `strap_rate`, `hr_bpm` is the strap's own figure, and there are no intervals.
    `beats_heart_rate` is true of a model that knew more than the heart rate on real dogs.
    A second `by_radio` is a rounded summary. One comes about every 15 s, and its batch replaces it.
    """

    t_ms: int
    mean_rr_ms: float | None
    hr_bpm: float | None
    sdnn_ms: float | None
    rmssd_ms: float | None
    nn50: int | None
    pnn50: float | None
    coverage: float
    emotion: float | None
    reason: Reason | None
    outside_training: bool
    model: str
    model_standing: Literal["uncalibrated", "beats_chance", "no_better_than_chance"]
    beat_age_ms: int | None
    signal: Signal | None
    battery_mv: int | None
    backlog_s: int | None
    activity: Activity | None
    intensity_g: float | None
    breaths_per_min: float | None
    pulse_bpm: float | None
    simulated: bool
    time_estimated: bool
    trusted: bool
    untrusted: Literal["signal", "no_beats", "weak"] | None
    sources: int
    ahead: bool
    marked_beats: int | None
    usual_rr_ms: float | None
    no_beats: bool
    source: Strap | None
    by_phone: bool
    battery_pct: int | None
    beats_heart_rate: bool
    by_radio: bool


_FIELDS = list(Vitals.__annotations__)


def plan_of(team: Team, dog: str, span: TimeRange, activations: list[Activation]) -> Plan:
    """Load the models that watched the dog within this range."""
    changes = schedule(activations, dog)
    first = sum(at_ms <= span[0] for at_ms, _ in changes[1:])
    plan: Plan = []
    for at_ms, name in changes[first:]:
        if at_ms <= span[1] or not plan:
            if (model := Registry(team).load(name)) is None:
                raise LookupError(f"there is no model {name}")
            plan.append((at_ms, model))
    return plan


def read_plan(history: History, span: TimeRange, model: str | None = None) -> Plan:
    """`model` names one to use in place of those that were active."""
    team = Team(history.table, history.dog.team)
    activations = [Activation(from_ms=0, model=model)] if model else team.activations.between()
    return plan_of(team, history.dog.dog, span, activations)


def _estimates(seconds: Seconds, plan: Plan, dog: str) -> Iterator[tuple[Model, Shown]]:
    """What each model of the plan makes of its own seconds."""
    values = hrv.Hrv(*(seconds[name] for name in hrv.Hrv._fields))
    features = features_of(values._replace(mean_rr_ms=seconds["usual_rr_ms"]))
    trusted = seconds["doubt"] == trust.TRUSTED
    changes = np.searchsorted(seconds["t_ms"], [from_ms for from_ms, _ in plan[1:]]).tolist()
    for (_, model), (start, end) in zip(plan, pairwise([0, *changes, len(seconds)]), strict=True):
        yield model, model.shown(features[start:end], trusted[start:end], dog)


def _reason_for(second: Vitals, usual_coverage: float, unfamiliar: bool) -> Reason:
    """Why it has no emotion, alerts aside. What keeps the HRV from being measured comes first."""
    if second["source"] == "strap_rate":
        return "rate_only"
    if second["coverage"] < hrv.MIN_COVERAGE:
        return "low_coverage" if second["coverage"] else "no_beats"
    if second["rmssd_ms"] is None:
        return "marked_beats" if usual_coverage < second["coverage"] else "no_pairs"
    if not second["trusted"]:
        return "untrusted"
    return "unfamiliar" if unfamiliar else "no_baseline"


def spans_of(alerts: Iterable[StoredAlert]) -> list[TimeRange]:
    """When the alerts about the dog were on. The second that ended one is not part of it."""
    return [
        (alert.since_ms, LAST_MS if alert.until_ms is None else alert.until_ms)
        for alert in alerts
        if KINDS[alert.kind].about_dog
    ]


def withhold(second: Vitals, spans: Iterable[TimeRange]) -> Vitals:
    """The second itself or, during an alert, a copy without its emotion."""
    for since_ms, until_ms in spans:
        if since_ms <= second["t_ms"] < until_ms and second["reason"] in _OUTRANKED:
            return {**second, "emotion": None, "reason": "heart_alert"}
    return second


def read_alerted(history: History, span: TimeRange) -> list[TimeRange]:
    store = AlertStore(history.table, history.dog)
    return spans_of(store.known(store.read(), *span) if history.live else store.between(*span))


def emotions_of(seconds: Seconds, plan: Plan, dog: str, alerted: Iterable[TimeRange]) -> Floats:
    """Only the `emotion` of each second, with NaN for none."""
    emotion = np.concatenate([shown.emotion for _, shown in _estimates(seconds, plan, dog)])
    for span in alerted:
        emotion[slice(*np.searchsorted(seconds["t_ms"], span))] = np.nan
    return emotion


def vitals_of(seconds: Seconds, plan: Plan, dog: str) -> list[Vitals]:
    """One dog's seconds, in time order. Pass each through `withhold` before it is shown."""
    columns = defaultdict(list, {n: COLUMNS[n](seconds) for n in _FIELDS if n in COLUMNS})
    columns["reason"] = [None] * len(seconds)
    for model, shown in _estimates(seconds, plan, dog):
        count = len(shown.emotion)
        columns["emotion"] += nullable(shown.emotion)
        columns["outside_training"] += shown.outside_training.tolist()
        columns["unfamiliar"] += shown.unfamiliar.tolist()
        columns["model"] += [model.name] * count
        columns["model_standing"] += [model.standing_for(dog)] * count
        columns["beats_heart_rate"] += [model.beats_heart_rate_for(dog)] * count
    rows = zip(*(columns[name] for name in _FIELDS), strict=True)
    found: list[Any] = [dict(zip(_FIELDS, row, strict=True)) for row in rows]
    usual = seconds["usual_coverage"].tolist()
    for second, *evidence in zip(found, usual, columns["unfamiliar"], strict=True):
        if second["emotion"] is None:
            second["reason"] = _reason_for(second, *evidence)
    return found


def read_vitals(
    history: History, from_ms: int, to_ms: int, model: str | None = None
) -> list[Vitals]:
    """The seconds of this range about which anything is known, ready to be shown."""
    if not len(seconds := history.seconds(from_ms, to_ms)):
        return []
    alerted = read_alerted(history, (from_ms, to_ms))
    found = vitals_of(seconds, read_plan(history, (from_ms, to_ms), model), history.dog.dog)
    return [withhold(second, alerted) for second in found] if alerted else found


def all_vitals(
    history: History, from_ms: int, to_ms: int, model: str | None = None
) -> Iterator[Vitals]:
    pages = history.read_pages(
        partial(read_vitals, history, model=model), from_ms, to_ms, WINDOW_MS
    )
    return (second for page, _ in pages for second in page)
