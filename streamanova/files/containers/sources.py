"""Expands paths, pipes, folders and archives into one stream of bytes for each table."""

import io
import lzma
import os
import re
import shutil
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path, PurePath
from typing import IO, Any

import pyarrow as pa

from streamanova.model.errors import InputError
from streamanova.model.text import nearest

# What reading a damaged, encrypted or unusual archive raises.
DAMAGE = (
    OSError,
    EOFError,
    RuntimeError,
    ValueError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    pa.ArrowException,
)
TABLE_SUFFIXES = {
    *(".csv", ".tsv", ".psv", ".jsonl", ".ndjson", ".json"),
    *(".parquet", ".pq", ".feather", ".arrow", ".arrows", ".ipc"),
}
PACKED_SUFFIXES = {".gz", ".bz2", ".xz", ".zst", ".zstd", ".zip"}

_CODECS = {b"\x1f\x8b": "gzip", b"BZh": "bz2", b"\x28\xb5\x2f\xfd": "zstd", b"P*M\x18": "zstd"}
# What vendors put beside their data.
_NOTES = re.compile(
    r"(metadata|manifest|condition|symbology|readme|license|licence|checksums?|\w+sums)(\..*)?",
    re.IGNORECASE,
)
_XZ = b"\xfd7zXZ\0"
_ZIP = (b"PK\3\4", b"PK\5\6")


@dataclass(frozen=True, slots=True)
class Source:
    label: str  # as messages name it
    path: str  # a regular file
    size: int  # stored bytes
    name: PurePath | None  # what a symbol may be told from; a pipe has none
    symbol: str | None = None  # from SYMBOL=FILE
    member: str | None = None  # of a zip archive
    found: bool = False  # in a folder or an archive, and not named by the user

    def open(self, count: Callable[[int], None] = lambda size: None) -> IO[bytes]:
        """Open the decompressed bytes. `count` is called with the stored size of each read."""
        stream: Any = io.BufferedReader(_Reopened(self.path, count))
        if self.member is not None:
            stream = zipfile.ZipFile(stream).open(self.member)  # noqa: SIM115
        start = stream.peek(8)
        if start.startswith(_XZ):
            return lzma.LZMAFile(stream)
        for magic, codec in _CODECS.items():
            if start.startswith(magic):
                stream = pa.CompressedInputStream(pa.PythonFile(stream, "r"), codec)
        return stream


class _Reopened(io.RawIOBase):
    """A file that holds no descriptor between reads, so that thousands can be merged."""

    def __init__(self, path: str, count: Callable[[int], None]) -> None:
        self._path, self._count, self._position = path, count, 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        self._position = offset + (0, self._position, os.path.getsize(self._path))[whence]
        return self._position

    def readinto(self, buffer: Any) -> int:
        with open(self._path, "rb", buffering=0) as file:
            file.seek(self._position)
            size = file.readinto(buffer)
        self._position += size
        self._count(size)
        return size


def find_sources(
    paths: Iterable[str | os.PathLike[str]], scratch: Callable[[], str]
) -> list[Source]:
    """Return a source for each table. `scratch` gives a folder for copies of pipes."""
    sources: list[Source] = []
    for given in dict.fromkeys(os.fspath(path) for path in paths):
        symbol, path = _split_symbol(given)
        try:
            for source in _files(path, scratch):
                sources += _members(replace(source, symbol=symbol))
        except FileNotFoundError:
            raise InputError(f"{path}: no such file{_nearest_file(path)}") from None
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None
    if not sources:
        raise InputError("no file was given: name one, or - for standard input")
    return sources


def without_pipes(paths: Iterable[str], folder: str) -> tuple[str, ...]:
    """Return the paths with each pipe replaced by a copy in `folder`, which can be read again."""
    kept = []
    for given in dict.fromkeys(paths):
        symbol, path = _split_symbol(given)
        if path == "-" or Path(path).is_fifo():
            path = next(_files(path, lambda: folder)).path
        kept.append(f"{symbol}={path}" if symbol else path)
    return tuple(kept)


def spool(stream: IO[bytes], scratch: Callable[[], str]) -> str:
    """Copy a stream to a file, which can be read twice and out of order."""
    with tempfile.NamedTemporaryFile(dir=scratch(), delete=False) as copy:
        shutil.copyfileobj(stream, copy, 1 << 20)
    return copy.name


def _split_symbol(given: str) -> tuple[str | None, str]:
    symbol, _, path = given.partition("=")
    if symbol and path and not os.path.exists(given):
        # A symbol may hold "=" itself, as ES=F does.
        cuts = (at for at, mark in enumerate(given) if mark == "=")
        at = next((at for at in cuts if os.path.exists(given[at + 1 :])), len(symbol))
        return given[:at], os.path.expanduser(given[at + 1 :])
    return None, given


def _nearest_file(path: str) -> str:
    try:
        hint = nearest(os.path.basename(path), os.listdir(os.path.dirname(path) or "."), 0.6)
    except OSError:
        return ""
    return f"; the nearest is {hint}" if hint else ""


def _files(path: str, scratch: Callable[[], str]) -> Iterator[Source]:
    if path == "-":
        if sys.stdin is None or sys.stdin.isatty():
            raise InputError("- means standard input, but nothing is piped in")
        copy = spool(sys.stdin.buffer, scratch)
        yield Source("standard input", copy, os.path.getsize(copy), None)
    elif os.path.isdir(path):
        found = [f for f in Path(path).rglob("*") if f.is_file()]
        tables = _tables([str(file.relative_to(path)) for file in found])
        if not tables:
            raise InputError(f"{path}: this folder holds no CSV, JSON, Parquet or Feather file")
        for name in tables:
            yield from (replace(s, found=True) for s in _files(os.path.join(path, name), scratch))
    elif os.path.isfile(path):
        yield Source(path, path, os.path.getsize(path), Path(path).absolute())
    else:
        with open(path, "rb") as pipe:
            copy = spool(pipe, scratch)
        yield Source(path, copy, os.path.getsize(copy), None)


def _tables(names: list[str]) -> list[str]:
    """The names in a folder or archive that hold ticks, leaving out notes and hidden files."""
    shown = [n for n in sorted(names) if not any(p[0] in "._" for p in PurePath(n).parts)]
    shown = [name for name in shown if not _NOTES.fullmatch(PurePath(name).name)]
    for suffixes in TABLE_SUFFIXES | PACKED_SUFFIXES, {".txt", ".dat", ""}:
        if tables := [name for name in shown if PurePath(name).suffix.lower() in suffixes]:
            return tables
    return []


def _members(source: Source) -> list[Source]:
    with open(source.path, "rb") as file:
        if not file.read(4).startswith(_ZIP):
            return [source]
    try:
        with zipfile.ZipFile(source.path) as archive:
            sizes = {i.filename: i.compress_size for i in archive.infolist() if i.file_size}
    except DAMAGE as error:
        raise InputError(
            f"{source.label}: the zip archive is cut short or damaged ({error})"
        ) from None
    if "[Content_Types].xml" in sizes or "content.xml" in sizes:
        raise InputError(f"{source.label}: this is a spreadsheet workbook: save it as CSV")
    names = _tables(list(sizes))
    if not names:
        raise InputError(f"{source.label}: the archive holds no CSV, JSON, Parquet or Feather file")
    folder = PurePath(source.name.stem if source.name else "")
    source = replace(source, found=True)
    return [
        replace(source, label=f"{source.label}:{n}", size=sizes[n], name=folder / n, member=n)
        for n in names
    ]
