"""Finds the columns that give each row's type, to skip cancelled trades and rows of no price."""

import re
from collections import Counter
from collections.abc import Callable

from streamanova.config.files import FileOptions
from streamanova.files.layouts import column_names
from streamanova.files.layouts.column_names import key, words
from streamanova.files.layouts.columns import Columns
from streamanova.files.layouts.layout import Layout, RowKind
from streamanova.files.problems import NotTicks, Warnings

Classify = Callable[[str], RowKind]

_TYPE = words(
    """type ticktype eventtype event field kind rectype recordtype msgtype messagetype datatype
    entrytype mdentrytype updatetype quotetype"""
)
_SIDE = words("side bidask")
_STATUS = words("status tradestatus action update")
_CORRECTION = words("trcorr corr correction correctionindicator tradecorrectionindicator")
_WITHDRAWN = words("cancelled canceled iscancelled iscanceled cancel busted isbusted suspicious")
_TRADE_ID = words("tradeid tid execid matchid")
_BOOK = words("issnapshot snapshot level depth operation pricelevel lastupdateid")
_ORDER = words("position orderid")  # which a list of one's own trades has too
_BOOK_ACTIONS = set(words("add insert modify change delete remove snapshot snap l2update"))
_SIZE = words("size amount qty quantity volume")
_STATISTIC = words("stattype statistic statistictype")

_WORDS = {
    RowKind.BID: re.compile(r"(best|quote|delayed)?bid(price|best|nb)?"),
    RowKind.ASK: re.compile(r"(best|quote|delayed)?(ask|offer)(price|best|nb)?"),
    RowKind.TRADE: re.compile(r"(at|last)?trades?(nb)?|(delayed)?last(price)?"),
    RowKind.CANCELLED: re.compile(r"(trade)?(cancel.*|cxl|bust.*|incorrect|correction)"),
    RowKind.NO_PRICE: re.compile(
        r".*(size|volume|interest|settle|vwap|imbalance|funding|limitup|limitdown|statistic).*"
        r"|(session|day|prev|previous)?(open|high|low|close)(price)?|oi|status|heartbeat"
    ),
}
_FIX_ENTRIES = {"0": RowKind.BID, "1": RowKind.ASK, "2": RowKind.TRADE}
_IB_TICKS = {"1": RowKind.BID, "2": RowKind.ASK, "4": RowKind.TRADE}
_LETTERS = {"b": RowKind.BID, "a": RowKind.ASK, "t": RowKind.TRADE}
# TAQ's codes for a trade that was taken back, and for the notices of that and of a correction.
_CANCEL_CODES = {"7", "8", "10", "11", "12"}
# Databento's status, definition, imbalance, error, mapping, system and statistics records.
_DATABENTO_OTHER = {str(rtype) for rtype in range(18, 25)}
_DATABENTO_ORDERS = "160"
_MOST_COLUMNS = _MOST_WORDS = 30  # among which a column of types is sought by its words
_EMPTIED_SHARES = (0.05, 0.9)  # of rows with a size of 0; an index has nothing else
_PAIRED_SHARE = 0.8  # of rows that have the other side at their time, in a file of quotes
_INSTEAD = "use a file of its quotes or trades, or give --price-column to read it all the same"


def find_kinds(
    layout: Layout, columns: Columns, options: FileOptions, label: str, warnings: Warnings
) -> None:
    """Fill `layout.kinds`. Raise NotTicks for a file whose prices are no quotes or trades."""
    kinds = layout.kinds
    typed = columns.from_option(options.type_column, "--type-column")
    if typed is not None:
        kinds[typed] = _classifier(columns, typed, letters=True)
    elif not columns.named(column_names.BID + column_names.BEST_BID) and not options.price_column:
        _refuse_other_data(columns)
        kinds.update(_sided(columns, layout, label, warnings))
    traded = bool(columns.named(_TRADE_ID))
    for column in _type_columns(columns) if typed is None else ():
        classify = _classifier(columns, column)
        seen = set(map(classify, columns.sample[column]))
        # Beside a trade's id, bid and ask alone say which side was taken.
        if column not in kinds and not (traded and seen <= {RowKind.BID, RowKind.ASK}):
            kinds[column] = classify
    kinds.update(dict.fromkeys(columns.named(_STATUS), _by_status))
    kinds.update(dict.fromkeys(columns.named(_CORRECTION), _by_correction))
    kinds.update(dict.fromkeys(columns.named(_WITHDRAWN), _by_flag))
    for column in columns.named(["rtype"]):
        kinds[column] = lambda text: RowKind.NO_PRICE if text in _DATABENTO_OTHER else RowKind.PLAIN
        if _DATABENTO_ORDERS in columns.sample[column]:
            kinds.update(dict.fromkeys(columns.named(["action"]), _by_order_action))


