"""Store what a file held, and take it back, each as one step.

An import's rows are written first, and nobody reads them until a transaction lists the import.
Taking it back is the same in reverse. Each leaves a marker while it works. If the worker dies, any
other finds the marker and tidies up.
"""

import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice

import numpy as np

from k9_cloud.accounts import drill_cache, imports
from k9_cloud.accounts.journal import Transaction, transact
from k9_cloud.accounts.records import MAX_SPAN_MS, Import
from k9_cloud.accounts.teams import Team
from k9_cloud.alerting import imported
from k9_cloud.alerting.alert_store import AlertStore
from k9_cloud.history import invalidation
from k9_cloud.history.tracks import outline
from k9_cloud.history.vitals import History
from k9_cloud.imports.request import Findings
from k9_cloud.logbook import cache
from k9_cloud.store import chunks, fixes
from k9_cloud.store.layout import IMPORTING, RECORDED, DogKey, Records, TimeRange, time_key
from k9_cloud.store.table import LAST, Item, StoreError, Table, drop, items, pages
from k9_gateway.batch import Excerpt
from k9_models.alerts.episode import AlertEpisode
from k9_models.same_beats import on_times_of
from k9_models.vitals.rows import BEAT, Rows, beats_of

# A marker this old was left by a worker that has died.
ABANDONED_MS = 10 * 60_000
# Live batches wait for each write, so none is long.
_WRITTEN_AT_ONCE = 25
# An ECG's clock may be this far from the live one.
_AROUND_MS = 130_000
_MOST_NOTES, _NOTE_CHARACTERS = 10, 300


def _settle(table: Table, dog: DogKey, one: Import) -> None:
    """Delete what there is of an import that is not listed, and outdate what was made before."""
    span, team = (one.start_ms, one.end_ms), Team(table, dog.team)
    if transact(table, dog, partial(imports.give_up, one)):
        for partition in map(dog.partition, (RECORDED, fixes.IMPORTED)):
            for page in pages(table, partition, 100, *chunks.key_range(*span)):
                if keys := [key for key, _ in page if imports.id_in(key) == one.id]:
                    table.delete(partition, keys)
        drop(table, dog.partition("notes"), f"ecg/{one.id}", f"ecg/{one.id}{LAST}")
        outline.forget(table, dog, span)
        cache.forget(table, dog, span)
    invalidation.note(table, dog, span)
    drill_cache.note_change(table, dog)
    if team.dogs.get(dog.dog) is None:
        team.delete_dog(dog.dog)  # it was deleted meanwhile


@contextmanager
def _marked(table: Table, dog: DogKey, one: Import) -> Iterator[None]:
    key = f"{time_key(table.clock.now_ms)}/{dog.team}/{dog.dog}/{secrets.token_hex(4)}"
    brief = one.model_copy(update={"episodes": {}, "notes": []})
    table.put([Item(IMPORTING, key, brief.model_dump_json().encode())])
    try:
        yield
    finally:
        _settle(table, dog, one)
        table.delete(IMPORTING, [key])


def tidy_up(table: Table) -> None:
    """Settle the imports whose workers have died. Any number of workers may do it at once."""
    last = time_key(table.clock.now_ms - ABANDONED_MS)
    for key, value in items(table, IMPORTING, time_key(0), last):
        _settle(table, DogKey(*key.split("/")[1:3]), Import.model_validate_json(value))
        table.delete(IMPORTING, [key])


def _on_live_beats(table: Table, dog: DogKey, rows: Rows, found: Findings) -> tuple[Rows, int]:
    """Give an ECG's beats the times of the same live beats, which people's edits go by.

    Return the rows, and by how much the two clocks differ.
    """
    span, is_beat = (found.start_ms - _AROUND_MS, found.end_ms + _AROUND_MS), rows["kind"] == BEAT
    live = pages(table, dog.partition("chunks"), 500, *chunks.key_range(*span))
    live_ms = [beats_of(chunks.unpack(page, *span)[0])["t_ms"] for page in live]
    if found.heart != "ecg" or not live_ms:
        return rows, 0
    own_ms = rows["t_ms"][is_beat]
    moved_ms = on_times_of(own_ms, np.unique(np.concatenate(live_ms)))
    rows, by_ms = rows.copy(), int(np.median(moved_ms - own_ms))
    rows["t_ms"] += by_ms
    rows["t_ms"][is_beat] = moved_ms
    return rows.take(np.argsort(rows["t_ms"], kind="stable")), by_ms


