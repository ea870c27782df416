"""Works out a file's layout from its header, its first rows and the options."""

import re
from dataclasses import replace

from streamanova.config.files import FileOptions
from streamanova.files import cells
from streamanova.files.containers.json_tables import JsonLines
from streamanova.files.containers.sources import Source
from streamanova.files.containers.table import Table
from streamanova.files.layouts import column_names, file_names, vendors
from streamanova.files.layouts.columns import Columns
from streamanova.files.layouts.contracts import find_contract_columns
from streamanova.files.layouts.layout import Layout, QuoteColumns
from streamanova.files.layouts.row_kinds import find_kinds
from streamanova.files.layouts.symbols import Symbols, clean
from streamanova.files.layouts.time_columns import find_bar_stamp, find_timing
from streamanova.files.layouts.vendors import lean_columns, lean_name
from streamanova.files.prices.numbers import MISSING
from streamanova.files.problems import NotTicks, UnclearFile, Warnings

_NO_SYMBOLS = MISSING | {"true", "false", "buy", "sell", "bid", "ask"}

_SIDE = re.compile(
    r"(?P<symbol>.+?)[-_. :]+(?P<side>bid|ask|price|close|last|mid)"
    r"|(?P<first>bid|ask|price|close|last|mid)[-_. :]+(?P<rest>.+)",
    re.IGNORECASE,
)


def find_layout(
    table: Table, source: Source, options: FileOptions, symbols: Symbols, warnings: Warnings
) -> Layout:
    names, vendor = _names(table, source, options, warnings)
    columns = Columns(names, table.sample, nested=isinstance(table, JsonLines))
    vendor = vendor or vendors.vendor_of(names, columns.keys)
    symbol = columns.from_option(options.symbol_column, "--symbol-column")
    quote = QuoteColumns(
        columns.from_option(options.bid_column, "--bid-column"),
        columns.from_option(options.ask_column, "--ask-column"),
        columns.from_option(options.price_column, "--price-column"),
    )
    contract = {} if options.wide else find_contract_columns(columns)
    timing = find_timing(columns, source, options, vendor, warnings)
    layout = Layout(names, vendor, timing, symbol, contract=contract)
    if not options.wide:
        layout.symbol = _symbol_column(columns, symbols, vendor) if symbol is None else symbol
    in_header = any(symbols.match(clean(names[column])) for column in columns.free())
    if not options.wide and (layout.symbol is not None or quote.columns() or not in_header):
        find_kinds(layout, columns, options, source.label, warnings)
        layout.quote = _quote(columns, quote, layout, symbols)
        _find_unnamed(layout, columns, source, options, symbols)
    if layout.quote.columns():
        _find_symbol_source(layout, columns, source, options, symbols)
    else:
        layout.wide, layout.kinds = wide_quotes(columns, source, options, symbols), {}
    find_bar_stamp(layout, columns, options)
    if isinstance(table, JsonLines) and not options.columns:
        _expect_later_keys(layout, table, options, symbols)
    return layout


def _names(
    table: Table, source: Source, options: FileOptions, warnings: Warnings
) -> tuple[list[str], vendors.Vendor | None]:
    width = len(table.sample)
    if options.columns and not table.names:
        if len(options.columns) > width:
            raise UnclearFile(
                f"--columns gives {len(options.columns)} names, but it has {width} columns"
            )
        return [*options.columns, *["-"] * (width - len(options.columns))], None
    if table.names:
        if options.columns:
            warnings.warn(
                f"{source.label} has a header, which is used in place of --columns", "head"
            )
        return table.names, None
    chosen = options.time_column, options.price_column, options.bid_column
    lean = None if any(chosen) else lean_name(source)
    if lean and (known := lean_columns(lean, table.sample, warnings)):
        return known
    try:
        return vendors.name_columns(table.sample)
    except UnclearFile:
        if not any(chosen):
            raise
        return [""] * width, None


