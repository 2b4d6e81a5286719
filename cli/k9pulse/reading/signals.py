"""Columns of evenly sampled signal as an ECG or as motion, in the units that the models use."""

import re

import numpy as np

from k9_models.arrays import Floats
from k9pulse.errors import InputError
from k9pulse.reading import timing
from k9pulse.reading.recording import Ecg, Hints, Motion
from k9pulse.reading.table import Column, Table

_MV = {"v": 1000.0, "mv": 1.0, "uv": 1e-3}
_G = {"g": 1.0, "mg": 1e-3, "m/s2": 1 / 9.80665}
MIN_ECG_HZ, MIN_MOTION_HZ, MAX_HZ = 50, 4, 200_000
_ECG_WORD = re.compile(
    r"e[ck]g\d*|lead\w*|ml(i|ii|iii)|i|ii|iii|av[rlf]|v[1-6]|electrocardiogram|electrography"
)
_AXIS_WORD = re.compile(r"(a|acc\w*?|g|gyr\w*?|w|omega)?([xyz])")


def is_ecg(column: Column) -> bool:
    return any(_ECG_WORD.fullmatch(word) for word in column.words)


def axis_of(column: Column) -> str:
    """ax to gz, or nothing."""
    found = next(filter(None, map(_AXIS_WORD.fullmatch, column.words)), None)
    said = " ".join(column.words)
    if not found or re.search(r"\b(mag|grav|orient|euler|quat|pos)", said):
        return ""
    turning = (found[1] or "a")[0] != "a" or column.unit in ("dps", "rad/s")
    if found[1] == "g" and column.unit in _G:
        turning = False
    return ("g" if turning or re.search(r"gyr|rotat|angular", said) else "a") + found[2]


def looks_like_ecg(values: Floats) -> bool:
    """Signed, or smooth from sample to sample but for sharp spikes. Intervals are neither."""
    known = values[:200_000][np.isfinite(values[:200_000])]
    if np.mean(known < 0) > 0.05:
        return True
    steps = np.diff(known / (np.abs(known).max() or 1))
    if len(steps) < 300 or not steps.any():
        return False
    power = np.mean(steps**2)
    return bool(np.mean(steps[1:] * steps[:-1]) > 0.35 * power and np.mean(steps**4) > 9 * power**2)


def _on_grid(
    table: Table, columns: list[Column], stamps: Column | None, hints: Hints, least_hz: float
) -> tuple[list[Floats], float]:
    values, fs_hz = [column.checked() for column in columns], table.fs_hz or hints.fs_hz
    time_s = timing.in_seconds(stamps, 1.01e-3 / least_hz * 5, 1 / least_hz) if stamps else None
    if time_s is not None:
        values, measured_hz = timing.even_out(time_s, values)
        fs_hz = fs_hz if fs_hz and abs(measured_hz / fs_hz - 1) < 0.02 else measured_hz
    if not fs_hz:
        raise InputError("it does not state its sampling rate: give it with --fs HZ")
    if hints.fs_hz and abs(fs_hz / hints.fs_hz - 1) > 0.02:
        raise InputError(f"it says {fs_hz:g} Hz, not {hints.fs_hz:g}: leave --fs out")
    if not least_hz <= fs_hz <= MAX_HZ:
        raise InputError(f"{fs_hz:g} Hz is outside {least_hz} to {MAX_HZ} Hz: check the rate")
    return values, fs_hz


def as_ecg(table: Table, column: Column, stamps: Column | None, hints: Hints) -> Ecg:
    (values,), fs_hz = _on_grid(table, [column], stamps, hints, MIN_ECG_HZ)
    sample = values[:: max(len(values) // 500_000, 1)]
    sample = sample[np.isfinite(sample)]
    size = float(np.ptp(np.percentile(sample, [0.5, 99.5]))) if len(sample) else 0.0
    unit = hints.unit or column.unit
    if hints.unit and unit not in _MV:
        raise InputError(f"an ECG cannot be in {unit}: give --unit V, mV or uV")
    # Files often name no unit, or mV by default. Only plots depend on it, so scale what cannot be.
    if not size or 0.05 < size * _MV.get(unit, 1) < 50:
        scale, said = _MV.get(unit, 1), f"in {unit[:-1]}V" if unit in _MV else "taken as mV"
    else:
        scale, said = 1 / size, "scaled to 1 mV"
    values *= scale
    name = f" ({column.name})" if column.name else ""
    return Ecg(values, fs_hz, f"ECG{name} {said}, {fs_hz:g} Hz, {len(values) / fs_hz:.1f} s")


def _acceleration_unit(axes: dict[str, Column], table: Table, hints: Hints) -> str:
    size = np.nanmedian(np.linalg.norm([axes[f"a{axis}"].checked() for axis in "xyz"], axis=0))
    if stated := hints.unit or axes["ax"].unit:
        if stated not in _G:
            raise InputError(f"acceleration cannot be in {stated}: give --unit g, mg or m/s2")
        return stated
    if any(column.words == ["seconds", "elapsed"] for column in table.columns):
        return "m/s2"  # Sensor Logger, which may have taken gravity out
    plain = axes["ax"].words == ["ax"]
    by_gravity = [unit for unit, scale in _G.items() if 0.7 < size * scale < (1.5 if plain else 3)]
    if by_gravity or plain:
        return (by_gravity or ["g"])[0]
    raise InputError("the unit of its acceleration is not clear: give --unit g, mg or m/s2")


def as_motion(table: Table, columns: list[Column], stamps: Column | None, hints: Hints) -> Motion:
    named: dict[str, Column] = {}
    for number, column in enumerate(columns, 1):
        axis = axis_of(column)
        if axis and axis not in named:
            named[axis] = column
        elif not column.fault and not {"absolute", "total", "norm"} & set(column.words):
            named[column.name or f"column {number}"] = column
    if not named:
        raise InputError("it has no channels of motion: name them ax, ay, az")
    scales, what = {}, f"channels {', '.join(named)}"
    if {"ax", "ay", "az"} <= named.keys():
        if re.match(r"gyro|magnet", table.title, re.IGNORECASE) and named["ax"].words == ["x"]:
            raise InputError("it is not from the accelerometer: give that sensor's file")
        unit = _acceleration_unit(named, table, hints)
        scales = {f"a{axis}": _G[unit] for axis in "xyz"}
        what = f"acceleration in {unit}" + (" and rotation" if "gx" in named else "")
    scales |= {name: 180 / np.pi for name, column in named.items() if column.unit == "rad/s"}
    values, fs_hz = _on_grid(table, list(named.values()), stamps, hints, MIN_MOTION_HZ)
    channels = {name: v * scales.get(name, 1) for name, v in zip(named, values, strict=True)}
    return Motion(channels, fs_hz, f"{what}, {fs_hz:.4g} Hz, {len(values[0]) / fs_hz:.1f} s")
