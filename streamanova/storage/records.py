"""The journal's format. docs/storage.md describes it."""

import json
import struct
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np
from zlib_ng.zlib_ng import crc32  # the same sum as zlib, at many times its speed

from streamanova.config.hedge import Hedge
from streamanova.engine.events import Configure, Event, Flush, Silence
from streamanova.model.errors import StorageError
from streamanova.model.ticks import Ticks
from streamanova.model.times import LATEST
from streamanova.model.trades import BadFill, Fill, Holdings, Position
from streamanova.storage import compact
from streamanova.storage.headers import MARK, FileKind

JOURNAL = FileKind(b"streamanova journal\n", 2)
TRADES, QUOTES, NAMES, FLUSH, SILENCE, CONFIGURE, COMPACT = range(1, 8)
FILL, POSITION, BAD_FILL, HOLDINGS = range(8, 12)

_KIND_OF_TRADE: dict[type, int] = {Fill: FILL, Position: POSITION, BadFill: BAD_FILL}
_TRADE_OF_KIND = {kind: trade for trade, kind in _KIND_OF_TRADE.items()}
_HEADER = struct.Struct("<4sIII")  # mark, checksum, kind, length
HEADER_BYTES = _HEADER.size
_SILENCE = struct.Struct("<dq")
_PAGE = 4096
_MOST_JOINED_TICKS = 2**16
_WIDTHS = {TRADES: 20, QUOTES: 28}


class SoundRecord(NamedTuple):
    start: int
    end: int
    kind: int
    payload: bytes


def frame(kind: int, *parts: Any) -> bytes:
    """A record whose payload is `parts`, which are bytes or contiguous arrays."""
    checksum, length = kind, 0
    for part in parts:
        checksum, length = crc32(part, checksum), length + memoryview(part).nbytes
    return b"".join((_HEADER.pack(MARK, checksum, kind, length), *parts))


def encode(event: Event) -> bytes:
    if isinstance(event, Ticks):
        bid, ask = event.bid, event.ask
        trades = bid is ask or (len(bid) > 1 and bid[0] == ask[0] and _same_bits(bid, ask))
        if len(bid) >= compact.LEAST_TICKS:
            return frame(COMPACT, *compact.encode(event, not trades))
        if trades:
            return frame(TRADES, event.time, event.symbol, bid)
        return frame(QUOTES, event.time, event.symbol, bid, ask)
    if isinstance(event, Flush):
        return frame(FLUSH, b"")
    if isinstance(event, Silence):
        return frame(SILENCE, _SILENCE.pack(*event))
    if isinstance(event, Configure):
        return frame(CONFIGURE, msgspec.json.encode([hedge.to_table() for hedge in event.hedges]))
    if isinstance(event, Holdings):
        return frame(HOLDINGS, event.encoded)
    # The standard encoder takes any text and any number, and no fill may be lost over one.
    return frame(_KIND_OF_TRADE[type(event)], json.dumps(event).encode())


def _same_bits(one: Any, other: Any) -> bool:
    return bool((one.view(np.int64) == other.view(np.int64)).all())


def encode_names(names: Sequence[str], start: int) -> bytes:
    """The symbols numbered from `start` on. Starting at 0 begins a new table.

    It is written twice, because its loss would make the ticks after it nameless.
    """
    return 2 * frame(NAMES, msgspec.json.encode([start, list(names[start:])]))


def scan(data: Any, offset: int) -> Iterator[SoundRecord]:
    """The sound records from `offset` on. A hole between two of them is damage."""
    while 0 <= offset <= len(data) - _HEADER.size:
        mark, checksum, kind, length = _HEADER.unpack_from(data, offset)
        end = offset + _HEADER.size + length
        if mark == MARK and end <= len(data) and kind:
            payload = data[offset + _HEADER.size : end]
            if crc32(payload, kind) == checksum:
                yield SoundRecord(offset, end, kind, payload)
                offset = end
                continue
        offset = data.find(MARK, offset + 1)


def is_torn(tail: bytes) -> bool:
    """Whether bytes after the last sound record are what an interrupted write leaves."""
    tail = tail.rstrip(b"\0")  # a file can grow before its contents reach the disk
    if len(tail) <= _PAGE:
        return True
    mark, _, _, length = _HEADER.unpack_from(tail)
    return bool(mark == MARK and length > len(tail) - _HEADER.size and MARK not in tail[1:])


class Decoder:
    """Records as events. Runs of small tick records are joined, which changes no result."""

    def __init__(self) -> None:
        self._names: list[str] = []
        self._columns: tuple[list[bytes], ...] = ([], [], [], [])
        self._rows = 0

    def take(self, record: SoundRecord) -> Iterator[Event]:
        """Raises StorageError for a record that makes no sense, after which it can go on."""
        kind, payload = record.kind, record.payload
        if kind in _WIDTHS and len(payload) % _WIDTHS[kind] == 0:
            n = len(payload) // _WIDTHS[kind]
            cuts = (0, 8 * n), (8 * n, 12 * n), (12 * n, 20 * n), (len(payload) - 8 * n, None)
            for column, (start, stop) in zip(self._columns, cuts, strict=True):
                column.append(payload[start:stop])
            self._rows += n
            if self._rows >= _MOST_JOINED_TICKS:
                yield from self.finish()
            return
        yield from self.finish()
        try:
            event = self._other(kind, payload)
        except (msgspec.MsgspecError, struct.error, ValueError, RecursionError) as error:
            raise StorageError(f"a record cannot be read: {error}") from None
        if event is not None:
            yield event

    def _other(self, kind: int, payload: bytes) -> Event | None:
        if kind == NAMES:
            start, names = msgspec.json.decode(payload, type=tuple[int, list[str]])
            if self._names[start : start + len(names)] == names:
                return None
            if start not in (0, len(self._names)):
                raise ValueError("the symbols before it are lost")
            self._names = self._names if start else []
            self._names += names
            return None
        if kind == COMPACT:
            return self._named(*compact.decode(payload))
        if kind == FLUSH:
            return Flush()
        if kind == SILENCE:
            silence = Silence(*_SILENCE.unpack(payload))
            if not (0 <= silence.seconds < 1e9 and 0 <= silence.now < LATEST):
                raise ValueError(silence)
            return silence
        if kind == CONFIGURE:
            tables = msgspec.json.decode(payload, type=list[dict[str, Any]])
            return Configure(tuple(map(Hedge.from_table, tables)))
        if kind == HOLDINGS:
            return Holdings(payload)
        if kind in _TRADE_OF_KIND:
            trade: Event = msgspec.convert(json.loads(payload), _TRADE_OF_KIND[kind])
            return trade
        raise ValueError(f"kind {kind} with {len(payload)} bytes")

    def finish(self) -> Iterator[Event]:
        if not self._rows:
            return
        kinds = "<i8", "<i4", "<f8", "<f8"
        time, symbol, bid, ask = (
            np.frombuffer(b"".join(parts), kind)
            for parts, kind in zip(self._columns, kinds, strict=True)
        )
        self._columns, self._rows = ([], [], [], []), 0
        yield self._named(time, symbol, bid, ask)

    def _named(self, time: Any, symbol: Any, bid: Any, ask: Any) -> Ticks:
        ticks = Ticks(self._names, symbol, time, bid, ask)
        named = (symbol >= 0) & (symbol < len(self._names))  # unless damage took their names
        return ticks if named.all() else ticks[named]
