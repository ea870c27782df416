"""Alerts about options, and the words for why a hedge of them leaks."""

from collections.abc import Sequence
from typing import Any

from streamanova.model.figures import Money
from streamanova.model.kinds.registry import KINDS, AlertText, add_kind
from streamanova.model.statements import Statement
from streamanova.model.text import listing, percent, printable, units

VEGA_CURE = "hedge the vega with an option, or carry less"
_MOSTLY = 0.5

add_kind(
    "wrong_terms",
    "warning",
    meaning="An option's price cannot belong to its terms, so it has no Greeks.",
    advice="check its strike, its kind and its underlying, and that all are in one unit",
    over="The options of {target} agree with their terms.",
    of_a_hedge=True,
    outlasts_session=True,
)


def wrong_terms(
    symbols: Sequence[str], kind: str, strike: float, underlying: str, price: float, spot: float
) -> AlertText:
    """The figures are those of the first symbol."""
    text = (
        f"{printable(symbols[0])} cannot be a {kind} struck at {strike:,.10g}, since it is at "
        f"{price:,.6g} while {printable(underlying)} is at {spot:,.6g}"
    )
    if 50 * spot < strike < 200 * spot:
        text += " (is the strike in cents?)"
    if len(symbols) > 1:
        text += f"; so too for {listing(symbols[1:], 2)}"
    evidence = {"symbol": symbols[0], "strike": strike, "underlying": underlying}
    return f"{text}: {KINDS['wrong_terms'].advice}.", evidence | {"options": len(symbols)}


def unsure_settlement(symbol: str, underlying: str) -> str:
    return f"{symbol} has expired, and no price of {underlying} says what it was worth then"


def awaits_delivery(symbol: str, underlying: str, quantity: float) -> str:
    return (
        f"{symbol} has expired in the money, and no fill or position has yet shown the "
        f"{'purchase' if quantity > 0 else 'sale'} of {units(abs(quantity))} {underlying}"
    )


def causes_in(money: Money | Statement) -> dict[str, Any]:
    """An alert's evidence of them, which only options give."""
    return {"risk_from": money.risk_from} if money.risk_from else {}


def word_cause(money: Money | Statement) -> str:
    """What most of an options position's risk comes from, and its cure; nothing if unknown.

    >>> word_cause(Money(risk=100.0, risk_from={"delta": 80.0, "vega": 15.0, "other": 5.0}))
    '80% of the risk is drift of the delta between rehedges, so rehedge sooner'
    """
    if not (money.risk and money.risk_from):
        return ""
    delta, vega = (min(money.risk_from[k] / money.risk, 1.0) for k in ("delta", "vega"))
    if vega >= _MOSTLY:
        return f"{percent(vega)} of the risk is volatility, {_cure_for_vega(money)}"
    if delta >= _MOSTLY:
        cause = "drift of the delta between rehedges, so rehedge sooner"
        return f"{percent(delta)} of the risk is {cause}"
    return ""


def word_cause_of_error(money: Money) -> str:
    """The same for the error, which leaves out what a better delta would have removed."""
    parts = money.risk_from
    if parts and parts["vega"] > max(parts["other"], 0.0) and money.risk:
        return f"most of that is volatility, {_cure_for_vega(money)}"
    return ""


def _cure_for_vega(money: Money | Statement) -> str:
    underlyings = listing(money.greeks_by_underlying, 3)
    reach = f"which no trade in {underlyings} removes"
    if isinstance(money, Money) and any(money.skew_hedge.values()):
        reach = f"of which a trade in {underlyings} removes only a part"
    return f"{reach}, so {VEGA_CURE}"
