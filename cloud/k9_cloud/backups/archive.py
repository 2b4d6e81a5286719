"""The archive's format, version 1: a ZIP of a store's items, which README.txt describes.

Items go in and come out byte for byte, whatever they mean, a bounded part at a time. The manifest
is written last and has every file's digest, so a reader can tell that it has all of them.
"""

import base64
import hashlib
import io
import os
import time
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Annotated, Any, Literal, NamedTuple, NotRequired
from urllib.parse import quote

import numpy as np
from pydantic import Base64Bytes, BaseModel, Field, TypeAdapter, ValidationError
from pydantic_core import from_json, to_json
from typing_extensions import TypedDict

from k9_cloud.store import fixes, table
from k9_cloud.store.chunks import BACKUP_ROW
from k9_cloud.store.layout import RADIO, RECORDED, Id

VERSION = 1
# A part ends once it passes either limit, so its files stay far under the largest that is read.
PART_ITEMS, PART_BYTES, _MOST_FILE_BYTES = 10_000, 2_000_000, 8_000_000
_MOST_MANIFEST_BYTES = 64_000_000
_MOST_VALUE_BYTES = 400_000
_MANIFEST = "manifest.json"
_ROW_TYPES = {
    "chunks": BACKUP_ROW,
    RECORDED: BACKUP_ROW,
    RADIO: BACKUP_ROW,
    fixes.SENT: fixes.FIX,
    fixes.IMPORTED: fixes.FIX,
}
_UNREADABLE = zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError

Pair = tuple[str, bytes]
_Key = Annotated[str, Field(pattern=r"^[ -~]{1,1000}$")]
_FileName = Annotated[str, Field(pattern=r"^([\w%~-][\w%~.-]*/)+\d+\.(jsonl|npy)$")]


class ArchiveError(ValueError):
    """The file cannot be restored. The message names the cause."""


class File(BaseModel):
    name: _FileName
    sha256: str


class Part(BaseModel):
    partition: _Key
    lines: File
    rows: File | None = None


class ArchiveManifest(BaseModel):
    """With a `team`, it is that team's download. `made_ms` is when the backup began."""

    format: Literal["k9pulse-archive"]
    version: int
    store_version: int
    made_by: str
    made_ms: Annotated[int, Field(ge=0, lt=2**45)]
    team: Id | None
    parts: list[Part]


class _Line(TypedDict):
    key: _Key
    json: NotRequired[Any]
    base64: NotRequired[Base64Bytes]
    rows: NotRequired[Annotated[int, Field(ge=1)]]


_LINES = TypeAdapter(list[_Line])


class PartItems(NamedTuple):
    """Items of one partition, in the order of their keys."""

    partition: str
    pairs: list[Pair]


def row_type(partition: str) -> np.dtype[np.void] | None:
    return _ROW_TYPES.get(partition.partition("/")[0])


def _value_field(value: bytes) -> bytes:
    if value.startswith(b'{"'):
        with suppress(ValueError):
            if to_json(from_json(value, allow_inf_nan=False)) == value:
                return b'"json":' + value
    return b'"base64":"%s"' % base64.b64encode(value)


