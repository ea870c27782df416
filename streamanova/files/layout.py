"""Which column holds what."""

import datetime
import re
from dataclasses import dataclass, field

from streamanova.config.files import FileOptions, zone_of
from streamanova.files import cells, column_names, file_names, vendors
from streamanova.files.columns import Columns
from streamanova.files.json_lines import JsonLines
from streamanova.files.prices import ABSENT
from streamanova.files.problems import Notices, Unclear
from streamanova.files.sources import Source
from streamanova.files.symbols import Symbols, clean
from streamanova.files.table import Table
from streamanova.files.zones import named_zone

_SIDE = re.compile(
    r"(?P<symbol>.+?)[-_. :]+(?P<side>bid|ask|price|close|last|mid)"
    r"|(?P<first>bid|ask|price|close|last|mid)[-_. :]+(?P<rest>.+)",
    re.IGNORECASE,
)
_DATABENTO_INTERVALS = {"193", "194", "195", "196"}  # rtypes whose ts_event is the last trade's


@dataclass(slots=True)
class Quote:
    """The columns of one price: a bid and an ask, a price, or a price for rows with no quote."""

    bid: int | None = None
    ask: int | None = None
    price: int | None = None

    def columns(self) -> list[int]:
        return [column for column in (self.bid, self.ask, self.price) if column is not None]


@dataclass(slots=True)
class Layout:
    names: list[str]
    vendor: vendors.Vendor
    time: int
    date: int | None
    day: datetime.date | None = None  # for times that have no date
    zone: datetime.tzinfo = datetime.UTC
    date_order: str | None = None
    symbol: int | None = None
    suffix: int | None = None  # TAQ's share class
    exchange: int | None = None
    own_symbol: str | None = None  # stands for the file's only symbol
    renamed: bool = False  # whether the user gave `own_symbol` for this very file
    quote: Quote = field(default_factory=Quote)
    wide: dict[str, Quote] = field(default_factory=dict)
    divisor: float = 1.0


def find_layout(
    table: Table, source: Source, options: FileOptions, symbols: Symbols, notices: Notices
) -> Layout:
    names, vendor = _names(table, options)
    columns = Columns(names, table.sample)
    vendor = vendor or vendors.vendor_of(names, columns.keys)
    symbol = columns.given(options.symbol_column, "--symbol-column")
    quote = Quote(
        columns.given(options.bid_column, "--bid-column"),
        columns.given(options.ask_column, "--ask-column"),
        columns.given(options.price_column, "--price-column"),
    )
    nested = isinstance(table, JsonLines)
    layout = Layout(names, vendor, *_time_columns(columns, options, nested), symbol=symbol)
    _settle_time(layout, source, options, notices)
    if not options.wide:
        layout.symbol = _symbol_column(columns, symbols, nested) if symbol is None else symbol
    in_header = any(symbols.match(clean(names[column])) for column in columns.free())
    if not options.wide and (layout.symbol is not None or quote.columns() or not in_header):
        layout.quote = _quote(columns, quote, vendor, nested)
        _find_unnamed(layout, columns, source, options, symbols)
    if layout.quote.columns():
        _settle_symbol(layout, columns, source, options, symbols)
    else:
        layout.wide = _wide(columns, source, options, symbols)
    if isinstance(table, JsonLines) and not options.columns:
        _expect_later_keys(layout, table, options, symbols)
    layout.divisor = options.price_divisor or _divisor(layout, table)
    return layout


def _names(table: Table, options: FileOptions) -> tuple[list[str], vendors.Vendor | None]:
    width = len(table.sample)
    if options.columns and not table.names:
        if len(options.columns) > width:
            raise Unclear(
                f"--columns gives {len(options.columns)} names, but it has {width} columns"
            )
        return [*options.columns, *["-"] * (width - len(options.columns))], None
    if table.names:
        return table.names, None
    chosen = options.time_column, options.price_column, options.bid_column
    try:
        return vendors.name_columns(table.sample)
    except Unclear:
        if not any(chosen):
            raise
        return [""] * width, None


