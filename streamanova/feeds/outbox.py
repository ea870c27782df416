"""A live publisher's socket. It never blocks, and holds messages while nobody can take them."""

import logging
import threading
import time
from collections import deque

import zmq

from streamanova.config.feed import FeedConfig
from streamanova.feeds.audience import Audience
from streamanova.feeds.delivery import GLANCE, finish
from streamanova.feeds.receiver import attach
from streamanova.feeds.topics import FILL, POSITION
from streamanova.wire import sockets

log = logging.getLogger(__name__)

_NOW, _MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)


class Outbox:
    """`config` is read from the publisher's side: its `socket` is the kind that will receive."""

    def __init__(self, config: FeedConfig) -> None:
        self.dropped = 0  # messages of ticks that waited too long
        self.ready = False  # someone has finished subscribing
        self._most = config.queue // 2  # so that the socket's own queue takes them all at once
        self._held: deque[tuple[bytes, bytes]] = deque()
        self._held_ticks = 0
        self._pushes = config.socket == "pull"
        # Whether a reader may want single symbols. While there is none, the last one is expected.
        self.by_symbol = not self._pushes
        self._socket = sockets.open_socket(zmq.Context(), zmq.PUSH if self._pushes else zmq.XPUB)
        self._socket.sndhwm = config.queue
        self._socket.immediate = self._pushes  # or ZeroMQ would queue for a peer that is gone
        self._audience = Audience(self._socket)
        try:
            self.address = attach(self._socket, config, "the publisher")
        except BaseException:
            self.close(0)
            raise

    @property
    def waiting(self) -> int:
        return len(self._held)

    def put(self, topic: bytes, body: bytes) -> None:
        if self._held or not self._send(topic, body):
            self._held.append((topic, body))
            self._held_ticks += topic not in (FILL, POSITION)
            if self._held_ticks > self._most:
                self._drop_old_ticks()
            self._flush()

    def tend(self) -> None:
        """Take note of who is listening, and send what can now be sent."""
        self._audience.update()
        self.ready = self._audience.present if self._pushes else self._audience.has(1)
        if self.ready:
            self.by_symbol = self._audience.by_symbol
        self._flush()

    def close(self, timeout: float) -> None:
        """Wait at most `timeout` seconds for what is held to be delivered."""
        deadline = time.monotonic() + timeout
        while self._held and time.monotonic() < deadline:
            time.sleep(GLANCE / 5)
            self.tend()
        if self._held:
            log.warning("nobody took the publisher's last %d messages", len(self._held))
        give_up = threading.Event()
        timer = threading.Timer(max(deadline - time.monotonic(), 0), give_up.set)
        timer.start()
        finish(self._socket, self._audience.close(), give_up)
        timer.cancel()

    def drop_no_more(self) -> None:
        """From here on, a full queue holds a message back. For the last words before `close`."""
        if not self._pushes:
            self._socket.setsockopt(zmq.XPUB_NODROP, 1)

    def _flush(self) -> None:
        while self._held and self._send(*self._held[0]):
            self._held_ticks -= self._held.popleft()[0] not in (FILL, POSITION)

    def _send(self, topic: bytes, body: bytes) -> bool:
        if not self.ready:
            return False
        try:
            if not self._pushes:
                self._socket.send(topic, _MORE)
            self._socket.send(body, _NOW)
        except zmq.Again:
            return False
        return True

    def _drop_old_ticks(self) -> None:
        """The older half go. Trades stay."""
        if not self.dropped:
            log.warning("nobody takes the ticks at %s, so the oldest are dropped", self.address)
        trades = []
        while self._held_ticks > self._most // 2:
            message = self._held.popleft()
            if message[0] in (FILL, POSITION):
                trades.append(message)
            else:
                self._held_ticks, self.dropped = self._held_ticks - 1, self.dropped + 1
        self._held.extendleft(reversed(trades))
