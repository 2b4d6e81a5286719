"""Restore an archive into an empty store, or into one that is in use. It can be repeated.

A team's own records go in last. So its new dogs and tokens appear only once their data is there.
"""

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

from k9_cloud.accounts.records import Token
from k9_cloud.accounts.teams import (
    DEFAULTS,
    FOUNDING,
    RADIO_SECRET,
    REVOCATIONS_LISTED,
    Team,
    find_token,
    free_name,
    was_revoked,
)
from k9_cloud.backups import van
from k9_cloud.backups.archive import ArchiveError, ArchiveReader, Pair, Part
from k9_cloud.backups.checking import TeamContents
from k9_cloud.backups.export import belongs_in_archive, owner_of
from k9_cloud.backups.merging import ChannelFilter, DogMerge, add, lacking
from k9_cloud.notify.channels import ChannelStore
from k9_cloud.store.layout import ID_PATTERN, DogKey
from k9_cloud.store.table import Claim, Item, Table

# After a backup this recent, as when the service is moved, a dog's trouble is taken to go on.
RECENT_MS = 15 * 60_000

_Read = Callable[[Part], list[Pair]]


@dataclass
class Restored:
    """What was done to a team. `left_out` counts its channels and forwards.

    `differences` names the limits that were others in the store than in the archive.
    """

    team: str
    items: int = 0
    new_dogs: list[str] = field(default_factory=list)
    tokens_refused: int = 0
    left_out: int = 0
    has_admin: bool = False
    differences: list[str] = field(default_factory=list)
    deleted_dogs: list[str] = field(default_factory=list)


class _TeamMerge:
    def __init__(
        self, team: Team, contents: TeamContents, read: _Read, made_ms: int, into_van: bool
    ) -> None:
        self._team, self._contents, self._read, self._made_ms = team, contents, read, made_ms
        self._recent = abs(team.table.clock.now_ms - made_ms) < RECENT_MS
        self._table, self._result = team.table, Restored(team.id)
        self._existed, self._had_dogs = team.exists(), bool(team.dogs.between())
        # A restore changes no limit of a dog that is here, nor of one that it brings.
        self._keeps_defaults = self._had_dogs or bool(team.table.get(team.partition, DEFAULTS))
        self._tokens = self._new_tokens()
        # In a team that is here, a channel comes back only with its owner. Any other that is
        # missing was deleted on purpose, and must not be told of the dogs again.
        # A van takes none: without the internet they would fail, and raise an alert for each dog.
        owners = set() if into_van else {token.id for token in self._tokens}
        self._channels = ChannelFilter(owners if self._existed or into_van else None)

    def _new_tokens(self) -> list[Token]:
        """The tokens to restore. One older than the list of revocations may have been revoked."""
        table, team = self._table, self._team
        own_ms = float(table.get(team.partition, REVOCATIONS_LISTED) or "inf")
        listed_ms = min(own_ms, self._contents.listed_ms) if self._existed else 0
        revoked, new = set(self._contents.revoked), []
        for token in self._contents.tokens:
            if (stored := find_token(table, token.id)) and stored.team == team.id:
                continue
            too_old = token.created_ms < listed_ms
            if stored or too_old or token.id in revoked or was_revoked(table, token.id):
                self._result.tokens_refused += 1
            else:
                new.append(token.model_copy(update={"team": team.id}))
        return new

    def _partition(self, part: Part) -> str:
        kind, _, *rest = part.partition.split("/")
        return "/".join([kind, self._team.id, *rest])

    def _merge_data(self, parts: list[Part]) -> None:
        merges = {
            dog: DogMerge(self._table, DogKey(self._team.id, dog), self._channels, self._recent)
            for dog in self._contents.dogs
        }
        notes: dict[str | None, list[Part]] = {}
        for part in parts:
            if part.partition.startswith("notes/"):
                notes.setdefault(owner_of(part.partition)[1], []).append(part)
        for id_, merge in merges.items():
            pairs = (pair for part in notes.get(id_, ()) for pair in self._read(part))
            self._result.items += merge.merge_alerts(pairs, self._made_ms)
        for part in parts:
            partition, dog = self._partition(part), owner_of(part.partition)[1]
            if dog is None:
                items = lacking(self._table, partition, self._read(part))
                self._result.items += add(self._table, items)
            elif dog in merges:  # else it was deleted while the backup ran
                self._result.items += merges[dog].merge(partition, self._read(part))

    def _revoke(self) -> None:
        for id_ in self._contents.revoked:
            if self._table.get(self._team.partition, f"revoked/{id_}") is None:
                self._result.items += 1
                if self._team.revoke(id_):
                    ChannelStore(self._team).forget_phones(id_)
                else:
                    self._team.note_revoked(id_)

    def _other_records(self, parts: list[Part]) -> Iterator[Item]:
        # These two record how a team began, so they do not apply to one that exists here.
        skipped = [REVOCATIONS_LISTED] * self._existed + [f"activation/{FOUNDING}"] * self._had_dogs
        skipped += [DEFAULTS] * self._keeps_defaults
        valid = {token.id for token in (*self._tokens, *self._team.tokens.between())}
        skipped += [RADIO_SECRET + t.id for t in self._contents.tokens if t.id not in valid]
        for part in parts:
            for item in lacking(self._table, self._team.partition, self._read(part)):
                plain = not item.key.startswith(("dog/", "token/", "revoked/"))
                if plain and item.key not in skipped and self._channels.admits(item):
                    yield item

    def _new_dogs(self) -> Iterator[Item]:
        """Yield the dogs that the team lacks, with a number added to a name that is taken."""
        present = self._team.dogs.between()
        for id_ in sorted(self._contents.dogs.keys() - {dog.id for dog in present}):
            dog = self._contents.dogs[id_]
            if self._keeps_defaults:
                dog = dog.with_defaults(self._contents.defaults).moved_to(
                    self._team.dogs.defaults()
                )
            if (name := free_name(dog.name or id_, present)) != (dog.name or id_):
                dog = dog.model_copy(update={"name": name})
            self._result.new_dogs.append(name)
            yield self._team.dogs.item(id_, dog)

    def run(self) -> Restored:
        team, parts = self._team, self._contents.parts
        own = [part for part in parts if self._partition(part) == team.partition]
        self._merge_data([part for part in parts if self._partition(part) != team.partition])
        if not self._had_dogs and self._contents.dogs:
            team.activations.delete([FOUNDING])  # the dogs keep the starter that they had
        records = [*self._other_records(own), *self._new_dogs()]
        # In one commit where the store has them, so that a repeat never meets half a team.
        claims = [*map(Claim, records), *map(team.token_claim, self._tokens)]
        self._result.items += sum(self._table.claim(claims))
        self._revoke()
        self._result.left_out = self._channels.left_out
        self._result.has_admin = any(token.role == "admin" for token in team.tokens.between())
        return self._result


