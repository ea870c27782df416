"""Converts one file's rows to ticks, in the file's own order."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streamanova.config.files import FileOptions
from streamanova.files import arrays, cells
from streamanova.files.bad_rows import BadRows
from streamanova.files.containers.delimited import Delimited
from streamanova.files.containers.formats import open_table
from streamanova.files.containers.sources import Source
from streamanova.files.containers.table import Chunk, ParserPool, Table, Text, scan_columns
from streamanova.files.layouts.discovery import find_layout
from streamanova.files.layouts.layout import Layout, RowKind
from streamanova.files.layouts.symbols import NO_SYMBOL, SymbolReader, Symbols
from streamanova.files.prices.numbers import PriceColumn, databento_divisor, price_reader, scaled
from streamanova.files.prices.quotes import QuoteReader, quote_or_price
from streamanova.files.problems import NotTicks, UnclearFile, Warnings
from streamanova.files.times.bars import BarStampCheck, at_close, bar_length
from streamanova.files.times.timestamps import TimeReader
from streamanova.model.errors import InputError
from streamanova.model.ticks import Ticks
from streamanova.model.times import NO_TIME


@dataclass(slots=True)
class ReadContext:
    """The state that all files share in one call of `read_files`."""

    options: FileOptions
    symbols: Symbols
    warnings: Warnings
    bar_stamps: BarStampCheck
    scratch: Callable[[], str]
    parsers: ParserPool
    count: Callable[[float], None]  # called with the stored size of each read
    nonempty: set[str] = field(default_factory=set)  # files seen to have rows
    skipped: dict[str, str] = field(default_factory=dict)  # files of no ticks, with the reason
    nights: dict[str, int] = field(default_factory=dict)
    abandoned: threading.Event = field(default_factory=threading.Event)


def read_ticks(source: Source, context: ReadContext) -> Iterator[Ticks]:
    """Yield a file's ticks in non-empty batches, which may include unwanted symbols."""
    options, parsers = context.options, context.parsers
    parsers.open += 1
    try:
        table = open_table(source, options, parsers, context.scratch, context.count)
        if isinstance(table, Text):
            table = Delimited(table, options.separator)
        if table is not None:
            layout = find_layout(table, source, options, context.symbols, context.warnings)
            for ticks in _Conversion(table, layout, source.label, context).batches():
                if context.abandoned.is_set():
                    return
                context.nonempty.add(source.label)
                if len(ticks):
                    yield ticks
    except UnclearFile as error:
        if not (source.found and isinstance(error, NotTicks)):
            raise InputError(error.about(source.label)) from None
        context.skipped[source.label] = error.about(source.label)
    finally:
        parsers.open -= 1


class _Conversion:
    def __init__(self, table: Table, layout: Layout, label: str, context: ReadContext) -> None:
        self._table, self._layout, self._label, self._context = table, layout, label, context
        self._symbols = symbols = context.symbols
        options, warnings = context.options, context.warnings
        self._wide = {n: layout.wide[n] for n in sorted(layout.wide) if symbols.is_wanted(n)}
        for name in layout.wide:
            if name not in self._wide:
                symbols.code(name, label)
        quotes = self._wide.values() if layout.wide else [layout.quote]
        self._priced = [column for quote in quotes for column in quote.columns()]
        self._prices = price_reader(table, self._priced, options, label, warnings)
        self._divisor = options.price_divisor or layout.vendor.divisor or self._detect_divisor()
        self._quotes = QuoteReader(layout, table.sample, self._prices.mark)
        self._times, self._bar_shift = self._new_time_reader(), self._shift_to_close()
        self._symbol_reader = SymbolReader(layout, symbols, label)
        self._bad_rows = BadRows(table, layout, self._times, label, options.strict, warnings)
        context.bar_stamps.note(label, layout.names, layout.timing.bar_stamp == "unknown")

    def _new_time_reader(self) -> TimeReader:
        layout, context = self._layout, self._context
        return TimeReader(
            self._table,
            layout.timing,
            context.options,
            self._label,
            context.warnings,
            context.nights,
            layout.symbol,
        )

    def _detect_divisor(self) -> float:
        raw_times = cells.mostly(self._table.sample[self._layout.timing.time], cells.is_epoch)
        columns = scan_columns(self._table, *self._priced) if self._priced else iter(())
        return databento_divisor(map(self._prices.read, columns), raw_times)

    def _shift_to_close(self) -> int:
        timing = self._layout.timing
        if timing.bar_stamp != "open":
            return 0
        times = self._new_time_reader()
        named = {} if self._layout.symbol is None else {self._layout.symbol: arrays.CODED_TEXT}
        chunks = self._table.chunks(named | times.types, ".")
        return timing.bar_length or bar_length(map(times.read, chunks))

    def batches(self) -> Iterator[Ticks]:
        types = dict.fromkeys(self._layout.kinds, arrays.CODED_TEXT) | self._symbol_reader.types
        types |= dict.fromkeys(self._priced, pa.float64()) | self._times.types
        for chunk in self._table.chunks(types, self._prices.mark):
            ticks = self._convert(chunk)
            if len(chunk.lines):
                yield ticks
            if not self._priced:
                return  # a wide file, with none of the symbols asked for
        self._bad_rows.finish()

    def _convert(self, chunk: Chunk) -> Ticks:
        time = self._times.read(chunk)
        if self._layout.timing.bar_stamp:
            time = at_close(time, self._bar_shift)
        kinds = self._kinds(chunk)
        good = time != NO_TIME if time.min(initial=0) == NO_TIME else None
        is_tick = None
        if kinds is not None and kinds.max(initial=0) >= RowKind.NO_PRICE:
            is_tick = kinds < RowKind.NO_PRICE
            good = is_tick & (time != NO_TIME)
            self._bad_rows.leave_out(kinds)
        codes = self._symbol_reader.read(chunk, time, good)
        if codes.min(initial=0) == NO_SYMBOL:
            good = (codes != NO_SYMBOL) if good is None else good & (codes != NO_SYMBOL)
        self._bad_rows.count_rows(chunk, time, good, is_tick)
        prices = {column: self._prices.read(chunk.columns[column]) for column in self._priced}
        self._bad_rows.count_prices(chunk, prices, good)
        prices = {column: scaled(price, self._divisor) for column, price in prices.items()}
        if self._layout.wide:
            return self._unpivot(time, prices, good)
        if good is not None:
            prices = {column: price[good] for column, price in prices.items()}
            codes, time, kinds = codes[good], time[good], None if kinds is None else kinds[good]
        bid, ask, kept = self._quotes.read(prices, kinds, codes, time)
        ticks = Ticks(self._symbols.table.names, codes, time, bid, ask)
        return ticks if kept is None else ticks[kept]

    def _kinds(self, chunk: Chunk) -> NDArray[np.int8] | None:
        kinds = None
        for column, classify in self._layout.kinds.items():
            texts, positions = arrays.distinct_strings(chunk.columns[column])
            own = np.array([classify(text) for text in texts], np.int8)
            kinds = own[positions] if kinds is None else np.maximum(kinds, own[positions])
        return kinds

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
            bid[:, at], ask[:, at] = quote_or_price(quote, prices)
            present[:, at] = ~np.all([prices[c].missing() for c in quote.columns()], axis=0)
            if present[:, at].any():
                codes[at] = self._symbols.code(name, self._label)
        if good is not None:
            present &= good[:, None]
        rows, columns = np.nonzero(present)
        return Ticks(
            self._symbols.table.names, codes[columns], time[rows], bid[present], ask[present]
        )
