"""What an entry of the registry holds, and what its wording may draw on."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from streamanova.model.messages import Estimate, Money, Severity
from streamanova.model.text import listing, printable


class Case(NamedTuple):
    """What is known when a hedge's alert fires."""

    estimate: Estimate
    evidence: Any  # has the names in the kind's `evidence`, as its rule wrote them
    symbols: Sequence[str]  # of the legs that the rule named
    advice: str
    size: float  # money per point of the target; NaN without a position
    tolerance: float | None

    @property
    def target(self) -> str:
        return printable(self.estimate.target)

    @property
    def instruments(self) -> str:
        return listing(self.estimate.ratios)

    @property
    def money(self) -> Money:
        return self.estimate.money or Money()

    def in_money(self, points: float) -> float | None:
        """A move of the target's price as P&L, where there is a position."""
        return points * self.size if math.isfinite(points * self.size) else None


Said = tuple[str, dict[str, Any]]  # an alert's message and its evidence
Wording = Callable[[Case], Said]


class Kind(NamedTuple):
    name: str
    severity: Severity
    meaning: str
    advice: str
    over: str  # the message of its recovery, in which `{target}` is the hedge's
    evidence: tuple[str, ...] = ()  # the numbers that its rule gives to its wording
    wording: Wording | None = None  # None if no kernel raises it


KINDS: dict[str, Kind] = {}


def add_kind(name: str, severity: Severity, *, meaning: str, advice: str, over: str) -> None:
    """Enter a kind that is raised, and worded, outside the kernels."""
    KINDS[name] = Kind(name, severity, meaning, advice, over)


def kind(
    severity: Severity, *, meaning: str, advice: str, over: str, evidence: str = ""
) -> Callable[[Wording], Wording]:
    """Enter the kind that has the decorated function's name, and that function for its wording."""

    def enter(wording: Wording) -> Wording:
        name = wording.__name__
        KINDS[name] = Kind(name, severity, meaning, advice, over, tuple(evidence.split()), wording)
        return wording

    return enter


def pick(source: Any, names: str) -> dict[str, Any]:
    return {name: getattr(source, name) for name in names.split()}
