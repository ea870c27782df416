"""Alerts about how well a hedge works."""

import math

from streamanova.model.kinds.registry import Case, Said, kind, pick
from streamanova.model.messages import Delta
from streamanova.model.text import amount, percent, span


@kind(
    "warning",
    meaning="Even the best ratios leave more than `tolerance` unhedged.",
    advice="add an instrument or carry less",
    over="The hedge of {target} is back within its tolerance.",
)
def imperfect_hedge(case: Case) -> Said:
    e, money = case.estimate, case.money
    share, lately = 1 - (e.r2 or 0), 1 - (e.recent_r2 or 0)
    size = f"{percent(share)} of {case.target}'s variation unhedged"
    if lately > 1.5 * share:
        size += f" ({percent(lately)} lately)"
    if money.error_sd is not None:
        size += f", or ±{amount(money.error_sd)} of P&L so far"
    allowed = case.tolerance
    limit = "so the hedge is not perfect" if not allowed else f"over the {percent(allowed)} allowed"
    evidence = pick(e, "rho error error_low total r2 r2_high recent_r2 p_value tolerance blocks")
    return (
        f"The best ratio of {case.instruments} leaves {size}, {limit}: {case.advice}.",
        evidence | {"error_sd": money.error_sd},
    )


@kind(
    "warning",
    meaning="The held ratios add more than `delta_tolerance`.",
    advice="check the model or rehedge",
    over="The desk's delta for {target} agrees with the market again.",
)
def delta_off(case: Case) -> Said:
    e, money = case.estimate, case.money
    delta = e.delta or Delta(True)
    used = "The desk's delta" if delta.value is None else f"The desk's delta of {delta.value:.4g}"
    shown = "another ratio" if e.rho is None else f"{e.rho:.4g}"
    if e.rho_low is not None:
        shown += f" ({e.rho_low:.4g} to {e.rho_high:.4g})"
    cost = f"±{amount(math.sqrt(delta.avoidable or 0))} a unit"
    action = case.advice
    if money.avoidable_sd is not None and money.hedge_units is not None:
        cost = f"±{amount(money.avoidable_sd)} of P&L"
        action = f"hold {amount(money.hedge_units)} {case.instruments}"
    evidence = pick(e, "rho rho_low rho_high") | pick(money, "avoidable_sd hedge_units")
    return (
        f"{used} is off, as the market shows {shown}, which has added {cost} so far: {action}.",
        {"delta": delta.value} | pick(delta, "avoidable avoidable_low unavoidable") | evidence,
    )


@kind(
    "warning",
    meaning="The error has just risen, and stayed up.",
    advice="look for news or a broken feed",
    over="The hedging error of {target} is back near its earlier level.",
    evidence="rate_before rate_after",
)
def regime_change(case: Case) -> Said:
    before, after = (
        math.sqrt(3600 * rate) for rate in (case.evidence.rate_before, case.evidence.rate_after)
    )
    before = 0.0 if before < 1e-3 * after else before  # float rounding of a perfect hedge
    before_money, after_money = case.in_money(before), case.in_money(after)
    evidence = {"hourly_sd_before": before, "hourly_sd_after": after}
    size = f"±{amount(before)} to about ±{amount(after)} a unit"
    if before_money is not None and after_money is not None:
        evidence |= {"hourly_money_before": abs(before_money)}
        evidence |= {"hourly_money_after": abs(after_money)}
        size = f"±{amount(abs(before_money))} to about ±{amount(abs(after_money))} of P&L"
    return (
        f"The hedging error of {case.target} has just risen from {size} an hour: {case.advice}.",
        evidence,
    )


@kind(
    "warning",
    meaning="The target moved far beyond what the instruments explain.",
    advice="check the print and news",
    over="The jump in {target} is past; it stays in the session's figures.",
    evidence="size seconds",
)
def jump(case: Case) -> Said:
    size, within = case.evidence.size, case.evidence.seconds
    pnl = case.in_money(size)
    worth = "" if pnl is None else f", a {'gain' if pnl > 0 else 'loss'} of {amount(abs(pnl))}"
    return (
        f"{case.target} jumped {'up' if size > 0 else 'down'} by {amount(abs(size))} beyond what "
        f"{case.instruments} explains in the last {span(within)}{worth}: {case.advice}.",
        {"size": size, "pnl": pnl, "within_seconds": within},
    )
