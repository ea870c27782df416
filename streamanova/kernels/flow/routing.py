"""From a filtered tick to one leg of one hedge."""

from streamanova.kernels.clean.channel import (
    CORRECTION,
    HOLD,
    RELEASE,
    REWIND,
    STILL_HELD,
    TICK,
    WITHDRAW,
)
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.flow.clock import (
    advance_to,
    doubt_clock,
    set_price,
    take_auxiliary,
    take_price,
)
from streamanova.kernels.flow.levels import note_jump
from streamanova.kernels.flow.liveness import interrupt, is_counting
from streamanova.kernels.flow.session import withdraw_quotes
from streamanova.kernels.flow.step import step, step_if_pending
from streamanova.kernels.flow.waiting import (
    catch_up,
    confirm_waiting,
    drop_waiting,
    is_far_ahead,
    must_wait,
    refuse_all_waiting,
    rewind_leg,
    wait,
)
from streamanova.kernels.memory import Row
from streamanova.kernels.position.deltas import review_deltas
from streamanova.kernels.position.pnl import holding_at, reopen
from streamanova.kernels.robust.tracks import track_at
from streamanova.kernels.rules.data import refuse
from streamanova.kernels.state import DELTA_LEG, hedge_at, leg_at


@hot
def deliver(book: Row, index: int, leg: Row, kind: int, time: int, price: float) -> bool:
    """Apply a tick to the leg at `index`. False if it must come again once Python has answered."""
    hedge = hedge_at(book.hedges, leg.rules.hedge)
    if leg.rules.role >= DELTA_LEG:
        return _deliver_auxiliary(book, hedge, index, kind, time, price)
    if (kind != TICK) | leg.doubted or not hedge.clock <= time <= hedge.fast_until:
        return _deliver_slowly(book, hedge, index, kind, time, price)
    if hedge.pending and time > hedge.clock:
        step(book, hedge)
    hedge.clock = time
    set_price(hedge, index, leg, price)
    return True


@kernel
def _deliver_auxiliary(
    book: Row, hedge: Row, index: int, kind: int, time: int, price: float
) -> bool:
    leg = leg_at(book.legs, index)
    if kind == REWIND:
        rewind_leg(book, hedge, leg, time)
    elif kind in (WITHDRAW, CORRECTION):
        track_at(book.tracks, leg.rules.route.track).priced = False
    elif kind in (TICK, RELEASE) and not _is_late(leg, time):
        may_follow = hedge.clocks.reach != 0 or is_far_ahead(hedge, time)
        if may_follow and not confirm_waiting(book, hedge, index, time):
            return False
        if is_far_ahead(hedge, time):
            wait(book, hedge, index, time, price)
            return True
        if leg.stamps.waiting:
            drop_waiting(book, hedge, leg)
        return take_auxiliary(book, hedge, index, time, price)
    return True


@kernel
def _deliver_slowly(book: Row, hedge: Row, index: int, kind: int, time: int, price: float) -> bool:
    leg = leg_at(book.legs, index)
    if kind == REWIND:
        rewind_leg(book, hedge, leg, time)
    elif kind == WITHDRAW:
        withdraw_quotes(book, hedge, index, time, price)
    elif kind not in (HOLD, STILL_HELD):
        return _deliver_price(book, hedge, index, kind, time, price)
    elif not is_far_ahead(hedge, time):
        _note_hold(book, hedge, index, kind, time)
    return True


@kernel
def _deliver_price(book: Row, hedge: Row, index: int, kind: int, time: int, price: float) -> bool:
    if not catch_up(book, hedge):  # which a pause may have cut short
        return False
    if time < hedge.clock - hedge.rules.leap:
        doubt_clock(book, hedge, index, time)
    if _is_late(leg_at(book.legs, index), time):
        return True
    if must_wait(book, hedge, index, time):
        if not confirm_waiting(book, hedge, index, time):
            return False
        if must_wait(book, hedge, index, time):
            wait(book, hedge, index, time, price)
            return True
    if hedge.clocks.waiting_from:
        refuse_all_waiting(book, hedge)
    if not advance_to(book, hedge, index, time):
        return False
    if hedge.session.running and kind == CORRECTION:
        _correct_lone_price(book, hedge)
    elif kind == RELEASE and time >= hedge.hours.opens and is_counting(hedge):
        _release_jump(book, hedge, index)
        note_jump(book, hedge, index - hedge.rules.first_leg, time, price)
    take_price(book, hedge, index, time, price)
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
    leg.jumps_far = kind == STILL_HELD
    if kind == HOLD:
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
