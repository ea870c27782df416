"""Fills, payments and positions, which are JSON on a feed of any format.

    {"type": "fill", "account": "DESK", "symbol": "ETF", "time": 1767623400.5, "quantity": -500}

Whatever looks like one and cannot be read becomes a `BadFill`, since a position may now be wrong.
"""

import math
import re
from collections.abc import Iterable, Iterator
from datetime import UTC, tzinfo
from typing import Annotated, Any, Literal

import msgspec

from streamanova.config.options import show
from streamanova.feeds.formats.documents import after_topic, parse
from streamanova.feeds.formats.stamps import read_stamp
from streamanova.feeds.limits import MAX_LINE, MAX_SYMBOL
from streamanova.model.text import printable
from streamanova.model.times import NO_TIME, from_epoch
from streamanova.model.trade_words import Meaning, meaning_of, signed
from streamanova.model.trades import BadFill, Cash, Fill, Position, Trade

PULSE = "pulse"  # a message that says only how far a numbered stream has come
_TYPES = ("fill", "position", "bad_fill", PULSE)  # and "cash", which a tick may also call itself
_OTHER = "trade"  # what has an account and may change it, but is none of those
_TYPE = re.compile(rb"""type["']\s*:\s*["'](?i:%b)["']""" % "|".join(_TYPES).encode())
_ACCOUNT = re.compile(rb"""account["']\s*:\s*["']([^"'\\]{1,%d})["']""" % MAX_SYMBOL)
_TYPE_OR_QUANTITY = re.compile(rb"""["'](?:type|quantity|qty)["']\s*:""")
_CUT_SHORT = re.compile(rb"""account["']|\.fills"|type"\s*:\s*"fi""")
_WORD = re.compile(rb"\s*\w{0,16}\s*").fullmatch  # such as a ping
_HARMLESS = (None, Meaning.NOTHING, Meaning.SUMMARY, Meaning.CASH_MOVED, Meaning.NOT_FILLED)
_LONGEST_PROBLEM = 600


_Name = Annotated[str, msgspec.Meta(min_length=1, max_length=MAX_SYMBOL)]


