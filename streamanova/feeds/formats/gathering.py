"""From what a decoder reads, piece by piece, to events. It stops in time for the service's loop."""

import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from streamanova.model.source import MarketEvent
from streamanova.model.ticks import Ticks, concatenate

Tick = tuple[int, int, float, float]  # symbol code, time, bid, ask
Item = Tick | MarketEvent | None  # None is work that gave nothing, and a chance to stop

SLICE_SECONDS = 0.05
_MOST_EVENTS = 500  # each is applied alone, which takes time too


def gather(
    items: Iterator[Item], names: Sequence[str], clock: Callable[[], float] = time.monotonic
) -> tuple[list[MarketEvent], bool]:
    """The next events, with neighbouring ticks in one batch, and whether more may follow."""
    events: list[MarketEvent] = []
    batches: list[Ticks] = []
    rows: list[Tick] = []
    unfinished = False
    stop_at = clock() + SLICE_SECONDS
    for item in items:
        if type(item) is tuple:
            rows.append(item)  # type: ignore[arg-type]
        elif item is not None:
            if rows:
                batches.append(_columns(rows, names))
                rows = []
            if isinstance(item, Ticks):
                batches += [item] if len(item) else []
            else:
                events += [concatenate(batches), item] if batches else [item]  # type: ignore[list-item]
                batches = []
        if unfinished := clock() > stop_at or len(events) > _MOST_EVENTS:
            break
    if rows:
        batches.append(_columns(rows, names))
    if batches:
        events.append(concatenate(batches))
    return events, unfinished


def _columns(rows: list[Tick], names: Sequence[str]) -> Ticks:
    symbol, stamp, bid, ask = zip(*rows, strict=True)
    bids = np.array(bid, np.float64)
    asks = bids if ask == bid else np.array(ask, np.float64)
    return Ticks(names, np.array(symbol, np.int32), np.array(stamp, np.int64), bids, asks)
