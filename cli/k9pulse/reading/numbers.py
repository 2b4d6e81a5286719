"""A column of cells as numbers: decimal commas, grouped thousands, clock times and blanks."""

import math
import re
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np

from k9_models.arrays import Floats

BLANKS = frozenset(
    ("", "-", "--", ".", "?", "nan", "na", "n/a", "#n/a", "null", "none", "inf", "-inf", "#num!")
)
_NUMBER = re.compile(r"[-+]?(\d[\d.,' \u00a0\u202f\u2019]*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_SPACING = dict.fromkeys(map(ord, "' \u00a0\u202f\u2019"))
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(\1\d{3})*")
_CLOCK = re.compile(
    r"(?:(.*?)[ T])??(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?) ?(?:[AP]M|Z|[-+]\d\d:?\d\d)?"
)
_WITH_UNIT = re.compile(r"[-+]?\d[\d.,eE+-]* ?(m?s|ns|[muµ]?V|bpm|m?g|m/s\^?[2²])")
_DATE = re.compile(r"\d{1,4}[-./]\d{1,2}[-./]\d{1,4}")


class BadCell(ValueError):
    def __init__(self, index: int) -> None:
        self.index = index


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) and not _DATE.fullmatch(cell)


def is_clock(cell: str) -> bool:
    return ":" in cell and len(cell) < 50 and bool(_CLOCK.fullmatch(cell))


def is_value(cell: str) -> bool:
    return (
        is_number(cell)
        or is_clock(cell)
        or bool(_DATE.fullmatch(cell) or _WITH_UNIT.fullmatch(cell))
    )


def unit_in_cells(cells: Sequence[str]) -> str:
    """The unit that most of them end in, as in "812 ms"; or nothing."""
    units = [match[1] for match in map(_WITH_UNIT.fullmatch, cells) if match]
    return units[0] if len(set(units)) == 1 and 2 * len(units) > len(cells) else ""


def _thousands_mark(cells: Sequence[str]) -> str:
    """The character, if any, that groups thousands in this column."""
    marked = [cell for cell in cells if "," in cell or "." in cell]
    for cell in marked:
        if "," in cell and "." in cell:
            return "," if cell.rindex(",") < cell.rindex(".") else "."
    if not marked or not all(_GROUPED.fullmatch(cell) for cell in marked):
        return ""
    # 1,024 beside 812 is a thousand; beside 0,812, or beside 1024, it is not.
    plain = [len(cell.lstrip("+-")) for cell in cells if cell.lstrip("+-").isdigit()]
    twice = any(cell.count(",") + cell.count(".") > 1 for cell in marked)
    return ("," if "," in marked[0] else ".") if twice or max(plain, default=0) == 3 else ""


def parse_numbers(cells: Sequence[str]) -> Floats:
    """NaN for a blank. Raise BadCell for anything else that is no number."""
    mark, values = _thousands_mark(cells), np.full(len(cells), np.nan)
    for i, cell in enumerate(cells):
        try:
            values[i] = float((cell.replace(mark, "") if mark else cell).replace(",", "."))
        except ValueError:
            if cell.lower() in BLANKS:
                continue
            try:
                bare = cell.translate(_SPACING)
                values[i] = float((bare.replace(mark, "") if mark else bare).replace(",", "."))
            except ValueError:
                raise BadCell(i) from None
    values[np.isinf(values)] = np.nan
    return values


def parse_clock(cells: Sequence[str]) -> Floats:
    """Seconds, for times of day with or without a date."""
    values, days, last = np.full(len(cells), np.nan), 0.0, -math.inf
    for i, cell in enumerate(cells):
        if cell.lower() in BLANKS:
            continue
        if not is_clock(cell) or not (match := _CLOCK.fullmatch(cell)):
            raise BadCell(i)
        try:
            moment = datetime.fromisoformat(cell if match[1] else "")
            values[i] = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
        except ValueError:
            # Any other date may be day or month first; the time alone, with its midnights, will do.
            hours = int(match[2] or 0)
            if cell.endswith("M"):
                hours = hours % 12 + 12 * cell.endswith("PM")
            now = 3600 * hours + 60 * int(match[3]) + float(match[4].replace(",", "."))
            days += now < last - 43_200
            values[i], last = now + 86_400 * days, now
    return values
