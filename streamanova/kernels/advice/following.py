"""What the adviser does at each bar: keep its record, watch a lift, and keep the score."""

import math

from streamanova.kernels import scratch
from streamanova.kernels.advice import tables as t
from streamanova.kernels.advice.mixture import STEADY_BARS
from streamanova.kernels.advice.outlook import UNUSUAL_STEP, cost_of, foresee
from streamanova.kernels.advice.tables import adviser_of, vector
from streamanova.kernels.advice.trade import plan_trade, unit_cost
from streamanova.kernels.arithmetic import clip
from streamanova.kernels.compiler import kernel
from streamanova.kernels.linear import copy, fill
from streamanova.kernels.memory import Floats, Row
from streamanova.kernels.position.pnl import holding_of
from streamanova.kernels.robust.tracks import pnl_track, track_of

_SPAN_SECONDS, _RECORD_HALF_LIFE = 300.0, 1800.0
_RECENT_BARS = 32  # for which a change of the position counts as recent
_STEPS_REMEMBERED, _MOST_GROWTH = 8, 4.0
_SETTLING_BARS = 1  # after a change, whose means are partly from before it
_PROOF = 4.0  # the log of the odds at which the P&L bears a lift out, or overrules it
_PLAIN_STEP = 8.0  # times the desk's usual one: a lift that needs no proof
_LIFT_SECONDS = 1800.0  # by then the weights and the record have the evidence
_FOLLOW_EVERY = 60.0


@kernel
def _move_of(book: Row, hedge: Row, amounts: Floats) -> float:
    total = 0.0
    for i in range(hedge.rules.instruments):
        total += amounts[i] * track_of(book, hedge, i).change
    return total


@kernel
def add_to_record(book: Row, hedge: Row, seconds: float) -> None:
    """Compare the squares of the desk's P&L and the mixture's, each summed over recent minutes.

    Over one bar, a basis that soon reverts looks like a wrong ratio. Over minutes it does not.
    """
    adviser, outlook, size = adviser_of(book, hedge), book.outlook, hedge.position.size
    record, last_gap = adviser.record, vector(book, hedge, t.LAST_GAP)
    adviser.steady_bars += 1
    if outlook.is_known and size != 0 and adviser.steady_bars >= STEADY_BARS:
        unit = size * math.sqrt(adviser.mixture.residual)
        held = pnl_track(book, hedge).change
        kept = max(1 - seconds / _SPAN_SECONDS, 0.5)
        if unit != 0:
            record.held = kept * record.held + held / unit
            record.advised = kept * record.advised + (held - _move_of(book, hedge, last_gap)) / unit
        record.bars = kept * record.bars + 1
        lead, decay = record.held**2 - record.advised**2, 0.5 ** (seconds / _RECORD_HALF_LIFE)
        record.lead = decay * record.lead + lead
        record.squares = decay**2 * record.squares + 2 * record.bars * lead**2
    if outlook.is_known:
        copy(last_gap, scratch.read(book, scratch.GAP), hedge.rules.instruments)
    else:
        fill(last_gap, 0.0, hedge.rules.instruments)


@kernel
def note_change(book: Row, hedge: Row, old_gap: Floats, is_new_target: bool) -> bool:
    """Add a change of position to the recent ones, after `survey`. False if it was none.

    A rehedge towards Black's delta may lead away from the best hedge. It lifts nothing.
    """
    gap = scratch.read(book, scratch.MARKET_GAP)
    is_rehedge = hedge.position.has_model and (
        _cost_without_skew(book, hedge, gap) < _cost_without_skew(book, hedge, old_gap)
    )
    step, has_changed = scratch.claim(book, scratch.STEP), is_new_target
    for i in range(hedge.rules.instruments):
        holding, step[i] = holding_of(book, hedge, i), gap[i] - old_gap[i]
        moved = holding.moved + step[i]
        if is_rehedge:
            moved = clip(moved, min(holding.moved, 0.0), max(holding.moved, 0.0))
        holding.moved = moved
        has_changed |= step[i] != 0
    adviser, cost = adviser_of(book, hedge), cost_of(book, hedge, step)
    if has_changed:
        is_the_gap = 4 * cost > book.outlook.market_cost and not (is_new_target or is_rehedge)
        adviser.lift.is_closed_out = is_the_gap and _holds_no_instrument(book, hedge)
    if is_rehedge:
        adviser.lift.rehedged_cost = max(adviser.lift.rehedged_cost, cost_of(book, hedge, old_gap))
    is_unusual = cost > UNUSUAL_STEP**2 * adviser.lift.usual_step * hedge.position.size**2
    if (is_new_target or is_unusual) and cost > book.outlook.market_doubt:
        adviser.mixture.weights[t.CORRECTED] = 0.0  # it corrects a position that is gone
    return has_changed


@kernel
def _cost_without_skew(book: Row, hedge: Row, gap: Floats) -> float:
    amounts = scratch.claim(book, scratch.STEP)
    for i in range(hedge.rules.instruments):
        amounts[i] = gap[i] + holding_of(book, hedge, i).model.skew
    return cost_of(book, hedge, amounts)


