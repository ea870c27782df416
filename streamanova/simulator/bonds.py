"""A ten-year zero-coupon bond hedged with a two-year one, under Vasicek's short rate."""

import math
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from streamanova.simulator.paths import TRADING_YEAR, Clock, Path, Series

_MEAN_RATE = 0.04
_TICK_SIZE = 0.001


@dataclass(frozen=True)
class Bonds:
    """One factor moves both bonds, so the hedge is perfect."""

    # The short rate is its mean plus independent factors: (reversion speed, volatility) a year.
    factors: ClassVar[tuple[tuple[float, float], ...]] = ((0.1, 0.012),)

    def path(self, clock: Clock) -> Path:
        levels = [
            vol / math.sqrt(TRADING_YEAR) * clock.reverting(number, speed / TRADING_YEAR)
            for number, (speed, vol) in enumerate(self.factors, 1)
        ]
        target, target_risk = self._bond(clock, 10, levels)
        instrument, instrument_risk = self._bond(clock, 2, levels)
        instrument_rate = (instrument_risk**2).sum(axis=0)
        ratio = (target_risk * instrument_risk).sum(axis=0) / instrument_rate
        error_rate = np.zeros(len(ratio))
        if len(self.factors) > 1:
            error_rate = ((target_risk - ratio * instrument_risk) ** 2).sum(axis=0)
        return Path(target, instrument, ratio, instrument_rate, error_rate, _TICK_SIZE)

    def _bond(self, clock: Clock, maturity: float, levels: list[Series]) -> tuple[Series, Series]:
        """The price, and its volatility a second from each factor. `maturity` is at the end."""
        years = maturity + (clock.seconds[-1] - clock.seconds) / TRADING_YEAR
        log_price = -_MEAN_RATE * years
        exposures = []
        for (speed, vol), level in zip(self.factors, levels, strict=True):
            duration = -np.expm1(-speed * years) / speed
            convexity = (vol / speed) ** 2 * (years - duration - speed * duration**2 / 2) / 2
            log_price += convexity - duration * level
            exposures.append(duration * vol / math.sqrt(TRADING_YEAR))
        price = 100 * np.exp(log_price)
        return price, price * np.array(exposures)


@dataclass(frozen=True)
class TwoFactorBonds(Bonds):
    """A slow factor shifts the curve and a fast one tilts it. One bond cannot hedge both."""

    factors: ClassVar[tuple[tuple[float, float], ...]] = ((0.03, 0.008), (0.7, 0.012))
