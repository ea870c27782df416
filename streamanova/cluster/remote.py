"""One shard, as the front sees it."""

import time
from collections.abc import Mapping, Sequence
from pathlib import Path

import zmq
from msgspec.structs import replace

from streamanova.cluster.lane import Lane
from streamanova.cluster.plan import Report
from streamanova.config.assignment import symbols_of
from streamanova.config.hedge import Hedge
from streamanova.model.errors import StreamanovaError
from streamanova.model.messages import Estimate, Heartbeat, Status
from streamanova.wire.codec import Published
from streamanova.wire.subscriber import Subscriber

LOST_AFTER = 5.0  # seconds of silence
_MESSAGES_AT_ONCE = 500  # then the other shards get their turn
_HISTORY_SECONDS = 1.0  # the whole front waits for this answer


class _Listener(Subscriber):
    """A subscriber that can be polled beside others."""

    @property
    def sockets(self) -> list[zmq.Socket]:
        return [socket for socket in (self._stream.socket, self._request) if socket]


class RemoteShard:
    def __init__(self, number: int, lane: Lane | None) -> None:
        self.number, self.lane = number, lane
        self.hedges: Sequence[Hedge] = ()
        self.live = False  # its figures are current, and are being passed on
        self.heartbeat: Heartbeat | None = None
        self.heard_at = time.monotonic()
        self.unread = False
        self._listener: _Listener | None = None

    @property
    def sockets(self) -> list[zmq.Socket]:
        return self._listener.sockets if self._listener else []

    @property
    def answers(self) -> bool:
        """Whether it is to be believed. To become so, it must have told of all its hedges."""
        if self._listener is None or time.monotonic() - self.heard_at > LOST_AFTER:
            return False
        beat = self._listener.heartbeat
        return self.live or (beat is not None and len(self._listener.estimates) >= beat.hedges)

    def set_hedges(self, hedges: Sequence[Hedge], accounts: Mapping[str, int]) -> None:
        self.hedges = hedges
        if self.lane:
            self.lane.set_symbols(symbols_of(hedges))
            self.lane.accounts = accounts

    def connect(self, up: Report, secret_key: Path) -> None:
        self.close()
        (key := secret_key.with_name(f"shard-{self.number}.key")).write_text(up.key)
        self._listener = _Listener(up.address, server_key=key, secret_key=secret_key)
        self.heard_at = time.monotonic()
        if self.lane:
            self.lane.connect(up.inlet, key, secret_key, up.trades)

    def receive(self) -> list[Published]:
        messages: list[Published] = []
        while self._listener and len(messages) < _MESSAGES_AT_ONCE:
            if (message := self._listener.receive(0)) is None:
                break
            messages.append(message)
        self.unread = len(messages) == _MESSAGES_AT_ONCE
        if messages and self._listener:
            self.heard_at = time.monotonic()
            self.heartbeat = self._listener.heartbeat or self.heartbeat
        return messages

    def estimates(self) -> list[Estimate]:
        return list(self._listener.estimates.values()) if self._listener else []

    def stand_in(self, hedge: Hedge, last: Estimate | None) -> Estimate:
        """What to say of a hedge while there is no word from this shard."""
        why = f"word from shard {self.number}"
        if last is None:
            status: Status = "warming_up" if self.live else "stale"
            blank = Estimate(hedge.name, None, status, waiting_for=why)
            return replace(blank, target=hedge.target, instrument=hedge.instrument)
        return last if last.final else replace(last, status="stale", waiting_for=why)

    def history(self, hedge: str) -> list[Estimate]:
        try:
            if self.live and self._listener:
                return self._listener.snapshot(hedge, _HISTORY_SECONDS).estimates
        except StreamanovaError:
            pass  # the latest figures alone will do
        return []

    def close(self) -> None:
        if self._listener:
            self._listener.close()
            self._listener, self.unread = None, False
        if self.lane:
            self.lane.close()
