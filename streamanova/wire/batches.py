"""A shard's estimates and statements on their way to the front, which reads only the latter.

Nothing is dropped: a front that lags holds the shard's next estimates back, which are then newer.
"""

import enum
from collections import deque
from collections.abc import Iterator, Sequence
from pathlib import Path

import msgspec
import zmq

from streamanova.config.outputs import PublishConfig
from streamanova.model.messages import Estimate
from streamanova.model.statements import Statement
from streamanova.wire import codec, curve, sockets

MOST_IN_BATCH = 200
_QUEUE = 16  # batches, at each end
_MOST_WAITING = 1000  # batches; only sessions' ends pile up so, and the archive has those


class Purpose(enum.IntEnum):
    NEWS = 0
    CLOSE = 1  # final estimates, as their sessions end
    CAUGHT_UP = 2  # empty: every hedge's estimate has been sent since the front connected
    STATEMENTS = 3  # all that the shard has
    FINAL_STATEMENTS = 4
    SYMBOLS = 5  # all whose ticks it needs


class Batch(msgspec.Struct, array_like=True, gc=False):
    purpose: Purpose
    hedges: list[str] = []
    bodies: list[bytes] = []  # their estimates, as `codec.body` gives them
    statements: list[Statement] = []
    symbols: list[str] = []


class BatchSender:
    def __init__(self, context: zmq.Context, config: PublishConfig) -> None:
        self._socket = sockets.open_socket(context, zmq.XPUB, linger=1.0)
        self._socket.sndhwm, self._socket.maxmsgsize = _QUEUE, 1024
        self._socket.xpub_nodrop = self._socket.xpub_verbose = True
        self._waiting: deque[bytes] = deque(maxlen=_MOST_WAITING)
        self._heard = False
        with sockets.on_failure(self.close):
            if config.secret_key:
                curve.secure_server(self._socket, config.secret_key, config.allow)
            self.address = sockets.bind(self._socket, config.bind, "a shard")

    def is_joined(self) -> bool:
        """Whether the front has connected since the last call, and so needs every estimate."""
        joined = False
        while self._socket.poll(0):
            joined = self._heard = self._socket.recv().startswith(b"\1")
        return joined

    def send(self, estimates: Sequence[Estimate], purpose: Purpose = Purpose.NEWS) -> None:
        for start in range(0, len(estimates), MOST_IN_BATCH):
            some = estimates[start : start + MOST_IN_BATCH]
            self.put(Batch(purpose, [e.hedge for e in some], list(map(codec.body, some))))

    def put(self, batch: Batch) -> None:
        self._waiting.append(msgspec.msgpack.encode(batch))
        self.flush()

    def flush(self) -> bool:
        """Send what is waiting. True if the front has room for more."""
        while self._waiting and self._heard:
            try:
                self._socket.send(self._waiting[0], zmq.NOBLOCK, copy=False)
            except zmq.Again:
                return False
            self._waiting.popleft()
        return self._heard

    def close(self) -> None:
        self._socket.close()


class BatchReceiver:
    def __init__(self, context: zmq.Context, address: str, key: Path, secret_key: Path) -> None:
        self.socket = sockets.open_socket(context, zmq.SUB)
        self.socket.rcvhwm = _QUEUE
        self._decode = msgspec.msgpack.Decoder(Batch).decode
        with sockets.on_failure(self.close):
            curve.secure_client(self.socket, key, secret_key)
            self.socket.subscribe(b"")
            sockets.connect(self.socket, address)

    def receive(self, most: int) -> Iterator[Batch]:
        for _ in range(most):
            try:
                yield self._decode(self.socket.recv(zmq.NOBLOCK, copy=False).buffer)
            except zmq.Again:
                return

    def close(self) -> None:
        self.socket.close()
