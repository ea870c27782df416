"""Bounds on a sum of scores that hold however often they are read."""

import math

from streamanova.kernels import scratch
from streamanova.kernels.arithmetic import NAN, clip, median
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row, record

WARM_UP_BLOCKS = 16
_TUNING = 40.0  # the count of blocks near which the boundary is tightest
_CENTRING = 0.75  # how much of the scores' mean is taken out of their spread
_INTERVAL_ERRORS = 2.1 / 1.96  # a pointwise interval's standard errors, over the normal's
_UNCAPPED, _CAP, _LASTING_RISE = 8, 0.5, 4.0
_BLOCKS_FOR_A_SHARE = 4

MOMENTS = record(count="i8", total="f8", squares="f8")
BAND = record(
    scores=MOMENTS,
    cautious=MOMENTS,  # of scores with margins and a cap, for the lower bound
    set_aside="f8",  # what was measured while the legs were out of step
    latest=("f8", _UNCAPPED),  # the sizes of the last cautious scores
)


@hot
def add_moment(moments: Row, value: float) -> None:
    moments.count += 1
    moments.total += value
    moments.squares += value * value


@kernel
def add_cautious(book: Row, band: Row, score: float, blind: bool) -> None:
    """Add a score to the lower bound, capped so that one jump cannot widen it for the whole day."""
    score, cautious = min(score, 0.0) if blind else score, band.cautious
    size, cap = abs(score), _CAP * math.sqrt(cautious.squares)
    if cautious.count >= _UNCAPPED and size > cap:
        # A lasting rise lifts the cap at once. One jump, which spans three blocks, does not.
        sizes = scratch.claim(book, scratch.SORTED)
        for i in range(_UNCAPPED):
            sizes[i] = band.latest[i]
        cap = max(cap, _LASTING_RISE * median(sizes, _UNCAPPED))
        score = clip(score, -cap, cap)
    band.latest[cautious.count % _UNCAPPED] = size
    add_moment(cautious, score)


@kernel
def boundary(count: int, level: float) -> float:
    """The normal-mixture boundary, in standard errors."""
    spread = math.sqrt(1 + count / _TUNING)
    return math.sqrt(2 * (1 + _TUNING / count) * math.log(1 + spread / level))


@kernel
def standard_error(moments: Row) -> float:
    if moments.count == 0:
        return 0.0
    return math.sqrt(max(moments.squares - _CENTRING * moments.total**2 / moments.count, 0.0))


@kernel
def lower_bound(band: Row, level: float) -> float:
    cautious = band.cautious
    if cautious.count < WARM_UP_BLOCKS:
        return 0.0
    return cautious.total - boundary(cautious.count, level) * standard_error(cautious)


@kernel
def stretch_over(measured_total: float, unmeasured_total: float) -> float:
    """The factor that extends sums measured with the legs in step to the whole session."""
    return 1 + unmeasured_total / measured_total if measured_total > 0 else 1.0


@kernel
def read_band(
    band: Row, value: float, stretch: float, rules: Row
) -> tuple[float, float, float, float]:
    """`value`, its bounds, and the half-width of its pointwise interval, for the whole session."""
    count = band.scores.count
    if count < _BLOCKS_FOR_A_SHARE:
        return max(value + band.set_aside, 0.0), 0.0, NAN, NAN
    value *= stretch
    if band.cautious.count < WARM_UP_BLOCKS:
        return max(value, 0.0), 0.0, NAN, NAN
    error, errors = stretch * standard_error(band.scores), boundary(count, rules.level)
    high = value + errors * error * (1 + errors / (2 * math.sqrt(count)))  # scores are skewed
    low = clip(stretch * lower_bound(band, rules.level), 0.0, max(value, 0.0))
    return max(value, 0.0), low, max(high, 0.0), _INTERVAL_ERRORS * rules.normal_quantile * error
