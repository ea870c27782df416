"""Finds the columns of a file of fills, and knows the words in them."""

from dataclasses import replace

from streamanova.config.files import FileOptions
from streamanova.files.containers.json_tables import JsonLines
from streamanova.files.containers.sources import Source
from streamanova.files.containers.table import Table
from streamanova.files.layouts import column_names, vendors
from streamanova.files.layouts.column_names import key, words
from streamanova.files.layouts.columns import Columns
from streamanova.files.layouts.layout import TimeColumns
from streamanova.files.layouts.time_columns import find_timing
from streamanova.files.problems import UnclearFile, Warnings

# Best first: what was done before what was ordered.
_DONE = words(
    """lastqty lastshares fillqty fillquantity fillsize execqty execquantity filledqty
    filledquantity filledsize executedqty executedquantity tradedqty filled executed 成交数量"""
)
_NAMES = {
    "account": words("account accountid acct acctid accountnumber clientaccountid book portfolio"),
    "symbol": (*column_names.SYMBOL, "instrumentid", "localsymbol"),
    "quantity": (
        *_DONE,
        *words("quantity qty signedquantity signedqty size shares contracts units lots volume"),
        *words("amount menge 数量 成交量"),
    ),
    "position": words("position pos netposition holding holdings"),
    "price": (
        *words("lastpx fillprice fillpx execprice executionprice tradeprice tprice price px"),
        *words("avgprice avgpx averageprice avgfillprice rate kurs preis 成交价 成交价格 价格"),
    ),
    "id": words("execid executionid ibexecid fillid tradeid dealid deal id 成交编号"),
    "status": words("status orderstatus ordstatus"),
}
_TIME = words("filltime exectime executiontime executedat filledat")
_SIDE = words("side buysell bs action direction way 买卖 方向 买卖方向")
_TYPE = words("type recordtype kind event exectype")
_SIGNS = {
    **dict.fromkeys(words("buy b bot bought long 1 bid cover bc bto btc kauf 买 买入"), 1),
    **dict.fromkeys(words("sell s sld sold short 2 5 6 ask ss sshort sto stc verkauf 卖 卖出"), -1),
}
_UNDONE = words("bust busted tradecancel correction tradecorrect")
_NOT_DONE = words("cancel cancelled canceled rejected expired new open pending submitted working")


def sign_of(side: str) -> int | None:
    """1 for a purchase and -1 for a sale."""
    word = side if side in ("+", "-", "-1") else key(side.removesuffix(".0"))
    for start, sign in ("buy", 1), ("sell", -1), ("short", -1), ("+", 1), ("-", -1):
        if word.startswith(start):
            return sign
    return _SIGNS.get(word)


def is_position(kind: str) -> bool:
    return key(kind) in ("position", "pos", "holding", "sod", "openingposition")


def is_taken_back(word: str) -> bool:
    return key(word) in _UNDONE


def is_not_done(word: str) -> bool:
    """Whether a row is an order that was not filled, or not in full."""
    return key(word) in _NOT_DONE


def counts_what_was_done(name: str) -> bool:
    return key(name) in _DONE


def find(
    table: Table, source: Source, options: FileOptions, warnings: Warnings
) -> tuple[TimeColumns, dict[str, int]]:
    """The columns of the time, and the others by their roles."""
    if not table.names:
        raise UnclearFile("it needs a header, such as time,symbol,quantity,price")
    if isinstance(table, JsonLines):
        table.expect(["type", "price", "id"])
    columns = Columns(table.names, table.sample, nested=isinstance(table, JsonLines))
    roles = {}
    for role, names in _NAMES.items():
        if found := columns.named(names):
            roles[role] = found[0]
            columns.take(found[0])
    for column in columns.named(_TIME)[:1]:
        options = replace(options, time_column=str(column + 1))
    try:
        timing = find_timing(columns, source, options, vendors.GENERIC, warnings)
    except UnclearFile:
        raise UnclearFile(f"name one of its columns ({columns.describe()}) time") from None
    # A column that holds buy and sell is the side, whatever its name.
    worded = columns.matching(lambda text: text[:1].isalpha() and sign_of(text) is not None)
    named = columns.named(_SIDE)
    if sides := [c for c in named if c in worded] or named[:1] or worded:
        roles["side"] = sides[0]
    if kinds := columns.named(_TYPE):
        roles["type"] = kinds[0]
    if "symbol" not in roles and not source.symbol:
        raise UnclearFile(
            f"none of its columns ({columns.describe()}) is a symbol: write SYMBOL=FILE"
        )
    if roles.keys().isdisjoint(("quantity", "position")):
        raise UnclearFile(f"name one of its columns ({columns.describe()}) quantity, or position")
    return timing, roles