def restore(
    table: Table,
    reader: ArchiveReader,
    teams: dict[str | None, TeamContents],
    as_team: str | None = None,
    report: Callable[[float], None] = lambda _: None,
    into_van: bool = False,
) -> list[Restored]:
    """`teams` is what `check` found. `as_team` is another id for the archive's only team.

    With `into_van`, the archive is of the store's home, whose limits and deletions count.
    """
    if as_team is not None and len(teams.keys() - {None}) != 1:
        raise ArchiveError("only an archive of one team can be restored under another id")
    if as_team is not None and not re.fullmatch(ID_PATTERN, as_team):
        raise ValueError(f"{as_team!r} cannot be a team's id: use A-Z, a-z, 0-9, . _ and -")
    made_ms, done = reader.manifest.made_ms, set[str]()
    if into_van:
        van.check_is_newest(table, made_ms)

    def read(part: Part) -> list[Pair]:
        done.add(part.lines.name)
        report(len(done) / len(reader.manifest.parts))
        return [pair for pair in reader.read(part) if belongs_in_archive(part.partition, pair[0])]

    for part in teams.get(None, TeamContents()).parts:
        add(table, lacking(table, part.partition, read(part)))
    results = []
    for id_, contents in teams.items():
        if id_ is not None:
            team = Team(table, as_team or id_)
            differences = list(van.differences(team, contents))
            deleted = van.follow_home(team, contents) if into_van and team.exists() else []
            results.append(result := _TeamMerge(team, contents, read, made_ms, into_van).run())
            result.differences, result.deleted_dogs = differences, deleted
    if into_van:
        van.note_filled(table, made_ms)
    return results
