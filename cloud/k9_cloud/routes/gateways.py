"""A gateway's status reports, which it posts and people read; and what its own rules need."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import Literal

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel

from k9_cloud.alerting import context
from k9_cloud.alerting.alert_store import AlertStore
from k9_cloud.alerting.gateways import reports
from k9_cloud.alerting.gateways.alerts import note_reports
from k9_cloud.alerting.gateways.reports import FRESH_MS, Trouble
from k9_cloud.alerting.state import AlertState
from k9_cloud.live.messages import GatewayChanged
from k9_cloud.routes.access import Device, Served, ViewedDog
from k9_cloud.routes.alerts import change_alerts
from k9_cloud.service import Service
from k9_cloud.store.layout import DogKey
from k9_gateway.alert_context import DatedAlertContext
from k9_gateway.batch import GatewayReport, ReportReceipt

router = APIRouter(prefix="/v1")


class GatewayState(BaseModel):
    """Only a `fresh` state is current, and only until `fresh_until_ms`.

    `unreported` is no sign of health: the first release's gateways send no reports.
    """

    state: Literal["unreported", "fresh", "stale"]
    received_ms: int | None = None
    fresh_until_ms: int | None = None
    troubles: list[Trouble] = []
    reports: list[GatewayReport] = []


async def _change_alerts(service: Service, key: DogKey, edit: Callable[[AlertState], None]) -> None:
    """Most reports change no alert, so the edit is first tried on a copy."""
    state = await asyncio.to_thread(AlertStore(service.table, key).read)
    edit(trial := state.model_copy(deep=True))
    if trial != state:
        await change_alerts(service, key, edit)


@router.post("/gateway", tags=["gateways"])
async def take_report(report: GatewayReport, token: Device, service: Served) -> ReportReceipt:
    """Store the gateway's status. The reply names the team and the dog of its token."""
    key, now = DogKey(token.team, token.dog or ""), service.clock.now_ms
    before, stored = await asyncio.to_thread(reports.read, service.table, key)
    after = before.with_report(report, now)
    # The alert is stored first. After a failure, a stored report would hide that its fault is new.
    if before.alarming or after.alarming:
        edit = partial(note_reports, dog=key, before=before, after=after, now_ms=now)
        await _change_alerts(service, key, edit)
    changed = after.differs_from(before, now)
    if changed or before.is_due(report.stream, now):
        await asyncio.to_thread(reports.replace, service.table, key, after, stored)
    if changed:
        service.bus.publish(GatewayChanged(key))
    return ReportReceipt(now_ms=service.clock.now_ms, team=key.team, dog=key.dog)


@router.get("/gateway/alert-context", tags=["gateways"])
def alert_context(token: Device, service: Served) -> DatedAlertContext:
    """The limits, "Harness off" and acknowledgements by which a gateway judges its own dog."""
    key = DogKey(token.team, token.dog or "")
    service.context_hints.note_fetched(key)
    settings = context.read_settings(service.table, key, service.scheduler.known_drills(key))
    if settings is None:
        raise HTTPException(404, "the team has no such dog")
    found = context.of(settings, AlertStore(service.table, key).read())
    return DatedAlertContext(**dict(found), now_ms=service.clock.now_ms)


@router.get("/dogs/{dog}/gateway", tags=["dogs"])
def gateway_state(key: ViewedDog, service: Served) -> GatewayState:
    """What the dog's gateways last reported, and their faults in words, the worst first."""
    known, now = reports.read(service.table, key)[0], service.clock.now_ms
    if not known.items:
        return GatewayState(state="unreported")
    received_ms = known.items[0].received_ms
    return GatewayState(
        state="fresh" if abs(now - received_ms) < FRESH_MS else "stale",
        received_ms=received_ms,
        fresh_until_ms=received_ms + FRESH_MS,
        troubles=known.troubles(now),
        reports=[heard.report for heard in known.current()],
    )
