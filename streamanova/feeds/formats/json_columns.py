"""Two fast ways to read many lines of flat JSON into columns."""

import math
from collections.abc import Mapping
from datetime import tzinfo
from typing import Any, NamedTuple

import msgspec
import numpy as np
from numpy.typing import NDArray

from streamanova.feeds.formats.documents import too_deep
from streamanova.feeds.formats.stamps import UNREADABLE, read_stamps
from streamanova.feeds.formats.trades import mentions_trade
from streamanova.feeds.limits import MAX_NESTING
from streamanova.feeds.symbols import REFUSED, Codes
from streamanova.model.ticks import UNCHANGED, Ticks

_SHORTEST_LINE = len('{"s":"","t":0,"p":0}\n')
ABSENT = math.nextafter(UNCHANGED, 0)  # a price field that the object does not have
_ROW: list[Any] = [
    ("symbol", str),
    ("time", int | float | str | None, None),
    *((side, float | None, ABSENT) for side in ("price", "bid", "ask")),
]
_MANY_ODD = 1000  # lines: beyond this many more than the good ones, the text is mostly rubbish


class LineTable(NamedTuple):
    """Many lines, read at once."""

    ticks: Ticks  # a row for each line
    odd: list[tuple[int, bytes]]  # rows that were not read, and their lines, to be read alone


class UniformReader:
    """A compiled scanner, for lines with a symbol, an epoch time, prices and nothing else."""

    def __init__(self, keys: Mapping[str, str]) -> None:
        from streamanova.kernels.readers import flat_json

        self._scan, self._odd = flat_json.scanner(), flat_json.ODD
        named = [keys[field] for field in ("symbol", "time", "price", "bid", "ask")]
        ended = [key.encode() + b'"' for key in (*named, "stream", "seq")]
        self._keys = np.array(ended).view(np.uint8).reshape(len(ended), -1)

    def read(self, text: bytes, codes: Codes) -> LineTable | None:
        """Return None if many lines are of another shape, or if a symbol is refused."""
        most = len(text) // _SHORTEST_LINE + 1
        slots, names = np.zeros(1 << most.bit_length(), np.int32), np.empty((most, 2), np.int64)
        local, time, prices = (
            np.empty(most, np.int32),
            np.empty(most, np.int64),
            np.empty((2, most)),
        )
        text = text if text.endswith(b"\n") else text + b"\n"
        data = np.frombuffer(text, np.uint8)
        rows = self._scan(data, self._keys, slots, names, local, time, prices)
        local = local[: max(rows, 0)]
        if rows <= 0 or (last := local.max()) == self._odd:
            return None
        try:
            found = [codes[text[start:end].decode()] for start, end in names[: last + 1].tolist()]
        except UnicodeDecodeError:
            return None
        if REFUSED in found:
            return None
        odd = (local == self._odd).nonzero()[0].tolist()
        lines = [(row, text[time[row] : text.index(b"\n", time[row])]) for row in odd]
        symbol, (bid, ask) = np.array(found, np.int32).take(local), prices[:, :rows]
        return LineTable(Ticks(codes.universe.table.names, symbol, time[:rows], bid, ask), lines)


class TypedReader:
    """Decodes with msgspec, so that objects may have other keys and any kind of time."""

    def __init__(self, keys: Mapping[str, str], changes_only: bool, zone: tzinfo) -> None:
        row = msgspec.defstruct("Row", _ROW, rename=keys, gc=False)
        self._decoder: msgspec.json.Decoder[Any] = msgspec.json.Decoder(row, strict=False)
        self._changes_only, self._zone = changes_only, zone

    def rows(self, text: bytes) -> list[Any] | None:
        """Return an object for each tick, or None if anything else may be in `text`."""
        try:
            rows = self._decoder.decode_lines(text)
        except (ValueError, RecursionError):
            return None
        if len(text) > 2 * MAX_NESTING:
            inner = text.count(b"{") + text.count(b"[") - len(rows)
            if inner >= MAX_NESTING and any(map(too_deep, text.split(b"\n"))):
                return None
        return None if mentions_trade(text) else rows

    def read(self, text: bytes, codes: Codes, now: int) -> LineTable | None:
        """Return None if few lines are ticks."""
        if rows := self.rows(text):
            ticks, wrong = self._columns(rows, codes, now)
            if not wrong.any():
                return LineTable(ticks, [])
        lines = list(filter(None, text.splitlines()))
        if not (rows := self._row_of_each(lines, text)):
            return None
        odd = np.array([row is None for row in rows])
        if odd.all():
            return None
        stand_in = rows[int(odd.argmin())]
        ticks, wrong = self._columns([row or stand_in for row in rows], codes, now)
        return LineTable(ticks, [(row, lines[row]) for row in (odd | wrong).nonzero()[0].tolist()])

    def _row_of_each(self, lines: list[bytes], text: bytes) -> list[Any] | None:
        """Return each line's object, or None for a line that is something else."""
        rows: list[Any] = []
        decoded, failures = map(self._decoder.decode, lines), 0
        while len(rows) < len(lines):
            try:
                rows.extend(decoded)  # which keeps what came before a failure
            except (ValueError, RecursionError):
                rows.append(None)
                if (failures := failures + 1) > _MANY_ODD + len(rows) // 2:
                    return None
        if mentions_trade(text) or max(map(len, lines), default=0) > 2 * MAX_NESTING:
            suspects = (mentions_trade(line) or too_deep(line) for line in lines)
            return [None if suspect else row for row, suspect in zip(rows, suspects, strict=True)]
        return rows

    def _columns(self, rows: list[Any], codes: Codes, now: int) -> tuple[Ticks, NDArray[np.bool_]]:
        """Return the ticks, and which of them are wrong."""
        symbol = np.fromiter([codes[row.symbol] for row in rows], np.int32, len(rows))
        time = read_stamps([row.time for row in rows], now, self._zone)
        price = _floats([row.price for row in rows])
        bid, ask = _floats([row.bid for row in rows]), _floats([row.ask for row in rows])
        no_price, no_quote = price == ABSENT, (bid == ABSENT) & (ask == ABSENT)
        wrong = (no_price & no_quote) | (symbol == REFUSED) | (time == UNREADABLE)
        sides = (price, price) if no_quote.all() else self._sides(price, bid, ask)
        return Ticks(codes.universe.table.names, symbol, time, *sides), wrong

    def _sides(self, price: NDArray[Any], bid: NDArray[Any], ask: NDArray[Any]) -> tuple[Any, Any]:
        """Use the quote if it has both sides or there is no price, and otherwise the price."""
        bid[bid == ABSENT] = ask[ask == ABSENT] = math.nan
        if self._changes_only:
            bid[np.isnan(bid) | (bid == 0)] = ask[np.isnan(ask) | (ask == 0)] = UNCHANGED
        traded = np.isnan(bid) | np.isnan(ask) | ((bid == UNCHANGED) & (ask == UNCHANGED))
        traded &= price != ABSENT
        return np.where(traded, price, bid), np.where(traded, price, ask)


def _floats(values: list[float | None]) -> NDArray[np.float64]:
    if values[0] is ABSENT and values == [ABSENT] * len(values):
        return np.full(len(values), ABSENT)
    return np.fromiter(values, np.float64, len(values))
