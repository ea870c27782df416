"""Alerts about what an account is known to hold, and about changes of the book."""

from collections.abc import Sequence

from streamanova.model.kinds.registry import KINDS, AlertText, add_kind
from streamanova.model.text import amount, printable, units
from streamanova.model.trades import BadFill, Cash, Fill, Position

add_kind(
    "position_mismatch",
    "warning",
    meaning="A position differs from the sum of the fills before it.",
    advice="look for lost or doubled fills",
    over="The position of {target} agrees with its fills again.",
    is_brief=True,
    of_a_hedge=True,
)
add_kind(
    "unwatched_position",
    "warning",
    meaning="An account with no limit of its own holds a symbol that none of its hedges covers.",
    advice="add it to a hedge of that account, or give the account a loss_limit",
    over="{target} is no longer held unwatched.",
    of_a_hedge=True,
)
add_kind(
    "bad_fill",
    "warning",
    meaning="A fill or a position was lost or could not be read.",
    advice="send the account's positions again, also those of 0, or acknowledge this alert",
    over="The positions of {target} have come again.",
    of_a_hedge=True,
    outlasts_session=True,
)
add_kind(
    "sums_restarted",
    "info",
    meaning="A reload changed what some of a hedge's sums mean, so they start again.",
    advice="expect a warm-up",
    over="The sums of {target} have been running again for a while.",
    is_brief=True,
    of_a_hedge=True,
)
add_kind(
    "session_resumed",
    "info",
    meaning="Wrong stamps had ended a session. It goes on, and that close no longer counts.",
    advice="check the feed's clock",
    over="The session of {target} is running again.",
    is_brief=True,
)


def session_resumed(target: str, session: str) -> AlertText:
    return (
        f"Wrong stamps had ended the session of {target} on {session}. It goes on with its P&L "
        f"and its alerts, and that close no longer counts: {KINDS['session_resumed'].advice}.",
        {"session": session},
    )


def position_mismatch(position: Position, summed: float) -> AlertText:
    account, symbol, _, quantity = position
    return (
        f"{printable(account)} holds {units(quantity)} {printable(symbol)}, but its fills add up "
        f"to {units(summed)}, so the P&L so far may be off: {KINDS['position_mismatch'].advice}.",
        {"account": account, "symbol": symbol, "position": quantity, "expected": summed},
    )


def unwatched_position(account: str, symbol: str, held: float, has_hedges: bool) -> AlertText:
    why, advice = "none of its hedges covers", KINDS["unwatched_position"].advice
    if not has_hedges:
        why = "is not watched, as no hedge has that account"
        advice = "check the account's spelling, or give it a hedge"
    return (
        f"{printable(account)} holds {units(held)} {printable(symbol)}, which {why}: {advice}.",
        {"account": account, "symbol": symbol, "position": held},
    )


def watched_again(account: str, symbol: str) -> str:
    return KINDS["unwatched_position"].over.format(target=printable(f"{symbol} of {account}"))


def bad_fill(bad: BadFill) -> AlertText:
    whose = "any account" if bad.account is None else printable(bad.account)
    return (
        f"The positions shown for {whose} may be wrong ({printable(bad.problem)}): "
        f"{KINDS['bad_fill'].advice}.",
        {"account": bad.account, "problem": bad.problem},
    )


def no_quantity(trade: Fill | Position | Cash) -> str:
    if isinstance(trade, Cash):
        return "a payment has no usable amount"
    return f"a {type(trade).__name__.lower()} of {trade.symbol} has no usable quantity"


def changed_repeat(fill: Fill, quantity: float, price: float | None, fee: float | None) -> str:
    change = f"a fee of {units(fill.fee)}, in place of {units(fee or 0)}"
    if fill.quantity != quantity:
        change = f"{units(fill.quantity)} {fill.symbol}, in place of {units(quantity)}"
    elif fill.price is not None and price is not None and fill.price != price:
        change = f"a price of {units(fill.price)}, in place of {units(price)}"
    return f"fill {fill.id} came again with {change}, and was not counted"


def late_repeat(fill: Fill) -> str:
    return (
        f"fill {fill.id} of {fill.symbol} came again with a much later time, and was not counted, "
        "though it may be a new one under the same id"
    )


def changed_payment(cash: Cash, earlier: float) -> str:
    sizes = f"{units(cash.amount)}, in place of {units(earlier)}"
    return f"payment {cash.id} came again with {sizes}, and was not counted"


def unknown_original(fill: Fill) -> str:
    return f"a correction of {fill.symbol} replaces fill {fill.replaces}, which is not known"


def before_a_position(fill: Fill) -> str:
    what = f"a fill of {units(fill.quantity)} {fill.symbol}"
    return f"{what} is older than the last position, which may have held it already"


def negative_price(fill: Fill) -> str:
    return (
        f"a fill of {fill.symbol} has a price below 0, so the market's was used; "
        "if it is a spread, set `negative`"
    )


def far_from_market(fill: Fill, market: float, is_replaced: bool) -> str:
    outcome = "the market's price was used" if is_replaced else "it was counted as it is"
    return (
        f"a fill of {fill.symbol} at {units(fill.price or 0)} is far from the market, at "
        f"{amount(market)}; {outcome}, until a correction replaces it"
    )


def far_from_later_market(symbol: str, price: float, market: float) -> str:
    return (
        f"a fill of {symbol} at {units(price)} is far from the prices that have come since, at "
        f"{amount(market)}; it was counted as it is, until a correction replaces it"
    )


def sums_restarted(target: str, restarted: Sequence[str], keeps_money: bool) -> AlertText:
    kept = "P&L, risk and positions go on" if keeps_money else "The rest goes on"
    return (
        f"After a reload, these start again for {target}: {'; '.join(restarted)}. {kept}.",
        {"restarted": list(restarted)},
    )
