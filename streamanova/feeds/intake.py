"""All of a service's feeds, as one stream of ticks."""

import logging
import math
import time
from collections.abc import Container, Iterator, Sequence

import zmq

from streamanova.config.feed import FeedConfig
from streamanova.feeds.formats import decoder_for
from streamanova.feeds.merge import Merger
from streamanova.feeds.receiver import Receiver
from streamanova.feeds.symbols import Universe
from streamanova.model.messages import FeedHealth
from streamanova.model.source import MarketEvent
from streamanova.model.text import printable
from streamanova.model.ticks import Ticks

log = logging.getLogger(__name__)

_LAST_READ_SECONDS = 1.0
_WARN_EVERY = 60.0  # seconds, for each feed


class Intake:
    """Poll `sockets` for at most `timeout()`, then call `receive` with those that are ready.

    Only ticks of `symbols` come out, all with one append-only `names` list. Their columns may be
    read-only, and `bid` and `ask` may be one array.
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
        self._feeds: list[_Feed] = []
        self.backlogged = False  # the last drain hit its bound
        try:
            for config in feeds:
                self._feeds.append(_Feed(Receiver(context, config, symbols), self._universe))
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
            due = min(due, feed.receiver.redial_at)
        return None if due == math.inf else max(0.0, due - time.monotonic())

    def receive(self, ready: Container[zmq.Socket]) -> list[MarketEvent]:
        ticks = self._receive(ready)
        return [] if ticks is None else [ticks]

    def _receive(self, ready: Container[zmq.Socket]) -> Ticks | None:
        now = time.monotonic()
        ticks, unread = None, []
        for position, feed in enumerate(self._feeds):
            receiver = feed.receiver
            if receiver.socket in ready:
                ticks = feed.read(now)
                if receiver.full:
                    unread.append(position)
                if self._merger and ticks is not None:
                    self._merger.add(position, ticks, now)
            if receiver.peers.socket in ready or receiver.redial_at <= now:
                feed.tend(now)
        self.backlogged = bool(unread)
        if self._merger:
            return self._merger.release(now, unread)
        if ticks is None or (ticks.symbol[0] if len(ticks) == 1 else ticks.symbol.min()) >= 0:
            return ticks
        return ticks[ticks.symbol >= 0] or None

    def drain(self) -> Ticks | None:
        """The ticks that were waiting for other feeds."""
        return self._merger.release(math.inf) if self._merger else None

    def last_events(self) -> Iterator[MarketEvent]:
        """For a service that is stopping: what has reached it will not be sent again."""
        deadline = time.monotonic() + _LAST_READ_SECONDS
        while time.monotonic() < deadline:
            yield from self.receive(self.sockets)
            if not self.backlogged:
                break
        if (held := self.drain()) is not None:
            yield held

    def set_symbols(self, symbols: Sequence[str]) -> None:
        self._universe.wanted = set(symbols)
        for feed in self._feeds:
            feed.decoder.forget_symbols()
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


class _Feed:
    """A socket, its decoder and its counts."""

    def __init__(self, receiver: Receiver, universe: Universe) -> None:
        self.receiver = receiver
        self.decoder = decoder_for(receiver.config, universe)
        config = receiver.config
        self._name = receiver.address if config.name == config.bind else config.name
        self._messages = self._ticks = self._stamp = 0
        self._heard: float | None = None
        self._quiet_until = -math.inf

    def read(self, now: float) -> Ticks | None:
        decoder = self.decoder
        bodies = self.receiver.drain(decoder.opener)
        if not bodies:
            return None
        self._heard = now
        self._messages += len(bodies)
        self._stamp = max(self._stamp + 1, time.time_ns())  # the wall clock can be set back
        malformed = decoder.malformed
        ticks = decoder.decode(bodies, self._stamp)
        if decoder.malformed > malformed:
            self._warn(
                now, f"skipped a message ({decoder.malformed:,} so far): {decoder.last_error}"
            )
        if ticks is not None:
            if not self._ticks and decoder.config.format == "json" and ticks.time[0] == self._stamp:
                log.warning(
                    "feed %s: ticks have no %r, so their arrival time is used; "
                    "if their time is under another key, name it in `fields`",
                    printable(self._name),
                    decoder.config.fields.time,
                )
            self._ticks += len(ticks)
        return ticks

    def tend(self, now: float) -> None:
        lost = self.receiver.redial(now)
        if lost:
            self.decoder.refuse(lost)
        if problem := lost or self.receiver.fault:
            self._warn(now, problem)

    def _warn(self, now: float, problem: str) -> None:
        if now >= self._quiet_until:
            self._quiet_until = now + _WARN_EVERY
            log.warning("feed %s: %s", printable(self._name), problem)

    def health(self, now: float) -> FeedHealth:
        self.receiver.watch(now)
        connected = self.receiver.peers.count > 0
        errors = self.decoder.last_error, self.receiver.fault
        return FeedHealth(
            name=self._name,
            connected=connected,
            messages=self._messages,
            ticks=self._ticks,
            malformed=self.decoder.malformed,
            last_error=next(filter(None, errors if connected else errors[::-1]), None),
            silent_seconds=None if self._heard is None else now - self._heard,
        )
