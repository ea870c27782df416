"""From what a decoder reads, piece by piece, to events. It stops in time for the service's loop."""

import time
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from streamanova.model.source import MarketEvent
from streamanova.model.ticks import Ticks, concatenate
from streamanova.model.trades import Fill

Tick = tuple[int, int, float, float]  # symbol code, time, bid, ask
Item = (
    Tick | MarketEvent | list[Fill] | None
)  # None is work that gave nothing, and a chance to stop

SLICE_SECONDS = 0.05
_MOST_EVENTS = 500  # each is applied alone, which takes time too
_CODE, _TIME, _FLOAT = map(np.dtype, (np.int32, np.int64, np.float64))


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
                events += [concatenate(batches)] if batches else []
                events += item if isinstance(item, list) else [item]  # type: ignore[list-item]
                batches = []
        if unfinished := clock() > stop_at or len(events) > _MOST_EVENTS:
            break
    if rows:
        batches.append(_columns(rows, names))
    if batches:
        events.append(concatenate(batches))
    return events, unfinished


def _columns(rows: list[Tick], names: Sequence[str]) -> Ticks:
    symbol, stamp, bid, ask = zip(*rows)  # noqa: B905 (`strict` would double its cost)
    bids = np.array(bid, _FLOAT)
    asks = bids if ask == bid else np.array(ask, _FLOAT)
    return Ticks(names, np.array(symbol, _CODE), np.array(stamp, _TIME), bids, asks)
