"""Commands that put a store into a file, and a file into a store."""

import os
import sys
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from k9_recordings.errors import InputError
from k9pulse.commands.cloud import Data, opened_store, settings_with
from k9pulse.output import print_stderr, progress

if TYPE_CHECKING:
    from k9_cloud.backups.restore import Restored


def _may_be_replaced(path: Path) -> bool:
    """A slip of the hand must not replace the store's own file, or anything else."""
    return path.is_file() and (not path.stat().st_size or zipfile.is_zipfile(path))


def backup(
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help="A ZIP, or - for a pipe.")
    ],
    data: Data = None,
    team: Annotated[
        str | None, typer.Option(metavar="ID", help="Only this team, without its channels.")
    ] = None,
) -> None:
    """Write everything in the store to one file. It is safe while the service runs."""
    from rich.filesize import decimal

    from k9_cloud.accounts.teams import Team
    from k9_cloud.backups import archive, export
    from k9_cloud.store import place_of

    settings = settings_with(data=data)
    with opened_store(settings, must_exist=True) as table:
        if team is not None and not Team(table, team).exists():
            raise InputError(f"there is no team {team} in {place_of(settings)}")
        if str(output) == "-":
            sys.stdout.buffer.writelines(export.backup(table, team))
            return
        try:
            if output.exists() and not _may_be_replaced(output):
                raise InputError(f"{output} exists and is no backup: give -o another file's name")
            draft = output.with_name(f".{output.name}.{os.getpid()}.partial")
            with archive.private_file(output, draft) as file:
                file.writelines(export.backup(table, team))
        except OSError as error:
            raise InputError(f"cannot write {output} ({error.strerror})") from None
    print_stderr(f"Backed up {place_of(settings)} to {output}: {decimal(output.stat().st_size)}")


def _in_words(done: "Restored", has_channels: bool, into_van: bool) -> Iterator[str]:
    dogs = f", with the dogs {', '.join(done.new_dogs)}" if done.new_dogs else ""
    yield f"Team {done.team}: {done.items} items added{dogs}."
    if done.deleted_dogs:
        yield f"  Deleted, as they were at home: {', '.join(done.deleted_dogs)}."
    if done.differences:
        yield (
            "  The file's limits replace the store's:"
            if into_van
            else "  The store keeps its own limits. If it is a van's, repeat this with --van:"
        )
        yield from (f"    {line}" for line in done.differences)
    if done.tokens_refused:
        yield f"  Tokens left out, as revoked or in use by another team: {done.tokens_refused}."
    if done.left_out:
        yield f"  Channels and forwards left out, to be set up again if wanted: {done.left_out}."
    if done.new_dogs and not has_channels:
        yield "  A team's download has no channels: no locked phone rings until they are set up."
    if not done.has_admin:
        yield f"  It has no admin: run `k9pulse token create --role admin --team {done.team}`."


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A backup, or a team's download.")],
    data: Data = None,
    team: Annotated[
        str | None, typer.Option(metavar="ID", help="Restore the file's one team under this id.")
    ] = None,
    check: Annotated[bool, typer.Option("--check", help="Only see that it is whole.")] = False,
    into_van: Annotated[
        bool,
        typer.Option("--van", help="The store is a van's: take over home's limits and deletions."),
    ] = False,
) -> None:
    """Put a backup into an empty store, or add what a store lacks. A repeat adds nothing."""
    from k9_cloud.backups import archive, checking, van
    from k9_cloud.backups import restore as restoring
    from k9_cloud.store import place_of

    settings = settings_with(data=data)
    with ExitStack() as stack:
        try:
            reader = stack.enter_context(archive.opened(file))
            with progress("Checking") as report:
                teams = checking.check(reader, report)
        except archive.ArchiveError as error:
            raise InputError(f"{file}: {error}. Nothing was changed.") from None
        except OSError as error:
            raise InputError(f"cannot read {file} ({error.strerror})") from None
        made = van.in_words(reader.manifest.made_ms)
        dogs = sum(len(contents.dogs) for contents in teams.values())
        print_stderr(f"{file} is whole. It was made on {made}. Dogs in it: {dogs}.")
        if check:
            return
        with opened_store(settings) as table, progress("Restoring") as report:
            restored = restoring.restore(table, reader, teams, team, report, into_van)
    print_stderr(f"Restored into {place_of(settings)}")
    for done in restored:
        print_stderr("\n".join(_in_words(done, reader.manifest.team is None, into_van)))
