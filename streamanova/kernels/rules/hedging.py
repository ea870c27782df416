"""Rules for the alerts about how well a hedge works."""

import math

from streamanova.kernels import scratch
from streamanova.kernels.advice.tables import adviser_of
from streamanova.kernels.arithmetic import NEVER
from streamanova.kernels.compiler import kernel
from streamanova.kernels.lag.finder import is_holding_alerts, wake
from streamanova.kernels.linear import quadratic
from streamanova.kernels.memory import Floats, Row, clear
from streamanova.kernels.outbox import events
from streamanova.kernels.outbox.status import IMPERFECT_HEDGE
from streamanova.kernels.position.pnl import holding_of
from streamanova.kernels.position.risk import RATIO_SLACK, forget_old_ratios
from streamanova.kernels.robust.bands import lower_bound
from streamanova.kernels.robust.bet import has_turned, is_won, place_bet
from streamanova.kernels.robust.blocks import block_sums, measured_total
from streamanova.kernels.robust.fits import term_sums
from streamanova.kernels.robust.recent import (
    CONFIRMING_BLOCKS,
    confirm_change,
    jump_size,
    latest_rate,
    residual_level,
)
from streamanova.kernels.robust.scales import last_term, note_of, slot_of, wait_of
from streamanova.kernels.robust.tracks import history, pnl_track, ratios_in, target_track, track_of
from streamanova.kernels.sizes import TERMS
from streamanova.kernels.state import kind_number

# `imperfect_hedge`: even the best ratios leave more than the tolerance.

# Of the window's residual: for clipping and leftover noise, and for scores that move with it.
_MARGIN, _DRIFT_MARGIN = 0.15, 20.0
_CAUTION = 10.0  # lowers the stake near a tolerance
_BREAK_STREAK = 3


@kernel
def check_imperfect(book: Row, hedge: Row, time: int) -> None:
    closing, method, tolerance = book.closing, hedge.method, hedge.rules.tolerance
    scale, bet = method.scales[0], method.imperfect
    if not closing.tested:
        return
    residual = closing.residual * closing.reweighting
    margin = (_MARGIN + _DRIFT_MARGIN * closing.drift) * residual + closing.floor
    excess = closing.q_star - tolerance * closing.kyy_star - margin
    score = excess / (residual + _CAUTION * tolerance * closing.yy)
    blind = closing.blind or note_of(hedge, scale, closing.block).doubtful
    place_bet(bet, score, note_of(hedge, scale, scale.run.closed - 1).seconds, blind)
    if hedge.firing[IMPERFECT_HEDGE]:
        method.bound_has_fired = method.bound_has_fired or _bound_is_over(hedge)
        if has_turned(bet):
            bet.wealth = 0.0
            events.recover(book, hedge, IMPERFECT_HEDGE, time)
        return
    if bet.streak == _BREAK_STREAK:
        wake(book, hedge, time)
    by_bound = not method.bound_has_fired and _bound_is_over(hedge)
    if (by_bound or is_won(bet, hedge.rules.level)) and not is_holding_alerts(hedge, time):
        method.bound_has_fired |= by_bound
        bet.age, bet.most_wealth = 0, max(bet.most_wealth, 1 / hedge.rules.level)
        events.fire(book, hedge, IMPERFECT_HEDGE, time)
        wake(book, hedge, time)


@kernel
def _bound_is_over(hedge: Row) -> bool:
    sums = hedge.method.scales[0].sums
    return lower_bound(sums.error, hedge.rules.level) > hedge.rules.tolerance * measured_total(sums)


# `delta_off`: other ratios than those held would remove more than `delta_tolerance`.
# It fires on the evidence of the P&L or, when a fill or a new delta has lifted the hedge, at once.

DELTA_OFF = kind_number("delta_off")
_FLOORS, _SCORE_MARGIN = 10.0, 0.1


