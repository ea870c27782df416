"""One step of a hedge: all the ticks of one timestamp, applied together."""

from streamanova.kernels.anova import sample_is_due, take_sample
from streamanova.kernels.bars import SLOW_HORIZONS, bar_is_complete, hold_prices, refresh
from streamanova.kernels.compiler import Record, hot, kernel
from streamanova.kernels.desk import add_pnl, adopt_delta
from streamanova.kernels.liveness import check_return, restart, try_to_resume
from streamanova.kernels.outbox import ESTIMATE, post_with_figures
from streamanova.kernels.scoring import check_loss, close_bar
from streamanova.kernels.state import WINDOW_FULL
from streamanova.kernels.window import SPARE_ENTRIES


@hot
def step(book: Record, hedge: Record) -> None:
    time, x, y, desk = hedge.clock, hedge.x, hedge.y, hedge.desk
    elapsed, last_x, last_y = time - hedge.settled, hedge.settled_x, hedge.settled_y
    hedge.settled, hedge.settled_x, hedge.settled_y = time, x, y
    hedge.pending, hedge.changed = False, True
    if hedge.rules.has_delta:
        _check_delta(hedge, time)
    if not hedge.running:
        try_to_resume(book, hedge, time)
    else:
        hold_prices(hedge.bar, elapsed, last_x, last_y, desk.v)
        add_pnl(desk, x - last_x, y - last_y)
        if time - hedge.bar.start >= SLOW_HORIZONS * hedge.rules.horizon:
            _check_slow_bar(book, hedge, time)
        refreshed = refresh(hedge.bar, x != last_x, y != last_y)
        if refreshed & (hedge.frozen | bar_is_complete(hedge.bar, time, hedge.rules.horizon)):
            if hedge.frozen:
                hedge.in_gap = True  # a leg that catches up after a freeze has crossed a gap
                restart(book, hedge, time)
            else:
                close_bar(book, hedge, time)
        if sample_is_due(hedge.grid, time, hedge.rules.sample_every):
            take_sample(book.pool, hedge, time)
            if hedge.window.capacity - hedge.window.count < SPARE_ENTRIES:
                book.pause |= WINDOW_FULL
                book.paused_hedge = hedge.rules.index
    if hedge.rules.has_delta:
        adopt_delta(desk, time + 1)
    if hedge.stale:
        check_return(book, hedge, time)
    if time >= hedge.next_estimate:
        schedule_estimate(hedge, time)
        post_with_figures(book, hedge, ESTIMATE, time, 0)


@kernel
def step_if_pending(book: Record, hedge: Record) -> None:
    """`step` for callers off the hot path, which need no copy of it."""
    if hedge.pending:
        step(book, hedge)


@kernel
def _check_slow_bar(book: Record, hedge: Record, time: int) -> None:
    """A loss must not wait for a bar that a still leg keeps open, if both legs are ticking."""
    if hedge.grid.x_ticked and hedge.grid.y_ticked and not hedge.frozen:
        check_loss(book, hedge, time, hedge.desk.v)


@hot
def _check_delta(hedge: Record, time: int) -> None:
    desk = hedge.desk
    adopt_delta(desk, time)
    if time - desk.beta_time > hedge.rules.delta_max_age:
        desk.paused = True
    if desk.paused:
        hedge.grid.delta_lapsed = hedge.bar.delta_lapsed = True


@hot
def schedule_estimate(hedge: Record, time: int) -> None:
    every = hedge.rules.estimate_every
    hedge.next_estimate = (time // every + 1) * every
