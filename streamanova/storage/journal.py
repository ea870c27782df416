"""The journal: every event that the monitor took, in numbered segments."""

import logging
import mmap
import os
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from streamanova.config.hedge import Hedge
from streamanova.engine.events import Configure, Event
from streamanova.errors import StorageError
from streamanova.storage import disk, records
from streamanova.ticks import Ticks

log = logging.getLogger(__name__)

SUFFIX = ".journal"
_MOST_SEGMENT_AGE = 3600.0  # seconds, so that retention by age has something to remove


class Position(NamedTuple):
    segment: int = 0
    offset: int = 0


class Segment:
    """One file. It begins with the book, so it can be read when those before it are gone."""

    def __init__(self, folder: Path, number: int, hedges: tuple[Hedge, ...]) -> None:
        self.number, self._born = number, time.monotonic()
        path = disk.numbered(folder, number, SUFFIX)
        self._file = disk.AppendFile(path)
        self._names: Sequence[str] = ()
        self._names_written = 0
        header = records.FILE_HEADER.pack(records.MAGIC, records.VERSION)
        try:
            self._file.append(header + records.encode(Configure(hedges)))
        except OSError:
            self._file.close()
            path.unlink()
            raise
        self.sync, self.close = self._file.sync, self._file.close

    def append(self, event: Event) -> int:
        """Write an event, and return its size."""
        data = records.encode(event)
        if isinstance(event, Ticks):
            start = self._names_written if event.names is self._names else 0
            if start < len(event.names):
                data = records.encode_names(event.names, start) + data
                self._names, self._names_written = event.names, len(event.names)
        self._file.append(data)
        return len(data)

    def mark(self) -> Position:
        """A position that reading can start from."""
        self._names_written = 0
        return Position(self.number, self._file.size)

    def is_full(self, most_bytes: int) -> bool:
        return self._file.size >= most_bytes or time.monotonic() - self._born > _MOST_SEGMENT_AGE


def segments_at(path: Path) -> list[Path]:
    """The segments of a state directory, of its journal folder, or the one at `path`; or none."""
    if path.is_dir():
        folder = path / "journal" if (path / "journal").is_dir() else path
        return [disk.numbered(folder, n, SUFFIX) for n in disk.numbers_in(folder, SUFFIX)]
    if path.suffix == SUFFIX and path.is_file():
        return [path]
    return []


def read_from(folder: Path, start: Position) -> Iterator[Event]:
    """For recovery: the events after a checkpoint. A torn tail is cut off."""
    numbers = [n for n in disk.numbers_in(folder, SUFFIX) if n >= start.segment]
    if numbers and numbers[0] > max(start.segment, 1):
        log.warning("%s lacks the segments before %d: their ticks are lost", folder, numbers[0])
    for number in numbers:
        offset = start.offset if number == start.segment else 0
        yield from read_segment(disk.numbered(folder, number, SUFFIX), offset, repair=True)


def read_segment(path: Path, offset: int = 0, *, repair: bool = False) -> Iterator[Event]:
    """Without `repair` the file is left alone, so a running service's journal can be read."""
    try:
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size
            if size <= offset:
                return
            with mmap.mmap(file.fileno(), size, access=mmap.ACCESS_READ) as data:
                end = yield from read_events(data, offset, path)
                tail = data[end:]
        if tail and repair:
            log.warning("%s: cut a torn tail of %d bytes at byte %d", path, len(tail), end)
            os.truncate(path, end)
        elif tail:
            log.warning("%s: the last %d bytes are not a whole record", path, len(tail))
    except OSError as error:
        raise StorageError(f"cannot read {path}: {error.strerror}") from None


def read_events(data: Any, offset: int, place: Any) -> Any:
    """Yield the events of a segment's bytes, and return where the last sound record ends."""
    if len(data) < records.FILE_HEADER.size:
        return 0
    magic, version = records.FILE_HEADER.unpack_from(data)
    if magic == records.MAGIC:
        disk.check_version(place, version, records.VERSION)
    else:
        log.warning("%s does not begin as a journal does", place)
    decoder, end = records.Decoder(), max(offset, records.FILE_HEADER.size)
    for record in records.scan(data, end):
        if record.start > end:
            log.warning("%s: skipped %d damaged bytes at byte %d", place, record.start - end, end)
        end = record.end
        try:
            yield from decoder.take(record)
        except StorageError as error:
            log.warning("%s, byte %d: %s", place, record.start, error)
    yield from decoder.finish()
    return end
