"""A session that wrong stamps ended is taken up again, with its P&L, its sums and its alerts."""

import math

from streamanova.kernels.advice.tables import adviser_of
from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row, copy_row
from streamanova.kernels.outbox import events
from streamanova.kernels.position.pnl import holding_of
from streamanova.kernels.robust.tracks import SCALES
from streamanova.kernels.state import kind_number

# The alerts about a session as a whole. Any other that is still true fires again by its rule.
RESUMED_KINDS = ("imperfect_hedge", "delta_off", "over_budget", "loss_limit")
_RESUMED = tuple(map(kind_number, RESUMED_KINDS))


@kernel
def keep_close(hedge: Row) -> None:
    """Keep what the next session will clear, in case this one has not really ended."""
    kept, position = hedge.last_close, hedge.position
    kept.day, kept.settled, kept.may_resume = hedge.session.day, hedge.settled, False
    kept.began, kept.began_late = hedge.session.began, hedge.session.began_late
    kept.gaps, kept.warm, kept.fills = hedge.session.gaps.count, hedge.method.warm, position.fills
    kept.has_pnl, kept.has_overnight = position.has_pnl, position.has_overnight
    kept.overnight, kept.earlier_sessions = position.overnight, position.earlier_sessions
    copy_row(kept.explanation, hedge.session.explanation)
    copy_row(kept.risk, hedge.risk.sums)
    copy_row(kept.paper, hedge.paper.sums)
    for number in range(SCALES):
        scale, own = hedge.method.scales[number], kept.scales[number]
        own.scored, own.bars, own.seconds = scale.scored, scale.bars, scale.seconds
        copy_row(own.sums, scale.sums)


@kernel
def resume_if_false_end(book: Row, hedge: Row, time: int) -> None:
    """For a session that has just begun. Only its bars and bets stay fresh."""
    kept, session = hedge.last_close, hedge.session
    is_the_same = kept.settled > 0 and kept.day == session.day
    may_resume, kept.may_resume = kept.may_resume, False
    if not (may_resume and is_the_same and time >= kept.settled - hedge.rules.leap):
        return
    session.began, session.began_late, session.gaps.count = kept.began, kept.began_late, kept.gaps
    hedge.position.fills += kept.fills
    hedge.method.warm = kept.warm
    copy_row(session.explanation, kept.explanation)
    copy_row(hedge.risk.sums, kept.risk)
    copy_row(hedge.risk.sums_in_step, kept.risk)
    copy_row(hedge.paper.sums, kept.paper)
    for number in range(SCALES):
        scale, own = hedge.method.scales[number], kept.scales[number]
        scale.scored, scale.bars, scale.seconds = own.scored, own.bars, own.seconds
        copy_row(scale.sums, own.sums)
        copy_row(scale.sums_in_step, own.sums)
    _resume_pnl(book, hedge)
    if hedge.rules.tracks_pnl and adviser_of(book, hedge).last_score.day == session.day:
        copy_row(adviser_of(book, hedge).score, adviser_of(book, hedge).last_score)
    for kind in _RESUMED:
        hedge.firing[kind] = hedge.fired_at_close[kind]
    events.post(book, hedge, events.RESUMED, time)


@kernel
def _resume_pnl(book: Row, hedge: Row) -> None:
    """The prices were true, whatever their stamps, so all that was made meanwhile is the day's."""
    kept, position = hedge.last_close, hedge.position
    position.pnl = position.earlier_sessions - kept.earlier_sessions - kept.overnight
    position.earlier_sessions, position.overnight = kept.earlier_sessions, kept.overnight
    position.has_pnl, position.has_overnight = kept.has_pnl, kept.has_overnight
    for offset in range(hedge.rules.price_legs):
        holding = holding_of(book, hedge, offset)
        holding.opened = not math.isnan(holding.mark)
