"""From a filtered tick to one leg of one hedge."""

import math

from streamanova.kernels.arithmetic import NAN, NEVER
from streamanova.kernels.clean.channel import CORRECTION, HOLD, RELEASE, REWIND, TICK, WITHDRAW
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.flow.liveness import inspect_legs, interrupt
from streamanova.kernels.flow.session import begin_session, know_session, rewind, withdraw
from streamanova.kernels.flow.step import step, step_if_pending
from streamanova.kernels.memory import Row
from streamanova.kernels.robust.desk import adopt_delta
from streamanova.kernels.state import DELTA_LEG, INSTRUMENT, hedge_at, leg_at
from streamanova.model.times import DAY


@hot
def deliver(book: Row, leg: Row, kind: int, time: int, price: float) -> bool:
    """Apply a tick. False if it must be delivered again after Python has been asked."""
    hedge = hedge_at(book.hedges, leg.rules.hedge)
    if leg.rules.role == DELTA_LEG:
        if kind == REWIND:
            return True
        if time > hedge.clock:
            step_if_pending(book, hedge)
        adopt_delta(hedge.desk, min(time, hedge.clock) if hedge.pending else time)
        hedge.desk.next_beta, hedge.desk.next_time = price, time
        return True
    if kind != TICK or not hedge.clock <= time <= hedge.plain_until:
        return _deliver_with_care(book, hedge, leg, kind, time, price)
    if hedge.pending and time > hedge.clock:
        step(book, hedge)
    hedge.clock = time
    _set_price(book, hedge, leg, price)
    return True


@hot
def _set_price(book: Row, hedge: Row, leg: Row, price: float) -> None:
    before, leg.price = leg.price, price
    leg.time, leg.silent, hedge.pending = hedge.clock, False, True
    is_instrument = leg.rules.role == INSTRUMENT
    hedge.grid.x_ticked |= is_instrument
    hedge.grid.y_ticked |= not is_instrument
    if not hedge.rules.is_basket:
        target = leg_at(book.legs, hedge.rules.first_leg + 1)
        hedge.x = leg_at(book.legs, hedge.rules.first_leg).price
        hedge.y = target.rules.weight * target.price
    elif is_instrument:
        hedge.x = price
    elif price != before:
        _update_basket(book, hedge, leg.rules.weight * (price - before))


@kernel
def _update_basket(book: Row, hedge: Row, change: float) -> None:
    """Add the change, and sum afresh often enough that rounding cannot build up."""
    hedge.y += change
    hedge.basket_updates += 1
    parts = hedge.rules.price_legs - 1
    if math.isnan(hedge.y) or 8 * hedge.basket_updates >= parts:
        hedge.y, hedge.basket_updates = 0.0, 0
        for i in range(parts):
            leg = leg_at(book.legs, hedge.rules.first_leg + 1 + i)
            hedge.y += leg.rules.weight * leg.price


@kernel
def _deliver_with_care(book: Row, hedge: Row, leg: Row, kind: int, time: int, price: float) -> bool:
    if kind == HOLD:
        _note_hold(book, hedge, leg, time)
        return True
    if kind == REWIND:
        if hedge.clock - time >= price:
            rewind(book, hedge, time)
        return True
    if kind == WITHDRAW:
        withdraw(book, hedge, leg, time, price)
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
        interrupt(hedge)
    elif hedge.running and kind == RELEASE and time >= hedge.opens:
        _backdate(hedge, leg, time, price)
    _apply(book, hedge, leg, time, price)
    return True


@kernel
def _apply(book: Row, hedge: Row, leg: Row, time: int, price: float) -> None:
    if hedge.in_session and time >= hedge.opens:
        _set_price(book, hedge, leg, price)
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
            _apply(book, hedge, leg, leg.leap_time, leg.leap_price)
            leg.leap_price = NAN
    return False


@kernel
def _note_hold(book: Row, hedge: Row, leg: Row, time: int) -> None:
    if time > hedge.clock:
        step_if_pending(book, hedge)
    if not hedge.pending:
        adopt_delta(hedge.desk, time)
    leg.beta_at_hold = hedge.desk.beta
    if 0 < time - leg.time <= hedge.rules.max_gap:  # the leg is alive, whatever its price
        leg.time = time


@kernel
def _backdate(hedge: Row, leg: Row, since: int, price: float) -> None:
    """Credit a held jump to the open bar from its own time, or holding it would look like lag."""
    bar, desk = hedge.bar, hedge.desk
    move, held_for = leg.rules.weight * (price - leg.price), hedge.clock - max(since, bar.start)
    if leg.rules.role != INSTRUMENT:
        bar.y.area += move * held_for
        bar.v.area += 0.0 if math.isnan(desk.beta) else move * held_for
        return
    bar.x.area += move * held_for
    if not math.isnan(leg.beta_at_hold + desk.beta):
        # The step will hedge the move with the delta of now, which may already reflect the jump.
        adopt_delta(desk, hedge.clock)
        correction = (desk.beta - leg.beta_at_hold) * move
        desk.v += correction
        bar.v.area -= leg.beta_at_hold * move * held_for + correction * (
            hedge.clock - hedge.settled
        )
