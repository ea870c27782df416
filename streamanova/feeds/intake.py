"""All of a service's feeds, as one stream of ticks and trades."""

import math
from collections.abc import Container, Iterable, Iterator, Sequence
from typing import Any

import msgspec
import zmq

from streamanova.config.feed import FeedConfig
from streamanova.feeds.breaks import FeedRecord
from streamanova.feeds.merge import Merger
from streamanova.feeds.reading import Feed
from streamanova.feeds.receiver import Receiver
from streamanova.feeds.symbols import Universe
from streamanova.model.messages import FeedHealth
from streamanova.model.source import MarketEvent, in_runs
from streamanova.model.ticks import Ticks
from streamanova.model.trades import BadFill, Position
from streamanova.wire.host import REAL_HOST, Host


class Intake:
    """Poll `sockets` for at most `timeout()`, then call `receive` with those that are ready.

    Every trade comes out, in its place among the ticks. With `watches_breaks`, so does a `BadFill`
    for each break across which trades could be lost. Of ticks, only those of `symbols` and of what
    is traded do, all with one append-only `names` list. Their columns may be read-only, and `bid`
    and `ask` may be one array.
    """

    def __init__(
        self,
        context: zmq.Context,
        feeds: Sequence[FeedConfig],
        symbols: Sequence[str],
        merge_delay: float,
        host: Host = REAL_HOST,
        watches_breaks: bool = True,
    ) -> None:
        self._host, self._watches_breaks = host, watches_breaks
        self._first_doubts: list[MarketEvent] = []
        self._universe, self._subscribed = Universe(symbols), set(symbols)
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
            if feed.unfinished:
                return 0.0
            if feed.receiver.redial_at < due:
                due = feed.receiver.redial_at
        return None if due == math.inf else max(0.0, due - self._host.monotonic())

    def receive(self, ready: Container[zmq.Socket]) -> list[MarketEvent]:
        now = self._host.monotonic()
        events: list[MarketEvent] = []
        unread = []
        for position, feed in enumerate(self._feeds):
            receiver = feed.receiver
            if receiver.peers.socket in ready or receiver.redial_at <= now:
                feed.check_connection(now)
            events = self._doubts(feed, now) if feed.breaks.is_open else []
            if receiver.socket in ready or feed.behind:
                events += feed.read(now)
                if feed.breaks.is_open:
                    events += self._doubts(feed, now)
                if feed.behind:
                    unread.append(position)
            if self._merger:
                for run in in_runs(events):
                    self._merger.add(position, run, now)
        if not unread:
            self._behind_since = None
        elif self._behind_since is None:
            self._behind_since = now
        events = self._of_book(self._merger.release(now, unread) if self._merger else events)
        if self._first_doubts:
            events, self._first_doubts = self._first_doubts + events, []
        for feed in self._feeds:  # positions on another feed are soon out of date again
            if feed.breaks.is_down and Position in map(type, events):
                events.append(feed.doubt("it is still not connected, so fills are not arriving"))
        return events

    def _of_book(self, events: list[MarketEvent]) -> list[MarketEvent]:
        """Leave out the ticks of symbols that are not wanted, and count the rest."""
        wanted = []
        for event in events:
            if type(event) is Ticks:
                codes = event.symbol
                if codes.item(codes.argmin()) < 0:  # `min` is slower on a few
                    event = event[codes >= 0]
                    if not event:
                        continue
                self.ticks += len(event.time)
            wanted.append(event)
        return wanted

    def _doubts(self, feed: Feed, now: float) -> list[MarketEvent]:
        if not self._watches_breaks or (problem := feed.check_breaks(now)) is None:
            return []
        is_of_trades = any(each.record.has_trades for each in self._feeds)
        return [feed.doubt(problem)] if is_of_trades else []

    def drain(self) -> list[MarketEvent]:
        """What was waiting for other feeds."""
        return self._merger.release(math.inf) if self._merger else []

    def last_events(self) -> Iterator[MarketEvent]:
        """For a service that is stopping: close the feeds, and yield all that has reached them."""
        for feed in self._feeds:
            feed.stop()
        self._watches_breaks = False
        while any(feed.behind for feed in self._feeds):
            yield from self.receive(())
        yield from self.drain()

    @property
    def wants_checkpoint(self) -> bool:
        """Whether a feed has just been found to carry trades, which a restart must know."""
        return any(feed.is_unsaved for feed in self._feeds)

    def saved(self) -> dict[str, Any]:
        """What `resume` needs, as plain values. All that `receive` gave must have been applied."""
        records = {}
        for position, feed in enumerate(self._feeds):
            is_holding = self._merger is not None and self._merger.holds_trades(position)
            records[_key(feed)] = msgspec.to_builtins(feed.saved(all_applied=not is_holding))
        return records

    def resume(self, saved: Any, stopped_cleanly: bool, had_trades: bool) -> None:
        """Go on from what `saved` gave in the last run. It is None if that was not kept."""
        records = msgspec.convert(saved or {}, dict[str, FeedRecord])
        known = [(feed, records[_key(feed)]) for feed in self._feeds if _key(feed) in records]
        for feed, record in known:
            feed.resume(record, stopped_cleanly)
        gone = records.keys() - set(map(_key, self._feeds))
        is_recorded = any(record.has_trades for record in records.values())
        is_unknown = (had_trades and not is_recorded) or any(records[k].has_trades for k in gone)
        if is_unknown and self._watches_breaks:
            problem = "fills may have been lost while the service was stopped"
            self._first_doubts = [BadFill(None, self._host.time_ns(), problem)]

    def add_symbols(self, symbols: Iterable[str]) -> None:
        """Take these symbols' ticks too."""
        for symbol in symbols:
            self._universe.want(symbol)
            self._subscribed.add(symbol)
        for feed in self._feeds:
            feed.receiver.subscribe(self._subscribed)

    def set_symbols(self, symbols: Sequence[str]) -> None:
        self._universe.wanted, self._subscribed = set(symbols), set(symbols)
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


def _key(feed: Feed) -> str:
    return str(feed.receiver.config.connect or feed.receiver.config.bind)
