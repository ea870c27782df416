"""Black's model of a European option on a forward F, in calendar time.

    price = discount × w × (F·N(w·d) − K·N(w·(d − s))),   d = ln(F/K)/s + s/2,   s = σ·√years

w is 1 for a call and −1 for a put. `terms` is a row of `ledger.option_tables.TERMS`.
"""

import math

from streamanova.kernels.arithmetic import NAN
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row

DAYS_IN_A_YEAR = 365
POINT = 0.01  # of volatility
_ROOT_HALF, _PEAK = math.sqrt(0.5), 1 / math.sqrt(2 * math.pi)
_ROUNDING = 1e-13  # of the forward and the strike: less time value than this is none
_LARGEST_GUESS = 3.0  # beyond it the price hardly depends on s
_MOST_STEPS, _LAST_STEP = 60, 1e-5  # Halley's step cubes the error, so the next would be 1e-15


@hot
def _normal(x: float) -> float:
    return 0.5 * math.erfc(-x * _ROOT_HALF)


@hot
def _growth(rate: float, years: float) -> float:
    return math.exp(rate * years) if rate != 0 else 1.0


@kernel
def intrinsic_value(terms: Row, spot: float) -> float:
    return max(terms.side * (spot - terms.strike), 0.0)


@kernel
def least_price(terms: Row, spot: float, years: float) -> float:
    """The price with no volatility."""
    forward = spot * _growth(terms.carry, years)
    return _growth(-terms.rate, years) * intrinsic_value(terms, forward)


@kernel
def price_of(terms: Row, spot: float, years: float, volatility: float) -> float:
    deviation, side = volatility * math.sqrt(years), terms.side
    if not (deviation > 0 and spot > 0):
        return least_price(terms, spot, years)
    forward = spot * _growth(terms.carry, years)
    d = math.log(forward / terms.strike) / deviation + deviation / 2
    owed = forward * _normal(side * d) - terms.strike * _normal(side * (d - deviation))
    return _growth(-terms.rate, years) * side * owed


@kernel
def write_greeks(terms: Row, spot: float, years: float, volatility: float, out: Row) -> None:
    """The price and Greeks of one unit: vega for a point of volatility, and theta for a day."""
    root, side = math.sqrt(years), terms.side
    growth, discount = _growth(terms.carry, years), _growth(-terms.rate, years)
    forward, deviation = spot * growth, volatility * root
    out.gamma = out.vega = decay = 0.0
    if deviation > 0 and spot > 0:
        d = math.log(forward / terms.strike) / deviation + deviation / 2
        asset, exercise = _normal(side * d), _normal(side * (d - deviation))
        density = discount * forward * _PEAK * math.exp(-d * d / 2)
        out.gamma, out.vega = density / (spot * spot * deviation), density * root * POINT
        decay = density * volatility / (2 * root)
    else:
        asset = exercise = 1.0 if intrinsic_value(terms, forward) > 0 else 0.0
    out.price = discount * side * (forward * asset - terms.strike * exercise)
    out.delta = discount * growth * side * asset
    out.theta = (terms.rate * out.price - terms.carry * spot * out.delta - decay) / DAYS_IN_A_YEAR


@kernel
def implied_volatility(terms: Row, spot: float, years: float, price: float, guess: float) -> float:
    """NaN for a price that no volatility gives. `guess` only saves steps, and may be NaN."""
    forward, strike = spot * _growth(terms.carry, years), terms.strike
    time_value = price * _growth(terms.rate, years) - intrinsic_value(terms, forward)
    low, high = min(forward, strike), max(forward, strike)
    if not (years > 0 and _ROUNDING * high < time_value < low * (1 - _ROUNDING)):
        return NAN
    root = math.sqrt(years)
    return _implied_deviation(high / low, time_value / low, guess * root) / root


@kernel
def _implied_deviation(ratio: float, value: float, guess: float) -> float:
    """The s at which a call on a forward of 1, struck at `ratio` ≥ 1, has that value.

    By parity, that is the time value of any option. The logarithm of the value is nearly straight
    in s even far from the money, so Halley's method is run on it, inside a bracket.
    """
    distance, below, above = math.log(ratio), 0.0, math.inf
    s = guess
    if not 0 < guess < _LARGEST_GUESS:
        s = value / _PEAK + distance / math.sqrt(1 - 2 * math.log(value))
    for _ in range(_MOST_STEPS):
        d = s / 2 - distance / s
        found = _normal(d) - ratio * _normal(d - s)
        below, above = (s, above) if found < value else (below, s)
        step = NAN
        if found > 1e-200:
            error, slope = math.log(found / value), _PEAK * math.exp(-d * d / 2) / found
            bend = d * (d - s) / s - slope
            step = -error / max(slope - 0.5 * error * bend, 0.25 * slope, 1e-200)
        if abs(step) <= _LAST_STEP * s:
            return s + step
        s = s + step if below < s + step < min(above, 4 * s) else min(4 * s, (below + above) / 2)
    return s
