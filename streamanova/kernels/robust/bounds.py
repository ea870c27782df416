"""Bounds on a sum of scores that hold however often they are read."""

import math

from streamanova.kernels.arithmetic import clip, median
from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row, record

WARM_UP_BLOCKS = 8
LOWER_TUNING, UPPER_TUNING = 4.0, 20.0  # the block counts near which each bound is tightest

CAPPED_SUM = record(
    count="i8",
    total="f8",
    squares="f8",
    latest=("f8", WARM_UP_BLOCKS),
    scratch=("f8", WARM_UP_BLOCKS),
)


@kernel
def boundary(count: int, tuning: float, level: float) -> float:
    """The normal-mixture boundary, in units of the root sum of squares."""
    spread = math.sqrt(1 + count / tuning)
    return math.sqrt(2 * (1 + tuning / count) * math.log(1 + spread / (2 * level)))


@kernel
def _add(capped: Row, score: float, cap: float) -> None:
    if cap > 0:
        score = clip(score, -cap, cap)
    capped.total += score
    capped.squares += score * score


@kernel
def _usual_size(capped: Row) -> float:
    for i in range(WARM_UP_BLOCKS):
        capped.scratch[i] = abs(capped.latest[i])
    return median(capped.scratch, WARM_UP_BLOCKS)


@kernel
def add_capped(capped: Row, score: float) -> None:
    """Add a score, capped so that one early jump cannot widen the bound for the whole day."""
    if capped.count >= WARM_UP_BLOCKS:
        cap = 0.5 * math.sqrt(capped.squares)
        if abs(score) > cap:
            # A lasting rise lifts the cap at once. One jump, which spans three blocks, does not.
            cap = max(cap, 4 * _usual_size(capped))
        _add(capped, score, cap)
    capped.latest[capped.count % WARM_UP_BLOCKS] = score
    capped.count += 1
    if capped.count == WARM_UP_BLOCKS:
        cap = 4 * _usual_size(capped)
        for i in range(WARM_UP_BLOCKS):
            _add(capped, capped.latest[i], cap)


@kernel
def lower_bound(capped: Row, level: float) -> float:
    if capped.count < WARM_UP_BLOCKS:
        return 0.0
    return capped.total - boundary(capped.count, LOWER_TUNING, level) * math.sqrt(capped.squares)


@kernel
def level_to_pass(capped: Row, allowed: float) -> float:
    """The least level at which `lower_bound` is above `allowed`: `boundary`, solved for it."""
    if not (capped.total > allowed and capped.squares > 0):
        return 1.0
    exponent = (
        (capped.total - allowed) ** 2 / capped.squares / (2 + 2 * LOWER_TUNING / capped.count)
    )
    spread = math.sqrt(1 + capped.count / LOWER_TUNING)
    return min(spread / (2 * math.expm1(min(exponent, 700.0))), 1.0)
