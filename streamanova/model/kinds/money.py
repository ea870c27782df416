"""Alerts about money."""

import math
from datetime import datetime, timedelta
from typing import Any

from streamanova.model.advice import trade_evidence
from streamanova.model.figures import Money
from streamanova.model.kinds.options import causes_in, word_cause
from streamanova.model.kinds.registry import KINDS, AlertText, Case, candidate_clause, kind, pick
from streamanova.model.statements import Statement
from streamanova.model.text import amount, printable, span


@kind(
    "warning",
    meaning="What is held is clearly on course to pass `budget`, or its risk has done so.",
    advice="cut the position",
    over="The risk of {target} is no longer on course to pass its budget.",
    evidence="cut seconds",
)
def budget_ahead(case: Case) -> AlertText:
    money, cut, seconds = case.money, case.evidence.cut, case.evidence.seconds
    time = case.estimate.time
    finding, advice, evidence = _overrun(case.target, money, time, cut, seconds, case.has_hours)
    if money.risk_after_trade is not None and money.risk_after_trade < (money.budget or 0):
        advice = f"rehedge, or {advice}"
    return f"{finding}: {advice}.", evidence | trade_evidence(money)


def account_budget_ahead(
    statement: Statement, cut: float, seconds: float, has_hours: bool
) -> AlertText:
    name, time = statement.account, statement.time
    finding, advice, evidence = _overrun(printable(name), statement, time, cut, seconds, has_hours)
    return f"{finding}: mend any hedge that is off, or {advice}.", {"account": name} | evidence


def _overrun(
    name: str,
    figures: Money | Statement,
    time: datetime | None,
    cut: float,
    seconds: float,
    has_hours: bool,
) -> tuple[str, str, dict[str, Any]]:
    """What is about to happen, what to do, and the evidence."""
    evidence = pick(figures, "risk risk_at_close budget forecast_is_rough")
    evidence |= {"cut": cut, "seconds_left": seconds}
    budget = f"its budget of {amount(figures.budget or 0)}"
    if seconds == 0 or time is None:
        risk = f"The risk of {name} this session is about ±{amount(figures.risk or 0)}"
        return f"{risk}, past {budget}", "cut the position, to add no more", evidence
    minutes, deadline = math.ceil(seconds / 60), time + timedelta(seconds=seconds)
    finding = (
        f"The risk of {name} is on course to pass {budget} by {deadline:%H:%M} UTC, in about "
        f"{span(60 * minutes)}, and to reach ±{amount(figures.risk_at_close or 0)}"
    )
    if not figures.forecast_is_rough:
        finding += " at the close"
    elif has_hours:
        finding += " at the close (roughly, with no earlier session to go by)"
    else:
        finding += " by midnight (roughly; if the market closes sooner, set a session)"
    return finding, f"cut the position by {math.ceil(100 * cut)}%", evidence


@kind(
    "critical",
    meaning="The session's risk is shown to be over `budget`.",
    advice="cut the position or add an instrument",
    over="The risk of {target} is within its budget.",
)
def over_budget(case: Case) -> AlertText:
    money, (adding, candidate) = case.money, candidate_clause(case.estimate)
    risk, advice = money.risk or 0, f"{adding} its error" if adding else case.advice
    if any(money.trade.values()):
        is_the_cause = (money.avoidable_sd or 0) > (money.error_sd or 0)
        advice = "rehedge" if is_the_cause else f"rehedge; beyond that, {advice}"
    advice = word_cause(money) or advice
    if money.positions and not any(money.positions.values()):
        advice = "it is flat now, so no more is being added"
    whose = "Even with the best hedge, the" if money.basis == "best_hedge" else "The"
    names = "risk risk_low error_sd error_sd_low error_sd_at_close budget"
    return (
        f"{whose} risk of {case.target} this session is ±{amount(risk)} (at least "
        f"±{amount(money.risk_low or 0)}), over its budget of {amount(money.budget or 0)}: "
        f"{advice}.",
        pick(money, names) | trade_evidence(money) | candidate | causes_in(money),
    )


@kind(
    "critical",
    meaning="The loss, by default since the last close, has passed `loss_limit`.",
    advice="cut it or escalate",
    over="The loss on {target} is back under half its limit.",
    evidence="loss",
    grade=lambda inputs: None if inputs.is_held else "warning",  # nobody holds the supposed hedge
    needs_position=False,
)
def loss_limit(case: Case) -> AlertText:
    loss, limit = case.evidence.loss, case.money.loss_limit or 0
    what = f"The position in {case.target} has lost"
    if case.money.basis == "best_hedge":
        what = f"Supposing the best hedge, {case.target} would have lost"
    return (
        f"{what} {amount(loss)} {_since(case.loss_from, case.money.overnight_pnl)}, past its limit "
        f"of {amount(limit)}: {case.advice}.",
        {"pnl": -loss, "loss_limit": limit},
    )


def _since(loss_from: float | str, overnight: float | None) -> str:
    if not isinstance(loss_from, str):
        return f"in the last {span(loss_from)}"
    return "since the last close" if loss_from == "close" and overnight else "this session"


def account_loss_limit(statement: Statement, loss_from: float | str) -> AlertText:
    loss, limit = statement.loss, statement.loss_limit or 0
    lost = "more than it may" if loss is None else amount(loss)  # its rate has since gone stale
    return (
        f"{printable(statement.account)} has lost {lost} "
        f"{_since(loss_from, statement.overnight_pnl)}, past its limit of {amount(limit)}: "
        f"{KINDS['loss_limit'].advice}.",
        {"account": statement.account, "pnl": None if loss is None else -loss, "loss_limit": limit},
    )


def account_loss_between_sessions(account: str, loss: float, limit: float | None) -> AlertText:
    return (
        f"With the prices and trades outside its hours, {printable(account)} has lost "
        f"{amount(loss)}, past its limit of {amount(limit or 0)}: {KINDS['loss_limit'].advice}.",
        {"account": account, "pnl": -loss, "loss_limit": limit},
    )


def account_over_budget(statement: Statement, _loss_from: float | str) -> AlertText:
    shares = statement.contributions
    most = f", starting with {printable(max(shares, key=shares.__getitem__))}" if shares else ""
    advice = word_cause(statement) or f"cut the position{most}"
    return (
        f"The risk of {printable(statement.account)} this session is "
        f"±{amount(statement.risk or 0)} (at least ±{amount(statement.risk_low or 0)}), over its "
        f"budget of {amount(statement.budget or 0)}: {advice}.",
        pick(statement, "account risk risk_low risk_at_close budget") | causes_in(statement),
    )


ACCOUNT_WORDING = {"loss_limit": account_loss_limit, "over_budget": account_over_budget}
