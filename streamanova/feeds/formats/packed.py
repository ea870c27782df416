"""A binary batch of ticks in columns, which numpy reads in place. All of it is little-endian.

    header   "\\x93SNV", version (uint32), ticks n (uint32), bytes of names (uint32)
    number   in version 2 only: the stream's name (16 bytes, padded with zeros), seq (uint64)
    time     n int64, nanoseconds since 1970, UTC
    bid      n float64
    ask      n float64
    symbol   n uint32, positions among the names
    names    UTF-8, each ended by a zero byte

The wide columns come first, so each starts at a multiple of its width without padding.
"""

import struct
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamanova.config.feed import FeedConfig
from streamanova.feeds.formats.base import Decoder
from streamanova.feeds.formats.gathering import Item
from streamanova.feeds.limits import MAX_MESSAGE
from streamanova.feeds.symbols import REFUSED, Universe
from streamanova.model.errors import InputError
from streamanova.model.ticks import SymbolTable, Ticks
from streamanova.model.times import from_epochs

Number = tuple[bytes, int]  # the name of a stream, and a message's place in it

MAGIC = b"\x93SNV"
_HEADER = struct.Struct("<4sIII")
_NUMBER = struct.Struct("<16sQ")
_COLUMNS_AT = {1: _HEADER.size, 2: _HEADER.size + _NUMBER.size}  # by version
NUMBERED = MAGIC + (2).to_bytes(4, "little")
_TICK_BYTES = 28
_UNSEEN = -3  # a name that has been listed, but has not ticked
_CACHED_BYTES = 4_000_000


def pack_ticks(
    symbol: str | Sequence[str], time: ArrayLike, bid: ArrayLike, ask: ArrayLike | None = None
) -> bytes:
    """One message in the `packed` feed format.

    `time` is datetime64 or epoch numbers. Without `ask`, `bid` is the price of a trade.

    >>> len(pack_ticks(["AAA", "ETF"], [1767623400.25, 1767623400.5], [101.5, 23.5]))
    80
    """
    stamps = np.atleast_1d(time)
    if stamps.dtype.kind not in "Miuf":
        raise InputError(f"time must be datetime64 or epoch numbers, not {stamps.dtype}")
    dated = stamps.dtype.kind == "M"
    nanos = stamps.astype("datetime64[ns]").view(np.int64) if dated else from_epochs(stamps)
    table = SymbolTable()
    names = [symbol] * len(nanos) if isinstance(symbol, str) else symbol
    codes = np.array([table.code(name) for name in names], np.int32)
    bids, asks = (np.array(x, np.float64, ndmin=1) for x in (bid, bid if ask is None else ask))
    if not codes.shape == nanos.shape == bids.shape == asks.shape:
        raise InputError("symbol, time and prices must be columns of one length")
    message = encode(Ticks(table.names, codes, nanos, bids, asks))
    if len(message) > MAX_MESSAGE:
        raise InputError(f"{len(nanos):,} ticks are over {MAX_MESSAGE:,} bytes: send fewer at once")
    return message


def encode(ticks: Ticks, number: Number | None = None) -> bytes:
    """Write version 2 if there is a `number`, and otherwise 1, which every release reads."""
    used = np.unique(ticks.symbol) if len(ticks) > 1 else ticks.symbol
    names = "".join(ticks.names[code] + "\0" for code in used.tolist()).encode()
    if names.count(0) != len(used):
        raise InputError("a symbol with a zero byte in it cannot be packed")
    return b"".join(
        (
            _HEADER.pack(MAGIC, 2 if number else 1, len(ticks), len(names)),
            _NUMBER.pack(*number) if number else b"",
            ticks.time.astype("<i8", copy=False).tobytes(),
            ticks.bid.astype("<f8", copy=False).tobytes(),
            ticks.ask.astype("<f8", copy=False).tobytes(),
            used.searchsorted(ticks.symbol).astype("<u4").tobytes(),
            names,
        )
    )


def number_of(message: bytes) -> Number | None:
    if not message.startswith(NUMBERED) or len(message) < _COLUMNS_AT[2]:
        return None
    stream, seq = _NUMBER.unpack_from(message, _HEADER.size)
    return stream.rstrip(b"\0"), seq


