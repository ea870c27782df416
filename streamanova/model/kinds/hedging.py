"""Alerts about how well a hedge works."""

import math

from streamanova.model.advice import trade_evidence
from streamanova.model.kinds.options import causes_in, word_cause_of_error
from streamanova.model.kinds.registry import (
    AlertText,
    Case,
    candidate_clause,
    is_r2_known,
    kind,
    pick,
)
from streamanova.model.messages import Delta, Estimate
from streamanova.model.text import amount, percent, printable, span


@kind(
    "warning",
    meaning="Even the best ratios leave more than `tolerance` unhedged.",
    advice="add an instrument or carry less",
    over="The hedge of {target} is back within its tolerance.",
)
def imperfect_hedge(case: Case) -> AlertText:
    e, money = case.estimate, case.money
    allowed = case.tolerance
    size = f"{_unhedged(e, allowed or 0)} of {case.target}'s variation unhedged"
    if e.r2 and e.recent_r2 and 1 - e.recent_r2 > 1.5 * (1 - e.r2):
        size += f" ({percent(1 - e.recent_r2)} lately)"
    if money.error_sd:
        size += f", a risk of ±{amount(money.error_sd)} so far"
    limit = "so the hedge is not perfect" if not allowed else f"over the {percent(allowed)} allowed"
    evidence = pick(e, "rho error error_low total r2 r2_high recent_r2 p_value tolerance blocks")
    adding, candidate = candidate_clause(e)
    ratios = "ratio of {} leaves" if len(e.ratios) == 1 else "ratios of {} leave"
    advice = f"{adding} it" if adding else word_cause_of_error(money) or case.advice
    return (
        f"The best {ratios.format(case.instruments)} {size}, {limit}: {advice}.",
        evidence | {"error_sd": money.error_sd, "ratios": e.ratios} | candidate | causes_in(money),
    )


def _unhedged(e: Estimate, allowed: float) -> str:
    """The share that the best ratios leave, or as much of it as the data supports."""
    if e.r2 and is_r2_known(e):
        return percent(1 - e.r2)
    if e.r2_high and 1 - e.r2_high > allowed + 0.01:
        return f"at least {percent(1 - e.r2_high)}"
    return "too much" if allowed else "part"


@kind(
    "warning",
    meaning="The held ratios add more than `delta_tolerance`.",
    advice="check the model or rehedge",
    over="The hedge held for {target} agrees with the market again.",
    evidence="lifted",
)
def delta_off(case: Case) -> AlertText:
    e, money, delta = case.estimate, case.money, case.estimate.delta or Delta(True)
    symbol = max(e.ratios, key=lambda each: _standard_errors_off(e, each))
    held, ratio = delta.values.get(symbol), e.ratios[symbol]
    what = f"{'ratio' if e.account else 'delta'}{'' if held is None else f' of {held:.4g}'}"
    shown = "another ratio" if ratio is None else f"{ratio:.4g}"
    if e.ratios_low[symbol] is not None:
        shown += f" ({e.ratios_low[symbol]:.4g} to {e.ratios_high[symbol]:.4g})"
    cost = f"a risk of ±{amount(math.sqrt(delta.avoidable or 0))} a unit"
    if money.avoidable_sd is not None:
        cost = f"a risk of ±{amount(money.avoidable_sd)}"
    text = f"The held {what} in {printable(symbol)} is off, as the market shows {shown}, "
    text += f"which has added {cost} so far"
    if case.evidence.lifted:
        text = (
            f"The hedge of {case.target} has been lifted: the held {what} in {printable(symbol)} "
        )
        text += f"is far from the {shown} that the market shows"
    is_netted = bool(e.account and e.parts)  # its ratios are amounts, which the trade says better
    if is_netted or e.collinear or _points_away(case, symbol, held, ratio):
        how = (
            "has been lifted" if case.evidence.lifted else f"is off, which has added {cost} so far"
        )
        text = f"The hedge of {case.target} in {printable(symbol)} {how}"
    advice = case.advice
    if case.size == 0 and money.positions.get(symbol):
        text = f"{printable(symbol)} is held with none of {case.target} against it"
    elif case.size == 0:
        text = f"The hedge of {case.target} in {printable(symbol)} was off while it was held"
        advice = "nothing is to be traded in it now"
    evidence = pick(e, "rho rho_low rho_high") | pick(money, "avoidable_sd hedge_units")
    return (
        f"{text}: {advice}.",
        {"delta": delta.value, "symbol": symbol, "lifted": bool(case.evidence.lifted)}
        | pick(delta, "avoidable avoidable_low unavoidable")
        | evidence
        | trade_evidence(money),
    )


def _points_away(case: Case, symbol: str, held: float | None, ratio: float | None) -> bool:
    """Whether the headline ratio, an average of the past, would suggest the opposite trade."""
    if held is None or ratio is None:
        return False
    return case.size * (ratio - held) * case.money.trade.get(symbol, 0.0) > 0


def _standard_errors_off(e: Estimate, symbol: str) -> tuple[bool, float]:
    """Ranks the instruments: one that is to be traded first, then by how far off its ratio is."""
    traded = bool(e.money and e.money.trade.get(symbol))
    held = e.delta.values[symbol] if e.delta else None
    ratio, high = e.ratios[symbol], e.ratios_high[symbol]
    if held is None or ratio is None or high is None:
        return traded, 0.0
    return traded, abs(held - ratio) / max(high - ratio, math.ulp(ratio))


@kind(
    "warning",
    meaning="The error has just risen, and stayed up.",
    advice="look for news or a broken feed",
    over="The hedging error of {target} is back near its earlier level.",
    evidence="rate_before rate_after",
)
def regime_change(case: Case) -> AlertText:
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
        size = f"±{amount(abs(before_money))} to about ±{amount(abs(after_money))} of risk"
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
    is_brief=True,
)
def jump(case: Case) -> AlertText:
    size, within = case.evidence.size, case.evidence.seconds
    pnl = case.in_money(size)
    worth = "" if pnl is None else f", a {'gain' if pnl > 0 else 'loss'} of {amount(abs(pnl))}"
    what = (
        f"{case.target} jumped {'up' if size > 0 else 'down'} by {amount(abs(size))} beyond what "
        f"{case.instruments} explains"
    )
    mover = case.symbols[0] if case.symbols else case.estimate.target
    if case.symbols:
        what = (
            f"{printable(mover)} jumped and {case.target} did not follow, ending "
            f"{amount(abs(size))} {'above' if size > 0 else 'below'} where that puts it,"
        )
    return (
        f"{what} in the last {span(within)}{worth}: {case.advice}.",
        {"size": size, "pnl": pnl, "within_seconds": within, "symbol": mover},
    )
