"""The words for an advised trade and for the advice's score. Alerts and views all use these."""

from collections.abc import Mapping
from typing import Any

from streamanova.model.figures import Money
from streamanova.model.text import amount, printable, units

# The fields of `Money` in which an alert's evidence carries the trade of its moment.
TRADE_FIELDS = ("trade", "trade_cost", "risk_at_close", "risk_after_trade")
_NOTABLE_SKEW = 0.2  # of a trade
_NOTABLE_CHANGE = 0.005  # of the risk at the close
_TIE = 0.02  # of the desk's risk


def word_orders(trade: Mapping[str, float]) -> str:
    """`sell 2,000 ETF and buy 30 OIL`, or nothing."""
    return " and ".join(
        f"{'buy' if quantity > 0 else 'sell'} {units(abs(quantity))} {printable(symbol)}"
        for symbol, quantity in trade.items()
        if quantity
    )


def word_trade(money: Money) -> str:
    """The advised trade, with what it costs and what it gains; nothing if there is none.

    >>> risks = {"risk_at_close": 28_000, "risk_after_trade": 19_000}
    >>> word_trade(Money(trade={"ES": -37}, trade_cost=315, **risks))
    'sell 37 ES: costs 315, and cuts the risk at the close from 28,000 to 19,000'
    >>> [word_trade(Money(trade={"ES": 1}, risk_at_close=8342, risk_after_trade=after))
    ...  for after in (8341, 9000)]
    ['buy 1 ES', 'buy 1 ES: raises the risk at the close from 8,342 to 9,000']
    """
    effects = []
    if money.trade_cost:
        effects.append(f"costs {amount(money.trade_cost)}")
    if money.risk_at_close is not None and money.risk_after_trade is not None:
        before, after = amount(money.risk_at_close), amount(money.risk_after_trade)
        change = money.risk_after_trade - money.risk_at_close
        if before != after and abs(change) > _NOTABLE_CHANGE * money.risk_at_close:
            verb = "cuts" if change < 0 else "raises"
            effects.append(f"{verb} the risk at the close from {before} to {after}")
    orders = word_orders(money.trade) + _word_skew(money)
    return f"{orders}: {', and '.join(effects)}" if orders and effects else orders


def _word_skew(money: Money) -> str:
    """Why a trade in an underlying departs from Black's delta, if it does so by much.

    >>> word_trade(Money(trade={"ES": -31}, skew_hedge={"ES": -29.2}))
    'sell 31 ES, of which 29 for volatility moving with the price'
    """
    traded = [(s, quantity) for s, quantity in money.trade.items() if quantity]
    if len(traded) != 1:
        return ""
    ((symbol, quantity),) = traded
    skew = money.skew_hedge.get(symbol, 0.0)
    if abs(skew) < _NOTABLE_SKEW * abs(quantity):
        return ""
    size = units(round(abs(skew))) if abs(skew) >= 10 else f"{abs(skew):.2g}"
    if 0 < skew / quantity <= 1:
        return f", of which {size} for volatility moving with the price"
    side = "longer" if skew > 0 else "shorter"
    return f", aiming {size} {side} than Black's delta for volatility moving with the price"


def word_no_trade(money: Money) -> str:
    """Why no trade is advised; nothing if one is."""
    if any(money.trade.values()):
        return ""
    return "no trade is worth its cost" if money.trade else "too little is known to advise a trade"


def word_score(money: Money) -> str:
    """What following the advice would have risked and cost, beside what the desk did."""
    risk, followed = money.risk, money.risk_if_followed
    if risk is None or followed is None:
        return ""
    cost, its_cost = money.hedging_cost or 0, money.cost_if_followed or 0
    if abs(followed - risk) <= _TIE * risk and abs(its_cost - cost) <= _TIE * risk:
        return "following the advice would have made no difference"
    return (
        f"following the advice would have risked ±{amount(followed)} and cost {amount(its_cost)}, "
        f"against the desk's ±{amount(risk)} and {amount(cost)}"
    )


def trade_evidence(money: Money) -> dict[str, Any]:
    """What an alert carries so that `trade_in` can word its trade."""
    evidence = {name: getattr(money, name) for name in TRADE_FIELDS}
    return evidence | ({"skew_hedge": money.skew_hedge} if money.skew_hedge else {})


def trade_in(evidence: Mapping[str, Any]) -> str:
    """The trade that was advised when an alert fired, in words, or nothing."""
    if "trade_cost" not in evidence:  # an older alert has its trade in its message
        return ""
    names = (*TRADE_FIELDS, "skew_hedge")
    return word_trade(Money(**{name: evidence[name] for name in names if name in evidence}))
