"""The latest scored blocks: the headline ratio, jumps, and the evidence for a change of regime."""

import math

from streamanova.kernels.arithmetic import NAN, clip, median
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row, fields, record
from streamanova.kernels.robust.blocks import NOISE_MARGIN, block_back, covariations, raw_residual
from streamanova.kernels.robust.rejection import RECENT_BLOCKS

CONFIRMING_BLOCKS = 6
LEAST_BASELINE_BLOCKS = 4
JUMP_FACTOR = 30.0
_KEPT = RECENT_BLOCKS + CONFIRMING_BLOCKS
# A block's raw residual is 2/3 of the error for being of mean prices, times 7/8 for its own fit.
_ERROR_PER_RAW = 1 / (2 / 3 * 7 / 8)

_RATIO_ERRORS, _NORMAL_95 = 2.3, 1.96  # standard errors in a 95% interval on a full window
_STUDENT_EXCESS = 2.4  # over its degrees of freedom, by how much Student's t is wider

SUMMARY = record(**fields("f8", "kxx kxy kyy ayy q raw seconds ratio_before"))
RECENT = record(count="i8", newest="i8", rho="f8", after_jump="?", ring=(SUMMARY, _KEPT))


@hot
def _back(recent: Row, age: int) -> Row:
    position = recent.newest - age
    return recent.ring[position + _KEPT if position < 0 else position]


@kernel
def remember(recent: Row, series: Row, q: float) -> None:
    """Keep the block that has just been scored."""
    recent.count, recent.newest = recent.count + 1, recent.count % _KEPT
    block, summary = block_back(series, 2), _back(recent, 0)
    summary.kxx, summary.kxy, summary.kyy = covariations(block)
    summary.ayy, summary.q, summary.raw = block.ayy, q, raw_residual(block)
    summary.seconds, summary.ratio_before = block.seconds, block_back(series, 3).ratio


@kernel
def update_ratio(recent: Row, jumped: bool) -> None:
    """ΣKxy / ΣKxx. A jump of the target alone would swamp it, so the blocks about one stay out."""
    for age in range(2 if jumped else 1 if recent.after_jump else 0):
        _back(recent, age).kxx = _back(recent, age).kxy = 0.0
    recent.after_jump = jumped
    kxx = kxy = 0.0
    for age in range(min(recent.count, RECENT_BLOCKS)):
        kxx += _back(recent, age).kxx
        kxy += _back(recent, age).kxy
    recent.rho = kxy / kxx if kxx > 0 else NAN


@kernel
def report_recent(recent: Row, normal_quantile: float, out: Row) -> None:
    count = min(recent.count, RECENT_BLOCKS)
    if count == 0:
        return
    kxx = kyy = ayy = error = squares = 0.0
    for age in range(count):
        summary = _back(recent, age)
        kxx, kyy, ayy = kxx + summary.kxx, kyy + summary.kyy, ayy + summary.ayy
        error += summary.q
        squares += (summary.kxy - recent.rho * summary.kxx) ** 2
    out.rho = recent.rho
    if ayy > 0:
        out.recent_r2 = clip(1 - error / max(kyy, 0.5 * ayy), 0.0, 1.0)
    if count >= LEAST_BASELINE_BLOCKS:
        few_blocks = (1 + _STUDENT_EXCESS / (count - 1)) / (
            1 + _STUDENT_EXCESS / (RECENT_BLOCKS - 1)
        )
        half = _RATIO_ERRORS * normal_quantile / _NORMAL_95 * few_blocks * math.sqrt(squares) / kxx
        out.rho_low, out.rho_high = recent.rho - half, recent.rho + half


@kernel
def jump_size(recent: Row, series: Row, scratch: Row) -> float:
    """The unhedged move about the block just scored, if it is a jump; else 0."""
    count = min(recent.count - 1, RECENT_BLOCKS)
    if count < LEAST_BASELINE_BLOCKS:
        return 0.0
    move, ratio = 0.0, _back(recent, 1).ratio_before
    for age in range(1, 4):
        block = block_back(series, age)
        move += block.y + block.cut_y - ratio * (block.x + block.cut_x)
    # As much of a cut bar's residual as the instrument moved may be only the legs' timing.
    hedged = ratio * block_back(series, 2).cut_x
    cut = max(abs(block_back(series, 2).cut_y - hedged) - abs(hedged), 0.0)
    most_usual = min(_back(recent, 0).q + cut * cut, move * move) / JUMP_FACTOR
    below = 0
    for i in range(count):
        scratch[i] = _back(recent, 1 + i).ayy
        below += scratch[i] < most_usual
    # The count settles nearly every block without the cost of a median.
    return move if 2 * below >= count and median(scratch, count) < most_usual else 0.0


@kernel
def residual_level(recent: Row) -> float:
    """What the change detector watches: the log of the last block's unexplained share."""
    summary = _back(recent, 0)
    return math.log((summary.raw / summary.ayy if summary.ayy > 0 else 0.0) + 0.01)


@kernel
def latest_raw_rate(recent: Row, scratch: Row) -> float:
    count = min(recent.count, CONFIRMING_BLOCKS)
    for age in range(count):
        scratch[age] = _back(recent, age).raw / _back(recent, age).seconds
    return _ERROR_PER_RAW * median(scratch, count)


@kernel
def confirm_change(recent: Row, latest_rate: float, scratch: Row) -> tuple[float, float]:
    """The raw and the true error a second before the last blocks, if those are clearly worse.

    Both are NaN otherwise. A share alone would not do: it also rises when the target goes quiet.
    """
    count = min(recent.count - CONFIRMING_BLOCKS, RECENT_BLOCKS)
    if count < LEAST_BASELINE_BLOCKS:
        return NAN, NAN
    excess = squares = 0.0
    for age in range(CONFIRMING_BLOCKS):
        summary = _back(recent, age)
        term = summary.q - NOISE_MARGIN * summary.raw - 0.01 * summary.ayy
        excess, squares = excess + term, squares + term * term
    if not excess > 1.5 * math.sqrt(squares):
        return NAN, NAN
    error = seconds = 0.0
    below = 0
    for i in range(count):
        summary = _back(recent, CONFIRMING_BLOCKS + i)
        scratch[i] = _ERROR_PER_RAW * summary.raw / summary.seconds
        below += 2 * scratch[i] < latest_rate
        error, seconds = error + summary.q, seconds + summary.seconds
    if 2 * below < count:
        return NAN, NAN
    earlier_rate = median(scratch, count)
    if not 2 * earlier_rate < latest_rate:
        return NAN, NAN
    return earlier_rate, max(error, 0.0) / seconds
