"""JSON objects, one a line: `{"symbol": "ETF", "time": 1767623400.25, "price": 23.5}`.

Ordinary messages are decoded together, by one typed call, and turned into columns. Any other is
read line by line, so that it costs its neighbours nothing. Every way gives the same ticks.
"""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamanova.config.feed import FeedConfig
from streamanova.feeds.formats.base import Decoder, Tick, to_price
from streamanova.feeds.formats.documents import MISSING, after_topic, follow, parse, too_deep
from streamanova.feeds.formats.stamps import read_stamp, read_stamps
from streamanova.feeds.formats.uniform import UniformReader
from streamanova.feeds.limits import MAX_LINE, MAX_MESSAGE, MAX_NESTING
from streamanova.feeds.symbols import REFUSED, Universe
from streamanova.model.text import listing
from streamanova.model.ticks import UNCHANGED, Ticks, concatenate

_ABSENT = math.nextafter(UNCHANGED, 0)  # a price field that the object does not have
_FEW = 8  # up to here, numpy's cost a call outweighs Python's cost a tick
_FEW_BYTES = 100 * _FEW
_ROW: list[Any] = [
    ("symbol", str),
    ("time", int | float | str | None, None),
    *((side, float | None, _ABSENT) for side in ("price", "bid", "ask")),
]


