from datetime import UTC, datetime

import numpy as np

from streamanova import Hedge
from streamanova.model.messages import Alert
from streamanova.model.ticks import Ticks

BOOK = (Hedge("A", "B", tolerance=0.1),)
NAMES = ["A", "B"]
TIME = datetime(2026, 1, 5, 15, tzinfo=UTC)


def ticks(start, count=3):
    time = np.arange(start, start + count)
    return Ticks(NAMES, (time % 2).astype(np.int32), time, time + 0.25, time + 0.75)


def alert(number, message="It moved."):
    return Alert("A:B", TIME, f"{number:016x}", "jump", "warning", "firing", None, message, TIME)


def rows(events):
    """Events, with ticks one by one, since a reader may join their batches."""
    flat = []
    for event in events:
        if isinstance(event, Ticks):
            names = [event.names[code] for code in event.symbol]
            bits = (column.view(np.int64).tolist() for column in (event.bid, event.ask))
            flat += zip(names, event.time.tolist(), *bits, strict=True)
        else:
            flat.append(event)
    return flat
