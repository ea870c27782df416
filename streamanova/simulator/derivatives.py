"""At-the-money options on a stock, priced by Black and Scholes with no interest."""

import math
from dataclasses import dataclass

import numpy as np

from streamanova.config import options as o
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
