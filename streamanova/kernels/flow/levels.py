"""A huge move of one leg alone may be a stretch at a wrong level, so the bars wait a little.

If the price jumps back, the stretch was a gap. If it stays, the bars go on as if they had never
stopped, and the move is in every sum. P&L, `loss_limit` and `jump` do not wait for that.
"""

import math

from streamanova.kernels.arithmetic import NEVER
from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import fire_again, name_leg, withdraw_alert
from streamanova.kernels.paper import SAMPLED, vector
from streamanova.kernels.robust.bars import covers
from streamanova.kernels.robust.headline import RATIOS, fit_headline, headline_vector
from streamanova.kernels.robust.recent import JUMP_FACTOR
from streamanova.kernels.robust.scales import wait_of
from streamanova.kernels.robust.tracks import track_at
from streamanova.kernels.rules.hedging import JUMP
from streamanova.kernels.rules.money import check_loss
from streamanova.kernels.state import leg_of

_BARS_TO_WAIT = 15
_BARS_TO_FOLLOW = 1.5  # that the other legs are given, before the move is called this one's alone
_BACK = 0.25  # of the move: how near to the old level a return must end


@kernel
def note_jump(book: Row, hedge: Row, offset: int, time: int, price: float) -> None:
    """Before a large move is taken, start to wait on its level, or stop if it is the way back."""
    level, leg, scale = hedge.method.level, leg_of(book, hedge, offset), hedge.method.scales[0]
    level.jumped_at[int(offset >= hedge.rules.instruments)] = time
    if level.until:
        if offset == level.leg and abs(price - level.before) < _BACK * abs(level.move):
            level.until, hedge.session.in_gap, hedge.session.gaps.leg = 0, True, offset
            if level.alerted:
                withdraw_alert(book, hedge, JUMP, hedge.clock)
    elif (
        leg.jumps_far
        and hedge.session.running
        and not hedge.session.frozen
        and not math.isnan(leg.price)
    ):
        bar = scale.seconds / scale.bars * 1e9 if scale.bars else float(hedge.bar.horizon)
        wait = min(_BARS_TO_WAIT * bar, float(hedge.rules.leap))
        level.until, level.follow = time + int(wait), int(wait * _BARS_TO_FOLLOW / _BARS_TO_WAIT)
        level.alone_from = time + level.follow
        level.leg, level.before, level.move = offset, leg.price, price - leg.price
        level.pnl = hedge.paper.grid.pnl
        level.alerted = hedge.session.running = False


@kernel
def review_level(book: Row, hedge: Row, time: int) -> None:
    level, grid = hedge.method.level, hedge.paper.grid
    if covers(grid.ticked, hedge.bar.awaited):
        level.pnl, grid.ticked = hedge.position.pnl, 0
    if time >= level.until or _is_shared(book, hedge):
        _accept_level(hedge)
    elif time >= level.alone_from:
        check_level_alerts(book, hedge, time)


@kernel
def _accept_level(hedge: Row) -> None:
    level = hedge.method.level
    level.until, hedge.session.running, hedge.fast_until = 0, True, NEVER
    level.is_in_bar = True
    if level.alerted:  # the blocks will find it too
        hedge.method.jump_block = hedge.method.scales[0].scored + wait_of(hedge) + 1


@kernel
def check_level_alerts(book: Row, hedge: Row, time: int) -> None:
    """Raise `loss_limit` and `jump` for a level on which the bars are still waiting."""
    level, fitted = hedge.method.level, fit_headline(book, hedge)
    check_loss(book, hedge, time, level.pnl)
    if level.alerted or not fitted.known:
        return
    size = _unhedged(book, hedge)
    if size * size > JUMP_FACTOR * fitted.ayy / fitted.blocks:
        level.alerted = True
        if level.leg < hedge.rules.instruments:
            name_leg(book, hedge, level.leg)
        evidence = fire_again(book, hedge, JUMP, time)
        evidence.size, evidence.seconds = size, (time - hedge.paper.grid.time) * 1e-9


@kernel
def _unhedged(book: Row, hedge: Row) -> float:
    """The target's move since the last sample, beyond what the headline ratios explain."""
    ratios, left = headline_vector(book, hedge, RATIOS), hedge.session.y - hedge.paper.grid.y
    for i in range(hedge.rules.instruments):
        hedged = ratios[i] * (leg_of(book, hedge, i).settled - vector(book, hedge, SAMPLED)[i])
        left -= 0.0 if math.isnan(hedged) else hedged
    return left


@kernel
def _is_shared(book: Row, hedge: Row) -> bool:
    """Whether the other legs have followed, or the leg is a part that is not held."""
    level = hedge.method.level
    rules = leg_of(book, hedge, level.leg).rules
    # No ratio holds through a jump of an option's underlying, so any size will do.
    if abs(level.jumped_at[0] - level.jumped_at[1]) <= level.follow:
        return True
    if not fit_headline(book, hedge).known:
        return False
    weight = rules.weight
    if level.leg < hedge.rules.instruments:
        weight = -headline_vector(book, hedge, RATIOS)[level.leg]
    elif hedge.rules.is_netted:
        weight = track_at(book.tracks, rules.route.track).weight
    weighted_move = weight * level.move
    return 2 * _unhedged(book, hedge) * weighted_move <= weighted_move * weighted_move
