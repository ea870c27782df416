"""One outlet's queue, and the thread that empties it."""

import contextlib
import logging
import math
import threading
import time
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

import msgspec

from streamanova.config.outputs import OutletConfig
from streamanova.config.settings import SEVERITIES
from streamanova.model.messages import Alert
from streamanova.outlets import payloads
from streamanova.outlets.cursor import Cursor
from streamanova.outlets.endpoint import Endpoint, Failure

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


class Courier:
    """`recall` the log, `start`, then `submit`. The lock is never held over a request or a disk."""

    def __init__(self, config: OutletConfig, cursor: Cursor) -> None:
        self._config, self._cursor, self._endpoint = config, cursor, Endpoint(config)
        self._saved = cursor.load()
        self._last = self._saved or 0  # the latest number in the log
        self._queue: deque[tuple[int, Alert]] = deque()
        self._firing: dict[str, Alert] = {}
        self._changed = threading.Condition()
        self._thread = threading.Thread(target=self._run, name="outlet", daemon=True)
        self._stopping = False
        self._group_size = payloads.MOST_IN_GROUP[config.kind]
        # When, on the monotonic clock, each kind of work is next due.
        self._send_at = self._retry_at = self._log_at = 0.0
        self._refresh_at = 0.0 if config.kind == "alertmanager" else math.inf
        self._backoff = 0.0
        self._delivered = self._failures = self._refusals = self._refused = self._pushed_out = 0
        self._problem: str | None = None

    @property
    def done(self) -> int:
        """Every alert up to this number is dealt with."""
        with self._changed:
            return self._queue[0][0] - 1 if self._queue else self._last

    def recall(self, number: int, alert: Alert) -> None:
        """An alert from before this run. A new outlet only notes where the log ends."""
        if self._saved is None:
            self._last = number
        elif number > self._saved:
            self.submit(number, alert)

    def start(self, firing: Sequence[Alert]) -> None:
        if self._endpoint.in_the_clear:
            log.warning("outlet %r sends its token unencrypted: use https", self._config.name)
        self._firing = {alert.id: alert for alert in firing if self._severe_enough(alert)}
        self._send_at = 0.0
        # Before any alert is logged, or a crash would leave this outlet looking new.
        self._save()
        self._thread.start()

    def submit(self, number: int, alert: Alert) -> None:
        with self._changed:
            self._last = number
            fired = self._firing.pop(alert.id, None) if alert.state == "resolved" else None
            if fired:  # either may have been set anew meanwhile, and receivers match by them
                alert = msgspec.structs.replace(alert, severity=fired.severity, group=fired.group)
            if self._severe_enough(alert):
                if alert.state == "firing":
                    self._firing[alert.id] = alert
                self._enqueue(number, alert)
            self._changed.notify()

    def health(self) -> OutletHealth:
        abandoned = self._refused + self._pushed_out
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

    def _severe_enough(self, alert: Alert) -> bool:
        least = SEVERITIES.index(self._config.severity)
        return not alert.muted and SEVERITIES.index(alert.severity) >= least

    def _enqueue(self, number: int, alert: Alert) -> None:
        if not self._queue:
            self._send_at = time.monotonic() + self._config.group_wait
        if self._refusals:  # this one may get through, and so prove the head to be at fault
            self._retry_at = min(self._retry_at, time.monotonic() + FIRST_BACKOFF)
        self._queue.append((number, alert))
        if len(self._queue) > MOST_WAITING:
            self._queue.popleft()
            self._pushed_out += 1
            if self._pushed_out % MOST_WAITING == 1:
                log.error("outlet %r has a full queue, and loses its oldest", self._config.name)

    def _run(self) -> None:
        while self._wait_for_work():
            now = time.monotonic()
            if now >= max(self._refresh_at, self._retry_at) and not self._refresh():
                continue
            if now >= max(self._send_at, self._retry_at):
                self._send_group()
            self._save()
        while self._queue and self._send_group():
            self._save()
        self._save()

    def _wait_for_work(self) -> bool:
        with self._changed:
            while not self._stopping:
                due = min(self._send_at if self._queue else math.inf, self._refresh_at)
                wait = max(due, self._retry_at) - time.monotonic()
                if wait <= 0 or self.done != self._saved:
                    return True
                self._changed.wait(None if wait == math.inf else wait)
            return False

    def _send_group(self) -> bool:
        """Send the head of the queue. False if that needs a wait."""
        with self._changed:
            group = list(islice(self._queue, self._group_size))
            more_waited = len(self._queue) > len(group)
        if not group:
            return True
        alerts = [alert for _, alert in group]
        failure, proved = self._post(alerts), False
        if failure and failure.refused and len(group) == 1:
            self._refusals += 1
            # A wrong address or token can be refused alike. It may also have just been mended.
            if proved := self._refusals >= TRIES_WHEN_REFUSED and self._another_gets_through():
                failure = self._post(alerts)
        if failure is None:
            self._delivered += len(group)
            self._group_size = min(2 * self._group_size, payloads.MOST_IN_GROUP[self._config.kind])
        elif failure.refused and len(group) > 1:
            self._group_size = len(group) // 2  # it is too large, or one alert in it is at fault
            return True
        elif failure.refused and proved:
            self._refused += 1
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
                self._send_at = time.monotonic() + self._config.group_wait
        return True

    def _another_gets_through(self) -> bool:
        """Send one alert from behind the head: a different one each time, as it may be bad too."""
        with self._changed:
            firsts: dict[str, tuple[int, Alert]] = {}  # so that no end overtakes its beginning
            for entry in self._queue:
                firsts.setdefault(entry[1].id, entry)
        others = [e for e in list(firsts.values())[1:] if payloads.says(self._config, e[1])]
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
        """Alertmanager forgets an alert that is not repeated. False if that needs a wait."""
        with self._changed:
            firing = list(self._firing.values())
        size = payloads.MOST_IN_GROUP[self._config.kind]
        for start in range(0, len(firing), size):
            failure = self._post(firing[start : start + size])
            if failure:
                self._back_off(failure)
                if not failure.refused:
                    return False
        self._refresh_at = time.monotonic() + self._config.refresh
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
        now = time.monotonic()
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
