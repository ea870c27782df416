"""How one hedge stands in one session: its estimate, read together with its alerts."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from streamanova.config.settings import PERFECT
from streamanova.model.messages import Estimate
from streamanova.views.episodes import Episode, gravest_first

HEALTH_ORDER = ("critical", "warning", "unknown", "good")
LABEL_ORDER = ("critical", "warning", "unwatched", "unknown", "good")
NO_TICKS = "No ticks are coming, so it is not being watched."  # the blind spot of a dead feed


@dataclass(frozen=True)
class Standing:
    """`episodes` are the open alerts of a running session, and all those of a finished one.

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
        """Never better than its alerts, which an estimate may trail or an older service omit."""
        known: list[str] = [self.estimate.health]
        known += [episode.fired.severity for episode in self.causes[:1]]
        if self.blind_spot or self.estimate.status == "stale":
            known.append("unknown")
        return min(known, key=HEALTH_ORDER.index)

    @property
    def label(self) -> str:
        """The one word that it leads with."""
        return self.health if self.watched or self.health == "critical" else "unwatched"


def blank_session(hedge: str, day: str | None) -> Estimate:
    """What stands for a session of which nothing was seen."""
    return Estimate(hedge, None, "closed", final=True, session=day)


def tally(standings: Iterable[Standing]) -> list[tuple[str, int]]:
    """How many have each label, worst first."""
    counts = Counter(standing.label for standing in standings)
    return [(label, counts[label]) for label in LABEL_ORDER if counts[label]]


def is_closed(e: Estimate) -> bool:
    return e.final or e.status == "closed"


def has_tolerance(e: Estimate) -> bool:
    return e.tolerance is not None and e.tolerance > PERFECT


def finding(e: Estimate) -> str:
    """What the test of the best hedge says, in a word or two, also once the session has closed."""
    if e.status == "stale":
        return "stale"
    if e.verdict == "warming_up":
        return "too little data" if is_closed(e) else "warming up"
    # Nearly every real hedge is rejected as a perfect one, which is no fault of it.
    return "imperfect" if e.verdict == "rejected" and not has_tolerance(e) else e.verdict
