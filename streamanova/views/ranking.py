"""Which hedge is worst, and which session. One order for every view."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping

from streamanova.model.messages import Alert, Estimate
from streamanova.views import measures
from streamanova.views.episodes import Episode
from streamanova.views.standing import LABEL_ORDER, Standing, finding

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


def worst_first(standings: Iterable[Standing]) -> list[Standing]:
    """By health, then the money at stake, the finding, R² and name."""
    return sorted(standings, key=lambda each: (LABEL_ORDER.index(each.label), *_by_figures(each)))


def worst_session(sessions: Iterable[Standing]) -> Standing:
    """Of one hedge. Between sessions of one health, a blip counts for less than a lasting fault."""

    def rank(session: Standing) -> tuple[object, ...]:
        alike = (each for each in session.causes if each.fired.severity == session.health)
        lasted = sum(episode.seconds(session.estimate.time) for episode in alike)
        # A limit may be passed in the last minute, so among critical days the money decides.
        lasted = 0.0 if session.health == "critical" else lasted
        return LABEL_ORDER.index(session.label), -lasted, *_by_figures(session)

    return min(sessions, key=rank)


def with_open_alerts(
    estimates: Iterable[Estimate], alerts: Iterable[Alert], blind_spots: Mapping[str, str]
) -> list[Standing]:
    own = defaultdict(list)
    for alert in alerts:
        own[alert.hedge].append(Episode(alert))
    return [Standing(e, own.get(e.hedge, ()), blind_spots.get(e.hedge)) for e in estimates]


def _by_figures(standing: Standing) -> tuple[float, int, float, str]:
    e = standing.estimate
    at_stake = max(measures.risk(e).value or 0.0, -(measures.pnl(e) or 0.0))
    return -at_stake, FINDING_ORDER.index(finding(e)), math.inf if e.r2 is None else e.r2, e.hedge
