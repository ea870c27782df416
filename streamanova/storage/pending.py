"""The messages of sessions that are not yet in the archive.

A file (version 2) is framed as the journal, with MessagePack [hedge, message, settings] or, for a
book, [date, null, settings by hedge].

The service appends them. A message may be here twice, since a recovery repeats what came after its
checkpoint, but none is missing: they are on the disk before a checkpoint passes them.
"""

import contextlib
import itertools
import logging
import mmap
import os
from array import array
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

import msgspec

from streamanova.config.hedge import Hedge
from streamanova.model.false_ends import is_resumption
from streamanova.model.messages import Alert, Estimate, Message, Owner, Statement, owner_of
from streamanova.storage import disk, records

log = logging.getLogger(__name__)

FOLDER = "pending"
FILE = records.FileKind(b"streamanova pending\n", 2)
SUFFIX = ".messages"
CARRIED = ".carried"  # replaces all files up to its number, keeping their open sessions
MESSAGE, FINAL, RENAMED, OF_ACCOUNT, BOOK, RESUMED = range(1, 7)  # the kinds of record
_HEADER = FILE.header()
_FILLED, _CLOSED = "filled", "closed"  # empty marker files: backfill is done; a session has closed
_WORTH_WRITING = 1_000_000  # bytes
_MOST_BUFFERED = 64_000_000  # bytes; beyond that, a full disk costs points but no final or alert


class _Entry(msgspec.Struct, array_like=True):
    hedge: str
    message: msgspec.Raw
    settings: dict[str, Any] = {}  # the hedge's table, with a final estimate


_decode_entry = msgspec.msgpack.Decoder(_Entry).decode
_decode_message = msgspec.msgpack.Decoder(Message).decode


class ClosedSession(NamedTuple):
    final: Estimate
    settings: dict[str, Any]
    rows: range  # its earlier messages, among those of its hedge


class ClosedAccount(NamedTuple):
    final: Statement
    alerts: Sequence[Alert] = ()


class FalseClose(NamedTuple):
    """A close that wrong stamps caused: the owner's last of that date, up to a time."""

    owner: Owner
    day: str
    until: datetime
    is_exact: bool = False  # `until` is its own time


def wants_backfill(state: Path) -> bool:
    return not (state / FOLDER / _FILLED).exists()


def mark_filled(state: Path) -> None:
    (state / FOLDER).mkdir(exist_ok=True)
    (state / FOLDER / _FILLED).touch()


def may_hold_closed(state: Path) -> bool:
    return (state / FOLDER / _CLOSED).exists()


def _minute_of(estimate: Estimate) -> int:
    return int(estimate.time.timestamp()) // 60 if estimate.time else 0


def encode(message: Message, settings: dict[str, Any] | None = None) -> bytes:
    if isinstance(message, Statement) or not message.hedge:
        return records.frame(OF_ACCOUNT, msgspec.msgpack.encode((message.account or "", message)))
    entry = message.hedge, message, settings or {}
    return records.frame(FINAL if settings else MESSAGE, msgspec.msgpack.encode(entry))


