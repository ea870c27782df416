"""What feeds, files and the simulator give: ticks in batches, with trades in their places."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from streamanova.model.ticks import Ticks
from streamanova.model.times import LATEST
from streamanova.model.trades import Position, Trade

MarketEvent = Ticks | Trade
Source = Iterable[MarketEvent]  # in the order in which a monitor is to take them

_LOOKAHEAD = 5  # ticks


def in_runs(events: Source) -> Iterator[Ticks | list[Trade]]:
    """Yield batches of ticks as they are, and the trades between two of them as one list."""
    trades: list[Trade] = []
    for event in events:
        if isinstance(event, Ticks):
            if trades:
                yield trades
                trades = []
            yield event
        else:
            trades.append(event)
    if trades:
        yield trades


def interleave(batches: Iterable[Ticks], trades: Iterable[Trade]) -> Iterator[MarketEvent]:
    """Put each trade before the first tick that is later than it. Both keep their own order.

    A tick stamped later than most of the next few has a wrong time, and releases no trade.
    Positions stamped with the very first tick go before it, or the ledger would miss that price.
    """
    waiting = iter(trades)
    trade = next(waiting, None)
    if trade is None:
        yield from batches
        return
    for number, (ticks, following) in enumerate(
        itertools.pairwise(itertools.chain(batches, [None]))
    ):
        assert ticks is not None
        while number == 0 and isinstance(trade, Position) and trade.time in ticks.time[:1]:
            yield trade
            trade = next(waiting, None)
        start = 0
        if trade is not None and len(ticks) and trade.time < ticks.time.max():
            reached = _confirmed_times(ticks, following)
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


def _confirmed_times(ticks: Ticks, following: Ticks | None) -> NDArray[np.int64]:
    """For each tick, the latest time so far that most of the next few ticks confirm."""
    after = ticks.time[:0] if following is None else following.time[:_LOOKAHEAD]
    times = np.concatenate([ticks.time[1:], after, np.full(_LOOKAHEAD - len(after), LATEST)])
    next_times = np.sort(np.lib.stride_tricks.sliding_window_view(times, _LOOKAHEAD))
    return np.maximum.accumulate(np.minimum(ticks.time, next_times[:, _LOOKAHEAD // 2]))
