"""A dog's past: pages, HRV and exports. Ranges include both their ends."""

import re
from collections.abc import Callable, Collection, Iterable, Iterator
from datetime import UTC, datetime, timedelta
from functools import partial
from operator import itemgetter
from typing import Annotated, Any, Literal, TypeVar

from fastapi import APIRouter, Depends, HTTPException, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import BaseModel, BeforeValidator
from pydantic_core import to_json

from k9_cloud.accounts.records import Drill, Mark
from k9_cloud.accounts.teams import Notes, Team
from k9_cloud.alerting import archive, backfill
from k9_cloud.emotion.registry import Registry
from k9_cloud.emotion.vitals import Vitals, all_vitals, read_vitals
from k9_cloud.history.beats import CleaningEffect
from k9_cloud.history.vitals import History
from k9_cloud.routes.access import Served, ViewedDog, Viewer
from k9_cloud.routes.downloads import csv_lines, download
from k9_cloud.service import Service
from k9_cloud.store.layout import ID_PATTERN, DogKey, TimeRange
from k9_gateway.batch import LAST_MS, BeatMark
from k9_models.limits import MIN_RR_MS
from k9_models.vitals.seconds import WINDOW_MS

DAY_MS = 86_400_000
MAX_CHART_DAYS = 2
MAX_EXPORT_DAYS = 31
MAX_PAGE = 20_000
MAX_LISTED, MAX_LISTED_BYTES = 20_000, 5_000_000
_MARK_COLUMNS = ["dog", "start_ms", "end_ms", "kind", "text", "excluded", "temperature_c"]
_ALERT_COLUMNS = [
    *("id", "kind", "text", "began_ms", "since_ms", "until_ms", "bpm", "late"),
    *("acknowledged_ms", "acknowledged_by"),
]

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def _from_iso(value: object) -> object:
    """A date alone is midnight in UTC. A time of day must say its offset."""
    if not (isinstance(value, str) and re.match(r"[0-9]{4}-", value)):
        return value
    # A plus that is not escaped arrives as a space.
    text = re.sub(r"(:[0-9.]+) ([0-9:]+)$", r"\1+\2", value)
    moment = datetime.fromisoformat(text if ":" in text or "T" in text else f"{text}T00:00Z")
    if moment.tzinfo is None:
        raise ValueError("give the time with its offset, as 2026-05-01T09:30+02:00 or with Z")
    return (moment - _EPOCH) // timedelta(milliseconds=1)


router = APIRouter(prefix="/v1/dogs/{dog}", tags=["history"])
Noted = TypeVar("Noted", Drill, Mark)
Time = Annotated[
    int,
    Query(ge=0, le=2**63 - 1, description="Unix milliseconds, or ISO 8601"),
    BeforeValidator(_from_iso),
]
Columns = Annotated[str | None, Query(max_length=2000, description="Names, parted by commas")]
Cursor = Annotated[str | None, Query(pattern=r"^[0-9]{1,15}$")]
Limit = Annotated[int, Query(ge=1, le=MAX_PAGE)]


class StoredBeat(BaseModel):
    """`status` is the cleaner's, unless there is a person's `decision`."""

    t_ms: int
    rr_ms: float | None
    quality: float | None
    status: Literal["ok", "review", "error", "gap"]
    decision: Literal["keep", "delete"] | None
    mark: BeatMark | None = None


class BeatPage(BaseModel):
    items: list[StoredBeat]
    next: str | None


class VitalsPage(BaseModel):
    items: list[Vitals]
    next: str | None


async def checked_range(from_ms: Time = 0, to_ms: Time = LAST_MS) -> TimeRange:
    if from_ms > to_ms:
        raise HTTPException(422, "from_ms is after to_ms")
    return min(from_ms, LAST_MS), min(to_ms, LAST_MS)


async def _given_range(from_ms: Time, to_ms: Time) -> TimeRange:
    return await checked_range(from_ms, to_ms)


def _bounded(days: int) -> Callable[..., Any]:
    async def check(
        service: Served, token: Viewer, from_ms: Time, to_ms: Time = LAST_MS
    ) -> TimeRange:
        from_ms, to_ms = await checked_range(from_ms, to_ms)
        span_ms = min(to_ms, service.clock.now_ms) - from_ms
        if span_ms > days * DAY_MS:
            raise HTTPException(422, f"from_ms to to_ms is over {days} days: ask in parts")
        service.charge(token, max(span_ms, 0) / 600_000)
        return from_ms, to_ms

    return check


def _model(
    key: ViewedDog, service: Served, model: Annotated[str | None, Query(pattern=ID_PATTERN)] = None
) -> str | None:
    if model and Registry(Team(service.table, key.team)).load(model) is None:
        raise HTTPException(404, "the team has no such model")
    return model


Range = Annotated[TimeRange, Depends(checked_range)]
GivenRange = Annotated[TimeRange, Depends(_given_range)]
ChartRange = Annotated[TimeRange, Depends(_bounded(MAX_CHART_DAYS))]
ExportRange = Annotated[TimeRange, Depends(_bounded(MAX_EXPORT_DAYS))]
AskedModel = Annotated[str | None, Depends(_model)]


