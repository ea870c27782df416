"""One step of a hedge: all the ticks of one timestamp, applied together."""

from streamanova.kernels.book.deltas import review_deltas
from streamanova.kernels.book.pnl import holding_at, mark
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.flow.alignment import look_for_lag, show_finder
from streamanova.kernels.flow.levels import review_level
from streamanova.kernels.flow.liveness import review_instruments, try_to_resume
from streamanova.kernels.flow.restarts import instrument_prices, resume
from streamanova.kernels.flow.scoring import close_bar
from streamanova.kernels.flow.target import has_price, move_part
from streamanova.kernels.lag.delays import add_held_gain, pass_on, release
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import ESTIMATE, post_with_figures
from streamanova.kernels.paper.anova import take_sample
from streamanova.kernels.robust.bars import bar_is_slow, covers, sample
from streamanova.kernels.rules.loss_limit import check_last_loss, check_loss
from streamanova.kernels.rules.stale_feed import check_return
from streamanova.kernels.state import PART, leg_at


@hot
def step(book: Row, hedge: Row) -> None:
    """Most steps only add to the open bar, so all else is out of line."""
    time, bar, grid, rules = hedge.clock, hedge.bar, hedge.paper.grid, hedge.rules
    hedge.settled, hedge.pending, hedge.changed = time, False, True
    if hedge.purse.next_review < time:
        review_deltas(book, hedge, time)
    ticked = _apply_legs(book, hedge, time)
    grid.ticked |= ticked
    if hedge.lag.shifted:
        release(book, hedge, time, False)
    if not hedge.running:
        _conclude(book, hedge, False, False)
        return
    if hedge.lag.awake:
        show_finder(book, hedge, time, ticked)
    if (time >= bar.next_review) | (bar.moved & bar.quiet != 0):
        review_instruments(book, hedge, time)
    refreshed, complete = sample(bar, time, hedge.purse.pnl)
    if (
        complete
        | bar_is_slow(bar, time)
        | (covers(grid.ticked, bar.awaited) & (time - grid.time >= rules.sample_every))
        | (time >= min(hedge.next_estimate, hedge.lag.next_look, hedge.purse.next_review))
        | hedge.stale
        | hedge.frozen
    ):
        _conclude(book, hedge, refreshed, complete)


@hot
def _apply_legs(book: Row, hedge: Row, time: int) -> int:
    """Mark the legs that ticked, and send their prices to the bars. Returns their mask."""
    rules, purse, index = hedge.rules, hedge.purse, hedge.first_ticked
    hedge.first_ticked, ticked = -1, 0
    gained = undelayed = of_parts = 0.0
    parts_ticked = False
    while index >= 0:
        leg, gain = leg_at(book.legs, index), 0.0
        if rules.tracks_pnl:
            gain = mark(hedge, holding_at(book.holdings, index), leg.price) * purse.counts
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
        hedge.y = target.rules.weight * target.settled
    elif parts_ticked and has_price(book, hedge):
        undelayed += pass_on(book, hedge, rules.target_route, time, hedge.y, of_parts)
        ticked |= rules.target_route.bit
    if rules.tracks_pnl:
        purse.pnl += gained
        purse.unit_pnl += gained / purse.size if purse.size else 0.0
        purse.has_pnl |= purse.counts & purse.started
        add_held_gain(book, hedge, time, undelayed)
    return ticked


@kernel
def _conclude(book: Row, hedge: Row, refreshed: bool, complete: bool) -> None:
    time, bar, grid, k = hedge.settled, hedge.bar, hedge.paper.grid, hedge.rules.instruments
    if not hedge.running and hedge.method.level.until:
        review_level(book, hedge, time)
    elif not hedge.running:
        try_to_resume(book, hedge, time)
    elif hedge.frozen and refreshed:
        hedge.in_gap = True  # a leg that catches up after a freeze has crossed a gap
        resume(book, hedge, time)
    else:
        all_ticked = covers(grid.ticked, bar.awaited)
        if complete:
            close_bar(book, hedge, time)
        elif bar_is_slow(bar, time):
            # A loss must not wait for a bar that a still or silent leg keeps open.
            if all_ticked and not hedge.frozen:
                check_loss(book, hedge, time, hedge.purse.pnl)
            else:
                check_last_loss(book, hedge, time)
        if all_ticked and time - grid.time >= hedge.rules.sample_every:
            if k == 1:  # the same code, which the compiler then frees of its loops
                take_sample(book, hedge, 1, time, instrument_prices(book, hedge, 1))
            else:
                take_sample(book, hedge, k, time, instrument_prices(book, hedge, k))
            grid.delta_lapsed = hedge.purse.paused
        if time >= hedge.lag.next_look:
            look_for_lag(book, hedge, time)
    if hedge.purse.next_review <= time:
        review_deltas(book, hedge, time + 1)
    if hedge.stale and (complete or not hedge.rules.is_netted):
        check_return(book, hedge, time)
    if time >= hedge.next_estimate:
        schedule_estimate(hedge, time)
        post_with_figures(book, hedge, ESTIMATE, time)


@kernel
def step_if_pending(book: Row, hedge: Row) -> None:
    """`step` for callers off the hot path, which need no copy of it."""
    if hedge.pending:
        step(book, hedge)


@hot
def schedule_estimate(hedge: Row, time: int) -> None:
    every = hedge.rules.estimate_every
    hedge.next_estimate = (time // every + 1) * every
