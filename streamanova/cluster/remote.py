"""One shard, as the front sees it."""

import itertools
import time
from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import zmq
from msgspec.structs import replace

from streamanova.cluster.lane import Lane
from streamanova.cluster.plan import Report
from streamanova.config.assignment import symbols_of
from streamanova.config.hedge import Hedge
from streamanova.model.errors import StreamanovaError
from streamanova.model.messages import Alert, Estimate, Heartbeat, Status
from streamanova.wire.batches import Batch, BatchReceiver, Purpose
from streamanova.wire.subscriber import Subscriber

LOST_AFTER = 5.0  # seconds of silence
_MESSAGES_AT_ONCE, _BATCHES_AT_ONCE = 500, 4  # then the other shards get their turn
_HISTORY_SECONDS = 1.0  # the whole front waits for this answer


class _Listener(Subscriber):
    """A subscriber that can be polled beside others."""

    @property
    def sockets(self) -> list[zmq.Socket]:
        return self._sockets


class RemoteShard:
    def __init__(self, number: int, lane: Lane | None, context: zmq.Context) -> None:
        self.number, self.lane, self._context = number, lane, context
        self.hedges: Sequence[Hedge] = ()
        self.live = False  # its figures are current, and are being passed on
        self.heartbeat: Heartbeat | None = None
        self.heard_at = time.monotonic()
        self.unread = False
        self.unshown: dict[str, bytes] = {}  # its latest estimates, while it is not live
        self._listener: _Listener | None = None
        self._estimates: BatchReceiver | None = None
        self._caught_up = False

    @property
    def sockets(self) -> list[zmq.Socket]:
        if self._listener and self._estimates:
            return [*self._listener.sockets, self._estimates.socket]
        return []

    @property
    def answers(self) -> bool:
        """Whether it is to be believed. To become so, it must have told of all its hedges."""
        if self._listener is None or time.monotonic() - self.heard_at > LOST_AFTER:
            return False
        return self._caught_up and self._listener.heartbeat is not None

    def set_hedges(self, hedges: Sequence[Hedge], accounts: Mapping[str, int]) -> None:
        self.hedges = hedges
        if self.lane:
            self.lane.set_symbols(symbols_of(hedges))
            self.lane.accounts = accounts

    def connect(self, up: Report, secret_key: Path) -> None:
        self.close()
        (key := secret_key.with_name(f"shard-{self.number}.key")).write_text(up.key)
        self._listener = _Listener(up.address, server_key=key, secret_key=secret_key)
        self._estimates = BatchReceiver(self._context, up.estimates, key, secret_key)
        self.heard_at = time.monotonic()
        if self.lane:
            self.lane.connect(up.inlet, key, secret_key, up.trades)

    def receive(self) -> tuple[list[Alert], list[Batch]]:
        if not (self._listener and self._estimates):
            return [], []
        waiting = iter(partial(self._listener.receive, 0), None)
        messages = list(itertools.islice(waiting, _MESSAGES_AT_ONCE))
        batches = list(self._estimates.receive(_BATCHES_AT_ONCE))
        self.unread = len(messages) == _MESSAGES_AT_ONCE or len(batches) == _BATCHES_AT_ONCE
        self._caught_up |= any(batch.purpose == Purpose.CAUGHT_UP for batch in batches)
        if messages or batches:
            self.heard_at = time.monotonic()
            self.heartbeat = self._listener.heartbeat or self.heartbeat
        return [message for message in messages if isinstance(message, Alert)], batches

    @property
    def why(self) -> dict[str, Any]:
        word = f"word from shard {self.number}"
        return {"waiting_for": word, "health_note": f"there is no {word}"}

    def stand_in(self, hedge: Hedge, last: Estimate | None) -> Estimate:
        """What to say of a hedge while there is no word from this shard."""
        if last is None:
            status: Status = "warming_up" if self.live else "stale"
            blank = Estimate(hedge.name, None, status, **self.why)
            return replace(blank, target=hedge.target, instrument=hedge.instrument)
        if last.final:
            return last
        health = "unknown" if last.health == "good" else last.health  # its alerts stay open
        return replace(last, status="stale", health=health, **self.why)

    def history(self, hedge: str) -> list[Estimate]:
        try:
            if self.live and self._listener:
                return self._listener.snapshot(hedge, _HISTORY_SECONDS).estimates
        except StreamanovaError:
            pass  # the latest figures alone will do
        return []

    def close(self) -> None:
        for link in self._listener, self._estimates:
            if link:
                link.close()
        self._listener = self._estimates = None
        self.unread = self._caught_up = False
        if self.lane:
            self.lane.close()
