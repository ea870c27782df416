"""The quantiles behind intervals and bands."""

import functools
import math
from statistics import NormalDist


@functools.cache
def normal_quantile(confidence: float) -> float:
    return NormalDist().inv_cdf(0.5 + confidence / 2)


@functools.cache
def band_quantile(confidence: float) -> float:
    """The c with P(|W| ≤ c on all of [0, 1]) = confidence, for the band of section 4.2.

    >>> round(band_quantile(0.95), 4)
    2.2414
    """

    def leaves(c: float) -> float:  # by repeated reflection at ±c
        return 2 * sum((-1) ** k * math.erfc((2 * k + 1) * c / math.sqrt(2)) for k in range(8))

    # Bisection, because importing scipy for this would double the service's start-up time.
    low, high = 0.5, 8.0
    while high - low > 1e-13:
        middle = (low + high) / 2
        low, high = (middle, high) if leaves(middle) > 1 - confidence else (low, middle)
    return high