class PendingWriter:
    """Buffers messages until `write`. After a failed write they stay in the buffer."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.file: disk.AppendFile | None = None
        self.number = max(disk.numbers_in(folder, SUFFIX) + disk.numbers_in(folder, CARRIED) + [0])
        self.finals = 0  # added or withdrawn since the last seal
        self._buffer = bytearray()
        self._minutes: dict[str, int] = {}
        self._books: dict[str | None, Mapping[str, Hedge]] = {}  # of the open sessions, by date
        self._books_added: set[str | None] = set()  # since the last seal

    @property
    def worth_writing(self) -> bool:
        return len(self._buffer) >= _WORTH_WRITING

    def add(self, messages: Iterable[Message], hedges: Mapping[str, Hedge]) -> None:
        """Keep alerts, final figures, and each hedge's first estimate of each minute."""
        for message in messages:
            if isinstance(message, Statement):
                if message.final and message.session and message.time:
                    self._buffer += encode(message)
                    self.finals += 1
                continue
            name = message.hedge
            if isinstance(message, Alert):
                if is_resumption(message):
                    self._buffer += records.frame(RESUMED, msgspec.msgpack.encode((name, message)))
                    self.finals += 1
                if name or message.account:
                    self._buffer += encode(message)
            elif message.final:
                self._add_book(message.session, hedges)
                named = {"name": name, "target": message.target, "instrument": message.instrument}
                self._buffer += encode(
                    message, hedges[name].to_table() if name in hedges else named
                )
                self._minutes.pop(name, None)
                self.finals += 1
            elif self._minutes.get(name) != (minute := _minute_of(message)):
                self._minutes[name] = minute
                self._books[message.session] = hedges
                if len(self._buffer) < _MOST_BUFFERED:
                    self._buffer += encode(message)

    def _add_book(self, day: str | None, hedges: Mapping[str, Hedge]) -> None:
        """Record the day's book, as it was before any reload that came after its last ticks."""
        if day not in self._books_added:
            self._books_added.add(day)
            tables = {name: h.to_table() for name, h in self._books.pop(day, hedges).items()}
            self._buffer += records.frame(BOOK, msgspec.msgpack.encode((day or "", None, tables)))

    def note_renames(self, old_names: Mapping[str, str]) -> None:
        """Record the old name of each hedge that a reload renames, so its session stays whole."""
        for names in old_names.items():
            self._buffer += records.frame(RENAMED, msgspec.msgpack.encode(names))

    def write(self) -> None:
        if not self._buffer:
            return
        if self.file and not self.file.exists():
            self.file = None  # it is closed when a sync that is under way has let go of it
        if self.file is None:
            self.folder.mkdir(exist_ok=True)
            self.file = disk.AppendFile(disk.numbered(self.folder, self.number + 1, SUFFIX))
            self.number += 1
        if self.finals and not (self.folder / _CLOSED).exists():
            (self.folder / _CLOSED).touch()
            disk.sync_folder(self.folder)
        self.file.append(self._buffer if self.file.size else _HEADER + self._buffer)
        self._buffer = bytearray()

    def seal(self) -> disk.AppendFile | None:
        """Finish the current file, and return it for the caller to sync and close."""
        self.write()
        file, self.file, self.finals = self.file, None, 0
        self._books_added.clear()
        return file


