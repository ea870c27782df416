"""One feed: its socket, its decoder and what is known of its health."""

import logging
import math
from collections.abc import Iterator

import numpy as np
from msgspec.structs import replace

from streamanova.feeds.breaks import Breaks, FeedRecord
from streamanova.feeds.formats import decoder_for
from streamanova.feeds.formats.gathering import Item, gather
from streamanova.feeds.formats.trades import mentions_trade
from streamanova.feeds.receiver import DRAIN_BYTES, Receiver
from streamanova.feeds.sequence import Gaps
from streamanova.feeds.symbols import Universe
from streamanova.model.messages import FeedHealth
from streamanova.model.source import MarketEvent
from streamanova.model.text import printable
from streamanova.model.ticks import UNCHANGED, Ticks
from streamanova.model.trades import BadFill
from streamanova.wire.host import Host

log = logging.getLogger(__name__)

_WARN_EVERY = 60.0  # seconds
_JUDGE_EVERY = 0.1  # seconds between looks for a usable tick
# A backlog is taken in larger parts while each is applied within so many seconds.
_QUICK_TURN, _QUICK_BYTES = 0.025, 4 * DRAIN_BYTES
_BAD_SHARE_DECAY = 0.75  # for each item, so that three bad ones in a row make a feed unreadable


class Feed:
    def __init__(self, receiver: Receiver, universe: Universe, host: Host) -> None:
        config = receiver.config
        self.receiver, self._host = receiver, host
        self.decoder = decoder_for(config, universe)
        self.gaps = Gaps(by_topic=config.topic is not None)
        self.breaks = Breaks(config, self.gaps)
        self.record = self.breaks.record
        self.is_unsaved = False  # a restart must know what it has just been found to carry
        self.unfinished: Iterator[Item] | None = None  # messages that are taken, but not yet read
        self._bodies: list[bytes] = []  # those messages
        self._trades_in_bodies = 0
        self._name = receiver.address if config.name == config.bind else config.name
        self._messages = self._ticks = self._trades = self._stamp = 0
        self._unnumbered = 0  # messages taken since the queue was last empty
        self._overflows = self._departures = 0
        self._bad_share = 0.0
        self._heard_at: float | None = None
        self._usable_at = self._traded_at = host.monotonic()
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
        if (
            self._trades_in_bodies > self.gaps.numbered_trades
            and not self.record.has_unnumbered_trades
        ):
            if not self.gaps.note_trades(filter(mentions_trade, self._bodies)):
                self.record.has_unnumbered_trades = self.is_unsaved = True
            self._bodies = []
        return events

    def doubt(self, problem: str) -> BadFill:
        return BadFill(None, self._host.time_ns(), f"feed {printable(self._name)}: {problem}")

    def check_breaks(self, now: float) -> str | None:
        """Return why trades may have been lost, if a break has just turned out so."""
        drained = not (self.behind or self.receiver.socket.poll(0))
        return self.breaks.check(now, self.receiver.peers.count > 0, drained)

    def stop(self) -> None:
        """Close the socket. `read` then gives what had reached it."""
        self._watch(self._host.monotonic())
        is_unbroken = not self.breaks.is_new
        self.record.was_emptied = (
            self.receiver.stop(self.decoder.opener, self._host) and is_unbroken
        )

    def saved(self, all_applied: bool) -> FeedRecord:
        """While trades are read but not `all_applied`, the numbers stay those last saved."""
        numbers = {name.decode("latin-1"): n for name, n in self.gaps.trade_streams.items()}
        if not all_applied or self.unfinished is not None:
            numbers = dict.fromkeys(numbers, 0) | self.record.streams
        self.record.streams, self.is_unsaved = numbers, False
        return replace(self.record)

    def resume(self, record: FeedRecord, stopped_cleanly: bool) -> None:
        self.record = self.breaks.record = replace(record, was_emptied=False)
        self.decoder.has_trades, self.decoder.has_ticks = record.has_trades, record.has_ticks
        self.gaps.resume(
            {name.encode("latin-1", "replace"): n for name, n in record.streams.items()}
        )
        cause = "the service was stopped" if stopped_cleanly else "the service ended without saving"
        self.breaks.note(cause, -math.inf, lossless=stopped_cleanly and record.was_emptied)

    def _take_messages(self, now: float) -> Iterator[Item] | None:
        receiver, losses = self.receiver, self.gaps.lost + self._overflows
        is_quick = receiver.full and now - (self._heard_at or 0.0) < _QUICK_TURN
        bodies = receiver.drain(self.decoder.opener, _QUICK_BYTES if is_quick else DRAIN_BYTES)
        had_trades = self._trades_in_bodies > 0
        if bodies:
            self._heard_at, self._bodies, self._trades_in_bodies = now, bodies, 0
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
        if not bodies:
            return None
        if self.record.has_unnumbered_trades and self.gaps.lost + self._overflows > losses:
            problem = "fills may be among the messages that it dropped, as they are not numbered"
            return self._read_around(bodies, len(bodies), problem)
        if self.gaps.trade_gap:
            return self._read_around(bodies, *self.gaps.trade_gap)
        read = self.decoder.read_among_fills if had_trades else self.decoder.read
        return read(bodies, self._stamp)

    def _read_around(self, bodies: list[bytes], gap: int, problem: str) -> Iterator[Item]:
        """Put a doubt where the loss was, so that only the positions after it can mend it."""
        yield from self.decoder.read(bodies[:gap], self._stamp)
        yield self.doubt(problem)
        yield from self.decoder.read(bodies[gap:], self._stamp)

    def _count(self, events: list[MarketEvent], bad: int, now: float) -> None:
        ticks = trades = 0
        for event in events:
            if type(event) is Ticks:
                if not self._ticks + ticks:
                    self._warn_if_timeless(event)
                    self.record.has_ticks = self.decoder.has_ticks = True
                ticks += len(event.time)
                if now >= self._usable_at + _JUDGE_EVERY and _has_usable(event):
                    self._usable_at = now
            elif type(event) is not BadFill:
                trades += 1
        self._ticks += ticks
        if trades:
            self._trades, self._traded_at = self._trades + trades, now
            self._trades_in_bodies += trades
            self.is_unsaved |= not self.record.has_trades
            self.record.has_trades = True
        good = ticks + trades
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
        self._watch(now)
        if lost:
            self.decoder.refuse(lost)
        if problem := lost or self.receiver.fault:
            self._warn(now, problem)

    def _watch(self, now: float) -> None:
        self.receiver.watch(now)
        peers = self.receiver.peers
        self.record.was_connected |= peers.count > 0
        if peers.departures != self._departures:
            self._departures = peers.departures
            self.breaks.note("a connection broke", now)

    def _warn(self, now: float, problem: str) -> None:
        if now >= self._quiet_until:
            self._quiet_until = now + _WARN_EVERY
            log.warning("feed %s: %s", printable(self._name), problem)

    def health(self, now: float) -> FeedHealth:
        self._watch(now)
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
            quiet_seconds=now - (self._traded_at if self.record.trades_only else self._usable_at),
            unreadable=self._bad_share > 0.5,
            trades=self._trades,
            lost=self.gaps.lost,
            overflows=self._overflows,
            trades_only=self.record.trades_only,
        )


def _has_usable(ticks: Ticks) -> bool:
    """Whether any is of the book and has a price. Only such ticks show that a feed is alive."""
    priced = [
        np.isfinite(side) & (side != 0) & (side != UNCHANGED) for side in (ticks.bid, ticks.ask)
    ]
    return bool(((priced[0] | priced[1]) & (ticks.symbol >= 0)).any())