def _type_columns(columns: Columns) -> list[int]:
    """Return the columns named like `type`, or else those that hold bid, ask and trade."""
    all_three = {RowKind.BID, RowKind.ASK, RowKind.TRADE}
    worded = (
        c for c in columns.free()[:_MOST_COLUMNS] if len(set(columns.sample[c])) < _MOST_WORDS
    )
    return columns.named(_TYPE) or [
        column for column in worded if all_three <= set(map(_by_word, set(columns.sample[column])))
    ]


def _by_word(text: str) -> RowKind | None:
    word = key(text)
    return next((kind for kind, pattern in _WORDS.items() if pattern.fullmatch(word)), None)


def _classifier(columns: Columns, column: int, letters: bool = False) -> Classify:
    sample = {key(text) for text in columns.sample[column]} - {""}
    codes = _LETTERS if letters or {"a", "b"} <= sample <= _LETTERS.keys() else {}
    codes = _FIX_ENTRIES if columns.keys[column] == "mdentrytype" else codes
    if columns.keys[column] in ("ticktype", "field") and sample >= _IB_TICKS.keys():
        codes = _IB_TICKS
    # Beside rows typed as bids, a row of an unknown type is no price either.
    sided = RowKind.BID in {codes.get(word) or _by_word(word) for word in sample}

    def classify(text: str) -> RowKind:
        if kind := codes.get(key(text)) or _by_word(text):
            return kind
        return RowKind.NO_PRICE if sided and key(text) not in ("", "quote") else RowKind.PLAIN

    return classify


def _by_status(text: str) -> RowKind:
    return RowKind.CANCELLED if _by_word(text) is RowKind.CANCELLED else RowKind.PLAIN


def _by_correction(text: str) -> RowKind:
    taken_back = text.removesuffix(".0").lstrip("0") in _CANCEL_CODES
    return RowKind.CANCELLED if taken_back else _by_status(text)


def _by_flag(text: str) -> RowKind:
    return RowKind.CANCELLED if text.lower() in ("1", "true", "t", "yes", "y") else RowKind.PLAIN


def _by_order_action(text: str) -> RowKind:
    return RowKind.PLAIN if text == "T" else RowKind.NO_PRICE


def _sides_in(columns: Columns) -> tuple[int, list[RowKind]] | None:
    """The column that marks rows as bids and as asks, and the kind of each row of the sample."""
    for column in columns.named(_TYPE + _SIDE):
        kinds = list(map(_classifier(columns, column), columns.sample[column]))
        if {RowKind.BID, RowKind.ASK} & set(kinds):
            return column, kinds
    return None


def _refuse_other_data(columns: Columns) -> None:
    records = {text for column in columns.named(["rtype"]) for text in columns.sample[column]}
    if columns.named(_STATISTIC) or (records and records <= _DATABENTO_OTHER):
        raise NotTicks(f"it holds statistics or reference data, not trades or quotes: {_INSTEAD}")
    if not (records or columns.named(_TRADE_ID)) and _is_order_book(columns):
        raise NotTicks(
            f"it holds updates to the levels of an order book, not trades or quotes: {_INSTEAD}"
        )


def _is_order_book(columns: Columns) -> bool:
    quoted, sided = _sides_in(columns), columns.named(_SIDE)
    if not (quoted or sided):
        return False
    actions = {key(t) for c in columns.named(_TYPE + _STATUS) for t in set(columns.sample[c])}
    if columns.named(_BOOK + _ORDER if quoted else _BOOK) or actions & _BOOK_ACTIONS:
        return True
    least, most = _EMPTIED_SHARES
    for sizes in (columns.sample[column] for column in columns.named(_SIZE)[:1] if sided):
        emptied = sum(bool(re.fullmatch(r"0+([.,]0*)?", size)) for size in sizes)
        return least * len(sizes) < emptied < most * len(sizes)
    return False


def _sided(columns: Columns, layout: Layout, label: str, warnings: Warnings) -> dict[int, Classify]:
    """Return a classifier for the `side` column if it marks quotes, and none if it marks trades."""
    sides = None if columns.named((*_TRADE_ID, "rtype")) else _sides_in(columns)
    if sides is None or columns.keys[sides[0]] not in _SIDE:
        return {}
    column, kinds = sides
    times = columns.sample[layout.timing.time]
    bids, asks = (
        Counter(time for time, kind in zip(times, kinds, strict=True) if kind is side)
        for side in (RowKind.BID, RowKind.ASK)
    )
    if RowKind.TRADE in kinds or 2 * (bids & asks).total() > _PAIRED_SHARE * len(kinds):
        return {column: _classifier(columns, column)}
    warnings.warn(
        f"{label}: rows whose {columns.names[column]} is bid or ask are read as trades. If each is "
        f"one side of the best quote, give --type-column {columns.names[column]}; "
        "the deeper levels of an order book cannot be read",
        "side",
    )
    return {}
