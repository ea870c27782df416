"""Works out a file's layout from its header, its first rows and the options."""

import re
from dataclasses import replace

from streamanova.config.files import FileOptions
from streamanova.files import cells
from streamanova.files.containers.json_lines import JsonLines
from streamanova.files.containers.sources import Source
from streamanova.files.containers.table import Table
from streamanova.files.layouts import column_names, file_names, vendors
from streamanova.files.layouts.columns import Columns
from streamanova.files.layouts.contracts import find_contract_columns
from streamanova.files.layouts.layout import Layout, Quote
from streamanova.files.layouts.lean import lean_columns, lean_name
from streamanova.files.layouts.row_kinds import find_kinds
from streamanova.files.layouts.symbols import Symbols, clean
from streamanova.files.layouts.time_columns import find_timing, settle_bars
from streamanova.files.layouts.wide import wide_quotes
from streamanova.files.prices.numbers import ABSENT
from streamanova.files.problems import Notices, NotTicks, Unclear

_NO_SYMBOLS = ABSENT | {"true", "false", "buy", "sell", "bid", "ask"}


def find_layout(
    table: Table, source: Source, options: FileOptions, symbols: Symbols, notices: Notices
) -> Layout:
    names, vendor = _names(table, source, options, notices)
    columns = Columns(names, table.sample, nested=isinstance(table, JsonLines))
    vendor = vendor or vendors.vendor_of(names, columns.keys)
    symbol = columns.given(options.symbol_column, "--symbol-column")
    quote = Quote(
        columns.given(options.bid_column, "--bid-column"),
        columns.given(options.ask_column, "--ask-column"),
        columns.given(options.price_column, "--price-column"),
    )
    contract = {} if options.wide else find_contract_columns(columns)
    timing = find_timing(columns, source, options, vendor, notices)
    layout = Layout(names, vendor, timing, symbol, contract=contract)
    if not options.wide:
        layout.symbol = _symbol_column(columns, symbols, vendor) if symbol is None else symbol
    in_header = any(symbols.match(clean(names[column])) for column in columns.free())
    if not options.wide and (layout.symbol is not None or quote.columns() or not in_header):
        find_kinds(layout, columns, options, source.label, notices)
        layout.quote = _quote(columns, quote, layout, symbols)
        _find_unnamed(layout, columns, source, options, symbols)
    if layout.quote.columns():
        _settle_symbol(layout, columns, source, options, symbols)
    else:
        layout.wide, layout.kinds = wide_quotes(columns, source, options, symbols), {}
    settle_bars(layout, columns, options)
    if isinstance(table, JsonLines) and not options.columns:
        _expect_later_keys(layout, table, options, symbols)
    return layout


def _names(
    table: Table, source: Source, options: FileOptions, notices: Notices
) -> tuple[list[str], vendors.Vendor | None]:
    width = len(table.sample)
    if options.columns and not table.names:
        if len(options.columns) > width:
            raise Unclear(
                f"--columns gives {len(options.columns)} names, but it has {width} columns"
            )
        return [*options.columns, *["-"] * (width - len(options.columns))], None
    if table.names:
        if options.columns:
            notices.warn(
                f"{source.label} has a header, which is used in place of --columns", "head"
            )
        return table.names, None
    chosen = options.time_column, options.price_column, options.bid_column
    lean = None if any(chosen) else lean_name(source)
    if lean and (known := lean_columns(lean, table.sample, notices)):
        return known
    try:
        return vendors.name_columns(table.sample)
    except Unclear:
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
        return columns.best(named, "symbol")
    asked = [c for c in named if any(symbols.match(text) for text in set(columns.sample[c]))]
    priced = columns.holding(lambda text: "." in text and cells.is_plain_number(text), named)
    return columns.best(asked or [column for column in named if column not in priced], "symbol")


