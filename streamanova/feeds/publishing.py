"""`Publisher`: a program's own ticks, fills and positions, as a feed."""

import logging
import threading
import time as clock
from collections import deque
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

import numpy as np
import zmq

from streamanova.config import options as o
from streamanova.config.feed import FeedConfig
from streamanova.engine.columns import to_price
from streamanova.feeds import encoding
from streamanova.feeds.audience import POLL_SECONDS, Audience
from streamanova.feeds.formats.trades import validated
from streamanova.feeds.receiver import attach
from streamanova.feeds.sequence import PULSE_EVERY, Numbering
from streamanova.feeds.topics import FILL, POSITION
from streamanova.model.errors import ConfigError, InputError
from streamanova.model.ticks import Ticks
from streamanova.model.times import to_nanoseconds
from streamanova.model.trades import BadFill, Cash, Fill, Position
from streamanova.wire import sockets

log = logging.getLogger(__name__)

_QUEUE = {"json": 100_000, "packed": 2000}  # messages, for each reader
_RECEIVERS = {"pub": "sub", "push": "pull"}
_CLOSE_TIMEOUT = 5.0  # seconds
_NOW, _MORE = int(zmq.NOBLOCK), int(zmq.NOBLOCK | zmq.SNDMORE)


class Publisher:
    """Put ticks, fills and positions on a feed, from any thread and without ever waiting.

    Messages are numbered, so the service notices a loss. While no service is connected they are
    held: every trade, and the latest ticks. Close it, or use `with`, to deliver the last of them.

    Args:
        address: Where to publish: `tcp://HOST:PORT`, `ipc://PATH`, or a port on loopback.
        connect: Connect to a `[[feed]]` that has `bind`, instead of binding.
        socket: "pub", or "push" for a `[[feed]]` with `socket = "pull"`.
        format: "json", or "packed", which is faster for `update`.
        secret_key: For CURVE, our secret key file.
        allow: For CURVE when we bind, the readers' public key files.
        server_key: For CURVE when we connect, the service's public key file.

    >>> with Publisher("tcp://127.0.0.1:*") as feed:
    ...     feed.address.startswith("tcp://127.0.0.1:")
    True
    """

    def __init__(
        self,
        address: str | int = 5555,
        *,
        connect: bool = False,
        socket: str = "pub",
        format: str = "json",
        secret_key: str | Path | None = None,
        allow: Iterable[str | Path] = (),
        server_key: str | Path | None = None,
    ) -> None:
        for name, value, known in ("socket", socket, _RECEIVERS), ("format", format, _QUEUE):
            if value not in known:
                raise ConfigError(f"{name} = {o.show(value)} must be {' or '.join(known)}")
        readers = [allow] if isinstance(allow, str | Path) else allow
        table = {
            "connect" if connect else "bind": address,
            "socket": _RECEIVERS[socket],
            "queue": _QUEUE[format],
            "secret_key": secret_key and str(secret_key),
            "allow": [str(path) for path in readers] or None,
            "server_key": server_key and str(server_key),
        }
        self._format, self._numbering = format, Numbering()
        self._queue = _SendQueue(o.build(FeedConfig, table))
        self.address = self._queue.address  # with its port filled in
        self._lock = threading.Condition()
        self._closed = False
        threading.Thread(target=self._run, name="publisher", daemon=True).start()

    def tick(
        self, symbol: str, time: Any = None, price: Any = None, *, bid: Any = None, ask: Any = None
    ) -> None:
        """Send one price, quote or delta.

        Args:
            symbol: Its name in the service's hedges.
            time: An epoch number, a datetime or ISO 8601 text. None is now.
            price: A trade's price, or a delta. Give it, or `bid` and `ask`.
            bid: The quote's bid.
            ask: The quote's ask.

        >>> feed = Publisher("tcp://127.0.0.1:*")
        >>> feed.tick("ETF", "2026-01-05T14:30:00Z", bid=23.49, ask=23.51)
        >>> feed.close(timeout=0)
        """
        if price is None and bid is None and ask is None:
            raise InputError(f"the tick of {o.show(symbol)} has no price, nor a bid and an ask")
        sides = (price, price) if price is not None and (bid is None or ask is None) else (bid, ask)
        row = str(symbol), _nanoseconds(time), to_price(sides[0]), to_price(sides[1])
        if self._format == "packed":
            self.update(Ticks(row[:1], np.zeros(1, np.int32), *(np.array([x]) for x in row[1:])))
            return
        with self._lock:
            self._put(encoding.tick_message(*row, self._queue.by_symbol, self._numbering))

    def update(self, ticks: Ticks) -> None:
        """Send a batch, which is much faster than a tick at a time.

        Args:
            ticks: Columns of ticks, in order.

        >>> from streamanova import simulate
        >>> feed = Publisher("tcp://127.0.0.1:*", format="packed")
        >>> feed.update(simulate(seconds=60).ticks("CALL", "STOCK"))
        >>> feed.close(timeout=0)
        """
        with self._lock:
            by_symbol = self._queue.by_symbol
            for message in encoding.messages(ticks, self._format, by_symbol, self._numbering):
                self._put(message)

    def fill(
        self,
        account: str,
        symbol: str,
        time: Any,
        quantity: float,
        price: float | None = None,
        id: str | None = None,
        fee: float = 0.0,
        replaces: str | None = None,
        fee_currency: str | None = None,
    ) -> None:
        """Send a change of a position. A wrong one raises InputError, and the service is told.

        Args:
            account: The `account` of the hedges that it belongs to.
            symbol: What was traded.
            time: As for `tick`.
            quantity: Positive for a purchase, and negative for a sale.
            price: What was paid. None is the symbol's latest price.
            id: The execution's id, which makes a repeat harmless.
            fee: What it cost; below 0 for a rebate.
            replaces: The id of a fill that this one corrects or, with a quantity of 0, busts.
            fee_currency: That of the fee, if not the base currency.

        >>> feed = Publisher("tcp://127.0.0.1:*")
        >>> feed.fill("DESK", "ETF", 1767623400.5, -500, price=23.5, id="E17")
        >>> feed.close(timeout=0)
        """
        paid = None if price is None else to_price(price)
        cost = 0.0 if fee is None else to_price(fee)
        size = to_price(quantity)
        self._trade(
            Fill(account, symbol, time, size, paid, _id(id), cost, _id(replaces), fee_currency)
        )

    def cash(
        self,
        account: str,
        time: Any,
        amount: float,
        symbol: str | None = None,
        id: str | None = None,
        currency: str | None = None,
    ) -> None:
        """Send a payment that belongs in the P&L, such as funding or a dividend.

        Args:
            account: Whose it is.
            time: As for `tick`.
            amount: Above 0 if the account receives it.
            symbol: What it is for, so that the hedge of that symbol counts it too.
            id: Makes a repeat harmless.
            currency: That of the amount, if not the base currency.

        >>> feed = Publisher("tcp://127.0.0.1:*")
        >>> feed.cash("DESK", None, -12.5, symbol="BTCUSD", id="funding-0800")
        >>> feed.close(timeout=0)
        """
        self._trade(Cash(account, time, to_price(amount), symbol, _id(id), currency))

    def position(self, account: str, symbol: str, time: Any, quantity: float) -> None:
        """Send what is held now, which overrides the sum of the fills.

        Args:
            account: The `account` of the hedges that it belongs to.
            symbol: What is held.
            time: As for `tick`.
            quantity: Negative for a short position.

        >>> feed = Publisher("tcp://127.0.0.1:*")
        >>> feed.position("DESK", "ETF", None, -2500)
        >>> feed.close(timeout=0)
        """
        self._trade(Position(account, symbol, time, to_price(quantity)))

    def wait(self, timeout: float | None = None) -> bool:
        """Wait until a service is listening.

        Args:
            timeout: The most seconds to wait. By default, for ever.

        Returns:
            Whether one is.

        >>> with Publisher("tcp://127.0.0.1:*") as feed:
        ...     feed.wait(timeout=0.01)
        False
        """
        with self._lock:
            self._lock.wait_for(lambda: self._queue.ready or self._closed, timeout)
            return self._queue.ready and not self._closed

    def close(self, timeout: float = _CLOSE_TIMEOUT) -> None:
        """Deliver what is left, and close the socket. A second call does nothing.

        Args:
            timeout: The most seconds to wait for a service to take the last messages.

        >>> Publisher("tcp://127.0.0.1:*").close()
        """
        self._close(timeout, has_finished=True)

    def _close(self, timeout: float, has_finished: bool) -> None:
        """A sender that has not finished leaves the service in doubt of its last fills."""
        with self._lock:
            if not self._closed:
                self._queue.stop_dropping()
                if self._queue.ready or self._queue.waiting:
                    self._send_pulses(end=has_finished)
                self._closed = True
                self._lock.notify_all()
                self._queue.close(timeout)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, error: object, *_: object) -> None:
        self._close(_CLOSE_TIMEOUT, has_finished=error is None)

    def _trade(self, trade: Fill | Position | Cash) -> None:
        """A callback's exception is often swallowed, so the service hears of a bad one too."""
        try:
            sent = validated(trade._replace(time=_nanoseconds(trade.time)))
        except (ValueError, InputError) as error:
            account = trade.account if isinstance(trade.account, str) else None
            what = f"a {type(trade).__name__.lower()} of {o.show(trade.symbol)}"
            problem = f"{'a payment' if isinstance(trade, Cash) else what}: {error}"
            sent = BadFill(account, clock.time_ns(), problem)
        with self._lock:
            self._put(encoding.trade_message(sent, self._numbering))
        if isinstance(sent, BadFill):
            raise InputError(sent.problem)

    def _put(self, message: tuple[bytes, bytes]) -> None:
        if self._closed:
            raise InputError("the publisher is closed")
        self._queue.put(*message)

    def _send_pulses(self, end: bool = False) -> None:
        """Send each stream's latest number, so that the loss of a last message shows."""
        for pulse in self._numbering.pulses(end):
            self._put((FILL, pulse))  # a topic that every service takes

    def _run(self) -> None:
        pulse_at = 0.0
        with self._lock:
            while not self._closed:
                self._queue.update()
                if self._queue.ready and not self._queue.waiting and clock.monotonic() >= pulse_at:
                    pulse_at = clock.monotonic() + PULSE_EVERY
                    self._send_pulses()
                self._lock.notify_all()
                self._lock.wait(POLL_SECONDS)