class PendingReader:
    """Reads the pending files up to a number, by hedge. Only their index is in memory."""

    def __init__(self, folder: Path, up_to: int) -> None:
        self._folder, self._up_to = folder, up_to
        self._maps: list[mmap.mmap] = []
        self._places: dict[str, array[int]] = {}  # the file, start and end of each record
        self._open_from: dict[str, int] = {}
        self._renamed: set[str] = set()  # hedges with records under an earlier name
        self._account_alerts: dict[str, dict[tuple[str, str], Alert]] = {}  # of open sessions
        self.closed: list[ClosedSession] = []
        self.closed_accounts: list[ClosedAccount] = []
        self.false_closes: list[FalseClose] = []  # which the archive may have already
        self.books: dict[str, dict[str, Any]] = {}  # by date, each hedge's table by its name
        carried = max(disk.numbers_in(folder, CARRIED), default=-1)
        self._up_to = max(up_to, carried)
        if carried >= 0:
            self._index_file(disk.numbered(folder, carried, CARRIED))
        for number in disk.numbers_in(folder, SUFFIX):
            if carried < number <= up_to:
                self._index_file(disk.numbered(folder, number, SUFFIX))

    def _index_file(self, path: Path) -> None:
        with path.open("rb") as file:
            if os.fstat(file.fileno()).st_size <= len(_HEADER):
                return
            self._maps.append(data := mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ))
        end = len(_HEADER)
        if not FILE.check(data, path):
            log.warning("%s has a damaged header", path)
        for record in records.scan(data, end):
            if record.start > end:
                log.warning("%s: skipped %d damaged bytes", path, record.start - end)
            end = record.end
            try:
                self._index_record(record)
            except (msgspec.MsgspecError, ValueError, RecursionError) as error:
                log.warning("%s, byte %d: a record cannot be read: %s", path, record.start, error)

    def _index_record(self, record: records.SoundRecord) -> None:
        entry = _decode_entry(record.payload)
        if record.kind == BOOK:
            self.books[entry.hedge] = entry.settings
            return
        if record.kind == RESUMED:
            self._reopen(msgspec.msgpack.decode(entry.message, type=Alert))
            return
        if record.kind == OF_ACCOUNT:
            self._index_account(entry.hedge, _decode_message(entry.message))
            return
        places = self._places.setdefault(entry.hedge, array("q"))
        if record.kind == RENAMED:
            was = msgspec.msgpack.decode(entry.message, type=str)
            earlier = self._places.get(was, array("q"))
            places.extend(earlier[3 * self._open_from.get(was, 0) :])
            self._open_from[was] = len(earlier) // 3
            self._renamed.add(entry.hedge)
            return
        if record.kind != FINAL:
            places.extend((len(self._maps) - 1, record.start, record.end))
            return
        final = _decode_message(entry.message)
        if not (isinstance(final, Estimate) and final.session and final.time):
            raise ValueError("it is no final estimate")
        rows = range(self._open_from.get(entry.hedge, 0), len(places) // 3)
        self._open_from[entry.hedge] = rows.stop
        self.closed.append(ClosedSession(final, entry.settings, rows))

    def _reopen(self, resumption: Alert) -> None:
        false = FalseClose(owner_of(resumption), resumption.evidence["session"], resumption.time)
        closed: list[Any] = self.closed if resumption.hedge else self.closed_accounts
        for session in reversed(closed):
            if (owner_of(final := session.final), final.session) == false[:2]:
                closed.remove(session)
                false = false._replace(until=final.time, is_exact=True)
                if resumption.hedge:
                    self._open_from[resumption.hedge] = session.rows.start
                else:
                    later = self._account_alerts.get(final.account, {})
                    earlier = {(alert.id, alert.state): alert for alert in session.alerts}
                    self._account_alerts[final.account] = earlier | later
                break
        self.false_closes.append(false)

    def _index_account(self, account: str, message: Message) -> None:
        if isinstance(message, Alert):
            self._account_alerts.setdefault(account, {})[message.id, message.state] = message
        elif isinstance(message, Statement) and message.session and message.time:
            alerts = self._account_alerts.pop(account, {})
            self.closed_accounts.append(ClosedAccount(message, list(alerts.values())))

    def _records(self, hedge: str, rows: range) -> Iterator[bytes]:
        places = self._places[hedge]
        for row in rows:
            file, start, end = places[3 * row : 3 * row + 3]
            if hedge in self._renamed:
                own = _messages([self._maps[file][start:end]])
                yield from (encode(msgspec.structs.replace(each, hedge=hedge)) for each in own)
            else:
                yield self._maps[file][start:end]

    def contents(self, session: ClosedSession) -> tuple[list[Estimate], list[Alert]]:
        """Return a session's estimates and its alerts, without repeats."""
        final = session.final
        points: dict[int, Estimate] = {}
        alerts: dict[tuple[str, str], Alert] = {}
        for message in _messages(self._records(final.hedge, session.rows)):
            if isinstance(message, Alert):
                alerts.setdefault((message.id, message.state), message)
            elif isinstance(message, Estimate) and message.session == final.session:
                points.setdefault(_minute_of(message), message)
        course = [points[minute] for minute in sorted(points) if minute <= _minute_of(final)]
        return course, list(alerts.values())

    def still_open(self, hedges: Iterable[str] | None = None) -> Iterator[bytes]:
        """Yield the records after the last final estimate of each of these hedges, or of all."""
        for hedge in self._places if hedges is None else self._places.keys() & hedges:
            rows = range(self._open_from.get(hedge, 0), len(self._places[hedge]) // 3)
            yield from self._records(hedge, rows)
        for alerts in self._account_alerts.values() if hedges is None else ():
            yield from map(encode, alerts.values())

    def open_messages(self) -> Iterator[Message]:
        return _messages(self.still_open())

    def drop_closed(self) -> None:
        """Remove the closed sessions. A kill leaves either all the old files or the new one."""
        write_carried(self._folder, self._up_to, self.still_open())
        for suffix, last in (SUFFIX, self._up_to), (CARRIED, self._up_to - 1):
            for number in disk.numbers_in(self._folder, suffix):
                if number <= last:
                    disk.numbered(self._folder, number, suffix).unlink(missing_ok=True)

    def close(self) -> None:
        for data in self._maps:
            data.close()


def write_carried(folder: Path, number: int, encoded: Iterable[bytes]) -> None:
    """Put these records in the place of all files up to `number`."""
    parts = itertools.chain([_HEADER], encoded)
    disk.write_atomically(disk.numbered(folder, number, CARRIED), parts)


def _messages(encoded: Iterable[bytes]) -> Iterator[Message]:
    for record in encoded:
        with contextlib.suppress(msgspec.MsgspecError, ValueError, RecursionError):
            yield _decode_message(_decode_entry(record[records.HEADER_BYTES :]).message)
