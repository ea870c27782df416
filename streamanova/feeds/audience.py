"""Who listens to a publisher, and whether they have finished subscribing."""

import math
import time
from collections import Counter

import zmq

from streamanova.feeds.peers import Peers
from streamanova.feeds.topics import EVERYTHING, FIRST, LAST

_SETTLE = 0.3  # seconds without a new topic, for a subscriber that does not mark its last


class Audience:
    def __init__(self, publisher: zmq.Socket) -> None:
        if publisher.type == zmq.XPUB:  # PUSH has readers, but no subscriptions
            publisher.setsockopt(zmq.XPUB_VERBOSER, 1)  # tell of each one, also as it leaves
        publisher.rcvhwm = 0
        self._publisher = publisher
        self._peers = Peers(publisher)
        self._marks: Counter[bytes] = Counter()
        self._topics: Counter[bytes] = Counter()
        self._changed = -math.inf

    @property
    def present(self) -> bool:
        return self._peers.count > 0

    @property
    def by_symbol(self) -> bool:
        """Whether someone wants only some topics, so that a message must have one symbol."""
        return bool(self._topics)

    def update(self, wait: float = 0.0) -> None:
        self._publisher.poll(int(1000 * wait))
        while self._publisher.poll(0):
            note = self._publisher.recv()
            if note[:1] in (b"\0", b"\1"):
                topic = note[1:]
                counts = self._marks if topic in (EVERYTHING, FIRST, LAST) else self._topics
                counts[topic] += 1 if note[0] else -1
                if counts[topic] <= 0:
                    del counts[topic]
                self._changed = time.monotonic()
        if zmq.EVENT_HANDSHAKE_SUCCEEDED in self._peers.update():  # its topics are yet to come
            self._changed = time.monotonic()

    def has(self, subscribers: int) -> bool:
        """Whether so many subscribers would get all that they want of a message sent now."""
        marks = self._marks
        if marks[FIRST] > marks[LAST]:
            return False
        finished = marks[EVERYTHING] + marks[LAST]
        if finished >= subscribers:
            return True
        return (
            self._peers.count >= subscribers
            and finished + self._topics.total() >= subscribers
            and time.monotonic() - self._changed >= _SETTLE
        )

    def close(self) -> set[int]:
        """Stop watching. Gives the file descriptors of the connections that are still open."""
        self._peers.update()
        self._peers.close()
        return self._peers.descriptors