@kernel
def bet_on_ratios(book: Row, hedge: Row, time: int) -> None:
    """Bet on the block just closed that the P&L moves the way in which the window found it to.

    By Cauchy-Schwarz, the score has no positive mean in any direction while the avoidable share is
    within the tolerance.
    """
    closing = book.closing
    scale = hedge.method.scales[0]
    k = hedge.rules.instruments
    bet = hedge.method.delta_off
    block, track = scale.run.closed - 1, pnl_track(book, hedge)
    note, v = note_of(hedge, scale, block), history(book, track, scale)
    if not note.ready or note.delta_lapsed or not hedge.position.counts or _in_grace(hedge, time):
        return
    z = ratios_in(book, hedge, track, scale, slot_of(hedge, block))
    per_block = TERMS / (closing.last - closing.first + 1)
    zz = per_block * quadratic(scratch.kept(book, scratch.AXX), z, z, k)
    vv = per_block * term_sums(v, v, closing.first, closing.last)[0]
    if zz > 0 and vv > 0:
        along = _along(book, hedge, z)
        same, across = block_sums(scale, block, along, v)
        own_same, own_across = block_sums(scale, block, along, along)
        allowed = (
            hedge.rules.delta_tolerance * closing.yy + _FLOORS * closing.floor
        ) * note.size_squared
        excess = same + 2 * across - (own_same + 2 * own_across) * math.sqrt(allowed / zz)
        score = excess / (math.sqrt(zz) * math.sqrt(vv)) - _SCORE_MARGIN
        place_bet(bet, score, note.seconds, closing.blind or note.doubtful)
    elif hedge.firing[DELTA_OFF]:  # a P&L that stands still is as hedged as can be
        place_bet(bet, -_SCORE_MARGIN, note.seconds, True)
    if hedge.firing[DELTA_OFF]:
        if has_turned(bet):
            recover_ratios(book, hedge, time)
    elif is_won(bet, hedge.rules.level) and not is_holding_alerts(hedge, time):
        _fire_delta_off(book, hedge, time, False)


@kernel
def _in_grace(hedge: Row, time: int) -> bool:
    return hedge.lift.since != NEVER and time - hedge.lift.since < hedge.rules.rehedge_grace


@kernel
def _along(book: Row, hedge: Row, z: Floats) -> Floats:
    """The changes of the portfolio z in the last block."""
    scale, out = hedge.method.scales[0], scratch.claim(book, scratch.RESPONSE)
    for j in range(scale.run.length - TERMS - 1, scale.run.length):
        out[j] = 0.0
        for i in range(hedge.rules.instruments):
            out[j] += z[i] * history(book, track_of(book, hedge, i), scale)[j]
    return out


@kernel
def _fire_delta_off(book: Row, hedge: Row, time: int, lifted: bool) -> None:
    hedge.method.delta_off.age, hedge.lift.since = 0, NEVER
    events.fire(book, hedge, DELTA_OFF, time).lifted = lifted


@kernel
def recover_ratios(book: Row, hedge: Row, time: int) -> None:
    if hedge.firing[DELTA_OFF]:
        hedge.method.delta_off.wealth = 0.0
    events.recover(book, hedge, DELTA_OFF, time)


@kernel
def watch_position(book: Row, hedge: Row, time: int, changed_at: int, lifted_cost: float) -> None:
    """At each bar, say if recent fills or deltas have lifted the hedge or mended it.

    `book.outlook` is current. `lifted_cost` is that of a lift that lasted until this bar, or 0.
    """
    outlook, lift, tolerance = (
        book.outlook,
        adviser_of(book, hedge).lift,
        hedge.rules.delta_tolerance,
    )
    far = (tolerance + RATIO_SLACK) * outlook.whole
    rehedged_cost, lift.rehedged_cost = lift.rehedged_cost if hedge.firing[DELTA_OFF] else 0.0, 0.0
    before = max(outlook.earlier_cost, lifted_cost, rehedged_cost)
    near = max(tolerance * outlook.whole, 4 * outlook.market_doubt, min(before / 9, far))
    if changed_at != NEVER and outlook.market_cost <= near and before > 4 * near:
        _note_mended(book, hedge, time, lifted_cost > 0)
    elif hedge.firing[DELTA_OFF] or not (lift.is_on and outlook.market_cost > far):
        hedge.lift.since = NEVER
    else:
        if hedge.lift.since == NEVER:
            hedge.lift.since = time if changed_at == NEVER else min(changed_at, time)
        if not _in_grace(hedge, time) and lift.is_shown:
            _fire_delta_off(book, hedge, time, True)


