"""A declared roll, split or dividend: a leg's old prices are put in the new terms."""

import math

from streamanova.kernels.advice.mixture import forget_fits
from streamanova.kernels.advice.tables import adviser_of
from streamanova.kernels.arena import NEEDS_ADJUSTMENT
from streamanova.kernels.compiler import kernel
from streamanova.kernels.flow.currencies import last_rate
from streamanova.kernels.flow.liveness import interrupt
from streamanova.kernels.flow.rewiring import NEW_METHOD, NEW_PAPER, apply_rules
from streamanova.kernels.flow.step import sum_basket
from streamanova.kernels.lag.delays import restate_track
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import fire_again, name_leg
from streamanova.kernels.paper import SAMPLED, vector
from streamanova.kernels.position.pnl import holding_of, restate
from streamanova.kernels.state import CANDIDATE, kind_number, leg_at
from streamanova.model.limits import MOST_ROLL

ADJUSTED = kind_number("adjusted")


@kernel
def is_adjusted(book: Row, hedge: Row, index: int, time: int) -> bool:
    """True if no adjustment is due by `time`. Otherwise apply it, and ask Python for the next."""
    leg = leg_at(book.legs, index)
    step = leg.next_adjustment
    if time < step.time:
        return True
    if leg.rules.role == CANDIDATE:
        if leg.rules.is_converted:
            restate_track(book, hedge, leg.rules.route, 1.0, _adjust_abroad(book, leg, step))
        else:
            restate_track(book, hedge, leg.rules.route, step.factor, step.amount)
    else:
        _adjust_price(book, hedge, index - hedge.rules.first_leg, leg, step)
    leg.adjusted_until = step.time
    book.pause |= NEEDS_ADJUSTMENT
    book.paused_hedge = hedge.rules.index
    return False


@kernel
def _adjust_price(book: Row, hedge: Row, offset: int, leg: Row, step: Row) -> None:
    holding = holding_of(book, hedge, offset)
    rules = hedge.rules
    in_session = not math.isnan(leg.settled)
    before = holding.mark if rules.in_money and not in_session else leg.settled
    after = before * step.factor + step.amount
    if leg.rules.is_converted:
        after = before + _adjust_abroad(book, leg, step)
        restate(holding, 1.0, after - before)
    else:
        restate(holding, step.factor, step.amount)
    if abs(step.factor - 1) > MOST_ROLL:
        forget_fits(book, hedge)
    elif offset == 0 and rules.is_held:  # the sloped fits go by the first instrument's price
        mixture = adviser_of(book, hedge).mixture
        mixture.origin = mixture.origin * step.factor + step.amount
    if math.isnan(after):
        return
    # Sums and ratios in the old unit would say nothing of the new.
    restarts = in_session and abs(step.factor - 1) > MOST_ROLL
    if in_session:
        _leave_out(book, hedge, offset, leg, after - before)
    if restarts:
        _rescale_supposed_hedge(book, hedge, offset, step.factor)
        hedge.rewired |= NEW_METHOD | NEW_PAPER
        apply_rules(book, hedge)
    name_leg(book, hedge, offset)
    evidence = fire_again(book, hedge, ADJUSTED, hedge.clock)
    evidence.before, evidence.after = before, after
    evidence.factor, evidence.restarted = step.factor, restarts


@kernel
def _adjust_abroad(book: Row, leg: Row, step: Row) -> float:
    """Adjust a price that is in another currency. Returns its step in the base currency."""
    abroad = leg.abroad
    if math.isnan(abroad.converted):
        return 0.0
    move = abroad.price * (step.factor - 1) + step.amount
    abroad.price += move
    abroad.converted += move * last_rate(book, leg)
    return move * last_rate(book, leg)


@kernel
def _leave_out(book: Row, hedge: Row, offset: int, leg: Row, step: float) -> None:
    """Shift a leg's prices by an adjustment's step, so that neither the bars nor a gap count it."""
    interrupt(hedge)
    leg.price, leg.settled = leg.price + step, leg.settled + step
    if offset < hedge.rules.instruments:
        vector(book, hedge, SAMPLED)[offset] += step
    elif not hedge.rules.is_netted:
        hedge.paper.grid.y += leg.rules.weight * step
        sum_basket(book, hedge)


@kernel
def _rescale_supposed_hedge(book: Row, hedge: Row, offset: int, factor: float) -> None:
    k = hedge.rules.instruments
    for i in range(0 if hedge.rules.is_held else k):
        holding = holding_of(book, hedge, i)
        if offset == i:
            holding.delta.value /= factor
        elif offset >= k and not hedge.rules.has_parts:
            holding.delta.value *= factor
