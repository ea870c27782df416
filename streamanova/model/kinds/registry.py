"""What an entry of the registry holds, and what its wording may draw on."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from streamanova.model.messages import Candidate, Estimate, Money, Severity
from streamanova.model.text import listing, percent, printable

_WIDEST_R2_BAND, _AMPLE_BLOCKS = 0.5, 100


class Case(NamedTuple):
    """What is known when a hedge's alert fires."""

    target: str  # safe to print
    estimate: Estimate
    evidence: Any  # has the names in the kind's `evidence`, as its rule wrote them
    symbols: Sequence[str]  # of the legs that the rule named
    advice: str
    size: float  # money per point of the target; NaN without a position
    tolerance: float | None
    loss_from: float | str = "close"
    has_hours: bool = True

    @property
    def instruments(self) -> str:
        return listing(self.estimate.ratios)

    @property
    def money(self) -> Money:
        return self.estimate.money or Money()

    def in_money(self, points: float) -> float | None:
        """A move of the target's price as P&L, where there is a position."""
        return points * self.size if math.isfinite(points * self.size) else None


AlertText = tuple[str, dict[str, Any]]  # an alert's message and its evidence
Wording = Callable[[Case], AlertText]


class SeverityInputs(NamedTuple):
    """What an alert's severity may depend on."""

    evidence: dict[str, Any]
    is_held: bool  # a delta or an account says what is held
    has_quantity: bool


class Kind(NamedTuple):
    name: str
    severity: Severity
    meaning: str
    advice: str
    over: str  # the message of its recovery, in which `{target}` is the hedge's
    evidence: tuple[str, ...] = ()  # the numbers that its rule gives to its wording
    wording: Wording | None = None  # None if no kernel raises it
    group: Callable[[Case], str | None] | None = None  # its cause, which other hedges may share
    grade: Callable[[SeverityInputs], Severity | None] | None = None  # another severity, at times
    of_a_hedge: bool = False  # and not of the service, so that a hedge can set its severity
    needs_position: bool = False  # while a hedge is flat, it is only `info`
    outlasts_session: bool = False
    is_brief: bool = False  # it tells of an event, so it may end at once, and its end is no news


KINDS: dict[str, Kind] = {}


def add_kind(name: str, severity: Severity, **entry: Any) -> None:
    """Register a kind that is raised outside the kernels. The keywords are fields of `Kind`."""
    KINDS[name] = Kind(name, severity, **entry)


def kind(severity: Severity, *, evidence: str = "", **entry: Any) -> Callable[[Wording], Wording]:
    """Register a kind that kernels raise. The decorated function gives its name and wording."""

    def enter(wording: Wording) -> Wording:
        own = {"evidence": tuple(evidence.split()), "of_a_hedge": True, "needs_position": True}
        add_kind(wording.__name__, severity, wording=wording, **own | entry)
        return wording

    return enter


def is_r2_known(estimate: Estimate) -> bool:
    """Whether R² has close bounds, or data enough, to be quoted. Alerts and views use this."""
    low, high = estimate.r2_low, estimate.r2_high
    is_close = low is not None and high is not None and high - low <= _WIDEST_R2_BAND
    return is_close or bool(estimate.r2 and estimate.blocks >= _AMPLE_BLOCKS)


def best_candidate(estimate: Estimate) -> Candidate | None:
    """The candidate that is shown to help most, if any is. Alerts and views both use this."""
    return next((each for each in estimate.candidates if each.gain_low), None)


def candidate_clause(estimate: Estimate) -> tuple[str, dict[str, Any]]:
    """A clause on the best candidate, if there is one, and its evidence."""
    if (best := best_candidate(estimate)) is None:
        return "", {}
    share = f"{'at least' if best.understated else 'about'} {percent(best.gain or 0)}"
    return (
        f"adding {printable(best.symbol)} would remove {share} of",
        {"candidate": best.symbol, "gain": best.gain, "candidate_ratio": best.ratio},
    )


def pick(source: Any, names: str) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names.split()}
