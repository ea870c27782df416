"""Targets built straight from dΞ = ρ dS + dZ, each with one feature to test a monitor on."""

import math
from dataclasses import dataclass

import numpy as np

from streamanova.config import options as o
from streamanova.model.errors import ConfigError
from streamanova.simulator.paths import SPOT, TRADING_DAY, Clock, Path, Series, running_sum, stock

_R2 = o.number(0.001, 1)


@dataclass(frozen=True)
class Linear:
    """A constant ratio, and a residual that is a random walk."""

    ratio: float = o.option(0.8, o.number(-1000, 1000), "the true ratio at the start")
    r2: float = o.option(0.9, _R2, "share of the target's variation that the instrument explains")

    def __post_init__(self) -> None:
        if self.ratio == 0:
            raise ConfigError("ratio = 0 would leave the target still: lower r2 instead")

    def path(self, clock: Clock) -> Path:
        spot, spot_rate = stock(clock)
        ratio, r2 = self._ratio(clock), self._r2(clock)
        error_rate = self.ratio**2 * spot_rate * (1 / r2 - 1)
        # High enough that the target is no more volatile than the stock, and so stays positive.
        level = SPOT * math.ceil(abs(self.ratio) / math.sqrt(r2.min()))
        hedged = running_sum(ratio[:-1] * np.diff(spot))
        target = level + hedged + self._residual(clock, error_rate)
        return Path(target, spot, ratio, spot_rate, error_rate)

    def _ratio(self, clock: Clock) -> Series:
        return np.full(len(clock.seconds), self.ratio)

    def _r2(self, clock: Clock) -> Series:
        return np.full(len(clock.seconds), self.r2)

    def _residual(self, clock: Clock, error_rate: Series) -> Series:
        return running_sum(np.sqrt(error_rate[:-1] * clock.steps) * clock.shocks(2))


@dataclass(frozen=True)
class MiddayBreak(Linear):
    """A perfect hedge that stops being one."""

    r2: float = o.option(0.7, _R2, "R² after the break")
    r2_before: float = o.option(1.0, _R2, "R² before the break")
    break_at: float = o.option(0.5, o.number(0, 1), "share of the day that comes before the break")

    def _r2(self, clock: Clock) -> Series:
        return np.where(clock.seconds < self.break_at * clock.seconds[-1], self.r2_before, self.r2)


@dataclass(frozen=True)
class DriftingRatio(Linear):
    """The ratio is a random walk of its own."""

    ratio_sd: float = o.option(0.3, o.number(0, 1000), "of the ratio's change in 6.5 hours")

    def _ratio(self, clock: Clock) -> Series:
        return self.ratio + self.ratio_sd / math.sqrt(TRADING_DAY) * clock.brownian(3)


@dataclass(frozen=True)
class RevertingBasis(Linear):
    """The residual returns to zero. Its variation is the error at a horizon of zero."""

    half_life: float = o.option(20.0, o.duration(0.001, 1e9), "time for the basis to halve")

    def _residual(self, clock: Clock, error_rate: Series) -> Series:
        return np.sqrt(error_rate) * clock.reverting(2, math.log(2) / self.half_life)


@dataclass(frozen=True)
class OneWayDrift(Linear):
    """The target creeps one way. That costs money, and adds no variation."""

    r2: float = o.option(1.0, _R2, "share of the target's variation that the instrument explains")
    drift: float = o.option(-0.01, o.number(-1000, 1000), "price units an hour")

    def _residual(self, clock: Clock, error_rate: Series) -> Series:
        return super()._residual(clock, error_rate) + self.drift * clock.seconds / 3600