def _quote(columns: Columns, given: Quote, layout: Layout, symbols: Symbols) -> Quote:
    if given.price is not None:
        return given
    bids, asks = columns.named(column_names.BID), columns.named(column_names.ASK)
    best_bids, best_asks = (
        columns.named(column_names.BEST_BID),
        columns.named(column_names.BEST_ASK),
    )
    if bids and best_bids and best_asks and not (given.columns() or _asks_venue(columns, symbols)):
        bids, asks, layout.vendor = [], [], replace(layout.vendor, tape=True)
    bid = columns.best(bids or best_bids, "bid") if given.bid is None else given.bid
    ask = columns.best(asks or best_asks, "ask") if given.ask is None else given.ask
    prices = columns.named(column_names.PRICE) or columns.named(["value"] if layout.kinds else [])
    if bid is not None and ask is not None:
        # Of several prices, `close` comes last: beside a quote it is often the day before's.
        fallback = prices and not given.columns() and not layout.vendor.quotes_only
        return Quote(bid, ask, columns.take(prices[0]) if fallback else None)
    if given.columns() or (not prices and (bid, ask) != (None, None)):
        has, lacks = ("bid", "ask") if ask is None else ("ask", "bid")
        raise Unclear(
            f"its columns ({columns.listed()}) have a {has} but no {lacks}: "
            f"give --{lacks}-column, or --price-column to use one side"
        )
    return Quote(price=columns.only(prices, "price"))


def _asks_venue(columns: Columns, symbols: Symbols) -> bool:
    venues = {t.casefold() for c in columns.named(column_names.EXCHANGE) for t in columns.sample[c]}
    return any(name.rpartition("/")[0].casefold() in venues - {""} for name in symbols.wanted or ())


def _find_unnamed(
    layout: Layout, columns: Columns, source: Source, options: FileOptions, symbols: Symbols
) -> None:
    """Tell the symbol and the price by their content, where no name gave them away."""
    known = column_names.OTHER + column_names.EXCHANGE
    free = [c for c in columns.free() if columns.keys[c] not in known and c not in layout.kinds]
    numeric = columns.holding(cells.is_number, free)
    if layout.symbol is None and layout.vendor is vendors.GENERIC:
        worded = columns.holding(lambda t: not (cells.is_number(t) or cells.is_time(t)), free)
        found = [c for c in worded if any(map(symbols.match, set(columns.sample[c])))]
        # Words that vary from row to row must not be poured into one symbol unasked.
        varied = [
            c for c in worded if len({t.lower() for t in columns.sample[c]} - _NO_SYMBOLS) > 1
        ]
        if not found and not file_names.own_symbol(source, options, symbols)[1]:
            found = varied if layout.quote.columns() or len(numeric) == 1 else []
        layout.symbol = columns.only(found, "symbol")
    if layout.symbol is not None and not layout.quote.columns():
        priced = [c for c in numeric if re.search("price|px", columns.keys[c])]
        layout.quote.price = columns.only(priced or numeric, "price")
        if layout.quote.price is None:
            raise NotTicks(
                f"none of its columns ({columns.listed()}) is a price: "
                "give --price-column, or --bid-column and --ask-column"
            )


def _settle_symbol(
    layout: Layout, columns: Columns, source: Source, options: FileOptions, symbols: Symbols
) -> None:
    layout.renamed = source.symbol is not None
    layout.exchange = next(iter(columns.named(column_names.EXCHANGE)), None)
    databento = layout.vendor.name == vendors.DATABENTO.name  # its symbol column may be empty
    if layout.symbol is not None and (not databento or any(columns.sample[layout.symbol])):
        layout.own_symbol = source.symbol
        layout.suffix = next(iter(columns.named(["symsuffix"])), None)
        return
    layout.symbol = next(iter(columns.named(["instrumentid"])), None)
    if source.label not in symbols.mixed_files:
        layout.own_symbol = file_names.own_symbol(source, options, symbols)[0]
    if layout.own_symbol and layout.symbol is None:
        layout.own_contract = file_names.own_contract(source, layout.own_symbol)
    if layout.own_symbol is None and layout.symbol is None:
        raise Unclear(
            f"none of its columns ({columns.listed()}) is a symbol: "
            "give --file-symbol or --symbol-column"
        )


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
