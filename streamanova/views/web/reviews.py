"""A finished result, taken apart by hedge for the report and the notebook."""

from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from streamanova.model.messages import Alert, Estimate
from streamanova.views import figures
from streamanova.views import wording as w
from streamanova.views.outcome import Outcome
from streamanova.views.ranking import STATUS_ORDER, gravest_first, worst_first
from streamanova.views.web.charts import MOST_POINTS, Charts, hedge_charts


@dataclass(frozen=True)
class Review:
    """All that is known of one hedge. `worst` is the one of `finals` that ranks worst."""

    estimates: list[Estimate]
    finals: list[Estimate]
    worst: Estimate
    alerts: list[Alert]
    dropped: Mapping[str, Mapping[str, int]]
    zone: ZoneInfo

    @property
    def name(self) -> str:
        return self.worst.hedge

    @property
    def fired(self) -> list[Alert]:
        return gravest_first([alert for alert in self.alerts if alert.state == "firing"])

    def charts(self, most_points: int = MOST_POINTS) -> Charts:
        made = hedge_charts(
            self.estimates, self.worst, self.alerts, self.dropped, self.zone, most_points
        )
        for chart in made.charts:
            if len(self.finals) > 1 and chart.key in ("split", "horizons", "estimators"):
                chart.title += f", {self.worst.session}"
        return made

    def verdict(self) -> str:
        if len(self.finals) == 1:
            return w.verdict(self.worst)
        counts = Counter[str](e.verdict for e in self.finals)
        parts = (f"{counts[v]:,} {v.replace('_', ' ')}" for v in STATUS_ORDER if counts[v])
        total = sum(e.total or 0 for e in self.finals)
        error = sum(e.error or 0 for e in self.finals)
        overall = (
            f" R² over all of them is {figures.share(max(0, 1 - error / total))}." if total else ""
        )
        return (
            f"{len(self.finals):,} sessions: {', '.join(parts)}.{overall} "
            f"The worst was {self.worst.session}. {w.verdict(self.worst)}"
        )


def reviews(result: Outcome) -> list[Review]:
    """Worst first, by the gravest alert that fired and then by the worst session."""
    estimates: dict[str, list[Estimate]] = defaultdict(list)
    alerts: dict[str, list[Alert]] = defaultdict(list)
    for estimate in result.estimates:
        estimates[estimate.hedge].append(estimate)
    for alert in result.alerts:
        alerts[alert.hedge].append(alert)
    by_name = {}
    for hedge in result.hedges:
        own = estimates[hedge.name] or [
            Estimate(
                hedge.name,
                None,
                "closed",
                final=True,
                target=hedge.target,
                instrument=hedge.instrument,
                waiting_for="ticks of both legs",
            )
        ]
        finals = list({estimate.session: estimate for estimate in own}.values())
        by_name[hedge.name] = Review(
            own,
            finals,
            worst_first(finals)[0],
            alerts[hedge.name],
            {s: result.dropped[s] for s in hedge.symbols if s in result.dropped},
            ZoneInfo(hedge.settings.get("timezone", "UTC")),
        )
    ranked = worst_first((review.worst for review in by_name.values()), result.alerts)
    return [by_name[estimate.hedge] for estimate in ranked]
