"""One step of a hedge: all the ticks of one timestamp, applied together."""

from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.flow.liveness import check_return, restart, try_to_resume
from streamanova.kernels.flow.scoring import close_bar
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import ESTIMATE, post_with_figures
from streamanova.kernels.paper.anova import sample_is_due, take_sample
from streamanova.kernels.paper.window import SPARE_ENTRIES
from streamanova.kernels.robust.bars import REFRESHES, bar_is_complete, bar_is_slow, hold, refresh
from streamanova.kernels.robust.desk import add_pnl, adopt_delta
from streamanova.kernels.rules.loss_limit import check_last_loss, check_loss
from streamanova.kernels.state import WINDOW_FULL


@hot
def step(book: Row, hedge: Row) -> None:
    """Most steps only add to the open bar, so all else is out of line."""
    time, x, y, bar, rules = hedge.clock, hedge.x, hedge.y, hedge.bar, hedge.rules
    elapsed, last_x, last_y = time - hedge.settled, hedge.settled_x, hedge.settled_y
    hedge.settled, hedge.settled_x, hedge.settled_y = time, x, y
    hedge.pending, hedge.changed = False, True
    if rules.has_delta:
        _check_delta(hedge, time)
    refreshed, eventful = False, True
    if hedge.running:
        hold(bar.x, last_x, elapsed)
        hold(bar.y, last_y, elapsed)
        if rules.tracks_pnl:
            hold(bar.v, hedge.desk.v, elapsed)
            add_pnl(hedge.desk, x - last_x, y - last_y)
        refreshed = refresh(bar, x != last_x, y != last_y)
        eventful = (
            (refreshed & (bar.refreshes >= REFRESHES) & (time - bar.start >= rules.horizon))
            | bar_is_slow(bar, time, rules.horizon)
            | sample_is_due(hedge.grid, time, rules.sample_every)
            | (time >= hedge.next_estimate)
            | hedge.stale
            | hedge.frozen
            | rules.has_delta
        )
    elif hedge.in_gap:
        hedge.desk.gap_v += (y - last_y) - hedge.desk.beta * (x - last_x)
    if eventful:
        _conclude(book, hedge, refreshed)


@kernel
def _conclude(book: Row, hedge: Row, refreshed: bool) -> None:
    time, bar, grid, rules = hedge.settled, hedge.bar, hedge.grid, hedge.rules
    if not hedge.running:
        try_to_resume(book, hedge, time)
    elif hedge.frozen and refreshed:
        hedge.in_gap = True  # a leg that catches up after a freeze has crossed a gap
        restart(book, hedge, time)
    else:
        if refreshed & bar_is_complete(bar, time, rules.horizon):
            close_bar(book, hedge, time)
        elif bar_is_slow(bar, time, rules.horizon):
            # A loss must not wait for a bar that a still or silent leg keeps open.
            if grid.x_ticked and grid.y_ticked and not hedge.frozen:
                check_loss(book, hedge, time, hedge.desk.v)
            else:
                check_last_loss(book, hedge, time)
        if sample_is_due(grid, time, rules.sample_every):
            take_sample(book.pool, hedge, time)
            if hedge.window.capacity - hedge.window.count < SPARE_ENTRIES:
                book.pause |= WINDOW_FULL
                book.paused_hedge = rules.index
    if rules.has_delta:
        adopt_delta(hedge.desk, time + 1)
    if hedge.stale:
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
def _check_delta(hedge: Row, time: int) -> None:
    desk = hedge.desk
    adopt_delta(desk, time)
    if time - desk.beta_time > hedge.rules.delta_max_age:
        desk.paused = True
    if desk.paused:
        hedge.grid.delta_lapsed = hedge.bar.delta_lapsed = True


@hot
def schedule_estimate(hedge: Row, time: int) -> None:
    every = hedge.rules.estimate_every
    hedge.next_estimate = (time // every + 1) * every
