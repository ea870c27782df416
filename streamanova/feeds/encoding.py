"""Ticks and trades into messages. Times stay exact to the nanosecond and prices to the bit."""

import math
import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamanova.feeds.formats import packed
from streamanova.feeds.formats.trades import mentions_trade
from streamanova.feeds.sequence import Numbering, number_of, numbered
from streamanova.feeds.topics import FILL, POSITION
from streamanova.model.ticks import Ticks
from streamanova.model.times import LATEST, epoch_scale
from streamanova.model.trades import BadFill, Cash, Fill, Position, Trade

MOST_TICKS = 5000  # in one message: within the size limit even with the longest symbols
MIXED = b"*|"  # the topic of a message with several symbols

_SYMBOL = re.compile(rb'"symbol"\s*:\s*"([^"]+)"|^([^\s{[:]+)[ :]')  # in JSON, or in text
_TYPES = {Fill: "fill", Position: "position", Cash: "cash", BadFill: "bad_fill"}
_encode_lines = msgspec.json.Encoder().encode_lines


def messages(
    ticks: Ticks, format: str, by_symbol: bool, numbering: Numbering | None = None
) -> Iterator[tuple[bytes, bytes]]:
    """Yield topics and bodies. JSON has a message for each timestamp, and packed one for all."""
    if not len(ticks):
        return
    new_symbol = ticks.symbol[1:] != ticks.symbol[:-1]
    cut = new_symbol.copy() if by_symbol else np.zeros_like(new_symbol)
    if format == "json":
        cut |= ticks.time[1:] != ticks.time[:-1]
    cut[MOST_TICKS - 1 :: MOST_TICKS] = True
    edges = [0, *(np.flatnonzero(cut) + 1).tolist(), len(ticks)]
    runs = [0, *np.cumsum(new_symbol).tolist()]
    rows = _objects(ticks) if format == "json" else None
    for start, end in pairwise(edges):
        alone = runs[start] == runs[end - 1]
        topic = f"{ticks.names[ticks.symbol[start]]}|".encode() if alone else MIXED
        number = numbering.of_ticks(topic if by_symbol else None) if numbering else None
        if rows:
            yield topic, numbered(_encode_lines(rows[start:end])[:-1], number)
        else:
            yield topic, packed.encode(ticks[start:end], number)


def tick_message(
    symbol: str, time: int, bid: float, ask: float, by_symbol: bool, numbering: Numbering
) -> tuple[bytes, bytes]:
    """Return the topic and body of one JSON tick, more cheaply than `messages` would."""
    topic = f"{symbol}|".encode()
    prices = {"price": bid} if bid == ask else {"bid": bid, "ask": ask}
    body = msgspec.json.encode({"symbol": symbol, "time": _stamp(time)} | prices)
    return topic, numbered(body, numbering.of_ticks(topic if by_symbol else None))


def line_message(line: bytes, by_symbol: bool, numbering: Numbering) -> tuple[bytes, bytes]:
    """Return a topic and the line, to which a sequence number is added if it is JSON."""
    if mentions_trade(line):
        topic, number = FILL, numbering.of_trades
    else:
        symbol = _SYMBOL.search(line) if by_symbol else None
        topic = (symbol[1] or symbol[2]) + b"|" if symbol else MIXED
        number = partial(numbering.of_ticks, topic if by_symbol else None)
    has_room = line.startswith(b'{"') and not number_of(line)
    return topic, numbered(line, number()) if has_room else line


def trade_message(trade: Trade, numbering: Numbering | None = None) -> tuple[bytes, bytes]:
    """Return the topic and the body, for a feed of any format."""
    keys = {key: value for key, value in trade._asdict().items() if value is not None}
    keys["time"] = _stamp(trade.time)
    if keys.get("fee") == 0:
        del keys["fee"]
    body = msgspec.json.encode({"type": _TYPES[type(trade)]} | keys)
    topic = POSITION if isinstance(trade, Position) else FILL
    return topic, numbered(body, numbering.of_trades() if numbering else None)


def _objects(ticks: Ticks) -> list[dict[str, Any]]:
    names = [ticks.names[code] for code in ticks.symbol.tolist()]
    traded = (ticks.bid.view(np.int64) == ticks.ask.view(np.int64)).tolist()
    columns = names, _stamps(ticks.time), _prices(ticks.bid), _prices(ticks.ask), traded
    return [
        {"symbol": name, "time": time, "price": bid}
        if trade
        else {"symbol": name, "time": time, "bid": bid, "ask": ask}
        for name, time, bid, ask, trade in zip(*columns, strict=True)
    ]


def _stamps(column: NDArray[np.int64]) -> Sequence[int | str]:
    stamps: list[int] = column.tolist()
    if column.min() > 0 and epoch_scale(int(column.min())) == 1:
        return stamps
    return list(map(_stamp, stamps))


def _stamp(nanos: int) -> int | str:
    if not 0 <= nanos < LATEST:
        return -1
    # Before 1973, a count of nanoseconds would be taken for a coarser unit.
    return nanos if epoch_scale(nanos) == 1 else f"{np.datetime64(nanos, 'ns')}Z"


def _prices(column: NDArray[np.float64]) -> Sequence[float | str]:
    prices: list[float] = column.tolist()  # NaN is written as null
    if not np.isinf(column).any():
        return prices
    return [str(price) if math.isinf(price) else price for price in prices]