@kernel
def _note_mended(book: Row, hedge: Row, time: int, was_lifted: bool) -> None:
    adviser = adviser_of(book, hedge)
    hedge.lift.since, adviser.lift.is_on = NEVER, False
    for i in range(hedge.rules.instruments):
        holding_of(book, hedge, i).moved = 0.0
    if was_lifted:  # beating a lifted hedge says nothing of how the fits do against the desk
        clear(adviser.record)
    forget_old_ratios(hedge)
    if hedge.firing[DELTA_OFF]:
        hedge.method.delta_off.wealth = 0.0
    events.end_as_mended(book, hedge, DELTA_OFF, time)


# `jump`: the target moved far beyond what the instruments explain.

JUMP = kind_number("jump")
_SHOWN_BLOCKS = 16
_ECHO_BLOCKS = 2  # one jump shows in the scores of neighbouring blocks
_WITH_NEIGHBOURS = 0b111


@kernel
def check_jump(book: Row, hedge: Row, time: int) -> None:
    method, scale, size = hedge.method, hedge.method.scales[0], jump_size(book, hedge)
    if size != 0:
        method.headline.fitted.jumped |= _WITH_NEIGHBOURS << (wait_of(hedge) - 1)
        method.headline.fitted.is_current = False
    age = scale.scored - method.jump_block
    if hedge.firing[JUMP] and age <= _ECHO_BLOCKS:
        return
    if size != 0 or age >= _SHOWN_BLOCKS:
        events.recover(book, hedge, JUMP, time)
    if size != 0:
        method.jump_block = scale.scored
        _name_mover(book, hedge, size)
        evidence = events.fire(book, hedge, JUMP, time)
        evidence.size, evidence.seconds = size, 0.0
        for block in range(book.closing.block - 1, scale.run.closed):
            evidence.seconds += note_of(hedge, scale, block).seconds


@kernel
def _name_mover(book: Row, hedge: Row, size: float) -> None:
    """Name the instrument whose move, which the target did not follow, is most of the jump."""
    scale, block = hedge.method.scales[0], book.closing.block
    ratios = ratios_in(book, hedge, target_track(book, hedge), scale, slot_of(hedge, block - 1))
    for i in range(hedge.rules.instruments):
        changes, move = history(book, track_of(book, hedge, i), scale), 0.0
        for j in range(last_term(scale, block - 1) - TERMS + 1, last_term(scale, block + 1) + 1):
            move += changes[j]
        if -ratios[i] * move / size > 0.5:
            events.name_leg(book, hedge, i)
            return


# `regime_change`: what its detector needs of each block. That runs in Python, on river.


@kernel
def post_block_score(book: Row, hedge: Row, time: int) -> None:
    recent, score = hedge.method.recent, events.post(book, hedge, events.BLOCK_SCORED, time).block
    score.level = residual_level(book.closing)
    score.rate = latest_rate(book, recent, CONFIRMING_BLOCKS)
    score.earlier_rate, score.earlier_error = confirm_change(book, recent, score.rate)
    is_worse = not math.isnan(score.earlier_rate)
    if is_worse:  # half of the confirming blocks may be from before the change
        score.newest_rate = max(latest_rate(book, recent, CONFIRMING_BLOCKS // 2), score.rate)
    if is_worse and not recent.was_worse:
        wake(book, hedge, time)
    recent.was_worse = is_worse
