"""Commands that run or manage the service."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from k9_recordings.errors import InputError
from k9pulse.commands import options as o
from k9pulse.commands.gateway_settings import read_settings
from k9pulse.commands.radio import PresetOption, RadioOption, port_of
from k9pulse.errors import as_input_error
from k9pulse.output import print_columns, print_stderr

if TYPE_CHECKING:
    from k9_cloud.settings import Settings
    from k9_cloud.store.table import Table

token_app = typer.Typer(help="Make, list and revoke tokens.")
store_app = typer.Typer(help="Set up a store, and move a team between stores.")

Data = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Where SQLite keeps its file.", show_default="k9pulse-data"),
]
TeamId = Annotated[str, typer.Option("--team", metavar="ID")]
Host = Annotated[str, typer.Option(help="The address to listen on.")]
Port = Annotated[int, typer.Option(min=0, max=65535, help="0 takes a free one.")]


def settings_with(**given: object) -> "Settings":
    from k9_cloud.settings import Settings

    with as_input_error(ValueError):
        return Settings(**{name: value for name, value in given.items() if value is not None})  # type: ignore[arg-type]


@contextmanager
def opened_store(
    settings: "Settings", create: bool = False, must_exist: bool = False
) -> Iterator["Table"]:
    """A new SQLite file is never made in silence: the command may be in the wrong folder."""
    from k9_cloud.store import is_absent, open_table, place_of
    from k9_cloud.store.table import StoreError

    with as_input_error(OSError):
        absent = is_absent(settings)
    if absent and must_exist:
        raise InputError(f"there is no store at {place_of(settings)}: check --data")
    with as_input_error(StoreError, ValueError), closing(open_table(settings, create)) as table:
        if absent and not create:
            print_stderr(f"Made a new store at {place_of(settings)}")
        yield table


def serve(
    data: Data = None,
    host: Host = "127.0.0.1",
    port: Port = 8000,
    workers: Annotated[int | None, typer.Option(min=1, help="More than one needs Redis.")] = None,
    radio: RadioOption = None,
    radio_preset: PresetOption = None,
) -> None:
    """Run the service: on SQLite, or on DynamoDB if K9PULSE_DYNAMODB_TABLE is set."""
    from k9_cloud.accounts import first_link
    from k9_gateway.settings import RadioSettings
    from k9pulse import serving, welcome

    settings = settings_with(data=data, workers=workers, listening_on=host or "0.0.0.0")
    if settings.workers > 1 and not settings.redis_url:
        raise InputError("several workers share live events through Redis: set K9PULSE_REDIS_URL")
    if settings.redis_url and not settings.redis_url.startswith(
        ("redis://", "rediss://", "unix://")
    ):
        raise InputError("K9PULSE_REDIS_URL is no Redis address: write it as redis://host:6379")
    of_radio = read_settings(RadioSettings, None, radio=radio, radio_preset=radio_preset)
    on_air = port_of(of_radio) if of_radio.radio else None
    if on_air and settings.workers > 1:
        raise InputError("one worker owns a radio: run `k9pulse relay` beside several")
    listener, url = serving.listen(host, port)
    with opened_store(settings) as table:
        print_stderr(f"k9pulse is at {url}")
        welcome.name_the_store(settings, table)
        if secret := first_link.issue(table):
            link = f"{(settings.public_url or url).rstrip('/')}/#token={secret}"
            print(
                f"Sign in as the first admin; this link works once, within an hour:\n{link}",
                flush=True,
            )
    welcome.show_the_way_for_phones(settings, url, secret)
    serving.serve_cloud(settings, listener, on_air)


def demo(
    ecg: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Play this recording instead.")
    ] = None,
    fs: o.Fs = None,
    host: Host = "127.0.0.1",
    port: Annotated[
        int | None, typer.Option(min=0, max=65535, show_default="8000, or a free one")
    ] = None,
    url: Annotated[
        str | None, typer.Option(help="Feed this running service, whose store is configured here.")
    ] = None,
    data: Data = None,
    collapse_after: Annotated[
        float | None,
        typer.Option(
            min=0, max=86_400, metavar="SECONDS", help="Rehearse: the first dog's heart stops then."
        ),
    ] = None,
    dogs: Annotated[int, typer.Option(min=1, max=20, help="How many simulated dogs.")] = 3,
    no_coverage: Annotated[
        bool,
        typer.Option("--no-coverage", help="The dogs lose coverage, and use a simulated radio."),
    ] = False,
) -> None:
    """The whole path on this machine: three simulated dogs, or a recording."""
    from k9pulse import demonstration

    recording = (ecg.stem, o.load(ecg, fs, None, None, None)) if ecg else None
    if recording and recording[1].kind != "ecg" and collapse_after is not None:
        raise InputError(f"{ecg} has no ECG that could go flat: leave out --collapse-after")
    plan = demonstration.Plan(recording, dogs, collapse_after, no_coverage)
    if url is None:
        return demonstration.run_alone(plan, host, port)
    settings = settings_with(data=data)
    with opened_store(settings) as table:
        return demonstration.run_against(plan, table, url, settings.public_url or url)


@token_app.command("create")
def create_token(
    role: Annotated[Literal["device", "viewer", "handler", "admin"], typer.Option()],
    dog: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ID", help="A device's dog, or one that a person may see. Repeatable."
        ),
    ] = None,
    team: TeamId = "default",
    label: Annotated[str, typer.Option(help="Whose it is.")] = "",
    data: Data = None,
) -> None:
    """Print a new token. The dog and the team are made if they are new."""
    from k9_cloud.accounts.teams import Team

    if role == "device" and not dog:
        raise InputError("a device token belongs to one dog: add --dog ID")
    with opened_store(settings_with(data=data)) as table:
        print(Team(table, team).create_token(role, dog, label)[0])


@token_app.command("first-link")
def first_link_token(data: Data = None) -> None:
    """Print a token that signs in one browser within an hour, if the store has no admin yet."""
    from k9_cloud.accounts import first_link

    with opened_store(settings_with(data=data), create=True) as table:
        print(first_link.issue(table, replacing=True) or "")


@token_app.command("list")
def list_tokens(team: TeamId = "default", data: Data = None) -> None:
    """A team's tokens. The tokens themselves are not stored, and cannot be shown."""
    from k9_cloud.accounts.teams import Team

    with opened_store(settings_with(data=data), must_exist=True) as table:
        tokens = Team(table, team).tokens.between()
    names = ("id", "role", "dog", "label", "created_ms")
    columns = {name: [getattr(token, name) for token in tokens] for name in names}
    print_columns(columns | {"dog": [" ".join(token.scope() or ()) for token in tokens]})


