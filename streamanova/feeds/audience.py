"""A publisher's subscribers: whether they have finished subscribing, and finished reading."""

import contextlib
import math
import os
import select
import sys
import threading
from collections import Counter

import zmq

from streamanova.feeds.peers import Peers
from streamanova.feeds.topics import EVERYTHING, FIRST, LAST
from streamanova.wire.host import REAL_HOST, Host

_SETTLE = 0.3  # seconds without a new topic, for a subscriber that does not mark its last
POLL_SECONDS = 0.05  # between checks of the stop event


class Audience:
    def __init__(self, publisher: zmq.Socket, host: Host = REAL_HOST) -> None:
        if publisher.type == zmq.XPUB:  # PUSH has readers, but no subscriptions
            publisher.setsockopt(zmq.XPUB_VERBOSER, 1)  # report every (un)subscription
        publisher.rcvhwm = 0
        self._publisher, self._host = publisher, host
        self.peers = Peers(publisher)
        self._marks: Counter[bytes] = Counter()
        self.topics: Counter[bytes] = Counter()
        self._changed_at = -math.inf

    @property
    def present(self) -> bool:
        return self.peers.count > 0

    @property
    def by_symbol(self) -> bool:
        """Whether someone wants only some topics, so that a message must have one symbol."""
        return bool(self.topics)

    def update(self, wait: float = 0.0) -> None:
        self._publisher.poll(int(1000 * wait))
        while self._publisher.poll(0):
            frame = self._publisher.recv()
            if frame[:1] in (b"\0", b"\1"):
                topic = frame[1:]
                counts = self._marks if topic in (EVERYTHING, FIRST, LAST) else self.topics
                counts[topic] += 1 if frame[0] else -1
                if counts[topic] <= 0:
                    del counts[topic]
                self._changed_at = self._host.monotonic()
        if zmq.EVENT_HANDSHAKE_SUCCEEDED in self.peers.update():  # its topics are yet to come
            self._changed_at = self._host.monotonic()

    def has(self, subscribers: int) -> bool:
        """Whether so many subscribers would get all that they want of a message sent now."""
        marks = self._marks
        if marks[FIRST] > marks[LAST]:
            return False
        finished = marks[EVERYTHING] + marks[LAST]
        if finished >= subscribers:
            return True
        return (
            self.peers.count >= subscribers
            and finished + self.topics.total() >= subscribers
            and self._host.monotonic() - self._changed_at >= _SETTLE
        )

    def close_publisher(self, stop: threading.Event) -> None:
        """Close the socket and end its context. Return when all is delivered, or at `stop`.

        ZeroMQ closes a connection once the kernel has its last bytes. Over ipc, a reader whose
        queue is full then throws those bytes away. So each is held open until the kernel has none.
        """
        self.peers.update()
        self.peers.close()
        with contextlib.ExitStack() as stack:
            held = []
            for descriptor in self.peers.descriptors if sys.platform == "linux" else ():
                with contextlib.suppress(OSError):  # that reader has just left
                    held.append(os.dup(descriptor))
                    stack.callback(os.close, held[-1])
            self._publisher.close(linger=int(1000 * POLL_SECONDS) if stop.is_set() else -1)
            ending = threading.Thread(
                target=self._publisher.context.term, name="replay-end", daemon=True
            )
            ending.start()
            ending.join(4 * POLL_SECONDS)
            while (ending.is_alive() or any(map(_has_unread, held))) and not stop.wait(
                POLL_SECONDS / 5
            ):
                pass


def _has_unread(descriptor: int) -> bool:
    import fcntl
    import termios

    hung_up = select.poll()
    hung_up.register(descriptor, select.POLLHUP)
    try:
        return not hung_up.poll(0) and any(fcntl.ioctl(descriptor, termios.TIOCOUTQ, bytes(4)))
    except OSError:
        return False
