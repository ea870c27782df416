"""The dashboard's side of the wire: one loop follows the stream, and one fetches snapshots."""

import threading
import time
from datetime import UTC, datetime

from streamanova.model.errors import StreamanovaError
from streamanova.model.messages import Heartbeat
from streamanova.views.web.histories import Histories
from streamanova.views.web.service_state import ServiceState
from streamanova.wire.subscriber import Subscriber

_REFRESH_SECONDS = 0.2
_SNAPSHOT_TIMEOUT = 3.0
# After a snapshot the service is left alone for this many times as long as it took.
_REST_FACTOR, _MOST_REST_SECONDS = 4, 2.0


class Follower:
    """Browsers read `book` and `histories`. Nothing here ever waits for one."""

    def __init__(self, subscriber: Subscriber) -> None:
        self._subscriber = subscriber
        self.book = ServiceState(subscriber.address)
        self.histories = Histories()

    def follow(self, stop: threading.Event) -> None:
        subscriber = self._subscriber
        run, heard = None, None
        while not stop.is_set():
            until = time.monotonic() + _REFRESH_SECONDS
            while (left := until - time.monotonic()) > 0:
                message = subscriber.receive(left)
                if subscriber.run != run:
                    run = subscriber.run
                    self.histories.doubt()
                if isinstance(message, Heartbeat):
                    heard = datetime.now(UTC)
                    self.histories.keep_only(subscriber.estimates)
                elif message:
                    self.histories.observe(message)
            self.book = ServiceState(
                subscriber.address,
                dict(subscriber.estimates),
                list(subscriber.open_alerts.values()),
                subscriber.heartbeat or self.book.heartbeat,
                subscriber.connected,
                heard,
                subscriber.problem,
            )

    def fetch(self, stop: threading.Event) -> None:
        """One snapshot at a time with rests between, however many browsers are asking."""
        rest = 0.0
        while not stop.wait(rest):
            hedge = self.histories.next_wanted() if self.book.connected else None
            if hedge is None:
                rest = 0.03
                continue
            started = time.monotonic()
            try:
                snapshot = self._subscriber.snapshot(hedge, _SNAPSHOT_TIMEOUT)
            except StreamanovaError as error:
                self.histories.fail(hedge, str(error))
            else:
                self.histories.fill(hedge, snapshot, self.book.estimates.get(hedge))
            rest = min(_REST_FACTOR * (time.monotonic() - started), _MOST_REST_SECONDS)