class _SendQueue:
    """The socket. It never blocks, and holds messages while nobody can take them.

    `config` describes the receiving end, so its `socket` is "sub" or "pull".
    """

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
            if topic not in (FILL, POSITION):
                self._held_ticks += 1
            if self._held_ticks > self._most:
                self._drop_old_ticks()
            self._flush()

    def update(self) -> None:
        """Take note of who is listening, and send what can now be sent."""
        self._audience.update()
        self.ready = self._audience.present if self._pushes else self._audience.has(1)
        if self.ready:
            self.by_symbol = self._audience.by_symbol
        self._flush()

    def close(self, timeout: float) -> None:
        """Wait at most `timeout` seconds for what is held to be delivered."""
        deadline = clock.monotonic() + timeout
        while self._held and clock.monotonic() < deadline:
            clock.sleep(POLL_SECONDS / 5)
            self.update()
        if self._held:
            log.warning("nobody took the publisher's last %d messages", len(self._held))
        give_up = threading.Event()
        timer = threading.Timer(max(deadline - clock.monotonic(), 0), give_up.set)
        timer.start()
        self._audience.close_publisher(give_up)
        timer.cancel()

    def stop_dropping(self) -> None:
        """Make a full queue hold messages back, so that the last before `close` arrive."""
        if not self._pushes:
            self._socket.setsockopt(zmq.XPUB_NODROP, 1)

    def _flush(self) -> None:
        while self._held and self._send(*self._held[0]):
            if self._held.popleft()[0] not in (FILL, POSITION):
                self._held_ticks -= 1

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
        """Drop the older half of the ticks, and keep every trade."""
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


def _nanoseconds(time: Any) -> int:
    return clock.time_ns() if time is None else to_nanoseconds(time)


def _id(value: Any) -> str | None:
    return None if value is None else str(value)