def chosen_columns(asked: str | None, known: Collection[str]) -> list[str]:
    """In the order asked for. By default they are all that are known."""
    names = list(dict.fromkeys(map(str.strip, asked.split(",")) if asked else known))
    if unknown := [name for name in names if name not in known]:
        raise HTTPException(422, f"columns: {unknown[0]!r} is none of {', '.join(known)}")
    return names


def listed(notes: Iterable[Noted]) -> list[Noted]:
    """Drills or marks in time order. They come as one list, so it has a limit."""
    found, size = [], 0
    for note in notes:
        found.append(note)
        size += len(to_json(note))
        if len(found) > MAX_LISTED or size > MAX_LISTED_BYTES:
            cause = f"over {MAX_LISTED} of them, or {MAX_LISTED_BYTES} bytes"
            raise HTTPException(422, f"from_ms to to_ms holds {cause}: ask in parts")
    return sorted(found, key=lambda note: (note.start_ms, note.id))


def evaluate_late_data(service: Service, key: DogKey) -> None:
    """Emotion is withheld during a heart alert, also one that data has only just brought."""
    if backfill.waiting(service.table, key, 1):
        service.scheduler.evaluate_now(key)


def _page(pages: Iterator[tuple[list[Any], int | None]], limit: int) -> Response:
    items, next_ms = next((page for page in pages if page[0]), ([], None))
    next_ms = items[limit]["t_ms"] if len(items) > limit else next_ms
    page = {"items": items[:limit], "next": None if next_ms is None else str(next_ms)}
    return Response(to_json(page), media_type="application/json")


@router.get("/beats", response_model=BeatPage)
def beats(
    key: ViewedDog, service: Served, span: Range, cursor: Cursor = None, limit: Limit = MAX_PAGE
) -> Response:
    history = History(service.table, key, bounded=True)
    return _page(history.read_pages(history.beats, max(span[0], int(cursor or 0)), span[1]), limit)


@router.get("/vitals", response_model=VitalsPage)
def vitals(
    key: ViewedDog,
    service: Served,
    span: Range,
    model: AskedModel,
    cursor: Cursor = None,
    limit: Limit = MAX_PAGE,
) -> Response:
    """A second with nothing known is left out. `model` asks for another than was then active."""
    if cursor is None:
        evaluate_late_data(service, key)
    history = History(service.table, key, bounded=True, with_radio=True)
    read, from_ms = partial(read_vitals, history, model=model), max(span[0], int(cursor or 0))
    return _page(history.read_pages(read, from_ms, span[1], WINDOW_MS), limit)


@router.get("/hrv")
def whole_hrv(key: ViewedDog, service: Served, span: ChartRange) -> CleaningEffect:
    """HRV and marked beats of the whole range, `before` and `after` cleaning."""
    return History(service.table, key, bounded=True).before_and_after(*span)


@router.get("/export/{name}", response_class=StreamingResponse)
def export(
    name: Literal["vitals.csv", "beats.csv", "marks.csv", "alerts.csv", "rr.txt", "rr-timed.txt"],
    key: ViewedDog,
    service: Served,
    span: ExportRange,
    model: AskedModel,
    columns: Columns = None,
) -> Response:
    """`rr.txt` has the intervals that HRV uses, in ms, with the line `nan` at each gap.

    `rr-timed.txt` has each one's time and length, in s. `columns` chooses those of a CSV.
    """
    history = History(service.table, key, bounded=True, with_radio=name == "vitals.csv")
    choose = partial(chosen_columns, columns)
    if name == "vitals.csv":
        evaluate_late_data(service, key)
        lines = csv_lines(choose(Vitals.__annotations__), all_vitals(history, *span, model), False)
    elif name == "beats.csv":
        lines = csv_lines(choose(StoredBeat.model_fields), history.all_beats(*span), False)
    elif name == "marks.csv":
        dog = Team(service.table, key.team).dogs.get(key.dog)
        marks = Notes(service.table, key).marks.each()
        found = listed(mark for mark in marks if span[0] <= mark.start_ms <= span[1])
        rows = (dict(mark, dog=dog and dog.name) for mark in found)
        lines = csv_lines(choose(_MARK_COLUMNS), rows, True)
    elif name == "alerts.csv":
        alerts = archive.overlapping(service.table, key, service.scheduler.evaluate_now(key), span)
        lines = csv_lines(choose(_ALERT_COLUMNS), alerts, True)
    else:
        lines = _rr_text(history, span, timed=name == "rr-timed.txt")
    return download(lines, f"{key.dog}-{span[0]}-{name}")


def _rr_text(history: History, span: TimeRange, timed: bool) -> Iterator[str]:
    last_ms = None
    for beats, _ in history.read_pages(history.usual_beats, *span):
        lines = []
        for t_ms, rr_ms in map(itemgetter("t_ms", "rr_ms"), beats):
            if timed:
                lines.append(f"{(t_ms - span[0]) / 1000:.3f}\t{rr_ms / 1000:.4f}\r\n")
                continue
            # Without this line, a reader would take a successive difference across the gap.
            if last_ms is not None and abs(t_ms - last_ms - rr_ms) > MIN_RR_MS / 2:
                lines.append("nan\r\n")
            lines.append(f"{rr_ms}\r\n")
            last_ms = t_ms
        yield "".join(lines)
