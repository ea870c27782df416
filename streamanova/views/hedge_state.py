"""The state of a hedge in one session, and the one order in which all views rank hedges."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from streamanova.model.messages import Alert, Estimate
from streamanova.views import figures
from streamanova.views.episodes import Episode, gravest_first
from streamanova.views.figures import finding

HEALTH_ORDER = ("critical", "warning", "unknown", "good")
LABEL_ORDER = ("critical", "warning", "unwatched", "unknown", "good")
NO_TICKS = "No ticks are coming, so it is not being watched."  # the blind spot of a dead feed
# A hedge that is known to be fine comes after one that is not known to be.
FINDING_ORDER = (
    "stale",
    "rejected",
    "inconclusive",
    "too little data",
    "warming up",
    "imperfect",
    "ok",
)


@dataclass(frozen=True)
class HedgeState:
    """One hedge in one session: its estimate, read together with its alerts.

    `episodes` are the open alerts of a running session, or all those of a finished one.
    `blind_spot` says which part of the session, if any, had no ticks.
    """

    estimate: Estimate
    episodes: Sequence[Episode] = ()
    blind_spot: str | None = None

    @property
    def name(self) -> str:
        return self.estimate.hedge

    @property
    def watched(self) -> bool:
        return not (self.blind_spot and self.estimate.time is None)

    @cached_property
    def causes(self) -> list[Episode]:
        """The episodes above `info`, gravest first."""
        return gravest_first(each for each in self.episodes if each.fired.severity != "info")

    @cached_property
    def health(self) -> str:
        """The worst of the estimate's health and its alerts, since an estimate may lag them."""
        known: list[str] = [self.estimate.health]
        known += [episode.fired.severity for episode in self.causes[:1]]
        if self.blind_spot or self.estimate.status == "stale":
            known.append("unknown")
        return min(known, key=HEALTH_ORDER.index)

    @property
    def label(self) -> str:
        """The word to show first: the health, or `unwatched`."""
        return self.health if self.watched or self.health == "critical" else "unwatched"


def blank_session(hedge: str, day: str | None) -> Estimate:
    """A placeholder estimate for a session that had no ticks."""
    return Estimate(hedge, None, "closed", final=True, session=day)


def tally(hedges: Iterable[HedgeState]) -> list[tuple[str, int]]:
    """How many have each label, worst first."""
    counts = Counter(hedge.label for hedge in hedges)
    return [(label, counts[label]) for label in LABEL_ORDER if counts[label]]


def worst_first(hedges: Iterable[HedgeState]) -> list[HedgeState]:
    """Sort by health, then the money at stake, the finding, R² and name."""
    return sorted(hedges, key=lambda each: (LABEL_ORDER.index(each.label), *_by_figures(each)))


def worst_session(sessions: Iterable[HedgeState]) -> HedgeState:
    """Pick one hedge's worst session. At equal health, the longer-lasting alerts decide."""

    def rank(session: HedgeState) -> tuple[object, ...]:
        alike = (each for each in session.causes if each.fired.severity == session.health)
        lasted = sum(episode.seconds(session.estimate.time) for episode in alike)
        # A limit may be passed in the last minute, so among critical days the money decides.
        lasted = 0.0 if session.health == "critical" else lasted
        return LABEL_ORDER.index(session.label), -lasted, *_by_figures(session)

    return min(sessions, key=rank)


def with_open_alerts(
    estimates: Iterable[Estimate], alerts: Iterable[Alert], blind_spots: Mapping[str, str]
) -> list[HedgeState]:
    own = defaultdict(list)
    for alert in alerts:
        own[alert.hedge].append(Episode(alert))
    return [HedgeState(e, own.get(e.hedge, ()), blind_spots.get(e.hedge)) for e in estimates]


def _by_figures(hedge: HedgeState) -> tuple[float, int, float, str]:
    e = hedge.estimate
    at_stake = max(figures.risk(e).value or 0.0, -(figures.pnl(e) or 0.0))
    return -at_stake, FINDING_ORDER.index(finding(e)), math.inf if e.r2 is None else e.r2, e.hedge
