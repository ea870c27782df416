"""What the ledger says of an account, or of a group of accounts."""

from collections.abc import Iterable, Sequence
from datetime import datetime

from streamanova.model.figures import BySymbol, Figure, Greeks, HasDicts, Health, PnlFrom, RiskFrom
from streamanova.model.health import HEALTH_WORDS, LEVEL_OF_SEVERITY, judge
from streamanova.model.limits import EVERY
from streamanova.model.text import printable

BEST_FIRST = ("good", "unknown", "warning", "critical")


class Statement(HasDicts, frozen=True, tag="statement"):
    """An account's session so far, in the base currency. Only those who ask are sent these.

    Attributes:
        account: Its name. Where no group is of every account, `*` is their sum.
        time: Tick time; null before its first price.
        session, final: The session's date, as 2026-01-05, and whether this is its last statement.
        health, health_note: The word to lead with, and why it is not `good`. It is no better than
            that of any member. A final statement has the worst of its session.
        pnl: The session's P&L, net of fees. It is null while a rate is missing or stale.
        overnight_pnl: The P&L from the last close to this session's first prices. It is not in
            `pnl`.
        loss, loss_limit: The loss that the limit applies to, by default since the last close, and
            that limit. A gain is below 0.
        risk, risk_low, risk_high: The standard deviation of the P&L so far, and bounds that hold
            all session.
        risk_at_close, budget: The risk by the close if nothing is traded, and the limit on `risk`.
        forecast_is_rough: No earlier session has shown how the rest of the day usually goes.
        positions: What is held, by symbol; in a group, net of all its accounts.
        pnl_by_symbol: An account's `pnl` by symbol. Payments that name none are under "".
        unpriced: The symbols that are held, but are in no figure for want of a price.
        members: A group's accounts.
        contributions: Each member's share of a group's `risk`. They add up to it, and one that
            offsets the others is below 0.
        currency: The base currency, if one is stated.
        greeks, greeks_by_underlying, pnl_from, risk_from, model_marks: Of an account with options,
            as in an estimate's `money`. A group has none.

    >>> from streamanova import Monitor
    >>> monitor = Monitor([])
    >>> _ = monitor.fill("DESK", "AAA", 1767623400, 100, price=50.0, fee=1)
    >>> _ = monitor.tick("AAA", 1767623401, 50.25)
    >>> monitor.statement("DESK").pnl
    24.0
    """

    account: str
    time: datetime | None = None
    session: str | None = None
    final: bool = False
    health: Health = "unknown"
    health_note: str | None = None
    pnl: Figure = None
    overnight_pnl: Figure = None
    loss: Figure = None
    loss_limit: Figure = None
    risk: Figure = None
    risk_low: Figure = None
    risk_high: Figure = None
    risk_at_close: Figure = None
    budget: Figure = None
    positions: BySymbol = {}
    pnl_by_symbol: BySymbol = {}
    unpriced: tuple[str, ...] = ()
    members: tuple[str, ...] = ()
    contributions: BySymbol = {}
    currency: str | None = None
    greeks: Greeks | None = None
    greeks_by_underlying: dict[str, Greeks] = {}
    pnl_from: PnlFrom | None = None
    risk_from: RiskFrom | None = None
    model_marks: BySymbol = {}
    forecast_is_rough: bool = False

    @property
    def type(self) -> str:
        """`"statement"`, as on the wire."""
        return "statement"

    @property
    def title(self) -> str:
        """What people are shown for its name."""
        return "All accounts" if self.account == EVERY else self.account


def last_of_each_session(statements: Iterable[Statement]) -> list[Statement]:
    """Each session's last statement. A session that was taken up again has several final ones."""
    return list({(each.account, each.session): each for each in statements}.values())


def judge_group(
    worst_alert: int, limits: str | None, members: Sequence[Statement]
) -> tuple[Health, str | None]:
    """A group's health and its note. Its members vouch for its positions, prices and P&L."""
    worst = max(members, key=lambda each: BEST_FIRST.index(each.health), default=None)
    if worst is None:
        return "unknown", "it has no accounts yet"
    level, of_members = LEVEL_OF_SEVERITY.get(worst.health, 0), None
    if worst.health != "good":
        because = f": {worst.health_note}" if worst.health_note else ""
        state = "has a warning" if worst.health == "warning" else f"is {worst.health}"
        of_members = f"{printable(worst.account)} {state}{because}"
    if limits and worst_alert >= level:
        of_members = None
    health, note = judge(max(worst_alert, level), of_members, None, None, limits)
    return HEALTH_WORDS[health], note or limits