def _symbol_column(columns: Columns, symbols: Symbols, vendor: vendors.Vendor) -> int | None:
    # Databento's instrument id is a number, for which the file's name may stand.
    by_id = () if vendor.name == vendors.DATABENTO.name else ("instrumentid",)
    named = columns.named(column_names.SYMBOL) or [
        column
        for column in columns.named(by_id)
        if not cells.mostly(columns.sample[column], cells.is_plain_number)
    ]
    # A wide file may have a ticker such as SYM or RIC.
    named = [column for column in named if not symbols.match(columns.names[column])]
    if named and columns.keys[named[0]] == "symbol":
        return columns.take_best(named, "symbol")
    asked = [c for c in named if any(symbols.match(text) for text in set(columns.sample[c]))]
    priced = columns.matching(lambda text: "." in text and cells.is_plain_number(text), named)
    return columns.take_best(
        asked or [column for column in named if column not in priced], "symbol"
    )


def _quote(columns: Columns, given: QuoteColumns, layout: Layout, symbols: Symbols) -> QuoteColumns:
    if given.price is not None:
        return given
    bids, asks = columns.named(column_names.BID), columns.named(column_names.ASK)
    best_bids, best_asks = (
        columns.named(column_names.BEST_BID),
        columns.named(column_names.BEST_ASK),
    )
    if bids and best_bids and best_asks and not (given.columns() or _asks_venue(columns, symbols)):
        bids, asks, layout.vendor = [], [], replace(layout.vendor, tape=True)
    bid = columns.take_best(bids or best_bids, "bid") if given.bid is None else given.bid
    ask = columns.take_best(asks or best_asks, "ask") if given.ask is None else given.ask
    prices = columns.named(column_names.PRICE) or columns.named(["value"] if layout.kinds else [])
    if bid is not None and ask is not None:
        # Of several prices, `close` comes last: beside a quote it is often the day before's.
        fallback = prices and not given.columns() and not layout.vendor.quotes_only
        return QuoteColumns(bid, ask, columns.take(prices[0]) if fallback else None)
    if given.columns() or (not prices and (bid, ask) != (None, None)):
        has, lacks = ("bid", "ask") if ask is None else ("ask", "bid")
        raise UnclearFile(
            f"its columns ({columns.describe()}) have a {has} but no {lacks}: "
            f"give --{lacks}-column, or --price-column to use one side"
        )
    return QuoteColumns(price=columns.take_only(prices, "price"))


def _asks_venue(columns: Columns, symbols: Symbols) -> bool:
    venues = {t.casefold() for c in columns.named(column_names.EXCHANGE) for t in columns.sample[c]}
    return any(name.rpartition("/")[0].casefold() in venues - {""} for name in symbols.wanted or ())


def _find_unnamed(
    layout: Layout, columns: Columns, source: Source, options: FileOptions, symbols: Symbols
) -> None:
    """Find the symbol and price columns by their content, if their names did not show them."""
    known = column_names.OTHER + column_names.EXCHANGE
    free = [c for c in columns.free() if columns.keys[c] not in known and c not in layout.kinds]
    numeric = columns.matching(cells.is_number, free)
    if layout.symbol is None and layout.vendor is vendors.GENERIC:
        textual = columns.matching(lambda t: not (cells.is_number(t) or cells.is_time(t)), free)
        found = [c for c in textual if any(map(symbols.match, set(columns.sample[c])))]
        # Words that vary from row to row must not be poured into one symbol unasked.
        varied = [
            c for c in textual if len({t.lower() for t in columns.sample[c]} - _NO_SYMBOLS) > 1
        ]
        if not found and not file_names.file_symbol(source, options, symbols)[1]:
            found = varied if layout.quote.columns() or len(numeric) == 1 else []
        layout.symbol = columns.take_only(found, "symbol")
    if layout.symbol is not None and not layout.quote.columns():
        priced = [c for c in numeric if re.search("price|px", columns.keys[c])]
        layout.quote.price = columns.take_only(priced or numeric, "price")
        if layout.quote.price is None:
            raise NotTicks(
                f"none of its columns ({columns.describe()}) is a price: "
                "give --price-column, or --bid-column and --ask-column"
            )


