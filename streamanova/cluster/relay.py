"""Ticks that the front reads once, and hands to the shards that need them."""

import math
import time
from collections import deque
from collections.abc import Container, Sequence
from pathlib import Path

import numpy as np
import zmq

from streamanova.config.feed import FeedConfig
from streamanova.feeds.encoding import MOST_TICKS
from streamanova.feeds.formats import packed
from streamanova.feeds.intake import Intake
from streamanova.model.source import Source
from streamanova.model.ticks import Ticks
from streamanova.wire import curve, sockets

_MOST_HELD_BYTES = 64_000_000  # for a shard that is away or slow
_RETRY_AFTER = 0.01  # seconds


def needs_relay(feeds: Sequence[FeedConfig]) -> bool:
    """Shards open the feeds themselves only if each can ask for just its own symbols."""
    return not all(feed.connect and "{symbol}" in (feed.topic or "") for feed in feeds)


class Relay:
    """Poll `intake.sockets` for at most `timeout()`, and then call `move`."""

    def __init__(self, intake: Intake, lanes: Sequence["Lane"]) -> None:
        self.intake, self._lanes = intake, lanes
        self.ticks = 0
        self._behind_since: float | None = None

    @property
    def backlog_seconds(self) -> float:
        return 0.0 if self._behind_since is None else time.monotonic() - self._behind_since

    def timeout(self) -> float:
        held = self.intake.timeout()
        retry = _RETRY_AFTER if any(lane.waiting for lane in self._lanes) else math.inf
        return retry if held is None else min(held, retry)

    def move(self, ready: Container[zmq.Socket]) -> None:
        self._hand_on(self.intake.receive(ready))
        behind = self.intake.backlogged
        self._behind_since = (self._behind_since or time.monotonic()) if behind else None

    def finish(self) -> None:
        self._hand_on(self.intake.last_events())

    def _hand_on(self, events: Source) -> None:
        for event in events:
            if isinstance(event, Ticks):
                self.ticks += len(event)
                for lane in self._lanes:
                    lane.add(event)
        for lane in self._lanes:
            lane.flush()


class Lane:
    """The way to one shard. Ticks wait here while it is away."""

    def __init__(self, context: zmq.Context) -> None:
        self.lost = 0  # ticks, for want of room
        self._context = context
        self._socket: zmq.Socket | None = None
        self._held: deque[tuple[int, bytes]] = deque()
        self._held_bytes = 0
        self.set_symbols(frozenset())

    @property
    def waiting(self) -> bool:
        return bool(self._held) and self._socket is not None

    def set_symbols(self, symbols: frozenset[str]) -> None:
        self._symbols, self._wanted = symbols, np.empty(0, bool)

    def connect(self, address: str, server_key: Path, secret_key: Path) -> None:
        self.close()
        self._socket = sockets.open_socket(self._context, zmq.PUSH)
        self._socket.immediate = True  # or ZeroMQ would queue for a shard that has died
        curve.secure_client(self._socket, server_key, secret_key)
        sockets.connect(self._socket, address)

    def add(self, ticks: Ticks) -> None:
        """`ticks.names` must be one list that only grows."""
        if fresh := [name in self._symbols for name in ticks.names[len(self._wanted) :]]:
            self._wanted = np.append(self._wanted, fresh)
        rows = np.flatnonzero(self._wanted.take(ticks.symbol))
        for start in range(0, len(rows), MOST_TICKS):
            own = ticks[rows[start : start + MOST_TICKS]]
            self._held.append((len(own), body := packed.encode(own)))
            self._held_bytes += len(body)
        while self._held_bytes > _MOST_HELD_BYTES:
            self.lost += self._take_oldest()

    def flush(self) -> None:
        while self._held and self._socket is not None:
            try:
                self._socket.send(self._held[0][1], zmq.NOBLOCK)
            except zmq.Again:
                return
            self._take_oldest()

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None

    def _take_oldest(self) -> int:
        count, body = self._held.popleft()
        self._held_bytes -= len(body)
        return count
