"""What an account holds and trades. Times are nanoseconds, and quantities are signed."""

from typing import NamedTuple


class Fill(NamedTuple):
    """A change of a position. One without a price is at the symbol's latest."""

    account: str
    symbol: str
    time: int
    quantity: float
    price: float | None = None
    id: str | None = None  # makes a repeat harmless
    fee: float = 0.0  # what it cost; below 0 for a rebate
    replaces: str | None = None  # the id of a fill that it corrects or, with no quantity, busts
    fee_currency: str | None = None  # the base currency by default


class Cash(NamedTuple):
    """A payment, such as funding or a dividend. One that the account receives is above 0."""

    account: str
    time: int
    amount: float
    symbol: str | None = None  # that it is for, and so the hedge whose P&L has it
    id: str | None = None  # makes a repeat harmless
    currency: str | None = None  # the base currency by default


class Position(NamedTuple):
    """What is held now. It overrides the sum of the fills."""

    account: str
    symbol: str
    time: int
    quantity: float


class BadFill(NamedTuple):
    """A fill or a position that could not be read, so that what is held may now be wrong."""

    account: str | None  # None if not even that could be read
    time: int
    problem: str  # the cause and the place


class Acknowledgement(NamedTuple):
    """Someone has acknowledged an account's `bad_fill` alert, which ends its doubt."""

    account: str | None  # None for every account
    time: int


class Refusal(NamedTuple):
    """A reload was refused, so the limits in force may not be those that are meant."""

    problem: str | None  # None once a configuration has been accepted
    time: int


class Holdings(NamedTuple):
    """All that a monitor knows of its accounts, with which a journal segment opens."""

    encoded: bytes  # only the engine reads it


Trade = Fill | Position | Cash | BadFill
AccountEvent = Trade | Acknowledgement | Refusal | Holdings
