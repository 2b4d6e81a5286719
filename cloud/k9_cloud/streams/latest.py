"""The newest second, running drill and last position of many dogs, in few rounds of calls."""

from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import NamedTuple

from k9_cloud.accounts.records import Activation, Drill
from k9_cloud.accounts.teams import Notes, Team, running_drill
from k9_cloud.alerting.alert_store import AlertStore
from k9_cloud.emotion.vitals import Vitals, plan_of, spans_of, vitals_of, withhold
from k9_cloud.history import batched, radio
from k9_cloud.history.tracks.reading import Position, last_known
from k9_cloud.history.vitals import History
from k9_cloud.live.recent_rows import RecentRows
from k9_cloud.store import chunks
from k9_cloud.store.layout import DogKey
from k9_cloud.store.table import at_once
from k9_models.alerts.rules import PUT_AWAY_MS
from k9_models.vitals.seconds import REACH_MS, Seconds

# A dog whose last batch is older than this may have been heard by radio since.
_SENDING_MS = 2000


class DogSnapshot(NamedTuple):
    """A dog, and what this worker has cached of it."""

    key: DogKey
    memory: RecentRows | None
    drills: list[Drill] | None


class Latest(NamedTuple):
    vitals: Vitals | None
    drill: Drill | None
    position: Position | None


def all_latest(
    team: Team, dogs: Sequence[DogSnapshot], activations: list[Activation]
) -> Iterator[Latest]:
    """A second that is stamped ahead stands in only where there is no other."""
    for start in range(0, len(dogs), batched.MOST_DOGS):
        yield from _latest_of(team, dogs[start : start + batched.MOST_DOGS], activations)


def _latest_of(
    team: Team, dogs: Sequence[DogSnapshot], activations: list[Activation]
) -> list[Latest]:
    """It makes two rounds of calls for whatever is not cached, and a third for alerts."""
    table, now = team.table, team.table.clock.now_ms
    ranges = {key: one for key, rows, _ in dogs if rows and (one := _from_cache(rows, now))}
    drills = {key: running_drill(known, now) for key, _, known in dogs if known is not None}
    keys = [dog.key for dog in dogs]
    with at_once(table) as ask:
        newest = {key: ask(History(table, key).newest_ms) for key in keys if key not in ranges}
        running = {key: ask(Notes(table, key).running_drill) for key in keys if key not in drills}
        positions = {key: ask(partial(last_known, table, key)) for key in keys}
        times_ms = {key: (found()[0] or found()[1]) // 1000 * 1000 for key, found in newest.items()}
        stored = {
            key: (
                ask(partial(chunks.covering, table, key, t_ms - REACH_MS, t_ms + 999)),
                ask(partial(History(table, key).decisions, t_ms, t_ms)),
            )
            for key, t_ms in times_ms.items()
            if newest[key]()[1]
        }
        drills |= {key: found() for key, found in running.items()}
        batches_ms = times_ms | {key: one.to_ms for key, one in ranges.items()}
        asked = {
            key: ask(partial(radio.newest, table, key, t_ms))
            for key, t_ms in batches_ms.items()
            if abs(now - t_ms) > _SENDING_MS
        }
        heard = {key: second for key, found in asked.items() if (second := found()) is not None}
        # No alert holds for a harness that is put away.
        states = {
            key: ask(AlertStore(table, key).read)
            for key in keys
            if drills[key] or key in ranges or key in heard or times_ms[key] > now - PUT_AWAY_MS
        }
    for key, (found, decisions) in stored.items():
        ranges[key] = batched.DogRange(times_ms[key], times_ms[key], found(), decisions())
    seconds: dict[DogKey, Seconds] = {}
    if ranges:
        values, edges, _ = batched.measure_all(list(ranges.values()))
        parts = zip(ranges, pairwise(edges), strict=True)
        seconds = {key: values[first:end] for key, (first, end) in parts if first < end}
    vitals: dict[DogKey, Vitals] = {}
    for key, second in (seconds | heard).items():
        t_ms = int(second["t_ms"][0])
        plan = plan_of(team, key.dog, (t_ms, t_ms), activations)
        alerted = spans_of(states[key]().alerts if key in states else ())
        vitals[key] = withhold(vitals_of(second, plan, key.dog)[0], alerted)
    return [Latest(vitals.get(key), drills[key], positions[key]()) for key in keys]


def _from_cache(rows: RecentRows, now_ms: int) -> batched.DogRange | None:
    t_ms = (rows.newest_ms(now_ms) or 0) // 1000 * 1000
    return rows.wanted(t_ms, t_ms) if t_ms and rows.reaches(t_ms) else None
