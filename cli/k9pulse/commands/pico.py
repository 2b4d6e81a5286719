"""Commands for the harness's Pico."""

from typing import Annotated

import typer

from k9pulse.output import print_rows, print_stderr

PicoPort = Annotated[str | None, typer.Option(help="The Pico's USB port, if there are several.")]


def flash(port: PicoPort = None) -> None:
    """Compile the firmware, copy it to a Pico with mpremote, and verify it."""
    from k9pulse.flashing import flash_board

    flash_board(port, print_stderr)


def doctor(port: PicoPort = None) -> None:
    """Check a flashed Pico for 10 s: timing, CPU, memory, IMU and battery. Never on a dog."""
    from k9pulse.doctor.verdicts import judge
    from k9pulse.doctor.visit import visit

    checks = judge(visit(port))
    print_rows([check._asdict() for check in checks])
    if any(check.verdict == "fail" for check in checks):
        raise typer.Exit(1)
