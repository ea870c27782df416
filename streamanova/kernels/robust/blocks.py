"""Blocks of bars, and their scores: the hedging error with noise and ratio error cancelled.

One series serves the headline, each longer horizon and the desk's P&L.
"""

import math

from streamanova.kernels.arithmetic import clip
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row, clear, record
from streamanova.kernels.robust.bounds import CAPPED_SUM, UPPER_TUNING, boundary, lower_bound

BARS_PER_BLOCK = 8
NOISE_MARGIN = 0.2  # of a block's raw residual: absorbs noise that outlasts a bar

_ROUNDING = 1e-14  # of the total: an error this small is only the floats'

# `a` is the plain covariation of bar changes, and `c` that with the neighbouring bar.
BLOCK = record(
    bars="i8",
    seconds="f8",
    x="f8",
    y="f8",
    cut_x="f8",  # moves in bars that a gap cut short: in no score, but they may hold a jump
    cut_y="f8",
    axx="f8",
    axy="f8",
    ayy="f8",
    cxx="f8",
    cxy="f8",
    cyy="f8",
    ratio="f8",
)
SERIES = record(
    closed="i8",  # blocks; the open one is at this position in the ring
    last_dx="f8",
    last_dy="f8",
    bars="i8",
    seconds="f8",
    error="f8",
    error_squares="f8",
    kyy="f8",
    ayy="f8",
    ring=(BLOCK, 4),
    lower=CAPPED_SUM,
)


@hot
def block_back(series: Row, age: int) -> Row:
    """Age 0 is the open block, 1 the last closed, and 2 the last with both its neighbours."""
    return series.ring[(series.closed - age) & 3]


@hot
def covariations(block: Row) -> tuple[float, float, float]:
    """K = A + 2C for xx, xy and yy. Noise adds to A what it takes from 2C."""
    return block.axx + 2 * block.cxx, block.axy + 2 * block.cxy, block.ayy + 2 * block.cyy


@hot
def raw_residual(block: Row) -> float:
    explained = block.axy * block.axy / block.axx if block.axx > 0 else 0.0
    return max(block.ayy - explained, 0.0)


@kernel
def score(block: Row, one_ratio: float, other_ratio: float) -> float:
    """The covariation of the residuals of two ratios whose errors come from other blocks."""
    kxx, kxy, kyy = covariations(block)
    return kyy - (one_ratio + other_ratio) * kxy + one_ratio * other_ratio * kxx


@hot
def middle_score(series: Row) -> float:
    return score(block_back(series, 2), block_back(series, 3).ratio, block_back(series, 1).ratio)


@kernel
def _own_ratio(block: Row, fallback: float) -> float:
    # Less of C is used where the whole of it would bring the denominator near zero.
    weight = 2.0
    if block.cxx < 0:
        weight = clip(-0.25 * block.axx / block.cxx, 1.0, 2.0)
    denominator = block.axx + weight * block.cxx
    return (block.axy + weight * block.cxy) / denominator if denominator > 0 else fallback


@kernel
def add_bar(series: Row, dx: float, dy: float, seconds: float) -> bool:
    """Add the changes from one bar to the next. True if that fills the open block."""
    block, last_dx, last_dy = block_back(series, 0), series.last_dx, series.last_dy
    block.axx += 0.5 * (dx * dx + last_dx * last_dx)
    block.axy += 0.5 * (dx * dy + last_dx * last_dy)
    block.ayy += 0.5 * (dy * dy + last_dy * last_dy)
    block.cxx += dx * last_dx
    block.cxy += 0.5 * (dx * last_dy + last_dx * dy)
    block.cyy += dy * last_dy
    block.x += dx
    block.y += dy
    block.seconds += seconds
    block.bars += 1
    series.last_dx, series.last_dy = dx, dy
    series.bars += 1
    series.seconds += seconds
    return block.bars == BARS_PER_BLOCK


@kernel
def _add_to_error(series: Row, block: Row, q: float) -> None:
    series.error += q
    series.error_squares += q * q
    series.kyy += covariations(block)[2]
    series.ayy += block.ayy


@kernel
def close_block(series: Row) -> bool:
    """Close the open block. True if the one before it now has a score."""
    block = block_back(series, 0)
    block.ratio = _own_ratio(block, block_back(series, 1).ratio)
    series.closed += 1
    clear(block_back(series, 0))
    if series.closed == 3:
        # The first block often holds the open. It has no block before it, so it borrows the two
        # after it; that is slightly high when ρ drifts, so it counts in the error but in no test.
        first = block_back(series, 3)
        _add_to_error(series, first, score(first, block_back(series, 2).ratio, block.ratio))
    if series.closed >= 3:
        _add_to_error(series, block_back(series, 2), middle_score(series))
    return series.closed >= 3


@hot
def scored_total(series: Row) -> float:
    return max(series.kyy, 0.5 * series.ayy)


@kernel
def error_so_far(series: Row) -> tuple[float, float, float]:
    """The error, its sum of squares and the total, up to the latest bar.

    The last two blocks have no block after them yet, so each borrows the two before it.
    """
    error, squares, kyy, ayy = series.error, series.error_squares, series.kyy, series.ayy
    for age in range(2):
        block = block_back(series, age)
        q = score(block, block_back(series, age + 1).ratio, block_back(series, age + 2).ratio)
        error, squares = error + q, squares + q * q
        kyy, ayy = kyy + covariations(block)[2], ayy + block.ayy
    return error, squares, max(kyy, 0.5 * ayy)


@kernel
def report_band(series: Row, level: float, out: Row) -> float:
    """Fill `out`, which starts as NaN, and return the total variation."""
    if series.bars:
        out.bar_seconds = series.seconds / series.bars
    if series.lower.count == 0:
        return math.nan
    error, squares, total = error_so_far(series)
    if abs(error) < _ROUNDING * total:
        error = 0.0
    high = error + boundary(series.lower.count, UPPER_TUNING, level / 2) * math.sqrt(squares)
    # The total is as uncertain as the error when R² is near 0, so it does not cap the upper bound.
    out.error, out.error_high = clip(error, 0.0, total), max(high, 0.0)
    out.error_low = clip(lower_bound(series.lower, level), 0.0, out.error)
    if total > 0:
        out.r2 = 1 - out.error / total
        out.r2_low, out.r2_high = max(1 - out.error_high / total, 0.0), 1 - out.error_low / total
    return total
