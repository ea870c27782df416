"""One feed's socket. It is a SUB or a PULL, so nothing can be written to the feed."""

import contextlib
import logging
import math
from collections import deque
from collections.abc import Iterable
from itertools import repeat

import zmq

from streamanova.config.feed import FeedConfig
from streamanova.feeds.limits import MAX_FRAME
from streamanova.feeds.peers import REFUSALS, Peers
from streamanova.feeds.topics import subscriptions
from streamanova.model.text import printable
from streamanova.wire import curve, sockets
from streamanova.wire.host import Host

log = logging.getLogger(__name__)

MOST_FRAMES = 2048  # in one drain
_FIRST_FRAMES = 4
DRAIN_BYTES = 1_000_000  # roughly: more would be a little faster, but hold up all else for longer
_MOST_TOPICS = 100_000
_LONGEST_TOPIC = 300
_REDIAL_AFTER = 0.5  # seconds
_LAST_READ_SECONDS, _HANG_UP_POLL = 1.0, 0.001
_LAST_READ_BYTES = 100_000_000
_NOBLOCK = int(zmq.NOBLOCK)
_EVENTS = int(zmq.EVENTS)  # of a socket that cannot send, it says only whether more is waiting
_TOO_LARGE = f"the connection was dropped: a frame over {MAX_FRAME:,} bytes, or not ZeroMQ"


def attach(socket: zmq.Socket, config: FeedConfig, what: str) -> str:
    """Connect or bind, with CURVE if there are keys. Gives the address, its port filled in."""
    if config.connect:
        if config.server_key:
            curve.secure_client(socket, config.server_key, config.secret_key)
        sockets.connect(socket, config.connect)
        return config.connect
    if config.secret_key:
        curve.secure_server(socket, config.secret_key, config.allow)
    address = sockets.bind(socket, str(config.bind), what)
    if not config.secret_key:
        curve.warn_if_exposed(address, "a feed")
    return address


class Receiver:
    def __init__(self, context: zmq.Context, config: FeedConfig, symbols: Iterable[str]) -> None:
        self.config = config
        self.full = False  # the last drain hit its bound
        self.redial_at = math.inf
        self.fault: str | None = None  # why there is no connection, if it is the peer's doing
        self._last_bodies: deque[list[bytes]] | None = None  # once the socket is closed
        self._lost = False
        self._subscribed: set[bytes] = set()
        self._topics: set[bytes] = set()
        self.socket = sockets.open_socket(context, zmq.SUB if config.socket == "sub" else zmq.PULL)
        self.peers = Peers(self.socket)
        try:
            self.socket.sndhwm = 0  # subscriptions count against it
            self.socket.rcvhwm = config.queue
            self.socket.maxmsgsize = MAX_FRAME
            self.address = attach(self.socket, config, "[[feed]]")
            self.subscribe(symbols)
        except BaseException:
            self.close()
            raise

    def subscribe(self, symbols: Iterable[str]) -> None:
        if self.socket.closed:
            return
        wanted = subscriptions(self.config, symbols)
        for topic in sorted(wanted - self._subscribed):
            self.socket.subscribe(topic)
        for topic in self._subscribed - wanted:
            self.socket.unsubscribe(topic)
        self._subscribed = wanted

    def drain(self, opener: bytes, most_bytes: int = DRAIN_BYTES) -> list[bytes]:
        """The bodies that wait, up to a bound, without their topic frames.

        Asking whether a frame is the last of its message costs as much as receiving it. So a
        frame that starts with `opener` is taken for a body, and topics are remembered.
        """
        if self._last_bodies is not None:
            self.full = len(self._last_bodies) > 1
            return self._last_bodies.popleft() if self._last_bodies else []
        bodies: list[bytes] = []
        self.full = True
        try:
            for _ in range(_FIRST_FRAMES):
                self._take(1, opener, bodies)
                # Most messages come alone, and asking costs half as much as the exception.
                if bodies and not self.socket.getsockopt(_EVENTS):
                    self.full = False
                    return bodies
            # The first frames stand for the rest, so that no frame need be measured.
            size = sum(map(len, bodies)) // _FIRST_FRAMES + 1
            self._take(min(MOST_FRAMES, most_bytes // size) - _FIRST_FRAMES, opener, bodies)
        except zmq.Again:
            self.full = False
        return bodies

    def stop(self, opener: bytes, host: Host) -> bool:
        """Close the socket, and keep for `drain` all that has reached it.

        Return whether that is all that was sent. A PUSH sender keeps the rest for the next start,
        so it is asked to hang up first: closing at once would lose what is on its way.
        """
        taken, deadline = deque[list[bytes]](), host.monotonic() + _LAST_READ_SECONDS
        is_pushed, is_whole = self.config.socket == "pull", False
        room = _LAST_READ_BYTES
        while host.monotonic() < deadline and room > 0:
            taken.append(self.drain(opener))
            room -= sum(map(len, taken[-1]))
            if not self.full:
                if is_pushed and self.peers.hang_up():
                    host.sleep(_HANG_UP_POLL)
                elif not self.socket.poll(0):
                    is_whole = is_pushed
                    break
        self.close()
        self._last_bodies, self.full, self.redial_at = taken, True, math.inf
        return is_whole

    def _take(self, count: int, opener: bytes, bodies: list[bytes]) -> None:
        topics, first = self._topics, opener[0] if opener else -1
        for frame in map(self.socket.recv, repeat(_NOBLOCK, count)):
            if (frame and frame[0] == first) or not (frame in topics or self._is_topic(frame)):
                bodies.append(frame)

    def _is_topic(self, frame: bytes) -> bool:
        if not self.socket.getsockopt(zmq.RCVMORE):
            return False
        if len(frame) <= _LONGEST_TOPIC and len(self._topics) < _MOST_TOPICS:
            self._topics.add(frame)
        return True

    def watch(self, now: float) -> None:
        """Follow the connection. ZeroMQ retries a lost one, but never after a protocol error."""
        for event in () if self.socket.closed else self.peers.update():
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                log.info("feed %s is connected", printable(self.config.name))
                self.fault, self._lost = None, False
            elif event in REFUSALS:
                self.fault = self._explain(event)
            elif event == zmq.EVENT_CONNECT_RETRIED:
                self.redial_at = math.inf
            elif event == zmq.EVENT_DISCONNECTED:
                if not (self.fault or self._lost or self.peers.count):
                    self._lost = True
                    log.info("feed %s is disconnected", printable(self.config.name))
                if self.config.connect:
                    self.redial_at = now + _REDIAL_AFTER

    def redial(self, now: float) -> str | None:
        """Connect again if ZeroMQ has given up. Says what was lost, if anything was."""
        self.watch(now)
        if now < self.redial_at or self.socket.poll(0):  # disconnecting would discard what waits
            return None
        self.redial_at = math.inf
        with contextlib.suppress(zmq.ZMQError):
            self.socket.disconnect(self.address)
        sockets.connect(self.socket, self.address)
        return None if self.fault else _TOO_LARGE

    def _explain(self, event: int) -> str:
        if event == zmq.EVENT_HANDSHAKE_FAILED_AUTH:
            whose = "our" if self.config.connect else "a publisher's"
            return f"{whose} CURVE key is not on the allow-list"
        kind = "PUB" if self.config.socket == "sub" else "PUSH"
        return (
            f"the handshake failed: the other side is not a {kind} socket, or only one side "
            "has CURVE, or the keys differ"
        )

    def close(self) -> None:
        self.peers.close()
        self.socket.close()
