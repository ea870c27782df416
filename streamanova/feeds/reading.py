"""One feed: its socket, its decoder and what is known of its health."""

import logging
import math
from collections.abc import Iterator

from streamanova.feeds.formats import decoder_for
from streamanova.feeds.formats.gathering import Item, gather
from streamanova.feeds.receiver import Receiver
from streamanova.feeds.sequence import Gaps
from streamanova.feeds.symbols import Universe
from streamanova.model.messages import FeedHealth
from streamanova.model.source import MarketEvent
from streamanova.model.text import printable
from streamanova.model.ticks import Ticks
from streamanova.model.trades import BadFill
from streamanova.wire.host import Host

log = logging.getLogger(__name__)

_WARN_EVERY = 60.0  # seconds
_BAD_SHARE_DECAY = 0.75  # for each item, so that three bad ones in a row make a feed unreadable


class Feed:
    def __init__(self, receiver: Receiver, universe: Universe, host: Host) -> None:
        config = receiver.config
        self.receiver, self._host = receiver, host
        self.decoder = decoder_for(config, universe)
        self.gaps = Gaps(by_topic=config.topic is not None)
        self.unfinished: Iterator[Item] | None = None  # messages that are taken, but not yet read
        self._name = receiver.address if config.name == config.bind else config.name
        self._messages = self._ticks = self._trades = self._stamp = self._lost_trades = 0
        self._unnumbered = 0  # messages taken since the queue was last empty
        self._overflows = 0
        self._bad_share = 0.0
        self._heard_at: float | None = None
        self._readable_at = host.monotonic()
        self._quiet_until = -math.inf

    @property
    def behind(self) -> bool:
        """Whether the last `read` left messages unread."""
        return self.receiver.full or self.unfinished is not None

    def read(self, now: float) -> list[MarketEvent]:
        """Return the next events. It stops after a time slice, however much has come."""
        decoder = self.decoder
        items = self.unfinished or self._take_messages(now)
        if items is None:
            return []
        malformed = decoder.malformed
        events, more = gather(items, decoder.names, self._host.monotonic)
        self.unfinished = items if more else None
        self._count(events, decoder.malformed - malformed, now)
        # Last, so that a position from before the loss cannot seem to have mended it.
        if not more and (lost := self.gaps.lost_trades - self._lost_trades):
            self._lost_trades += lost
            problem = f"feed {printable(self._name)} lost {lost:,} of its messages about trades"
            events.append(BadFill(None, self._stamp, problem))
        return events

    def _take_messages(self, now: float) -> Iterator[Item] | None:
        receiver = self.receiver
        bodies = receiver.drain(self.decoder.opener)
        if bodies:
            self._heard_at = now
            self._messages += len(bodies)
            # The wall clock can be set back.
            self._stamp = max(self._stamp + 1, self._host.time_ns())
            self._unnumbered += self.gaps.follow(bodies)
        # ZeroMQ does not tell when a queue is full. One that gave so many without a break may be.
        if self._unnumbered >= receiver.config.queue:
            self._unnumbered = 0
            if receiver.config.socket == "sub":  # PUSH waits instead of dropping
                self._overflows += 1
        if not receiver.full:
            self._unnumbered = 0
        return self.decoder.read(bodies, self._stamp) if bodies else None

    def _count(self, events: list[MarketEvent], bad: int, now: float) -> None:
        good = 0
        for event in events:
            if isinstance(event, Ticks):
                if not self._ticks:
                    self._warn_if_timeless(event)
                self._ticks += len(event)
                good += len(event)
            elif not isinstance(event, BadFill):
                self._trades += 1
                good += 1
        if good:
            self._readable_at = now
        if bad or (good and self._bad_share):
            kept = _BAD_SHARE_DECAY ** (good + bad)
            self._bad_share = kept * self._bad_share + (1 - kept) * bad / (good + bad)
        if bad:
            so_far, error = self.decoder.malformed, self.decoder.last_error
            self._warn(now, f"skipped a message ({so_far:,} so far): {error}")

    def _warn_if_timeless(self, ticks: Ticks) -> None:
        config = self.receiver.config
        if config.format == "json" and ticks.time[0] == self._stamp:
            log.warning(
                "feed %s: ticks have no %r, so their arrival time is used; "
                "if their time is under another key, name it in `fields`",
                printable(self._name),
                config.fields.time,
            )

    def check_connection(self, now: float) -> None:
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
            silent_seconds=None if self._heard_at is None else now - self._heard_at,
            quiet_seconds=now - self._readable_at,
            unreadable=self._bad_share > 0.5,
            trades=self._trades,
            lost=self.gaps.lost,
            overflows=self._overflows,
        )
