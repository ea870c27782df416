"""`delta_off`: other ratios than those held would remove more than `delta_tolerance`.

It fires on the evidence of the P&L or, when a fill or a new delta has lifted the hedge, at once.
"""

import math

from streamanova.kernels import arena as a
from streamanova.kernels.arena import scratch
from streamanova.kernels.arithmetic import NEVER
from streamanova.kernels.book.advice import can_advise, cost, cost_of_noise, distance, is_far
from streamanova.kernels.book.pnl import holding
from streamanova.kernels.book.risk import RATIO_SLACK
from streamanova.kernels.compiler import kernel
from streamanova.kernels.lag.finder import is_holding_alerts
from streamanova.kernels.linear import quadratic
from streamanova.kernels.memory import Floats, Row
from streamanova.kernels.outbox.events import fire, recover
from streamanova.kernels.robust.bet import has_turned, is_won, place_bet
from streamanova.kernels.robust.blocks import block_sums
from streamanova.kernels.robust.fits import term_sums
from streamanova.kernels.robust.scales import TERMS, note_of, slot_of
from streamanova.kernels.robust.tracks import history, pnl_track, ratios_in, track
from streamanova.kernels.state import kind_number

DELTA_OFF = kind_number("delta_off")
_FLOORS, _MARGIN = 10.0, 0.1
_MEMORY_BARS = 32  # for which a change of the position counts as recent
_SETTLING_BARS, _TELLING_BARS = 1, 3


@kernel
def bet_on_ratios(book: Row, hedge: Row, time: int) -> None:
    """Bet on the block just closed that the P&L moves the way in which the window found it to.

    By Cauchy-Schwarz, the score has no positive mean in any direction while the avoidable share is
    within the tolerance. The scratch sums must be the window's.
    """
    now, scale, k, bet = (
        book.closing,
        hedge.method.scales[0],
        hedge.rules.instruments,
        hedge.method.delta_off,
    )
    block, own = scale.run.closed - 1, pnl_track(book, hedge)
    note, v = note_of(hedge, scale, block), history(book, own, scale)
    if not note.ready or note.delta_lapsed or not hedge.purse.counts or _in_grace(hedge, time):
        return
    z, per_block = (
        ratios_in(book, hedge, own, scale, slot_of(hedge, block)),
        TERMS / (now.last - now.first + 1),
    )
    zz = per_block * quadratic(scratch(book, a.AXX), z, z, k)
    vv = per_block * term_sums(v, v, now.first, now.last)[0]
    if zz > 0 and vv > 0:
        along = _along(book, hedge, z)
        same, across = block_sums(scale, block, along, v)
        own_same, own_across = block_sums(scale, block, along, along)
        allowed = (hedge.rules.delta_tolerance * now.yy + _FLOORS * now.floor) * note.size_squared
        excess = same + 2 * across - (own_same + 2 * own_across) * math.sqrt(allowed / zz)
        score = excess / (math.sqrt(zz) * math.sqrt(vv)) - _MARGIN
        place_bet(bet, score, note.seconds, now.blind or note.doubtful)
    elif hedge.firing[DELTA_OFF]:  # a P&L that stands still is as hedged as can be
        place_bet(bet, -_MARGIN, note.seconds, True)
    if hedge.firing[DELTA_OFF]:
        if has_turned(bet):
            recover_ratios(book, hedge, time)
    elif is_won(bet, hedge.rules.level) and not is_holding_alerts(hedge, time):
        _fire(book, hedge, time, False)


@kernel
def _in_grace(hedge: Row, time: int) -> bool:
    return hedge.lift.since != NEVER and time - hedge.lift.since < hedge.rules.rehedge_grace


@kernel
def _along(book: Row, hedge: Row, z: Floats) -> Floats:
    """The changes of the portfolio z in the last block."""
    scale, out = hedge.method.scales[0], scratch(book, a.RESPONSE)
    for j in range(scale.run.length - TERMS - 1, scale.run.length):
        out[j] = 0.0
        for i in range(hedge.rules.instruments):
            out[j] += z[i] * history(book, track(book, hedge, i), scale)[j]
    return out


@kernel
def _fire(book: Row, hedge: Row, time: int, lifted: bool) -> None:
    hedge.method.delta_off.age, hedge.lift.since = 0, NEVER
    for i in range(hedge.rules.instruments):
        holding(book, hedge, i).moved = 0.0
    fire(book, hedge, DELTA_OFF, time).lifted = lifted


@kernel
def recover_ratios(book: Row, hedge: Row, time: int) -> None:
    if hedge.firing[DELTA_OFF]:
        hedge.method.delta_off.wealth = 0.0
    recover(book, hedge, DELTA_OFF, time)


@kernel
def watch_for_lift(book: Row, hedge: Row, time: int) -> None:
    """At each bar, see where the changes of the position have taken it."""
    lift, k, moved = hedge.lift, hedge.rules.instruments, scratch(book, a.MOVES)
    changed_at, lift.changed_at = lift.changed_at, NEVER
    for i in range(k):
        own = holding(book, hedge, i)
        moved[i] = own.moved
        own.moved *= 1 - 1 / _MEMORY_BARS if lift.since == NEVER else 1.0
    if (changed_at == NEVER and lift.since == NEVER) or not can_advise(book, hedge):
        return
    gap = distance(book, hedge)
    gap_cost, moved_cost = cost(book, hedge, gap), cost(book, hedge, moved)
    if hedge.firing[DELTA_OFF]:
        allowed = (
            hedge.rules.delta_tolerance * hedge.method.headline.fitted.ayy * hedge.purse.size**2
        )
        if gap_cost <= max(allowed, cost_of_noise(hedge)) and moved_cost > max(gap_cost, allowed):
            recover_ratios(book, hedge, time)
    elif not is_far(hedge, gap_cost, RATIO_SLACK):
        lift.since = NEVER
    elif lift.since != NEVER:
        _follow_lift(book, hedge, time, gap)
    elif 4 * moved_cost > gap_cost:  # at least half of the distance is from the changes
        lift.since, lift.bars, lift.cross, lift.squares = min(changed_at, time), 0, 0.0, 0.0
        _follow_lift(book, hedge, time, gap)


@kernel
def _follow_lift(book: Row, hedge: Row, time: int, gap: Floats) -> None:
    """Fire after the grace, unless the P&L shows that the market's ratios have moved as well."""
    lift, k = hedge.lift, hedge.rules.instruments
    if lift.bars > _SETTLING_BARS:
        predicted = 0.0
        for i in range(k):
            predicted += gap[i] * track(book, hedge, i).change
        lift.cross += predicted * pnl_track(book, hedge).change
        lift.squares += predicted * predicted
    lift.bars += 1
    if _in_grace(hedge, time) or hedge.lag.leaning_since != NEVER:
        return
    if lift.bars <= _SETTLING_BARS + _TELLING_BARS or lift.cross >= 0.5 * lift.squares:
        _fire(book, hedge, time, True)
    elif lift.bars >= _MEMORY_BARS:
        lift.since = NEVER
        for i in range(k):
            holding(book, hedge, i).moved = 0.0
