"""Ticks and trades that the front reads once, and hands to the shards that need them."""

import math
from collections import deque
from collections.abc import Container, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import zmq

from streamanova.config.feed import FeedConfig
from streamanova.feeds.encoding import MOST_TICKS, trade_message
from streamanova.feeds.formats import packed
from streamanova.feeds.intake import Intake
from streamanova.model.source import Source
from streamanova.model.ticks import Ticks
from streamanova.model.trades import BadFill, Trade
from streamanova.storage.shard_layout import Layout
from streamanova.wire import curve, sockets
from streamanova.wire.host import Host

_RETRY_AFTER = 0.01  # seconds
_MOST_HELD_BYTES = 64_000_000  # of ticks, for a shard that is away or slow
_TRADES_REMEMBERED = 100_000  # far more than can be on their way when a shard dies


def needs_relay(feeds: Sequence[FeedConfig]) -> bool:
    """Shards open the feeds themselves only if each can ask for just its own symbols."""
    return not all(feed.connect and "{symbol}" in (feed.topic or "") for feed in feeds)


class _Held(NamedTuple):
    ticks: int  # 0 for a trade
    body: bytes


class ShardQueue:
    """One shard's events, held while it is away. Ticks may be dropped, and trades never are."""

    def __init__(self, host: Host, context: zmq.Context, shard: int, layout: Layout) -> None:
        self.lost = 0  # ticks, for want of room
        self.layout = layout
        self.has_accounts = True  # until the shard says otherwise
        self._has_traded = False
        self.trades_before = 0  # that an earlier front took from the feeds for this shard
        self._host, self._context, self._shard = host, context, shard
        self._socket: zmq.Socket | None = None
        self._oldest_trades: deque[_Held] = deque()  # older than every held tick
        self._held: deque[_Held] = deque()
        self._held_bytes = 0
        self._sent: deque[_Held] = deque(maxlen=_TRADES_REMEMBERED)
        self._trades_sent: int | None = None  # in all of the shard's runs
        self.set_symbols(frozenset())

    @property
    def waiting(self) -> bool:
        return bool(self._oldest_trades or self._held) and self._socket is not None

    @property
    def trades_held(self) -> int:
        return len(self._oldest_trades) + sum(not held.ticks for held in self._held)

    @property
    def trades_taken(self) -> int:
        """How many trades the shard will have had in all its runs, once it has those held."""
        sent = self.trades_before if self._trades_sent is None else self._trades_sent
        return sent + self.trades_held

    def set_symbols(self, symbols: frozenset[str]) -> None:
        self._symbols, self._wanted = symbols, np.empty(0, bool)

    def connect(self, address: str, server_key: Path, secret_key: Path, trades: int) -> None:
        """Connect to a shard whose state has `trades` trades. Those it lacks are sent again."""
        self.close()
        if self._trades_sent is None:
            lacking = max(self.trades_before - trades, 0)
            problem = f"the service stopped with fills on their way to shard {self._shard}"
        else:
            lacking = self._trades_sent - trades
            problem = f"shard {self._shard} came back without its record of the fills sent to it"
        if 0 <= lacking <= len(self._sent):
            self._oldest_trades.extendleft(self._sent.pop() for _ in range(lacking))
        else:
            doubt = BadFill(None, self._host.time_ns(), problem)
            self._oldest_trades.appendleft(_Held(0, trade_message(doubt)[1]))
            self._sent.clear()
        self._trades_sent = trades
        self._socket = sockets.open_socket(self._context, zmq.PUSH)
        self._socket.immediate = True  # or ZeroMQ would queue for a shard that has died
        curve.secure_client(self._socket, server_key, secret_key)
        sockets.connect(self._socket, address)

    def add_ticks(self, ticks: Ticks) -> None:
        """Queue the shard's own ticks. `ticks.names` must be one list that only grows."""
        if fresh := [name in self._symbols for name in ticks.names[len(self._wanted) :]]:
            self._wanted = np.append(self._wanted, fresh)
        rows = np.flatnonzero(self._wanted.take(ticks.symbol))
        for start in range(0, len(rows), MOST_TICKS):
            own = ticks[rows[start : start + MOST_TICKS]]
            self._held.append(_Held(len(own), body := packed.encode(own)))
            self._held_bytes += len(body)
        while self._held_bytes > _MOST_HELD_BYTES:
            if (oldest := self._take(self._held)).ticks:
                self.lost += oldest.ticks
            else:
                self._oldest_trades.append(oldest)

    def add_trade(self, trade: Trade) -> None:
        if self.layout.gives(self._shard, trade, self.has_accounts or self._has_traded):
            self._held.append(_Held(0, trade_message(trade)[1]))
            self._has_traded |= trade.account is not None
            # Its ticks must follow at once, before the shard itself can ask for them.
            if (symbol := getattr(trade, "symbol", None)) and symbol not in self._symbols:
                self.set_symbols(self._symbols | {symbol})

    def flush(self) -> None:
        while (queue := self._oldest_trades or self._held) and self._socket is not None:
            try:
                self._socket.send(queue[0].body, zmq.NOBLOCK)
            except zmq.Again:
                return
            if not (sent := self._take(queue)).ticks:
                self._sent.append(sent)
                self._trades_sent = (self._trades_sent or 0) + 1

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None

    def _take(self, queue: deque[_Held]) -> _Held:
        oldest = queue.popleft()
        self._held_bytes -= len(oldest.body) if oldest.ticks else 0
        return oldest


class Relay:
    """Poll `intake.sockets` for at most `timeout()`, and then call `move`."""

    def __init__(self, intake: Intake, queues: Sequence[ShardQueue]) -> None:
        self.intake, self._queues = intake, queues

    def timeout(self) -> float:
        held = self.intake.timeout()
        retry = _RETRY_AFTER if any(queue.waiting for queue in self._queues) else math.inf
        return retry if held is None else min(held, retry)

    def move(self, ready: Container[zmq.Socket]) -> None:
        self._distribute(self.intake.receive(ready))

    def finish(self) -> None:
        self._distribute(self.intake.last_events())

    def _distribute(self, events: Source) -> None:
        for event in events:
            for queue in self._queues:
                if isinstance(event, Ticks):
                    queue.add_ticks(event)
                else:
                    queue.add_trade(event)
        for queue in self._queues:
            queue.flush()
