"""Invented messages, and a stand-in for the service's loop."""

import queue
import threading
import time
from datetime import UTC, datetime, timedelta

from msgspec.structs import replace

from streamanova.config import options as o
from streamanova.config.outputs import PublishConfig
from streamanova.model.errors import InputError
from streamanova.model.messages import (
    Alert,
    Anova,
    Delta,
    Estimate,
    Heartbeat,
    Horizon,
    Money,
    Snapshot,
)
from streamanova.wire.host import REAL_HOST
from streamanova.wire.publisher import Publisher

NOON = datetime(2026, 1, 5, 12, tzinfo=UTC)
PATIENCE = 30  # seconds after which a wait is a failure


def estimate(hedge="AAA", minute=0, status="ok", **fields):
    return Estimate(hedge, NOON + timedelta(minutes=minute), status, **fields)


def full_estimate(hedge="AAA", minute=0, status="rejected", **fields):
    figures = {
        "verdict": "rejected",
        "rho": 0.5213, "r2": 0.812, "r2_low": 0.774, "r2_high": 0.851, "recent_r2": 0.79,
        "error": 0.0625, "error_low": 0.04, "error_high": 0.09, "total": 0.33, "blocks": 40,
        "anova": Anova(900, *[0.123456789] * 15),
        "horizons": (Horizon(1, error=0.0625), Horizon(4, error=0.04), Horizon(16, error=0.01)),
        "delta": Delta(False, 40, 0.61, variation=0.1, avoidable=0.0375, unavoidable=0.0625),
        "money": Money(2500.0, error_sd_at_close=4100.0, pnl=-1830.0, hedge_units=5213.0),
    }  # fmt: skip
    return estimate(hedge, minute, status, **figures | fields)


def alert(name="a", hedge="AAA", severity="warning", kind="jump", message="It moved."):
    return Alert(hedge, NOON, name, kind, severity, "firing", None, message, NOON, {"size": 1.5})


def resolved(firing):
    return replace(firing, state="resolved", reason="recovered", time=NOON + timedelta(minutes=1))


def eventually(condition):
    """For state that gives no event."""
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, "the condition never held"
        time.sleep(0.01)
    return result


def receive_until(subscriber, condition):
    """The estimates and alerts received until `condition(them)` holds and no more wait.

    A heartbeat is no time to look: the news of a snapshot may be queued behind it.
    """
    got = []
    deadline = time.monotonic() + PATIENCE
    while True:
        message = subscriber.receive(0.02)
        if message is None and condition(got):
            return got
        if message is not None and message.type != "heartbeat":
            got.append(message)
        assert time.monotonic() < deadline, f"{len(got)} received, ending {got[-3:]}"


class Service:
    """A real publisher in a thread, with a book that the test fills."""

    host = REAL_HOST

    def __init__(self, *messages, answers=True, beat_every=0.05, beat=None, **table):
        self._context, self._beat_at = self.host.context(), 0
        config = o.build(PublishConfig, {"bind": "tcp://127.0.0.1:*"} | table)
        self.publisher = Publisher(self._context, config, self.host)
        self.address = self.publisher.address
        self.answers, self._beat_every, self._beat = answers, beat_every, beat or {}
        self.estimates, self.firing, self.history = {}, {}, []
        self._inbox, self._stop = queue.Queue(), threading.Event()
        for message in messages:
            self._send(message)
        self._start()

    def _start(self):
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def send(self, *messages):
        self._inbox.put(messages)
        self._inbox.join()

    def close(self):
        self._stop.set()
        self._thread.join()
        self._context.destroy(linger=0)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.close()

    def _send(self, message):
        if message.type == "estimate":
            self.estimates[message.hedge] = message
        else:
            self.history.append(message)
            self.firing[message.id] = message
            if message.state == "resolved":
                del self.firing[message.id]
        self.publisher.publish(message)

    def _snapshot(self, hedge):
        if hedge is not None and hedge not in self.estimates:
            raise InputError(f"no hedge named {hedge!r}")
        estimates = [e for e in list(self.estimates.values()) if hedge in (None, e.hedge)]
        return Snapshot(hedge, estimates, list(self.firing.values()), list(self.history))

    def take_turn(self):
        if self.host.monotonic() >= self._beat_at:
            self._beat_at = self.host.monotonic() + self._beat_every
            self.publisher.publish(Heartbeat(NOON, hedges=len(self.estimates), **self._beat))
        if self.answers:
            self.publisher.answer(self._snapshot)

    def _run(self):
        while not self._stop.is_set():
            self.take_turn()
            try:
                messages = self._inbox.get(timeout=0.005)
            except queue.Empty:
                continue
            for message in messages:
                self._send(message)
            self._inbox.task_done()


class DrivenService(Service):
    """The same on a driven host, which gives it its turns."""

    def __init__(self, host, *messages, **options):
        self.host = host
        super().__init__(*messages, beat_every=1, **options)

    def _start(self):
        self.host.programs.append(self)

    def send(self, *messages):
        for message in messages:
            self._send(message)

    def close(self):
        self.host.programs.remove(self)
        self._context.destroy()
