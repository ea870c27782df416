"""Ticks in columns: what every feed and file hands to the monitor."""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

# A bid or ask that a changes-only format left out. The monitor fills in the last one.
UNCHANGED = -sys.float_info.max


@dataclass(slots=True)
class Ticks:
    """A batch of ticks in arrival order, as contiguous columns of one length.

    A trade, or a delta, has `bid == ask`. A price that is empty or not a number is NaN: sources
    pass every price on as it came, and the monitor alone decides what is dropped.

    A source should use one `names` list for all its batches and only ever append to it, because
    the monitor then looks each name up once.

    Attributes:
        names: The symbols.
        symbol: Each tick's position in `names`.
        time: Nanoseconds since 1970, UTC.
        bid, ask: The prices.

    >>> prices = np.array([6000.25, 31.5])
    >>> times = np.full(2, 1767623400 * 10**9)
    >>> ticks = Ticks(["ES", "CALL"], np.int32([0, 1]), times, prices, prices)
    >>> len(ticks[ticks.bid > 100])
    1
    """

    names: Sequence[str]
    symbol: NDArray[np.int32]
    time: NDArray[np.int64]
    bid: NDArray[np.float64]
    ask: NDArray[np.float64]

    def __len__(self) -> int:
        return len(self.time)

    def __getitem__(self, rows: Any) -> "Ticks":
        """The rows picked by a slice, a mask or positions."""
        return Ticks(self.names, self.symbol[rows], self.time[rows], self.bid[rows], self.ask[rows])


def concatenate(batches: Sequence[Ticks]) -> Ticks:
    """Join batches that share one `names` list."""
    if len(batches) == 1:
        return batches[0]
    return Ticks(
        batches[-1].names,
        np.concatenate([batch.symbol for batch in batches]),
        np.concatenate([batch.time for batch in batches]),
        np.concatenate([batch.bid for batch in batches]),
        np.concatenate([batch.ask for batch in batches]),
    )


def merge_dropped(parts: Iterable[dict[str, dict[str, int]]]) -> dict[str, dict[str, int]]:
    """Join counts by symbol and reason. Parts that share a symbol saw the same ticks."""
    merged: dict[str, dict[str, int]] = {}
    for part in parts:
        for symbol, reasons in part.items():
            counts = merged.setdefault(symbol, {})
            counts |= {why: max(count, counts.get(why, 0)) for why, count in reasons.items()}
    return {symbol: dict(sorted(merged[symbol].items())) for symbol in sorted(merged)}


class SymbolTable:
    """Numbers symbols in order of first sight. `names` suits `Ticks.names`."""

    def __init__(self, names: Iterable[str] = ()) -> None:
        self.names: list[str] = []
        self.codes: dict[str, int] = {}
        for name in names:
            self.code(name)

    def code(self, name: str) -> int:
        code = self.codes.get(name)
        if code is None:
            code = self.codes[name] = len(self.names)
            self.names.append(name)
        return code
