"""Delivery of alerts: each outlet's queue and retries, and the thread that sends them."""

import contextlib
import logging
import math
import sys
import threading
import time
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import msgspec

from streamanova.config.outputs import OutletConfig
from streamanova.config.settings import SEVERITIES
from streamanova.model.errors import ConfigError
from streamanova.model.messages import Alert
from streamanova.model.open_alerts import OpenAlerts
from streamanova.outlets import payloads
from streamanova.outlets.cursor import Cursor
from streamanova.outlets.endpoint import Endpoint, Failure
from streamanova.wire.host import REAL_HOST, Host

log = logging.getLogger(__name__)

MOST_WAITING = 100_000
FIRST_BACKOFF = 0.5
TRIES_WHEN_REFUSED = 3
_LOG_EVERY = 60.0


@dataclass(frozen=True)
class OutletHealth:
    name: str
    waiting: int
    delivered: int
    failures: int  # requests
    abandoned: int  # alerts that the outlet refused, or that a full queue pushed out
    problem: str | None  # why the last request failed, if it did


class Outlet:
    """One outlet's queue. Call `add_logged` with the log, `resume`, and then `submit`.

    `start` runs `send_due` on a thread. The lock is never held during a request or a write.
    """

    def __init__(self, config: OutletConfig, cursor: Cursor, host: Host = REAL_HOST) -> None:
        self._config, self._cursor, self._endpoint = config, cursor, Endpoint(config)
        self._host = host
        self._saved = cursor.load()
        self._last_number = self._saved or 0  # the latest number in the log
        self._queue: deque[tuple[int, Alert]] = deque()
        self._firing = OpenAlerts()  # those that this outlet is sent
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, name="outlet", daemon=True)
        self._stopping = False
        self._group_size = payloads.MOST_IN_GROUP[config.kind]
        # When, on the monotonic clock, each kind of work is next due.
        self._send_at = self._retry_at = self._log_at = 0.0
        self._refresh_at = 0.0 if config.kind == "alertmanager" else math.inf
        self._backoff = 0.0
        self._delivered = self._failures = self._refusals = self._skipped = self._dropped = 0
        self._problem: str | None = None

    @property
    def done(self) -> int:
        """The number up to which every alert has been sent or skipped."""
        with self._changed:
            return self._queue[0][0] - 1 if self._queue else self._last_number

    def add_logged(self, number: int, alert: Alert) -> None:
        """Take an alert from before this run. A new outlet only notes where the log ends."""
        if self._saved is None:
            self._last_number = number
        elif number > self._saved:
            self.submit(number, alert)

    def resume(self, firing: Sequence[Alert]) -> None:
        """Take the alerts that are firing, once the log has been added."""
        if self._endpoint.token_is_exposed:
            log.warning("outlet %r sends its token unencrypted: use https", self._config.name)
        self._firing = OpenAlerts().follow(filter(self._is_wanted, firing))
        self._send_at = 0.0
        # Before any alert is logged, or a crash would leave this outlet looking new.
        self._save()

    def start(self) -> None:
        self._thread.start()

    def submit(self, number: int, alert: Alert) -> None:
        with self._changed:
            self._last_number = number
            fired = self._firing.get(alert.id) if alert.state == "resolved" else None
            if fired:  # receivers match an end to its start by these, which may have changed since
                self._firing.follow([alert])
                alert = msgspec.structs.replace(alert, severity=fired.severity, group=fired.group)
            if self._is_wanted(alert):
                self._firing.follow([alert])
                self._enqueue(number, alert)
            self._changed.notify()

    def send_due(self) -> None:
        """Make the requests that are due now: a refresh, and one group of alerts."""
        now = self._host.monotonic()
        if now >= max(self._refresh_at, self._retry_at) and not self._refresh():
            return
        if now >= max(self._send_at, self._retry_at):
            self._send_group()
        self._save()

    def health(self) -> OutletHealth:
        abandoned = self._skipped + self._dropped
        counts = len(self._queue), self._delivered, self._failures, abandoned
        return OutletHealth(self._config.name, *counts, self._problem)

    def stop(self) -> None:
        with self._changed:
            self._stopping = True
            self._changed.notify()

    def join(self, timeout: float) -> None:
        if self._thread.is_alive():
            self._thread.join(max(timeout, 0))
        if self._queue:
            log.warning(
                "outlet %r stops with %d alerts undelivered; with a state_dir, "
                "the next start sends them",
                self._config.name,
                len(self._queue),
            )

    def _is_wanted(self, alert: Alert) -> bool:
        least = SEVERITIES.index(self._config.severity)
        return not alert.muted and SEVERITIES.index(alert.severity) >= least

    def _enqueue(self, number: int, alert: Alert) -> None:
        if not self._queue:
            self._send_at = self._host.monotonic() + self._config.group_wait
        if self._refusals:  # this one may get through, and so prove the head to be at fault
            self._retry_at = min(self._retry_at, self._host.monotonic() + FIRST_BACKOFF)
        self._queue.append((number, alert))
        if len(self._queue) > MOST_WAITING:
            self._queue.popleft()
            self._dropped += 1
            if self._dropped % MOST_WAITING == 1:
                log.error("outlet %r has a full queue, and loses its oldest", self._config.name)

    def _run(self) -> None:
        while self._wait_for_work():
            self.send_due()
        while self._queue and self._send_group():
            self._save()
        self._save()

    def _wait_for_work(self) -> bool:
        with self._changed:
            while not self._stopping:
                due = min(self._send_at if self._queue else math.inf, self._refresh_at)
                wait = max(due, self._retry_at) - self._host.monotonic()
                if wait <= 0 or self.done != self._saved:
                    return True
                self._changed.wait(None if wait == math.inf else wait)
            return False

    def _send_group(self) -> bool:
        """Send the head of the queue. Return False if it must be tried again later."""
        with self._changed:
            group = list(islice(self._queue, self._group_size))
            more_waited = len(self._queue) > len(group)
        if not group:
            return True
        alerts = [alert for _, alert in group]
        failure, alert_at_fault = self._post(alerts), False
        if failure and failure.refused and len(group) == 1:
            self._refusals += 1
            # A wrong address or token can be refused alike. It may also have just been mended.
            if (
                alert_at_fault := self._refusals >= TRIES_WHEN_REFUSED
                and self._another_gets_through()
            ):
                failure = self._post(alerts)
        if failure is None:
            self._delivered += len(group)
            self._group_size = min(2 * self._group_size, payloads.MOST_IN_GROUP[self._config.kind])
        elif failure.refused and len(group) > 1:
            self._group_size = len(group) // 2  # it is too large, or one alert in it is at fault
            return True
        elif failure.refused and alert_at_fault:
            self._skipped += 1
            self._backoff = 0.0
            log.error(
                "outlet %r refuses alert %r (%s), so it is skipped; `streamanova alerts` lists it",
                self._config.name,
                group[0][1].id,
                failure.reason,
            )
        else:
            self._back_off(failure)
            return False
        self._refusals = 0
        with self._changed:
            # A full queue may have pushed some of the group out meanwhile.
            sent = set(map(id, group))
            while self._queue and id(self._queue[0]) in sent:
                self._queue.popleft()
            if not more_waited:
                self._send_at = self._host.monotonic() + self._config.group_wait
        return True

    def _another_gets_through(self) -> bool:
        """Send one alert from behind the head: a different one each time, as it may be bad too."""
        with self._changed:
            firsts: dict[str, tuple[int, Alert]] = {}  # so that no end overtakes its beginning
            for entry in self._queue:
                firsts.setdefault(entry[1].id, entry)
        others = [
            e for e in list(firsts.values())[1:] if payloads.is_sent_alone(self._config, e[1])
        ]
        if not others:
            return False
        turn = self._refusals - TRIES_WHEN_REFUSED
        # Now the next in line, and now the newest, in case a whole burst is at fault.
        entry = others[-1] if turn % 2 else others[turn // 2 % len(others)]
        if self._post([entry[1]]):
            return False
        self._delivered += 1
        with self._changed, contextlib.suppress(ValueError):  # a full queue has pushed it out
            self._queue.remove(entry)
        return True

    def _refresh(self) -> bool:
        """Repeat the open alerts, or Alertmanager forgets them. Return False to retry later."""
        with self._changed:
            firing = list(self._firing.values())
        size = payloads.MOST_IN_GROUP[self._config.kind]
        for start in range(0, len(firing), size):
            failure = self._post(firing[start : start + size])
            if failure:
                self._back_off(failure)
                if not failure.refused:
                    return False
        self._refresh_at = self._host.monotonic() + self._config.refresh
        return True

    def _post(self, alerts: list[Alert]) -> Failure | None:
        try:
            endpoint, assumed = self._endpoint, self._endpoint.clock_ahead
            failure = endpoint.post(payloads.body(self._config, alerts, endpoint.now()))
            if self._config.kind == "alertmanager" and endpoint.clock_ahead != assumed:
                # It judges the dates by its own clock, which its reply has just told.
                failure = endpoint.post(payloads.body(self._config, alerts, endpoint.now()))
        except Exception as error:  # the thread must live, and the text may quote the address
            failure = Failure(f"an unexpected {type(error).__name__}")
        if failure:
            self._failures += 1
        else:
            if self._log_at:
                log.info("outlet %r is delivering again", self._config.name)
            self._backoff = self._log_at = 0.0
        self._problem = failure.reason if failure else None
        return failure

    def _back_off(self, failure: Failure) -> None:
        now = self._host.monotonic()
        self._backoff = min(2 * self._backoff or FIRST_BACKOFF, self._config.max_backoff)
        self._retry_at = now + max(self._backoff, failure.retry_after)
        if now >= self._log_at:
            self._log_at = now + _LOG_EVERY
            log.warning(
                "outlet %r is failing (%s); %d alerts wait, and it is tried again",
                self._config.name,
                failure.reason,
                len(self._queue),
            )

    def _save(self) -> None:
        done = self.done
        if done != self._saved:
            self._cursor.save(done)
            self._saved = done


def check_outlets(configs: Sequence[OutletConfig]) -> None:
    """Raise ConfigError for a shared name or a missing or wrong variable. Sends nothing."""
    names: set[str] = set()
    for config in configs:
        if config.name.lower() in names:
            raise ConfigError(f"two outlets have name = {config.name!r}; give each its own")
        names.add(config.name.lower())
        Endpoint(config)


class Outlets:
    """Delivers the alert log to each outlet, in order and at least once.

    An alert's number is its position in that log, from 1. With a `cursor_dir`, each outlet
    remembers how far it has got, and goes on from there after a restart.
    """

    def __init__(self, configs: Sequence[OutletConfig], cursor_dir: Path | None = None) -> None:
        check_outlets(configs)
        self._outlets = [Outlet(config, Cursor(cursor_dir, config.name)) for config in configs]

    def oldest_needed(self) -> int:
        """Return the first alert number that an outlet still needs, or sys.maxsize with none."""
        return min((outlet.done + 1 for outlet in self._outlets), default=sys.maxsize)

    def start(
        self, backlog: Iterable[tuple[int, Alert]] = (), open_alerts: Iterable[Alert] = ()
    ) -> None:
        """Begin, given the log from `oldest_needed()` on and the alerts that are firing."""
        if not self._outlets:
            return
        for number, alert in backlog:
            for outlet in self._outlets:
                outlet.add_logged(number, alert)
        firing = list(open_alerts)
        for outlet in self._outlets:
            outlet.resume(firing)
            outlet.start()

    def submit(self, number: int, alert: Alert) -> None:
        for outlet in self._outlets:
            outlet.submit(number, alert)

    def health(self) -> list[OutletHealth]:
        return [outlet.health() for outlet in self._outlets]

    def close(self, timeout: float = 2.0) -> None:
        """Try once more to deliver what is waiting, for at most `timeout` seconds in all."""
        deadline = time.monotonic() + timeout
        for outlet in self._outlets:
            outlet.stop()
        for outlet in self._outlets:
            outlet.join(deadline - time.monotonic())
