"""How to read files of ticks and of fills. Each option overrides what is otherwise detected."""

import codecs
import datetime
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from streamanova.config import options as o
from streamanova.model.errors import ConfigError

_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";", "pipe": "|"}
_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE)
# What --fills-columns calls each role of a column, and what the reader does.
FILL_ROLES = {
    **{role: role for role in ("time", "date", "account", "symbol", "side", "type", "status")},
    **{"quantity": "last_quantity", "total": "running_total", "price": "last_price"},
    **{role: role for role in ("position", "id", "replaces", "order", "level", "amount", "fee")},
    **{role: role for role in ("fee_currency", "currency", "multiplier", "expiry", "strike")},
    **{"right": "right", "ignore": "ignore"},
}
_MEANINGS = (
    *("buy", "sell", "fill", "position", "payment", "bust", "correction", "expiry", "transfer"),
    *("unfilled", "skip"),
)


def zone_of(name: str) -> datetime.tzinfo:
    """The zone with an IANA name, or at a fixed offset such as `UTC-5` or `+05:30`."""
    import zoneinfo

    offset = _OFFSET.fullmatch(name.strip())
    if not offset or int(offset[2]) > 14:
        return zoneinfo.ZoneInfo(o.time_zone(name))
    minutes = int(offset[2]) * 60 + int(offset[3] or 0)
    return datetime.timezone(datetime.timedelta(minutes=-minutes if offset[1] == "-" else minutes))


def _zone(value: Any) -> str:
    zone_of(o.text(value))
    return str(value)


def _column(value: Any) -> str:
    return str(value) if type(value) is int else o.text(value)


def _names(value: Any) -> tuple[str, ...]:
    return tuple(name.strip() for item in o.texts(value) for name in item.split(","))


def _pairs(value: Any, example: str) -> list[tuple[str, str]]:
    if isinstance(value, Mapping):
        value = [f"{key}={each}" for key, each in value.items()]
    # A comma ends a pair only if another pair follows, since a name may have one.
    items = [item for text in o.texts(value) for item in re.split(",(?=[^,]*=)", text)]
    pairs = [(left.strip(), right.strip()) for left, _, right in (i.partition("=") for i in items)]
    if not all(left and right for left, right in pairs):
        raise ValueError(f"must be pairs such as {example}")
    return pairs


def _fill_columns(value: Any) -> tuple[str, ...]:
    role_of = o.choice(*FILL_ROLES)
    return tuple(f"{role_of(role)}={name}" for role, name in _pairs(value, "quantity=Vol,id=Ref"))


def _fill_words(value: Any) -> tuple[str, ...]:
    meaning_of = o.choice(*_MEANINGS)
    return tuple(f"{word}={meaning_of(said)}" for word, said in _pairs(value, "K=buy,V=sell"))


def _kept_rows(value: Any) -> tuple[str, ...]:
    return tuple(map("=".join, _pairs(value, "Type=Trade|Fill,Status!=Void")))


def _day(value: Any) -> str:
    try:
        return datetime.date.fromisoformat(str(value)).isoformat()
    except ValueError:
        raise ValueError("must be a date such as 2026-03-02") from None


def _time_of_day(value: Any) -> str:
    if not re.fullmatch(r"([01]?\d|2[0-3]):[0-5]\d|24:00", str(value), re.ASCII):
        raise ValueError("must be a time of day such as 18:00")
    return str(value)


def _separator(value: Any) -> str:
    mark = _SEPARATORS.get(str(value).lower(), str(value))
    if len(mark) != 1 or not mark.isascii() or mark.isalnum() or mark in '"\r\n\0':
        raise ValueError("must be one punctuation mark, or tab or space")
    return mark


def _encoding(value: Any) -> str:
    try:
        "a".encode(o.text(value))  # refuses codecs that are not for text, such as zlib
    except LookupError:
        raise ValueError("must name a text encoding, such as utf-8 or cp1252") from None
    return codecs.lookup(value).name


@dataclass(frozen=True, slots=True)
class FileOptions:
    """A column is given by its name, or by its position from 1."""

    time_column: str | None = o.option(None, _column, "column of the time")
    date_column: str | None = o.option(None, _column, "column of the date, if apart from the time")
    symbol_column: str | None = o.option(None, _column, "column of the symbol")
    price_column: str | None = o.option(None, _column, "column of the price")
    bid_column: str | None = o.option(None, _column, "column of the bid")
    ask_column: str | None = o.option(None, _column, "column of the ask")
    columns: tuple[str, ...] | None = o.option(
        None, _names, "names for a file with no header, such as time,symbol,size,price"
    )
    wide: bool = o.option(False, o.flag, "read every column beside the time as a symbol's price")
    file_symbol: str | None = o.option(
        None, o.text, "symbol of files with no symbol column (the file's name); or SYMBOL=FILE"
    )
    file_timezone: str | None = o.option(
        None, _zone, "zone of times that state none, such as America/Chicago or UTC+2 (UTC)"
    )
    file_date: str | None = o.option(None, _day, "date of a file that has only times of day")
    date_order: str | None = o.option(
        None,
        o.choice("dmy", "mdy", "ymd"),
        "order in dates: dmy, mdy or ymd, for dates such as 01/02/2026",
    )
    epoch_unit: str | None = o.option(
        None,
        o.choice("s", "ms", "us", "ns", "days"),
        "unit of numeric times: s, ms, us, ns, or a spreadsheet's days",
    )
    separator: str | None = o.option(None, _separator, "mark between fields, or tab or space")
    decimal: str | None = o.option(
        None, o.choice("point", "comma"), "decimal mark: point or comma, for prices such as 1,234"
    )
    encoding: str | None = o.option(None, _encoding, "text encoding, such as cp1252 (detected)")
    price_divisor: float | None = o.option(
        None, o.number(0, ends="()"), "divide prices by this, such as 1e9 for fixed-point prices"
    )
    sort: bool = o.option(False, o.flag, "sort by time even if only a few rows are out of order")
    strict: bool = o.option(False, o.flag, "stop at the first bad row, instead of skipping it")
    type_column: str | None = o.option(
        None, _column, "column that marks each row as a bid, an ask or a trade"
    )
    bar_stamp: str | None = o.option(
        None, o.choice("open", "close"), "end at which bars are stamped: open or close (close)"
    )
    night_from: str | None = o.option(
        None, _time_of_day, "time from which rows are dated by the next trading day, such as 18:00"
    )
    fills_columns: tuple[str, ...] = o.option(
        (), _fill_columns, "roles of the fills' columns, such as quantity=Vol,fee=-Cost,ignore=Tag"
    )
    fills_words: tuple[str, ...] = o.option(
        (), _fill_words, "meanings of the fills' words, such as K=buy,V=sell,Memo=skip"
    )
    fills_keep: tuple[str, ...] = o.option(
        (), _kept_rows, "rows of the fills to keep, such as Type=Trade|Fill,Status!=Void"
    )
    fills_timezone: str | None = o.option(
        None, _zone, "zone of the fills' times that state none (that of the ticks)"
    )

    def __post_init__(self) -> None:
        object.__setattr__(self, "fills_columns", _fill_columns(self.fills_columns))
        object.__setattr__(self, "fills_words", _fill_words(self.fills_words))
        object.__setattr__(self, "fills_keep", _kept_rows(self.fills_keep))
        if self.price_column and (self.bid_column or self.ask_column):
            raise ConfigError("give --price-column, or --bid-column and --ask-column, not both")
        if self.wide and (self.symbol_column or self.price_column or self.bid_column):
            raise ConfigError(
                "--wide takes symbols from the header: give no symbol or price column"
            )
