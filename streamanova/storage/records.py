r"""The journal's format, at version 3. The pending files share its framing.

A file is "streamanova journal\n", a uint32 version, a checksum of both (not in version 1), then
records. A record is "\xf5REC", three uint32 (checksum, kind, length) and the payload; its checksum
starts from the kind. A segment opens with the book and the holdings. The payloads, by kind:

    1, 2        trade ticks: n int64 nanoseconds, n int32 symbols, n float64 prices; quotes add asks
    3           symbols: JSON [first number, [names]]; twice, and anew after each checkpoint
    4, 5        a flush; the silence timer: float64 seconds passed, int64 wall time
    6           the book: JSON {hedges, ledger}; before version 3, the list of hedges' tables
    7           a compact batch, which `encode_compact` in storage/records.py describes
    8, 9, 10    a fill, a position, a bad fill: their fields as a JSON list
    11          the engine's holdings
    12, 13, 14  a payment, an acknowledgement, a refused reload: their fields as a JSON list
    15, 16      a run of fills, as MessagePack lists; each feed's last numbers, as JSON
"""

import contextlib
import json
import struct
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray
from zlib_ng.zlib_ng import crc32  # the same sum as zlib, at many times its speed

from streamanova.config.accounts import LedgerConfig
from streamanova.config.hedge import Hedge
from streamanova.engine.events import Configure, Event, Flush, Silence
from streamanova.model.errors import StorageError
from streamanova.model.ticks import Ticks
from streamanova.model.times import LATEST
from streamanova.model.trades import (
    Acknowledgement,
    BadFill,
    Cash,
    Fill,
    Holdings,
    Position,
    Refusal,
    Trade,
)
from streamanova.storage import disk

MARK = b"\xf5REC"  # begins each record, and lets a reader find the next after damage
TRADES, QUOTES, NAMES, FLUSH, SILENCE, CONFIGURE, COMPACT = range(1, 8)
FILL, POSITION, BAD_FILL, HOLDINGS, CASH, ACKNOWLEDGEMENT, REFUSAL, FILLS, FEEDS = range(8, 17)

_KIND_OF_TRADE: dict[type, int] = {
    Fill: FILL,
    Position: POSITION,
    BadFill: BAD_FILL,
    Cash: CASH,
    Acknowledgement: ACKNOWLEDGEMENT,
    Refusal: REFUSAL,
}
_TRADE_OF_KIND = {kind: trade for trade, kind in _KIND_OF_TRADE.items()}
_HEADER = struct.Struct("<4sIII")  # mark, checksum, kind, length
HEADER_BYTES = _HEADER.size
_SILENCE = struct.Struct("<dq")
_PAGE = 4096
_MOST_JOINED_TICKS = 2**16
_WIDTHS = {TRADES: 20, QUOTES: 28}  # bytes for each tick
_NUMBER = struct.Struct("<I")
_NO_RELEASE = 2**16  # a version this high can only be damage

LEAST_COMPACT_TICKS = 2500  # for fewer, compacting takes longer than the writing that it saves
_BATCH = struct.Struct("<Iq")  # ticks, first time
_COLUMN = struct.Struct("<BBq")  # width, decimals, least value
_AS_BITS = 255  # in place of decimals: the integers are a float's bits
_SCALES = 10.0 ** np.arange(10)
_SAMPLE = 16  # prices from which to guess the decimals


