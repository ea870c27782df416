"""The start and the end of a hedge's session. Python knows the calendar, and is asked for it."""

import math

from streamanova.kernels.arena import NEEDS_SESSION
from streamanova.kernels.arithmetic import NAN, NEVER
from streamanova.kernels.book.pnl import begin_pnl, holding_at, reopen
from streamanova.kernels.compiler import kernel
from streamanova.kernels.flow.levels import tell_level
from streamanova.kernels.flow.liveness import interrupt
from streamanova.kernels.flow.positions import forget_best_hedge
from streamanova.kernels.flow.restarts import restart_method
from streamanova.kernels.flow.rewiring import show_prices_to_bars
from streamanova.kernels.flow.step import schedule_estimate, step_if_pending
from streamanova.kernels.memory import Row, clear
from streamanova.kernels.outbox.events import (
    CALENDAR_RUNS_OUT,
    FINAL,
    SESSION_END,
    post,
    post_with_figures,
)
from streamanova.kernels.paper.anova import restart_paper
from streamanova.kernels.paper.window import empty_window
from streamanova.kernels.rules.gap import tell_gaps
from streamanova.kernels.rules.loss_limit import check_last_loss
from streamanova.kernels.state import ALERT_KINDS, INSTRUMENT, leg_at, leg_of
from streamanova.model.times import MOST_UNWATCHED

_KIND_COUNT = len(ALERT_KINDS)


@kernel
def begin_session(book: Row, hedge: Row, time: int) -> None:
    _restart_sums(book, hedge, time)
    begin_pnl(book, hedge)
    hedge.y, hedge.in_session = NAN, True
    hedge.began_late = hedge.rules.has_hours and time - hedge.opens > MOST_UNWATCHED
    hedge.clock = hedge.settled = hedge.resume_after = hedge.lull_end = time
    hedge.day, hedge.plain_until, hedge.basket_updates = hedge.next_day, NEVER, 0
    schedule_estimate(hedge, time)
    for position in range(hedge.rules.price_legs):
        leg = leg_of(book, hedge, position)
        leg.price, leg.settled, leg.time = NAN, NAN, time
    if hedge.calendar_runs_out:
        post(book, hedge, CALENDAR_RUNS_OUT, time)


@kernel
def _restart_sums(book: Row, hedge: Row, time: int) -> None:
    restart_method(book, hedge, time)
    restart_paper(book, hedge)
    forget_best_hedge(book, hedge)
    clear(hedge.risk)
    clear(hedge.gaps)
    hedge.running = hedge.in_gap = hedge.frozen = False


@kernel
def withdraw(book: Row, hedge: Row, index: int, time: int, width: float) -> None:
    """The leg's quotes so far were stubs, up to `width` wide. Begin again with its next price.

    A hedge past its first minutes keeps its sums, as does one with more P&L than stubs explain.
    """
    leg = leg_at(book.legs, index)
    if hedge.method.warm or hedge.gaps.count > 0 or hedge.in_gap:
        return
    if not hedge.in_session or time >= hedge.closes or math.isnan(leg.price):
        return
    step_if_pending(book, hedge)
    interrupt(hedge)
    leg.price = leg.settled = NAN
    if leg.rules.role != INSTRUMENT and not hedge.rules.is_netted:
        hedge.y = NAN
    pnl, own = hedge.purse.pnl - hedge.purse.slippage, holding_at(book.holdings, index)
    if not abs(pnl) > width * abs(own.held):
        _restart_sums(book, hedge, hedge.clock)
        reopen(book, hedge)
        show_prices_to_bars(book, hedge)
    else:
        own.mark, own.plain, own.opened = NAN, False, False  # the way from a stub is no gain


@kernel
def end_session(book: Row, hedge: Row, time: int) -> None:
    """Resolve what is firing and give the final estimate, whose figures stay until the next."""
    step_if_pending(book, hedge)
    was_in_session = hedge.in_session
    if was_in_session:
        if hedge.method.level.until:
            tell_level(book, hedge, hedge.settled)
            interrupt(hedge)
        check_last_loss(book, hedge, hedge.settled)
        tell_gaps(book, hedge, hedge.settled)
        # A service that is down raises no `stale_feed`.
        hedge.cut_short = hedge.rules.has_hours and time - hedge.settled > MOST_UNWATCHED
    hedge.changed |= hedge.stale
    hedge.in_session = hedge.stale = False
    hedge.plain_until = hedge.opens = hedge.closes = NEVER
    for position in range(hedge.rules.legs):
        leg = leg_of(book, hedge, position)
        leg.silent, leg.stamps.refused = False, 0
    clear(hedge.lapses)
    post(book, hedge, SESSION_END, time)
    for kind in range(_KIND_COUNT):
        hedge.fired_at_close[kind] = (
            hedge.firing[kind] if was_in_session else hedge.fired_at_close[kind]
        )
        hedge.firing[kind] = False
    if was_in_session:
        hedge.changed = False
        post_with_figures(book, hedge, FINAL, hedge.settled)


@kernel
def know_session(book: Row, hedge: Row, time: int) -> bool:
    """End the session if `time` is past it. False if Python must first say which comes next."""
    if time < hedge.closes:
        return True
    if hedge.closes != NEVER:
        end_session(book, hedge, hedge.closes)
    book.pause |= NEEDS_SESSION
    book.paused_hedge, book.paused_time = hedge.rules.index, time
    return False


@kernel
def rewind(book: Row, hedge: Row, time: int) -> None:
    """Wrong stamps have taken the clock ahead. Go back, and keep the session if it is this one."""
    hedge.pending, hedge.first_ticked, hedge.plain_until = False, -1, NEVER
    for position in range(hedge.rules.price_legs):
        leg = leg_of(book, hedge, position)
        leg.time, leg.is_ticked = min(leg.time, time - 1), False
        leg.price = leg.settled
    if hedge.in_session and time >= hedge.opens and hedge.clock != hedge.first_time:
        interrupt(hedge)
        grid = hedge.paper.grid
        hedge.in_gap = grid.whole = hedge.lag.awake = False
        grid.covered = grid.increments = 0
        empty_window(book, hedge.paper.window)
        hedge.clock = hedge.settled = hedge.resume_after = hedge.lull_end = time
        hedge.lag.next_look = (
            min(hedge.lag.next_look, time) if hedge.rules.finds_lag else hedge.lag.next_look
        )
        schedule_estimate(hedge, time)
        return
    hedge.in_session = False  # a session that only wrong stamps began gets no final estimate
    end_session(book, hedge, time)
    hedge.clock = hedge.settled = NEVER
