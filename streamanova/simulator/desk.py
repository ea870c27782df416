"""A desk that holds a simulated target and hedges it, with the truth about what it holds."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from streamanova.config import options as o
from streamanova.model.times import SECOND
from streamanova.model.trades import Fill, Position, Trade
from streamanova.simulator.paths import Series, running_sum

if TYPE_CHECKING:
    from streamanova.simulator.day import SimulatedDay


@dataclass(frozen=True)
class Habits:
    """How the desk trades."""

    account: str = o.option("DESK", o.text, "the account of its trades")
    quantity: float = o.option(1000.0, o.number(), "units of the target that it holds all day")
    multiplier: float = o.option(1.0, o.number(0, ends="(]"), "money for one price unit of those")
    rehedge_every: float = o.option(300.0, o.duration(0.001, 1e9), "time between its fills")
    lift_at: float | None = o.option(None, o.number(0, 1), "share of the day after which it sells")
    slippage: float = o.option(0.0, o.number(0), "what a fill pays beyond the latest price")


@dataclass(frozen=True, eq=False)
class SimulatedDesk:
    """Its trades, and columns with a value for each row of the day, after that row's fill."""

    trades: list[Trade] = field(repr=False)  # the opening positions, and then the fills
    held: Series = field(repr=False)  # units of the instrument
    pnl: Series = field(repr=False)  # at the latest prices that the feed has shown
    risk: Series = field(repr=False)  # the true standard deviation of the P&L so far


def trade(day: "SimulatedDay", target: str, instrument: str, habits: Habits) -> SimulatedDesk:
    """Hold whole units of the true ratio, renewed at intervals, until the hedge is lifted."""
    nanos, size = day.time.view(np.int64), habits.quantity * habits.multiplier
    seconds = (nanos - nanos[0]) / SECOND
    rounds = seconds // habits.rehedge_every
    held = np.rint(-size * day.ratio[rounds.searchsorted(rounds)])
    if habits.lift_at is not None:
        held[seconds >= habits.lift_at * seconds[-1]] = 0
    target_price, price = _latest(day.target), _latest(day.instrument)
    changes = np.diff(held, prepend=held[0])
    trades: list[Trade] = [
        Position(habits.account, target, int(nanos[0]), habits.quantity),
        Position(habits.account, instrument, int(nanos[0]), float(held[0])),
    ]
    for row in np.flatnonzero(changes).tolist():
        change, when = float(changes[row]), int(nanos[row])
        paid = float(price[row] + habits.slippage * np.sign(change))
        trades.append(Fill(habits.account, instrument, when, change, paid, f"{instrument}-{when}"))
    pnl = running_sum(size * np.diff(target_price) + held[:-1] * np.diff(price))
    pnl -= habits.slippage * np.cumsum(np.abs(changes))
    exposed = running_sum((size * day.ratio + held)[:-1] ** 2 * np.diff(day.instrument_total))
    return SimulatedDesk(trades, held, pnl, np.sqrt(size**2 * day.error + exposed))


def _latest(prices: Series) -> Series:
    rows = np.where(np.isnan(prices), 0, np.arange(len(prices)))
    return prices[np.maximum.accumulate(rows)]
