"""A simulated day: what a feed would show, beside the truth."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamanova.model.errors import ConfigError
from streamanova.model.ticks import Ticks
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

    def ticks(
        self,
        target_symbol: str = "TARGET",
        instrument_symbol: str = "INSTRUMENT",
        delta_symbol: str | None = None,
    ) -> Ticks:
        """The day as one stream. `delta_symbol` carries the true ratio at each target tick."""
        names, columns = [target_symbol, instrument_symbol], [self.target, self.instrument]
        if delta_symbol is not None:
            names.append(delta_symbol)
            columns.append(np.where(np.isnan(self.target), np.nan, self.ratio))
        if len(set(names)) < len(names):
            raise ConfigError(f"the symbols of a simulated day must differ, not {names!r}")
        table = np.column_stack(columns).ravel()
        cells = np.flatnonzero(~np.isnan(table))
        rows, symbols = np.divmod(cells, len(names))
        prices = table[cells]
        nanos = self.time.view(np.int64)[rows]
        return Ticks(names, symbols.astype(np.int32), nanos, prices, prices.copy())
