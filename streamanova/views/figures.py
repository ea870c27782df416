"""An estimate's figures as views show them, also where an older release left some out.

A running session gets the band that holds at all times, and a closed one its narrower interval.
A figure that the data cannot yet support is None.
"""

import math
from typing import NamedTuple

from streamanova.config.settings import PERFECT
from streamanova.model.kinds.registry import is_r2_known
from streamanova.model.limits import EVERY
from streamanova.model.messages import Estimate, Figure, Horizon, Money
from streamanova.views.formatting import root

_LEAST_BLOCKS = 16  # of a horizon, as for a first verdict


class Bounded(NamedTuple):
    value: Figure = None
    low: Figure = None
    high: Figure = None


def is_closed(e: Estimate) -> bool:
    return e.final or e.status == "closed"


def has_tolerance(e: Estimate) -> bool:
    return e.tolerance is not None and e.tolerance > PERFECT


def finding(e: Estimate) -> str:
    """What the test of the best hedge says, in a word or two, also once the session has closed."""
    if e.status == "stale":
        return "stale"
    if e.verdict == "warming_up":
        return "too little data" if is_closed(e) else "warming up"
    # Nearly every real hedge is rejected as a perfect one, which is no fault of it.
    return "imperfect" if e.verdict == "rejected" and not has_tolerance(e) else e.verdict


def band(e: Estimate, name: str) -> Bounded:
    """`r2`, `error` (as a move in price) or `risk`, with the band that holds at all times."""
    if name == "r2":
        return Bounded(e.r2, e.r2_low, e.r2_high)
    if name == "error":
        return Bounded(root(e.error), root(e.error_low), root(e.error_high))
    money = e.money
    if money is None:
        return Bounded()
    if money.risk is not None or money.error_sd is None or not is_old(e):
        return Bounded(money.risk, money.risk_low, money.risk_high)
    if e.delta is None:
        return Bounded(money.error_sd, money.error_sd_low, money.error_sd_high)
    return Bounded(math.hypot(money.error_sd, money.avoidable_sd or 0.0))


def r2(e: Estimate) -> Bounded:
    if e.verdict == "warming_up" or not is_r2_known(e):
        return Bounded()
    return Bounded(e.r2, *e.r2_interval) if is_closed(e) and e.r2_interval else band(e, "r2")


def recent_r2(e: Estimate) -> Figure:
    return None if r2(e).value is None else e.recent_r2


def horizons(e: Estimate) -> list[Horizon]:
    """Those with enough bars, whose error can be told from nothing."""
    return [each for each in e.horizons if each.blocks >= _LEAST_BLOCKS and each.error_low]


def error(e: Estimate) -> Bounded:
    """What no ratio removes, as a move in the target's price."""
    if e.verdict == "warming_up":
        return Bounded()
    if is_closed(e) and e.error_interval:
        return Bounded(root(e.error), *map(root, e.error_interval))
    return band(e, "error")


def risk(e: Estimate) -> Bounded:
    """The standard deviation of the held position's P&L."""
    if is_closed(e) and e.money and e.money.risk_interval:
        return Bounded(e.money.risk, *e.money.risk_interval)
    return band(e, "risk")


def pnl(e: Estimate) -> Figure:
    value = e.money.pnl if e.money else None
    return value and round(value, 6)  # a perfect hedge leaves float rounding


def trade(e: Estimate) -> dict[str, float]:
    """The advised trade. Empty if prices are stale, or the position is only supposed."""
    if e.money is None or e.status == "stale" or supposes_best_hedge(e):
        return {}
    return {symbol: change for symbol, change in e.money.trade.items() if change}


def scored(e: Estimate) -> Money:
    """Its money, for the score of the advice, which waits for the close."""
    return e.money if e.money and is_closed(e) else Money()


def is_netted(e: Estimate) -> bool:
    """Whether the target is what an account holds. It has no unit, so a ratio would say nothing."""
    return bool(e.account and (e.parts or e.target == EVERY))


def held_ratios(e: Estimate) -> dict[str, Figure]:
    """The ratios held, by instrument; of a netted book, the positions. Empty if none is known."""
    if e.delta and e.money and is_netted(e):
        return {symbol: e.money.positions.get(symbol) for symbol in e.ratios}
    return (e.delta.values or {e.instrument: e.delta.value}) if e.delta else {}


def ratios(e: Estimate) -> dict[str, Bounded]:
    """The best ratios with their bounds, by instrument; of a netted book, the best positions."""
    if e.verdict == "warming_up":
        return dict.fromkeys(e.ratios or [e.instrument], Bounded())
    if not e.ratios:
        return {e.instrument: Bounded(e.rho, e.rho_low, e.rho_high)}
    best = {s: Bounded(r, e.ratios_low.get(s), e.ratios_high.get(s)) for s, r in e.ratios.items()}
    if is_netted(e):
        return {symbol: _scaled(ratio, _contracts(e, symbol)) for symbol, ratio in best.items()}
    return best


def _contracts(e: Estimate, symbol: str) -> Figure:
    """The position in an instrument that a ratio of 1 stands for."""
    if e.money is None:
        return None
    if symbol == e.instrument and e.rho and e.money.hedge_units is not None:
        return e.money.hedge_units / e.rho
    held = e.delta.values.get(symbol) if e.delta else None
    return e.money.positions.get(symbol, 0.0) / held if held else None


def _scaled(figure: Bounded, factor: Figure) -> Bounded:
    if factor is None:
        return Bounded()
    value, low, high = (None if each is None else each * factor for each in figure)
    return Bounded(value, low, high) if factor > 0 else Bounded(value, high, low)


def removed(e: Estimate) -> dict[str, float]:
    """The share of the target's variation that each instrument takes out, in their order."""
    shares = e.removes or {e.instrument: e.r2}
    known = r2(e).value is not None
    return {symbol: share for symbol, share in shares.items() if known and share is not None}


def supposes_best_hedge(e: Estimate) -> bool:
    """Whether its money is that of a hedge which nobody is known to hold."""
    return bool(e.money and e.money.basis == "best_hedge" and not (is_old(e) and e.delta))


def is_old(e: Estimate) -> bool:
    """Whether it comes from a release that judged only the best hedge, and gave no health."""
    return e.health == "unknown" and e.health_note is None
