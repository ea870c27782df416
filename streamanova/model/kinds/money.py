"""Alerts about money."""

from streamanova.model.kinds.registry import Case, Said, kind, pick
from streamanova.model.text import amount


@kind(
    "critical",
    meaning="The session's risk is shown to be over `budget`.",
    advice="cut the position or add an instrument",
    over="The hedging error of {target} is within its budget.",
)
def over_budget(case: Case) -> Said:
    money = case.money
    return (
        f"The hedging error of {case.target} is ±{amount(money.error_sd or 0)} and at least "
        f"±{amount(money.error_sd_low or 0)}, over its budget of {amount(money.budget or 0)}: "
        f"{case.advice}.",
        pick(money, "error_sd error_sd_low error_sd_at_close budget"),
    )


@kind(
    "critical",
    meaning="The session's loss has passed `loss_limit`.",
    advice="cut it or escalate",
    over="The loss on {target}, less any gain across gaps, is back under half its limit.",
    evidence="loss",
)
def loss_limit(case: Case) -> Said:
    loss, limit = case.evidence.loss, case.money.loss_limit or 0
    return (
        f"The hedged position in {case.target} has lost {amount(loss)} this session, past its "
        f"limit of {amount(limit)}: {case.advice}.",
        {"pnl": -loss, "loss_limit": limit},
    )
