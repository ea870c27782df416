"""The start and the end of a hedge's session. Python knows the calendar, and is asked for it."""

import math

from streamanova.kernels.advice.tables import adviser_of
from streamanova.kernels.arena import NEEDS_SESSION
from streamanova.kernels.arithmetic import NAN, NEVER
from streamanova.kernels.compiler import kernel
from streamanova.kernels.flow.levels import check_level_alerts
from streamanova.kernels.flow.liveness import interrupt, is_counting
from streamanova.kernels.flow.positions import forget_best_hedge
from streamanova.kernels.flow.restarts import restart_method
from streamanova.kernels.flow.resuming import keep_close, resume_if_false_end
from streamanova.kernels.flow.rewiring import seed_bars
from streamanova.kernels.flow.step import schedule_estimate, step_if_pending
from streamanova.kernels.forecast import follow_hours
from streamanova.kernels.memory import Row, clear, copy_row
from streamanova.kernels.outbox import events
from streamanova.kernels.outbox.pnl import read_pnl
from streamanova.kernels.paper import empty_window, restart_paper
from streamanova.kernels.position.pnl import begin_pnl, holding_at, reopen
from streamanova.kernels.rules.data import report_gaps
from streamanova.kernels.rules.money import check_last_loss, check_quoted_loss
from streamanova.kernels.state import ALERT_KINDS, INSTRUMENT, leg_at, leg_of
from streamanova.model.times import MOST_UNWATCHED

_KIND_COUNT = len(ALERT_KINDS)


@kernel
def begin_session(book: Row, hedge: Row, time: int) -> None:
    session, hours = hedge.session, hedge.hours
    clear(session)
    session.is_open, session.day, session.y = True, hours.day, NAN
    session.began_late = hedge.rules.has_hours and time - hours.opens > MOST_UNWATCHED
    hedge.clock = hedge.settled = session.began = session.resume_after = session.lull_end = time
    hedge.fast_until = NEVER
    _restart_sums(book, hedge, time)
    begin_pnl(book, hedge)
    resume_if_false_end(book, hedge, time)
    if hedge.rules.tracks_pnl:
        follow_hours(adviser_of(book, hedge).forecast, hours.opens, hours.closes)
    schedule_estimate(hedge, time)
    for offset in range(hedge.rules.price_legs):
        leg = leg_of(book, hedge, offset)
        leg.price, leg.settled, leg.time = NAN, NAN, time
    if hours.calendar_runs_out:
        events.post(book, hedge, events.CALENDAR_RUNS_OUT, time)


@kernel
def _restart_sums(book: Row, hedge: Row, time: int) -> None:
    restart_method(book, hedge, time)
    restart_paper(book, hedge)
    forget_best_hedge(book, hedge)
    clear(hedge.risk)
    if hedge.rules.tracks_pnl:
        adviser = adviser_of(book, hedge)
        if adviser.score.has_begun and adviser.score.day == hedge.last_close.day:
            copy_row(adviser.last_score, adviser.score)
        clear(adviser.score)
        adviser.score.day = hedge.session.day


@kernel
def withdraw_quotes(book: Row, hedge: Row, index: int, time: int, width: float) -> None:
    """Forget a leg's quotes so far, which were stubs up to `width` wide, or in a wrong unit.

    A hedge past its first minutes keeps its sums, as does one with more P&L than stubs explain.
    """
    leg = leg_at(book.legs, index)
    if hedge.method.warm or hedge.session.gaps.count > 0 or hedge.session.in_gap:
        if math.isinf(width) and is_counting(hedge):  # the way back to its own unit is no move
            step_if_pending(book, hedge)
            hedge.session.in_gap, hedge.session.gaps.leg = True, index - hedge.rules.first_leg
            hedge.session.resume_after = time
            interrupt(hedge)
        return
    if not hedge.session.is_open or time >= hedge.hours.closes or math.isnan(leg.price):
        return
    step_if_pending(book, hedge)
    interrupt(hedge)
    leg.price = leg.settled = NAN
    if leg.rules.role != INSTRUMENT and not hedge.rules.is_netted:
        hedge.session.y = NAN
    pnl, holding = hedge.position.pnl, holding_at(book.holdings, index)
    if not abs(pnl) > width * abs(holding.held):
        _restart_sums(book, hedge, hedge.clock)
        clear(hedge.session.gaps)
        reopen(book, hedge)
        seed_bars(book, hedge)
    else:
        holding.mark = NAN
        holding.plain = False
        holding.opened = False


