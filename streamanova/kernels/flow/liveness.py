"""Gaps and stale legs: which moves count, and when a feed must not be believed."""

import math

from streamanova.kernels.arithmetic import NEVER
from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import fire, name_leg, recover
from streamanova.kernels.paper.anova import place_sample
from streamanova.kernels.robust.bars import SLOW_HORIZONS, bar_is_slow, open_bar
from streamanova.kernels.rules.gap import note_gap
from streamanova.kernels.rules.loss_limit import check_last_loss, pnl_when_both_were_live
from streamanova.kernels.state import ALERT_KINDS, channel_at, leg_at

STALE_FEED = ALERT_KINDS.index("stale_feed")

_FROZEN_BARS = 30
_FROZEN_SILENCES = 3


@kernel
def _oldest_tick(book: Row, hedge: Row) -> int:
    oldest = hedge.clock
    for i in range(hedge.rules.price_legs):
        oldest = min(oldest, leg_at(book.legs, hedge.rules.first_leg + i).time)
    return oldest


@kernel
def _frozen_at(hedge: Row) -> int:
    """When the open bar will have lasted far longer than this hedge's bars do."""
    series = hedge.scores.series[0]
    usual = float(SLOW_HORIZONS * hedge.rules.horizon)
    if series.bars:
        usual = series.seconds / series.bars * 1e9
    wait = max(_FROZEN_SILENCES * hedge.rules.stale_after, int(min(_FROZEN_BARS * usual, 1e17)))
    return max(hedge.bar.start, hedge.lull_end) + wait


@kernel
def inspect_legs(book: Row, hedge: Row, time: int) -> None:
    """Before the clock moves on to `time`, see who has been silent, and say when to look again."""
    rules, oldest = hedge.rules, _oldest_tick(book, hedge)
    if time - oldest > rules.max_gap:
        hedge.resume_after = time
        if hedge.running:
            check_last_loss(book, hedge, hedge.clock)
            hedge.in_gap = True
            interrupt(hedge)
    # A leg is judged by how long the others went on without it: a halt of all is no fault of one.
    overdue = hedge.clock - max(oldest, hedge.lull_end) > rules.stale_after
    if overdue:
        _flag_silent_legs(book, hedge, hedge.clock, False)
    if time - hedge.clock > min(rules.stale_after, rules.max_gap):
        hedge.lull_end = time
    if not overdue and hedge.running and not hedge.frozen and time > _frozen_at(hedge):
        _flag_frozen_legs(book, hedge, time)
    next_look = min(oldest + min(rules.max_gap, rules.stale_after), hedge.closes - 1)
    if hedge.running and not hedge.frozen:
        next_look = min(next_look, _frozen_at(hedge))
    hedge.plain_until = next_look


@kernel
def interrupt(hedge: Row) -> None:
    """Stop counting moves. The open bar is given up, and P&L goes back to when both were live."""
    hedge.running = hedge.frozen = False
    v = pnl_when_both_were_live(hedge)
    hedge.desk.v, hedge.desk.gap_v = v, hedge.desk.v - v


@kernel
def try_to_resume(book: Row, hedge: Row, time: int) -> None:
    """Count moves again once every leg has ticked since the last one was overdue."""
    if math.isnan(hedge.x + hedge.y) or _oldest_tick(book, hedge) < hedge.resume_after:
        return
    restart(book, hedge, time)


@kernel
def restart(book: Row, hedge: Row, time: int) -> None:
    """Begin a sample and a bar at the prices of now, with no move to them from those before."""
    if hedge.in_gap:
        hedge.in_gap = False
        note_gap(book, hedge, time)
    hedge.running, hedge.frozen, hedge.bar.has_previous = True, False, False
    hedge.plain_until, hedge.desk.gap_v = NEVER, 0.0
    place_sample(hedge.grid, time, hedge.x, hedge.y, hedge.desk.v)
    open_bar(hedge.bar, time, hedge.x, hedge.y, hedge.desk.v)


@kernel
def _silence(book: Row, hedge: Row, leg: Row, now: int, by_timer: bool) -> int:
    if by_timer:
        return min(channel_at(book.channels, leg.rules.channel).silent_for, now - hedge.opens)
    return now - max(leg.time, hedge.lull_end)


@kernel
def _flag_silent_legs(book: Row, hedge: Row, now: int, by_timer: bool) -> None:
    first, limit = hedge.rules.first_leg, hedge.rules.stale_after
    longest = 0
    for index in range(first, first + hedge.rules.price_legs):
        leg = leg_at(book.legs, index)
        silence = _silence(book, hedge, leg, now, by_timer)
        longest = max(longest, silence)
        leg.silent |= silence > limit
    if longest <= limit or hedge.stale:
        return
    for index in range(first, first + hedge.rules.price_legs):
        # Legs that stopped at about the same time are named together.
        if _silence(book, hedge, leg_at(book.legs, index), now, by_timer) > 0.8 * limit:
            name_leg(book, hedge, index)
    _fire_stale(book, hedge, now, longest)


@kernel
def check_silence(book: Row, hedge: Row, now: int) -> None:
    """The timer's check, for a hedge whose tick time would now be `now`."""
    if hedge.opens <= now < hedge.closes:
        if bar_is_slow(hedge.bar, now, hedge.rules.horizon):
            check_last_loss(book, hedge, hedge.clock)
        _flag_silent_legs(book, hedge, now, True)


@kernel
def _flag_frozen_legs(book: Row, hedge: Row, time: int) -> None:
    hedge.frozen = True
    if hedge.stale:
        return
    for i in range(hedge.rules.price_legs):
        if not (hedge.bar.y_changed if i else hedge.bar.x_changed):
            name_leg(book, hedge, hedge.rules.first_leg + i)
    _fire_stale(book, hedge, time, time - hedge.bar.start)


@kernel
def _fire_stale(book: Row, hedge: Row, time: int, length: int) -> None:
    hedge.stale = True
    evidence = fire(book, hedge, STALE_FEED, time)
    evidence.seconds, evidence.frozen = length * 1e-9, hedge.frozen


@kernel
def check_return(book: Row, hedge: Row, time: int) -> None:
    for i in range(hedge.rules.price_legs):
        if leg_at(book.legs, hedge.rules.first_leg + i).silent:
            return
    if not hedge.frozen:
        hedge.stale = False
        recover(book, hedge, STALE_FEED, time)
