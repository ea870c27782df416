"""JSON objects, one a line: `{"symbol": "ETF", "time": 1767623400.25, "price": 23.5}`.

Ordinary lines are read together, into columns. Any other line is picked out and read alone, so that
it costs its neighbours nothing. Every way gives the same ticks.
"""

import dataclasses
import math
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby, islice
from typing import Any

from streamanova.config.feed import FeedConfig
from streamanova.feeds.formats.base import Decoder, pieces, to_price
from streamanova.feeds.formats.documents import MISSING, after_topic, follow, parse
from streamanova.feeds.formats.gathering import Item, Tick
from streamanova.feeds.formats.json_columns import ABSENT, LineTable, TypedReader, UniformReader
from streamanova.feeds.formats.stamps import read_stamp
from streamanova.feeds.limits import MAX_LINE, MAX_MESSAGE
from streamanova.feeds.symbols import Universe
from streamanova.model.text import listing
from streamanova.model.ticks import UNCHANGED

_FEW_MESSAGES, _FEW_BYTES = 8, 800  # up to here, numpy's cost a call outweighs Python's cost a tick
_KEYS_SHOWN = 12
_TWO_OBJECTS = re.compile(rb"\}[ \r]*\n\{")  # which no single document has


class JsonDecoder(Decoder):
    opener = b"{"

    def __init__(self, config: FeedConfig, universe: Universe) -> None:
        super().__init__(config, universe)
        keys = dataclasses.asdict(config.fields)
        self._paths = [tuple(key.split(".")) for key in keys.values()]
        self._lists = {path[: path.index("*")] for path in self._paths if "*" in path}
        self._typed: TypedReader | None = None
        self._uniform: UniformReader | None = None
        plain = all(key.isidentifier() for key in keys.values())
        if plain and len(set(keys.values())) == len(keys):
            self._typed = TypedReader(keys, config.changes_only, self.zone)
            self._uniform = None if config.changes_only else UniformReader(keys)

    def read(self, messages: Sequence[bytes], now: int) -> Iterator[Item]:
        if self._typed is None:
            return super().read(messages, now)
        if len(messages) > _FEW_MESSAGES or len(text := b"\n".join(messages)) > _FEW_BYTES:
            return self._read_many(messages, now)
        ticks = self._flat_ticks(text, now) or ()
        return iter(ticks) if len(ticks) >= len(messages) else super().read(messages, now)

    def _read_many(self, messages: Sequence[bytes], now: int) -> Iterator[Item]:
        if table := self._table(text := b"\n".join(messages), now):
            usual = not table.odd and len(table.ticks) >= len(messages)
            if usual or all(map(_is_lines, messages)):
                yield from self._splice(table, text, now)
                return
        for are_lines, run in groupby(messages, _is_lines):
            if not are_lines:
                yield from super().read(list(run), now)
                continue
            for piece in pieces(b"\n".join(run)):
                table = self._table(piece, now)
                yield from (
                    self._splice(table, piece, now) if table else self.read_lines(piece, now, True)
                )

    def _table(self, text: bytes, now: int) -> LineTable | None:
        if self._typed is None or not _FEW_BYTES < len(text) <= MAX_LINE:
            return None
        table = self._uniform.read(text, self.codes) if self._uniform else None
        return table or self._typed.read(text, self.codes, now)

    def _splice(self, table: LineTable, text: bytes, now: int) -> Iterator[Item]:
        if not table.odd:
            yield table.ticks
            return
        universe, ticks = self.codes.universe, table.ticks
        start, changes = 0, universe.changes
        for row, line in [*table.odd, (len(ticks), b"")]:
            if row > start:
                if changes != universe.changes:  # a trade has brought in a symbol
                    ticks, changes = (self._table(text, now) or table).ticks, universe.changes
                yield ticks[start:row]
            yield from self.read_lines(line, now, with_trades=True)
            start = row + 1

    def read_message(self, message: bytes, now: int) -> Iterable[Item]:
        return self._flat_ticks(message, now) or self.read_layout(message, now)

    def read_line(self, line: bytes, now: int) -> Iterable[Item]:
        if ticks := self._flat_ticks(line, now):
            return ticks
        document = parse(after_topic(line))
        if type(document) is dict and not self._lists:
            return [self._read_tick(document, 0, now)]
        return self.read_document(document, line, now)

    def read_object(self, item: Any, source: bytes, now: int) -> Iterator[Item]:
        lists = [follow(item, path) for path in self._lists]
        for index in range(max((len(x) for x in lists if type(x) is list), default=1)):
            try:
                yield self._read_tick(item, index, now)
            except ValueError as error:
                self.refuse(str(error), source)
                yield None

    def _flat_ticks(self, text: bytes, now: int) -> list[Tick] | None:
        """Return the ticks, or None unless `text` has flat ticks and nothing else."""
        if not (self._typed and len(text) <= MAX_LINE and (rows := self._typed.rows(text))):
            return None
        ticks = []
        try:
            for row in rows:
                bid, ask = self._prices(row.price, row.bid, row.ask, ABSENT)
                ticks.append(
                    (self.code(row.symbol), read_stamp(row.time, now, self.zone), bid, ask)
                )
        except ValueError:
            return None
        return ticks

    def _read_tick(self, item: Any, index: int, now: int) -> Tick:
        symbol, time, price, bid, ask = (follow(item, path, index) for path in self._paths)
        if type(symbol) not in (str, int):
            keys = (key[:30] for key in islice(item, _KEYS_SHOWN)) if type(item) is dict else None
            known = f" (the keys are {listing(keys)})" if keys else ""
            raise ValueError(f"no symbol at {self.config.fields.symbol!r}{known}")
        prices = self._prices(price, bid, ask, MISSING)
        stamp = read_stamp(None if time is MISSING else time, now, self.zone)
        return self.code(str(symbol)), stamp, *prices

    def _prices(self, price: Any, bid: Any, ask: Any, absent: Any) -> tuple[float, float]:
        """Use the quote if it has both sides or there is no price, and otherwise the price."""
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


def _is_lines(message: bytes) -> bool:
    """Whether a message's lines can be read apart, and together with those of its neighbours."""
    if len(message) > MAX_MESSAGE:
        return False
    if message.find(b"\n", 0, -1) < 0:
        return message.startswith(b"{")
    return len(message) > MAX_LINE or _TWO_OBJECTS.search(message) is not None
