"""Gaps: which moves count, and when a feed must not be believed."""

import math

from streamanova.kernels.arithmetic import FAR, NEVER
from streamanova.kernels.compiler import kernel
from streamanova.kernels.flow.levels import check_level_alerts
from streamanova.kernels.flow.restarts import note_silent_instruments, resume
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.status import is_watched
from streamanova.kernels.paper import SAMPLED, vector
from streamanova.kernels.position.pnl import holding_of
from streamanova.kernels.robust.bars import bar_is_slow, review_quiet
from streamanova.kernels.rules import data as data_rules
from streamanova.kernels.rules.money import check_last_loss, check_latest_loss
from streamanova.kernels.state import channel_at, leg_of
from streamanova.model.times import SECOND

_LEAST_STALL = 2 * SECOND


@kernel
def _last_live(book: Row, hedge: Row) -> tuple[int, int]:
    """When the hedge last had both its sides, and the leg that it has lacked since.

    One instrument is enough, and so is one held part of a netted target. A basket needs all.
    """
    rules = hedge.rules
    newest, instrument = NEVER, 0
    for i in range(rules.instruments):
        leg = leg_of(book, hedge, i)
        if leg.time > newest and (not math.isnan(leg.price) or rules.instruments == 1):
            newest, instrument = leg.time, i
    target, part = NEVER if rules.is_netted else FAR, rules.instruments
    for offset in range(rules.instruments, rules.price_legs):
        time = leg_of(book, hedge, offset).time
        counts = is_watched(book, hedge, offset) or hedge.position.size == 0
        if rules.is_netted and not counts and holding_of(book, hedge, offset).quantity != 0:
            time, counts = hedge.clock, True  # an option for which the model can stand in
        if counts and (time > target if rules.is_netted else time < target):
            target, part = time, offset
    return (newest, instrument) if newest <= target else (target, part)


@kernel
def inspect_legs(book: Row, hedge: Row, time: int) -> None:
    """Before the clock moves on to `time`, see who has been silent, and say when to look again."""
    rules, (live, lacking) = hedge.rules, _last_live(book, hedge)
    if time - live > rules.max_gap:
        hedge.session.resume_after = time
        if is_counting(hedge):
            if hedge.method.level.until:
                check_level_alerts(book, hedge, hedge.clock)
            check_last_loss(book, hedge, hedge.clock)
            hedge.session.in_gap = True
            hedge.session.gaps.leg = lacking if 2 * (hedge.clock - live) > rules.max_gap else -1
            interrupt(hedge)
    # A leg is judged by how long the others went on without it: a halt of all is no fault of one.
    oldest = data_rules.oldest_unflagged(book, hedge)
    if hedge.clock - max(oldest, hedge.session.lull_end) > rules.stale_after:
        data_rules.flag_silent_legs(book, hedge, hedge.clock, False)
    if time - hedge.clock > min(rules.stale_after, rules.max_gap):
        hedge.session.lull_end = time
    is_still = hedge.session.frozen or hedge.session.explanation.is_dormant
    can_freeze = hedge.session.running and not is_still
    if (
        can_freeze
        and hedge.clock - live <= rules.stale_after
        and time > data_rules.frozen_at(hedge)
    ):
        data_rules.flag_frozen_legs(book, hedge, time)
    next_look = min(live + rules.max_gap, oldest + rules.stale_after, hedge.hours.closes - 1)
    next_look = min(next_look, data_rules.check_episode(book, hedge, time))
    hedge.fast_until = min(next_look, data_rules.frozen_at(hedge)) if can_freeze else next_look


@kernel
def interrupt(hedge: Row) -> None:
    """Stop counting moves in the estimates, and give up the open bar. P&L goes on."""
    hedge.session.running = hedge.session.frozen = False
    hedge.method.level.until = 0


@kernel
def is_counting(hedge: Row) -> bool:
    """Whether moves count, though the bars may be waiting to see if a level lasts."""
    return hedge.session.running or hedge.method.level.until != 0


@kernel
def try_to_resume(book: Row, hedge: Row, time: int) -> None:
    """Count moves again once both sides have ticked since the last one was overdue."""
    priced = False
    for i in range(hedge.rules.instruments):
        priced |= not math.isnan(leg_of(book, hedge, i).settled)
    if (
        priced
        and not math.isnan(hedge.session.y)
        and _last_live(book, hedge)[0] >= hedge.session.resume_after
    ):
        resume(book, hedge, time)


@kernel
def review_instruments(book: Row, hedge: Row, time: int) -> None:
    """Update which instruments are quiet. One that returns at another price has crossed a gap."""
    returned = hedge.bar.moved & hedge.bar.silent
    for i in range(hedge.rules.instruments):
        if returned >> i & 1 and not math.isnan(vector(book, hedge, SAMPLED)[i]):  # not its first
            hedge.session.in_gap, hedge.session.gaps.leg = True, i
    if returned:
        resume(book, hedge, time)
    else:
        review_quiet(book, hedge, time)
        note_silent_instruments(book, hedge, time)


@kernel
def check_stalled_clock(book: Row, hedge: Row, wall: int) -> None:
    """On the timer: if ticks come whose stamps stick or are refused, their prices still count."""
    clocks, is_heard = hedge.clocks, False
    if hedge.clock != clocks.at_timer or not hedge.session.is_open:
        clocks.at_timer, clocks.stalled_for, clocks.breached_for = hedge.clock, 0, 0
        return
    for offset in range(hedge.rules.price_legs):
        channel = channel_at(book.channels, leg_of(book, hedge, offset).rules.channel)
        is_heard |= channel.silent_for == 0
    elapsed = min(max(wall - clocks.wall, 0), _LEAST_STALL)
    clocks.stalled_for += elapsed if is_heard else 0
    if clocks.stalled_for >= _LEAST_STALL:
        check_latest_loss(book, hedge, elapsed)


@kernel
def check_silence(book: Row, hedge: Row, now: int) -> None:
    """Check for silent legs and losses on the timer. `now` is the hedge's tick time."""
    if hedge.hours.opens <= now < hedge.hours.closes:
        if hedge.method.level.until and now >= hedge.method.level.alone_from:
            check_level_alerts(book, hedge, hedge.clock)
        elif bar_is_slow(hedge.bar, now):
            check_last_loss(book, hedge, hedge.clock)
        data_rules.flag_silent_legs(book, hedge, now, True)
