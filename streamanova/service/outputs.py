"""Where messages go: the alert log first, then subscribers, outlets and metrics."""

import itertools
import logging
import math
from collections import deque
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from functools import partial
from typing import TYPE_CHECKING

import zmq
from msgspec.structs import replace

from streamanova.config.service import Config
from streamanova.engine.alert_table import alert_id, resolution
from streamanova.model.kinds import KINDS
from streamanova.model.messages import Alert, Estimate, Heartbeat, Snapshot, Statement
from streamanova.model.open_alerts import OpenAlerts
from streamanova.model.text import printable
from streamanova.model.times import to_datetime
from streamanova.outlets import Outlets
from streamanova.service.archiver import answer_from_archive
from streamanova.service.control import Control
from streamanova.service.heartbeat import Losses
from streamanova.service.mutes import Mutes
from streamanova.service.timers import Timers
from streamanova.storage import alert_log
from streamanova.storage.store import Store
from streamanova.wire.host import Host
from streamanova.wire.publisher import Publisher

if TYPE_CHECKING:
    from streamanova.outlets.metrics import Metrics

log = logging.getLogger(__name__)

_ACTIONS_EVERY = 0.25  # seconds between looks for new acks and mutes
REJOIN_SECONDS = 1.0  # for subscribers to reconnect, before alerts are sent again
RECENT_ALERTS = 5000  # those in a snapshot, and the most that are sent again
_LEVELS = {"info": logging.INFO, "warning": logging.WARNING, "critical": logging.CRITICAL}


