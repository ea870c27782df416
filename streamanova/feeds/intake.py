"""All of a service's feeds, as one stream of ticks and trades."""

import math
import time
from collections.abc import Container, Iterator, Sequence

import zmq

from streamanova.config.feed import FeedConfig
from streamanova.feeds.merge import Merger
from streamanova.feeds.reading import Feed
from streamanova.feeds.receiver import Receiver
from streamanova.feeds.symbols import Universe
from streamanova.model.messages import FeedHealth
from streamanova.model.source import MarketEvent
from streamanova.model.ticks import Ticks

_LAST_READ_SECONDS = 1.0


class Intake:
    """Poll `sockets` for at most `timeout()`, then call `receive` with those that are ready.

    Every trade comes out, in its place among the ticks. Of ticks, only those of `symbols` do, all
    with one append-only `names` list. Their columns may be read-only, and `bid` and `ask` may be
    one array.
    """

    def __init__(
        self,
        context: zmq.Context,
        feeds: Sequence[FeedConfig],
        symbols: Sequence[str],
        merge_delay: float,
    ) -> None:
        self._universe = Universe(symbols)
        self._merger = Merger(len(feeds), merge_delay) if len(feeds) > 1 else None
        self._feeds: list[Feed] = []
        self.backlogged = False  # the last drain hit its bound
        try:
            for config in feeds:
                self._feeds.append(Feed(Receiver(context, config, symbols), self._universe))
        except BaseException:
            self.close()
            raise
        receivers = [feed.receiver for feed in self._feeds]
        self.addresses = [receiver.address for receiver in receivers]
        self.sockets = [s for r in receivers for s in (r.socket, r.peers.socket)]

    def timeout(self) -> float | None:
        """Seconds until `receive` has work to do even if no socket is ready."""
        due = self._merger.due() if self._merger else math.inf
        for feed in self._feeds:
            due = min(due, 0.0 if feed.unfinished else feed.receiver.redial_at)
        return None if due == math.inf else max(0.0, due - time.monotonic())

    def receive(self, ready: Container[zmq.Socket]) -> list[MarketEvent]:
        now = time.monotonic()
        events: list[MarketEvent] = []
        unread = []
        for position, feed in enumerate(self._feeds):
            receiver = feed.receiver
            if receiver.socket in ready or feed.behind:
                events = feed.read(now)
                if feed.behind:
                    unread.append(position)
                if self._merger:
                    for event in events:
                        self._merger.add(position, event, now)
            if receiver.peers.socket in ready or receiver.redial_at <= now:
                feed.tend(now)
        self.backlogged = bool(unread)
        if self._merger:
            return self._merger.release(now, unread)
        return [wanted for event in events if (wanted := _in_book(event))]

    def drain(self) -> list[MarketEvent]:
        """What was waiting for other feeds."""
        return self._merger.release(math.inf) if self._merger else []

    def last_events(self) -> Iterator[MarketEvent]:
        """For a service that is stopping: what has reached it will not be sent again."""
        deadline = time.monotonic() + _LAST_READ_SECONDS
        while time.monotonic() < deadline:
            yield from self.receive(self.sockets)
            if not self.backlogged:
                break
        yield from self.drain()

    def set_symbols(self, symbols: Sequence[str]) -> None:
        self._universe.wanted = set(symbols)
        for feed in self._feeds:
            feed.decoder.forget_symbols()
            feed.gaps.forget_topics()
            feed.receiver.subscribe(symbols)

    def health(self) -> list[FeedHealth]:
        now = time.monotonic()
        return [feed.health(now) for feed in self._feeds]

    def arrived(self) -> list[str]:
        """The symbols that have ticked, in the book or not, in order of first sight."""
        return list(self._universe.arrived)

    def close(self) -> None:
        for feed in self._feeds:
            feed.receiver.close()


def _in_book(event: MarketEvent) -> MarketEvent:
    if not isinstance(event, Ticks):
        return event
    codes = event.symbol
    return event if codes[codes.argmin()] >= 0 else event[codes >= 0]  # `min` is slower on a few
