"""Evaluate the data that did not arrive as the present, because it was late or stamped ahead.

Each such batch leaves an entry in the store. The entry is written with the batch or after it, and
before its acknowledgement. So whoever finds an entry finds its data, and a batch without one is
sent again.
"""

import secrets
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from k9_cloud.alerting import checkpoints
from k9_cloud.alerting.alert_store import AlertStore
from k9_cloud.alerting.checkpoints import Run
from k9_cloud.alerting.reconcile import reconcile
from k9_cloud.alerting.state import AlertState
from k9_cloud.history.vitals import History
from k9_cloud.store.chunks import AHEAD_MS
from k9_cloud.store.layout import DogKey, time_key
from k9_cloud.store.table import LAST, Item, Table
from k9_models.alerts.episode import AlertEpisode
from k9_models.alerts.rules import PUT_AWAY_MS
from k9_models.alerts.strain import REACH_MS
from k9_models.vitals import seconds

_PREFIX = "backlog/"
_LATE_MS = 10_000
# A backlog comes in pieces, and is evaluated once none has come for `SETTLED_MS` or the first has
# waited `_OVERDUE_MS`. An episode across two pieces is then one alert.
SETTLED_MS, _OVERDUE_MS = 2000, 20_000
# Batches this near each other are evaluated in one run, of at most an hour of data.
NEAR_MS, _GROUP_MS = 11 * 60_000, 3_600_000


class LateBatch(NamedTuple):
    first_ms: int
    last_ms: int
    arrival_ms: int
    key: str

    @property
    def ahead(self) -> bool:
        return self.last_ms > self.arrival_ms + AHEAD_MS


def is_present(span: tuple[int, int], arrival_ms: int) -> bool:
    return arrival_ms - _LATE_MS <= span[0] and span[1] <= arrival_ms + AHEAD_MS


def entry_for(dog: DogKey, span: tuple[int, int], arrival_ms: int) -> Item | None:
    """The item that queues a late or early batch for backfill; None for one that is on time."""
    if is_present(span, arrival_ms):
        return None
    name = "/".join([*map(time_key, (*span, arrival_ms)), secrets.token_hex(4)])
    return Item(dog.partition("notes"), _PREFIX + name, b"1")


def waiting(table: Table, dog: DogKey, limit: int | None = None) -> list[LateBatch]:
    """The batches that wait for backfill, in the order of their data's times."""
    found = table.query(dog.partition("notes"), _PREFIX, _PREFIX + LAST, limit)
    return named_in(key for key, _ in found)


def named_in(keys: Iterable[str]) -> list[LateBatch]:
    """The batches whose entries are among these keys of a dog's notes."""
    parts = [key.split("/") for key in keys if key.startswith(_PREFIX)]
    return [LateBatch(int(p[1]), int(p[2]), int(p[3]), "/".join(p)) for p in parts]


def forget(table: Table, dog: DogKey, done: list[LateBatch]) -> None:
    table.delete(dog.partition("notes"), [batch.key for batch in done])


def groups(batches: list[LateBatch]) -> Iterator[list[LateBatch]]:
    group: list[LateBatch] = []
    last_ms = 0
    for batch in batches:
        apart = batch.first_ms - last_ms > NEAR_MS
        if group and (apart or batch.first_ms - group[0].first_ms > _GROUP_MS):
            yield group
            group = []
        group.append(batch)
        last_ms = max(last_ms, batch.last_ms)
    if group:
        yield group


def next_groups(batches: list[LateBatch], now_ms: int) -> list[list[LateBatch]]:
    """The groups to evaluate next, once the batches have stopped arriving or are overdue.

    The oldest is taken so that the backlog ends, and the newest because it may affect the present.
    """
    ages_ms = [abs(now_ms - batch.arrival_ms) for batch in batches]
    settled = min(ages_ms, default=0) >= SETTLED_MS or max(ages_ms, default=0) >= _OVERDUE_MS
    found = list(groups(batches)) if settled or any(batch.ahead for batch in batches) else []
    return found[:1] + found[1:][-1:]


def evaluate(table: Table, dog: DogKey, run: Run, group: list[LateBatch]) -> None:
    """Store the alerts of one group, and delete its entries. The run starts before the group."""
    store, history = AlertStore(table, dog), History(table, dog, live=True)
    now = table.clock.now_ms
    span = group[0].first_ms, max(batch.last_ms for batch in group)
    present_ms = history.newest_ms()[0]
    run.rules.adopt(
        [
            alert.episode(run.from_ms)
            for alert in store.known(store.read(), run.from_ms)
            if not alert.traits.by_service
            and (
                alert.since_ms < run.from_ms < (alert.until_ms or now)
                or (alert.until_ms is None and alert.since_ms > present_ms)
            )
        ]
    )
    episodes, end_ms = _episodes(history, run, span, max(present_ms, span[1]), now)
    # Data that is stamped ahead says nothing of an alert that holds now.
    ends_after_ms = present_ms if any(batch.ahead for batch in group) else 0
    store.change(lambda state: reconcile(store, state, episodes, end_ms, now, ends_after_ms))
    run.save(present_ms)
    if span[1] > now - REACH_MS and span[0] <= present_ms:
        store.change(AlertState.outdate_workers)
    forget(table, dog, group)


def _episodes(
    history: History, run: Run, span: tuple[int, int], newest_ms: int, now_ms: int
) -> tuple[list[AlertEpisode], int]:
    """The episodes that the data of `span` bears on, and the last second that was read.

    The run goes on past the span until the data makes no more difference to the rules' state,
    and no further than `newest_ms`.
    """
    rules, touched_ms = run.rules, span[1] + seconds.REACH_MS
    last_ms, rejoined = min(newest_ms, touched_ms + REACH_MS), False
    for second in checkpoints.signs(history, run.from_ms, last_ms):
        at_ms = run.checkpoint_before(second.t_ms)
        if at_ms is not None and at_ms > touched_ms:
            unended = any(one.began_ms <= touched_ms for one in rules.state.holding.values())
            if rejoined := not unended and run.is_stored(at_ms):
                break
        rules.step(second)
    end_ms = rules.state.last_ms or span[1]
    if rejoined:
        episodes = rules.ended
    elif newest_ms - end_ms < 1000 and now_ms - end_ms <= PUT_AWAY_MS:
        episodes = rules.take()  # the run has reached the present
    else:
        episodes = rules.finish(end_ms + PUT_AWAY_MS)
    found = [
        episode
        for episode in episodes
        if episode.began_ms <= touched_ms
        and (episode.until_ms or end_ms) >= span[0]
        # The silence that holds now is counted by the clock.
        and (episode.kind != "silence" or episode.until_ms is not None)
    ]
    return found, end_ms
