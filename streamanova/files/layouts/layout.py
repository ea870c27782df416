"""Which column of a file holds what."""

import datetime
from dataclasses import dataclass, field

from streamanova.files.layouts import vendors


@dataclass(slots=True)
class Quote:
    """The columns of one price: a bid and an ask, a price, or a price for rows with no quote."""

    bid: int | None = None
    ask: int | None = None
    price: int | None = None

    def columns(self) -> list[int]:
        return [column for column in (self.bid, self.ask, self.price) if column is not None]


@dataclass(slots=True)
class Layout:
    names: list[str]
    vendor: vendors.Vendor
    time: int
    date: int | None
    day: datetime.date | None = None  # for times that have no date
    zone: datetime.tzinfo = datetime.UTC
    date_order: str | None = None
    symbol: int | None = None
    suffix: int | None = None  # TAQ's share class
    exchange: int | None = None
    own_symbol: str | None = None  # stands for the file's only symbol
    renamed: bool = False  # whether the user gave `own_symbol` for this very file
    quote: Quote = field(default_factory=Quote)
    wide: dict[str, Quote] = field(default_factory=dict)
    divisor: float = 1.0
