"""A wide table: a column, or a bid and an ask column, for each symbol."""

import re

from streamanova.config.files import FileOptions
from streamanova.files import cells
from streamanova.files.containers.sources import Source
from streamanova.files.layouts import column_names, file_names
from streamanova.files.layouts.columns import Columns
from streamanova.files.layouts.layout import Quote
from streamanova.files.layouts.symbols import Symbols, clean
from streamanova.files.prices.numbers import ABSENT
from streamanova.files.problems import NotTicks, Unclear

_SIDE = re.compile(
    r"(?P<symbol>.+?)[-_. :]+(?P<side>bid|ask|price|close|last|mid)"
    r"|(?P<first>bid|ask|price|close|last|mid)[-_. :]+(?P<rest>.+)",
    re.IGNORECASE,
)


def wide_quotes(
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
            both = columns.listed([getattr(quote, side), column])
            raise Unclear(
                f"two columns hold the {side} of {name} ({both}): "
                "rename one, or choose with --price-column"
            )
        setattr(quote, side, column)
    for name, quote in wide.items():
        if (quote.bid is None) != (quote.ask is None):
            wide[name] = Quote(price=quote.columns()[-1])
    own, named = file_names.own_symbol(source, options, symbols)
    if own and named and len(wide) == 1 and (source.symbol or not symbols.match(next(iter(wide)))):
        return {own: wide.popitem()[1]}
    if (
        not wide
        or source.symbol
        or (named and not options.wide and not any(map(symbols.match, wide)))
    ):
        raise (Unclear if wide else NotTicks)(
            f"it is not clear which of its columns ({columns.listed()}) is the price: "
            "give --price-column, or --bid-column and --ask-column"
        )
    return wide
