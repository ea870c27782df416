"""From a filtered tick to one leg of one hedge."""

import math

from streamanova.kernels.arithmetic import NAN, NEVER
from streamanova.kernels.book.deltas import offer_delta, review_deltas
from streamanova.kernels.book.pnl import holding, holding_at, reopen
from streamanova.kernels.clean.channel import CORRECTION, HOLD, RELEASE, REWIND, TICK, WITHDRAW
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.flow.liveness import inspect_legs, interrupt
from streamanova.kernels.flow.session import begin_session, know_session, rewind, withdraw
from streamanova.kernels.flow.step import step, step_if_pending
from streamanova.kernels.lag.delays import pass_on
from streamanova.kernels.memory import Row
from streamanova.kernels.robust.tracks import track_at
from streamanova.kernels.state import DELTA_LEG, hedge_at, leg_at
from streamanova.model.times import DAY


@hot
def deliver(book: Row, index: int, leg: Row, kind: int, time: int, price: float) -> bool:
    """Apply a tick to the leg at `index`. False if it must come again once Python has answered."""
    hedge = hedge_at(book.hedges, leg.rules.hedge)
    if leg.rules.role >= DELTA_LEG:
        _deliver_aside(book, hedge, leg, kind, time, price)
        return True
    if kind != TICK or not hedge.clock <= time <= hedge.plain_until:
        return _deliver_with_care(book, hedge, index, kind, time, price)
    if hedge.pending and time > hedge.clock:
        step(book, hedge)
    hedge.clock = time
    _set_price(hedge, index, leg, price)
    return True


@hot
def _set_price(hedge: Row, index: int, leg: Row, price: float) -> None:
    leg.price, leg.time, leg.silent, hedge.pending = price, hedge.clock, False, True
    if not leg.is_ticked:
        leg.is_ticked, leg.next_ticked, hedge.first_ticked = True, hedge.first_ticked, index


@kernel
def _deliver_aside(book: Row, hedge: Row, leg: Row, kind: int, time: int, price: float) -> None:
    """A delta or a candidate never moves the hedge's clock."""
    if kind in (REWIND, HOLD):
        return
    if time > hedge.clock and hedge.pending:
        step_if_pending(book, hedge)
    if leg.rules.role == DELTA_LEG:
        if hedge.purse.next_review < time:
            review_deltas(book, hedge, min(time, hedge.clock) if hedge.pending else time)
        offer_delta(hedge, holding(book, hedge, leg.rules.instrument), time, price)
    elif kind in (WITHDRAW, CORRECTION):
        track_at(book.tracks, leg.rules.route.track).priced = False
    elif hedge.in_session and time < hedge.closes:
        stamp = time if hedge.clock < time <= hedge.clock + hedge.rules.leap else hedge.clock
        pass_on(book, hedge, leg.rules.route, stamp, price, 0.0)


@kernel
def _deliver_with_care(
    book: Row, hedge: Row, index: int, kind: int, time: int, price: float
) -> bool:
    leg = leg_at(book.legs, index)
    if kind == HOLD:
        _note_hold(book, hedge, index, time)
        return True
    if kind == REWIND:
        if hedge.clock - time >= price:
            rewind(book, hedge, time)
        return True
    if kind == WITHDRAW:
        withdraw(book, hedge, index, time, price)
        return True
    if hedge.leap_time != NEVER:
        if _joins_leap(hedge, leg, time):
            leg.leap_time, leg.leap_price = time, price
            return True
        if not _settle_leap(book, hedge, time):
            return False
    if hedge.clock == hedge.first_time and time < hedge.clock - hedge.rules.leap:
        rewind(book, hedge, time)  # only one timestamp was ever seen, so it is the wrong one
    if hedge.clock != NEVER and time - hedge.clock > hedge.rules.leap:
        # Ticks far ahead wait until a leg ticks twice there, so a wrong stamp moves nothing.
        step_if_pending(book, hedge)
        hedge.leap_time, hedge.plain_until = time, NEVER
        leg.leap_time, leg.leap_price = time, price
        return True
    if not _move_clock(book, hedge, time):
        return False
    if hedge.running and kind == CORRECTION:
        _correct_lone_price(book, hedge)
    elif hedge.running and kind == RELEASE and time >= hedge.opens:
        _release_jump(book, hedge, index)
    _apply(book, hedge, index, time, price)
    return True


