"""A socket's connections, as its ZeroMQ monitor reports them."""

import contextlib
import socket
import uuid

import zmq
from zmq.utils.monitor import recv_monitor_message

from streamanova.wire.sockets import open_socket

REFUSALS = (
    zmq.EVENT_HANDSHAKE_FAILED_AUTH,
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL,
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL,
)
_OPENED = (zmq.EVENT_CONNECTED, zmq.EVENT_ACCEPTED)
_EVENTS = (
    *REFUSALS,
    *_OPENED,
    zmq.EVENT_HANDSHAKE_SUCCEEDED,
    zmq.EVENT_DISCONNECTED,
    zmq.EVENT_CONNECT_RETRIED,
)


class Peers:
    """Make it before `watched` binds or connects, and close it before `watched`."""

    def __init__(self, watched: zmq.Socket) -> None:
        self.count = 0  # peers that are past the handshake
        self.departures = 0  # of such peers
        self.descriptors: set[int] = set()  # of all open connections
        self._last = 0
        self._watched = watched
        where = f"inproc://peers-{uuid.uuid4()}"
        watched.monitor(where, sum(_EVENTS))
        self.socket = open_socket(watched.context, zmq.PAIR)
        self.socket.rcvhwm = 0  # a full monitor would block ZeroMQ's thread
        self.socket.connect(where)

    def update(self) -> list[int]:
        """Return the events since the last call."""
        events: list[int] = []
        while self.socket.poll(0):
            report = recv_monitor_message(self.socket)
            event = report["event"]
            if event in _OPENED:
                self.descriptors.add(int(report["value"]))
            elif event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.count += 1
            elif event == zmq.EVENT_DISCONNECTED:
                self.descriptors.discard(report["value"])
                if not self.count and self._last not in REFUSALS:
                    # ZeroMQ reports no failure when the kinds of socket do not match.
                    events.append(zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL)
                self.departures += self.count > len(self.descriptors)
                self.count = min(self.count, len(self.descriptors))
            events.append(event)
            self._last = event
        return events

    def hang_up(self) -> bool:
        """Ask each peer to close its connection. Return whether any has yet to.

        Only our sending half is shut, so all that a peer has sent by then still arrives.
        """
        self.update()
        any_open = False
        for descriptor in self.descriptors:
            try:
                connection = socket.socket(fileno=descriptor)
            except OSError:  # it has just been closed
                continue
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_WR)
            connection.detach()
            any_open = True
        return any_open

    def close(self) -> None:
        if not self._watched.closed:
            self._watched.monitor(None, 0)
        self.socket.close()
