"""A huge move of one leg alone may be a stretch at a wrong level, so the bars wait a little.

If the price jumps back, the stretch was a gap. If it stays, the bars go on as if they had never
stopped, and the move is in every sum. P&L, `loss_limit` and `jump` do not wait for that.
"""

import math

from streamanova.kernels.arithmetic import NEVER
from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import fire_again, name_leg, withdraw_alert
from streamanova.kernels.paper.anova import SAMPLED, vector
from streamanova.kernels.robust.bars import covers
from streamanova.kernels.robust.headline import RATIOS, fit_headline, headline_vector
from streamanova.kernels.robust.recent import JUMP_FACTOR
from streamanova.kernels.robust.scales import wait_of
from streamanova.kernels.robust.tracks import track_at
from streamanova.kernels.rules.jump import JUMP
from streamanova.kernels.rules.loss_limit import check_loss
from streamanova.kernels.state import leg_of

_BARS_TO_WAIT = 15
_BARS_TO_FOLLOW = 1.5  # that the other legs are given, before the move is called this one's alone
_BACK = 0.25  # of the move: how near to the old level a return must end


@kernel
def note_jump(book: Row, hedge: Row, position: int, time: int, price: float) -> None:
    """A large move is about to be taken: it may begin the doubt, or end it."""
    doubt, leg, scale = hedge.method.level, leg_of(book, hedge, position), hedge.method.scales[0]
    doubt.jumped_at[int(position >= hedge.rules.instruments)] = time
    if doubt.until:
        if position == doubt.leg and abs(price - doubt.before) < _BACK * abs(doubt.move):
            doubt.until, hedge.in_gap, hedge.gaps.leg = 0, True, position
            if doubt.told:
                withdraw_alert(book, hedge, JUMP, hedge.clock)
    elif leg.jumps_far and hedge.running and not hedge.frozen and not math.isnan(leg.price):
        bar = scale.seconds / scale.bars * 1e9 if scale.bars else float(hedge.bar.horizon)
        wait = min(_BARS_TO_WAIT * bar, float(hedge.rules.leap))
        doubt.until, doubt.follow = time + int(wait), int(wait * _BARS_TO_FOLLOW / _BARS_TO_WAIT)
        doubt.alone_from = time + doubt.follow
        doubt.leg, doubt.before, doubt.move = position, leg.price, price - leg.price
        doubt.pnl = hedge.paper.grid.pnl
        doubt.told = hedge.running = False


@kernel
def review_level(book: Row, hedge: Row, time: int) -> None:
    doubt, grid = hedge.method.level, hedge.paper.grid
    if covers(grid.ticked, hedge.bar.awaited):
        doubt.pnl, grid.ticked = hedge.purse.pnl, 0
    if time >= doubt.until or _is_shared(book, hedge):
        _believe(hedge)
    elif time >= doubt.alone_from:
        tell_level(book, hedge, time)


@kernel
def _believe(hedge: Row) -> None:
    doubt = hedge.method.level
    doubt.until, hedge.running, hedge.plain_until = 0, True, NEVER
    doubt.is_in_bar = True
    if doubt.told:  # the blocks will find it too
        hedge.method.jump_block = hedge.method.scales[0].scored + wait_of(hedge) + 1


@kernel
def tell_level(book: Row, hedge: Row, time: int) -> None:
    """Raise what the bars would, were they not waiting. It is also for a halt and the close."""
    doubt, fitted = hedge.method.level, fit_headline(book, hedge)
    check_loss(book, hedge, time, doubt.pnl)
    if doubt.told or not fitted.known:
        return
    size = _unhedged(book, hedge)
    if size * size > JUMP_FACTOR * fitted.ayy / fitted.blocks:
        doubt.told = True
        if doubt.leg < hedge.rules.instruments:
            name_leg(book, hedge, doubt.leg)
        evidence = fire_again(book, hedge, JUMP, time)
        evidence.size, evidence.seconds = size, (time - hedge.paper.grid.time) * 1e-9


@kernel
def _unhedged(book: Row, hedge: Row) -> float:
    """The target's move since the last sample, beyond what the headline ratios explain."""
    ratios, left = headline_vector(book, hedge, RATIOS), hedge.y - hedge.paper.grid.y
    for i in range(hedge.rules.instruments):
        hedged = ratios[i] * (leg_of(book, hedge, i).settled - vector(book, hedge, SAMPLED)[i])
        left -= 0.0 if math.isnan(hedged) else hedged
    return left


@kernel
def _is_shared(book: Row, hedge: Row) -> bool:
    """Whether the other legs have followed, or the leg is a part that is not held."""
    doubt = hedge.method.level
    rules = leg_of(book, hedge, doubt.leg).rules
    # No ratio holds through a jump of an option's underlying, so any size will do.
    if abs(doubt.jumped_at[0] - doubt.jumped_at[1]) <= doubt.follow:
        return True
    if not fit_headline(book, hedge).known:
        return False
    weight = rules.weight
    if doubt.leg < hedge.rules.instruments:
        weight = -headline_vector(book, hedge, RATIOS)[doubt.leg]
    elif hedge.rules.is_netted:
        weight = track_at(book.tracks, rules.route.track).weight
    own = weight * doubt.move
    return 2 * _unhedged(book, hedge) * own <= own * own
