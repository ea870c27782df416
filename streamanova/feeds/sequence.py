"""Sequence numbers, by which a receiver counts the messages that never reached it.

A publisher counts the messages of each *stream*. A packed message has the stream's name and its
count in its header, and a JSON one starts with them:

    {"stream": "NAME", "seq": 17, ...

A *pulse* says only how far a stream has come, so that the loss of its last message shows:

    {"stream": "NAME", "last": 17, "type": "pulse"}
"""

import re
import secrets
from collections.abc import Sequence
from itertools import repeat

from streamanova.feeds.formats import packed
from streamanova.feeds.formats.packed import Number

ONE_TOPIC = b"."  # in the name of a stream that keeps to one topic
TRADES = b".fills"  # ends the name of a stream of trades
_JSON_NUMBER = re.compile(rb'\{"stream": ?"([^"]{1,64})", ?"seq": ?(\d{1,19})[,}]')
_PULSE = re.compile(rb'\{"stream": ?"([^"]{1,64})", ?"last": ?(\d{1,19})[,}]')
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

    def pulses(self) -> list[bytes]:
        return [
            b'{"stream":"%b","last":%d,"type":"pulse"}' % (stream, self._latest.get(stream, 0))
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
        self.lost_trades = 0  # those of them that were in a stream of trades
        self._by_topic = by_topic  # then the messages of other topics are not lost, only filtered
        self._latest: dict[bytes, int] = {}

    def follow(self, bodies: Sequence[bytes]) -> int:
        """Note the next messages. Return how many have no number that can be followed."""
        if len(bodies) > _FEW:
            first, last = number_of(bodies[0]), number_of(bodies[-1])
            if not (first or last or self._latest):
                return len(bodies)
            if first and last == (first[0], first[1] + len(bodies) - 1):
                start = bodies[0].partition(b'"seq":')[:2]
                if all(map(bytes.startswith, bodies, repeat(b"".join(start)))):
                    return 0 if self._note(first[0], first[1] - 1, len(bodies)) else len(bodies)
        return len(bodies) - sum(map(self._follow_one, bodies))

    def forget_topics(self) -> None:
        """Call it when the subscriptions change, so that a time unsubscribed is not a loss."""
        if self._by_topic:
            self._latest = {name: n for name, n in self._latest.items() if name.endswith(TRADES)}

    def _follow_one(self, body: bytes) -> bool:
        if number := number_of(body):
            return self._note(number[0], number[1] - 1, 1)
        pulse = _PULSE.match(body)
        return pulse is not None and self._note(pulse[1], int(pulse[2]), 0)

    def _note(self, stream: bytes, before: int, count: int) -> bool:
        """Note `count` messages, numbered after `before`. Return whether the stream is followed."""
        if self._by_topic and ONE_TOPIC not in stream:
            return False
        missed = max(before - self._latest.get(stream, before), 0)
        self.lost += missed
        if stream.endswith(TRADES):
            self.lost_trades += missed
        if len(self._latest) >= _MOST_STREAMS:
            self._latest.clear()
        self._latest[stream] = before + count
        return True
