"""All of a service's feeds, as one stream of ticks and trades."""

import math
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
from streamanova.wire.host import REAL_HOST, Host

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
        host: Host = REAL_HOST,
    ) -> None:
        self._host = host
        self._universe = Universe(symbols)
        self._merger = Merger(len(feeds), merge_delay) if len(feeds) > 1 else None
        self._feeds: list[Feed] = []
        self.ticks = 0  # given out so far
        self._behind_since: float | None = None
        try:
            for config in feeds:
                self._feeds.append(Feed(Receiver(context, config, symbols), self._universe, host))
        except BaseException:
            self.close()
            raise
        receivers = [feed.receiver for feed in self._feeds]
        self.addresses = [receiver.address for receiver in receivers]
        self.sockets = [s for r in receivers for s in (r.socket, r.peers.socket)]

    @property
    def backlogged(self) -> bool:
        """Whether the last `receive` left messages unread."""
        return self._behind_since is not None

    @property
    def backlog_seconds(self) -> float:
        """For how long every `receive` has left messages unread."""
        if self._behind_since is None:
            return 0.0
        return self._host.monotonic() - self._behind_since

    def timeout(self) -> float | None:
        """Seconds until `receive` has work to do even if no socket is ready."""
        due = self._merger.due() if self._merger else math.inf
        for feed in self._feeds:
            due = min(due, 0.0 if feed.unfinished else feed.receiver.redial_at)
        return None if due == math.inf else max(0.0, due - self._host.monotonic())

    def receive(self, ready: Container[zmq.Socket]) -> list[MarketEvent]:
        now = self._host.monotonic()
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
                feed.check_connection(now)
        if not unread:
            self._behind_since = None
        elif self._behind_since is None:
            self._behind_since = now
        if self._merger:
            events = self._merger.release(now, unread)
        else:
            events = [wanted for event in events if (wanted := _in_book(event))]
        self.ticks += sum(len(event) for event in events if isinstance(event, Ticks))
        return events

    def drain(self) -> list[MarketEvent]:
        """What was waiting for other feeds."""
        return self._merger.release(math.inf) if self._merger else []

    def last_events(self) -> Iterator[MarketEvent]:
        """For a service that is stopping: what has reached it will not be sent again."""
        deadline = self._host.monotonic() + _LAST_READ_SECONDS
        while self._host.monotonic() < deadline:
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
        now = self._host.monotonic()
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
