"""The simulated markets. Each is a dataclass of options that draws a path.

The pairs are built straight from dΞ = ρ dS + dZ, each with one feature to test a monitor on.
Options are at the money, priced by Black and Scholes with no interest. Bonds are a ten-year
zero-coupon bond hedged with a two-year one, under Vasicek's short rate.
"""

import math
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from streamanova.config import options as o
from streamanova.model.errors import ConfigError
from streamanova.simulator.paths import (
    SPOT,
    STOCK_VOL,
    TRADING_DAY,
    TRADING_YEAR,
    Clock,
    Path,
    Series,
    running_sum,
    stock,
)

_R2 = o.number(0.001, 1)
_MOST_SYMBOLS = 30
_MEAN_RATE = 0.04
_BOND_TICK_SIZE = 0.001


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


def _ratios(value: Any) -> tuple[float, ...]:
    if not isinstance(value, list | tuple) or not 2 <= len(value) <= _MOST_SYMBOLS:
        raise ValueError(f"must be a list of 2 to {_MOST_SYMBOLS} numbers, such as [0.8, 0.5, 0]")
    if not any(ratios := tuple(map(o.number(-1000, 1000), value))):
        raise ValueError("would leave the target still")
    return ratios


@dataclass(frozen=True)
class Several:
    """Constant ratios to the stock and to other symbols, each as volatile as the stock."""

    ratios: tuple[float, ...] = o.option((0.8, 0.5, 0.0), _ratios, "to the stock, then each other")
    r2: float = o.option(0.95, o.number(0.001, 1), "share that all of them together explain")
    correlation: float = o.option(0.3, o.number(-1, 1, ends="()"), "of each other with the stock")

    def path(self, clock: Clock) -> Path:
        spot, spot_rate = stock(clock)
        loadings = self._loadings()
        scale = np.sqrt(spot_rate[:-1] * clock.steps)
        factors = [running_sum(scale * clock.shocks(n)) for n in range(2, len(loadings) + 1)]
        target, _, *others = loadings @ np.array([spot - SPOT, *factors])
        covariance = loadings @ loadings.T
        ratio = covariance[0, 1]
        level = SPOT * math.ceil(math.sqrt(covariance[0, 0]))  # high enough to stay positive
        return Path(
            target + level,
            spot,
            np.full(len(spot), ratio),
            spot_rate,
            spot_rate * max(covariance[0, 0] - ratio**2, 0),
            others=tuple(SPOT + moves for moves in others),
            covariance=covariance,
        )

    def _loadings(self) -> Any:
        """A row for the target, the stock and each other symbol. A column for each factor."""
        count = len(self.ratios)
        symbols = math.sqrt(1 - self.correlation**2) * np.eye(count, count + 1)
        symbols[:, 0] = 1, *[self.correlation] * (count - 1)
        target = np.array(self.ratios) @ symbols
        target[-1] = math.sqrt(target @ target * (1 / self.r2 - 1))
        return np.vstack([target, symbols])


@dataclass(frozen=True)
class Call:
    """Constant volatility: the stock is a perfect hedge."""

    payoff: str = o.option("call", o.choice("call", "put", "straddle"), "the kind of option")
    days_left: float = o.option(21.0, o.number(0.001, 2520), "trading days left at the last row")

    def path(self, clock: Clock) -> Path:
        spot, spot_rate = stock(clock)
        price, delta, _ = self._value(clock, spot, STOCK_VOL)
        return Path(price, spot, delta, spot_rate, np.zeros(len(spot)))

    def _value(
        self, clock: Clock, spot: Series, vol: Series | float
    ) -> tuple[Series, Series, Series]:
        """The price, the delta, and the price's slope in log volatility."""
        years = (clock.seconds[-1] - clock.seconds + self.days_left * TRADING_DAY) / TRADING_YEAR
        spread = vol * np.sqrt(years)
        d1 = np.log(spot / SPOT) / spread + spread / 2
        delta = _normal_cdf(d1)
        call = spot * delta - SPOT * _normal_cdf(d1 - spread)
        vega = spot * spread * np.exp(-(d1**2) / 2) / math.sqrt(2 * math.pi)
        # By put-call parity, each payoff is some calls less some forwards.
        calls, forwards = {"call": (1, 0), "put": (1, 1), "straddle": (2, 1)}[self.payoff]
        return calls * call - forwards * (spot - SPOT), calls * delta - forwards, calls * vega


@dataclass(frozen=True)
class StochasticVol(Call):
    """Lognormal volatility. The stock hedges only the part of it that moves with the stock."""

    vol_of_vol: float = o.option(1.5, o.number(0, 10), "yearly volatility of the volatility")
    correlation: float = o.option(-0.5, o.number(-1, 1), "between the stock and its volatility")

    def path(self, clock: Clock) -> Path:
        nu, apart = self.vol_of_vol / math.sqrt(TRADING_YEAR), math.sqrt(1 - self.correlation**2)
        shared = clock.brownian(1)
        driver = self.correlation * shared + apart * clock.brownian(2)
        vol = STOCK_VOL * np.exp(nu * driver - nu**2 * clock.seconds / 2)
        sigma = vol / math.sqrt(TRADING_YEAR)
        returns = sigma[:-1] * np.diff(shared) - sigma[:-1] ** 2 * clock.steps / 2
        spot = SPOT * np.exp(running_sum(returns))
        price, delta, vega = self._value(clock, spot, vol)
        ratio = delta + vega * nu * self.correlation / (sigma * spot)
        return Path(price, spot, ratio, (sigma * spot) ** 2, (vega * nu * apart) ** 2)


def _normal_cdf(x: Series) -> Series:
    tails = np.fromiter(map(math.erfc, (x / -math.sqrt(2)).tolist()), np.float64, len(x))
    return tails / 2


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
        return Path(target, instrument, ratio, instrument_rate, error_rate, _BOND_TICK_SIZE)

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
