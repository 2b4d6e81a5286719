"""The bodies of radio packets, version 1: a gateway's report, and the service's reply.

A report gives each time as an age in seconds before its packet's stamp. So its times are right in
any clock that the receiver dates the packet by. Decoding raises ValueError for nonsense.
"""

import zlib
from collections.abc import Sequence
from typing import Any, NamedTuple, get_args

from k9_gateway.alert_context import AlertContext, HoldingAlert
from k9_gateway.radio.bits import FLAG, Choice, Number, Record
from k9_models.alerts.episode import AlertEpisode, Outcome
from k9_models.alerts.kinds import KINDS, Kind
from k9_models.alerts.limits import Limits
from k9_models.readings import Activity, Signal, Strap
from k9_models.trust import DOUBTS
from k9_models.vitals.rows import ACTIVITIES, SIGNALS, STRAPS

MAX_EPISODES = 4
# The most alerts for which a reply has room.
_MAX_HOLDING = 8
_DIGEST_BITS = 15
# A kind's code comes from its name, so that the table of kinds can be put in any order.
KIND_CODES = {kind: zlib.crc32(kind.encode()) % 251 for kind in KINDS}
_KINDS = {code: kind for kind, code in KIND_CODES.items()}


class Summary(NamedTuple):
    """One second of the dog's vitals, under their usual names. HRV is of the last 15 s."""

    t_ms: int
    signal: Signal
    no_beats: bool
    activity: Activity | None
    untrusted: str | None
    source: Strap | None
    hr_bpm: float | None
    coverage: float | None
    usual_rr_ms: float | None
    sdnn_ms: float | None
    rmssd_ms: float | None
    nn50: float | None
    pnn50: float | None
    breaths_per_min: float | None
    battery_mv: float | None
    battery_pct: float | None


class Position(NamedTuple):
    t_ms: int
    lat: float
    lon: float
    accuracy_m: float | None


class Report(NamedTuple):
    """`digest` is that of the `AlertContext` which the gateway's rules have applied.

    `clock_is_set` says that a service has given the gateway the time. `is_watching` is false while
    its rules obey "Harness off". All `episodes` are of the stream that has the number `sender`.
    """

    summary: Summary | None
    position: Position | None
    digest: int | None = None
    clock_is_set: bool = False
    is_watching: bool = True
    simulated: bool = False
    episodes: Sequence[AlertEpisode] = ()
    sender: int = 0


class Reply(NamedTuple):
    """A report is `accepted` once it is on disk. One with a wrong stamp gets only the time.

    `context` comes only if the report's digest was another.
    """

    now_ms: int
    accepted: bool
    context: AlertContext | None = None


_REPORT = Record(
    digest=Number(_DIGEST_BITS),
    clock_is_set=FLAG,
    is_watching=FLAG,
    simulated=FLAG,
    age_s=Number(8),
    signal=Choice(4, SIGNALS),
    no_beats=FLAG,
    activity=Choice(2, ACTIVITIES),
    untrusted=Choice(2, DOUBTS),
    source=Choice(2, STRAPS),
    hr_bpm=Number(12, 0.1),
    coverage=Number(5, 0.05),
    usual_rr_ms=Number(13),
    sdnn_ms=Number(13, 0.25),
    rmssd_ms=Number(13, 0.25),
    nn50=Number(7),
    pnn50=Number(7),
    breaths_per_min=Number(9),
    # A harness's in tenths of a volt, and a strap's in per cent.
    battery=Number(7),
    fix_age_s=Number(5),
    lat=Number(24, 0.000011, -90),
    lon=Number(25, 0.000011, -180),
    accuracy_m=Number(6, 2),
)
_MEASURED = [name for name in Summary._fields if name in _REPORT.fields]
_SENDER = Record(sender=Number(32))
_EPISODE = Record(
    kind=Number(8),
    outcome=Choice(3, (None, *get_args(Outcome))),
    bpm=Number(12, 0.1),
    of_sender=FLAG,
    **dict.fromkeys(("since_ms", "began_ms", "until_ms", "worsened_ms"), Number(20)),
)
_TIMES = [name for name in _EPISODE.fields if name.endswith("_ms")]

_REPLY = Record(now_ms=Number(47), accepted=FLAG)
_UNIX_S = Number(32, 1000)
_CONTEXT = Record(
    digest=Number(_DIGEST_BITS),
    harness_off_ms=_UNIX_S,
    drill_ms=_UNIX_S,
    drill_has_sensor=FLAG,
    limit_count=Number(7),
)
_LIMIT = Record(figure=Number(16))
_HOLDING = Record(
    kind=Number(8), since_ms=_UNIX_S, worse_after_s=Number(15), acknowledged=FLAG, sender=Number(32)
)


def _age_s(t_ms: int | None, stamp_s: int) -> int | None:
    return None if t_ms is None else max(stamp_s - round(t_ms / 1000), 0)


def _time_ms(age_s: int | None, stamp_s: int) -> int | None:
    return None if age_s is None else 1000 * max(stamp_s - age_s, 0)


def _kind_of(code: int | None) -> Kind:
    if code not in _KINDS:
        raise ValueError(f"there is no alert with the code {code}")
    return _KINDS[code]


def _records(record: Record, data: bytes) -> list[dict[str, Any]]:
    return [record.unpack(data[at:])[0] for at in range(0, len(data), record.size)]


