"""Seconds as columns of plain values, with None for what is missing."""

from collections.abc import Callable, Sequence
from typing import Any

from k9_models import trust
from k9_models.arrays import nullable
from k9_models.readings import READINGS
from k9_models.vitals import rows
from k9_models.vitals.seconds import BY_RADIO, SECOND, Seconds

_Column = Callable[[Seconds], list[Any]]


def _numbers(name: str, digits: int | None = None) -> _Column:
    return lambda seconds: nullable(seconds[name], digits)


def _whole(name: str) -> _Column:
    return lambda seconds: seconds[name].tolist()


def _truths(name: str) -> _Column:
    return lambda seconds: [None if x is None else bool(x) for x in nullable(seconds[name])]


def _flag(bit: int) -> _Column:
    return lambda seconds: (seconds["flags"] & bit > 0).tolist()


def _words(name: str, words: Sequence[object]) -> _Column:
    return lambda seconds: [words[code] for code in seconds[name].tolist()]


def _straps(seconds: Seconds) -> list[Any]:
    codes = seconds["flags"] & rows.STRAP_BITS
    return [rows.STRAPS[code // rows.STRAP_UNIT] for code in codes.tolist()]


_COUNTS = "nn50", "marked_beats", "beat_age_ms", "sure_age_ms", "backlog_s"
COLUMNS: dict[str, _Column] = {
    **{name: _numbers(name, 0 if name in _COUNTS else None) for name in SECOND.names or ()},
    **{name: _whole(name) for name in ("t_ms", "coverage", "sources", "sender", "fresh")},
    **{q.name: _truths(q.name) if q.kind is bool else _numbers(q.name, q.digits) for q in READINGS},
    # A second without a reading has the code -1.
    "signal": _words("signal", (*rows.SIGNALS, None)),
    "activity": _words("activity", rows.ACTIVITIES),
    "source": _straps,
    "trusted": lambda seconds: (seconds["doubt"] == trust.TRUSTED).tolist(),
    "untrusted": _words("doubt", trust.DOUBTS),
    "simulated": _flag(rows.SIMULATED),
    "time_estimated": _flag(rows.TIME_ESTIMATED),
    "ahead": _flag(rows.AHEAD),
    "no_beats": _flag(rows.NO_BEATS),
    "by_phone": _flag(rows.BY_PHONE),
    "by_radio": _flag(BY_RADIO),
}
