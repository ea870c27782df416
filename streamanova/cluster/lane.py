"""The way from the front to one shard."""

import time
from collections import deque
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np
import zmq

from streamanova.feeds.encoding import MOST_TICKS, trade_message
from streamanova.feeds.formats import packed
from streamanova.model.ticks import Ticks
from streamanova.model.trades import BadFill, Trade
from streamanova.storage import shard_layout
from streamanova.wire import curve, sockets

_MOST_HELD_BYTES = 64_000_000  # of ticks, for a shard that is away or slow
_TRADES_REMEMBERED = 100_000  # far more than can be on their way when a shard dies


class _Held(NamedTuple):
    ticks: int  # 0 for a trade
    body: bytes


class Lane:
    """Events wait here while the shard is away. Ticks may be dropped, and trades never are."""

    def __init__(self, context: zmq.Context, shard: int) -> None:
        self.lost = 0  # ticks, for want of room
        self.accounts: Mapping[str, int] = {}
        self._context, self._shard = context, shard
        self._socket: zmq.Socket | None = None
        self._first: deque[_Held] = deque()  # trades that are older than every held tick
        self._held: deque[_Held] = deque()
        self._held_bytes = 0
        self._sent: deque[_Held] = deque(maxlen=_TRADES_REMEMBERED)
        self._count: int | None = None  # the trades that the shard has, if all that were sent came
        self.set_symbols(frozenset())

    @property
    def waiting(self) -> bool:
        return bool(self._first or self._held) and self._socket is not None

    @property
    def trades_held(self) -> int:
        return len(self._first) + sum(not held.ticks for held in self._held)

    def set_symbols(self, symbols: frozenset[str]) -> None:
        self._symbols, self._wanted = symbols, np.empty(0, bool)

    def connect(self, address: str, server_key: Path, secret_key: Path, trades: int) -> None:
        """`trades` is how many the shard's state has. Those that died with it are sent again."""
        self.close()
        lacking = 0 if self._count is None else self._count - trades
        if 0 <= lacking <= len(self._sent):
            self._first.extendleft(self._sent.pop() for _ in range(lacking))
        else:
            problem = f"shard {self._shard} came back without its record of the fills sent to it"
            self._first.appendleft(
                _Held(0, trade_message(BadFill(None, time.time_ns(), problem))[1])
            )
            self._sent.clear()
        self._count = trades
        self._socket = sockets.open_socket(self._context, zmq.PUSH)
        self._socket.immediate = True  # or ZeroMQ would queue for a shard that has died
        curve.secure_client(self._socket, server_key, secret_key)
        sockets.connect(self._socket, address)

    def add(self, ticks: Ticks) -> None:
        """`ticks.names` must be one list that only grows."""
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
                self._first.append(oldest)

    def add_trade(self, trade: Trade) -> None:
        if shard_layout.gets(self._shard, trade, self.accounts):
            self._held.append(_Held(0, trade_message(trade)[1]))

    def flush(self) -> None:
        while (queue := self._first or self._held) and self._socket is not None:
            try:
                self._socket.send(queue[0].body, zmq.NOBLOCK)
            except zmq.Again:
                return
            if not (sent := self._take(queue)).ticks:
                self._sent.append(sent)
                self._count = (self._count or 0) + 1

    def close(self) -> None:
        if self._socket is not None:
            self._socket.close()
            self._socket = None

    def _take(self, queue: deque[_Held]) -> _Held:
        oldest = queue.popleft()
        self._held_bytes -= len(oldest.body) if oldest.ticks else 0
        return oldest
