"""The description of a file's layout: the role of each column."""

import datetime
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum
from typing import Literal

from streamanova.files.layouts import vendors


@dataclass(slots=True)
class TimeColumns:
    """The columns that hold a row's time, and the zone, date and unit in which to read them."""

    time: int
    date: int | None = None
    fraction: tuple[int, str] | None = None  # a column with the rest of a second, and its unit
    day: datetime.date | None = None  # for times that have no date
    zone: datetime.tzinfo = datetime.UTC
    date_order: str | None = None
    unit: str | None = None  # that the column's name gives
    of_day: bool = False  # whether the name says that it counts from midnight
    night_from: int | None = None  # the time of day from which a row has the next day's date
    bar_stamp: Literal["open", "close", "unknown"] | None = None  # None for ticks
    bar_length: int | None = None


@dataclass(slots=True)
class QuoteColumns:
    """The columns of one price: a bid and an ask, a price, or a price for rows with no quote."""

    bid: int | None = None
    ask: int | None = None
    price: int | None = None

    def columns(self) -> list[int]:
        return [column for column in (self.bid, self.ask, self.price) if column is not None]


class RowKind(IntEnum):
    """The type of a row. If two columns disagree, the higher value wins."""

    PLAIN = 0
    TRADE = 1
    BID = 2
    ASK = 3
    NO_PRICE = 4
    CANCELLED = 5


@dataclass(slots=True)
class Layout:
    names: list[str]
    vendor: vendors.Vendor
    timing: TimeColumns
    symbol: int | None = None
    suffix: int | None = None  # TAQ's share class
    exchange: int | None = None
    contract: dict[str, int] = field(default_factory=dict)  # expiry, right and strike
    file_symbol: str | None = None  # stands for the file's only symbol
    file_contract: str = ""  # of that symbol, as the file's name gives it
    renamed: bool = False  # whether the user gave `file_symbol` for this very file
    quote: QuoteColumns = field(default_factory=QuoteColumns)
    wide: dict[str, QuoteColumns] = field(default_factory=dict)
    kinds: dict[int, Callable[[str], RowKind]] = field(default_factory=dict)  # by column
