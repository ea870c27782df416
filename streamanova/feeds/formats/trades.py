"""Fills and positions, which are JSON on a feed of any format.

    {"type": "fill", "account": "DESK", "symbol": "ETF", "time": 1767623400.5, "quantity": -500}

Whatever looks like one and cannot be read becomes a `BadFill`, since a position may now be wrong.
"""

import math
import re
from datetime import UTC, tzinfo
from typing import Any

from streamanova.config.options import show
from streamanova.feeds.formats.stamps import read_stamp
from streamanova.feeds.limits import MAX_SYMBOL
from streamanova.model.text import printable
from streamanova.model.times import NO_TIME
from streamanova.model.trades import BadFill, Fill, Position, Trade

PULSE = "pulse"  # a message that says only how far a numbered stream has come
_TYPES = ("fill", "position", "bad_fill", PULSE)
_TYPE = re.compile(rb"""type["']\s*:\s*["'](?i:%b)["']""" % "|".join(_TYPES).encode())
_ACCOUNT = re.compile(rb"""account["']\s*:\s*["']([^"'\\]{1,%d})["']""" % MAX_SYMBOL)
_SIDES = {"buy": 1, "b": 1, "bot": 1, "1": 1, "sell": -1, "s": -1, "sld": -1, "2": -1}
_LONGEST_PROBLEM = 600


def mentions_trade(text: bytes) -> bool:
    """A quick test for text that may hold a trade. It never misses one."""
    return text.find(b"type") >= 0 and _TYPE.search(text) is not None


def trade_type(item: Any) -> str | None:
    """Return the `type` of a parsed object, if it is one of ours."""
    kind = item.get("type") if type(item) is dict else None
    return kind.lower() if type(kind) is str and kind.lower() in _TYPES else None


def read_trade(item: dict[str, Any], prefix: str, now: int, zone: tzinfo) -> Trade:
    """Return the trade in an object that has a `trade_type`. Raises ValueError."""
    kind = trade_type(item)
    time = read_stamp(item.get("time"), now, zone)
    if time == NO_TIME:
        raise ValueError(f"time {show(item['time'])} is out of range")
    if kind == "bad_fill":
        problem = printable(str(item.get("problem"))[:_LONGEST_PROBLEM])
        return BadFill(account_of(item), time, problem)
    held = _name(item, "account"), prefix + _name(item, "symbol"), time, _quantity(item)
    if kind == "position":
        return Position(*held)
    price = None if item.get("price") is None else _number(item, "price")
    return Fill(*held, price, None if item.get("id") in (None, "") else _name(item, "id"))


def validated(trade: Fill | Position) -> Trade:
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


def bad_fill_in(text: bytes, now: int, problem: str) -> BadFill | None:
    """Return a BadFill for unreadable text that was meant as a trade, and otherwise None."""
    accounts = set(_ACCOUNT.findall(text))
    if not (mentions_trade(text) or (accounts and b"quantity" in text)):
        return None
    account = accounts.pop().decode(errors="replace") if len(accounts) == 1 else None
    return BadFill(account, now, problem)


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
    if side is None:
        return quantity
    sign = _SIDES.get(str(side).lower())
    if sign is None or (sign > 0 > quantity):
        raise ValueError(
            f"side {show(side)} with quantity {quantity:g}: send a signed quantity and no side"
        )
    return sign * abs(quantity)
