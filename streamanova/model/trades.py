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


class Holdings(NamedTuple):
    """All that a monitor knows of its accounts, with which a journal segment opens."""

    encoded: bytes  # only the engine reads it


Trade = Fill | Position | BadFill
