"""A simulated day: what a feed would show, beside the truth."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamanova.config import options as o
from streamanova.model.errors import ConfigError
from streamanova.model.ticks import Ticks
from streamanova.simulator.desk import Habits, SimulatedDesk, trade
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
        self, target_symbol: str = "TARGET", instrument_symbol: str = "INSTRUMENT", **habits: Any
    ) -> SimulatedDesk:
        """The positions and fills of a desk that hedges this day, with its true P&L and risk."""
        return trade(self, target_symbol, instrument_symbol, o.build(Habits, habits))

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
