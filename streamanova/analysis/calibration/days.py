"""What calibration keeps of each session."""

import statistics
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field

from streamanova.model.messages import Alert, Estimate, Message

_SHORT = 0.5  # of the median session's blocks
_BAND_WIDTH = 3.0  # standard errors from a figure to its upper bound, roughly


@dataclass
class Day:
    final: Estimate
    worst_loss: float = 0.0  # at any estimate of the session
    fired: set[str] = field(default_factory=set)  # kinds of alert above info

    @property
    def date(self) -> str:
        return self.final.session or ""

    @property
    def _noise(self) -> float:
        return ((self.final.error_high or 0.0) - (self.final.error or 0.0)) / _BAND_WIDTH

    @property
    def has_error(self) -> bool:
        return (self.final.error or 0.0) > 2 * self._noise

    @property
    def share(self) -> float:
        """1 − R². An error too small to tell from noise counts as one standard error."""
        return min(max(self.final.error or 0.0, self._noise) / (self.final.total or 1.0), 1.0)

    @property
    def risk(self) -> float | None:
        """None if nothing was held. A risk too small to tell from noise is raised as `share` is."""
        money = self.final.money
        if money is None:
            return None
        risk = money.error_sd if money.risk is None else money.risk
        high = money.error_sd_high if money.risk is None else money.risk_high
        variance = (risk or 0.0) ** 2
        return max(variance, ((high or 0.0) ** 2 - variance) / _BAND_WIDTH) ** 0.5 or None


def days_of(messages: Iterable[Message]) -> dict[str, list[Day]]:
    """Each hedge's sessions that have figures. A session ends with its final estimate."""
    days: dict[str, list[Day]] = defaultdict(list)
    losses: dict[str, float] = defaultdict(float)
    fired: dict[str, set[str]] = defaultdict(set)
    for message in messages:
        name = message.hedge
        if isinstance(message, Alert):
            if message.state == "firing" and message.severity != "info":
                fired[name].add(message.kind)
            continue
        if message.money and message.money.pnl is not None:
            losses[name] = max(losses[name], -message.money.pnl)
        if message.final:
            day = Day(message, losses.pop(name, 0.0), fired.pop(name, set()))
            if message.verdict != "warming_up" and message.total and message.error is not None:
                days[name].append(day)
    return days


def whole_days(days: list[Day], last: int) -> list[Day]:
    """The last so many, without those that are far shorter than the others."""
    usual = statistics.median(day.final.blocks for day in days) if days else 0
    return [day for day in days if day.final.blocks >= _SHORT * usual][-last:]
