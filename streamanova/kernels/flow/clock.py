"""A hedge's clock: moving it to a tick that is believed, and back from stamps that were wrong."""

import math

from streamanova.kernels.arithmetic import NEVER
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.flow.adjustments import is_adjusted
from streamanova.kernels.flow.currencies import convert_price, last_rate
from streamanova.kernels.flow.liveness import inspect_legs
from streamanova.kernels.flow.session import begin_session, ensure_session, rewind
from streamanova.kernels.flow.step import step_if_pending
from streamanova.kernels.lag.delays import pass_on
from streamanova.kernels.memory import Row
from streamanova.kernels.position.deltas import offer_delta, review_deltas
from streamanova.kernels.position.pnl import holding_of
from streamanova.kernels.rules.data import REFUSALS_TO_ALERT, believe, check_clocks, refuse
from streamanova.kernels.state import (
    DELTA_LEG,
    INSTRUMENT,
    RATE,
    channel_at,
    leg_at,
    leg_of,
)

_TICKS_TO_GO_BACK = 8

_SPREAD_SLOT_BITS = 33  # of nanoseconds: about 9 s
_SPREADS_REMEMBERED, _WIDEST = 16, 4.0


@hot
def set_price(book: Row, hedge: Row, index: int, leg: Row, price: float) -> None:
    leg.price, leg.time, leg.silent, hedge.pending = price, hedge.clock, False, True
    if not leg.is_ticked:
        leg.is_ticked, leg.next_ticked, hedge.first_ticked = True, hedge.first_ticked, index
    if hedge.clock >> _SPREAD_SLOT_BITS != leg.spread.slot:
        _note_spread(book, hedge, leg)


@kernel
def _note_spread(book: Row, hedge: Row, leg: Row) -> None:
    """Sample the quoted spread as the leg takes a tick, so that batches cannot change the mean."""
    spread, quote = leg.spread, channel_at(book.channels, leg.rules.channel)
    spread.slot = hedge.clock >> _SPREAD_SLOT_BITS
    if leg.rules.role == INSTRUMENT and quote.ask > quote.bid:
        width = (quote.ask - quote.bid) * last_rate(book, leg)
        if spread.mean == 0 and width > 0:
            spread.mean = width
        elif width > 0:
            spread.mean += (min(width, _WIDEST * spread.mean) - spread.mean) / _SPREADS_REMEMBERED


@kernel
def take_price(book: Row, hedge: Row, index: int, time: int, price: float) -> None:
    """Use a leg's tick, once `advance_to` has brought the hedge up to it."""
    leg = leg_at(book.legs, index)
    if leg.doubted:
        believe(book, hedge, leg)
    if not (hedge.session.is_open and time >= hedge.hours.opens):
        leg.outside_session += 1
        return
    if leg.rules.is_converted:
        price = convert_price(book, hedge, leg, time, price)
    if not math.isnan(price):
        set_price(book, hedge, index, leg, price)


@kernel
def advance_to(book: Row, hedge: Row, index: int, time: int) -> bool:
    """Bring the hedge up to a leg's tick. False if Python must first answer."""
    if not _move_clock(book, hedge, time):
        return False
    limit_fast_path(hedge)
    is_in_hours = hedge.session.is_open and time >= hedge.hours.opens
    return not is_in_hours or is_adjusted(book, hedge, index, time)


@kernel
def wall_is_witness(hedge: Row) -> bool:
    """Whether the wall clock can refute a stamp. It cannot once a simulation has run past it."""
    return hedge.clocks.wall > 0 and hedge.clock <= hedge.clocks.wall + hedge.rules.leap


@kernel
def limit_fast_path(hedge: Row) -> None:
    hedge.fast_until = min(hedge.fast_until, hedge.next_adjustment - 1)
    if wall_is_witness(hedge):
        hedge.fast_until = min(hedge.fast_until, hedge.clocks.wall + hedge.rules.leap)
    if hedge.clocks.waiting_from:
        hedge.fast_until = NEVER


@kernel
def _move_clock(book: Row, hedge: Row, time: int) -> bool:
    """Move the clock on, through any session's end or start. False if Python must first answer."""
    clocks, before = hedge.clocks, hedge.clock
    if before == NEVER and not hedge.session.is_open and hedge.first_time != time:
        # The timer may have chosen a session by the wall clock; the first tick knows better.
        hedge.first_time, hedge.hours.closes = time, NEVER
    if time > before:
        step_if_pending(book, hedge)
    time = max(time, before)
    if not ensure_session(book, hedge, time):
        return False
    if hedge.session.is_open:
        if time > hedge.fast_until:
            inspect_legs(book, hedge, time)
    elif time >= hedge.hours.opens:
        begin_session(book, hedge, time)
    if time - before > hedge.rules.leap:
        if before == NEVER or before - clocks.landed_at > hedge.rules.leap:
            clocks.left_at = before  # after two leaps in a row, the first is in doubt as well
        clocks.landed_at = time
    hedge.clock = time
    return True


