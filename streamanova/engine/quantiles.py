"""The quantiles behind intervals and bands."""

import functools

from scipy.special import ndtr, ndtri

_REFLECTIONS = 8


@functools.cache
def normal_quantile(confidence: float) -> float:
    return float(ndtri(0.5 + confidence / 2))


@functools.cache
def band_quantile(confidence: float) -> float:
    """The c with P(|W| ≤ c on all of [0, 1]) = confidence, for the band of section 4.2.

    >>> round(band_quantile(0.95), 4)
    2.2414
    """
    from scipy.optimize import brentq

    def leaves(c: float) -> float:  # by repeated reflection at ±c
        return 4 * sum((-1) ** k * ndtr(-(2 * k + 1) * c) for k in range(_REFLECTIONS))

    return float(brentq(lambda c: leaves(c) - (1 - confidence), 0.5, 8.0, xtol=1e-14))