class _PlainFill(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    type: Literal["fill"]
    account: _Name
    symbol: _Name
    time: int | float
    quantity: float
    price: float | None = None
    id: _Name | None = None
    fee: float = 0.0
    stream: str = ""
    seq: int = 0


_decode_plain = msgspec.json.Decoder(_PlainFill).decode


def plain_fills(messages: Iterable[bytes], prefix: str) -> Iterator[Fill | None]:
    """Read fills of the usual shape, ten times as fast as `read_trade`. None for all else."""
    for message in messages:
        if message.find(b'"fill"') < 0 or len(message) > MAX_LINE:
            yield None
            continue
        try:
            row = _decode_plain(message)
        except ValueError:
            yield None
            continue
        time, symbol = from_epoch(row.time), prefix + row.symbol
        fields = row.account, symbol, time, row.quantity, row.price, row.id, row.fee, None, None
        yield None if time == NO_TIME else tuple.__new__(Fill, fields)  # twice as fast as `Fill`


def mentions_trade(text: bytes) -> bool:
    """A quick test for text that may hold a trade. It never misses one."""
    if text.find(b"type") >= 0 and _TYPE.search(text):
        return True
    return text.find(b"account") >= 0 and _TYPE_OR_QUANTITY.search(text) is not None


def trade_type(item: Any) -> str | None:
    """Return the kind of trade that a parsed object is, if it is one."""
    if type(item) is not dict:
        return None
    kind = item["type"].lower() if type(item.get("type")) is str else None
    if kind in _TYPES or (kind == "cash" and "account" in item):
        return kind
    return _OTHER if item.get("account") is not None and _may_change_account(item) else None


def _may_change_account(item: dict[str, Any]) -> bool:
    return "quantity" in item or "qty" in item or _meaning(item, "type") not in _HARMLESS


def _meaning(item: dict[str, Any], key: str) -> Meaning | None:
    word = item.get(key)
    return meaning_of(word) if type(word) is str and len(word) <= MAX_SYMBOL else None


def read_trade(item: dict[str, Any], prefix: str, now: int, zone: tzinfo) -> Trade:
    """Return the trade in an object that has a `trade_type`. Raises ValueError."""
    kind = trade_type(item)
    if kind == _OTHER:
        raise ValueError(
            f"its type is {show(item.get('type'))}, and not fill, cash or position "
            "(a bust is a fill of 0 with `replaces`)"
        )
    time = read_stamp(item.get("time"), now, zone)
    if time == NO_TIME:
        raise ValueError(f"time {show(item['time'])} is out of range")
    if kind == "bad_fill":
        problem = printable(str(item.get("problem"))[:_LONGEST_PROBLEM])
        return BadFill(account_of(item), time, problem)
    account = _name(item, "account")
    if kind == "cash":
        symbol, id_ = _optional_name(item, "symbol"), _optional_name(item, "id")
        paid = _number(item, "amount")
        return Cash(
            account, time, paid, symbol and prefix + symbol, id_, _currency(item, "currency")
        )
    held = account, prefix + _name(item, "symbol"), time, _quantity(item)
    if kind == "position":
        return Position(*held)
    fill = Fill(
        *held,
        price=None if item.get("price") is None else _number(item, "price"),
        id=_optional_name(item, "id"),
        fee=0.0 if item.get("fee") in (None, "") else _number(item, "fee"),
        replaces=_optional_name(item, "replaces"),
        fee_currency=_currency(item, "fee_currency"),
    )
    if item.get("status") not in (None, ""):
        _check_status(item, fill)
    return fill


def _check_status(item: dict[str, Any], fill: Fill) -> None:
    meaning = _meaning(item, "status")
    corrects = meaning is Meaning.CORRECTION or (meaning is Meaning.BUST and not fill.quantity)
    if meaning is not Meaning.FILL and not (corrects and fill.replaces):
        raise ValueError(
            f"its status is {show(item['status'])}: send only what was filled, and a bust as a "
            "fill of 0 with `replaces`"
        )


def validated(trade: Fill | Position | Cash) -> Trade:
    """Return `trade` as a receiver will read it. Raises ValueError if it cannot be."""
    if trade.time == NO_TIME:
        raise ValueError("its time is out of range")
    keys = trade._asdict() | {"type": type(trade).__name__, "time": None}
    return read_trade(keys, "", trade.time, UTC)


def account_of(item: dict[str, Any]) -> str | None:
    try:
        return _name(item, "account")
    except ValueError:
        return None


def may_be_trade(text: bytes, feed_has_trades: bool, feed_has_ticks: bool) -> bool:
    """Whether text that could not be read may have been meant as a trade."""
    if not (feed_has_trades or mentions_trade(text)):
        return False
    try:
        item = parse(after_topic(text)) if len(text) <= MAX_LINE else None
    except ValueError:
        item = None
    if type(item) is not dict:
        if mentions_trade(text) or _CUT_SHORT.search(text):
            return True
        return not (feed_has_ticks or _WORD(text))
    if trade_type(item):
        return True
    if feed_has_ticks:  # a tick may have a quantity, and call itself a trade
        return _meaning(item, "type") in (Meaning.BUST, Meaning.CORRECTION, Meaning.PAYMENT)
    return _may_change_account(item)


def account_in(text: bytes) -> str | None:
    """The account that unreadable text names, if it names just one."""
    accounts = set(_ACCOUNT.findall(text))
    return accounts.pop().decode(errors="replace") if len(accounts) == 1 else None


def _optional_name(item: dict[str, Any], key: str) -> str | None:
    return None if item.get(key) in (None, "") else _name(item, key)


def _currency(item: dict[str, Any], key: str) -> str | None:
    code = _optional_name(item, key)
    return code and code.upper()


def _name(item: dict[str, Any], key: str) -> str:
    value = item.get(key)
    if value is None:
        raise ValueError(f"no {key!r}")
    if type(value) not in (str, int) or not 0 < len(str(value)) <= MAX_SYMBOL:
        raise ValueError(f"{key} {show(value)} must be text of 1 to {MAX_SYMBOL} characters")
    return str(value).encode().decode()  # a lone surrogate, which JSON can spell, is refused


def _number(item: dict[str, Any], key: str) -> float:
    value = item.get(key)
    if value is None:
        raise ValueError(f"no {key!r}")
    try:
        if type(value) in (int, float, str) and math.isfinite(number := float(value)):
            return number
    except (ValueError, OverflowError):
        pass
    raise ValueError(f"{key} {show(value)} is not a finite number")


def _quantity(item: dict[str, Any]) -> float:
    """Return the signed quantity. Ignoring a `side` would turn a sale into a purchase."""
    quantity, side = _number(item, "quantity"), item.get("side")
    return quantity if side is None else signed(quantity, str(side))
