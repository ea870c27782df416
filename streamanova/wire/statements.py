"""Statements on the wire. They are asked for on the snapshot socket, and never published.

A subscriber to every topic would otherwise be handed a type of message that it may not know.
"""

import math
from collections import deque
from collections.abc import Iterable

import zmq

from streamanova.model.errors import StreamanovaError
from streamanova.model.messages import Heartbeat, Snapshot, Statement
from streamanova.wire.link import Link, Request

SEQUENCE = "statement|"  # the key in a reply's `sequences`
ASK_EVERY, _PATIENCE = 0.25, 5.0  # seconds
_FINALS_KEPT = 20_000  # for a client that asks late


class StatementBoard:
    """The service's side: the latest statements, each numbered when it last changed."""

    def __init__(self) -> None:
        self._number = 0
        self._latest: dict[str, tuple[int, Statement]] = {}
        self._finals: deque[tuple[int, Statement]] = deque(maxlen=_FINALS_KEPT)

    def __len__(self) -> int:
        return len(self._latest)

    def replace(self, statements: Iterable[Statement]) -> None:
        """Take the statement of every account and group."""
        self._number += 1
        before, self._latest = self._latest, {}
        for statement in statements:
            known = before.get(statement.account)
            is_same = known is not None and known[1] == statement
            self._latest[statement.account] = (
                known if known and is_same else (self._number, statement)
            )

    def add_finals(self, finals: Iterable[Statement]) -> None:
        self._number += 1
        for final in finals:
            self._finals.append((self._number, final))
            self._latest[final.account] = self._finals[-1]

    def since(self, number: int) -> Snapshot:
        """Return what has changed since that number; since 0, the latest of each."""
        news = [entry for entry in self._latest.values() if entry[0] > number]
        if number and self._finals and self._finals[-1][0] > number:
            missed = (entry for entry in self._finals if entry[0] > number)
            news[:0] = (entry for entry in missed if self._latest.get(entry[1].account) != entry)
        return Snapshot(
            statements=[statement for _, statement in news],
            accounts=list(self._latest),
            sequences={SEQUENCE: self._number},
        )


class StatementFollower:
    """A client's side. It asks again and again for what has changed, on one socket."""

    def __init__(self, link: Link) -> None:
        self.latest: dict[str, Statement] = {}
        self.problem: str | None = None
        self.run: str | None = None  # for which `latest` is complete
        self._link, self._number = link, 0
        self._request: Request | None = None
        self._asked_at, self._asked_run, self._waiting = -math.inf, "", False

    @property
    def sockets(self) -> list[zmq.Socket]:
        return [self._request.socket] if self._request and self._waiting else []

    def step(self, beat: Heartbeat, run: str, now: float) -> list[Statement]:
        """Read the reply or ask, as is due. Returns the statements that are new."""
        if run != self._asked_run:
            self.close()
            self._asked_run = run
        try:
            if self._request and self._waiting:
                return self._read(self._request, now)
            if not beat.accounts:  # an earlier release would refuse the request
                self.latest, self.run, self.problem, self._number = {}, run, None, 0
            elif now - self._asked_at >= ASK_EVERY:
                self._asked_at = now
                self._ask(beat)
        except (StreamanovaError, zmq.ZMQError) as error:
            self.close()
            # Old figures must not pass for those of a service that is still heard.
            self.latest, self.run, self.problem = {}, None, f"no statements: {error}"
        return []

    def close(self) -> None:
        if self._request:
            self._request.socket.close()
        self._request, self._waiting, self._number = None, False, 0

    def _ask(self, beat: Heartbeat) -> None:
        if self._request is None:
            self._request = self._link.ask(beat, {"statements": self._number})
        else:
            self._request.send({"statements": self._number})
        self._waiting = True
        if not self.latest:
            self.run = None

    def _read(self, request: Request, now: float) -> list[Statement]:
        if not (request.socket.poll(0) and (answer := request.read())):
            if now - self._asked_at > _PATIENCE:
                raise StreamanovaError("the snapshot socket does not answer")
            return []
        run, reply = answer
        if run != self._asked_run:  # it has restarted, and its next heartbeat will say so
            self.close()
            return []
        news = [each for each in reply.statements if each != self.latest.get(each.account)]
        known = self.latest | {each.account: each for each in reply.statements}
        self.latest = {name: known[name] for name in reply.accounts if name in known}
        self._waiting, self._number = False, reply.sequences.get(SEQUENCE, 0)
        self.run, self.problem = run, None
        return news
