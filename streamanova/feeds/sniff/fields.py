"""Guess where JSON messages keep the symbol, the time and the prices."""

import contextlib
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from datetime import UTC
from statistics import median
from typing import Any

from streamanova.config.feed import FieldPaths
from streamanova.feeds.formats.base import to_price
from streamanova.feeds.formats.documents import after_topic, parse
from streamanova.feeds.formats.stamps import read_stamp
from streamanova.model.times import SECOND

# Best first. Names are compared without separators, and without case unless they are one letter.
_SYMBOL = (
    "symbol sym ticker instrument instid instrumentname instrumentid productid product pair s S "
    "security ric isin contract market code name id"
)
_TIME = "time timestamp ts tsevent eventtime exchangetime tradetime datetime T E t date"
_PRICE = "price px lastprice lastpx last tradeprice p mid midprice close c rate value"
_SIDE = (
    "{0} {0}price {0}px best{0} best{0}price {0}1price {0}price1 {0}px00 {1}p {1} {0}s {0}sprice"
)
_BID = _SIDE.format("bid", "b")
_ASK = _SIDE.format("ask", "a") + " offer offerprice offerpx bestoffer"
_RECENT = range(10**9 * SECOND, 25 * 10**8 * SECOND)  # 2001 to 2049
_MOST_LINES = 500
_MOST_KEYS = 200

_Leaves = dict[tuple[str | int, ...], list[Any]]


def guess_fields(messages: Iterable[bytes]) -> FieldPaths:
    leaves: _Leaves = defaultdict(list)
    for document in _documents(messages):
        for path, value in _walk(document, ()):
            leaves[path].append(value)
    time = _take(leaves, _TIME, _is_recent) or _take_only(leaves, _is_recent)
    bid, ask = _take(leaves, _BID, _is_number), _take(leaves, _ASK, _is_number)
    price = _take(leaves, _PRICE, _is_number)
    symbol = _take(leaves, _SYMBOL, _is_name) or _take_only(leaves, _is_word)
    if not (bid and ask and _alike(bid, ask, price)):
        bid = ask = None
        price = price or _take_only(leaves, _is_number)
    found = {"symbol": symbol, "time": time, "price": price, "bid": bid, "ask": ask}
    paths = {key: _spell(leaf[0]) for key, leaf in found.items() if leaf}
    if not time and any(_nanos(value) is None for value in leaves.get(("time",), ())):
        paths["time"] = "none"  # a key that is not there, since `time` cannot be read
    return FieldPaths(**paths)


def _documents(messages: Iterable[bytes]) -> Iterator[Any]:
    for message in messages:
        try:
            documents = [parse(after_topic(message))]
        except ValueError:
            documents = []
            for line in message.splitlines()[:_MOST_LINES]:
                with contextlib.suppress(ValueError):
                    documents.append(parse(after_topic(line)))
        for document in documents:
            many = type(document) is list and document and type(document[0]) is dict
            yield from document[:_MOST_LINES] if many else [document]


def _walk(value: Any, path: tuple[str | int, ...]) -> Iterator[tuple[tuple[str | int, ...], Any]]:
    if type(value) is dict:
        for key, item in list(value.items())[:_MOST_KEYS]:
            if key.strip() and key.isprintable() and all(key.split(".")) and "*" not in key:
                yield from _walk(item, (*path, key))
    elif type(value) is list:
        nested = value and type(value[0]) in (dict, list)
        for index, item in enumerate(value[: 1 if nested else 8]):
            yield from _walk(item, (*path, index))
    elif value is not None and path:
        yield path, value


_Leaf = tuple[tuple[str | int, ...], list[Any]]


def _take(leaves: _Leaves, names: str, suits: Callable[[Any], bool]) -> _Leaf | None:
    """Remove and return the leaf with the best of `names` whose values mostly suit."""
    ranks = {name: rank for rank, name in enumerate(names.split())}
    best = None
    for path, values in leaves.items():
        keys = [_plain(step) for step in path if isinstance(step, str)]
        rank = min(ranks.get("".join(keys[-n:]), math.inf) for n in (1, 2))
        if rank < math.inf and _mostly(values, suits) and (best is None or rank < best[0]):
            best = rank, path
    return (best[1], leaves.pop(best[1])) if best else None


def _take_only(leaves: _Leaves, suits: Callable[[Any], bool]) -> _Leaf | None:
    """Remove and return the most frequent leaf that suits, whatever its name, unless two tie."""
    counts = {path: len(values) for path, values in leaves.items() if _mostly(values, suits)}
    paths = [path for path, count in counts.items() if count == max(counts.values())]
    return (paths[0], leaves.pop(paths[0])) if len(paths) == 1 else None


def _mostly(values: list[Any], suits: Callable[[Any], bool]) -> bool:
    return 2 * sum(map(suits, values)) > len(values)


def _plain(key: str) -> str:
    return key if len(key) == 1 else re.sub(r"[\W_]", "", key).lower()


def _alike(bid: _Leaf, ask: _Leaf, price: _Leaf | None) -> bool:
    """Whether the bid and ask are near the price. Keys `b` and `a` may be order numbers."""
    if price is None or len(str(bid[0][-1])) > 1:
        return True
    levels = [median(map(to_price, filter(_is_number, leaf[1]))) for leaf in (bid, ask, price)]
    return max(levels) <= 2 * min(levels)


def _spell(path: tuple[str | int, ...]) -> str:
    """Write a path with dots, and `*` for a list of objects that is not an order book's side."""
    steps = [str(step) for step in path]
    for position in range(1, len(path) - 1):
        listed = isinstance(path[position], int) and isinstance(path[position + 1], str)
        if listed and _plain(steps[position - 1]) not in f"{_BID} {_ASK}".split():
            steps[position] = "*"
            break
    return ".".join(steps)


def _nanos(value: Any) -> int | None:
    try:
        return read_stamp(value, 0, UTC)
    except ValueError:
        return None


def _is_recent(value: Any) -> bool:
    """A date alone would give all of a day's ticks one time."""
    date_only = type(value) is str and len(value) <= 10 and "-" in value
    return not date_only and (_nanos(value) or 0) in _RECENT


def _is_number(value: Any) -> bool:
    return math.isfinite(to_price(value))


def _is_name(value: Any) -> bool:
    return type(value) in (str, int)


def _is_word(value: Any) -> bool:
    return type(value) is str and not _is_number(value)