class JsonDecoder(Decoder):
    opener = b"{"

    def __init__(self, config: FeedConfig, universe: Universe) -> None:
        super().__init__(config, universe)
        keys = dataclasses.asdict(config.fields)
        self._paths = [tuple(key.split(".")) for key in keys.values()]
        self._lists = {path[: path.index("*")] for path in self._paths if "*" in path}
        self._typed: msgspec.json.Decoder[Any] | None = None
        plain = all(key.isidentifier() for key in keys.values())
        if plain and len(set(keys.values())) == len(keys):
            row = msgspec.defstruct("Row", _ROW, rename=keys, gc=False)
            self._typed = msgspec.json.Decoder(row, strict=False)
            self._uniform = UniformReader(keys)

    def decode(self, messages: Sequence[bytes], now: int) -> Ticks | None:
        if self._typed is None:
            return super().decode(messages, now)
        try:
            return self._decode_together(self._typed, messages, now)
        except (ValueError, RecursionError, msgspec.DecodeError):
            if len(messages) <= 4 * _FEW:
                return super().decode(messages, now)
        size = -(-len(messages) // 8)
        parts = (self.decode(messages[i : i + size], now) for i in range(0, len(messages), size))
        found = [part for part in parts if part is not None]
        return concatenate(found) if found else None

    def _decode_together(
        self, typed: msgspec.json.Decoder[Any], messages: Sequence[bytes], now: int
    ) -> Ticks | None:
        """Raises ValueError, having counted nothing, if any message is not ordinary."""
        text = b"\n".join(messages)
        if _FEW_BYTES < len(text) <= MAX_LINE and not self.config.changes_only:
            columns = self._uniform.read(text, self.codes)
            if columns and len(columns[0]) >= len(messages) and columns[0].min() != REFUSED:
                return Ticks(self.names, *columns)
        longest = max(map(len, messages), default=0)
        if longest > MAX_LINE and (
            longest > MAX_MESSAGE or max(map(len, text.splitlines())) > MAX_LINE
        ):
            raise ValueError("too long")
        rows = typed.decode_lines(text)
        if len(rows) < len(messages):
            raise ValueError("an empty message")
        if longest > 2 * MAX_NESTING:
            inner = text.count(b"{") + text.count(b"[") - len(rows)
            if inner >= MAX_NESTING and any(map(too_deep, messages)):
                raise ValueError("too deep")
        if len(rows) <= _FEW:
            return self.columns([self._tick_of_row(row, now) for row in rows])
        codes = self.codes
        symbol = np.fromiter([codes[row.symbol] for row in rows], np.int32, len(rows))
        if symbol.min() == REFUSED:
            raise ValueError(codes.refusal)
        time = read_stamps([row.time for row in rows], now, self.zone)
        return Ticks(self.names, symbol, time, *self._price_columns(rows))

    def _tick_of_row(self, row: Any, now: int) -> Tick:
        prices = self._prices(row.price, row.bid, row.ask, _ABSENT)
        return self.code(row.symbol), read_stamp(row.time, now, self.zone), *prices

    def _prices(self, price: Any, bid: Any, ask: Any, absent: Any) -> tuple[float, float]:
        """The quote if it is whole or there is nothing else; otherwise the price."""
        if bid is not absent or ask is not absent:
            quote = self.quote(None if bid is absent else bid, None if ask is absent else ask)
            whole = not (math.isnan(quote[0]) or math.isnan(quote[1]))
            if price is absent or (whole and quote != (UNCHANGED, UNCHANGED)):
                return quote
        elif price is absent:
            fields = self.config.fields
            raise ValueError(f"no {fields.price!r}, nor {fields.bid!r} and {fields.ask!r}")
        price = to_price(price)
        return price, price

    def _price_columns(self, rows: list[Any]) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """`_prices` for many rows."""
        price = _floats([row.price for row in rows])
        bid, ask = _floats([row.bid for row in rows]), _floats([row.ask for row in rows])
        no_price, no_bid, no_ask = price == _ABSENT, bid == _ABSENT, ask == _ABSENT
        no_quote = no_bid & no_ask
        if (no_price & no_quote).any():
            raise ValueError("no price")
        if no_quote.all():
            return price, price
        bid[no_bid] = ask[no_ask] = math.nan
        if self.config.changes_only:
            bid[np.isnan(bid) | (bid == 0)] = ask[np.isnan(ask) | (ask == 0)] = UNCHANGED
        traded = np.isnan(bid) | np.isnan(ask) | ((bid == UNCHANGED) & (ask == UNCHANGED))
        traded &= ~no_price
        return np.where(traded, price, bid), np.where(traded, price, ask)

    def read_message(self, message: bytes, now: int) -> list[Tick]:
        if self._typed and len(message) <= MAX_LINE and not too_deep(message):
            with contextlib.suppress(ValueError, msgspec.DecodeError):
                return [self._tick_of_row(row, now) for row in self._typed.decode_lines(message)]
        if b"\n" in message and len(message) <= MAX_LINE:
            try:  # one document, laid out over several lines
                document = parse(message)
            except ValueError:
                pass
            else:
                return list(self._read_document(document, message, now))
        return super().read_message(message, now)

    def read_line(self, line: bytes, now: int) -> Iterator[Tick]:
        return self._read_document(parse(after_topic(line)), line, now)

    def _read_document(self, document: Any, source: bytes, now: int) -> Iterator[Tick]:
        many = type(document) is list and document and type(document[0]) is dict
        for item in document if many else [document]:
            lists = [follow(item, path) for path in self._lists]
            for index in range(max((len(x) for x in lists if type(x) is list), default=1)):
                try:
                    yield self._read_object(item, index, now)
                except ValueError as error:
                    self.refuse(str(error), source)

    def _read_object(self, item: Any, index: int, now: int) -> Tick:
        symbol, time, price, bid, ask = (follow(item, path, index) for path in self._paths)
        if type(symbol) not in (str, int):
            keys = f" (the keys are {listing(k[:30] for k in item)})" if type(item) is dict else ""
            raise ValueError(f"no symbol at {self.config.fields.symbol!r}{keys}")
        prices = self._prices(price, bid, ask, MISSING)
        stamp = read_stamp(None if time is MISSING else time, now, self.zone)
        return self.code(str(symbol)), stamp, *prices


def _floats(values: list[float | None]) -> NDArray[np.float64]:
    if values[0] is _ABSENT and values == [_ABSENT] * len(values):
        return np.full(len(values), _ABSENT)
    return np.fromiter(values, np.float64, len(values))
