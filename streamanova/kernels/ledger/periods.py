"""The sessions of lines and accounts. One that wrong stamps ended is taken up again."""

from streamanova.kernels.arena import NEEDS_HOURS
from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row


@kernel
def knows_hours(book: Row, time: int) -> bool:
    """False if Python must first look up each schedule's session at that time."""
    rules = book.ledger.rules
    if rules.hours_from <= time < rules.hours_until:
        return True
    book.pause |= NEEDS_HOURS
    book.paused_time = time
    return False


@kernel
def contains(period: Row, time: int) -> bool:
    return period.opens <= time < period.closes


@kernel
def set_hours(period: Row, hours: Row) -> None:
    period.opens, period.closes, period.day = hours.opens, hours.closes, hours.day


@kernel
def begin_period(period: Row, hours: Row, time: int) -> None:
    set_hours(period, hours)
    period.began = period.resumed = period.last_tick = time


@kernel
def returns_to(last: Row, current: Row, time: int, leap: int) -> bool:
    """Whether the stamps have come back to where they left the session before this one.

    A later session is taken up only if they have gone on in it meanwhile: one that merely comes
    round at last must start from its own open.
    """
    if not last.last_tick <= time < last.closes:
        return False
    time_away = current.last_tick - current.resumed
    return time < current.opens or abs(time - last.last_tick - time_away) <= leap
