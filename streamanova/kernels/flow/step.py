"""One step of a hedge: all the ticks of one timestamp, applied together."""

import math

from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.flow.alignment import feed_lag_finder, look_for_lag
from streamanova.kernels.flow.levels import review_level
from streamanova.kernels.flow.liveness import review_instruments, try_to_resume
from streamanova.kernels.flow.positions import follow_coins
from streamanova.kernels.flow.restarts import instrument_prices, resume
from streamanova.kernels.flow.scoring import close_bar
from streamanova.kernels.lag.delays import add_held_gain, pass_on, release
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import ESTIMATE, post_with_figures
from streamanova.kernels.paper import take_sample
from streamanova.kernels.position.deltas import review_deltas
from streamanova.kernels.position.pnl import holding_at, mark
from streamanova.kernels.robust.bars import bar_is_slow, covers, sample
from streamanova.kernels.rules.data import check_return
from streamanova.kernels.rules.money import check_last_loss, check_loss, check_quoted_loss
from streamanova.kernels.state import PART, leg_at, leg_of, track_of_leg


@hot
def step(book: Row, hedge: Row) -> None:
    """Apply the ticks of the clock's time. Most only add to the open bar, which is inlined."""
    time, bar, grid, rules = hedge.clock, hedge.bar, hedge.paper.grid, hedge.rules
    hedge.settled, hedge.pending, hedge.changed = time, False, True
    if hedge.position.next_review < time:
        review_deltas(book, hedge, time)
    ticked = _apply_legs(book, hedge, time)
    grid.ticked |= ticked
    if hedge.lag.shifted:
        release(book, hedge, time, False)
    if not hedge.session.running:
        _finish_step(book, hedge, False, False)
        return
    if hedge.lag.awake:
        feed_lag_finder(book, hedge, time, ticked)
    if (time >= bar.next_review) | (bar.moved & bar.quiet != 0):
        review_instruments(book, hedge, time)
    refreshed, complete = sample(bar, time, hedge.position.pnl)
    if (
        complete
        | bar_is_slow(bar, time)
        | (covers(grid.ticked, bar.awaited) & (time - grid.time >= rules.sample_every))
        | (
            time
            >= min(hedge.session.next_estimate, hedge.lag.next_look, hedge.position.next_review)
        )
        | hedge.stale
        | hedge.session.frozen
    ):
        _finish_step(book, hedge, refreshed, complete)


@hot
def _apply_legs(book: Row, hedge: Row, time: int) -> int:
    """Mark the legs that ticked, and send their prices to the bars. Returns their mask."""
    rules, position, index = hedge.rules, hedge.position, hedge.first_ticked
    hedge.first_ticked, ticked = -1, 0
    gained = undelayed = of_parts = 0.0
    parts_ticked = False
    while index >= 0:
        leg, gain = leg_at(book.legs, index), 0.0
        if rules.tracks_pnl:
            gain = mark(hedge, holding_at(book.holdings, index), leg.price) * position.counts
            gained += gain
        if leg.rules.role == PART:
            parts_ticked |= move_part(book, hedge, leg, time)
            of_parts += gain
        else:
            price = leg.rules.weight * leg.price
            undelayed += pass_on(book, hedge, leg.rules.route, time, price, gain)
            ticked |= leg.rules.route.bit
        leg.settled, leg.is_ticked, index = leg.price, False, leg.next_ticked
    if not rules.has_parts:
        target = leg_at(book.legs, rules.first_leg + rules.instruments)
        hedge.session.y = target.rules.weight * target.settled
    elif parts_ticked and has_price(book, hedge):
        undelayed += pass_on(book, hedge, rules.target_route, time, hedge.session.y, of_parts)
        ticked |= rules.target_route.bit
    if rules.tracks_pnl:
        position.pnl += gained
        position.unit_pnl += gained / position.size if position.size else 0.0
        position.has_pnl |= position.counts & position.started
        add_held_gain(book, hedge, time, undelayed)
    return ticked