class FileKind(NamedTuple):
    """A file's header: a line of text, a uint32 version, and a checksum of both."""

    magic: bytes
    version: int

    def header(self, version: int | None = None) -> bytes:
        head = self.magic + _NUMBER.pack(self.version if version is None else version)
        return head + _NUMBER.pack(crc32(head))

    def first_record(self, data: Any) -> int:
        """Return the first record's offset. A journal of version 1 has no checksum before it."""
        end = len(self.magic) + _NUMBER.size
        return end if data[end : end + len(MARK)] == MARK else end + _NUMBER.size

    def check(self, data: Any, place: Any) -> bool:
        """Return whether the header is sound. Raise NewerFormatError for a later version."""
        start, end = len(self.magic), len(self.magic) + _NUMBER.size
        if len(data) < end or data[:start] != self.magic:
            return False
        found, rest = _NUMBER.unpack_from(data, start)[0], data[end : end + _NUMBER.size]
        sums = {self.header(version)[end:]: version for version in range(1, self.version + 1)}
        written = 1 if rest == MARK else sums.get(bytes(rest))
        if found >= _NO_RELEASE or (written and (found ^ written).bit_count() == 1):
            return False
        disk.check_version(place, found, self.version)
        return True


JOURNAL = FileKind(b"streamanova journal\n", 3)


class _Book(msgspec.Struct):
    """Before version 3, a book was only the list of its hedges."""

    hedges: list[dict[str, Any]]
    ledger: dict[str, Any] = {}


class SoundRecord(NamedTuple):
    start: int
    end: int
    kind: int
    payload: bytes


def frame(kind: int, *parts: Any) -> bytes:
    """Return a record whose payload is `parts`, which are bytes or contiguous arrays."""
    payload = b"".join(parts)
    return _HEADER.pack(MARK, crc32(payload, kind), kind, len(payload)) + payload


def encode(event: Event) -> bytes:
    if isinstance(event, Ticks):
        bid, ask = event.bid, event.ask
        trades = bid is ask or bid.tobytes() == ask.tobytes()
        if len(bid) >= LEAST_COMPACT_TICKS:
            return frame(COMPACT, *encode_compact(event, not trades))
        if trades:
            return frame(TRADES, event.time, event.symbol, bid)
        return frame(QUOTES, event.time, event.symbol, bid, ask)
    if isinstance(event, Flush):
        return frame(FLUSH, b"")
    if isinstance(event, Silence):
        return frame(SILENCE, _SILENCE.pack(*event))
    if isinstance(event, Configure):
        hedges = [hedge.to_table() for hedge in event.hedges]
        return frame(CONFIGURE, msgspec.json.encode(_Book(hedges, event.ledger.to_table())))
    if isinstance(event, Holdings):
        return frame(HOLDINGS, event.encoded)
    # The standard encoder takes any text and any number, and no fill may be lost over one.
    return frame(_KIND_OF_TRADE[type(event)], json.dumps(event).encode())


def encode_trades(trades: Sequence[Trade]) -> bytes:
    """Encode a run of trades. If all are fills they share a record, at a tenth of the cost."""
    if len(trades) > 1 and set(map(type, trades)) == {Fill}:
        with contextlib.suppress(UnicodeEncodeError, OverflowError):
            return frame(FILLS, msgspec.msgpack.encode(trades))
    return b"".join(map(encode, trades))


def encode_names(names: Sequence[str], start: int) -> bytes:
    """Encode the symbols numbered from `start` on. Starting at 0 begins a new table.

    It is written twice, because its loss would make the ticks after it nameless.
    """
    return 2 * frame(NAMES, msgspec.json.encode([start, list(names[start:])]))


def scan(data: Any, offset: int) -> Iterator[SoundRecord]:
    """Yield the sound records from `offset` on. A hole between two of them is damage."""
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
    """Turns records into events. Runs of small tick records are joined, which changes no result."""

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
            if kind == FILLS:
                yield from msgspec.msgpack.decode(payload, type=list[Fill])
                return
            event = self._decode_other(kind, payload)
        except (msgspec.MsgspecError, struct.error, ValueError, TypeError, RecursionError) as error:
            raise StorageError(f"a record cannot be read: {error}") from None
        if event is not None:
            yield event

    def _decode_other(self, kind: int, payload: bytes) -> Event | None:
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
            return self._named(*_decode_compact(payload))
        if kind == FEEDS:  # no event: only a recovery reads it
            return None
        if kind == FLUSH:
            return Flush()
        if kind == SILENCE:
            silence = Silence(*_SILENCE.unpack(payload))
            if not (0 <= silence.seconds < 1e9 and 0 <= silence.now < LATEST):
                raise ValueError(silence)
            return silence
        if kind == CONFIGURE:
            book = msgspec.json.decode(payload, type=_Book | list[dict[str, Any]])
            book = book if isinstance(book, _Book) else _Book(book)
            hedges = tuple(map(Hedge.from_table, book.hedges))
            return Configure(hedges, LedgerConfig.of(**book.ledger))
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


