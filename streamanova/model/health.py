"""The one function that decides health: of a hedge, of an account and of a group."""

from typing import TypeVar, get_args

from streamanova.model.figures import Health

HEALTH_WORDS: tuple[Health, ...] = get_args(Health)
UNKNOWN, GOOD, WARNING, CRITICAL = range(len(HEALTH_WORDS))
LEVEL_OF_SEVERITY = {"warning": WARNING, "critical": CRITICAL}

Reason = TypeVar("Reason", int, str)


def judge(
    worst_alert: int,
    position: Reason | None,
    prices: Reason | None,
    pnl: Reason | None,
    limits: Reason | None,
) -> tuple[int, Reason | None]:
    """Return the health, and the reason of the first witness that fails.

    It is GOOD only while all four hold. Each is given as the reason why it does not, if any.

    Args:
        worst_alert: WARNING or CRITICAL while such an alert is firing, and otherwise 0.
        position: What is held is known.
        prices: Its prices and rates are fresh and usable.
        pnl: The P&L has all of it, for the whole session.
        limits: There are limits, and it is shown to be within them.

    >>> judge(0, None, "ES is silent", None, "too early") == (UNKNOWN, "ES is silent")
    True
    """
    if worst_alert:  # the alert says what is wrong, but its figures may be in doubt too
        return worst_alert, position or prices or pnl or None
    failing = position or prices or pnl or limits
    return (UNKNOWN, failing) if failing else (GOOD, None)
