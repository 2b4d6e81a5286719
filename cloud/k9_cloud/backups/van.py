"""Bring a van's store up to date with its home, before the archive's items are added to it.

A merge leaves what a store has. But a van must judge by its home's limits, and must not carry back
what was deleted there.
"""

from collections.abc import Iterator
from datetime import UTC, datetime

from k9_cloud.accounts.alert_limits import LimitsAndZones
from k9_cloud.accounts.records import Dog
from k9_cloud.accounts.teams import DEFAULTS, Team, retired_key
from k9_cloud.alerting.erasure import erase_alerts
from k9_cloud.backups.archive import ArchiveError
from k9_cloud.backups.checking import TeamContents
from k9_cloud.history.tracks import outline
from k9_cloud.logbook import cache
from k9_cloud.notify.channels import ChannelStore
from k9_cloud.store.erasure import deleted_of, erase_rows
from k9_cloud.store.layout import FILLED, DogKey, TimeRange, time_key
from k9_cloud.store.table import Item, Table, drop


def in_words(t_ms: int) -> str:
    return f"{datetime.fromtimestamp(t_ms // 1000, UTC):%Y-%m-%d at %H:%M} UTC"


def filled_ms(table: Table) -> int | None:
    """When the backup was made that this van's store last took. None if it is no van's."""
    value = table.get(*FILLED)
    return int(value) if value else None


def check_is_newest(table: Table, made_ms: int) -> None:
    if made_ms < (last_ms := filled_ms(table) or 0):
        raise ArchiveError(
            f"this van already has the limits of a later backup, made on {in_words(last_ms)}:"
            " make a new backup at home"
        )


def note_filled(table: Table, made_ms: int) -> None:
    table.put([Item(*FILLED, b"%d" % made_ms)])


def _figures(settings: LimitsAndZones) -> dict[str, object]:
    return dict(settings.limits) | {"zones_bpm": settings.zones()}


def differences(team: Team, contents: TeamContents) -> Iterator[str]:
    """In words, each limit in force that is another in the archive."""
    for own in team.dogs.between():
        if dog := contents.dogs.get(own.id):
            here, there = _figures(own), _figures(dog.with_defaults(contents.defaults))
            for name in here:
                if here[name] != there[name]:
                    whose = own.name or own.id
                    yield f"{whose}: {name} {here[name]} in the store, {there[name]} in the file"


def _erase(table: Table, dog: DogKey, span: TimeRange) -> None:
    """The rows go last, since their receipts record that this was done."""
    erase_alerts(table, dog, span)
    drop(table, dog.partition("notes"), *(f"edit/{time_key(t_ms)}" for t_ms in span))
    erase_rows(table, dog, span)
    outline.forget(table, dog, span)
    cache.forget(table, dog, span)


def _repeat_deletions(team: Team, contents: TeamContents) -> Iterator[str]:
    """Yield the names of the dogs that go."""
    for dog in team.dogs.between():
        key = DogKey(team.id, dog.id)
        if dog.id not in contents.dogs and retired_key(dog.id) in contents.retired:
            team.revoke_for(dog.id)
            ChannelStore(team).forget_dog(dog.id)
            team.delete_dog(dog.id)
            yield dog.name or dog.id
        for span, batch in contents.erased.get(dog.id, {}).items():
            receipt = team.table.get(key.partition("receipts"), batch)
            if receipt and span not in deleted_of(receipt):
                _erase(team.table, key, span)


def follow_home(team: Team, contents: TeamContents) -> list[str]:
    """Take over the archive's dogs and defaults, and its deletions. Return the deleted dogs."""
    deleted = list(_repeat_deletions(team, contents))
    dogs: list[Dog] = [dog for dog in contents.dogs.values() if team.dogs.has(dog.id)]
    defaults = Item(team.partition, DEFAULTS, contents.defaults.model_dump_json().encode())
    team.table.put([defaults, *(team.dogs.item(dog.id, dog) for dog in dogs)])
    return deleted
