"""Sequence numbers, by which a receiver counts the messages that never reached it.

A publisher counts the messages of each *stream*. A packed message has the stream's name and its
count in its header, and a JSON one starts with them:

    {"stream": "NAME", "seq": 17, ...

A *pulse* says only how far a stream has come, so that the loss of its last message shows:

    {"stream": "NAME", "last": 17, "type": "pulse"}

The last pulse of a sender that has finished has `"end": true` after `last`.
"""

import re
import secrets
from collections.abc import Iterable, Mapping, Sequence
from itertools import repeat

from streamanova.feeds.formats import packed
from streamanova.feeds.formats.packed import Number

PULSE_EVERY = 1.0  # seconds
ONE_TOPIC = b"."  # in the name of a stream that keeps to one topic
TRADES = b".fills"  # ends the name of a stream of trades
_JSON_NUMBER = re.compile(rb'\{"stream": ?"([^"]{1,64})", ?"seq": ?(\d{1,19})[,}]')
_PULSE = re.compile(rb'\{"stream": ?"([^"]{1,64})", ?"last": ?(\d{1,19})(, ?"end": ?true)?[,}]')
_OPENINGS = (b'{"stream":', packed.NUMBERED)  # of every message that has a number
_MOST_STREAMS = 200_000
_FEW = 8  # messages, which are all looked at even on a feed that has shown no number


class Numbering:
    """A publisher's streams. Their names are new at each start."""

    def __init__(self) -> None:
        self._name = secrets.token_hex(5).encode()
        self._latest: dict[bytes, int] = {}
        self._by_topic: dict[bytes, bytes] = {}

    def of_ticks(self, topic: bytes | None = None) -> Number:
        """Return the next number of all ticks, or of one topic if a reader may take only that."""
        if topic is None:
            return self._next(self._name)
        if topic not in self._by_topic:
            self._by_topic[topic] = self._name + ONE_TOPIC + b"%x" % len(self._by_topic)
        return self._next(self._by_topic[topic])

    def of_trades(self) -> Number:
        return self._next(self._name + TRADES)

    @property
    def has_trades(self) -> bool:
        return self._name + TRADES in self._latest

    def pulses(self, end: bool = False) -> list[bytes]:
        ending = b',"end":true' if end else b""
        return [
            b'{"stream":"%b","last":%d%b,"type":"pulse"}'
            % (stream, self._latest.get(stream, 0), ending)
            for stream in (self._name, self._name + TRADES)
        ]

    def _next(self, stream: bytes) -> Number:
        self._latest[stream] = seq = self._latest.get(stream, 0) + 1
        return stream, seq


def numbered(body: bytes, number: Number | None) -> bytes:
    """Insert `number` as the first keys of the JSON object with which `body` starts."""
    return b'{"stream":"%b","seq":%d,%b' % (*number, body[1:]) if number else body


def number_of(body: bytes) -> Number | None:
    found = _JSON_NUMBER.match(body)
    return (found[1], int(found[2])) if found else packed.number_of(body)


