"""A desk's book of options on one stock, which knows its true Greeks and P&L by cause."""

import math
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

import numpy as np
from scipy.special import ndtr

from streamanova.config import options as o
from streamanova.config.contracts import Contracts
from streamanova.config.option_symbols import option_symbol
from streamanova.model.ticks import Ticks
from streamanova.model.times import DAY, SECOND, to_datetime
from streamanova.model.trades import Fill, Position, Trade
from streamanova.simulator.paths import SPOT, STOCK_VOL, TRADING_DAY, Clock, Series, running_sum
from streamanova.simulator.sampling import START, read_start

_YEAR = 365 * DAY / SECOND
_SHARES = 100
# Right, strike, days to expiry and contracts held: a short straddle, and a long put further out.
_BOOK = (("call", 100, 11, -60), ("put", 100, 11, -60), ("put", 96, 39, 20), ("call", 104, 39, -40))


@dataclass(frozen=True)
class _Options:
    stock: str = o.option("STOCK", o.text, "the underlying's symbol")
    account: str = o.option("DESK", o.text, "the account of the trades")
    seed: int = o.option(0, o.whole(0, 2**53 - 1), "the same seed gives the same day")
    start: int = o.option(START, read_start, "time of the first tick")
    seconds: float = o.option(TRADING_DAY, o.duration(1, 10 * 86_400), "length of the day")
    noisy: bool = o.option(False, o.flag, "round the prices, and let each symbol skip seconds")
    vol_of_vol: float = o.option(5.0, o.number(0, 20), "yearly volatility of the volatility")
    correlation: float = o.option(-0.6, o.number(-1, 1), "between the stock and its volatility")
    rehedge_every: float = o.option(900.0, o.duration(1, 1e9), "time between the desk's fills")


@dataclass(frozen=True, eq=False)
class SimulatedOptions:
    """What a feed would show, and the truth in each second."""

    ticks: Ticks = field(repr=False)
    trades: list[Trade] = field(repr=False)  # the opening positions, and then the fills
    greeks: dict[str, Series] = field(repr=False)  # net of the stock, after that second's fill
    pnl_from: dict[str, Series] = field(repr=False)  # delta, gamma, vega and theta so far


def simulate_options(**options: Any) -> SimulatedOptions:
    """A day of a desk that is short options, and rehedges to Black's delta at intervals.

    Args:
        options: docs/simulator.md lists them.

    Returns:
        Ticks for `Monitor.update` and trades for `Monitor.trade`, beside the truth.

    >>> simulate_options(seconds="10m").ticks.names[:2]
    ['STOCK', 'STOCK_20260116_C100']
    """
    chosen = o.build(_Options, options)
    clock = Clock(np.arange(math.floor(chosen.seconds) + 1.0), chosen.seed)
    nanos = chosen.start + clock.seconds.astype(np.int64) * SECOND
    own, apart = clock.brownian(1), math.sqrt(1 - chosen.correlation**2) * clock.brownian(2)
    spot = SPOT * np.exp(1.5 * STOCK_VOL * own / math.sqrt(_YEAR))  # markets are not always open
    driver = (chosen.correlation * own + apart) / math.sqrt(_YEAR)
    volatility = STOCK_VOL * np.exp(chosen.vol_of_vol * driver)
    prices, positions = {chosen.stock: spot}, dict[str, float]()
    greeks = {name: np.zeros(len(spot)) for name in ("delta", "gamma", "vega", "theta")}
    for right, strike, days, held in _BOOK:
        expiry = to_datetime(chosen.start).date() + timedelta(days)
        symbol = option_symbol(chosen.stock, expiry, right, strike)
        years = (Contracts({})[symbol].expires_at - nanos) / SECOND / _YEAR
        prices[symbol], of_one = _black(right == "put", spot, strike, years, volatility)
        positions[symbol] = float(held)
        for name in greeks:
            greeks[name] += _SHARES * held * of_one[name]
    rounds = clock.seconds // chosen.rehedge_every
    shares = np.rint(-greeks["delta"][rounds.searchsorted(rounds)])
    greeks["delta"] += shares
    moves = {"delta": np.diff(spot), "gamma": np.diff(spot) ** 2 / 2}
    moves |= {"vega": 100 * np.diff(volatility), "theta": clock.steps / 86_400}
    pnl_from = {name: running_sum(greeks[name][:-1] * moves[name]) for name in greeks}
    positions[chosen.stock] = float(shares[0])
    trades: list[Trade] = [
        Position(chosen.account, s, chosen.start, q) for s, q in positions.items()
    ]
    for row in (np.flatnonzero(np.diff(shares)) + 1).tolist():
        bought, when = float(shares[row] - shares[row - 1]), int(nanos[row])
        trades.append(Fill(chosen.account, chosen.stock, when, bought, id=f"{chosen.stock}-{when}"))
    return SimulatedOptions(_observe(prices, nanos, chosen), trades, greeks, pnl_from)


def _black(
    is_put: bool, spot: Series, strike: float, years: Series, volatility: Series
) -> tuple[Series, dict[str, Series]]:
    deviation = volatility * np.sqrt(years)
    d = np.log(spot / strike) / deviation + deviation / 2
    density = np.exp(-(d**2) / 2) / math.sqrt(2 * math.pi)
    call = spot * ndtr(d) - strike * ndtr(d - deviation)
    return call - (spot - strike) if is_put else call, {
        "delta": ndtr(d) - 1 if is_put else ndtr(d),
        "gamma": density / (spot * deviation),
        "vega": spot * density * np.sqrt(years) / 100,
        "theta": -spot * density * volatility / (2 * np.sqrt(years)) / 365,
    }


def _observe(prices: dict[str, Series], nanos: Any, chosen: _Options) -> Ticks:
    table = np.column_stack(list(prices.values()))
    ticked = np.ones(table.shape, bool)
    if chosen.noisy:
        ticked[1:-1] = np.random.default_rng([chosen.seed, 0]).random(ticked[1:-1].shape) < 0.6
        table = np.maximum(table.round(2), 0.01)
    rows, symbols = np.nonzero(ticked)
    return Ticks(list(prices), symbols.astype(np.int32), nanos[rows], table[ticked], table[ticked])
