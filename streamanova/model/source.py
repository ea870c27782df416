"""What feeds, files and the simulator give: ticks in batches, with trades in their places."""

from collections.abc import Iterable, Iterator
from typing import Protocol

import numpy as np

from streamanova.model.ticks import Ticks
from streamanova.model.trades import Trade

MarketEvent = Ticks | Trade


class Source(Protocol):
    """Events in the order in which a monitor is to take them. A list of them is a source."""

    def __iter__(self) -> Iterator[MarketEvent]: ...


def interleave(batches: Iterable[Ticks], trades: Iterable[Trade]) -> Iterator[MarketEvent]:
    """Put each trade before the first tick that is later than it. Both keep their own order."""
    waiting = iter(trades)
    trade = next(waiting, None)
    for ticks in batches:
        start = 0
        if trade is not None and len(ticks):
            reached = np.maximum.accumulate(ticks.time)
            while trade is not None and trade.time < reached[-1]:
                cut = max(start, int(reached.searchsorted(trade.time, side="right")))
                if cut > start:
                    yield ticks[start:cut]
                yield trade
                start, trade = cut, next(waiting, None)
        yield ticks[start:] if start else ticks
    if trade is not None:
        yield trade
        yield from waiting
