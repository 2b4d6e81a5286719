"""Read all of an archive before anything is changed, and find what it has of each team."""

import math
import re
from collections.abc import Callable
from dataclasses import dataclass, field

from k9_cloud.accounts.alert_limits import LimitsAndZones
from k9_cloud.accounts.records import Dog, Token
from k9_cloud.accounts.teams import DEFAULTS, RADIO_SECRET, REVOCATIONS_LISTED
from k9_cloud.alerting import state
from k9_cloud.alerting.alert import StoredAlert
from k9_cloud.backups.alerts import ARCHIVED
from k9_cloud.backups.archive import (
    ArchiveError,
    ArchiveReader,
    Pair,
    Part,
    naming_damage,
    row_type,
)
from k9_cloud.backups.export import ALERT_STATE, owner_of
from k9_cloud.notify.channels import Channel
from k9_cloud.notify.forwards import Forward
from k9_cloud.store.erasure import deleted_of
from k9_cloud.store.layout import ID_PATTERN, STORED, TimeRange

_TOKEN_ID = re.compile(r"[0-9a-f]{32}")
_SECRET = re.compile(rb'"[0-9a-f]{32}"')
_OF_ROWS = re.compile(r"\d{15}/.+")


@dataclass
class TeamContents:
    """`revoked` has the ids of the tokens that were revoked since `listed_ms`.

    `retired` has the keys of deleted dogs. `erased` has each dog's deleted ranges, each with a
    batch that lost rows to it.
    """

    dogs: dict[str, Dog] = field(default_factory=dict)
    defaults: LimitsAndZones = field(default_factory=LimitsAndZones)
    tokens: list[Token] = field(default_factory=list)
    revoked: list[str] = field(default_factory=list)
    listed_ms: float = math.inf
    retired: set[str] = field(default_factory=set)
    erased: dict[str, dict[TimeRange, str]] = field(default_factory=dict)
    parts: list[Part] = field(default_factory=list)


def _note_record(team: TeamContents, key: str, value: bytes) -> None:
    kind, _, id_ = key.partition("/")
    if kind in ("token", "revoked") and not _TOKEN_ID.fullmatch(id_):
        raise ValueError(f"{key} is no token's key")
    if kind == "dog":
        dog = Dog.model_validate_json(value, context=STORED)
        team.dogs[dog.id] = dog
    elif kind == "token":
        team.tokens.append(Token.model_validate_json(value).model_copy(update={"id": id_}))
    elif kind == "revoked":
        team.revoked.append(id_)
    elif kind == "retired":
        team.retired.add(key)
    elif key == REVOCATIONS_LISTED:
        team.listed_ms = int(value)
    elif key == DEFAULTS:
        team.defaults = LimitsAndZones.model_validate_json(value)
    elif key.startswith(RADIO_SECRET) and not _SECRET.fullmatch(value):
        raise ValueError(f"{key} is no radio secret")
    elif kind == "channel":
        Channel.model_validate_json(value)


def _check_note(key: str, value: bytes) -> None:
    if key == ALERT_STATE:
        if (version := state.AlertState.model_validate_json(value).v) > state.VERSION:
            raise ArchiveError(f"its alerts are of format {version}: upgrade k9pulse")
    elif key.startswith(ARCHIVED):
        StoredAlert.model_validate_json(value)


def _check_items(team: TeamContents, partition: str, pairs: list[Pair]) -> None:
    """Validate the items that a restore must understand. Others are copied as they are."""
    kind = partition.partition("/")[0]
    if kind == "team":
        for key, value in pairs:
            _note_record(team, key, value)
    elif row_type(partition):
        if not all(_OF_ROWS.match(key) for key, _ in pairs):
            raise ValueError("a key of rows does not begin with their time")
    elif kind == "notes":
        for key, value in pairs:
            _check_note(key, value)
    elif kind == "receipts":
        erased = team.erased.setdefault(owner_of(partition)[1] or "", {})
        erased |= {span: key for key, value in pairs for span in deleted_of(value)}
    elif kind == "track":
        for key, value in pairs:
            if key.startswith("forward/"):
                Forward.model_validate_json(value)


def check(reader: ArchiveReader, report: Callable[[float], None]) -> dict[str | None, TeamContents]:
    """Return each team's contents, and under None the service's. It may raise ArchiveError."""
    manifest, teams = reader.manifest, dict[str | None, TeamContents]()
    for done, part in enumerate(manifest.parts):
        owner, _ = owner_of(part.partition)
        with naming_damage(part.lines.name):
            if manifest.team not in (None, owner):
                raise ValueError(f"it is no part of team {manifest.team}")
            if owner is not None and not re.fullmatch(ID_PATTERN, owner):
                raise ValueError(f"{owner!r} cannot be a team's id")
            team = teams.setdefault(owner, TeamContents())
            team.parts.append(part)
            _check_items(team, part.partition, reader.read(part))
        report(done / len(manifest.parts))
    return teams
