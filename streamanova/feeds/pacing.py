"""When each tick of a replay is due."""

import math
import threading
import time
from collections.abc import Iterator

import numpy as np

from streamanova.feeds.clock import FeedClock
from streamanova.feeds.encoding import MOST_TICKS
from streamanova.model.source import MarketEvent, Source
from streamanova.model.ticks import Ticks, concatenate
from streamanova.model.times import SECOND

LONG_GAP = 600.0  # seconds of tick time: a night or a halt,
LONG_GAP_WAIT = 2.0  # which is waited out for at most this long
_LONGEST_SLEEP = 3600.0  # at once: a very slow replay would overflow the timer


def paced(source: Source, speed: float, stop: threading.Event) -> Iterator[MarketEvent]:
    """The same events, each when it is due. Ticks of one timestamp come together."""
    clock, due_last = FeedClock(), None
    for event in _whole_timestamps(source):
        if stop.is_set():
            return
        if speed == math.inf or not isinstance(event, Ticks):  # a trade follows its last tick
            yield event
            continue
        ticks = event
        before = clock.time
        readings = clock.read(ticks.time)
        previous = np.concatenate(([before], readings[:-1]))
        gaps = np.where(previous < 0, 0, readings - previous).clip(0) / SECOND
        waits = np.minimum(gaps / speed, np.where(gaps > LONG_GAP, LONG_GAP_WAIT, math.inf))
        due = np.cumsum(waits) + (time.monotonic() if due_last is None else due_last)
        due_last, start = float(due[-1]), 0
        while start < len(ticks):
            if stop.wait(min(max(0.0, due[start] - time.monotonic()), _LONGEST_SLEEP)):
                return
            end = int(due.searchsorted(time.monotonic(), side="right"))
            if end > start:
                yield ticks[start:end]
                start = end


def _whole_timestamps(source: Source) -> Iterator[MarketEvent]:
    """Pieces of up to MOST_TICKS, cut between timestamps unless one has more than that."""
    rest: Ticks | None = None
    for batch in source:
        if rest and not (isinstance(batch, Ticks) and batch.names is rest.names):
            yield rest
            rest = None
        if not isinstance(batch, Ticks):
            yield batch
            continue
        rest = concatenate([rest, batch]) if rest else batch
        while len(rest):
            head = rest.time[: MOST_TICKS + 1]
            changes = np.flatnonzero(head[1:] != head[:-1])
            if not len(changes) and len(rest) <= MOST_TICKS:
                break  # the next batch may have more of this timestamp
            end = int(changes[-1]) + 1 if len(changes) else MOST_TICKS
            yield rest[:end]
            rest = rest[end:]
    if rest:
        yield rest
