"""Several feeds into one stream in time order. Each feed's own order is kept."""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from streamanova.feeds.clock import FeedClock
from streamanova.feeds.limits import MAX_HELD
from streamanova.model.source import MarketEvent
from streamanova.model.ticks import Ticks, concatenate
from streamanova.model.times import LATEST
from streamanova.model.trades import BadFill, Trade

BACKLOG_GRACE = 30.0  # seconds beyond the delay, while we are behind in reading a feed
_OVERHEAD = 30  # what holding a batch costs in memory, in ticks


@dataclass(slots=True)
class _Held:
    ticks: Ticks
    order: NDArray[np.int64]  # the feed's clock at each tick
    due: float


class Merger:
    """Holds a tick until every feed has reached its time, but no longer than `delay` seconds.

    A trade is held likewise. A row stands in for it among the ticks, with ~feed as its symbol.
    """

    def __init__(self, feeds: int, delay: float, most: int = MAX_HELD) -> None:
        self._delay = delay
        self._most = most
        self._clocks = [FeedClock() for _ in range(feeds)]
        self._queues: list[deque[_Held]] = [deque() for _ in range(feeds)]
        self._trades: list[deque[Trade]] = [deque() for _ in range(feeds)]
        self._names: Sequence[str] = ()
        self._size = 0

    def add(self, feed: int, event: Ticks | list[Trade], now: float) -> None:
        """Ticks with a negative symbol only move the feed's clock."""
        clock = self._clocks[feed]
        if isinstance(event, Ticks):
            ticks, self._names = event, event.names
            order = clock.read(ticks.time)
            if ticks.symbol.min() < 0:
                wanted = ticks.symbol >= 0
                ticks, order = ticks[wanted], order[wanted]
        else:
            self._trades[feed] += event
            # A trade follows the ticks of its time. A doubt's time is the wall's, not the feed's.
            stamps = np.array([-1 if isinstance(t, BadFill) else t.time + 1 for t in event])
            no_price = np.zeros(len(event))
            ticks = Ticks((), np.full(len(event), ~feed, np.int32), stamps, no_price, no_price)
            order = clock.read(stamps)
        if len(ticks):
            self._queues[feed].append(_Held(ticks, order, now + self._delay))
            self._size += len(ticks) + _OVERHEAD

    def holds_trades(self, feed: int) -> bool:
        return bool(self._trades[feed])

    def due(self) -> float:
        """When the oldest held tick must go."""
        return min((queue[0].due for queue in self._queues if queue), default=math.inf)

    def release(self, now: float, unread: Iterable[int] = ()) -> list[MarketEvent]:
        """The events that need wait no longer. With an infinite `now`, that is all.

        The feeds in `unread` have sent more than has been added. That wait is our own doing, so
        the others do not overtake them.
        """
        horizon = self._horizon(now, unread)
        parts = [part for queue in self._queues if (part := self._take(queue, horizon))]
        if not parts:
            return []
        ticks = concatenate([held.ticks for part in parts for held in part])
        ticks.names = self._names
        if len(parts) > 1:
            orders = [np.maximum.accumulate(np.concatenate([h.order for h in p])) for p in parts]
            ticks = ticks[np.argsort(np.concatenate(orders), kind="stable")]
        return self._with_trades(ticks) if any(self._trades) else [ticks]

    def _with_trades(self, ticks: Ticks) -> list[MarketEvent]:
        events: list[MarketEvent] = []
        start = 0
        rows = np.flatnonzero(ticks.symbol < 0)
        for row, feed in zip(rows.tolist(), (~ticks.symbol[rows]).tolist(), strict=True):
            if start < row:
                events.append(ticks[start:row])
            events.append(self._trades[feed].popleft())
            start = row + 1
        return [*events, ticks[start:]] if start < len(ticks) else events

    def _horizon(self, now: float, unread: Iterable[int]) -> int:
        horizon = min(clock.time for clock in self._clocks)
        ceiling = min((self._clocks[feed].time for feed in unread), default=LATEST)
        for queue in self._queues:
            excess = self._size - self._most
            for held in queue:
                if excess > 0 or held.due + BACKLOG_GRACE <= now:
                    horizon = max(horizon, int(held.order[-1]))
                elif held.due <= now and horizon < ceiling:
                    horizon = max(horizon, min(int(held.order[-1]), ceiling))
                else:
                    break
                excess -= len(held.ticks) + _OVERHEAD
        return horizon

    def _take(self, queue: deque[_Held], horizon: int) -> list[_Held]:
        taken = []
        while queue and queue[0].order[-1] <= horizon:
            taken.append(queue.popleft())
            self._size -= len(taken[-1].ticks) + _OVERHEAD
        if queue and queue[0].order[0] <= horizon:
            held = queue[0]
            cut = int(held.order.searchsorted(horizon, side="right"))
            taken.append(_Held(held.ticks[:cut], held.order[:cut], held.due))
            held.ticks, held.order = held.ticks[cut:], held.order[cut:]
            self._size -= cut
        return taken
