"""The Python client of a running service."""

import math
from collections import deque
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, Self

import zmq
from msgspec.structs import replace

from streamanova.config import options as o
from streamanova.model.errors import ConfigError, InputError, StreamanovaError
from streamanova.model.messages import (
    Action,
    Alert,
    ArchiveRequest,
    Estimate,
    Heartbeat,
    Selection,
    Snapshot,
    Statement,
)
from streamanova.wire import codec, sockets
from streamanova.wire.host import REAL_HOST, Host
from streamanova.wire.link import Link, Request, Stream
from streamanova.wire.mirror import Mirror
from streamanova.wire.statements import StatementFollower

# All in seconds.
LOST_AFTER = 3.5  # of silence: three heartbeats
RECONNECT_AFTER = 5.0  # libzmq gives up for good after a refused key or an oversized frame
REPAIR_TIMEOUT = 5.0
REPAIR_PAUSE = 0.5  # so that a slow subscriber cannot keep the service busy with snapshots
HOLD_ALERTS = 2.0
_WAKE_EVERY, _ARCHIVE_TIMEOUT = 0.1, 20.0
_BATCH = 500
_EVERYTHING = Selection()


class Subscriber:
    """Typed messages from a running service, with repeats dropped and losses repaired.

    It starts with each hedge's latest estimate and the open alerts. Iterating over it gives
    estimates, alerts and heartbeats until it is closed. Use it from one thread; only `snapshot()`
    may be called from others.

    Args:
        address: The service's `[publish]` address, or its port on loopback.
        hedges: Only these hedges, and the service's own alerts. By default, all.
        server_key: For a service with CURVE, its public key file.
        secret_key: For a service with CURVE, your own secret key file.
        snapshot: Where to ask for snapshots, if not where the service says, as a tunnel needs.
        statements: Receive each account's and group's `Statement` too, as it changes.

    >>> with Subscriber("ipc://no-service-here", hedges=["AAA"]) as subscriber:
    ...     subscriber.connected, subscriber.open_alerts
    (False, {})
    """

    _host = REAL_HOST

    def __init__(
        self,
        address: str | int,
        hedges: str | Iterable[str] | None = None,
        *,
        server_key: str | Path | None = None,
        secret_key: str | Path | None = None,
        snapshot: str | int | None = None,
        statements: bool = False,
    ) -> None:
        if bool(server_key) != bool(secret_key):
            raise ConfigError("CURVE needs both the service's public key and your own secret key")
        self.address = _address(address)
        names = [hedges] if isinstance(hedges, str) else hedges
        self.hedges = None if names is None else frozenset(names)
        self.malformed = 0  # messages that could not be read
        self._mirror = Mirror(self.hedges)
        self._news: deque[codec.Published | Statement] = deque()
        # Every alert is taken, so that their count can be checked against the heartbeat's.
        self._topics = [codec.HEARTBEAT_TOPIC, "alert|"]
        if self.hedges is None:
            self._topics.append("estimate|")
        else:
            self._topics += [f"estimate|{name}|" for name in self.hedges]
        self._request: Request | None = None
        self._asked_at = self._heard_at = -math.inf
        self._tried_at = self._host.monotonic()
        self._held_since: float | None = None
        self._unreadable: str | None = None
        self._repair_error: str | None = None
        override = None if snapshot is None else _address(snapshot)
        self._link = Link(self._host.context(), self.address, override, server_key, secret_key)
        self._follower = StatementFollower(self._link) if statements else None
        with sockets.on_failure(self._link.context.term):
            self._stream = Stream(self._link, self._topics)

    @property
    def estimates(self) -> dict[str, Estimate]:
        """The latest estimate of each hedge, by name. Receiving keeps it up to date."""
        return self._mirror.estimates

    @property
    def statements(self) -> dict[str, Statement]:
        """With `statements=True`, the latest of each group and then of each account, by name."""
        return self._follower.latest if self._follower else {}

    @property
    def open_alerts(self) -> dict[str, Alert]:
        """The alerts that are firing, by id."""
        return self._mirror.open_alerts

    @property
    def heartbeat(self) -> Heartbeat | None:
        """The service's latest heartbeat, or None before the first."""
        return self._mirror.heartbeat

    @property
    def run(self) -> str | None:
        """The service's run id, which changes when it restarts."""
        return self._mirror.run

    @property
    def connected(self) -> bool:
        """Whether a message was received in the last few seconds."""
        return self._host.monotonic() - self._heard_at < LOST_AFTER

    @property
    def synced(self) -> bool:
        """Whether `estimates`, `statements` and `open_alerts` are known to be complete."""
        if self._follower and self._follower.run != self.run:
            return False
        return self.connected and not self._mirror.needs_repair and self._request is None

    @property
    def problem(self) -> str | None:
        """In words, why it is not connected or cannot repair."""
        if not self.connected:
            return self._unreadable or self._stream.diagnose()
        return self._repair_error or (self._follower.problem if self._follower else None)

    def receive(self, timeout: float | None = None) -> codec.Published | Statement | None:
        """Wait for the next message, and bring `estimates` and `open_alerts` up to date.

        Args:
            timeout: The most seconds to wait. By default, for ever.

        Returns:
            An estimate, an alert, a heartbeat or, if asked for, a statement; None if the time ran
            out.

        >>> with Subscriber("ipc://no-service-here") as subscriber:
        ...     print(subscriber.receive(timeout=0.01))
        None
        """
        deadline = math.inf if timeout is None else self._host.monotonic() + timeout
        while not self._news:
            self._step()
            left = deadline - self._host.monotonic()
            if self._news or left <= 0:
                break
            self._host.poll(self._sockets, min(left, _WAKE_EVERY))
        return self._news.popleft() if self._news else None

    def snapshot(self, hedge: str | None = None, timeout: float = 5.0) -> Snapshot:
        """Ask the service for the whole book now, or for one hedge's session so far.

        Args:
            hedge: The hedge's name, or None for the book.
            timeout: The most seconds to wait.

        Returns:
            The estimates, the alerts that are firing, and recent ones. It raises a TimeoutError
            if the service does not answer, and InputError if it refuses.

        >>> with Subscriber("ipc://no-service-here") as subscriber:
        ...     try:
        ...         subscriber.snapshot("AAA", timeout=0.01)
        ...     except TimeoutError:
        ...         print("no answer")
        no answer
        """
        beat = self.heartbeat if self.connected else None
        snapshot = self._link.snapshot(beat, {} if hedge is None else {"hedge": hedge}, timeout)
        if hedge is None and self._follower and (beat is None or beat.accounts):
            reply = self._link.snapshot(beat, {"statements": 0}, timeout)
            return replace(snapshot, statements=reply.statements, accounts=reply.accounts)
        return snapshot

    def close(self) -> None:
        """Close its sockets, as leaving a `with` block does. A second call does nothing.

        >>> subscriber = Subscriber("ipc://no-service-here")
        >>> subscriber.close()
        >>> list(subscriber)
        []
        """
        if not self._link.context.closed:
            self._end_request()
            if self._follower:
                self._follower.close()
            self._stream.close()
            self._link.context.term()

    def __iter__(self) -> Iterator[codec.Published | Statement]:
        while not self._link.context.closed:
            if message := self.receive():
                yield message

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @property
    def _sockets(self) -> list[zmq.Socket]:
        following = self._follower.sockets if self._follower and self.connected else []
        return [self._stream.socket, *([self._request.socket] if self._request else []), *following]

    def _step(self) -> None:
        drained = self._read_stream()
        now = self._host.monotonic()
        # What was published before a snapshot is read before it, unless we are far behind.
        if self._request and (drained or now - self._asked_at > REPAIR_PAUSE):
            self._read_reply(self._request, now)
        if self._mirror.needs_repair and not self._request and now - self._asked_at > REPAIR_PAUSE:
            self._ask(now)
        if self._follower and self.connected and self.heartbeat and self.run:
            self._news += self._follower.step(self.heartbeat, self.run, now)
        if drained and self.synced:
            self._mirror.settle()
        self._held_since = (self._held_since or now) if self._mirror.held else None
        if self._held_since and now - self._held_since > HOLD_ALERTS:
            self._news += self._mirror.release()
        state = self._stream.diagnose() if not self._news else None
        if state and now - max(self._heard_at, self._tried_at) > RECONNECT_AFTER:
            fresh = Stream(self._link, self._topics, state)
            self._stream.close()
            self._stream, self._tried_at = fresh, now

    def _read_stream(self) -> bool:
        """Read a batch. True if nothing is left."""
        socket = self._stream.socket
        for _ in range(_BATCH):
            try:
                frame = socket.recv(zmq.NOBLOCK, copy=False)
            except zmq.Again:
                return True
            while frame.more:
                frame = socket.recv(copy=False)
            try:
                envelope, message = codec.unwrap(frame.bytes)
            except InputError as error:
                self.malformed += 1
                self._unreadable = str(error)
                continue
            self._heard_at, self._unreadable = self._host.monotonic(), None
            if message is not None and not isinstance(message, Snapshot | Statement):
                if envelope.run != self._mirror.run:
                    self._end_request()
                self._news += self._mirror.accept(envelope, message)
        return False

    def _ask(self, now: float) -> None:
        if self.connected and self.heartbeat and self.heartbeat.snapshot:
            self._asked_at = now
            try:
                self._request = self._link.ask(self.heartbeat, {})
                # A gap seen from here on may be newer than the reply, and needs another.
                self._mirror.needs_repair = False
            except (StreamanovaError, zmq.ZMQError) as error:
                self._repair_error = f"no snapshot: {error}"

    def _read_reply(self, request: Request, now: float) -> None:
        try:
            if request.socket.poll(0):
                if (answer := request.read()) is None:
                    self._asked_at = now  # for the next page
                    return
                self._news += self._mirror.repair(*answer)
                self._repair_error = None
            elif now - self._asked_at > REPAIR_TIMEOUT:
                where = request.socket.getsockopt_string(zmq.LAST_ENDPOINT)
                raise InputError(f"{where} does not answer")
            else:
                return
        except InputError as error:
            self._repair_error = f"no snapshot: {error}"
            self._mirror.needs_repair = True
        self._end_request()

    def _end_request(self) -> None:
        if self._request:
            self._request.socket.close()
            self._request = None