def _pack_episode(episode: AlertEpisode, stamp_s: int) -> bytes:
    oldest_s = 2 ** _EPISODE.fields["since_ms"].bits - 2
    ages = {name: _age_s(getattr(episode, name), stamp_s) for name in _TIMES}
    fields = {name: age_s and min(age_s, oldest_s) for name, age_s in ages.items()}
    return _EPISODE.pack(
        {"kind": KIND_CODES[episode.kind], "outcome": episode.outcome, "bpm": episode.bpm}
        | {"of_sender": episode.sender is not None, **fields}
    )


def _episode_of(fields: dict[str, Any], sender: int, stamp_s: int) -> AlertEpisode:
    since_ms, began_ms, until_ms, worsened_ms = (_time_ms(fields[n], stamp_s) for n in _TIMES)
    if since_ms is None or began_ms is None or KINDS[kind := _kind_of(fields["kind"])].by_service:
        raise ValueError("no gateway raises such an alert")
    own = sender if fields["of_sender"] else None
    bpm, outcome = fields["bpm"], fields["outcome"]
    return AlertEpisode(kind, since_ms, began_ms, bpm, until_ms, outcome, worsened_ms, own)


def encode_report(report: Report, stamp_s: int) -> bytes:
    """A summary or a fix that is too old for its field is left out, and so is a vague fix."""
    fields: dict[str, Any] = {"signal": SIGNALS[0], "no_beats": False, **report._asdict()}
    if summary := report.summary:
        tenths = summary.battery_mv and summary.battery_mv / 100
        battery = summary.battery_pct if summary.source else tenths
        fields |= summary._asdict() | {"age_s": _age_s(summary.t_ms, stamp_s), "battery": battery}
    accuracy = _REPORT.fields["accuracy_m"]
    if (fix := report.position) and accuracy.code(fix.accuracy_m or 0) != accuracy.code(None):
        fields |= fix._asdict() | {"fix_age_s": _age_s(fix.t_ms, stamp_s)}
    sender = _SENDER.pack(fields) if report.episodes else b""
    episodes = b"".join(_pack_episode(episode, stamp_s) for episode in report.episodes)
    return _REPORT.pack(fields) + sender + episodes


def decode_report(body: bytes, stamp_s: int) -> Report:
    fields, rest = _REPORT.unpack(body)
    summary = position = None
    if (t_ms := _time_ms(fields["age_s"], stamp_s)) is not None:
        level, of_strap = fields["battery"], fields["source"] is not None
        summary = Summary(
            t_ms,
            **{name: fields[name] for name in _MEASURED},
            battery_mv=None if of_strap else level and 100 * level,
            battery_pct=level if of_strap else None,
        )
    fix_ms, lat, lon = _time_ms(fields["fix_age_s"], stamp_s), fields["lat"], fields["lon"]
    if fix_ms is not None and lat is not None and lon is not None:
        position = Position(fix_ms, min(lat, 90), min(lon, 180), fields["accuracy_m"])
    sender = (_SENDER.unpack(rest)[0]["sender"] or 0) if rest else 0
    episodes = [
        _episode_of(one, sender, stamp_s) for one in _records(_EPISODE, rest[_SENDER.size :])
    ]
    state = {name: fields[name] for name in Report._fields if name in fields}
    return Report(summary, position, **state, episodes=episodes, sender=sender)


def _pack_context(context: AlertContext) -> bytes:
    """Limits go in the order of `Limits`, so a new one is only ever added at its end."""
    limits = context.rule_limits()
    parts = [_CONTEXT.pack(dict(context) | {"limit_count": len(limits)})]
    parts += [_LIMIT.pack({"figure": figure}) for figure in limits]
    for kind, code in KIND_CODES.items():
        for alert in context.alerts:
            if alert.kind == kind:
                after_s = alert.worsened_ms and (alert.worsened_ms - alert.since_ms) / 1000
                parts.append(_HOLDING.pack(dict(alert) | {"kind": code, "worse_after_s": after_s}))
    return b"".join(parts[: 1 + len(limits) + _MAX_HOLDING])


def _context_of(data: bytes) -> AlertContext:
    fields, rest = _CONTEXT.unpack(data)
    end = _LIMIT.size * (fields["limit_count"] or 0)
    figures = [one["figure"] for one in _records(_LIMIT, rest[:end])]
    alerts = []
    for one in _records(_HOLDING, rest[end:]):
        if one["kind"] in _KINDS:
            after_s = one["worse_after_s"]
            worsened_ms = after_s and (one["since_ms"] or 0) + 1000 * after_s
            named = {"kind": _KINDS[one["kind"]], "worsened_ms": worsened_ms or None}
            alerts.append(HoldingAlert(**one | named))
    limits = dict(zip(Limits._fields, figures, strict=False))
    return AlertContext(**fields, limits=limits, alerts=alerts)


def digest_of(context: AlertContext) -> int:
    """For a context that has no `digest` yet."""
    return zlib.crc32(_pack_context(context)) % ((1 << _DIGEST_BITS) - 1)


def encode_reply(reply: Reply) -> bytes:
    return _REPLY.pack(reply._asdict()) + (_pack_context(reply.context) if reply.context else b"")


def decode_reply(body: bytes) -> Reply:
    fields, rest = _REPLY.unpack(body)
    if fields["now_ms"] is None:
        raise ValueError("the reply has no time")
    return Reply(fields["now_ms"], fields["accepted"], _context_of(rest) if rest else None)
