"""The formats that are not plain tables, each through its own library."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from k9_models.arrays import Floats
from k9pulse.errors import InputError
from k9pulse.reading import rhythms, signals
from k9pulse.reading.recording import MAX_SAMPLES, Hints, Rhythm
from k9pulse.reading.table import Column, Table, unit_of

_BLOCK = 4_000_000
_FEW_AUDIO_HZ = 4000


def _check_size(samples: int) -> None:
    if samples > MAX_SAMPLES:
        raise InputError(f"it has over {MAX_SAMPLES // 10**6} million samples: split it")


def _wanted(names: list[str], units: list[str], hints: Hints, all_ecg: bool) -> list[int]:
    """Which channels to load, from their names alone."""
    blank = [
        Column(name, np.zeros(0), unit_of(unit)) for name, unit in zip(names, units, strict=True)
    ]
    listing = ", ".join(name or str(i) for i, name in enumerate(names[:40], 1))
    if wanted := hints.channel:
        by_name = [i for i, name in enumerate(names) if name.lower() == wanted.lower()]
        if not by_name and not (wanted.isdecimal() and 1 <= int(wanted) <= len(names)):
            raise InputError(f"it has no channel {wanted!r}: choose from {listing}")
        return by_name[:1] or [int(wanted) - 1]
    axes = [i for i, column in enumerate(blank) if signals.axis_of(column)]
    ecg = [i for i, column in enumerate(blank) if signals.is_ecg(column)]
    if hints.kind == "imu" or (axes and (hints.expect == "motion" or not ecg)):
        return [i for i in range(len(names)) if i not in ecg]
    if ecg or (all_ecg and names):
        return ecg[:1] or [0]
    raise InputError(f"it has no ECG channel: it has {listing}; choose one with --channel")


def read_wfdb(path: Path, hints: Hints) -> Table:
    import wfdb

    stem = str(path.absolute().with_suffix(""))
    header = wfdb.rdheader(stem, rd_segments=True)
    names = [name or "" for name in header.sig_name or []]
    units = getattr(header, "units", None) or ["mV"] * len(names)
    chosen = _wanted(names, units, hints, all_ecg=units[:1] in (["mV"], ["uV"]))
    if header.sig_len:
        _check_size(header.sig_len * len(chosen))
        values = np.empty((len(chosen), header.sig_len))
        for start in range(0, header.sig_len, _BLOCK):
            end = min(start + _BLOCK, header.sig_len)
            values[:, start:end] = wfdb.rdrecord(stem, start, end, chosen).p_signal.T
    else:
        _check_size(sum(path.with_name(name).stat().st_size for name in set(header.file_name)) // 2)
        values = np.array(wfdb.rdrecord(stem, channels=chosen).p_signal.T)
    columns = [
        Column(names[i], row, unit_of(units[i])) for i, row in zip(chosen, values, strict=True)
    ]
    return Table(columns, float(header.fs))


def read_annotations(path: Path) -> Floats:
    """The times of the beats in a WFDB annotation file."""
    import wfdb

    notes = wfdb.rdann(str(path.absolute().with_suffix("")), path.suffix[1:])
    if not notes.fs:
        raise InputError("the annotations state no rate: keep the record's .hea beside them")
    return np.asarray(notes.sample[np.isin(notes.symbol, list("NLRBAaJSVrFejnE/fQ?"))] / notes.fs)


def read_edf(path: Path, hints: Hints) -> Table:
    import edfio

    with warnings.catch_warnings(action="ignore"):
        edf = edfio.read_edf(path, header_encoding="latin-1")
    found = edf.signals
    chosen = _wanted([s.label for s in found], [s.physical_dimension for s in found], hints, False)
    if not edf.is_continuous:
        raise InputError("its data records are not continuous (EDF+D): export it as EDF+C")
    fs_hz = next(
        (found[i] for i in chosen if signals.axis_of(Column(found[i].label, np.zeros(0)))),
        found[chosen[0]],
    ).sampling_frequency
    picked = [found[i] for i in chosen if found[i].sampling_frequency == fs_hz]
    _check_size(int(edf.duration * fs_hz * len(picked)))
    columns = []
    for signal in picked:
        (low, high), (least, most) = signal.physical_range, signal.digital_range
        values = signal.digital.astype(np.float64)
        values -= least
        values *= (high - low) / (most - least)
        values += low
        columns.append(Column(signal.label, values, unit_of(signal.physical_dimension)))
    return Table(columns, float(fs_hz))


def read_wav(path: Path, hints: Hints) -> Table:
    from scipy.io import wavfile

    with warnings.catch_warnings(action="ignore"):
        fs_hz, data = wavfile.read(path)
    channels = data.reshape(len(data), -1)
    count = channels.shape[1]
    values = channels[:, _wanted([""] * count, [""] * count, hints, True)[0]]
    # A sound card's rate is far more than an ECG needs.
    step = fs_hz // 1000 if fs_hz > _FEW_AUDIO_HZ else 1
    _check_size(len(values) // step)
    means = values[: len(values) // step * step].reshape(-1, step).mean(axis=1, dtype=np.float64)
    return Table([Column("ECG", means)], fs_hz / step)


def _field(entry: Any, name: str) -> str:
    return str(entry.get(name, "")) if isinstance(entry, dict) else ""


def read_mat(path: Path) -> Table:
    from scipy.io import loadmat

    try:
        content = {k.lower(): v for k, v in loadmat(path, simplify_cells=True).items()}
    except NotImplementedError:
        raise InputError("it is a MATLAB 7.3 file: save it with -v7") from None
    arrays = {
        k: v for k, v in content.items() if isinstance(v, np.ndarray) and v.dtype.kind in "iuf"
    }
    if "data" in arrays:
        arrays = {"": arrays["data"]}
    described = content.get("channels", [])
    described = [described] if isinstance(described, dict) else list(described)
    columns: list[Column] = []
    longest = max((max(array.shape, default=0) for array in arrays.values()), default=0)
    for name, array in arrays.items():
        if array.ndim in (1, 2) and max(array.shape) == longest:
            rows = np.atleast_2d(array.T if len(array) == longest else array).astype(np.float64)
            columns += [Column(name if len(rows) == 1 else "", row) for row in rows[:500]]
    names = {"electrography": "ECG", "interval": "RR", "peak": "peak", "beating_rate": "HR"}
    for i, entry in enumerate(described[: len(columns)]):
        kind, unit = _field(entry, "type").lower(), unit_of(_field(entry, "unit"))
        columns[i] = Column(names.get(kind, kind or _field(entry, "name")), columns[i].values, unit)
    return Table(columns, float(content["fs"]) if "fs" in content else None, path.stem)


def read_fit(path: Path) -> Rhythm:
    import fitdecode

    rr_s: list[float] = []
    with warnings.catch_warnings(action="ignore"), fitdecode.FitReader(path) as reader:
        for frame in reader:
            if not isinstance(frame, fitdecode.FitDataMessage):
                continue
            if frame.name == "hrv":
                times = frame.get_value("time", fallback=None)
                rr_s += [t for t in (times if isinstance(times, tuple) else [times]) if t]
    if not rr_s:
        raise InputError("it has no RR intervals: turn on the watch's HRV logging")
    return rhythms.from_intervals(np.array(rr_s) * 1000, "RR from a FIT file")


def is_hrm(lines: list[str]) -> bool:
    return any(line.strip().lower() == "[params]" for line in lines[:20])


def read_hrm(lines: list[str]) -> Rhythm:
    text = "\n".join(lines)
    if not re.search(r"^\s*interval\s*=\s*238\s*$", text, re.MULTILINE | re.IGNORECASE):
        raise InputError("its heart rate is by the clock, not per beat: record in R-R mode")
    data = re.search(r"\[HRData\]([^\[]*)", text, re.IGNORECASE)
    cells = [line.split()[0] for line in (data[1] if data else "").splitlines() if line.strip()]
    if bad := next((cell for cell in cells if not cell.isdecimal()), None if cells else "nothing"):
        raise InputError(f"[HRData] holds {bad[:40]!r}, not intervals: export it again")
    return rhythms.from_intervals(np.array(cells, np.float64), "RR from a Polar file")