def _encode(contents: PartItems) -> tuple[bytes, bytes | None]:
    kind, lines, rows = row_type(contents.partition), [], []
    for key, value in contents.pairs:
        if kind and value and not len(value) % kind.itemsize:
            lines.append(b'{"key":%s,"rows":%d}\n' % (to_json(key), len(value) // kind.itemsize))
            rows.append(value)
        else:
            lines.append(b'{"key":%s,%s}\n' % (to_json(key), _value_field(value)))
    if not (kind and (data := b"".join(rows))):
        return b"".join(lines), None
    np.save(npy := io.BytesIO(), np.frombuffer(data, kind))
    return b"".join(lines), npy.getvalue()


def _decode(partition: str, text: bytes, npy: bytes | None) -> list[Pair]:
    if text.count(b"\n") > PART_ITEMS:
        raise ValueError("it has too many lines")
    lines = _LINES.validate_json(b"[%s]" % b",".join(text.splitlines()))
    data, size, at, pairs = b"", 0, 0, []
    if npy is not None:
        stream = io.BytesIO(npy)
        np.lib.format.read_magic(stream)
        if (kind := np.lib.format.read_array_header_1_0(stream)[2]) != row_type(partition):
            raise ValueError("its rows have an unknown layout")
        data, size = stream.read(), kind.itemsize
    for line in lines:
        if "rows" in line:
            value = data[at : (at := at + size * line["rows"])]
        else:
            value = line["base64"] if "base64" in line else to_json(line.get("json"))
        if len(line) != 2 or len(value) > _MOST_VALUE_BYTES or ("rows" in line and not value):
            raise ValueError(f"{line['key']} has no sound value")
        pairs.append((line["key"], value))
    if at != len(data):
        raise ValueError("its lines and its rows do not match")
    return sorted(pairs)


class _WriteBuffer(io.RawIOBase):
    """Collects what the ZIP's writer writes, until it is taken. It cannot seek."""

    def __init__(self) -> None:
        self._pieces: list[bytes] = []

    def write(self, piece: Any) -> int:
        self._pieces.append(bytes(piece))
        return len(piece)

    def take(self) -> bytes:
        taken, self._pieces = self._pieces, []
        return b"".join(taken)


def write(parts: Iterable[PartItems], team: str | None, made_ms: int) -> Iterator[bytes]:
    """Yield the archive's bytes, one piece for each part."""
    buffer, listed = _WriteBuffer(), []
    with zipfile.ZipFile(buffer, "w") as archive:

        def add(name: str, data: bytes) -> str:
            # A ZIP has no date before 1980, and a Pi without a clock may think it 1970.
            entry = zipfile.ZipInfo(name, max(time.localtime()[:6], (1980, 1, 1, 0, 0, 0)))
            archive.writestr(entry, data, zipfile.ZIP_DEFLATED, 1)
            return hashlib.sha256(data).hexdigest()

        def file(name: str, data: bytes) -> File:
            return File(name=name, sha256=add(name, data))

        add("README.txt", Path(__file__).with_name("README.txt").read_bytes())
        for number, contents in enumerate(parts):
            name, (lines, npy) = f"{quote(contents.partition)}/{number:06d}", _encode(contents)
            files = file(f"{name}.jsonl", lines), file(f"{name}.npy", npy) if npy else None
            listed.append(Part(partition=contents.partition, lines=files[0], rows=files[1]))
            yield buffer.take()
        manifest = ArchiveManifest(
            format="k9pulse-archive",
            version=VERSION,
            store_version=table.VERSION,
            made_by=f"k9pulse {version('k9pulse')}",
            made_ms=made_ms,
            team=team,
            parts=listed,
        )
        add(_MANIFEST, manifest.model_dump_json(indent=1).encode())
    yield buffer.take()


@contextmanager
def private_file(path: Path, draft: Path) -> Iterator[io.BufferedWriter]:
    """Write a file that only its owner can read, as `draft`, and rename it once it is whole."""
    draft.unlink(missing_ok=True)
    try:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


@contextmanager
def naming_damage(name: str) -> Iterator[None]:
    """Raise any failure to read the file `name` as an ArchiveError that names it."""
    try:
        yield
    except ArchiveError:
        raise
    except ValidationError as error:
        fault = error.errors()[0]
        where = " ".join(map(str, fault["loc"]))
        raise ArchiveError(f"the archive is damaged: {name}: {where}: {fault['msg']}") from None
    except _UNREADABLE as error:
        raise ArchiveError(f"the archive is damaged: {name}: {error}") from None


class ArchiveReader:
    """Reads an archive, and checks each file's digest. Every call may raise ArchiveError."""

    def __init__(self, root: Path | zipfile.Path) -> None:
        # Unpacking and packing again puts everything into a folder.
        folders = root, *(entry for entry in root.iterdir() if entry.is_dir())
        found = [folder for folder in folders if (folder / _MANIFEST).is_file()]
        if len(found) != 1:
            raise ArchiveError(f"it is not one whole k9pulse archive: it needs one {_MANIFEST}")
        self._root = found[0]
        with naming_damage(_MANIFEST):
            document = from_json(self._bytes(_MANIFEST, _MOST_MANIFEST_BYTES))
            if not isinstance(document, dict) or document.get("format") != "k9pulse-archive":
                raise ArchiveError(f"it is not a k9pulse archive: its {_MANIFEST} is another's")
            for name, known in (("version", VERSION), ("store_version", table.VERSION)):
                if isinstance(given := document.get(name), int) and given > known:
                    raise ArchiveError(f"the archive's {name} is {given}: upgrade k9pulse")
            self.manifest = ArchiveManifest.model_validate(document)

    def _bytes(self, name: str, most: int) -> bytes:
        if not (self._root / name).is_file():
            raise ValueError("this file is missing")
        with (self._root / name).open("rb") as stream:
            if len(data := stream.read(most + 1)) > most:
                raise ValueError(f"it has over {most} bytes")
        return data

    def _checked(self, file: File) -> bytes:
        with naming_damage(file.name):
            data = self._bytes(file.name, _MOST_FILE_BYTES)
            if hashlib.sha256(data).hexdigest() != file.sha256:
                raise ValueError("its SHA-256 is not the manifest's")
        return data

    def read(self, part: Part) -> list[Pair]:
        lines, npy = self._checked(part.lines), self._checked(part.rows) if part.rows else None
        with naming_damage(part.lines.name):
            if part.lines.name.rpartition("/")[0] != quote(part.partition):
                raise ValueError(f"the manifest takes it for a part of {part.partition}")
            return _decode(part.partition, lines, npy)


@contextmanager
def opened(path: Path) -> Iterator[ArchiveReader]:
    """Open the ZIP, or the folder to which some browsers unpack a download."""
    if path.is_dir():
        yield ArchiveReader(path)
        return
    with path.open("rb") as file:
        if not file.seekable():
            raise ArchiveError("an archive is read twice, so it cannot come through a pipe")
        start = file.read(6)
        try:
            archive = zipfile.ZipFile(file)
        except _UNREADABLE:
            raise ArchiveError(_why_no_zip(start)) from None
        yield ArchiveReader(zipfile.Path(archive))


def _why_no_zip(start: bytes) -> str:
    if start == b"SQLite":
        return "it is a store's own file: name its folder as --data of `k9pulse backup` first"
    if start.startswith(b"PK"):
        return "the archive is cut short or damaged: its list of files is missing"
    return "it is not a k9pulse archive, which is a ZIP file from `k9pulse backup` or the page"
