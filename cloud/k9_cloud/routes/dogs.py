"""A team's dogs, their latest state and their alerts."""

import asyncio

from fastapi import APIRouter, HTTPException
from pydantic import BaseModel

from k9_cloud import alerts
from k9_cloud.access import Admin, HandledDog, ManagedDog, Served, ViewedDog, Viewer
from k9_cloud.feeds import replay_alerts
from k9_cloud.records import Acknowledgement, AlertLimits, Dog, Name
from k9_cloud.store.layout import DogKey
from k9_cloud.store.table import Table
from k9_cloud.teams import MAX_DOGS, Notes, Team, now_ms
from k9_cloud.vitals import History, Vitals
from k9_gateway.batch import LAST_MS

router = APIRouter(prefix="/v1/dogs", tags=["dogs"])


class DogNow(Dog):
    vitals: Vitals | None
    age_ms: int | None


class DogList(BaseModel):
    items: list[DogNow]
    now_ms: int


class Renaming(BaseModel):
    name: Name


class AlertList(BaseModel):
    items: list[alerts.Alert]


def _now(table: Table, team: str, dog: Dog) -> DogNow:
    vitals = History(table, DogKey(team, dog.id)).latest()
    return DogNow(**dict(dog), vitals=vitals, age_ms=vitals and now_ms() - vitals["t_ms"])


def _record(table: Table, key: DogKey) -> Dog:
    if (dog := Team(table, key.team).dogs.get(key.dog)) is None:
        raise HTTPException(404, "the team has no such dog")
    return dog


async def _change(service: Served, key: DogKey, **fields: object) -> Dog:
    dog = (await asyncio.to_thread(_record, service.table, key)).model_copy(update=fields)
    await asyncio.to_thread(Team(service.table, key.team).dogs.put, dog.id, dog)
    service.bus.publish({"what": "changed", "dog": key})
    return dog


@router.get("")
def list_dogs(service: Served, token: Viewer) -> DogList:
    """The team's dogs, each with its latest vitals and their age."""
    dogs = [d for d in Team(service.table, token.team).dogs.between() if token.dog in (None, d.id)]
    return DogList(items=[_now(service.table, token.team, dog) for dog in dogs], now_ms=now_ms())


@router.post("", status_code=201)
async def add_dog(dog: Dog, service: Served, token: Admin) -> Dog:
    dog.name = dog.name or dog.id
    dogs = Team(service.table, token.team).dogs
    if len(await asyncio.to_thread(dogs.between)) >= MAX_DOGS:
        raise HTTPException(409, f"a team can have {MAX_DOGS} dogs")
    if not await asyncio.to_thread(dogs.add, dog.id, dog):
        raise HTTPException(409, "the team already has a dog with this id")
    service.bus.publish({"what": "team", "team": token.team})
    return dog


@router.get("/{dog}")
def get_dog(key: ViewedDog, service: Served) -> DogNow:
    return _now(service.table, key.team, _record(service.table, key))


@router.patch("/{dog}")
async def rename_dog(change: Renaming, key: ManagedDog, service: Served) -> Dog:
    return await _change(service, key, name=change.name or key.dog)


@router.delete("/{dog}", status_code=204)
async def delete_dog(key: ManagedDog, service: Served) -> None:
    """Delete the dog with its tokens and all its data. If this is cut short, repeat it."""
    team = Team(service.table, key.team)
    revoked = await asyncio.to_thread(team.revoke_for, key.dog)
    service.bus.publish({"what": "team", "team": key.team, "revoked": revoked})
    await asyncio.to_thread(team.delete_dog, key.dog)
    service.bus.publish({"what": "team", "team": key.team})
    service.sweep_soon(key)


@router.put("/{dog}/limits")
async def set_limits(limits: AlertLimits, key: HandledDog, service: Served) -> Dog:
    if limits.low_bpm >= limits.high_bpm or limits.recovered_bpm > limits.work_bpm:
        raise HTTPException(422, "low_bpm must be under high_bpm, and recovered_bpm under work_bpm")
    return await _change(service, key, limits=limits)


@router.get("/{dog}/alerts")
def list_alerts(key: ViewedDog, service: Served) -> AlertList:
    """The alerts that hold now."""
    watch = replay_alerts(service.table, key, _record(service.table, key), LAST_MS)
    answers = Notes(service.table, key).acknowledgements.between()
    return AlertList(items=watch.active(now_ms(), answers))


@router.post("/{dog}/alerts/{kind}/acknowledge", status_code=204)
async def acknowledge(kind: alerts.Kind, key: HandledDog, service: Served) -> None:
    """Silence the alert for everyone, until it clears and is raised again."""
    note = Acknowledgement(kind=kind, t_ms=now_ms())
    await asyncio.to_thread(Notes(service.table, key).acknowledgements.put, kind, note)
    service.bus.publish({"what": "changed", "dog": key})
