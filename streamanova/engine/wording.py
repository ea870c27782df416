"""What each alert says, and the evidence that goes with it."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from streamanova.config.hedge import Hedge
from streamanova.config.settings import Settings
from streamanova.model.messages import Delta, Estimate, Money
from streamanova.model.text import amount, listing, percent, printable, span

Said = tuple[str, dict[str, Any]]


class Case(NamedTuple):
    """What is known when an alert fires. `values` are the kernel's, in each function's order."""

    hedge: Hedge
    settings: Settings
    estimate: Estimate
    values: Sequence[float]
    symbols: Sequence[str]

    @property
    def target(self) -> str:
        return printable(self.hedge.target)

    @property
    def instrument(self) -> str:
        return printable(self.hedge.instrument)

    def in_money(self, points: float) -> float | None:
        """A move of the target's price as P&L, where there is a quantity."""
        if self.settings.quantity is None or not math.isfinite(points):
            return None
        return points * self.settings.quantity * self.settings.target_multiplier


def _pick(source: Any, names: str) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names.split()}


def _imperfect_hedge(case: Case) -> Said:
    e, money = case.estimate, case.estimate.money or Money()
    share, lately = 1 - (e.r2 or 0), 1 - (e.recent_r2 or 0)
    size = f"{percent(share)} of {case.target}'s variation unhedged"
    if lately > 1.5 * share:
        size += f" ({percent(lately)} lately)"
    if money.error_sd is not None:
        size += f", or ±{amount(money.error_sd)} of P&L so far"
    allowed = case.settings.tolerance
    limit = "so the hedge is not perfect" if not allowed else f"over the {percent(allowed)} allowed"
    evidence = _pick(e, "rho error error_low total r2 r2_high recent_r2 p_value tolerance blocks")
    return (
        f"The best ratio of {case.instrument} leaves {size}, {limit}: "
        "add an instrument or carry less.",
        evidence | {"error_sd": money.error_sd},
    )


def _delta_off(case: Case) -> Said:
    e, money = case.estimate, case.estimate.money or Money()
    delta = e.delta or Delta(True)
    used = "The desk's delta" if delta.value is None else f"The desk's delta of {delta.value:.4g}"
    shown = "another ratio" if e.rho is None else f"{e.rho:.4g}"
    if e.rho_low is not None:
        shown += f" ({e.rho_low:.4g} to {e.rho_high:.4g})"
    cost = f"±{amount(math.sqrt(delta.avoidable or 0))} a unit"
    action = "check the model or rehedge"
    if money.avoidable_sd is not None and money.hedge_units is not None:
        cost = f"±{amount(money.avoidable_sd)} of P&L"
        action = f"hold {amount(money.hedge_units)} {case.instrument}"
    evidence = _pick(e, "rho rho_low rho_high") | _pick(money, "avoidable_sd hedge_units")
    return (
        f"{used} is off, as the market shows {shown}, which has added {cost} so far: {action}.",
        {"delta": delta.value} | _pick(delta, "avoidable avoidable_low unavoidable") | evidence,
    )


def _over_budget(case: Case) -> Said:
    money = case.estimate.money or Money()
    return (
        f"The hedging error of {case.target} is ±{amount(money.error_sd or 0)} and at least "
        f"±{amount(money.error_sd_low or 0)}, over its budget of {amount(money.budget or 0)}: "
        "cut the position or add an instrument.",
        _pick(money, "error_sd error_sd_low error_sd_at_close budget"),
    )


def _loss_limit(case: Case) -> Said:
    loss, limit = case.values[0], case.settings.loss_limit or 0
    return (
        f"The hedged position in {case.target} has lost {amount(loss)} this session, past its "
        f"limit of {amount(limit)}: cut it or escalate.",
        {"pnl": -loss, "loss_limit": limit},
    )