@kernel
def doubt_clock(book: Row, hedge: Row, index: int, time: int) -> None:
    """Take a tick far behind the clock as a sign that the clock is wrong, and go back on enough.

    Ticks that are merely sent again are no such sign: their times were not leapt over.
    """
    clocks, leap, stamps = hedge.clocks, hedge.rules.leap, leg_at(book.legs, index).stamps
    if clocks.wall > 0 and abs(hedge.clock - clocks.wall) <= leap:
        return
    in_future = clocks.wall > 0 and time <= clocks.wall + leap < hedge.clock
    leapt_over = clocks.left_at <= time < clocks.landed_at - leap
    if not (in_future or leapt_over):
        return
    # The true time cannot have gone further than the stamps since their leap. Others may be the
    # wrong ones, and are believed only once they have lasted longer than those.
    lasted = hedge.clock - clocks.landed_at
    is_return = time <= clocks.left_at + lasted + leap
    is_live = in_future and time >= clocks.wall - leap
    stamps.behind = stamps.behind + 1 if is_live or stamps.clock == hedge.clock else 1
    if stamps.clock != hedge.clock:
        clocks.behind_from = time
    stamps.clock = hedge.clock
    is_credible = in_future or is_return or time - clocks.behind_from >= lasted
    priced = witnesses = 0
    for offset in range(hedge.rules.price_legs):
        leg = leg_of(book, hedge, offset)
        priced += not math.isnan(leg.price)
        witnesses += leg.stamps.behind >= _TICKS_TO_GO_BACK and leg.stamps.clock == hedge.clock
    if (priced < 2 and leapt_over) or (is_credible and witnesses + is_live >= 2):
        _go_back(book, hedge, index, time, priced < 2 and clocks.left_at == NEVER)


@kernel
def _go_back(book: Row, hedge: Row, index: int, time: int, were_first: bool) -> None:
    """Rewind the clock, and blame the legs that were ahead. `were_first`: it had no other ticks."""
    stamp, clocks = hedge.clock, hedge.clocks
    is_lone = stamp == hedge.first_time
    rewind(book, hedge, time)
    clocks.left_at = clocks.landed_at = clocks.waiting_from = 0
    for offset in range(hedge.rules.legs):
        leg = leg_of(book, hedge, offset)
        channel, stamps = channel_at(book.channels, leg.rules.channel), leg.stamps
        stamps.waiting = stamps.behind = stamps.late_before = 0
        was_ahead = max(channel.time, channel.time_before_leap) > time + hedge.rules.leap
        if was_ahead and offset < hedge.rules.price_legs:
            refuse(leg, stamp, 1 if is_lone else REFUSALS_TO_ALERT)
            if were_first:
                stamps.future += channel.accepted - (hedge.rules.first_leg + offset == index)
    check_clocks(book, hedge, time)


# Deltas, candidates and rates, which never move a hedge's clock.


@kernel
def take_auxiliary(book: Row, hedge: Row, index: int, time: int, value: float) -> bool:
    """Use the tick of a delta, a candidate or a rate. False if Python must first answer."""
    leg = leg_at(book.legs, index)
    if time > hedge.clock and hedge.pending:
        step_if_pending(book, hedge)
    if leg.rules.role == DELTA_LEG:
        if hedge.position.next_review < time:
            review_deltas(book, hedge, min(time, hedge.clock) if hedge.pending else time)
        offer_delta(hedge, holding_of(book, hedge, leg.rules.instrument), time, value)
    elif leg.rules.role == RATE:
        leg.price, leg.time = value, time
        _convert_again(book, hedge, index, time)
    elif hedge.session.is_open and hedge.hours.opens <= time < hedge.hours.closes:
        if time >= leg.next_adjustment.time and not is_adjusted(book, hedge, index, time):
            return False
        if leg.rules.is_converted:
            value = convert_price(book, hedge, leg, time, value)
        if not math.isnan(value):
            pass_on(book, hedge, leg.rules.route, max(time, hedge.clock), value, 0.0)
    leg.time = time
    if leg.doubted:
        believe(book, hedge, leg)
    return True


@kernel
def _convert_again(book: Row, hedge: Row, rate_index: int, time: int) -> None:
    """A rate applies to the prices of its own timestamp, whichever of them came first."""
    if not hedge.session.is_open or time > hedge.clock:
        return
    for index in range(hedge.rules.first_leg, hedge.rules.first_leg + hedge.rules.price_legs):
        leg = leg_at(book.legs, index)
        awaits_step = leg.is_ticked or math.isnan(leg.price)
        if leg.rules.rate_leg == rate_index and leg.abroad.time == hedge.clock and awaits_step:
            set_price(
                book, hedge, index, leg, convert_price(book, hedge, leg, time, leg.abroad.price)
            )