def encode_compact(ticks: Ticks, quotes: bool) -> list[Any]:
    """Encode a large batch, without loss, in columns as narrow as its values allow.

    The payload is a uint32 n and the int64 first time, then columns of time steps, symbol numbers,
    bids and any asks. A column is a uint8 width, a uint8 count of decimals and an int64 base, then
    n unsigned integers of that width to add to the base, modulo 2⁶⁴. A price is that sum over ten
    to the power of the decimals; with 255 decimals, the sum is the float's bits.
    """
    time = ticks.time
    steps = np.zeros(len(time), np.int64)
    np.subtract(time[1:], time[:-1], out=steps[1:])  # a step that overflows wraps, and wraps back
    parts = [_BATCH.pack(len(time), time[0]), *_narrow(steps), *_narrow(ticks.symbol)]
    for prices in (ticks.bid, ticks.ask) if quotes else (ticks.bid,):
        parts += _narrow(*_whole_numbers(prices))
    return parts


def _whole_numbers(prices: NDArray[np.float64]) -> tuple[NDArray[Any], int]:
    """Return prices in units of their last decimal place if that is exact, or else as bits."""
    with np.errstate(all="ignore"):
        sample = prices[:: len(prices) // _SAMPLE + 1, None]
        decimals = int((np.rint(sample * _SCALES) / _SCALES == sample).all(axis=0).argmax())
        for places in range(decimals, min(decimals + 3, len(_SCALES)), 2):
            whole = np.rint(prices * _SCALES[places]).astype(np.int32)
            if ((whole / _SCALES[places]).view(np.int64) == prices.view(np.int64)).all():
                return whole, places
    return prices.view(np.int64), _AS_BITS


def _narrow(values: NDArray[Any], decimals: int = 0) -> tuple[bytes, NDArray[Any]]:
    least = int(values.min())
    spread = int(values.max()) - least
    width = next(width for width in (1, 2, 4, 8) if spread < 256**width)
    return _COLUMN.pack(width, decimals, least), (values - least).astype(f"<u{width}")


def _decode_compact(payload: bytes) -> list[NDArray[Any]]:
    """Return times, symbols, bids and asks. Damage raises ValueError or struct.error."""
    (count, first_time), offset = _BATCH.unpack_from(payload), _BATCH.size
    columns: list[NDArray[Any]] = []
    while offset < len(payload) and len(columns) < 4:
        width, decimals, least = _COLUMN.unpack_from(payload, offset)
        if width not in (1, 2, 4, 8) or len(_SCALES) <= decimals != _AS_BITS:
            raise ValueError(f"a column of width {width} with {decimals} decimals")
        narrow = np.frombuffer(payload, f"<u{width}", count, offset + _COLUMN.size)
        offset += _COLUMN.size + narrow.nbytes
        values = narrow.astype(np.int64) + least
        if len(columns) < 2:
            columns.append(values)
        else:
            columns.append(
                values.view("f8") if decimals == _AS_BITS else values / _SCALES[decimals]
            )
    if offset != len(payload) or len(columns) < 3:
        raise ValueError(f"{len(payload)} bytes are not the columns of {count} ticks")
    steps, symbol, *prices = columns
    return [steps.cumsum() + first_time, symbol.astype(np.int32), prices[0], prices[-1]]
