"""The service's two sockets: one publishes, the other answers snapshot requests."""

import logging
import secrets
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from functools import partial

import msgspec
import zmq

from streamanova.config.outputs import PublishConfig
from streamanova.model.errors import InputError, StreamanovaError
from streamanova.model.messages import Alert, ArchiveRequest, Estimate, Snapshot
from streamanova.wire import codec, curve, sockets
from streamanova.wire.host import REAL_HOST, Host
from streamanova.wire.statements import StatementBoard

log = logging.getLogger(__name__)

MOST_REQUEST_BYTES = 65_536
_REQUESTS_AT_ONCE = 8  # then ticks get their turn
_MORE = int(zmq.SNDMORE)


class Request(msgspec.Struct, forbid_unknown_fields=True):
    """What is asked on the snapshot socket. With nothing set, it is the whole book."""

    hedge: str | None = None
    archive: ArchiveRequest | None = None
    after: str | None = None  # the last hedge of the page before, or "" for the first
    statements: int | None = None  # those that have changed since this number


def parse_request(data: bytes) -> Request:
    try:
        return msgspec.json.decode(data.strip() or b"{}", type=Request)
    except (msgspec.MsgspecError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(
            f'a request is {{}} for the book or {{"hedge": "NAME"}} for one: {error!s:.200}'
        ) from None


class Publisher:
    """Never blocks: a subscriber whose queue is full loses messages, and repairs from a snapshot.

    Poll `socket` for input and call `answer` when it has some. Use it from one thread.
    """

    def __init__(self, context: zmq.Context, config: PublishConfig, host: Host = REAL_HOST) -> None:
        self.run = secrets.token_hex(8)
        self.alerts_sent = 0
        self.statements = StatementBoard()
        self._sequences: dict[str, int] = {}  # by topic, of all but the estimates
        self._estimates_sent: dict[str, int] = {}  # by hedge
        self._sent, self._template = 0, codec.template(self.run)
        self._pages: Callable[[str], Snapshot] | None = None
        self._archive: tuple[Callable[[ArchiveRequest], Snapshot], Callable[[], None]] | None = None
        self._reader = host.executor("streamanova-archive-reader")
        self._archive_replies: deque[tuple[list[bytes], Future[bytes]]] = deque()
        self._out = sockets.open_socket(context, zmq.PUB, linger=1.0)
        self._out.sndhwm = config.queue
        self._send: Callable[..., object] = self._out.send
        if isinstance(self._out, zmq.Socket):  # without pyzmq's wrapper, it costs half as much
            self._send = super(zmq.Socket, self._out).send
        self.socket = sockets.open_socket(context, zmq.ROUTER)
        # A reply can be megabytes, so few are held for a client that asks and does not read.
        self.socket.sndhwm = self.socket.rcvhwm = 2 * _REQUESTS_AT_ONCE
        with sockets.on_failure(self.close):
            for socket in self._out, self.socket:
                socket.maxmsgsize = MOST_REQUEST_BYTES
                if config.secret_key:
                    curve.secure_server(socket, config.secret_key, config.allow)
            self.address = sockets.bind(self._out, config.bind, "[publish]")
            self.snapshot_address = sockets.bind(
                self.socket,
                config.snapshot or sockets.sibling_address(self.address),
                "[publish] snapshot",
            )
        if not config.secret_key:
            curve.warn_if_exposed(self.address, "[publish]")
            if config.snapshot:
                curve.warn_if_exposed(self.snapshot_address, "[publish] snapshot")

    def publish(self, message: codec.Published) -> None:
        """Send a message. A heartbeat gets its `snapshot` and `alerts` filled in."""
        if isinstance(message, Estimate):
            self.publish_body(message.hedge, codec.body(message))
            return
        topic = codec.topic(message)
        seq = self._sequences[topic] = self._sequences.get(topic, 0) + 1
        self._sent += 1
        if isinstance(message, Alert):
            self.alerts_sent += 1
            body = codec.body(message)
        else:
            beat = msgspec.structs.replace(
                message,
                snapshot=self.snapshot_address,
                alerts=self.alerts_sent,
                pages=self._pages is not None,
                accounts=len(self.statements),
            )
            body = b'"sent":%d,%b' % (self._sent, codec.body(beat))
        self._send(topic.encode(errors="replace"), _MORE)
        self._send(self._template % (seq, body))

    def publish_body(self, hedge: str, body: bytes) -> None:
        """Send an estimate that `codec.body` has encoded."""
        seq = self._estimates_sent[hedge] = self._estimates_sent.get(hedge, 0) + 1
        self._sent += 1
        self._send(f"estimate|{hedge}|".encode("utf-8", "replace"), _MORE)
        self._send(self._template % (seq, body))

    def sequences(self, hedges: Iterable[str], and_other_topics: bool = False) -> dict[str, int]:
        """The last number on the topics of these hedges' estimates."""
        sent = self._estimates_sent
        own = {f"estimate|{hedge}|": sent[hedge] for hedge in hedges if hedge in sent}
        return own | self._sequences if and_other_topics else own

    def serve_pages(self, make: Callable[[str], Snapshot]) -> None:
        """`make(after)` gives the page after that hedge, with its `sequences`."""
        self._pages = make

    def serve_archive(
        self, read: Callable[[ArchiveRequest], Snapshot], wake: Callable[[], None]
    ) -> None:
        """`read` runs on a thread, which then calls `wake` to have `answer` called."""
        self._archive = read, wake

    def answer(self, make: Callable[[str | None], Snapshot]) -> None:
        """Serve the waiting requests with `make(hedge)`. If it raises, the reply is an error."""
        while self._archive_replies and self._archive_replies[0][1].done():
            route, reply = self._archive_replies.popleft()
            self.socket.send_multipart([*route, reply.result()], copy=False)
        replies: dict[bytes, bytes] = {}
        for _ in range(_REQUESTS_AT_ONCE):
            try:
                *route, request = self.socket.recv_multipart(zmq.NOBLOCK)
            except zmq.Again:
                return
            if body := replies.get(request) or self._reply(route, request, make):
                replies[request] = body
                self.socket.send_multipart([*route, body], copy=False)

    def close(self) -> None:
        self._reader.shutdown(cancel_futures=True)
        self._out.close()
        self.socket.close()

    def _reply(
        self, route: list[bytes], request: bytes, make: Callable[[str | None], Snapshot]
    ) -> bytes | None:
        """None if the reply comes later."""
        try:
            wanted = parse_request(request)
            if wanted.statements is not None:
                return self._encoded(None, partial(self.statements.since, wanted.statements))
            if wanted.archive:
                self._read_archive(route, wanted.archive)
                return None
            if wanted.after is not None:
                if self._pages is None:
                    raise InputError("this service has no pages: ask for the whole book with {}")
                return self._encoded(None, partial(self._pages, wanted.after))
        except InputError as error:
            return codec.encode(Snapshot(error=str(error)), self.run)
        hedge = wanted.hedge
        return self._encoded(hedge, lambda: self._with_sequences(hedge, make(hedge)))

    def _read_archive(self, route: list[bytes], wanted: ArchiveRequest) -> None:
        if self._archive is None or len(self._archive_replies) >= _REQUESTS_AT_ONCE:
            raise InputError("the service cannot read its archive just now: ask again")
        read, wake = self._archive
        reply = self._reader.submit(self._encoded, None, lambda: read(wanted))
        self._archive_replies.append((route, reply))
        reply.add_done_callback(lambda _: wake())

    def _with_sequences(self, hedge: str | None, snapshot: Snapshot) -> Snapshot:
        if hedge is None:
            sequences = self.sequences(self._estimates_sent, and_other_topics=True)
        else:
            sequences = self.sequences([hedge])
            if (topic := f"alert|{hedge}|") in self._sequences:
                sequences[topic] = self._sequences[topic]
        return msgspec.structs.replace(snapshot, sequences=sequences)

    def _encoded(self, hedge: str | None, make: Callable[[], Snapshot]) -> bytes:
        try:
            return codec.encode(make(), self.run)
        except StreamanovaError as error:
            problem = str(error)
        except Exception:
            log.exception("could not make a snapshot")
            problem = "the service could not make this snapshot: see its log"
        return codec.encode(Snapshot(hedge=hedge, error=problem), self.run)