def _regime_change(case: Case) -> Said:
    before, after = (math.sqrt(3600 * rate) for rate in case.values)
    before = 0.0 if before < 1e-3 * after else before  # float rounding of a perfect hedge
    before_money, after_money = case.in_money(before), case.in_money(after)
    evidence = {"hourly_sd_before": before, "hourly_sd_after": after}
    size = f"±{amount(before)} to about ±{amount(after)} a unit"
    if before_money is not None and after_money is not None:
        evidence |= {"hourly_money_before": abs(before_money)}
        evidence |= {"hourly_money_after": abs(after_money)}
        size = f"±{amount(abs(before_money))} to about ±{amount(abs(after_money))} of P&L"
    return (
        f"The hedging error of {case.target} has just risen from {size} an hour: look for news or "
        "a broken feed.",
        evidence,
    )


def _jump(case: Case) -> Said:
    size, within = case.values[:2]
    pnl = case.in_money(size)
    worth = "" if pnl is None else f", a {'gain' if pnl > 0 else 'loss'} of {amount(abs(pnl))}"
    return (
        f"{case.target} jumped {'up' if size > 0 else 'down'} by {amount(abs(size))} beyond what "
        f"{case.instrument} explains in the last {span(within)}{worth}: check the print and news.",
        {"size": size, "pnl": pnl, "within_seconds": within},
    )


def _stale_feed(case: Case) -> Said:
    seconds, frozen = case.values[0], bool(case.values[1])
    symbols = list(dict.fromkeys(case.symbols))
    verb = "has" if len(symbols) == 1 else "have"
    fault = "repeated one price" if frozen else "sent no usable tick"
    return (
        f"{listing(symbols)} {verb} {fault} for {span(seconds)}, so this hedge is not being "
        "watched: check the feed and the symbol's name.",
        {"symbols": symbols, "seconds": seconds, "frozen": frozen},
    )


def _gap(case: Case) -> Said:
    seconds, target_move, instrument_move, unhedged, count = case.values
    gaps = "a gap of" if count == 1 else f"{count:.0f} gaps, in all"
    pnl = case.in_money(unhedged)
    worth = "" if pnl is None else f" (P&L {amount(pnl)})"
    return (
        f"Across {gaps} {span(seconds)}, {case.target} moved {amount(target_move)} and "
        f"{case.instrument} {amount(instrument_move)}{worth}, which no figure here includes.",
        {
            "gaps": int(count),
            "seconds": seconds,
            "target_move": target_move,
            "instrument_move": instrument_move,
            "pnl": pnl,
        },
    )


def _delta_missing(case: Case) -> Said:
    return (
        f"The delta {printable(str(case.hedge.delta))} is missing or not finite, so its figures "
        "are paused and the rest go on: check its source.",
        {"symbol": case.hedge.delta},
    )


FIRING: dict[str, Callable[[Case], Said]] = {
    "imperfect_hedge": _imperfect_hedge,
    "delta_off": _delta_off,
    "over_budget": _over_budget,
    "loss_limit": _loss_limit,
    "regime_change": _regime_change,
    "jump": _jump,
    "stale_feed": _stale_feed,
    "gap": _gap,
    "delta_missing": _delta_missing,
}
_RECOVERED = {
    "imperfect_hedge": "The hedge of {target} is back within its tolerance.",
    "delta_off": "The desk's delta for {target} agrees with the market again.",
    "over_budget": "The hedging error of {target} is within its budget.",
    "loss_limit": "The loss on {target}, less any gain across gaps, is back under half its limit.",
    "regime_change": "The hedging error of {target} is back near its earlier level.",
    "jump": "The jump in {target} is past; it stays in the session's figures.",
    "stale_feed": "The legs of {target} are ticking again.",
    "gap": "The gap in {target} is past.",
    "delta_missing": "The delta for {target} is back.",
}
SUPERSEDED = "A further change in {target} takes the place of this one."
SESSION_ENDED = "The session of {target} ended while this alert was firing."
_LIMITS = {"over_budget": "budget", "loss_limit": "loss_limit"}


def recovered(kind: str, settings: Settings) -> str:
    if kind in _LIMITS and getattr(settings, _LIMITS[kind]) is None:
        return f"The {_LIMITS[kind]} of {{target}} has been removed."
    return _RECOVERED[kind]
