"""The start and the end of a hedge's session. Python knows the calendar, and is asked for it."""

import math

from streamanova.kernels.arithmetic import NAN, NEVER
from streamanova.kernels.compiler import kernel
from streamanova.kernels.flow.liveness import interrupt
from streamanova.kernels.flow.step import schedule_estimate, step_if_pending
from streamanova.kernels.memory import Row, clear
from streamanova.kernels.outbox.events import ESTIMATE, SESSION_END, post, post_with_figures
from streamanova.kernels.paper.window import empty_window
from streamanova.kernels.robust.bounds import WARM_UP_BLOCKS
from streamanova.kernels.rules.gap import tell_gaps
from streamanova.kernels.rules.loss_limit import check_last_loss
from streamanova.kernels.state import ALERT_KINDS, INSTRUMENT, NEEDS_SESSION, leg_at

_KIND_COUNT = len(ALERT_KINDS)


@kernel
def begin_session(book: Row, hedge: Row, time: int) -> None:
    _restart_sums(hedge)
    hedge.x = hedge.y = hedge.settled_x = hedge.settled_y = NAN
    hedge.in_session = True
    hedge.clock = hedge.settled = hedge.resume_after = hedge.lull_end = time
    hedge.day, hedge.plain_until, hedge.basket_updates = hedge.next_day, NEVER, 0
    schedule_estimate(hedge, time)
    for i in range(hedge.rules.price_legs):
        leg = leg_at(book.legs, hedge.rules.first_leg + i)
        leg.price, leg.time = NAN, time


@kernel
def _restart_sums(hedge: Row) -> None:
    """The desk's delta carries over; a ratio that we estimated does not."""
    clear(hedge.scores)
    clear(hedge.sums)
    clear(hedge.grid)
    empty_window(hedge.window)
    hedge.desk.v, hedge.desk.banked, hedge.desk.has_pnl = 0.0, 0.0, False
    if not hedge.rules.has_delta:
        hedge.desk.beta = NAN
    hedge.running = hedge.in_gap = hedge.frozen = False


@kernel
def withdraw(book: Row, hedge: Row, leg: Row, time: int, width: float) -> None:
    """The leg's quotes so far were stubs, up to `width` wide. Begin again with its next price.

    A hedge past its first minutes keeps its sums, as does one with more P&L than stubs explain.
    """
    scores = hedge.scores
    if scores.series[0].lower.count >= WARM_UP_BLOCKS or scores.gaps > 0 or hedge.in_gap:
        return
    if not hedge.in_session or time >= hedge.closes or math.isnan(leg.price):
        return
    if time > hedge.clock:
        step_if_pending(book, hedge)
    is_instrument = leg.rules.role == INSTRUMENT
    if hedge.running:
        interrupt(hedge)
    if not abs(hedge.desk.v) > width * abs(hedge.desk.beta if is_instrument else leg.rules.weight):
        _restart_sums(hedge)
    leg.price = NAN
    hedge.x, hedge.y = (NAN, hedge.y) if is_instrument else (hedge.x, NAN)


@kernel
def end_session(book: Row, hedge: Row, time: int) -> None:
    """Resolve what is firing and give the final estimate, whose figures stay until the next."""
    step_if_pending(book, hedge)
    was_in_session = hedge.in_session
    if was_in_session:
        check_last_loss(book, hedge, hedge.settled)
        tell_gaps(book, hedge, hedge.settled)
    hedge.changed |= hedge.stale
    hedge.in_session = hedge.stale = False
    hedge.plain_until = hedge.opens = hedge.closes = NEVER
    for kind in range(_KIND_COUNT):
        hedge.firing[kind] = False
    for i in range(hedge.rules.price_legs):
        leg_at(book.legs, hedge.rules.first_leg + i).silent = False
    post(book, hedge, SESSION_END, time)
    if was_in_session:
        hedge.changed = False
        post_with_figures(book, hedge, ESTIMATE, hedge.settled)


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
    hedge.pending, hedge.leap_time, hedge.plain_until = False, NEVER, NEVER
    for i in range(hedge.rules.price_legs):
        leg = leg_at(book.legs, hedge.rules.first_leg + i)
        leg.time, leg.leap_price = min(leg.time, time - 1), NAN
    if hedge.in_session and time >= hedge.opens and hedge.clock != hedge.first_time:
        if hedge.running:
            interrupt(hedge)
        hedge.in_gap = hedge.grid.whole = False
        hedge.grid.covered = hedge.grid.increments = 0
        empty_window(hedge.window)
        hedge.clock = hedge.settled = hedge.resume_after = hedge.lull_end = time
        schedule_estimate(hedge, time)
        return
    hedge.in_session = False  # a session that only wrong stamps began gets no final estimate
    end_session(book, hedge, time)
    hedge.clock = hedge.settled = NEVER