def _new_episodes(
    table: Table, dog: DogKey, found: Findings, by_ms: int
) -> dict[int, AlertEpisode]:
    """Trouble that rang at the time is in the history already.

    Where a raw record was watched live, the rules knew more than it shows, such as "Harness off".
    """
    store, live = AlertStore(table, dog), History(table, dog, live=True)
    known = store.known(store.read(), found.start_ms + by_ms, found.end_ms + by_ms)

    def was_watched(t_ms: int) -> bool:
        return bool(live.seconds(t_ms - 999, t_ms)["fresh"].any())

    episodes = enumerate(episode.moved(by_ms) for episode in found.episodes)
    return {
        at: one
        for at, one in episodes
        if not (imported.is_among(one, known) or (found.raw and was_watched(one.since_ms)))
    }


def _chunked(partition: str, one: Import, rows: Rows) -> Iterator[Item]:
    rows = rows[(rows["t_ms"] >= one.start_ms) & (rows["t_ms"] <= one.end_ms)]
    packed = zip(rows["t_ms"].tolist(), rows.view(f"V{rows.itemsize}").tolist(), strict=True)
    return chunks.chunked(partition, imports.chunk_name(one), list(packed))


def _items(
    table: Table, dog: DogKey, one: Import, found: Findings, rows: Rows, placed: Rows
) -> Iterator[Item]:
    yield from _chunked(dog.partition(RECORDED), one, rows)
    yield from _chunked(dog.partition(fixes.IMPORTED), one, placed)
    excerpts = Records(table, dog.partition("notes"), "ecg", Excerpt)
    for number, episode in one.episodes.items():
        id_ = imported.alert_id(one.id, number)
        from_ms, ecg_uv = found.excerpts.get(number, (0, []))
        if ecg_uv:
            from_ms += episode.began_ms - found.episodes[number].began_ms
            yield excerpts.item(
                id_, Excerpt(alert=id_, from_ms=from_ms, stream="import", ecg_uv=ecg_uv)
            )


def add(
    table: Table, dog: DogKey, name: str, found: Findings, rows: Rows, placed: Rows
) -> tuple[Import, bool]:
    """Return the import, and whether it is new. `placed` are its fixes."""
    rows, by_ms = _on_live_beats(table, dog, rows, found)
    end_ms = max([found.end_ms + by_ms, *rows["t_ms"][-1:].tolist()])
    start_ms = max(min([found.start_ms + by_ms, *rows["t_ms"][:1].tolist()]), end_ms - MAX_SPAN_MS)
    new = Import(
        id=imports.new_id(end_ms),
        name=name,
        start_ms=start_ms,
        end_ms=end_ms,
        added_ms=table.clock.now_ms,
        heart=found.heart,
        positions=len(placed),
        raw=found.raw,
        digest=found.digest,
        notes=[note[:_NOTE_CHARACTERS] for note in found.notes[:_MOST_NOTES]],
        episodes=_new_episodes(table, dog, found, by_ms),
    )
    if repeated := transact(table, dog, partial(imports.repeated, new)):
        _settle(table, dog, repeated)  # its first attempt may have been cut short
        return repeated, False
    with _marked(table, dog, new):
        unwritten = _items(table, dog, new, found, rows, placed)
        while some := list(islice(unwritten, _WRITTEN_AT_ONCE)):
            table.put(some)
        if (added := transact(table, dog, partial(imports.add, new))) is None:
            raise StoreError("the store took too long over the recording: import it again")
    return added, added.id == new.id


def take_back(table: Table, dog: DogKey, id_: str) -> None:
    """An import that is not there is no error, so that a request can be repeated."""
    if one := transact(table, dog, lambda work: work.imports.get(id_)):
        with _marked(table, dog, one):
            transact(table, dog, partial(imports.take_back, one))


def erase_range(table: Table, dog: DogKey, span: TimeRange) -> int:
    """Call it once a range's rows are deleted. Drills stay. Return how many alerts went."""

    def cut(work: Transaction, id_: str) -> int:
        if not ((entry := work.entry(work.imports, id_)) and (one := entry.shown)):
            return 0
        kept = {at: e for at, e in one.episodes.items() if not span[0] <= e.since_ms <= span[1]}
        # With another digest, the file can be imported again.
        entry.note = one.model_copy(update={"episodes": kept, "digest": ""})
        if span[0] <= one.start_ms and one.end_ms <= span[1]:
            imports.remove(one, work)
        gone = [imported.alert_id(id_, at) for at in one.episodes.keys() - kept.keys()]
        table.delete(dog.partition("notes"), [f"ecg/{alert}" for alert in gone])
        return len(gone)

    found = imports.overlapping(table, dog, *span)
    return sum(transact(table, dog, partial(cut, id_=one.id)) for one in found)
