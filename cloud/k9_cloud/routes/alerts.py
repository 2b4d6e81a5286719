"""A dog's alerts: the active ones, their history, and acknowledging them."""

import asyncio
from collections.abc import Callable
from types import GenericAlias
from typing import Annotated, Any

from fastapi import APIRouter, HTTPException, Path, Query
from pydantic import BaseModel, create_model

from k9_cloud.accounts.records import Token
from k9_cloud.alerting import archive
from k9_cloud.alerting.alert import Alert, StoredAlert
from k9_cloud.alerting.alert_store import AlertStore
from k9_cloud.alerting.imported import ImportedAlert
from k9_cloud.alerting.positions import placed
from k9_cloud.alerting.state import AlertState
from k9_cloud.live.messages import AlertsChanged, ContextChanged
from k9_cloud.routes.access import HandledDog, Handler, Served, ViewedDog, Viewer
from k9_cloud.routes.history import MAX_PAGE, Cursor, Limit, Range
from k9_cloud.service import Service
from k9_cloud.store.layout import DogKey
from k9_cloud.store.table import Table
from k9_gateway.batch import LAST_MS
from k9_models.alerts.kinds import KINDS, Kind, Traits

router = APIRouter(prefix="/v1", tags=["alerts"])
_ALERTS = "/dogs/{dog}/alerts"
AlertId = Annotated[str, Path(pattern=r"^[0-9a-f]{20}$")]


class AlertList(BaseModel):
    """`items` are active. `unseen` are over, and nobody has acknowledged them.

    Since `harness_off_ms` the harness is off, and the dog is not monitored.
    """

    items: list[Alert]
    unseen: list[Alert] = []
    harness_off_ms: int | None = None


class AlertPage(BaseModel):
    items: list[Alert]
    next: str | None


# Built from the table's own fields, so that a new trait needs no edit here.
_TRAITS: dict[str, Any] = {"kind": Kind, **Traits.__annotations__}
_ITEMS: Any = GenericAlias(list, create_model("AlertKind", **_TRAITS))
_KindList = create_model("KindList", items=_ITEMS)


@router.get("/alert-kinds", response_model=_KindList)
def list_kinds(token: Viewer) -> dict[str, object]:
    """Each kind of alert with its words and traits, the most serious first."""
    return {"items": [{"kind": kind, **traits._asdict()} for kind, traits in KINDS.items()]}


@router.get(_ALERTS)
def list_alerts(key: ViewedDog, service: Served) -> AlertList:
    """The active alerts, and those that ended unseen."""
    state = service.scheduler.evaluate_now(key)
    parts = state.holding(), state.unseen()
    items, unseen = (placed(service.table, key, [a.shown() for a in part]) for part in parts)
    return AlertList(items=items, unseen=unseen, harness_off_ms=state.harness_off_ms)


@router.get(_ALERTS + "/history")
def alert_history(
    key: ViewedDog, service: Served, span: Range, cursor: Cursor = None, limit: Limit = MAX_PAGE
) -> AlertPage:
    """The alerts that overlap the range, with every batch that has been acknowledged."""
    state = service.scheduler.evaluate_now(key)
    items, next_ms = archive.page(service.table, key, state, span, int(cursor or 0), limit)
    items = placed(service.table, key, items)
    return AlertPage(items=items, next=None if next_ms is None else str(next_ms))


def find_alert(
    table: Table, key: DogKey, state: AlertState, id_: str, from_ms: int = 0
) -> StoredAlert:
    if (alert := archive.find(table, key, state, id_, from_ms)) is None:
        raise HTTPException(404, "the dog has no such alert")
    return alert


def _name_of(token: Token) -> str:
    return token.label or f"{token.role} {token.id[:6]}"


async def change_alerts(service: Service, key: DogKey, edit: Callable[[AlertState], None]) -> None:
    # The dog is made active first, so that the change is notified even if this worker dies.
    await service.active_dogs.activate(key, service.group_commit)
    await asyncio.to_thread(AlertStore(service.table, key).change, edit)
    service.bus.publish(AlertsChanged(key))
    service.bus.publish(ContextChanged(key))


@router.post(_ALERTS + "/history/{id}/acknowledge", status_code=204)
async def acknowledge_one(
    id: AlertId,
    key: HandledDog,
    service: Served,
    token: Handler,
    worsened_ms: Annotated[int | None, Query(ge=0, le=LAST_MS)] = None,
) -> None:
    """Acknowledge one occurrence for everyone, also one that is over. The first to do so counts.

    Give the `worsened_ms` that was seen, or 0 for null: an alert that has got worse since goes on
    ringing, and the reply is 409.
    """

    def edit(state: AlertState) -> None:
        alert = find_alert(service.table, key, state, id)
        if isinstance(alert, ImportedAlert):
            return  # it rang nobody, and must not enter the state
        if worsened_ms is not None and worsened_ms < (alert.worsened_ms or 0):
            raise HTTPException(409, "the alert has got worse since: acknowledge it again")
        state.acknowledge(alert, _name_of(token), service.clock.now_ms)

    await change_alerts(service, key, edit)


@router.post(_ALERTS + "/{kind}/acknowledge", status_code=204)
async def acknowledge(kind: Kind, key: HandledDog, service: Served, token: Handler) -> None:
    """Acknowledge the occurrences of this kind so far. It does not cover the next."""

    def edit(state: AlertState) -> None:
        for alert in state.alerts:
            if alert.kind == kind:
                state.acknowledge(alert, _name_of(token), service.clock.now_ms)

    await service.evaluate_now(key)
    await change_alerts(service, key, edit)


@router.post("/dogs/{dog}/harness-off", status_code=204)
async def stand_down(
    key: HandledDog,
    service: Served,
    token: Handler,
    seen_ms: Annotated[int | None, Query(ge=0, le=LAST_MS)] = None,
) -> None:
    """End the dog's alerts, and raise none until its heart is next found.

    It may be sent up to two minutes before the harness or strap comes off. Give as `seen_ms` the
    latest `since_ms` or `worsened_ms` of the alerts that were seen, or 0: if a health alert is
    newer, nothing ends, and the reply is 409.
    """

    def edit(state: AlertState) -> None:
        if seen_ms is not None and state.has_worsened_after(seen_ms):
            raise HTTPException(409, "the dog has a new alarm: look at it first")
        state.stand_down(_name_of(token), service.clock.now_ms)

    await service.evaluate_now(key)
    await change_alerts(service, key, edit)


@router.delete("/dogs/{dog}/harness-off", status_code=204)
async def resume(key: HandledDog, service: Served) -> None:
    """Undo `POST harness-off`, so that the dog is monitored again."""
    await change_alerts(service, key, AlertState.take_back_stand_down)
