"""Read a recording, whatever made it. docs/recordings.md lists the formats and the limits."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path

import numpy as np

from k9pulse.errors import InputError
from k9pulse.reading import cells, formats, table
from k9pulse.reading.interpret import interpret
from k9pulse.reading.recording import Ecg, Hints, Motion, Recording, Rhythm

__all__ = ["Ecg", "Hints", "Motion", "Recording", "Rhythm", "blaming", "read_file"]


@contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Turn whatever goes wrong with a file into one InputError that names it."""
    try:
        with np.errstate(all="ignore"):
            yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(
            f"{error.filename or path}: {error.strerror or error}: check the path"
        ) from None
    except Exception as error:
        # The libraries behind the formats fail on a damaged file in every way there is.
        cause = f"{type(error).__name__}: {error}"[:200]
        raise InputError(
            f"{path}: it is damaged or cut short ({cause}): export it again"
        ) from error


def _read(path: Path, hints: Hints) -> Recording:
    header = path.with_suffix(".hea") if path.suffix == ".dat" else Path(f"{path}.hea")
    if path.suffix != ".hea" and header.is_file():
        path = header
    with path.open("rb") as file:
        head = file.read(256)
    if not head:
        raise InputError("it is empty: export it again")
    if head[8:12] == b".FIT":
        return formats.read_fit(path)
    if path.suffix == ".hea":
        found = formats.read_wfdb(path, hints)
    elif head.startswith(b"0       ") and head[168:176].count(b".") == 2:
        found = formats.read_edf(path, hints)
    elif head[8:12] == b"WAVE":
        found = formats.read_wav(path, hints)
    else:
        return _read_table(path, head, hints)
    lone = len(found.columns) == 1 and not hints.kind
    return interpret(found, replace(hints, channel=None, kind="ecg" if lone else hints.kind))


def _read_table(path: Path, head: bytes, hints: Hints) -> Recording:
    if head.startswith(b"MATLAB"):
        found = formats.read_mat(path)
    elif head.startswith(b"PK\x03\x04"):
        found = table.from_rows(cells.sheet_rows(path), path.stem)
    elif formats.is_hrm(lines := cells.read_lines(path)):
        return formats.read_hrm(lines)
    else:
        found = table.read_text(path, lines)
    recording = interpret(found, hints)
    return replace(recording, note="; ".join([recording.note, *found.remarks]))


def read_file(path: str | PathLike[str], hints: Hints) -> Recording:
    if hints.fs_hz is not None and not (math.isfinite(hints.fs_hz) and hints.fs_hz > 0):
        raise InputError(f"{hints.fs_hz} is no sampling rate: give --fs in Hz, such as 500")
    with blaming(Path(path)):
        return _read(Path(path), hints)
