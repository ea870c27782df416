"""`over_budget`: the session's risk is shown to be over the budget."""

import math

from streamanova.kernels.compiler import kernel
from streamanova.kernels.lag.finder import is_holding_alerts
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import fire, recover
from streamanova.kernels.outbox.money import read_risk
from streamanova.kernels.state import kind_number

OVER_BUDGET = kind_number("over_budget")


@kernel
def check_budget(book: Row, hedge: Row, time: int) -> None:
    """Risk that has been run cannot be undone, so as a rule only a larger budget ends this."""
    allowed = hedge.rules.budget**2
    if math.isnan(allowed):
        recover(book, hedge, OVER_BUDGET, time)
        return
    risk, surely, _, _ = read_risk(hedge, 0.0)
    if not risk > allowed:
        recover(book, hedge, OVER_BUDGET, time)
    elif surely > allowed and not (hedge.firing[OVER_BUDGET] or is_holding_alerts(hedge, time)):
        fire(book, hedge, OVER_BUDGET, time)
