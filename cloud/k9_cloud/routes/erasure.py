"""Delete a range of a dog's data, as when a gateway was on the wrong dog; and count it first."""

import asyncio
import logging
from collections.abc import Iterator

from fastapi import APIRouter
from pydantic import BaseModel

from k9_cloud.accounts.teams import Notes, Team
from k9_cloud.alerting import archive
from k9_cloud.alerting.alert import Alert
from k9_cloud.alerting.alert_store import AlertStore
from k9_cloud.alerting.erasure import erase_alerts
from k9_cloud.history.tracks import imports
from k9_cloud.imports.storing import erase_range
from k9_cloud.live.messages import DogChanged, TrackChanged
from k9_cloud.logbook import cache
from k9_cloud.notify.channels import ChannelStore
from k9_cloud.routes.access import Admin, HandledDog, ManagedDog, Served
from k9_cloud.routes.history import GivenRange
from k9_cloud.store import fixes
from k9_cloud.store.erasure import count_rows, erase_rows
from k9_cloud.store.layout import RADIO, RECORDED, DogKey, TimeRange, time_key
from k9_cloud.store.table import LAST, Table, drop, pages
from k9_gateway.batch import LAST_MS
from k9_models.vitals.rows import BEAT, READING

router = APIRouter(prefix="/v1/dogs/{dog}", tags=["history"])
log = logging.getLogger(__name__)


class Deleted(BaseModel):
    """How many of each a deletion took, or would take. A radio summary counts as a reading."""

    beats: int
    readings: int
    edits: int
    alerts: int
    positions: int = 0


class DogContents(Deleted):
    """`tokens` are those for this dog alone, and `channels` those that hear of no other."""

    drills: int
    marks: int
    trails: int
    articles: int
    tokens: int
    channels: int


class Imported(BaseModel):
    positions: int


def _edit_keys(span: TimeRange) -> tuple[str, str]:
    return f"edit/{time_key(span[0])}", f"edit/{time_key(span[1])}"


def _alerts(table: Table, dog: DogKey, span: TimeRange) -> Iterator[Alert]:
    return archive.overlapping(table, dog, AlertStore(table, dog).read(), span)


def _count(table: Table, dog: DogKey, span: TimeRange, alerts: int) -> Deleted:
    rows, recorded, heard, sent, imported = (
        count_rows(table, dog.partition(kind), span)
        for kind in ("chunks", RECORDED, RADIO, fixes.SENT, fixes.IMPORTED)
    )
    rows += recorded + heard
    return Deleted(
        beats=rows[BEAT],
        readings=rows[READING],
        edits=sum(map(len, pages(table, dog.partition("notes"), 500, *_edit_keys(span)))),
        alerts=alerts,
        positions=sent.total() + imported.total(),
    )


@router.get("/data")
async def count_data(key: ManagedDog, service: Served, span: GivenRange) -> Deleted:
    """What deleting this range would delete now."""
    table = service.table
    await service.evaluate_now(key)

    def count() -> Deleted:
        over = (a for a in _alerts(table, key, span) if a["until_ms"] is not None)
        own = (a["since_ms"] >= span[0] and a["kind"] != "channel_failing" for a in over)
        return _count(table, key, span, sum(own))

    return await asyncio.to_thread(count)


@router.get("/track/imported")
async def count_imported(key: HandledDog, service: Served, span: GivenRange) -> Imported:
    """What deleting this range of the track would delete now."""
    partition = key.partition(fixes.IMPORTED)
    rows = await asyncio.to_thread(count_rows, service.table, partition, span)
    return Imported(positions=rows.total())


@router.get("/contents")
def count_contents(key: ManagedDog, service: Served) -> DogContents:
    """What deleting the dog would delete now. It reads all of the dog's data."""
    table, ever = service.table, (0, LAST_MS)
    notes, team = Notes(table, key), Team(table, key.team)
    laid = pages(table, key.partition("track"), 50, "laid/", f"laid/{LAST}")
    kinds = [name.split("/")[2] for page in laid for name, _ in page]
    return DogContents(
        **dict(_count(table, key, ever, sum(1 for _ in _alerts(table, key, ever)))),
        drills=sum(1 for _ in notes.drills.each()),
        marks=sum(1 for _ in notes.marks.each()),
        trails=kinds.count("trail"),
        articles=kinds.count("article"),
        tokens=sum(token.scope() == [key.dog] for token in team.tokens.between()),
        channels=sum(one.dogs == [key.dog] for one in ChannelStore(team).channels.between()),
    )


@router.delete("/data")
async def delete_data(key: ManagedDog, service: Served, token: Admin, span: GivenRange) -> Deleted:
    """Delete the range's beats, readings, positions, edits, ECG and ended alerts, for good.

    Drills, their trails and articles, marks, and an alert that still holds stay.
    If this is cut short, repeat it.
    """
    table = service.table
    log.info("token %s deletes %s/%s from %d to %d", token.id, *key, *span)
    try:
        rows = await asyncio.to_thread(erase_rows, table, key, span)
        imported = await asyncio.to_thread(imports.delete, table, key, span)
        edits = await asyncio.to_thread(drop, table, key.partition("notes"), *_edit_keys(span))
        service.bus.publish(DogChanged(key))
        # An evaluation that read the rows before they went may still raise an alert of them.
        await service.evaluate_now(key)
        alerts = await asyncio.to_thread(erase_range, table, key, span)
        alerts += await asyncio.to_thread(erase_alerts, table, key, span)
    finally:
        service.bus.publish(DogChanged(key))
        service.bus.publish(TrackChanged(key))
        await asyncio.to_thread(cache.forget, table, key, span)
    return Deleted(
        beats=rows[BEAT],
        readings=rows[READING],
        edits=edits,
        alerts=alerts,
        positions=rows[fixes.POSITION] + imported,
    )
