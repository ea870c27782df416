"""What every market is made of: a clock, sources of randomness, and a path with its truth."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

Series = NDArray[np.float64]

TRADING_DAY = 23_400.0  # seconds
TRADING_YEAR = 252 * TRADING_DAY
SPOT = 100.0
STOCK_VOL = 0.3


@dataclass(frozen=True)
class Path:
    """True prices at each time. Each rate is quadratic variation a second, from that time on."""

    target: Series
    instrument: Series
    ratio: Series
    instrument_rate: Series
    error_rate: Series
    tick_size: float = 0.01
    others: tuple[Series, ...] = ()  # further symbols that might hedge it
    # Of the target, the instrument and the others, as multiples of `instrument_rate`.
    covariance: Series | None = None


class Clock:
    """The times at which a market is observed, and its independent random factors.

    A factor depends only on the seed, its number and the times. So markets with one seed share
    their stock, and a call and a put add up to a straddle.
    """

    def __init__(self, seconds: Series, seed: int) -> None:
        self.seconds = seconds
        self.steps = np.diff(seconds)
        self._seed = seed

    def shocks(self, factor: int) -> Series:
        """One standard normal for each step."""
        return np.random.default_rng([self._seed, factor]).standard_normal(len(self.steps))

    def brownian(self, factor: int) -> Series:
        """A Brownian motion whose variance is 1 a second."""
        return running_sum(self.shocks(factor) * np.sqrt(self.steps))

    def reverting(self, factor: int, speed: float) -> Series:
        """An Ornstein-Uhlenbeck process from 0, dX = −speed X dt + dW, sampled exactly."""
        spread = np.sqrt(-np.expm1(-2 * speed * self.steps) / (2 * speed))
        shocks = np.append(0.0, self.shocks(factor) * spread)
        path = np.zeros(len(shocks))
        first = 1
        # X·exp(speed·t) is a plain sum. Take it in stretches over which exp cannot overflow.
        while first < len(path):
            end = int(np.searchsorted(self.seconds, self.seconds[first] + 300 / speed, "right"))
            growth = np.exp(speed * (self.seconds[first:end] - self.seconds[first]))
            carried = path[first - 1] * math.exp(-speed * self.steps[first - 1])
            path[first:end] = (carried + np.cumsum(shocks[first:end] * growth)) / growth
            first = end
        return path

    def integral(self, rate: Series) -> Series:
        return running_sum(rate[:-1] * self.steps)


class Market(Protocol):
    """A dataclass of options that draws a path. Factor 0 is the sampling's own."""

    def path(self, clock: Clock) -> Path: ...


def running_sum(increments: Series) -> Series:
    """The path from 0 that has these increments."""
    path = np.zeros(len(increments) + 1)
    np.cumsum(increments, out=path[1:])
    return path


def stock(clock: Clock) -> tuple[Series, Series]:
    """A geometric Brownian motion on factor 1, and its variation a second."""
    variance = STOCK_VOL**2 / TRADING_YEAR
    price = SPOT * np.exp(math.sqrt(variance) * clock.brownian(1) - variance * clock.seconds / 2)
    return price, variance * price**2