class Outputs:
    def __init__(
        self,
        host: Host,
        context: zmq.Context,
        config: Config,
        store: Store | None,
        control: Control,
        cleanup: ExitStack,
    ) -> None:
        assert config.publish is not None
        self._host, self._store, self._numbers = host, store, itertools.count(1)
        self.firing = OpenAlerts()
        self.recent: deque[Alert] = deque(maxlen=RECENT_ALERTS)
        self.publisher = Publisher(context, config.publish, host)
        cleanup.callback(self.publisher.close)
        state_dir = store.folder if store else None
        self.publisher.serve_archive(partial(answer_from_archive, state_dir), control.wake)
        self._mutes = Mutes(state_dir)
        self._outlets = Outlets(config.outlet, store.folder / "outlets" if store else None)
        self._cleanup = cleanup
        self._conditions: dict[str, str] = {}  # the ids of the service's own open alerts, by kind
        self._losses = Losses()
        self.metrics: Metrics | None = None
        if config.metrics:
            from streamanova.outlets import metrics

            self.metrics = metrics.Metrics(config.metrics, self._outlets, host)
            cleanup.callback(self.metrics.close)
        self.metrics_address = self.metrics.address if self.metrics else None

    def start(self, firing: OpenAlerts) -> None:
        """Take up delivery where the last run left it."""
        self.firing = firing
        self._mutes.refresh(firing, to_datetime(self._host.time_ns()))
        backlog: Iterable[alert_log.Entry] = ()
        if store := self._store:
            start = store.alert_count - RECENT_ALERTS + 1
            self.recent += (alert for _, alert in alert_log.read(store.alert_folder, start))
            backlog = alert_log.read(store.alert_folder, self._outlets.oldest_needed())
        self._outlets.start(backlog, firing.values())
        self._cleanup.callback(self._outlets.close)
        if self.metrics:
            self.metrics.restore(firing.values())

    def follow_actions(self, timers: Timers) -> None:
        """Follow acks and mutes, and send what a mute has held back once it ends."""

        def refresh() -> None:
            self.send_alerts(self._mutes.refresh(self.firing, to_datetime(self._host.time_ns())))

        self.send_alerts(self._mutes.released(self.firing))
        timers.every(_ACTIONS_EVERY, refresh)

    def oldest_alert_needed(self) -> int:
        return self._outlets.oldest_needed()

    def send(self, message: Estimate | Heartbeat) -> None:
        self.publisher.publish(message)
        self.observe(message)

    def send_statements(self, statements: Sequence[Statement], *, closing: bool = False) -> None:
        """Take the statements of all accounts and groups or, with `closing`, some final ones."""
        if closing:
            self.publisher.statements.add_finals(statements)
            return
        self.publisher.statements.replace(statements)
        if self.metrics:
            self.metrics.statements = statements

    def note_refusal(self, problem: str | None) -> None:
        """Fire `reload_refused`, anew if the problem is another. None resolves it."""
        kind = "reload_refused"
        message = problem and (
            f"The new configuration was refused ({printable(problem)}), so the old limits are "
            f"in force: {KINDS[kind].advice}."
        )
        earlier = self.firing.get(self._conditions.get(kind, ""))
        if message and earlier and earlier.message != message:
            self.set_condition(kind, None, "A later alert takes the place of this one.")
        self.set_condition(kind, message)

    def send_heartbeat(self, heartbeat: Heartbeat, overload: str | None, dropped: int = 0) -> None:
        """Send a heartbeat, and fire or resolve `lost_messages` and `overload`.

        `overload` says how the service is falling behind, if it is. `dropped` counts the ticks
        that it has had to drop itself.
        """
        losses = self._losses
        losses.note(heartbeat.feeds, overload is not None, self._host.monotonic())
        self.set_condition("lost_messages", losses.problem, losses.ended)
        own = f" Since it started, it has had to drop {dropped:,} ticks." if dropped else ""
        self.set_condition("overload", overload, losses.caught_up + own)
        self.send(replace(heartbeat, actions=self._mutes.in_force))

    def observe(self, message: Estimate | Alert | Heartbeat) -> None:
        if self.metrics:
            self.metrics.observe(message)

    def forget(self, hedges: Iterable[str]) -> None:
        if self.metrics:
            for name in hedges:
                self.metrics.forget(name)

    def send_alerts(self, alerts: Sequence[Alert]) -> None:
        if not alerts:
            return
        alerts = self._mutes.mark(alerts, self.firing)
        if self._store:
            entries = self._store.log_alerts(alerts)
        else:
            entries = [(next(self._numbers), alert) for alert in alerts]
        for alert in alerts:
            self.publisher.publish(alert)
        self.firing.follow(alerts)
        for number, alert in entries:
            self.recent.append(alert)
            self._outlets.submit(number, alert)
            self.observe(alert)
            level = _LEVELS[alert.severity] if alert.state == "firing" else logging.INFO
            about = printable(alert.subject)
            state = f"{alert.state} (muted)" if alert.muted else alert.state
            log.log(level, "%s: %s %s: %s", about, alert.kind, state, alert.full_text)

    def resend_soon(self, number: int, timers: Timers) -> None:
        """Publish the alerts after `number` again, once subscribers are back.

        The last run may have died before sending one, and no subscriber is connected at start-up.
        """
        store = self._store
        assert store is not None

        def resend() -> None:
            for alert in list(self.recent)[number - store.alert_count :]:
                self.publisher.publish(alert)

        if store.alert_count > number:
            timers.every(math.inf, resend, REJOIN_SECONDS)

    def snapshot(self, hedge: str | None, estimates: list[Estimate]) -> Snapshot:
        """Return `estimates`, with the alerts of that hedge or of the whole book."""
        firing = [alert for alert in self.firing.values() if hedge in (None, alert.hedge)]
        recent = [alert for alert in self.recent if hedge in (None, alert.hedge)]
        return Snapshot(hedge, estimates, firing, recent)

    def has_condition(self, kind: str) -> bool:
        return kind in self._conditions

    def set_condition(self, kind: str, problem: str | None, over: str = "") -> None:
        """Keep the service's own alert firing while there is a `problem`. `over` resolves it."""
        if (problem is not None) == self.has_condition(kind):
            return
        stamp = self._host.time_ns()
        now = to_datetime(stamp)
        if problem is None:
            alert = self.firing[self._conditions.pop(kind)]
            self.send_alerts([resolution(alert, now, "recovered", over or KINDS[kind].over)])
            return
        severity = KINDS[kind].severity
        alert = Alert(
            "", now, alert_id("", kind, stamp), kind, severity, "firing", None, problem, now
        )
        self._conditions[kind] = alert.id
        self.send_alerts([alert])

    def resume_conditions(self, *kinds: str) -> list[Alert]:
        """Go on with the last run's conditions of these kinds, under the same ids."""
        own = (alert for alert in self.firing.values() if not alert.hedge)
        self._conditions |= {alert.kind: alert.id for alert in own if alert.kind in kinds}
        return [self.firing[id_] for id_ in self._conditions.values()]

    def resolve_all_but(self, still_firing: Iterable[Alert]) -> None:
        """End the alerts of an earlier run that nothing in this one would ever resolve."""
        ids, now = {alert.id for alert in still_firing}, to_datetime(self._host.time_ns())
        message = "The service has restarted, and this alert no longer applies."
        orphans = [alert for alert in self.firing.values() if alert.id not in ids]
        self.send_alerts([resolution(alert, now, "session_end", message) for alert in orphans])
