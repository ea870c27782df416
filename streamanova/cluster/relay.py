"""Ticks and trades that the front reads once, and hands to the shards that need them."""

import math
import time
from collections.abc import Container, Sequence

import zmq

from streamanova.cluster.lane import Lane
from streamanova.config.feed import FeedConfig
from streamanova.feeds.intake import Intake
from streamanova.model.source import Source
from streamanova.model.ticks import Ticks

_RETRY_AFTER = 0.01  # seconds


def needs_relay(feeds: Sequence[FeedConfig]) -> bool:
    """Shards open the feeds themselves only if each can ask for just its own symbols."""
    return not all(feed.connect and "{symbol}" in (feed.topic or "") for feed in feeds)


class Relay:
    """Poll `intake.sockets` for at most `timeout()`, and then call `move`."""

    def __init__(self, intake: Intake, lanes: Sequence[Lane]) -> None:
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
            else:
                for lane in self._lanes:
                    lane.add_trade(event)
        for lane in self._lanes:
            lane.flush()
