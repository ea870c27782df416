"""The desk's own ratio β (section 4.1): its P&L V = Σ (ΔΞ − β ΔS), and the avoidable part."""

import math

from streamanova.kernels.arithmetic import NAN, NEVER, clip
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row, clear, record
from streamanova.kernels.robust.blocks import (
    BARS_PER_BLOCK,
    NOISE_MARGIN,
    SERIES,
    block_back,
    close_block,
    covariations,
    raw_residual,
)
from streamanova.kernels.robust.bounds import lower_bound
from streamanova.kernels.robust.rejection import REJECTION, add_score

DESK = record(
    v="f8",
    beta="f8",  # the last good delta or, for a hedge without one, the headline ratio
    next_beta="f8",  # a delta that applies to the moves after `next_time`
    next_time="i8",
    beta_time="i8",
    banked="f8",  # money that keeps the P&L continuous when the quantity changes
    gap_v="f8",  # the P&L that the present gap keeps out of `v`
    paused="?",
    has_pnl="?",
)
SPLIT = record(
    avoidable="f8",
    target_total="f8",
    last_target_total="f8",  # of the last closed block, which has no score yet
    lapsed_bars="i8",  # in a row
    spoilt_bars="i8",  # bars to come whose change still holds a move that had no delta
    block_is_spoilt="?",
    series=SERIES,
    test=REJECTION,
)


@hot
def adopt_delta(desk: Row, before: int) -> None:
    """Put the waiting delta to use if it was known before the time `before`."""
    if desk.next_time != NEVER and desk.next_time < before:
        desk.paused = not math.isfinite(desk.next_beta)
        if not desk.paused:
            desk.beta, desk.beta_time = desk.next_beta, desk.next_time
        desk.next_time = NEVER


@hot
def add_pnl(desk: Row, dx: float, dy: float) -> None:
    """While the delta is paused, the desk still holds its last one."""
    if not math.isnan(desk.beta):
        desk.v += dy - desk.beta * dx
        desk.has_pnl = True


@hot
def in_money(hedge: Row, v: float) -> float:
    return hedge.rules.money_per_point * v + hedge.desk.banked


@kernel
def close_desk_block(split: Row, target_total: float) -> bool:
    """Close a block of V on S, unless the delta lapsed in it. True if one more has a score."""
    series = split.series
    if split.block_is_spoilt:
        split.block_is_spoilt = False
        clear(block_back(series, 0))
        return False
    scored_total, split.last_target_total = split.last_target_total, target_total
    if not close_block(series):
        return False
    # The neighbours' ratios of V on S each estimate ρ − β, with independent errors.
    block, before, after = block_back(series, 2), block_back(series, 3), block_back(series, 1)
    avoidable = before.ratio * after.ratio * covariations(block)[0]
    margin = NOISE_MARGIN * raw_residual(block) / BARS_PER_BLOCK
    split.avoidable += avoidable
    split.target_total += scored_total
    add_score(split.test, series.lower, avoidable - margin, scored_total)
    if series.closed == 3:
        split.avoidable += block.ratio * after.ratio * covariations(before)[0]
    return True


@kernel
def report_split(split: Row, unavoidable: float, level: float, out: Row) -> None:
    """As for the error, the last two blocks borrow the ratios of the two before them."""
    series, avoidable = split.series, split.avoidable
    for age in range(1 if split.block_is_spoilt else 0, 2):
        ratios = block_back(series, age + 1).ratio * block_back(series, age + 2).ratio
        avoidable += ratios * covariations(block_back(series, age))[0]
    out.avoidable, out.unavoidable = max(avoidable, 0.0), max(unavoidable, 0.0)
    out.avoidable_low = clip(lower_bound(series.lower, level), 0.0, out.avoidable)
    out.variation = out.avoidable + out.unavoidable


@kernel
def current_delta(desk: Row) -> float:
    return NAN if desk.paused else desk.beta