class HostedSubscriber(Subscriber):
    """A subscriber on a given host, whose `sockets` can be polled beside others."""

    def __init__(self, host: Host, address: str, **options: Any) -> None:
        self._host = host
        super().__init__(address, **options)

    @property
    def sockets(self) -> list[zmq.Socket]:
        return self._sockets


class RemoteArchive:
    """Reads a service's archive by snapshot requests, from any thread, as `Archive` does."""

    def __init__(self, subscriber: Subscriber) -> None:
        self._subscriber = subscriber

    def dates(self) -> list[str]:
        return self._ask(ArchiveRequest("dates")).dates

    def finals(self, selection: Selection = _EVERYTHING, usual: bool = False) -> list[Estimate]:
        return self._ask(ArchiveRequest("finals", selection, usual)).estimates

    def estimates(self, selection: Selection = _EVERYTHING, usual: bool = True) -> list[Estimate]:
        return self._ask(ArchiveRequest("estimates", selection, usual)).estimates

    def alerts(self, selection: Selection = _EVERYTHING) -> list[Alert]:
        return self._ask(ArchiveRequest("alerts", selection)).history

    def statements(self, selection: Selection = _EVERYTHING) -> list[Statement]:
        return self._ask(ArchiveRequest("statements", selection)).statements

    def book(self, day: str) -> list[str]:
        return self._ask(ArchiveRequest("book", Selection(until=day))).book

    def acks(self) -> list[Action]:
        return self._ask(ArchiveRequest("acks")).acks

    def _ask(self, request: ArchiveRequest) -> Snapshot:
        subscriber = self._subscriber
        beat = subscriber.heartbeat if subscriber.connected else None
        return subscriber._link.snapshot(beat, {"archive": request}, _ARCHIVE_TIMEOUT)


def _address(value: str | int) -> str:
    try:
        return sockets.reachable(o.zmq_address(value))
    except ValueError as error:
        raise ConfigError(f"{o.show(value)} {error}") from None