def _time_columns(columns: Columns, options: FileOptions, nested: bool) -> tuple[int, int | None]:
    time = columns.given(options.time_column, "--time-column")
    date = columns.given(options.date_column, "--date-column")
    if time is None:
        named = columns.named(column_names.TIME) or columns.named(column_names.TIME, nested=nested)
        kinds = {kind for column in columns.named(["rtype"]) for kind in columns.sample[column]}
        if kinds & _DATABENTO_INTERVALS:
            named = columns.named(["tsrecv"]) or named
        time = columns.best(columns.holding(cells.is_time, named) or named, "time")
    if time is None:
        dates = columns.named(column_names.DATE)
        found = (
            columns.holding(lambda text: cells.is_moment(text) or cells.is_epoch(text), dates)
            or columns.holding(lambda text: cells.is_moment(text) or cells.is_clock(text))
            or columns.holding(cells.is_epoch)
            or dates[:1]
            or columns.holding(cells.is_date)
        )
        time = columns.only(found, "time")
    if time is None:
        raise Unclear(f"none of its columns ({columns.listed()}) is a time: give --time-column")
    if date is None and not cells.mostly(columns.sample[time], cells.is_moment):
        found = columns.named(column_names.DATE)[:1]
        if not found and cells.mostly(columns.sample[time], cells.is_clock):
            found = columns.holding(cells.is_date)
        date = columns.only(found, "date")
    for other in columns.holding(
        cells.is_time, columns.named(column_names.TIME + column_names.DATE)
    ):
        columns.take(other)
    return time, date


def _settle_time(layout: Layout, source: Source, options: FileOptions, notices: Notices) -> None:
    name, vendor = layout.names[layout.time], layout.vendor
    words = [column_names.note(name), *re.findall(r"(?i)(?<![a-z])(?:utc|gmt)(?![a-z+-])", name)]
    stated = next(filter(None, (named_zone(word, in_header=True) for word in words)), None)
    layout.zone = stated or zone_of(options.file_timezone or vendor.zone or "UTC")
    if str(layout.zone) == "UTC":
        layout.zone = datetime.UTC
    if vendor is vendors.METATRADER and not options.file_timezone:
        notices.warn(
            "MetaTrader files are in the broker's time zone, taken here as UTC: "
            "give --file-timezone if it is another"
        )
    elif vendor.zone and layout.zone != zone_of(vendor.zone):
        notices.warn(
            f"{vendor.name} times are usually in {vendor.zone}, but are read in {layout.zone}"
        )
    layout.date_order = vendor.date_order
    if options.file_date:
        layout.day = datetime.date.fromisoformat(options.file_date)
    elif source.name:
        layout.day = file_names.date_in(source.name)


def _symbol_column(columns: Columns, symbols: Symbols, nested: bool) -> int | None:
    named = columns.named(column_names.SYMBOL) or columns.named(column_names.SYMBOL, nested=nested)
    # A wide file may have a ticker such as SYM or RIC.
    named = [column for column in named if not symbols.match(columns.names[column])]
    if named and columns.keys[named[0]] == "symbol":
        return columns.best(named, "symbol")
    asked = [c for c in named if any(symbols.match(text) for text in set(columns.sample[c]))]
    priced = columns.holding(lambda text: "." in text and cells.is_plain_number(text), named)
    return columns.best(asked or [column for column in named if column not in priced], "symbol")


def _quote(columns: Columns, given: Quote, vendor: vendors.Vendor, nested: bool) -> Quote:
    if given.price is not None:
        return given

    def named(keys: tuple[str, ...]) -> list[int]:
        return columns.named(keys) or columns.named(keys, nested=nested)

    bid = columns.best(named(column_names.BID), "bid") if given.bid is None else given.bid
    ask = columns.best(named(column_names.ASK), "ask") if given.ask is None else given.ask
    prices = named(column_names.PRICE)
    if bid is not None and ask is not None:
        fallback = len(prices) == 1 and not given.columns() and not vendor.quotes_only
        return Quote(bid, ask, columns.take(prices[0]) if fallback else None)
    if given.columns() or (not prices and (bid, ask) != (None, None)):
        has, lacks = ("bid", "ask") if ask is None else ("ask", "bid")
        raise Unclear(
            f"its columns ({columns.listed()}) have a {has} but no {lacks}: "
            f"give --{lacks}-column, or --price-column to use one side"
        )
    return Quote(price=columns.only(prices, "price"))


def _find_unnamed(
    layout: Layout, columns: Columns, source: Source, options: FileOptions, symbols: Symbols
) -> None:
    """Tell the symbol and the price by their content, where no name gave them away."""
    known = column_names.OTHER + column_names.EXCHANGE
    free = [column for column in columns.free() if columns.keys[column] not in known]
    numeric = columns.holding(cells.is_number, free)
    if layout.symbol is None and layout.vendor is vendors.GENERIC:
        worded = columns.holding(lambda t: not (cells.is_number(t) or cells.is_time(t)), free)
        found = [c for c in worded if any(map(symbols.match, set(columns.sample[c])))]
        # Words that vary from row to row must not be poured into one symbol unasked.
        varied = [c for c in worded if len(set(columns.sample[c]) - ABSENT) > 1]
        if not found and not _file_symbol(source, options, symbols)[1]:
            found = varied if layout.quote.columns() or len(numeric) == 1 else []
        layout.symbol = columns.only(found, "symbol")
    if layout.symbol is not None and not layout.quote.columns():
        priced = [c for c in numeric if re.search("price|px", columns.keys[c])]
        layout.quote.price = columns.only(priced or numeric, "price")
        if layout.quote.price is None:
            raise Unclear(
                f"none of its columns ({columns.listed()}) is a price: "
                "give --price-column, or --bid-column and --ask-column"
            )


