"""Results go to standard output, as CSV or as a table; everything else to standard error."""

import csv
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from k9_cloud.spreadsheet import as_text

# Rich takes seconds over a long table, so beyond this the columns are only padded.
_RICH_ROWS = 300


def print_stderr(message: str) -> None:
    # In one write, so that two threads' lines do not mix.
    print(f"{message}\n", end="", file=sys.stderr, flush=True)


def _cell(value: object, digits: int) -> str:
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:.{digits}f}".rstrip("0").rstrip(".")
    if isinstance(value, str):
        return as_text(value)
    return "" if value is None else str(value)


def print_columns(columns: Mapping[str, Iterable[Any]]) -> None:
    terminal = sys.stdout.isatty()
    lists = [
        values.tolist() if hasattr(values, "tolist") else values for values in columns.values()
    ]
    rows = [
        [_cell(value, 3 if terminal else 6) for value in row] for row in zip(*lists, strict=True)
    ]
    if not terminal:
        csv.writer(sys.stdout, lineterminator="\n").writerows([list(map(as_text, columns)), *rows])
    elif len(rows) > _RICH_ROWS:
        widths = [max(map(len, column)) for column in zip(columns, *rows, strict=True)]
        for row in [list(columns), *rows]:
            print("  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)))
    else:
        _print_table(list(columns), rows)


def print_rows(rows: list[dict[str, Any]]) -> None:
    print_columns({name: [row[name] for row in rows] for name in rows[0]})


def _print_table(names: list[str], rows: list[list[str]]) -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    if len(rows) == 1 and len(names) > 4:
        names, rows = ["figure", "value"], [list(pair) for pair in zip(names, rows[0], strict=True)]
    table = Table(box=box.SIMPLE_HEAD)
    for name in names:
        table.add_column(Text(name), justify="right", overflow="fold")
    for row in rows:
        table.add_row(*map(Text, row))
    Console().print(table)


@contextmanager
def progress(task: str) -> Iterator[Callable[[float], None]]:
    """Report a share from 0 to 1. Work that is done in a moment shows nothing."""
    shown = time.monotonic()
    redraw, visible = sys.stderr.isatty(), False

    def report(share: float) -> None:
        nonlocal shown, visible
        if time.monotonic() - shown > (0.3 if redraw else 2):
            shown, visible = time.monotonic(), True
            print(f"{task}: {share:.0%}", end="\r" if redraw else "\n", file=sys.stderr, flush=True)

    yield report
    if visible:
        print_stderr(f"{task}: 100%")
