"""Deltas and candidates, which never move a hedge's clock."""

from streamanova.kernels.book.deltas import offer_delta, review_deltas
from streamanova.kernels.book.pnl import holding
from streamanova.kernels.compiler import kernel
from streamanova.kernels.flow.adjustments import is_adjusted
from streamanova.kernels.flow.step import step_if_pending
from streamanova.kernels.lag.delays import pass_on
from streamanova.kernels.memory import Row
from streamanova.kernels.rules.wrong_clock import believe
from streamanova.kernels.state import DELTA_LEG, leg_at


@kernel
def take_aside(book: Row, hedge: Row, index: int, time: int, value: float) -> bool:
    """Use a tick whose stamp is believed. False if Python must first answer."""
    leg = leg_at(book.legs, index)
    if time > hedge.clock and hedge.pending:
        step_if_pending(book, hedge)
    if leg.rules.role == DELTA_LEG:
        if hedge.purse.next_review < time:
            review_deltas(book, hedge, min(time, hedge.clock) if hedge.pending else time)
        offer_delta(hedge, holding(book, hedge, leg.rules.instrument), time, value)
    elif hedge.in_session and hedge.opens <= time < hedge.closes:
        if time >= leg.next_adjustment.time and not is_adjusted(book, hedge, index, time):
            return False
        pass_on(book, hedge, leg.rules.route, max(time, hedge.clock), value, 0.0)
    leg.time = time
    if leg.doubted:
        believe(book, hedge, leg)
    return True