@kernel
def _finish_step(book: Row, hedge: Row, refreshed: bool, complete: bool) -> None:
    time, bar, grid, k = hedge.settled, hedge.bar, hedge.paper.grid, hedge.rules.instruments
    if not hedge.session.running and hedge.method.level.until:
        review_level(book, hedge, time)
    elif not hedge.session.running:
        try_to_resume(book, hedge, time)
    elif hedge.session.frozen and refreshed:
        hedge.session.in_gap = True  # a leg that catches up after a freeze has crossed a gap
        resume(book, hedge, time)
    else:
        all_ticked = covers(grid.ticked, bar.awaited)
        if complete:
            close_bar(book, hedge, time)
        elif bar_is_slow(bar, time):
            # A loss must not wait for a bar that a still or silent leg keeps open.
            if all_ticked and not hedge.session.frozen:
                check_loss(book, hedge, time, hedge.position.pnl)
            else:
                check_last_loss(book, hedge, time)
        if all_ticked and time - grid.time >= hedge.rules.sample_every:
            if k == 1:  # the same code, which the compiler then frees of its loops
                take_sample(book, hedge, 1, time, instrument_prices(book, hedge, 1))
            else:
                take_sample(book, hedge, k, time, instrument_prices(book, hedge, k))
            grid.delta_lapsed = hedge.position.paused
        if time >= hedge.lag.next_look:
            look_for_lag(book, hedge, time)
    if hedge.rules.has_account and (not hedge.session.running or bar_is_slow(bar, time)):
        check_quoted_loss(book, hedge, time)
    if hedge.rules.has_inverse and (complete or not hedge.method.scales[0].bars):
        follow_coins(book, hedge, time)
    if hedge.position.next_review <= time:
        review_deltas(book, hedge, time + 1)
    if hedge.stale and (complete or not hedge.rules.is_netted):
        check_return(book, hedge, time)
    if time >= hedge.session.next_estimate:
        schedule_estimate(hedge, time)
        post_with_figures(book, hedge, ESTIMATE, time)


@kernel
def step_if_pending(book: Row, hedge: Row) -> None:
    """Take a step if ticks await one. Callers off the hot path use this, so as not to inline it."""
    if hedge.pending:
        step(book, hedge)


@hot
def schedule_estimate(hedge: Row, time: int) -> None:
    every = hedge.rules.estimate_every
    hedge.session.next_estimate = (time // every + 1) * every


# A target of several parts: a basket with set weights, or a book netted by what is held.

_RESUMS = 8  # a basket is summed afresh this often in as many ticks as it has parts


@kernel
def move_part(book: Row, hedge: Row, leg: Row, time: int) -> bool:
    """Add a part's move to the target. True if that counts as a tick of the target."""
    move = leg.price - leg.settled
    if not hedge.rules.is_netted:
        hedge.session.y += leg.rules.weight * move
        hedge.session.basket_updates += 1
        return True
    weight = track_of_leg(book, leg).weight
    pass_on(book, hedge, leg.rules.route, time, leg.price, 0.0)
    if weight == 0 and hedge.position.size != 0:
        return False
    # A netted target's price is its running gain. A flat one follows its parts, only so that
    # bars go on and the parts' ratios are known by the first fill.
    hedge.session.y = 0.0 if math.isnan(hedge.session.y) else hedge.session.y
    hedge.session.y += 0.0 if math.isnan(move) else weight * move
    hedge.bar.moved |= hedge.rules.target_route.bit * (weight == 0 and move != 0)
    return True


@kernel
def has_price(book: Row, hedge: Row) -> bool:
    """Whether the target has a price. It also sums a basket afresh before rounding builds up."""
    parts = hedge.rules.price_legs - hedge.rules.instruments
    if not hedge.rules.is_netted and (
        math.isnan(hedge.session.y) or _RESUMS * hedge.session.basket_updates >= parts
    ):
        sum_basket(book, hedge)
    return not math.isnan(hedge.session.y)


@kernel
def sum_basket(book: Row, hedge: Row) -> None:
    hedge.session.y, hedge.session.basket_updates = 0.0, 0
    for offset in range(hedge.rules.instruments, hedge.rules.price_legs):
        leg = leg_of(book, hedge, offset)
        hedge.session.y += leg.rules.weight * leg.settled