def _file_symbol(source: Source, options: FileOptions, symbols: Symbols) -> tuple[str | None, bool]:
    """The symbol of a file that has only one, and whether the user has named it."""
    if given := source.symbol or options.file_symbol:
        return given, True
    if source.name is None:
        return None, False
    readings, likeliest = file_names.symbols_in(source.name)
    asked = next(filter(None, map(symbols.match, readings)), None)
    return asked or likeliest, asked is not None


def _settle_symbol(
    layout: Layout, columns: Columns, source: Source, options: FileOptions, symbols: Symbols
) -> None:
    layout.renamed = source.symbol is not None
    layout.exchange = next(iter(columns.named(column_names.EXCHANGE)), None)
    if layout.symbol is not None and any(columns.sample[layout.symbol]) | (
        layout.vendor.name != vendors.DATABENTO.name
    ):
        layout.own_symbol = source.symbol
        layout.suffix = next(iter(columns.named(["symsuffix"])), None)
        return
    layout.symbol = next(iter(columns.named(["instrumentid"])), None)
    if source.label not in symbols.mixed_files:
        layout.own_symbol = _file_symbol(source, options, symbols)[0]
    if layout.own_symbol is None and layout.symbol is None:
        raise Unclear(
            f"none of its columns ({columns.listed()}) is a symbol: "
            "give --file-symbol or --symbol-column"
        )


def _wide(
    columns: Columns, source: Source, options: FileOptions, symbols: Symbols
) -> dict[str, Quote]:
    wide: dict[str, Quote] = {}
    for column in columns.free():
        name, side = clean(columns.names[column]), "price"
        if not symbols.match(name):
            filled = [text for text in columns.sample[column][:40] if text not in ABSENT]
            other = columns.keys[column] in column_names.OTHER and not options.wide
            if not name or other or (filled and not any(map(cells.is_number, filled))):
                continue
            if parts := _SIDE.fullmatch(name):
                name = parts["symbol"] or parts["rest"]
                side = (parts["side"] or parts["first"]).lower()
            elif symbols.match(bare := name.rpartition("(")[0].strip()):
                name = bare
        quote = wide.setdefault(symbols.match(name) or name, Quote())
        side = side if side in ("bid", "ask") else "price"
        if getattr(quote, side) is not None:
            raise Unclear(
                f"two columns hold the {side} of {name} ({columns.listed([getattr(quote, side), column])}): "
                "rename one, or choose with --price-column"
            )
        setattr(quote, side, column)
    for name, quote in wide.items():
        if (quote.bid is None) != (quote.ask is None):
            wide[name] = Quote(price=quote.columns()[-1])
    own, named = _file_symbol(source, options, symbols)
    if own and named and len(wide) == 1 and (source.symbol or not symbols.match(next(iter(wide)))):
        return {own: wide.popitem()[1]}
    if (
        not wide
        or source.symbol
        or (named and not options.wide and not any(map(symbols.match, wide)))
    ):
        raise Unclear(
            f"it is not clear which of its columns ({columns.listed()}) is the price: "
            "give --price-column, or --bid-column and --ask-column"
        )
    return wide


def _expect_later_keys(
    layout: Layout, table: JsonLines, options: FileOptions, symbols: Symbols
) -> None:
    """Lines need not share their keys: a trade may follow thousands of quotes."""
    if layout.wide:
        for name in sorted((symbols.wanted or set()) - layout.wide.keys() - set(table.names)):
            table.expect([name])
            layout.wide[name] = Quote(price=len(table.names) - 1)
    elif not (options.price_column or options.bid_column or layout.vendor.quotes_only):
        sides = ["bid", "ask"] if layout.quote.bid is None else ["price"]
        if len(layout.quote.columns()) < 3 and not set(sides) & set(table.names):
            table.expect(sides)
            for side in sides:
                setattr(layout.quote, side, table.names.index(side))


def _divisor(layout: Layout, table: Table) -> float:
    """Databento's raw prices are whole numbers of billionths."""
    if layout.vendor.name != vendors.DATABENTO.name:
        return 1.0
    texts = [
        t.lstrip("-") for c in layout.quote.columns() for t in table.sample[c] if t not in ABSENT
    ]
    return 1e9 if cells.mostly(texts, lambda text: text.isdigit() and len(text) > 6) else 1.0