class PackedDecoder(Decoder):
    """The time and price columns of a lone message are read-only views of it."""

    opener = MAGIC[:1]

    def __init__(self, config: FeedConfig, universe: Universe) -> None:
        super().__init__(config, universe)
        self._tables: dict[bytes, tuple[list[str], NDArray[np.int32]]] = {}
        self._cached_bytes = 0

    def read(self, messages: Sequence[bytes], now: int) -> Iterator[Item]:
        for message in messages:
            if not message.startswith(MAGIC) or len(message) > MAX_MESSAGE:
                yield from super().read([message], now)
                continue
            try:
                count, start = _layout(message)
                yield self._read(message, count, start) if count else None
            except ValueError as error:
                self.refuse(str(error))
                yield None

    def read_message(self, message: bytes, now: int) -> list[Item]:
        why = f"not a packed message: it starts with {message[:16]!r}"
        return [self.refuse_text(why, message, now, quoted=False)]

    def read_line(self, line: bytes, now: int) -> list[Item]:
        raise ValueError("not a packed message, nor a trade")

    def forget_symbols(self) -> None:
        super().forget_symbols()
        self._tables.clear()

    def _read(self, message: bytes, count: int, start: int) -> Ticks:
        names, codes = self._table(message[start + _TICK_BYTES * count :], count)
        positions = np.frombuffer(message, "<u4", count, start + 24 * count)
        try:
            symbol = codes.take(positions)
        except IndexError:
            raise ValueError(
                f"a packed tick has symbol {positions.max()}, but there are {len(names)} names"
            ) from None
        ticks = Ticks(
            self.names,
            symbol,
            _column(message, "<i8", count, start),
            _column(message, "<f8", count, start + 8 * count),
            _column(message, "<f8", count, start + 16 * count),
        )
        if symbol.item(symbol.argmin()) > REFUSED:
            return ticks
        for position in np.unique(positions[symbol <= REFUSED]).tolist():
            codes[position] = self.codes[names[position]]
        ticks.symbol = codes.take(positions)
        if refused := int(np.count_nonzero(ticks.symbol == REFUSED)):
            self.refuse(self.codes.refusal, count=refused)
            return ticks[ticks.symbol != REFUSED]
        return ticks

    def _table(self, listed: bytes, count: int) -> tuple[list[str], NDArray[np.int32]]:
        """Return a message's names and their codes, cached since publishers repeat their lists."""
        if table := self._tables.get(listed):
            return table
        names = listed.decode().split("\0")
        if names.pop():
            raise ValueError("the last name of a packed message is not ended by a zero byte")
        self._cached_bytes += len(listed) + 100
        if self._cached_bytes > _CACHED_BYTES:
            self._tables.clear()
            self._cached_bytes = len(listed)
        codes = np.full(len(names), _UNSEEN, np.int32)
        codes[:count] = [self.codes.get(name, _UNSEEN) for name in names[:count]]  # few can tick
        self._tables[listed] = names, codes
        return names, codes


def _layout(message: bytes) -> tuple[int, int]:
    """The count of ticks, and where their columns start."""
    if len(message) < _HEADER.size:
        raise ValueError(f"a packed message of {len(message)} bytes is shorter than its header")
    _, version, count, name_bytes = _HEADER.unpack_from(message)
    if version not in _COLUMNS_AT:
        raise ValueError(f"packed version {version} is not known: this release reads 1 and 2")
    expected = _COLUMNS_AT[version] + _TICK_BYTES * count + name_bytes
    if len(message) != expected:
        raise ValueError(
            f"a packed message has {len(message):,} bytes; its header says {expected:,}"
        )
    return count, _COLUMNS_AT[version]


def _column(message: bytes, dtype: str, count: int, offset: int) -> NDArray[Any]:
    column = np.frombuffer(message, dtype, count, offset)
    usable = column.flags.aligned and column.dtype.isnative
    return column if usable else column.astype(column.dtype.newbyteorder("="))
