"""Alerts about money."""

from streamanova.model.advice import trade_evidence
from streamanova.model.kinds.registry import AlertText, Case, candidate_clause, kind, pick
from streamanova.model.text import amount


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
    if money.positions and not any(money.positions.values()):
        advice = "it is flat now, so no more is being added"
    whose = "Even with the best hedge, the" if money.basis == "best_hedge" else "The"
    names = "risk risk_low error_sd error_sd_low error_sd_at_close budget"
    return (
        f"{whose} risk of {case.target} this session is ±{amount(risk)} (at least "
        f"±{amount(money.risk_low or 0)}), over its budget of {amount(money.budget or 0)}: "
        f"{advice}.",
        pick(money, names) | trade_evidence(money) | candidate,
    )


@kind(
    "critical",
    meaning="The session's loss has passed `loss_limit`.",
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
        f"{what} {amount(loss)} this session, past its limit of {amount(limit)}: {case.advice}.",
        {"pnl": -loss, "loss_limit": limit},
    )
