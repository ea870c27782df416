"""Whether the held position is shown to be within its limits. Python adds the firing alerts."""

import math
from typing import get_args

from streamanova.kernels.arithmetic import NEVER
from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.status import OK, WARMING_UP, is_watched
from streamanova.kernels.position.advice import can_advise, cost, distance, is_far
from streamanova.kernels.position.pnl import holding_of
from streamanova.kernels.position.risk import RATIO_SLACK, ratios_were_right
from streamanova.kernels.state import is_or_was_firing, kind_number, leg_of
from streamanova.model.messages import Health
from streamanova.model.times import SECOND

UNKNOWN, GOOD, WARNING, CRITICAL = range(len(get_args(Health)))
(
    NO_DOUBT,
    NO_POSITION,
    DOUBTED,
    UNHEDGED,
    UNWATCHED,
    TOO_EARLY,
    PAST_A_LIMIT,
    RATIOS_OFF,
    NO_LIMIT,
    OVER_TOLERANCE,
    NEAR_BUDGET,
    SOON_OVER_BUDGET,
    CUT_SHORT,
    BEGAN_LATE,
    NO_RATE,
) = range(15)
_DELTA_OFF, _OVER_BUDGET, _LOSS_LIMIT = map(kind_number, ("delta_off", "over_budget", "loss_limit"))
# Risk that is estimated over its budget is within it only by less than its noise, and this share.
_BUDGET_NOISE, _BUDGET_SLACK = 0.7, 0.1
_SOON, _FAR_OVER = 3600 * SECOND, 1.25


@kernel
def write_health(book: Row, hedge: Row, out: Row) -> None:
    out.about.doubt = _doubt(book, hedge, out)
    out.health = GOOD if out.about.doubt == NO_DOUBT else UNKNOWN


@kernel
def _doubt(book: Row, hedge: Row, out: Row) -> int:
    rules, position, money = hedge.rules, hedge.position, out.money
    if not hedge.knows_position:
        return NO_POSITION
    # These count even where their alerts are switched off or only `info`.
    if position.reading.missing_rate:
        return NO_RATE
    if (
        is_or_was_firing(hedge, _OVER_BUDGET)
        or is_or_was_firing(hedge, _LOSS_LIMIT)
        or money.loss > money.loss_limit
    ):
        return PAST_A_LIMIT
    if (hedge.cut_short or hedge.session.began_late) and not hedge.session.is_open:
        return CUT_SHORT if hedge.cut_short else BEGAN_LATE
    if position.flat:  # risk that has been run stays run
        return NEAR_BUDGET if _is_over_budget(hedge, money) else NO_DOUBT
    if rules.is_held and position.counts and _is_one_sided(book, hedge):
        return UNHEDGED
    if out.verdict == WARMING_UP:
        return TOO_EARLY
    if _is_unwatched(book, hedge):
        return UNWATCHED
    if rules.is_held and not _ratios_are_right(book, hedge):
        return RATIOS_OFF
    if rules.has_tolerance or math.isnan(rules.budget):
        if out.verdict != OK:
            return OVER_TOLERANCE if rules.has_tolerance else NO_LIMIT
        if rules.has_tolerance and out.error_interval.low > rules.tolerance * out.total:
            return OVER_TOLERANCE
    if not math.isnan(rules.budget) and (math.isnan(money.risk) or _is_over_budget(hedge, money)):
        return NEAR_BUDGET
    return SOON_OVER_BUDGET if _is_soon_over_budget(hedge, money) else NO_DOUBT


@kernel
def _is_over_budget(hedge: Row, money: Row) -> bool:
    budget, noise = hedge.rules.budget, _BUDGET_NOISE * (money.risk_interval.high - money.risk)
    return money.risk > budget + (min(noise, _BUDGET_SLACK * budget) if noise >= 0 else 0.0)


@kernel
def _is_soon_over_budget(hedge: Row, money: Row) -> bool:
    """Whether the risk would be far over the budget within an hour, as after a large fill."""
    share = _SOON / max(hedge.hours.closes - hedge.settled, _SOON)
    soon = (1 - share) * money.risk**2 + share * money.risk_at_close**2
    return soon > (_FAR_OVER * hedge.rules.budget) ** 2


@kernel
def _is_one_sided(book: Row, hedge: Row) -> bool:
    hedged = False
    for i in range(hedge.rules.instruments):
        hedged |= holding_of(book, hedge, i).held != 0
    if hedge.rules.is_netted and hedge.position.size != 0:  # its longs may hedge its shorts
        longs = shorts = False
        for offset in range(hedge.rules.instruments, hedge.rules.price_legs):
            held = holding_of(book, hedge, offset).held
            longs, shorts = longs | (held > 0), shorts | (held < 0)
        hedged |= longs and shorts
    return not hedged or hedge.position.size == 0


@kernel
def _is_unwatched(book: Row, hedge: Row) -> bool:
    if (
        hedge.stale
        or hedge.session.in_gap
        or hedge.position.paused
        or hedge.lag.leaning_since != NEVER
    ):
        return True
    for offset in range(hedge.rules.price_legs):
        if math.isnan(leg_of(book, hedge, offset).settled) and is_watched(book, hedge, offset):
            return True
    return hedge.bar.silent != 0


@kernel
def _ratios_are_right(book: Row, hedge: Row) -> bool:
    if (
        is_or_was_firing(hedge, _DELTA_OFF)
        or hedge.lift.since != NEVER
        or not ratios_were_right(hedge.risk)
    ):
        return False
    if not can_advise(book, hedge):
        return False
    # The latest blocks may be of another position, so look at the one that is held now too.
    slack = min(hedge.rules.tolerance, RATIO_SLACK) if hedge.rules.has_tolerance else RATIO_SLACK
    return not is_far(hedge, cost(book, hedge, distance(book, hedge)), slack)
