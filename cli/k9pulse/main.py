"""The `k9pulse` command. Each subcommand imports what it needs only when it runs."""

import logging
import os
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from k9_recordings.errors import InputError
from k9pulse.commands import (
    backups,
    cloud,
    data,
    emotion,
    gateway,
    heart,
    importing,
    info,
    motion,
    pico,
    radio,
    replay,
    setup,
    straps,
    study,
)

app = typer.Typer(
    help="Heart rate, HRV and estimated emotion of working dogs. Not a veterinary device.",
    add_completion=False,
    pretty_exceptions_enable=False,
)
for panel, commands in {
    "Live": (
        cloud.demo,
        setup.setup,
        cloud.serve,
        replay.replay,
        radio.relay,
        straps.straps,
        pico.flash,
        pico.doctor,
    ),
    "The store": (backups.backup, backups.restore),
    "Recordings": (
        info.info,
        heart.beats,
        heart.clean,
        heart.hrv,
        heart.coverage,
        heart.report,
        heart.review,
        study.study,
    ),
    "Motion": (motion.activity, motion.breath, motion.pulse, motion.track),
}.items():
    for command in commands:
        app.command(rich_help_panel=panel)(command)
app.command("import", rich_help_panel="Live")(importing.import_files)
data.app.command()(importing.take_back)
gateway.gateway_app.command("setup")(setup.setup_gateway)
gateway.gateway_app.command("check")(setup.check_gateway)
app.add_typer(gateway.gateway_app, name="gateway", rich_help_panel="Live")
app.add_typer(cloud.token_app, name="token", rich_help_panel="Live")
app.add_typer(cloud.store_app, name="store", rich_help_panel="The store")
app.add_typer(data.app, name="data", rich_help_panel="Live")
app.add_typer(emotion.app, name="emotion", rich_help_panel="Emotion")


@app.callback(invoke_without_command=True)
def _start(
    context: typer.Context,
    show_version: Annotated[bool, typer.Option("--version", help="Print the version.")] = False,
) -> None:
    if context.invoked_subcommand is None:
        print(version("k9pulse") if show_version else context.get_help())


def _fail(message: str) -> int:
    print(f"k9pulse: {' '.join(message.split())}", file=sys.stderr)
    return 2


def run(arguments: list[str] | None = None) -> int:
    """Run a command and return its exit status."""
    try:
        status = app(arguments, prog_name="k9pulse", standalone_mode=False)
        sys.stdout.flush()
    except InputError as error:
        return _fail(str(error))
    except ModuleNotFoundError as error:
        return _fail(f"this needs {error.name}, which a gateway lacks: `pip install .` brings it")
    except (KeyboardInterrupt, typer.Abort):
        return 130
    except BrokenPipeError:
        # The reader, such as `head`, has seen enough.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except Exception as error:
        # Typer keeps the class of its usage errors private.
        if not hasattr(error, "format_message"):
            raise
        return _fail(f"{error.format_message()} See --help.")
    return status if isinstance(status, int) else 0


def main() -> None:
    # The matrices are small: more threads only spin, and a Pi has other things to do.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Labels and names can be in any script, whatever the system's own code page.
    sys.stdout.reconfigure(encoding="utf-8", errors="replace")  # type: ignore[union-attr]
    logging.basicConfig(format="%(message)s")
    for package in ("k9pulse", "k9_recordings", "k9_gateway", "k9_cloud"):
        logging.getLogger(package).setLevel(logging.INFO)
    sys.exit(run())
