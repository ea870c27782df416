"""The alert log: JSON Lines, numbered from 1. A file is named after its first number.

Files have about 4 MB of lines such as {"version":1,"number":7,"crc32":…,"alert":{…}}. The checksum
covers the digits of `number`, then the bytes of `alert`.
"""

import contextlib
import logging
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import msgspec
from zlib_ng.zlib_ng import crc32

from streamanova.model.errors import StorageError
from streamanova.model.messages import Alert
from streamanova.storage import disk

log = logging.getLogger(__name__)

VERSION = 1
SUFFIX = ".jsonl"
_FILE_BYTES = 4_000_000

Entry = tuple[int, Alert]


class _Line(msgspec.Struct):
    version: int
    number: int
    crc32: int
    alert: msgspec.Raw


def encode(number: int, alert: Alert) -> bytes:
    body = msgspec.json.encode(alert)
    checksum = crc32(b"%d%b" % (number, body))
    return b'{"version":%d,"number":%d,"crc32":%d,"alert":%b}\n' % (VERSION, number, checksum, body)


def decode(data: bytes, place: Any = "the alert log") -> Entry:
    try:
        version, line = msgspec.json.decode(data, type=disk.Versioned).version, None
        with contextlib.suppress(msgspec.ValidationError):
            line = msgspec.json.decode(data, type=_Line)
        sound = line and crc32(b"%d%b" % (line.number, bytes(line.alert))) == line.crc32
        # This version's checksum leaves the version out. A later one's must not, or it would pass.
        if sound and disk.is_flipped(version, VERSION):
            log.warning("%s has a damaged version; the rest of it is sound", place)
        else:
            disk.check_version(place, version, VERSION)
        if not (line and sound):
            raise StorageError(f"{place} {'has a wrong checksum' if line else 'lacks its keys'}")
        return line.number, msgspec.json.decode(line.alert, type=Alert)
    except (msgspec.MsgspecError, UnicodeDecodeError, RecursionError) as error:
        raise StorageError(f"{place} cannot be read: {error}") from None


def first_file_with(folder: Path, number: int) -> int:
    return max((first for first in disk.numbers_in(folder, SUFFIX) if first <= number), default=0)


def read(folder: Path, start: int = 1) -> Iterator[Entry]:
    """Yield the entries from number `start` on. A damaged line is skipped with a warning."""
    first = first_file_with(folder, start)
    for number in disk.numbers_in(folder, SUFFIX):
        if number >= first:
            path = disk.numbered(folder, number, SUFFIX)
            with disk.reading(path):
                data = path.read_bytes()
            yield from (entry for entry in read_lines(data, path) if entry[0] >= start)


def read_lines(data: bytes, place: Any) -> Iterator[Entry]:
    """Yield the entries of whole lines. What follows the last newline is torn or unfinished."""
    for row, line in enumerate(data.split(b"\n")[:-1], 1):
        try:
            yield decode(line, f"{place}, line {row},")
        except disk.NewerFormatError:
            raise
        except StorageError as error:
            log.warning("%s; skipped it", error)


class AlertLog:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._file: disk.AppendFile | None = None
        self._newest = max(disk.numbers_in(folder, SUFFIX), default=1)
        path = disk.numbered(folder, self._newest, SUFFIX)
        data = path.read_bytes() if path.exists() else b""
        numbers = [number for number, _ in read_lines(data, path)]
        if (whole := data.rfind(b"\n") + 1) < len(data):
            log.warning("%s: cut a torn last line of %d bytes", path, len(data) - whole)
            os.truncate(path, whole)
        self.count = max([self._newest - 1 + data.count(b"\n"), *numbers])

    @property
    def removed(self) -> bool:
        return self._file is not None and not self._file.exists()

    def append(self, entries: Sequence[Entry]) -> None:
        """Write the entries, and sync them to the disk."""
        if self._file and (self._file.size > _FILE_BYTES or self.removed):
            self.close()
            self._newest = entries[0][0]
        if self._file is None:
            self._folder.mkdir(exist_ok=True)
            self._file = disk.AppendFile(disk.numbered(self._folder, self._newest, SUFFIX))
        self._file.append(b"".join(encode(*entry) for entry in entries), durable=True)

    def close(self) -> None:
        if self._file:
            self._file.close()
            self._file = None
