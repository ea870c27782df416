"""The latest scored blocks: jumps, and the evidence for a change of regime."""

import math
from typing import Any

from streamanova.kernels import scratch
from streamanova.kernels.arithmetic import NAN, clip, median
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row, record
from streamanova.kernels.robust.fits import residuals
from streamanova.kernels.robust.scales import last_term, note_of, slot_of, target_as_held
from streamanova.kernels.robust.tracks import ratios_in, target_track
from streamanova.kernels.sizes import HEADLINE_BLOCKS, TERMS

CONFIRMING_BLOCKS = 12
_BASELINE_BLOCKS, _LEAST_BASELINE = HEADLINE_BLOCKS, 8
_KEPT = _BASELINE_BLOCKS + CONFIRMING_BLOCKS
JUMP_FACTOR = 60.0  # times the median block
_NOISE_MARGIN, _LEAST_SHARE = 0.2, 0.01  # of a block's raw residual, and of the target's variation
_CONFIRMING_Z, _CONFIRMING_FACTOR = 1.5, 2.0
_ERROR_PER_RAW = 1.5  # mean prices vary two thirds as much as prices

# A ring for each figure, so that a pass over one reads nothing else.
RECENT = record(
    count="i8",
    newest="i8",
    was_worse="?",
    **dict.fromkeys(("kyy", "ayy", "q", "raw", "seconds", "rate"), ("f4", _KEPT)),
)


@hot
def _back(recent: Row, age: int) -> int:
    offset = recent.newest - age
    return offset + _KEPT if offset < 0 else offset


@kernel
def remember(recent: Row, closing: Row, seconds: float) -> None:
    """Keep the block that has just been scored."""
    at = recent.newest = recent.count % _KEPT
    recent.count += 1
    recent.kyy[at] = closing.kyy
    recent.ayy[at] = closing.ayy
    recent.q[at] = closing.q
    recent.raw[at] = closing.raw
    recent.seconds[at], recent.rate[at] = seconds, _ERROR_PER_RAW * closing.raw / seconds


@kernel
def forget_if_outgrown(recent: Row, ayy: float) -> None:
    """Forget the recent blocks if a netted book has grown so much that they are no baseline."""
    count, total = min(recent.count, _BASELINE_BLOCKS), 0.0
    for age in range(count):
        total += recent.ayy[_back(recent, age)]
    if count * ayy > _CONFIRMING_FACTOR * total:
        recent.count = 0


@kernel
def recent_r2(recent: Row) -> float:
    kyy = ayy = error = 0.0
    for age in range(min(recent.count, _BASELINE_BLOCKS)):
        at = _back(recent, age)
        kyy, ayy, error = kyy + recent.kyy[at], ayy + recent.ayy[at], error + recent.q[at]
    return clip(1 - error / max(kyy, 0.5 * ayy), 0.0, 1.0) if ayy > 0 else NAN


@hot
def _may_have_median_below(ring: Any, count: int, limit: float) -> bool:
    """Whether `count` of the values could have a median below `limit`. This spares most sorts."""
    below = 0
    for i in range(_KEPT):
        below += ring[i] < limit
    return 2 * below >= count


@kernel
def _median_of(book: Row, recent: Row, ring: Any, newest: int, count: int) -> float:
    values = scratch.claim(book, scratch.SORTED)
    for i in range(count):
        values[i] = ring[_back(recent, newest + i)]
    return median(values, count)


@kernel
def jump_size(book: Row, hedge: Row) -> float:
    """The unhedged move in and around the block just scored, if it is a jump; else 0."""
    recent, scale, block = hedge.method.recent, hedge.method.scales[0], book.closing.block
    count = min(recent.count - 1, _BASELINE_BLOCKS)
    most_usual = (book.closing.q + note_of(hedge, scale, block).cut_surely ** 2) / JUMP_FACTOR
    if count < _LEAST_BASELINE or not _may_have_median_below(recent.ayy, count, most_usual):
        return 0.0
    first, last = last_term(scale, block - 1) - TERMS + 1, last_term(scale, block + 1)
    p = ratios_in(book, hedge, target_track(book, hedge), scale, slot_of(hedge, block - 1))
    y, left = target_as_held(book, hedge, scale, block - 1), scratch.claim(book, scratch.RESPONSE)
    residuals(book, hedge, scale, y, p, first, last, left)
    move = 0.0
    for j in range(first, last + 1):
        move += left[j]
    for near in range(block - 1, block + 2):
        move += note_of(hedge, scale, near).cut_move
    usual = _median_of(book, recent, recent.ayy, 1, count)
    return move if usual < min(most_usual, move * move / JUMP_FACTOR) else 0.0


@kernel
def residual_level(closing: Row) -> float:
    """What the change detector watches: the log of the block's unexplained share."""
    return math.log((closing.raw / closing.ayy if closing.ayy > 0 else 0.0) + _LEAST_SHARE)


@kernel
def latest_rate(book: Row, recent: Row, count: int) -> float:
    """The median error a second, noise included, of that many of the latest blocks."""
    return _median_of(book, recent, recent.rate, 0, min(count, recent.count))


@kernel
def confirm_change(book: Row, recent: Row, rate: float) -> tuple[float, float]:
    """The raw and the true error a second before the last blocks, if those are clearly worse.

    Both are NaN otherwise. A share alone would not do: it also rises when the target goes quiet.
    """
    count, most = min(recent.count - CONFIRMING_BLOCKS, _BASELINE_BLOCKS), rate / _CONFIRMING_FACTOR
    if count < _LEAST_BASELINE or not _may_have_median_below(recent.rate, count, most):
        return NAN, NAN
    excess = squares = error = seconds = 0.0
    for age in range(CONFIRMING_BLOCKS):
        at = _back(recent, age)
        term = recent.q[at] - _NOISE_MARGIN * recent.raw[at] - _LEAST_SHARE * recent.ayy[at]
        excess, squares = excess + term, squares + term * term
    if not excess > _CONFIRMING_Z * math.sqrt(squares):
        return NAN, NAN
    earlier_rate = _median_of(book, recent, recent.rate, CONFIRMING_BLOCKS, count)
    for i in range(count):
        at = _back(recent, CONFIRMING_BLOCKS + i)
        error, seconds = error + recent.q[at], seconds + recent.seconds[at]
    return (earlier_rate, max(error, 0.0) / seconds) if earlier_rate < most else (NAN, NAN)
