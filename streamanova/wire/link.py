"""A client's sockets to one service, and what they tell of why it is silent."""

import time
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
import zmq
from msgspec.structs import replace
from zmq.utils.monitor import recv_monitor_message

from streamanova.model.errors import InputError, StreamanovaError
from streamanova.model.messages import Estimate, Heartbeat, Snapshot
from streamanova.wire import codec, curve, sockets

_MOST_MESSAGE_BYTES = 2**26
NOTHING_THERE = "nothing answers there; is the service running?"
_MISMATCH = "the handshake failed; check the CURVE keys, and that this is the [publish] address"
_EVENTS: dict[int, str] = {
    zmq.EVENT_HANDSHAKE_SUCCEEDED: "it sends no heartbeat; is this the [publish] address?",
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "it refused our key, which is not on its allow-list",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: _MISMATCH,
    zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL: _MISMATCH,
    zmq.EVENT_CLOSED: NOTHING_THERE,
}


class NoAnswerError(StreamanovaError, TimeoutError):
    """The service did not answer in time."""


@dataclass(frozen=True)
class Link:
    context: zmq.Context
    address: str
    snapshot_address: str | None = None  # overrides the one in the heartbeat
    server_key: str | Path | None = None
    secret_key: str | Path | None = None

    def open(self, kind: int) -> zmq.Socket:
        socket = sockets.open_socket(self.context, kind)
        socket.reconnect_ivl_max = 500
        with sockets.on_failure(socket.close):
            if self.server_key:
                curve.secure_client(socket, self.server_key, self.secret_key)
        return socket

    def ask(self, beat: Heartbeat | None, request: dict[str, Any]) -> "Request":
        """Send a request as docs/wire.md has it. For the whole book, it is empty."""
        announced = beat.snapshot if beat else None
        address = self.snapshot_address or sockets.reachable(announced or "", self.address)
        socket = self.open(zmq.REQ)
        with sockets.on_failure(socket.close):
            sockets.connect(socket, address)
            return Request(socket, request or ({"after": ""} if beat and beat.pages else {}))

    def snapshot(self, beat: Heartbeat | None, wanted: dict[str, Any], timeout: float) -> Snapshot:
        """Each further page gets `timeout` anew."""
        deadline = time.monotonic() + timeout
        if beat is None and self.snapshot_address is None:
            beat = self._heartbeat(timeout)
        request = self.ask(beat, wanted)
        with request.socket as socket:
            while socket.poll(max(1, int(1000 * (deadline - time.monotonic())))):
                if answer := request.read():
                    return answer[1]
                deadline = time.monotonic() + timeout
        raise NoAnswerError(f"no snapshot from {self.address} within {timeout:g} s")

    def _heartbeat(self, timeout: float) -> Heartbeat:
        stream = Stream(self, [codec.HEARTBEAT_TOPIC])
        try:
            if stream.socket.poll(int(1000 * timeout)):
                beat = codec.decode(stream.socket.recv_multipart()[-1])
                if isinstance(beat, Heartbeat):
                    return beat
            raise NoAnswerError(f"no service at {self.address}: {stream.diagnose()}")
        finally:
            stream.close()


class Request:
    """One snapshot, on a socket of its own, so that a late reply cannot answer another."""

    def __init__(self, socket: zmq.Socket, first: dict[str, Any]) -> None:
        self.socket = socket
        self._estimates: list[Estimate] = []
        self._sequences: dict[str, int] = {}
        self.send(first)

    def send(self, request: dict[str, Any]) -> None:
        self.socket.send(msgspec.json.encode(request), zmq.NOBLOCK)

    def read(self) -> tuple[str, Snapshot] | None:
        """Take the reply that waits. Gives the run id and the snapshot, once all pages are in."""
        envelope, reply = codec.unwrap(self.socket.recv_multipart()[-1])
        if not isinstance(reply, Snapshot):
            raise InputError("the reply is not a snapshot")
        if reply.error:
            raise InputError(reply.error)
        self._estimates += reply.estimates
        self._sequences |= reply.sequences
        if reply.more and reply.estimates:
            self.send({"after": reply.estimates[-1].hedge})
            return None
        return envelope.run, replace(reply, estimates=self._estimates, sequences=self._sequences)


class Stream:
    """A SUB socket and its monitor."""

    def __init__(self, link: Link, topics: Iterable[str], state: str = NOTHING_THERE) -> None:
        self._state = state
        self.socket = link.open(zmq.SUB)
        self.socket.sndhwm = 0  # subscriptions count against it
        self.socket.rcvhwm = 10_000
        self.socket.maxmsgsize = _MOST_MESSAGE_BYTES
        where = f"inproc://monitor-{id(self)}-{time.monotonic_ns()}"
        self.socket.monitor(where, sum(_EVENTS))
        self._monitor = sockets.open_socket(link.context, zmq.PAIR)
        self._monitor.rcvhwm = 0  # a full monitor would block ZeroMQ's thread
        self._monitor.connect(where)
        with sockets.on_failure(self.close):
            for topic in topics:
                self.socket.subscribe(topic.encode(errors="replace"))
            sockets.connect(self.socket, link.address)

    def diagnose(self) -> str:
        """The likely reason, if nothing is arriving."""
        while self._monitor.poll(0):
            self._state = _EVENTS.get(recv_monitor_message(self._monitor)["event"], self._state)
        return self._state

    def close(self) -> None:
        self.socket.monitor(None, 0)
        self._monitor.close()
        self.socket.close()