@kernel
def review_lift(book: Row, hedge: Row, seconds: float, has_changed: bool) -> None:
    """Note a lift that the outlook shows. It ends if the P&L shows that the market moved too."""
    lift, outlook, size = adviser_of(book, hedge).lift, book.outlook, hedge.position.size
    kept = 1.0 if outlook.is_lifted else 1 - 1 / _RECENT_BARS
    if outlook.is_lifted and not lift.is_on:
        lift.bars, lift.seconds, lift.cross, lift.squares, lift.cost = 0, 0.0, 0.0, 0.0, 0.0
    lift.is_on = outlook.is_lifted
    if lift.is_on:
        lift.cost = max(lift.cost, outlook.market_cost)
        if lift.bars > _SETTLING_BARS:
            predicted = _move_of(book, hedge, scratch.read(book, scratch.MARKET_GAP))
            lift.cross += predicted * pnl_track(book, hedge).change
            lift.squares += predicted**2
        lift.bars, lift.seconds = lift.bars + 1, lift.seconds + seconds
        evidence, proof = lift.cross - lift.squares / 2, _PROOF * outlook.residual * seconds
        is_plain = outlook.moved_cost > _PLAIN_STEP**2 * lift.usual_step * size**2
        is_plain = is_plain or hedge.position.has_model or _holds_no_instrument(book, hedge)
        lift.is_shown, is_disproved = evidence >= (0.0 if is_plain else proof), evidence < -proof
        if (is_disproved and not hedge.position.has_model) or lift.seconds > _LIFT_SECONDS:
            lift.is_on, kept = False, 0.0
    if has_changed and not lift.is_on and size != 0 and outlook.moved_cost > 0:
        _learn_step(lift, outlook, size)
    elif kept == 0 and lift.seconds <= _LIFT_SECONDS and size != 0:  # it was one of the desk's own
        lift.usual_step = max(lift.usual_step, outlook.moved_cost / size**2)
    for i in range(hedge.rules.instruments):
        holding_of(book, hedge, i).moved *= kept


@kernel
def _holds_no_instrument(book: Row, hedge: Row) -> bool:
    holds = False
    for i in range(hedge.rules.instruments):
        holds |= holding_of(book, hedge, i).held != 0
    return not holds


@kernel
def _learn_step(lift: Row, outlook: Row, size: float) -> None:
    """One large trade must not make the next look usual."""
    most = _MOST_GROWTH * max(lift.usual_step, outlook.market_doubt / size**2)
    lift.steps += 1
    step = min(outlook.moved_cost / size**2, most)
    lift.usual_step += (step - lift.usual_step) / min(lift.steps, _STEPS_REMEMBERED)


@kernel
def keep_score(book: Row, hedge: Row, seconds: float) -> bool:
    """Add a bar to the follower's variance, and copy the desk's trades. True if advice is due."""
    score, k, size = adviser_of(book, hedge).score, hedge.rules.instruments, hedge.position.size
    offset, last_held = vector(book, hedge, t.OFFSET), vector(book, hedge, t.LAST_HELD)
    if not score.has_begun:
        score.has_begun, score.size = True, size
        for i in range(k):
            offset[i], last_held[i] = 0.0, holding_of(book, hedge, i).held
    desk = pnl_track(book, hedge).change
    follower = desk + score.carried + _move_of(book, hedge, offset)
    score.extra_variance += follower * (follower + 2 * score.follower_change)
    score.extra_variance -= desk * (desk + 2 * score.desk_change)
    score.desk_change, score.follower_change, score.carried = desk, follower, 0.0
    for i in range(k):
        held = holding_of(book, hedge, i).held
        if held == last_held[i] and size == score.size:
            continue
        traded, last_held[i] = held - last_held[i], held
        wanted = offset[i] * size / score.size if score.size != 0 else 0.0
        if traded * wanted > 0:  # the follower has made that much of this trade already
            wanted -= math.copysign(min(abs(traded), abs(wanted)), wanted)
        cost = unit_cost(book, hedge, i)
        if cost > 0:
            score.desk_cost += abs(traded) * cost
            score.follower_cost += abs(traded + wanted - offset[i]) * cost
        _shift(book, hedge, i, wanted - offset[i])
    score.size, score.waited = size, score.waited + seconds
    return score.waited >= _FOLLOW_EVERY


@kernel
def _shift(book: Row, hedge: Row, instrument: int, amount: float) -> None:
    """Trade at the latest price, so that the way to it from the last bar's mean earns nothing."""
    track = track_of(book, hedge, instrument)
    vector(book, hedge, t.OFFSET)[instrument] += amount
    adviser_of(book, hedge).score.carried -= amount * (track.price - track.previous)


@kernel
def follow_advice(book: Row, hedge: Row, so_far: float) -> None:
    """Make the trade that would be advised for the follower's position."""
    score, k = adviser_of(book, hedge).score, hedge.rules.instruments
    score.waited = 0.0
    outlook, offset = foresee(book, hedge), vector(book, hedge, t.OFFSET)
    if not outlook.is_known:
        return
    gap = scratch.claim(book, scratch.MOVES)
    for i in range(k):
        gap[i] = scratch.read(book, scratch.GAP)[i] + offset[i]
        outlook.is_backed |= offset[i] != 0  # a record stands still once its advice is taken
    score.follower_cost += plan_trade(book, hedge, gap, so_far + score.extra_variance)[0]
    for i in range(k):
        _shift(book, hedge, i, scratch.read(book, scratch.TRADE)[i])