class Gaps:
    """Counts what one feed has lost. A stream is followed from the first message that is seen."""

    def __init__(self, by_topic: bool) -> None:
        self.lost = 0
        self.trade_streams: dict[bytes, int] = {}  # the last numbers of those still in use
        self.awaited: dict[bytes, int] = {}  # those of them that have not been heard since a break
        # Of the last `follow`: its messages in streams of trades, and where trades were last lost.
        self.numbered_trades = 0
        self.trade_gap: tuple[int, str] | None = None
        self._by_topic = by_topic  # then the messages of other topics are not lost, only filtered
        self._latest: dict[bytes, int] = {}
        self._carried_trades: set[bytes] = set()

    def follow(self, bodies: Sequence[bytes]) -> int:
        """Note the next messages. Return how many have no number that can be followed."""
        self.numbered_trades, self.trade_gap = 0, None
        if len(bodies) > _FEW:
            first, last = number_of(bodies[0]), number_of(bodies[-1])
            if not (first or last or self._latest or _PULSE.match(bodies[0])):
                return len(bodies)
            if first and last == (first[0], first[1] + len(bodies) - 1):
                start = bodies[0].partition(b'"seq":')[:2]
                if all(map(bytes.startswith, bodies, repeat(b"".join(start)))):
                    return 0 if self._note(first[0], first[1] - 1, len(bodies), 0) else len(bodies)
        unfollowed = 0
        for index, body in enumerate(bodies):
            unfollowed += not (body.startswith(_OPENINGS) and self._follow_one(body, index))
        return unfollowed

    def note_trades(self, bodies: Iterable[bytes]) -> bool:
        """Take these messages' streams as ones of trades. Return whether all have one."""
        are_numbered = True
        for body in bodies:
            if (number := number_of(body)) and self._is_followed(number[0]):
                self._carried_trades.add(number[0])
                latest = max(self._latest.get(number[0], 0), number[1])
                self.trade_streams[number[0]] = self._latest[number[0]] = latest
            elif not _PULSE.match(body):
                are_numbered = False
        return are_numbered

    def resume(self, trade_streams: Mapping[bytes, int]) -> None:
        """Go on from an earlier run's numbers. Ticks missed during a stop are no news."""
        self._latest, self.trade_streams = dict(trade_streams), dict(trade_streams)
        self._carried_trades = set(trade_streams)

    def await_streams(self, also_unused: bool) -> None:
        """After a break, expect each stream of trades to show its number again."""
        self.awaited = {name: n for name, n in self.trade_streams.items() if n or also_unused}

    def give_up_streams(self) -> bool:
        """Stop expecting those that are awaited. Return whether there were any."""
        awaited, self.awaited = self.awaited, {}
        for name in awaited:
            self.trade_streams.pop(name, None)
        return bool(awaited)

    def forget_topics(self) -> None:
        """Call it when the subscriptions change, so that a time unsubscribed is not a loss."""
        if self._by_topic:
            self._latest = {name: n for name, n in self._latest.items() if self._has_trades(name)}

    def _is_followed(self, stream: bytes) -> bool:
        return not self._by_topic or ONE_TOPIC in stream

    def _has_trades(self, stream: bytes) -> bool:
        return stream.endswith(TRADES) or stream in self._carried_trades

    def _follow_one(self, body: bytes, index: int) -> bool:
        if number := number_of(body):
            return self._note(number[0], number[1] - 1, 1, index)
        if (pulse := _PULSE.match(body)) is None:
            return False
        is_followed = self._note(pulse[1], int(pulse[2]), 0, index)
        if pulse[3]:
            self.trade_streams.pop(pulse[1], None)
        return is_followed

    def _note(self, stream: bytes, before: int, count: int, index: int) -> bool:
        """Note `count` messages, numbered after `before`. Return whether the stream is followed."""
        if not self._is_followed(stream):
            return False
        missed = max(before - self._latest.get(stream, before), 0)
        if self._has_trades(stream):
            missed = self._note_trade_stream(stream, before, count, index)
        self.lost += missed
        if len(self._latest) >= _MOST_STREAMS:
            self._latest.clear()
            self._carried_trades.clear()
            self.trade_streams.clear()
        self._latest[stream] = before + count
        return True

    def _note_trade_stream(self, stream: bytes, before: int, count: int, index: int) -> int:
        """Return how many were missed. Only a feed's first stream may be joined midway."""
        is_new = stream not in self._latest
        if is_new and self.give_up_streams():  # now, so that the new sender's positions mend it
            self.trade_gap = index, "its sender has started anew, and its last fills may be lost"
        missed = max(before - self._latest.get(stream, 0 if self._carried_trades else before), 0)
        if missed:
            self.trade_gap = index, f"it lost {missed:,} of its messages about trades"
        if before + count >= self.awaited.get(stream, 0):
            self.awaited.pop(stream, None)
        if count:
            self._carried_trades.add(stream)
        self.trade_streams[stream] = before + count
        self.numbered_trades += count if stream.endswith(TRADES) else 0
        return missed
