"""Merges streams of ticks by their clocks, opening each only when its time comes."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator

import numpy as np

from streamanova.files.ordering.clocks import Clocked
from streamanova.model.ticks import Ticks, concatenate

# The clock at which a stream begins, or any time before that, and how to open it.
Stream = tuple[int, Callable[[], Iterator[Clocked]]]


class _Open:
    """What is in hand of one stream."""

    def __init__(self, batches: Iterator[Clocked]) -> None:
        self._batches = batches
        self._usual = 0
        self.ended = False
        self.clock = np.empty(0, np.int64)
        self.ticks: Ticks

    def top_up(self) -> None:
        # Filling before it runs dry lets each round take much from every stream.
        while not self.ended and 2 * len(self.clock) <= self._usual:
            batch = next(self._batches, None)
            if batch is None:
                self.ended = True
            elif len(self.clock):
                self.ticks = concatenate([self.ticks, batch[0]])
                self.clock = np.concatenate([self.clock, batch[1]])
            else:
                self.ticks, self.clock = batch
            self._usual = len(batch[1]) if batch else 0

    def take(self, end: int) -> Clocked:
        taken = self.ticks[:end], self.clock[:end]
        self.ticks, self.clock = self.ticks[end:], self.clock[end:]
        return taken


def merge(streams: Iterable[Stream]) -> Iterator[Ticks]:
    """Ticks at one clock come stream by stream, the stream that began first going first."""
    waiting = deque(sorted(streams, key=lambda stream: stream[0]))
    opened: list[_Open] = []
    while waiting or opened:
        for stream in opened:
            stream.top_up()
        opened = [stream for stream in opened if len(stream.clock)]
        # The stream whose ticks in hand end first bounds what is safe to give.
        ends = [(int(s.clock[-1]), at) for at, s in enumerate(opened) if not s.ended]
        bound, last = min(ends) if ends else (_latest(opened), len(opened))
        while waiting and (not opened or waiting[0][0] < bound):
            stream = _Open(waiting.popleft()[1]())
            stream.top_up()
            if len(stream.clock):
                end = int(stream.clock[-1]), len(opened)
                bound, last = min((bound, last), end) if opened else end
                opened.append(stream)
        parts = []
        for at, stream in enumerate(opened):
            if count := int(stream.clock.searchsorted(bound, "right" if at <= last else "left")):
                parts.append(stream.take(count))
        if len(parts) == 1:
            yield parts[0][0]
        elif parts:
            order = np.argsort(np.concatenate([clock for _, clock in parts]), kind="stable")
            yield concatenate([ticks for ticks, _ in parts])[order]


def _latest(opened: list[_Open]) -> int:
    return max((int(stream.clock[-1]) for stream in opened), default=0)
