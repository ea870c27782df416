"""The latest scored blocks: jumps, and the evidence for a change of regime."""

import math

from streamanova.kernels.arena import RESPONSE, SORTED, scratch
from streamanova.kernels.arithmetic import NAN, clip, median
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row, fields, record
from streamanova.kernels.robust.fits import residuals
from streamanova.kernels.robust.scales import (
    HEADLINE_BLOCKS,
    TERMS,
    last_term,
    note_of,
    slot_of,
    target_as_held,
)
from streamanova.kernels.robust.tracks import ratios_in, target_track

CONFIRMING_BLOCKS = 12
_BASELINE_BLOCKS, _LEAST_BASELINE = HEADLINE_BLOCKS, 8
_KEPT = _BASELINE_BLOCKS + CONFIRMING_BLOCKS
_JUMP_FACTOR = 60.0  # times the median block
_NOISE_MARGIN, _LEAST_SHARE = 0.2, 0.01  # of a block's raw residual, and of the target's variation
_CONFIRMING_Z, _CONFIRMING_FACTOR = 1.5, 2.0
_ERROR_PER_RAW = 1.5  # mean prices vary two thirds as much as prices

SUMMARY = record(**fields("f8", "kyy ayy q raw seconds"))
RECENT = record(count="i8", was_worse="?", ring=(SUMMARY, _KEPT))


@hot
def _back(recent: Row, age: int) -> Row:
    return recent.ring[(recent.count - 1 - age) % _KEPT]


@kernel
def remember(recent: Row, now: Row, seconds: float) -> None:
    """Keep the block that has just been scored."""
    recent.count += 1
    summary = _back(recent, 0)
    summary.kyy, summary.ayy, summary.q, summary.raw = now.kyy, now.ayy, now.q, now.raw
    summary.seconds = seconds


@kernel
def recent_r2(recent: Row) -> float:
    kyy = ayy = error = 0.0
    for age in range(min(recent.count, _BASELINE_BLOCKS)):
        summary = _back(recent, age)
        kyy, ayy, error = kyy + summary.kyy, ayy + summary.ayy, error + summary.q
    return clip(1 - error / max(kyy, 0.5 * ayy), 0.0, 1.0) if ayy > 0 else NAN


@kernel
def jump_size(book: Row, hedge: Row) -> float:
    """The unhedged move in and around the block just scored, if it is a jump; else 0."""
    recent, scale, block = hedge.method.recent, hedge.method.scales[0], book.closing.block
    count, usual = min(recent.count - 1, _BASELINE_BLOCKS), scratch(book, SORTED)
    most_usual = (book.closing.q + note_of(hedge, scale, block).cut_surely ** 2) / _JUMP_FACTOR
    if count < _LEAST_BASELINE or block < 1:
        return 0.0
    below = 0
    for i in range(count):
        usual[i] = _back(recent, 1 + i).ayy
        below += usual[i] < most_usual
        if 2 * (i + 1 - below) > count:  # this settles nearly every block, without a median
            return 0.0
    first, last = last_term(scale, block - 1) - TERMS + 1, last_term(scale, block + 1)
    p = ratios_in(book, hedge, target_track(book, hedge), scale, slot_of(hedge, block - 1))
    y, left = target_as_held(book, hedge, scale, block - 1), scratch(book, RESPONSE)
    residuals(book, hedge, scale, y, p, first, last, left)
    move = 0.0
    for j in range(first, last + 1):
        move += left[j]
    for near in range(block - 1, block + 2):
        move += note_of(hedge, scale, near).cut_move
    return move if median(usual, count) < min(most_usual, move * move / _JUMP_FACTOR) else 0.0


@kernel
def residual_level(now: Row) -> float:
    """What the change detector watches: the log of the block's unexplained share."""
    return math.log((now.raw / now.ayy if now.ayy > 0 else 0.0) + _LEAST_SHARE)


@kernel
def median_rate(book: Row, recent: Row, newest: int, count: int) -> float:
    """The error a second, noise included, of `count` blocks from the age `newest` back."""
    rates = scratch(book, SORTED)
    for i in range(count):
        summary = _back(recent, newest + i)
        rates[i] = summary.raw / summary.seconds
    return _ERROR_PER_RAW * median(rates, count)


@kernel
def confirm_change(book: Row, recent: Row, latest_rate: float) -> tuple[float, float]:
    """The raw and the true error a second before the last blocks, if those are clearly worse.

    Both are NaN otherwise. A share alone would not do: it also rises when the target goes quiet.
    """
    count = min(recent.count - CONFIRMING_BLOCKS, _BASELINE_BLOCKS)
    if count < _LEAST_BASELINE:
        return NAN, NAN
    excess = squares = 0.0
    for age in range(CONFIRMING_BLOCKS):
        summary = _back(recent, age)
        term = summary.q - _NOISE_MARGIN * summary.raw - _LEAST_SHARE * summary.ayy
        excess, squares = excess + term, squares + term * term
    if not excess > _CONFIRMING_Z * math.sqrt(squares):
        return NAN, NAN
    error = seconds = 0.0
    below, most = 0, latest_rate / (_CONFIRMING_FACTOR * _ERROR_PER_RAW)
    for i in range(count):
        summary = _back(recent, CONFIRMING_BLOCKS + i)
        below += summary.raw < most * summary.seconds
        error, seconds = error + summary.q, seconds + summary.seconds
    if 2 * below < count:
        return NAN, NAN
    earlier_rate = median_rate(book, recent, CONFIRMING_BLOCKS, count)
    if not _CONFIRMING_FACTOR * earlier_rate < latest_rate:
        return NAN, NAN
    return earlier_rate, max(error, 0.0) / seconds
