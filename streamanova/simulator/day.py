"""A simulated day, and a desk that trades it: what a feed would show, beside the truth."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamanova.config import options as o
from streamanova.model.errors import ConfigError
from streamanova.model.ticks import Ticks
from streamanova.model.times import SECOND
from streamanova.model.trades import Fill, Position, Trade
from streamanova.simulator.paths import Series, running_sum


@dataclass(frozen=True, eq=False)
class SimulatedDay:
    """Columns of one length. Variations run from the first row, in squared price units."""

    market: str
    time: NDArray[np.datetime64] = field(repr=False)
    target: Series = field(repr=False)  # NaN where the leg did not tick
    instrument: Series = field(repr=False)
    true_target: Series = field(repr=False)  # in every row, and never rounded
    true_instrument: Series = field(repr=False)
    ratio: Series = field(repr=False)  # ρ
    error: Series = field(repr=False)  # ⟨Z,Z⟩
    total: Series = field(repr=False)  # ⟨Ξ,Ξ⟩
    instrument_total: Series = field(repr=False)  # ⟨S,S⟩
    others: dict[str, Series] = field(default_factory=dict, repr=False)  # further symbols
    covariance: Series | None = field(default=None, repr=False)  # of all, over the whole day
    lag: float = 0.0  # seconds by which `target` trails its true price; `instrument`, if negative

    def __len__(self) -> int:
        return len(self.time)

    @property
    def r2(self) -> float:
        """The true R² of the whole day."""
        return float(1 - self.error[-1] / self.total[-1])

    def avoidable(self, delta: ArrayLike) -> Series:
        """∫(β − ρ)² d⟨S,S⟩ so far: what hedging with `delta` adds to the error."""
        return running_sum(
            (np.asarray(delta) - self.ratio)[:-1] ** 2 * np.diff(self.instrument_total)
        )

    def best_hedge(self, *others: str) -> tuple[list[float], float]:
        """The true ratios to the instrument and then to `others`, and the day's error with them."""
        if self.covariance is None or not set(others) <= set(self.others):
            raise ConfigError(f"market {self.market!r} has the other symbols {list(self.others)}")
        legs = [1, *(2 + list(self.others).index(name) for name in others)]
        ratios = np.linalg.solve(self.covariance[np.ix_(legs, legs)], self.covariance[0, legs])
        return ratios.tolist(), float(self.covariance[0, 0] - ratios @ self.covariance[0, legs])

    def gain(self, candidate: str, *others: str) -> float:
        """The share of the error that `candidate` would remove from a hedge that has `others`."""
        return 1 - self.best_hedge(*others, candidate)[1] / self.best_hedge(*others)[1]

    def desk(
        self, target_symbol: str = "TARGET", instrument_symbol: str = "INSTRUMENT", **options: Any
    ) -> "SimulatedDesk":
        """The positions and fills of a desk that hedges this day, with its true P&L and risk."""
        return _simulate_desk(self, target_symbol, instrument_symbol, o.build(DeskOptions, options))

    def ticks(
        self,
        target_symbol: str = "TARGET",
        instrument_symbol: str = "INSTRUMENT",
        delta_symbol: str | None = None,
        other_symbols: Sequence[str] | None = None,
    ) -> Ticks:
        """The day as one stream. `delta_symbol` carries the true ratio at each target tick."""
        names, columns = [target_symbol, instrument_symbol], [self.target, self.instrument]
        if delta_symbol is not None:
            names.append(delta_symbol)
            columns.append(np.where(np.isnan(self.target), np.nan, self.ratio))
        if other_symbols is not None and len(other_symbols) != len(self.others):
            raise ConfigError(f"other_symbols must have a name for each of {list(self.others)}")
        names += other_symbols or self.others
        columns += self.others.values()
        if len(set(names)) < len(names):
            raise ConfigError(f"the symbols of a simulated day must differ, not {names!r}")
        table = np.column_stack(columns).ravel()
        cells = np.flatnonzero(~np.isnan(table))
        rows, symbols = np.divmod(cells, len(names))
        prices = table[cells]
        nanos = self.time.view(np.int64)[rows]
        return Ticks(names, symbols.astype(np.int32), nanos, prices, prices.copy())


@dataclass(frozen=True)
class DeskOptions:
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


def _simulate_desk(
    day: SimulatedDay, target: str, instrument: str, options: DeskOptions
) -> SimulatedDesk:
    """Hold whole units of the true ratio, renewed at intervals, until the hedge is lifted."""
    nanos, size = day.time.view(np.int64), options.quantity * options.multiplier
    seconds = (nanos - nanos[0]) / SECOND
    rounds = seconds // options.rehedge_every
    held = np.rint(-size * day.ratio[rounds.searchsorted(rounds)])
    if options.lift_at is not None:
        held[seconds >= options.lift_at * seconds[-1]] = 0
    target_price, price = _forward_fill(day.target), _forward_fill(day.instrument)
    changes = np.diff(held, prepend=held[0])
    trades: list[Trade] = [
        Position(options.account, target, int(nanos[0]), options.quantity),
        Position(options.account, instrument, int(nanos[0]), float(held[0])),
    ]
    for row in np.flatnonzero(changes).tolist():
        change, when = float(changes[row]), int(nanos[row])
        paid = float(price[row] + options.slippage * np.sign(change))
        trades.append(Fill(options.account, instrument, when, change, paid, f"{instrument}-{when}"))
    pnl = running_sum(size * np.diff(target_price) + held[:-1] * np.diff(price))
    pnl -= options.slippage * np.cumsum(np.abs(changes))
    exposed = running_sum((size * day.ratio + held)[:-1] ** 2 * np.diff(day.instrument_total))
    return SimulatedDesk(trades, held, pnl, np.sqrt(size**2 * day.error + exposed))


def _forward_fill(prices: Series) -> Series:
    rows = np.where(np.isnan(prices), 0, np.arange(len(prices)))
    return prices[np.maximum.accumulate(rows)]
