"""The service as the dashboard knows it at one moment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property

from streamanova.model.messages import Alert, Estimate, Heartbeat
from streamanova.views.ranking import gravest_first, worst_first


@dataclass(frozen=True)
class ServiceState:
    """Never changed once made, so that any thread may read it."""

    address: str
    estimates: Mapping[str, Estimate] = field(default_factory=dict)
    open_alerts: Sequence[Alert] = ()
    heartbeat: Heartbeat | None = None
    connected: bool = False
    heard: datetime | None = None  # the wall clock at the service's latest message
    problem: str | None = None

    @cached_property
    def ranked(self) -> list[Estimate]:
        return worst_first(self.estimates.values(), self.open_alerts)

    @cached_property
    def alerts(self) -> dict[str, list[Alert]]:
        """The open alerts by hedge, gravest first."""
        by_hedge: dict[str, list[Alert]] = {}
        for alert in gravest_first(self.open_alerts):
            by_hedge.setdefault(alert.hedge, []).append(alert)
        return by_hedge

    @property
    def now(self) -> datetime | None:
        """The feed's clock, which in a replay is not the wall's."""
        return self.heartbeat.feed_time if self.heartbeat else None