@kernel
def _apply(book: Row, hedge: Row, index: int, time: int, price: float) -> None:
    leg = leg_at(book.legs, index)
    if hedge.in_session and time >= hedge.opens:
        _set_price(hedge, index, leg, price)
    else:
        leg.outside_session += 1


@kernel
def _move_clock(book: Row, hedge: Row, time: int) -> bool:
    """A tick older than the clock is used at the clock's time."""
    if hedge.clock == NEVER and not hedge.in_session and hedge.first_time != time:
        # The timer may have chosen a session by the wall clock; the first tick knows better.
        hedge.first_time, hedge.closes = time, NEVER
    if time > hedge.clock:
        step_if_pending(book, hedge)
    time = max(time, hedge.clock)
    if not know_session(book, hedge, time):
        return False
    if hedge.in_session:
        if time > hedge.plain_until:
            inspect_legs(book, hedge, time)
    elif time >= hedge.opens:
        begin_session(book, hedge, time)
    hedge.clock = time
    return True


@kernel
def _joins_leap(hedge: Row, leg: Row, time: int) -> bool:
    first_of_its_leg = math.isnan(leg.leap_price) or time == leg.leap_time
    return first_of_its_leg and abs(time - hedge.leap_time) <= hedge.rules.leap


@kernel
def _settle_leap(book: Row, hedge: Row, time: int) -> bool:
    """Apply the waiting ticks in time order if this one follows them, or else forget them."""
    both_wild = time - hedge.leap_time > DAY and hedge.leap_time - hedge.clock > DAY
    followed = time >= hedge.leap_time - hedge.rules.leap and not both_wild
    first = hedge.rules.first_leg
    while not book.pause:
        earliest = -1
        for index in range(first, first + hedge.rules.price_legs):
            leg = leg_at(book.legs, index)
            if not followed:
                leg.leap_price = NAN
            if not math.isnan(leg.leap_price) and (
                earliest < 0 or leg.leap_time < leg_at(book.legs, earliest).leap_time
            ):
                earliest = index
        if earliest < 0:
            hedge.leap_time = NEVER
            return True
        leg = leg_at(book.legs, earliest)
        if _move_clock(book, hedge, leg.leap_time):
            _apply(book, hedge, earliest, leg.leap_time, leg.leap_price)
            leg.leap_price = NAN
    return False


@kernel
def _note_hold(book: Row, hedge: Row, index: int, time: int) -> None:
    if time > hedge.clock:
        step_if_pending(book, hedge)
    if not hedge.pending and hedge.purse.next_review < time:
        review_deltas(book, hedge, time)
    leg, own = leg_at(book.legs, index), holding_at(book.holdings, index)
    own.held_in_jump = own.held
    if 0 < time - leg.time <= hedge.rules.max_gap:  # the leg is alive, whatever its price
        leg.time = time


@kernel
def _release_jump(book: Row, hedge: Row, index: int) -> None:
    """Value a held jump with the delta of its own time, as that of now may already reflect it."""
    own = holding_at(book.holdings, index)
    if own.opened and not hedge.rules.has_account and own.held_in_jump != own.held:
        own.held_for_move, own.plain = own.held_in_jump, False


@kernel
def _correct_lone_price(book: Row, hedge: Row) -> None:
    """Leave the move from a wrong price out of the estimates and, if it was a first, of the P&L."""
    interrupt(hedge)
    if hedge.method.scales[0].bars == 0 and hedge.gaps.count == 0:
        reopen(book, hedge)
