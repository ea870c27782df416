"""The dashboard's side of the wire: one loop follows the stream, and the others ask the service."""

import threading
import time
from collections.abc import Callable
from datetime import UTC, datetime

from streamanova.model.errors import StreamanovaError
from streamanova.model.messages import Alert, Heartbeat, Statement
from streamanova.views.recent_alerts import AlertCache
from streamanova.views.service_state import ServiceState
from streamanova.views.web.archive_cache import ArchiveCache
from streamanova.views.web.histories import Histories
from streamanova.wire.codec import Published
from streamanova.wire.subscriber import RemoteArchive, Subscriber

_REFRESH_SECONDS, _IDLE_SECONDS = 0.2, 0.03
_SNAPSHOT_TIMEOUT = 3.0
# After an answer the service is left alone for this many times as long as it took.
_REST_FACTOR, _MOST_REST_SECONDS = 4, 2.0


class Follower:
    """Browsers read `state`, `histories` and `archive`. Nothing here ever waits for one."""

    def __init__(self, subscriber: Subscriber, silent_after: float) -> None:
        self._subscriber, self._silent_after = subscriber, silent_after
        self._alerts = AlertCache()
        self._alerts_due = 0.0
        self._run: str | None = None
        self._heard: datetime | None = None
        self.state = ServiceState(subscriber.address)
        self.histories = Histories()
        self.archive = ArchiveCache(RemoteArchive(subscriber), subscriber.address)

    def follow(self, stop: threading.Event) -> None:
        subscriber = self._subscriber
        while not stop.is_set():
            until = time.monotonic() + _REFRESH_SECONDS
            while (left := until - time.monotonic()) > 0:
                self._take(subscriber.receive(left))
            beat = subscriber.heartbeat or self.state.heartbeat
            self.state = ServiceState.of(
                subscriber,
                heartbeat=beat,
                heard=self._heard,
                recent=self._alerts.recent(beat.feed_time if beat else None),
                silent_after=self._silent_after,
            )

    def fetch_snapshots(self, stop: threading.Event) -> None:
        self._poll(lambda: self._fetch_alerts() or self._fetch_session(), stop)

    def fetch_archive(self, stop: threading.Event) -> None:
        self._poll(self.archive.refresh_one, stop)

    def _take(self, message: Published | Statement | None) -> None:
        if self._subscriber.run != self._run:
            self._run = self._subscriber.run
            self.histories.mark_outdated()
            self._alerts.mark_outdated()
            self.archive.expect_change()
        if isinstance(message, Heartbeat):
            self._heard = datetime.now(UTC)
            if message.actions != self.state.actions:
                self.archive.expect_change()
            self.histories.keep_only(self._subscriber.estimates)
        elif isinstance(message, Alert):
            self._alerts.add(message)
        elif message:
            if not isinstance(message, Statement):
                self.histories.observe(message)
            if message.final:
                self.archive.expect_change()

    def _poll(self, ask_once: Callable[[], bool], stop: threading.Event) -> None:
        """Ask the service one thing at a time, and pause after each, however many browsers ask."""
        rest = 0.0
        while not stop.wait(rest):
            started, rest = time.monotonic(), _IDLE_SECONDS
            if self.state.connected and ask_once():
                rest = min(_REST_FACTOR * (time.monotonic() - started), _MOST_REST_SECONDS)

    def _fetch_alerts(self) -> bool:
        if self._alerts.loaded or time.monotonic() < self._alerts_due:
            return False
        try:
            self._alerts.fill(self._subscriber.snapshot(None, _SNAPSHOT_TIMEOUT))
        except StreamanovaError:  # the subscriber fails likewise, and the page shows its reason
            self._alerts_due = time.monotonic() + _MOST_REST_SECONDS + _SNAPSHOT_TIMEOUT
        return True

    def _fetch_session(self) -> bool:
        if (hedge := self.histories.next_wanted()) is None:
            return False
        try:
            snapshot = self._subscriber.snapshot(hedge, _SNAPSHOT_TIMEOUT)
        except StreamanovaError as error:
            self.histories.fail(hedge, str(error))
        else:
            self.histories.fill(hedge, snapshot, self.state.estimates.get(hedge))
        return True
