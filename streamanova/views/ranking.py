"""Which hedge is worst. One order for the terminal, the dashboard and the report."""

import math
from collections.abc import Iterable, Sequence

from streamanova.config.settings import SEVERITIES
from streamanova.model.messages import Alert, Estimate

# A hedge that is known to be fine comes after one that is not known to be.
STATUS_ORDER = ("rejected", "stale", "inconclusive", "warming_up", "ok", "closed")
_STATUS_RANK = {status: rank for rank, status in enumerate(STATUS_ORDER)}


def worst_first(estimates: Iterable[Estimate], open_alerts: Iterable[Alert] = ()) -> list[Estimate]:
    """By open critical alerts, then warnings, status, error in money, R² and name.

    A closed hedge ranks by its session's verdict.
    """
    level: dict[str, int] = {}
    for alert in open_alerts:
        level[alert.hedge] = max(level.get(alert.hedge, 0), SEVERITIES.index(alert.severity))

    def rank(estimate: Estimate) -> tuple[int, int, float, float, str]:
        status = estimate.verdict if estimate.status == "closed" else estimate.status
        return (
            -level.get(estimate.hedge, 0),
            _STATUS_RANK[status],
            -(estimate.money.error_sd or 0.0) if estimate.money else 0.0,
            math.inf if estimate.r2 is None else estimate.r2,
            estimate.hedge,
        )

    return sorted(estimates, key=rank)


def most_urgent_first(alerts: Iterable[Alert]) -> list[Alert]:
    """By severity, then the newest."""
    return sorted(alerts, key=lambda a: (-SEVERITIES.index(a.severity), -a.since.timestamp(), a.id))


def gravest_first(alerts: Sequence[Alert]) -> list[Alert]:
    return sorted(alerts, key=lambda alert: (-SEVERITIES.index(alert.severity), alert.since))
