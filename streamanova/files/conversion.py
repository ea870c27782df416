"""One file's rows as ticks, in the file's own order."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streamanova.config.files import FileOptions
from streamanova.config.options import show
from streamanova.files import arrays
from streamanova.files.containers.formats import open_table
from streamanova.files.containers.sources import Source
from streamanova.files.containers.table import Chunk, Pace, Table
from streamanova.files.layouts.discovery import find_layout
from streamanova.files.layouts.layout import Layout, Quote
from streamanova.files.layouts.naming import NO_SYMBOL, Naming
from streamanova.files.layouts.symbols import Symbols
from streamanova.files.prices.numbers import PriceColumn, Prices
from streamanova.files.problems import Notices, Tally, Unclear
from streamanova.files.times.stamps import Stamps
from streamanova.model.errors import InputError
from streamanova.model.ticks import UNCHANGED, Ticks
from streamanova.model.times import NO_TIME

Floats = NDArray[np.float64]

_NO_PRICE = float(2**63 - 1)  # in fixed-point files
_SAMPLED_COLUMNS = 20


@dataclass(slots=True)
class Context:
    """What the files of one reading share."""

    options: FileOptions
    symbols: Symbols
    notices: Notices
    scratch: Callable[[], str]
    pace: Pace
    count: Callable[[float], None]  # is told of stored bytes as they are read
    filled: set[str] = field(default_factory=set)  # files seen to have rows
    abandoned: threading.Event = field(default_factory=threading.Event)


def ticks_of(source: Source, context: Context) -> Iterator[Ticks]:
    """Batches that are never empty. They may hold symbols that nobody asked for."""
    options, pace = context.options, context.pace
    pace.open += 1
    try:
        table = open_table(source, options, pace, context.scratch, context.count)
        if table is not None:
            layout = find_layout(table, source, options, context.symbols, context.notices)
            for ticks in _Conversion(table, layout, source.label, context).batches():
                if context.abandoned.is_set():
                    return
                context.filled.add(source.label)
                if len(ticks):
                    yield ticks
    except Unclear as error:
        joint = "," if str(error).startswith("line ") else ":"
        raise InputError(f"{source.label}{joint} {error}") from None
    finally:
        pace.open -= 1


class _Conversion:
    def __init__(self, table: Table, layout: Layout, label: str, context: Context) -> None:
        self._table, self._layout, self._label = table, layout, label
        self._symbols = symbols = context.symbols
        options, notices = context.options, context.notices
        self._wide = {n: layout.wide[n] for n in sorted(layout.wide) if symbols.is_wanted(n)}
        for name in layout.wide:
            if name not in self._wide:
                symbols.code(name, label)
        quotes = self._wide.values() if layout.wide else [layout.quote]
        self._priced = [column for quote in quotes for column in quote.columns()]
        sample = [text for c in self._priced[:_SAMPLED_COLUMNS] for text in table.sample[c]]
        self._prices = Prices(sample, options.decimal, lambda: self._whole(*self._priced))
        if self._prices.doubtful and table.separator == ";":
            notices.warn(
                f"{label}: the point in prices such as {show(self._prices.doubtful)} is taken as "
                "decimal; if it marks thousands, give --decimal comma",
                "decimal",
            )
        self._stamps = Stamps(table, layout, options, self._whole)
        self._naming = Naming(layout, symbols, label)
        self._bad_rows = Tally(label, table.unit, options.strict, notices, of_prices=False)
        self._bad_prices = Tally(label, table.unit, options.strict, notices, of_prices=True)

    def _whole(self, *columns: int) -> Iterator[pa.Array]:
        """Columns as text from the top of the file, to look for what settles a doubt."""
        for chunk in self._table.chunks(dict.fromkeys(columns, arrays.TEXT), "."):
            yield from chunk.columns.values()

    def batches(self) -> Iterator[Ticks]:
        types = dict.fromkeys(self._priced, pa.float64()) | self._naming.types | self._stamps.types
        for chunk in self._table.chunks(types, self._prices.mark):
            ticks = self._convert(chunk)
            if len(chunk.lines):
                yield ticks
            if not self._priced:
                return  # a wide file, with none of the symbols asked for
        self._bad_rows.finish()
        self._bad_prices.finish()

    def _convert(self, chunk: Chunk) -> Ticks:
        time = self._stamps.read(chunk)
        good = time != NO_TIME if time.min(initial=0) == NO_TIME else None
        codes = self._naming.read(chunk, good)
        if codes.min(initial=0) == NO_SYMBOL:
            good = (time != NO_TIME) & (codes != NO_SYMBOL)
        self._count_rows(chunk, time, good)
        prices = {column: self._prices.read(chunk.columns[column]) for column in self._priced}
        self._count_prices(chunk, prices, good)
        if self._layout.wide:
            return self._unpivot(time, prices, good)
        bid, ask = self._sides(self._layout.quote, prices)
        if self._layout.vendor.changes_only and self._layout.quote.bid is not None:
            changed = (bid != UNCHANGED) | (ask != UNCHANGED)  # the other rows are trades
            good = changed if good is None else good & changed
        ticks = Ticks(self._symbols.table.names, codes, time, bid, ask)
        return ticks if good is None else ticks[good]

    def _sides(self, quote: Quote, prices: dict[int, PriceColumn]) -> tuple[Floats, Floats]:
        if quote.bid is None or quote.ask is None:
            price = self._scaled(prices[quote.columns()[0]])
            return price, price
        bids, asks = prices[quote.bid], prices[quote.ask]
        bid, ask = self._scaled(bids), self._scaled(asks)
        if self._layout.vendor.changes_only:
            return np.where(bids.absent(), UNCHANGED, bid), np.where(asks.absent(), UNCHANGED, ask)
        if quote.price is not None and (unquoted := bids.absent() & asks.absent()).any():
            price = self._scaled(prices[quote.price])
            return np.where(unquoted, price, bid), np.where(unquoted, price, ask)
        return bid, ask

    def _scaled(self, column: PriceColumn) -> Floats:
        if self._layout.divisor == 1:
            return column.values
        with np.errstate(over="ignore"):
            return np.where(
                column.values == _NO_PRICE, np.nan, column.values / self._layout.divisor
            )

    def _unpivot(
        self,
        time: NDArray[np.int64],
        prices: dict[int, PriceColumn],
        good: NDArray[np.bool_] | None,
    ) -> Ticks:
        shape = len(time), len(self._wide)
        bid, ask, present = np.empty(shape), np.empty(shape), np.empty(shape, bool)
        codes = np.zeros(len(self._wide), np.int32)
        for at, (name, quote) in enumerate(self._wide.items()):
            bid[:, at], ask[:, at] = self._sides(quote, prices)
            present[:, at] = ~np.all([prices[c].absent() for c in quote.columns()], axis=0)
            if present[:, at].any():
                codes[at] = self._symbols.code(name, self._label)
        if good is not None:
            present &= good[:, None]
        rows, columns = np.nonzero(present)
        return Ticks(
            self._symbols.table.names, codes[columns], time[rows], bid[present], ask[present]
        )

    def _count_rows(
        self, chunk: Chunk, time: NDArray[np.int64], good: NDArray[np.bool_] | None
    ) -> None:
        rows = [] if good is None else np.flatnonzero(~good).tolist()
        faults: list[tuple[int, str | int]] = [*chunk.broken, *((chunk.lines[r], r) for r in rows)]
        if chunk.block:
            faults = [
                f
                for f in faults
                if not self._table.is_filler(chunk.texts[f[0]], chunk.first + f[0])
            ]
        examples = []
        for line, fault in sorted(faults)[: self._bad_rows.wants_examples]:
            why = fault if isinstance(fault, str) else self._fault(chunk, fault, time[fault])
            examples.append((chunk.first + line, why + _quoted(chunk, line)))
        self._bad_rows.add(len(time) - len(rows), len(faults), examples)

    def _fault(self, chunk: Chunk, row: int, time: int) -> str:
        if time != NO_TIME:
            return "the symbol is missing or too long"
        column = chunk.columns[self._layout.time]
        advice = self._stamps.advice(_cell(column, row)) if column.type == arrays.TEXT else ""
        dated = "" if self._layout.date is None else f", with {self._title(self._layout.date)},"
        return (
            f"column {self._title(self._layout.time)}{dated} has no time from 1970 to 2223{advice}"
        )

    def _count_prices(
        self, chunk: Chunk, prices: dict[int, PriceColumn], good: NDArray[np.bool_] | None
    ) -> None:
        bad, examples = 0, []
        for column, price in prices.items():
            if price.unreadable is not None:
                rows = np.flatnonzero(price.unreadable if good is None else price.unreadable & good)
                bad += len(rows)
                for row in rows[: self._bad_prices.wants_examples].tolist():
                    text = show(_cell(chunk.columns[column], row))
                    why = f"{text} in column {self._title(column)} is not a number"
                    examples.append((chunk.first + chunk.lines[row], why))
        self._bad_prices.add(len(prices) * len(chunk.lines) - bad, bad, examples)

    def _title(self, column: int) -> str:
        return show(self._layout.names[column] or column + 1)


def _cell(column: pa.Array, row: int) -> str:
    return arrays.decode(arrays.as_text(column.slice(row, 1))[0].as_py() or b"")


def _quoted(chunk: Chunk, line: int) -> str:
    return f": {show(arrays.decode(chunk.texts[line][:200]))}" if chunk.block else ""
