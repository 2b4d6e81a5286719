"""Radio summaries as stored: each is a chunk of one reading, in a partition of its own.

So the alert rules and a drill's figures never read them. A summary's position is stored with the
others, from a source of its own.
"""

import numpy as np

from k9_cloud.store import fixes
from k9_cloud.store.chunks import Chunk, chunked
from k9_cloud.store.layout import RADIO, DogKey
from k9_cloud.store.table import Item
from k9_gateway.radio.messages import Report
from k9_models import hrv
from k9_models.trust import DOUBTS
from k9_models.vitals.packing import pack_rows
from k9_models.vitals.rows import ROW, SIMULATED, readings_of, values_named
from k9_models.vitals.seconds import BY_RADIO, Seconds, measure, screen

# What a batch's seconds work out from their beats, and a summary brings ready.
_READY = *hrv.Hrv._fields[1:], "usual_rr_ms", "doubt", "sources"


def _name(t_ms: int) -> str:
    return f"{RADIO}/{t_ms}"


def came_by_radio(key: str) -> bool:
    """Whether this is the key of a summary's chunk, or of its position's."""
    return key[16:].startswith(RADIO) and key[16:] == f"{_name(int(key[:15]))}/0"


def items_of(dog: DogKey, report: Report, sources: int = 1) -> list[Item]:
    """A second or a fix that is reported twice has the same key both times."""
    items: list[Item] = []
    if summary := report.summary:
        reading = summary._asdict() | {"sources": sources}
        reading["doubt"] = DOUBTS.index(reading.pop("untrusted"))
        rows = pack_rows((), [reading], flags=SIMULATED * report.simulated)
        items += chunked(dog.partition(RADIO), _name(summary.t_ms), rows)
    if fix := report.position:
        numbers = fix.lat, fix.lon, np.nan, np.nan if fix.accuracy_m is None else fix.accuracy_m
        row = fixes.PACKING.pack(fixes.POSITION, 0, fixes.BY_RADIO, 0, fix.t_ms, *numbers)
        items += chunked(dog.partition(fixes.SENT), _name(fix.t_ms), [(fix.t_ms, row)])
    return items


def seconds_of(found: list[Chunk]) -> Seconds:
    """One second for each of these chunks, which are in the order of their keys."""
    rows = np.frombuffer(b"".join([value for _, value in found]), ROW)
    t_ms = readings_of(rows)["t_ms"]
    seconds = measure(screen(rows, 0, {}), t_ms // 1000)
    for name in _READY:
        named = values_named(rows, name)
        seconds[name][np.searchsorted(t_ms, named["t_ms"])] = named["value"]
    has_beats = seconds["coverage"] > 0
    seconds["mean_rr_ms"][has_beats] = 60_000 / seconds["hr_bpm"][has_beats]
    seconds["usual_coverage"], seconds["backlog_s"] = seconds["coverage"], np.nan
    seconds["flags"] |= BY_RADIO
    return seconds
