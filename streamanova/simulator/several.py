"""A target that moves with several symbols, so that a hedge with the first alone lacks the rest."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamanova.config import options as o
from streamanova.simulator.paths import SPOT, Clock, Path, running_sum, stock

_MOST_SYMBOLS = 30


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