@token_app.command("revoke")
def revoke_token(
    id_: Annotated[str, typer.Argument(metavar="ID", help="From `token list`, or the token.")],
    team: TeamId = "default",
    data: Data = None,
) -> None:
    """Revoke a token. Its streams end within seconds."""
    from k9_cloud.accounts.teams import Team, token_id

    with opened_store(settings_with(data=data), must_exist=True) as table:
        if not Team(table, team).revoke(token_id(id_) if id_.startswith("k9_") else id_):
            raise InputError(f"team {team} has no such token: see `k9pulse token list`")


@store_app.command("init")
def init_store(data: Data = None) -> None:
    """Make the DynamoDB table, or the SQLite file. Safe to repeat."""
    settings = settings_with(data=data)
    with opened_store(settings, create=True):
        print_stderr(f"{settings.dynamodb_table or settings.data} is ready")


@store_app.command("copy")
def copy_store(
    to: Annotated[Literal["dynamodb", "sqlite"], typer.Option(help="From the other one.")],
    team: TeamId = "default",
    data: Data = None,
) -> None:
    """Copy a team between SQLite in --data and the configured DynamoDB. Nothing is deleted."""
    from k9_cloud.accounts.teams import Team

    dynamo = settings_with(data=data)
    if not dynamo.dynamodb_table:
        raise InputError("no DynamoDB is configured: set K9PULSE_DYNAMODB_TABLE")
    sqlite = dynamo.model_copy(update={"dynamodb_table": ""})
    source, target = (sqlite, dynamo) if to == "dynamodb" else (dynamo, sqlite)
    with opened_store(source, must_exist=True) as here, opened_store(target) as there:
        if not (count := Team(here, team).copy_to(there)):
            raise InputError(f"there is no team {team} to copy: check --team and --data")
    print_stderr(f"copied {count} items")
