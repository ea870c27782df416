"""From a filtered tick to one leg of one hedge."""

from streamanova.kernels.clean import channel
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.flow import clock, waiting
from streamanova.kernels.flow.currencies import in_base
from streamanova.kernels.flow.levels import note_jump
from streamanova.kernels.flow.liveness import interrupt, is_counting
from streamanova.kernels.flow.session import withdraw_quotes
from streamanova.kernels.flow.step import step, step_if_pending
from streamanova.kernels.memory import Row
from streamanova.kernels.position.deltas import review_deltas
from streamanova.kernels.position.pnl import holding_at, reopen
from streamanova.kernels.rules.data import refuse
from streamanova.kernels.state import DELTA_LEG, RATE, hedge_at, leg_at, track_of_leg


@hot
def deliver(book: Row, index: int, leg: Row, kind: int, time: int, price: float) -> bool:
    """Apply a tick to the leg at `index`. False if it must come again once Python has answered."""
    hedge = hedge_at(book.hedges, leg.rules.hedge)
    if leg.rules.role >= DELTA_LEG:
        return _deliver_auxiliary(book, hedge, index, kind, time, price)
    is_special = (kind != channel.TICK) | leg.doubted | leg.rules.is_converted
    if is_special or not hedge.clock <= time <= hedge.fast_until:
        return _deliver_slowly(book, hedge, index, kind, time, price)
    if hedge.pending and time > hedge.clock:
        step(book, hedge)
    hedge.clock = time
    clock.set_price(book, hedge, index, leg, price)
    return True


@kernel
def _deliver_auxiliary(
    book: Row, hedge: Row, index: int, kind: int, time: int, price: float
) -> bool:
    leg = leg_at(book.legs, index)
    if kind == channel.REWIND:
        waiting.rewind_leg(book, hedge, leg, time)
    elif kind in (channel.WITHDRAW, channel.CORRECTION):
        if leg.rules.role != RATE:
            track_of_leg(book, leg).priced = False
    elif kind in (channel.TICK, channel.RELEASE) and not _is_late(leg, time):
        may_follow = hedge.clocks.reach != 0 or waiting.is_far_ahead(hedge, time)
        if may_follow and not waiting.confirm_waiting(book, hedge, index, time):
            return False
        if waiting.is_far_ahead(hedge, time):
            waiting.wait(book, hedge, index, time, price)
            return True
        if leg.stamps.waiting:
            waiting.drop_waiting(book, hedge, leg)
        return clock.take_auxiliary(book, hedge, index, time, price)
    return True


@kernel
def _deliver_slowly(book: Row, hedge: Row, index: int, kind: int, time: int, price: float) -> bool:
    leg = leg_at(book.legs, index)
    if kind == channel.REWIND:
        waiting.rewind_leg(book, hedge, leg, time)
    elif kind == channel.WITHDRAW:
        withdraw_quotes(book, hedge, index, time, price)
    elif kind not in (channel.HOLD, channel.STILL_HELD):
        return _deliver_price(book, hedge, index, kind, time, price)
    elif not waiting.is_far_ahead(hedge, time):
        _note_hold(book, hedge, index, kind, time)
    return True


@kernel
def _deliver_price(book: Row, hedge: Row, index: int, kind: int, time: int, price: float) -> bool:
    if not waiting.catch_up(book, hedge):  # which a pause may have cut short
        return False
    if time < hedge.clock - hedge.rules.leap:
        clock.doubt_clock(book, hedge, index, time)
    if _is_late(leg_at(book.legs, index), time):
        return True
    if waiting.must_wait(book, hedge, index, time):
        if not waiting.confirm_waiting(book, hedge, index, time):
            return False
        if waiting.must_wait(book, hedge, index, time):
            waiting.wait(book, hedge, index, time, price)
            return True
    if hedge.clocks.waiting_from:
        waiting.refuse_all_waiting(book, hedge)
    if not clock.advance_to(book, hedge, index, time):
        return False
    if hedge.session.running and kind == channel.CORRECTION:
        _correct_lone_price(book, hedge)
    elif kind == channel.RELEASE and time >= hedge.hours.opens and is_counting(hedge):
        _release_jump(book, hedge, index)
        level = in_base(book, hedge, leg_at(book.legs, index), time, price)
        note_jump(book, hedge, index - hedge.rules.first_leg, time, level)
    clock.take_price(book, hedge, index, time, price)
    return True


@hot
def _is_late(leg: Row, time: int) -> bool:
    if time >= leg.stamps.late_before:
        return False
    leg.stamps.late += 1
    refuse(leg, time, 1)
    return True


@kernel
def _note_hold(book: Row, hedge: Row, index: int, kind: int, time: int) -> None:
    if time > hedge.clock:
        step_if_pending(book, hedge)
    if not hedge.pending and hedge.position.next_review < time:
        review_deltas(book, hedge, time)
    leg, holding = leg_at(book.legs, index), holding_at(book.holdings, index)
    leg.jumps_far = kind == channel.STILL_HELD
    if kind == channel.HOLD:
        holding.held_in_jump = holding.held
    if 0 < time - leg.time <= hedge.rules.max_gap:  # the leg is alive, whatever its price
        leg.time = time


@kernel
def _release_jump(book: Row, hedge: Row, index: int) -> None:
    """Value a held jump with the delta of its own time, as that of now may already reflect it."""
    holding = holding_at(book.holdings, index)
    if holding.opened and not hedge.rules.has_account and holding.held_in_jump != holding.held:
        holding.held_for_move, holding.plain = holding.held_in_jump, False


@kernel
def _correct_lone_price(book: Row, hedge: Row) -> None:
    """Leave the move from a wrong price out of the estimates and, if it was a first, of the P&L."""
    interrupt(hedge)
    if hedge.method.scales[0].bars == 0 and hedge.session.gaps.count == 0:
        reopen(book, hedge)