def _find_symbol_source(
    layout: Layout, columns: Columns, source: Source, options: FileOptions, symbols: Symbols
) -> None:
    layout.renamed = source.symbol is not None
    layout.exchange = next(iter(columns.named(column_names.EXCHANGE)), None)
    databento = layout.vendor.name == vendors.DATABENTO.name  # its symbol column may be empty
    if layout.symbol is not None and (not databento or any(columns.sample[layout.symbol])):
        layout.file_symbol = source.symbol
        layout.suffix = next(iter(columns.named(["symsuffix"])), None)
        return
    layout.symbol = next(iter(columns.named(["instrumentid"])), None)
    if source.label not in symbols.mixed_files:
        layout.file_symbol = file_names.file_symbol(source, options, symbols)[0]
    if layout.file_symbol and layout.symbol is None:
        layout.file_contract = file_names.file_contract(source, layout.file_symbol)
    if layout.file_symbol is None and layout.symbol is None:
        raise UnclearFile(
            f"none of its columns ({columns.describe()}) is a symbol: "
            "give --file-symbol or --symbol-column"
        )


def _expect_later_keys(
    layout: Layout, table: JsonLines, options: FileOptions, symbols: Symbols
) -> None:
    """Add price keys that the sample lacks, since a trade may follow thousands of quotes."""
    if layout.wide:
        for name in sorted((symbols.wanted or set()) - layout.wide.keys() - set(table.names)):
            table.expect([name])
            layout.wide[name] = QuoteColumns(price=len(table.names) - 1)
    elif not (options.price_column or options.bid_column or layout.vendor.quotes_only):
        sides = ["bid", "ask"] if layout.quote.bid is None else ["price"]
        if len(layout.quote.columns()) < 3 and not set(sides) & set(table.names):
            table.expect(sides)
            for side in sides:
                setattr(layout.quote, side, table.names.index(side))


def wide_quotes(
    columns: Columns, source: Source, options: FileOptions, symbols: Symbols
) -> dict[str, QuoteColumns]:
    wide: dict[str, QuoteColumns] = {}
    for column in columns.free():
        name, side = clean(columns.names[column]), "price"
        if not symbols.match(name):
            filled = [text for text in columns.sample[column][:40] if text not in MISSING]
            other = columns.keys[column] in column_names.OTHER and not options.wide
            if not name or other or (filled and not any(map(cells.is_number, filled))):
                continue
            if parts := _SIDE.fullmatch(name):
                name = parts["symbol"] or parts["rest"]
                side = (parts["side"] or parts["first"]).lower()
            elif symbols.match(bare := name.rpartition("(")[0].strip()):
                name = bare
        quote = wide.setdefault(symbols.match(name) or name, QuoteColumns())
        side = side if side in ("bid", "ask") else "price"
        if getattr(quote, side) is not None:
            both = columns.describe([getattr(quote, side), column])
            raise UnclearFile(
                f"two columns hold the {side} of {name} ({both}): "
                "rename one, or choose with --price-column"
            )
        setattr(quote, side, column)
    for name, quote in wide.items():
        if (quote.bid is None) != (quote.ask is None):
            wide[name] = QuoteColumns(price=quote.columns()[-1])
    own, named = file_names.file_symbol(source, options, symbols)
    if own and named and len(wide) == 1 and (source.symbol or not symbols.match(next(iter(wide)))):
        return {own: wide.popitem()[1]}
    if (
        not wide
        or source.symbol
        or (named and not options.wide and not any(map(symbols.match, wide)))
    ):
        raise (UnclearFile if wide else NotTicks)(
            f"it is not clear which of its columns ({columns.describe()}) is the price: "
            "give --price-column, or --bid-column and --ask-column"
        )
    return wide