@kernel
def end_session(book: Row, hedge: Row, time: int) -> None:
    """End the firing alerts and post the final estimate, whose figures stay until the next open."""
    step_if_pending(book, hedge)
    was_in_session = hedge.session.is_open
    if was_in_session:
        if hedge.method.level.until:
            check_level_alerts(book, hedge, hedge.settled)
            interrupt(hedge)
        check_last_loss(book, hedge, hedge.settled)
        check_quoted_loss(book, hedge, hedge.settled)
        read_pnl(book, hedge)
        report_gaps(book, hedge, hedge.settled)
        # A service that is down raises no `stale_feed`.
        keep_close(hedge)
        hedge.cut_short = hedge.rules.has_hours and time - hedge.settled > MOST_UNWATCHED
    hedge.changed |= hedge.stale
    hedge.session.is_open = hedge.stale = False
    hedge.fast_until = hedge.hours.opens = hedge.hours.closes = NEVER
    for offset in range(hedge.rules.legs):
        leg = leg_of(book, hedge, offset)
        leg.silent, leg.stamps.refused = False, 0
    clear(hedge.lapses)
    events.post(book, hedge, events.SESSION_END, time)
    for kind in range(_KIND_COUNT):
        if was_in_session:
            hedge.fired_at_close[kind] = hedge.firing[kind]
        hedge.firing[kind] = False
    if was_in_session:
        hedge.changed = hedge.session.closing_limits.are_kept = False
        events.post_with_figures(book, hedge, events.FINAL, hedge.settled)


@kernel
def ensure_session(book: Row, hedge: Row, time: int) -> bool:
    """End the session if `time` is past it. False if Python must first say which comes next."""
    if time < hedge.hours.closes:
        return True
    if hedge.hours.closes != NEVER:
        end_session(book, hedge, hedge.hours.closes)
    book.pause |= NEEDS_SESSION
    book.paused_hedge, book.paused_time = hedge.rules.index, time
    return False


@kernel
def rewind(book: Row, hedge: Row, time: int) -> None:
    """Take back a clock that wrong stamps moved ahead. The session goes on if `time` is in it."""
    hedge.pending, hedge.first_ticked, hedge.fast_until = False, -1, NEVER
    for offset in range(hedge.rules.price_legs):
        leg = leg_of(book, hedge, offset)
        leg.time, leg.is_ticked = min(leg.time, time - 1), False
        leg.price = leg.settled
    if hedge.session.is_open and time >= hedge.hours.opens and hedge.clock != hedge.first_time:
        interrupt(hedge)
        grid = hedge.paper.grid
        hedge.session.in_gap = grid.whole = hedge.lag.awake = False
        grid.covered = grid.increments = 0
        empty_window(book, hedge.paper.window)
        hedge.clock = hedge.settled = hedge.session.resume_after = hedge.session.lull_end = time
        if hedge.rules.finds_lag:
            hedge.lag.next_look = min(hedge.lag.next_look, time)
        schedule_estimate(hedge, time)
        return
    if hedge.session.is_open:  # only wrong stamps began it, so it gets no final estimate
        read_pnl(book, hedge)
        hedge.position.early_fills += hedge.position.fills
    hedge.session.is_open, hedge.last_close.may_resume = False, True
    end_session(book, hedge, time)
    hedge.clock = hedge.settled = NEVER
