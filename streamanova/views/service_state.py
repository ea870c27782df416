"""The service as `watch` and the dashboard know it now, or its book on a past day."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any, Self

from streamanova.config.dashboard import SILENT_AFTER
from streamanova.model.messages import Action, Alert, Estimate, Heartbeat, Statement
from streamanova.views.accounts import AccountState, account_states
from streamanova.views.episodes import Episode
from streamanova.views.feed_health import FeedFault, blind_spots, feed_faults
from streamanova.views.figures import is_closed, is_old
from streamanova.views.hedge_state import LABEL_ORDER, SERVICE_LOST, HedgeState, worst_first
from streamanova.views.recent_alerts import RecentAlerts
from streamanova.wire.subscriber import Subscriber

_LONGEST_SESSION = timedelta(days=1)
NO_SESSION = "It had no session: no ticks came, or it was a holiday."


@dataclass(frozen=True)
class ServiceState:
    """Immutable, so that any thread may read it."""

    address: str
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    open_alerts: Sequence[Alert] = ()
    heartbeat: Heartbeat | None = None
    connected: bool = False
    heard: datetime | None = None  # the wall clock at the service's latest message
    problem: str | None = None
    recent: RecentAlerts = field(default_factory=RecentAlerts)
    day: str | None = None  # of the archive; `recent` then has that day's alerts and no others
    silent_after: float = SILENT_AFTER
    statements: Sequence[Statement] = ()

    @classmethod
    def of(cls, subscriber: Subscriber, **more: Any) -> Self:
        """A copy of what the subscriber holds."""
        known: dict[str, Any] = {
            "estimates": dict(subscriber.estimates),
            "open_alerts": list(subscriber.open_alerts.values()),
            "heartbeat": subscriber.heartbeat,
            "connected": subscriber.connected,
            "problem": subscriber.problem,
            "statements": list(subscriber.statements.values()),
        }
        return cls(subscriber.address, **known | more)

    @cached_property
    def now(self) -> datetime | None:
        """The feed's clock, which in a replay is not the wall's."""
        if self.heartbeat and self.heartbeat.feed_time:  # a restarted service has none yet
            return self.heartbeat.feed_time
        return max((e.time for e in self.estimates.values() if e.time), default=None)

    @property
    def actions(self) -> Sequence[Action]:
        return self.heartbeat.actions if self.heartbeat else []

    @cached_property
    def firing(self) -> Mapping[str, list[Episode]]:
        """Open alerts by hedge. Those of the service and of accounts are under the empty name."""
        own = defaultdict(list)
        for alert in self.open_alerts:
            own[alert.hedge].append(Episode(alert))
        return dict(own)

    @cached_property
    def faults(self) -> list[FeedFault]:
        beat = self.heartbeat if self.connected else None
        return feed_faults(beat, self.estimates.values(), self.silent_after) if beat else []

    @cached_property
    def blind_spots(self) -> Mapping[str, str]:
        if self.day:
            return {name: NO_SESSION for name, e in self.estimates.items() if e.time is None}
        return blind_spots(self.heartbeat, self.estimates.values(), self.faults, self.connected)

    @cached_property
    def accounts(self) -> list[AccountState]:
        """The firm first. A closed session keeps the alerts that ended in it."""
        closes = {s.account: s.time for s in self.statements if s.final and s.time}
        ended = (
            each
            for each in self.recent.by_hedge.get("", ())
            if each.ended and (close := closes.get(each.fired.account or ""))
            if self.day or close - each.fired.since < _LONGEST_SESSION
        )
        lost = None if self.connected or self.day else SERVICE_LOST
        return account_states(self.statements, [*self.firing.get("", ()), *ended], lost)

    @cached_property
    def own_alerts(self) -> list[Episode]:
        """The open alerts that no hedge or account shows."""
        shown = {statement.account for statement in self.statements}
        return [each for each in self.firing.get("", ()) if each.fired.account not in shown]

    @cached_property
    def ranked(self) -> list[HedgeState]:
        return worst_first(map(self.hedge_state, self.estimates.values()))

    def hedge_state(self, e: Estimate) -> HedgeState:
        firing = self.firing.get(e.hedge, [])
        episodes = firing + self.ended_in_session(e) if is_closed(e) else firing
        return HedgeState(e, episodes, self.blind_spots.get(e.hedge))

    def ended_in_session(self, e: Estimate) -> list[Episode]:
        """The ended alerts of `e`'s session, found by time since an alert names no session."""
        ended = [each for each in self.recent.by_hedge.get(e.hedge, ()) if each.ended]
        if self.day or e.time is None:
            return ended
        closes = (end.time for _, end in ended if end and end.reason == "session_end")
        start = max([e.time - _LONGEST_SESSION, *(time for time in closes if time < e.time)])
        ended = [each for each in ended if each.fired.since >= start]
        if not is_closed(e) or is_old(e):
            return ended
        # A final estimate has the worst of its session, so a graver alert is an earlier one's.
        graver = LABEL_ORDER[: LABEL_ORDER.index(e.health)]
        return [x for x in ended if x.fired.severity not in graver or x.fired.since >= e.time]

    def all_episodes(self) -> list[Episode]:
        """The open alerts, as the subscriber has them, and the recent ones that have ended."""
        return [*map(Episode, self.open_alerts), *(x for x in self.recent.episodes if x.ended)]
