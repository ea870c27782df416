"""The state of a hedge in one session, and the one order in which all views rank hedges.

Health is the engine's. A view adds only `unwatched`, where it has no current word from the engine.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from msgspec.structs import replace

from streamanova.model.messages import Estimate
from streamanova.views import figures
from streamanova.views.episodes import Episode, causes_among
from streamanova.views.formatting import name_order

LABEL_ORDER = ("critical", "warning", "unwatched", "unknown", "good")
NO_TICKS = "No ticks are coming, so it is not being watched."
SERVICE_LOST = "The service is lost, so it is not being watched."


def shown_health(health: str, blind_spot: str | None) -> str:
    """A fault that was last seen still stands, but an old `good` says nothing about now."""
    return "unwatched" if blind_spot and health in ("good", "unknown") else health


def worst_label(labels: Iterable[str]) -> str:
    return min(labels, key=LABEL_ORDER.index, default="unknown")


@dataclass(frozen=True)
class HedgeState:
    """One hedge in one session: its estimate, read together with its alerts.

    `episodes` are the open alerts of a running session, or all those of a finished one.
    `blind_spot` says why there are no figures, or why they may no longer be true.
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
        return causes_among(self.episodes)

    @cached_property
    def label(self) -> str:
        """The estimate's health. An old release gave none, so its gravest alert stands in."""
        if self.causes and figures.is_old(self.estimate):
            severity = self.causes[0].fired.severity
            return severity if self.watched or severity == "critical" else "unwatched"
        return shown_health(self.estimate.health, self.blind_spot)


def blank_session(hedge: str, day: str | None) -> Estimate:
    """A placeholder estimate for a session that had no ticks."""
    return Estimate(hedge, None, "closed", final=True, session=day)


def last_of_day(estimates: Sequence[Estimate]) -> Estimate:
    """The last figures. A hedge that started afresh keeps the fault of its earlier session."""
    last = estimates[-1]
    worst = min(
        (e for e in estimates if e.final), key=lambda e: LABEL_ORDER.index(e.health), default=last
    )
    if worst.health in ("critical", "warning") and worst.health != last.health:
        return replace(last, health=worst.health, health_note=worst.health_note)
    return last


def tally(labels: Iterable[str]) -> list[tuple[str, int]]:
    """How many have each label, worst first."""
    counts = Counter(labels)
    return [(label, counts[label]) for label in LABEL_ORDER if counts[label]]


def worst_first(hedges: Iterable[HedgeState]) -> list[HedgeState]:
    """Sort by health, then the money at stake, R² and name."""
    return sorted(hedges, key=lambda each: (LABEL_ORDER.index(each.label), *_by_figures(each)))


def worst_session(sessions: Iterable[HedgeState]) -> HedgeState:
    """Pick one hedge's worst session. At equal health, the longer-lasting alerts decide."""

    def rank(session: HedgeState) -> tuple[object, ...]:
        alike = (each for each in session.causes if each.fired.severity == session.label)
        lasted = sum(episode.seconds(session.estimate.time) for episode in alike)
        # A limit may be passed in the last minute, so among critical days the money decides.
        lasted = 0.0 if session.label == "critical" else lasted
        return LABEL_ORDER.index(session.label), -lasted, *_by_figures(session)

    return min(sessions, key=rank)


def _by_figures(hedge: HedgeState) -> tuple[float, float, str]:
    e = hedge.estimate
    loss = e.money.loss if e.money else None
    at_stake = max(figures.risk(e).value or 0.0, -(figures.pnl(e) or 0.0), loss or 0.0)
    return -at_stake, math.inf if e.r2 is None else e.r2, name_order(e.hedge)
