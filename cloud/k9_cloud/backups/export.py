"""What goes into an archive, and in which order it is read while the service goes on writing.

There is no snapshot: DynamoDB has none, and SQLite's would let its log grow for as long as a
download lasts. The order does the same work. What was acknowledged before the backup began is in
it, and nothing in it vouches for data that is not.
"""

from collections.abc import Iterable, Iterator

from k9_cloud.accounts.teams import EXPIRY, IN_USE, RADIO_SECRET, ExpiringToken, Team, find_token
from k9_cloud.backups import archive
from k9_cloud.backups.archive import PART_BYTES, PART_ITEMS, Pair, PartItems
from k9_cloud.store import layout
from k9_cloud.store.layout import DogKey
from k9_cloud.store.table import FIRST, LAST, Table, items

# The key of a dog's alert state.
ALERT_STATE = "ledger"
_STAMPS = "changed/"
# These items describe one running service, and would mislead another.
_OF_THIS_STORE = {
    layout.FORMAT,
    layout.TRIAL,
    layout.REVOCATION,
    layout.DEPLOYMENT,
    layout.PURGED,
    layout.FILLED,
    IN_USE[:2],
}
# A team's download leaves these out. They hold the push key, and secrets that no admin sees.
_SECRETS = {"team": ("channel/", "health/"), "track": ("forward/", "forwarded/")}
_PAGE_OF_RECORDS, _PAGE_OF_ROWS = 100, 500


def belongs_in_archive(partition: str, key: str = "") -> bool:
    """Indexes are left out: a restore rebuilds tokens from teams, and the expiry from notes."""
    kind = partition.partition("/")[0]
    is_left_out = (
        kind in ("token", layout.ACTIVE_DOGS, layout.IMPORTING, EXPIRY)
        or (partition, key) in _OF_THIS_STORE
    )
    return not is_left_out


def owner_of(partition: str) -> tuple[str | None, str | None]:
    """Return the partition's team and dog, where it has them."""
    _, team, dog, *_ = *partition.split("/"), None, None
    return team, dog


def _pairs(table: Table, partition: str, first: str = FIRST, last: str = LAST) -> Iterator[Pair]:
    small = archive.row_type(partition) or partition.startswith("receipts/")
    size = _PAGE_OF_ROWS if small else _PAGE_OF_RECORDS
    return items(table, partition, first, last, size)


def _in_parts(partition: str, pairs: Iterable[Pair], for_team: bool) -> Iterator[PartItems]:
    hidden = _SECRETS.get(partition.partition("/")[0], ()) if for_team else ()
    part, size = list[Pair](), 0
    for pair in pairs:
        if not pair[0].startswith(hidden):
            part.append(pair)
            size += len(pair[0]) + len(pair[1])
        if len(part) == PART_ITEMS or size > PART_BYTES:
            yield PartItems(partition, part)
            part, size = [], 0
    if part:
        yield PartItems(partition, part)


def _of_dog(table: Table, dog: DogKey, others: list[str]) -> Iterator[tuple[str, Iterable[Pair]]]:
    """Summaries are read before their data, and the stamps that outdate them after it.

    The alert state is first of all, since alerts move from it to keys of their own.
    """
    notes, track = dog.partition("notes"), dog.partition("track")
    yield notes, _pairs(table, notes, ALERT_STATE, ALERT_STATE)
    yield (
        notes,
        (p for p in _pairs(table, notes) if p[0] != ALERT_STATE and not p[0].startswith(_STAMPS)),
    )
    for partition in dict.fromkeys([track, dog.partition("receipts"), *dog.partitions(), *others]):
        if partition != notes:
            yield partition, _pairs(table, partition)
    yield notes, _pairs(table, notes, _STAMPS, _STAMPS + LAST)


def _team_records(team: Team) -> Iterator[Pair]:
    """Yield a team's records, without expiring tokens and half-revoked ones.

    A radio secret is read with its token, so that the archive never has just one of the two.
    """
    for key, value in _pairs(team.table, team.partition):
        if key.startswith(RADIO_SECRET):
            continue
        if key.startswith("token/"):
            token = find_token(team.table, key.removeprefix("token/"))
            if token is None or isinstance(token, ExpiringToken):
                continue
            if token.role == "device" and (
                secret := team.table.get(team.partition, RADIO_SECRET + token.id)
            ):
                yield RADIO_SECRET + token.id, secret
        yield key, value


def _of_team(team: Team, others: list[str]) -> Iterator[tuple[str, Iterable[Pair]]]:
    """Yield a team's partitions. What a deleted dog left behind stays out."""
    table, by_dog = team.table, dict[str | None, list[str]]()
    for partition in others:
        by_dog.setdefault(owner_of(partition)[1], []).append(partition)
    for dog in team.dogs.between():
        if team.dogs.get(dog.id):
            yield from _of_dog(table, DogKey(team.id, dog.id), by_dog.get(dog.id, []))
    yield team.partition, _team_records(team)
    # A model's file is stored before its card, and so is read after it.
    for partition in sorted({f"models/{team.id}", *by_dog.get(None, [])} - {team.partition}):
        yield partition, _pairs(table, partition)


def _of_store(table: Table) -> Iterator[tuple[str, Iterable[Pair]]]:
    by_team = dict[str | None, list[str]]()
    for partition in sorted(filter(belongs_in_archive, table.partitions())):
        by_team.setdefault(owner_of(partition)[0], []).append(partition)
    for team, partitions in by_team.items():
        if team is not None:
            yield from _of_team(Team(table, team), partitions)
            continue
        for name in partitions:
            yield name, [pair for pair in _pairs(table, name) if belongs_in_archive(name, pair[0])]


def backup(table: Table, team: str | None = None) -> Iterator[bytes]:
    """The archive of the whole store; or of one team, with no secret but its radio's."""
    found = _of_store(table) if team is None else _of_team(Team(table, team), [])
    parts = (part for name, pairs in found for part in _in_parts(name, pairs, team is not None))
    return archive.write(parts, team, table.clock.now_ms)
