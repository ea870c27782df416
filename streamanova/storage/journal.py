"""The journal: every event that the monitor took, in numbered segments."""

import contextlib
import logging
import mmap
import os
from collections.abc import Generator, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from streamanova.engine.events import Event
from streamanova.model.errors import StorageError
from streamanova.model.ticks import Ticks
from streamanova.model.trades import Trade
from streamanova.storage import disk, records

log = logging.getLogger(__name__)

SUFFIX = ".journal"


class Position(NamedTuple):
    segment: int = 0
    offset: int = 0


class FeedsNote:
    """What the journal last says of the feeds, for as long as nothing before that is missing."""

    def __init__(self) -> None:
        self.encoded: bytes | None = None
        self.is_unbroken = True


class Segment:
    """One file. It opens with the book and what is held, so it can be read without those before."""

    def __init__(self, folder: Path, number: int, opening: Sequence[Event]) -> None:
        self.number = number
        self.path = path = disk.numbered(folder, number, SUFFIX)
        self._file = disk.AppendFile(path)
        self._names: Sequence[str] = ()
        self._names_written = 0
        try:
            self._file.append(records.JOURNAL.header() + b"".join(map(records.encode, opening)))
        except OSError:
            self._file.close()
            path.unlink()
            raise
        self._opening_bytes = self._file.size
        self.sync, self.close = self._file.sync, self._file.close

    def append(self, event: Event | list[Trade]) -> int:
        """Write an event or a run of trades, and return its size."""
        data = records.encode_trades(event) if isinstance(event, list) else records.encode(event)
        if isinstance(event, Ticks):
            start = self._names_written if event.names is self._names else 0
            if start < len(event.names):
                data = records.encode_names(event.names, start) + data
                self._names, self._names_written = event.names, len(event.names)
        self._file.append(data)
        return len(data)

    def note_feeds(self, feeds: Any) -> None:
        """Write how far the feeds have come, with all their trades so far in the journal."""
        self._file.append(records.frame(records.FEEDS, msgspec.json.encode(feeds)))

    def mark(self) -> Position:
        """Return a position from which reading can start. Symbols are written anew after it."""
        self._names_written = 0
        return Position(self.number, self._file.size)

    @property
    def bytes_appended(self) -> int:
        """The opening does not count, or a large book would fill every segment at once."""
        return self._file.size - self._opening_bytes


def segments_at(path: Path) -> list[Path]:
    """Return the segments at `path`: a state directory, a journal folder or one segment."""
    if path.is_dir():
        folder = path / "journal" if (path / "journal").is_dir() else path
        return [disk.numbered(folder, n, SUFFIX) for n in disk.numbers_in(folder, SUFFIX)]
    if path.suffix == SUFFIX and path.is_file():
        return [path]
    return []


def check_versions(folder: Path) -> None:
    """Raise NewerFormatError if a later release has written here."""
    for path in segments_at(folder):
        with disk.reading(path), path.open("rb") as file:
            records.JOURNAL.check(file.read(len(records.JOURNAL.header())), path)


def begins_in_older_version(folder: Path) -> bool:
    """Whether an earlier release wrote the oldest segment."""
    for path in segments_at(folder)[:1]:
        with disk.reading(path), path.open("rb") as file:
            header = records.JOURNAL.header()
            start = file.read(len(header))
            return start != header and records.JOURNAL.check(start, path)
    return False


def missing_segments(folder: Path, start: Position) -> int:
    """Return how many of the segments from `start` on are gone."""
    first = max(start.segment, 1)
    numbers = [n for n in disk.numbers_in(folder, SUFFIX) if n >= first]
    return numbers[-1] + 1 - first - len(numbers) if numbers else 0


def read_from(folder: Path, start: Position, note: FeedsNote | None = None) -> Iterator[Event]:
    """Yield the events from `start` on, for recovery. A torn tail is cut off."""
    for number in disk.numbers_in(folder, SUFFIX):
        if number >= start.segment:
            offset = start.offset if number == start.segment else 0
            yield from read_segment(
                disk.numbered(folder, number, SUFFIX), offset, repair=True, note=note
            )


def read_segment(
    path: Path, offset: int = 0, *, repair: bool = False, note: FeedsNote | None = None
) -> Iterator[Event]:
    """Yield a segment's events. Only `repair` changes the file, so a service may be running."""
    with disk.reading(path), path.open("rb") as file:
        size = os.fstat(file.fileno()).st_size
        if size <= offset:
            return
        with mmap.mmap(file.fileno(), size, access=mmap.ACCESS_READ) as data:
            end = yield from read_events(data, offset, path, note)
            tail = data[end:]
    if tail and note:
        note.is_unbroken = False
    if tail and repair and records.is_torn(tail):
        log.warning("%s: cut a torn tail of %d bytes at byte %d", path, len(tail), end)
        with contextlib.suppress(OSError):  # nothing is ever appended after it
            os.truncate(path, end)
    elif tail:
        log.warning("%s: the last %d bytes hold no sound record; left them", path, len(tail))


def read_events(
    data: Any, offset: int, place: Any, note: FeedsNote | None = None
) -> Generator[Event, None, int]:
    """Yield the events of a segment's bytes, and return where the last sound record ends."""
    if len(data) < (first := records.JOURNAL.first_record(data)):
        return 0
    if not records.JOURNAL.check(data, place):
        log.warning("%s does not begin as a journal does; its records may yet be sound", place)
    decoder, end, note = records.Decoder(), max(offset, first), note or FeedsNote()
    for record in records.scan(data, end):
        if record.start > end:
            log.warning("%s: skipped %d damaged bytes at byte %d", place, record.start - end, end)
            note.is_unbroken = False
        end = record.end
        if record.kind == records.FEEDS and note.is_unbroken:
            note.encoded = record.payload
        try:
            yield from decoder.take(record)
        except StorageError as error:
            log.warning("%s, byte %d: %s", place, record.start, error)
            note.is_unbroken = False
    yield from decoder.finish()
    return end
