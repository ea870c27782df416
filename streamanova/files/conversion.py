"""One file's rows as ticks, in the file's own order."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from streamanova.config.files import FileOptions
from streamanova.files import arrays, cells
from streamanova.files.containers.formats import open_table
from streamanova.files.containers.sources import Source
from streamanova.files.containers.table import Chunk, Pace, Table, whole_columns
from streamanova.files.faults import Faults
from streamanova.files.layouts.discovery import find_layout
from streamanova.files.layouts.layout import Layout, RowKind
from streamanova.files.layouts.naming import NO_SYMBOL, Naming
from streamanova.files.layouts.symbols import Symbols
from streamanova.files.prices.numbers import PriceColumn, prices_of
from streamanova.files.prices.scale import databento_divisor, scaled
from streamanova.files.prices.sides import Sides, quote_or_price
from streamanova.files.problems import Notices, NotTicks, Unclear
from streamanova.files.times.bars import BarStamps, at_close, bar_length
from streamanova.files.times.stamps import Stamps
from streamanova.model.errors import InputError
from streamanova.model.ticks import Ticks
from streamanova.model.times import NO_TIME


@dataclass(slots=True)
class Context:
    """What the files of one reading share."""

    options: FileOptions
    symbols: Symbols
    notices: Notices
    bar_stamps: BarStamps
    scratch: Callable[[], str]
    pace: Pace
    count: Callable[[float], None]  # is told of stored bytes as they are read
    filled: set[str] = field(default_factory=set)  # files seen to have rows
    passed_over: dict[str, str] = field(default_factory=dict)  # files of no ticks, with the reason
    nights: dict[str, int] = field(default_factory=dict)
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
        if not (source.found and isinstance(error, NotTicks)):
            raise InputError(error.about(source.label)) from None
        context.passed_over[source.label] = error.about(source.label)
    finally:
        pace.open -= 1


class _Conversion:
    def __init__(self, table: Table, layout: Layout, label: str, context: Context) -> None:
        self._table, self._layout, self._label, self._context = table, layout, label, context
        self._symbols = symbols = context.symbols
        options, notices = context.options, context.notices
        self._wide = {n: layout.wide[n] for n in sorted(layout.wide) if symbols.is_wanted(n)}
        for name in layout.wide:
            if name not in self._wide:
                symbols.code(name, label)
        quotes = self._wide.values() if layout.wide else [layout.quote]
        self._priced = [column for quote in quotes for column in quote.columns()]
        self._prices = prices_of(table, self._priced, options, label, notices)
        self._divisor = options.price_divisor or layout.vendor.divisor or self._shown_divisor()
        self._sides = Sides(layout, table.sample, self._prices.mark)
        self._stamps, self._bar_shift = self._new_stamps(), self._shift_to_close()
        self._naming = Naming(layout, symbols, label)
        self._faults = Faults(table, layout, self._stamps, label, options.strict, notices)
        context.bar_stamps.note(label, layout.names, layout.timing.bar_stamp == "unknown")

    def _new_stamps(self) -> Stamps:
        layout, context = self._layout, self._context
        return Stamps(
            self._table,
            layout.timing,
            context.options,
            self._label,
            context.notices,
            context.nights,
            layout.symbol,
        )

    def _shown_divisor(self) -> float:
        raw_times = cells.mostly(self._table.sample[self._layout.timing.time], cells.is_epoch)
        columns = whole_columns(self._table, *self._priced) if self._priced else iter(())
        return databento_divisor(map(self._prices.read, columns), raw_times)

    def _shift_to_close(self) -> int:
        timing = self._layout.timing
        if timing.bar_stamp != "open":
            return 0
        stamps = self._new_stamps()
        named = {} if self._layout.symbol is None else {self._layout.symbol: arrays.CODED_TEXT}
        chunks = self._table.chunks(named | stamps.types, ".")
        return timing.bar_length or bar_length(map(stamps.read, chunks))

    def batches(self) -> Iterator[Ticks]:
        types = dict.fromkeys(self._layout.kinds, arrays.CODED_TEXT) | self._naming.types
        types |= dict.fromkeys(self._priced, pa.float64()) | self._stamps.types
        for chunk in self._table.chunks(types, self._prices.mark):
            ticks = self._convert(chunk)
            if len(chunk.lines):
                yield ticks
            if not self._priced:
                return  # a wide file, with none of the symbols asked for
        self._faults.finish()

    def _convert(self, chunk: Chunk) -> Ticks:
        time = self._stamps.read(chunk)
        if self._layout.timing.bar_stamp:
            time = at_close(time, self._bar_shift)
        kinds = self._kinds(chunk)
        good = time != NO_TIME if time.min(initial=0) == NO_TIME else None
        meant = None
        if kinds is not None and kinds.max(initial=0) >= RowKind.NO_PRICE:
            meant = kinds < RowKind.NO_PRICE
            good = meant & (time != NO_TIME)
            self._faults.leave_out(kinds)
        codes = self._naming.read(chunk, time, good)
        if codes.min(initial=0) == NO_SYMBOL:
            good = (codes != NO_SYMBOL) if good is None else good & (codes != NO_SYMBOL)
        self._faults.count_rows(chunk, time, good, meant)
        prices = {column: self._prices.read(chunk.columns[column]) for column in self._priced}
        self._faults.count_prices(chunk, prices, good)
        prices = {column: scaled(price, self._divisor) for column, price in prices.items()}
        if self._layout.wide:
            return self._unpivot(time, prices, good)
        if good is not None:
            prices = {column: price[good] for column, price in prices.items()}
            codes, time, kinds = codes[good], time[good], None if kinds is None else kinds[good]
        bid, ask, kept = self._sides.read(prices, kinds, codes, time)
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
            present[:, at] = ~np.all([prices[c].absent() for c in quote.columns()], axis=0)
            if present[:, at].any():
                codes[at] = self._symbols.code(name, self._label)
        if good is not None:
            present &= good[:, None]
        rows, columns = np.nonzero(present)
        return Ticks(
            self._symbols.table.names, codes[columns], time[rows], bid[present], ask[present]
        )
