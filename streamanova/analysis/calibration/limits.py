"""Summarises each session, and derives limits from those summaries.

Days differ by factors, so a limit is their median times a margin that grows with the standard
deviation of their logarithms. Outlying days count for neither.
"""

import math
import statistics
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from streamanova.analysis.silences import LegActivity
from streamanova.model.messages import Alert, Estimate, Message, Statement

_SHORT = 0.5  # of the median session's blocks
_BAND_WIDTH = 3.0  # standard errors from a figure to its upper bound, roughly

FEW_DAYS = 5
_MAD_TO_SD = 1.4826
_FAR_SDS = 3.0
_MOST_FAR = 0.2  # of the days
# Days differ at least by the noise in one day's estimate, and few days may agree by chance.
_SPREAD_OF_FEW = 0.3

# The test of a tolerance has a margin of its own, which covers this much of the days' spread.
_COVERED_BY_THE_TEST, _TOLERANCE_MARGIN = 0.45, 1.2
_TOLERANCES = (1e-4, 0.99)
_BUDGET_MARGIN = 1.4
_LOSS_IN_RISKS, _LOSS_MARGIN = 3.5, 1.5  # a P&L falls so many risks on one day in 2,000
_SILENCE_MARGIN, _PAUSE_MARGIN, _LEAST_SILENCE = 2.5, 1.2, 30.0
_BREAK_SECONDS, _BREAK_TIMES = 900.0, 10.0  # a break is so long, and so much beyond the others
_REVERTING = 0.7  # the error on longer bars is surely below this share of that on shorter ones
_LEAST_BLOCKS = 40  # in a day, for alerts to come within it
_LONGEST_BAR = 120.0  # seconds; on longer ones the first alert takes hours
_NOISE_OF_A_BLOCK = 2.5  # variance of a block's error, over its squared mean
_DURATIONS = (1, 2, 3, 4, 5, 10, 15, 20, 30, 45)  # of seconds, minutes and hours


@dataclass
class DaySummary:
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
        return _at_least_its_noise(risk, high)


@dataclass
class AccountDay:
    """A session of an account or a group."""

    final: Statement
    worst_loss: float = 0.0
    statements: int = 0  # they come at a steady pace, so they measure its length

    @property
    def date(self) -> str:
        return self.final.session or ""

    @property
    def risk(self) -> float | None:
        """A group that spans shards has only bounds, and must keep the upper one in its budget."""
        if self.final.risk is None:
            return self.final.risk_high
        return _at_least_its_noise(self.final.risk, self.final.risk_high)

    @property
    def is_measured(self) -> bool:
        last = self.final
        return bool(last.final and self.risk and last.pnl is not None and not last.unpriced)


def _at_least_its_noise(risk: float | None, high: float | None) -> float | None:
    variance = (risk or 0.0) ** 2
    return max(variance, ((high or 0.0) ** 2 - variance) / _BAND_WIDTH) ** 0.5 or None


def summarise_days(messages: Iterable[Message]) -> dict[str, list[DaySummary]]:
    """Each hedge's sessions that have figures. A session ends with its final estimate."""
    days: dict[str, list[DaySummary]] = defaultdict(list)
    losses: dict[str, float] = defaultdict(float)
    fired: dict[str, set[str]] = defaultdict(set)
    for message in messages:
        if isinstance(message, Statement):
            continue
        name = message.hedge
        if isinstance(message, Alert):
            if message.state == "firing" and message.severity != "info":
                fired[name].add(message.kind)
            continue
        if money := message.money:
            loss = -(money.pnl or 0.0) if money.loss is None else money.loss  # as in old archives
            losses[name] = max(losses[name], loss)
        if message.final:
            day = DaySummary(message, losses.pop(name, 0.0), fired.pop(name, set()))
            if message.verdict != "warming_up" and message.total and message.error is not None:
                days[name].append(day)
    return days


def summarise_accounts(messages: Iterable[Message]) -> dict[str, list[AccountDay]]:
    """Each account's and group's whole sessions in which it ran a risk, with all of it priced."""
    sessions: dict[str, dict[str | None, AccountDay]] = defaultdict(dict)
    for statement in (message for message in messages if isinstance(message, Statement)):
        day = sessions[statement.account].setdefault(statement.session, AccountDay(statement))
        day.final, day.statements = statement, day.statements + 1
        day.worst_loss = max(day.worst_loss, statement.loss or 0.0)
    found = {}
    for name, by_date in sessions.items():
        days = [day for day in by_date.values() if day.is_measured]
        usual = statistics.median(day.statements for day in days) if days else 0
        found[name] = [day for day in days if day.statements >= _SHORT * usual]
    return found


def whole_days(days: list[DaySummary], last: int) -> list[DaySummary]:
    """Return the `last` days, leaving out those that are far shorter than the others."""
    usual = statistics.median(day.final.blocks for day in days) if days else 0
    return [day for day in days if day.final.blocks >= _SHORT * usual][-last:]


class Spread(NamedTuple):
    median: float
    sd: float  # of the logarithms
    outliers: tuple[int, ...]  # positions of the days that were left out


def spread_of(values: Sequence[float], power: float = 1.0) -> Spread:
    """Measure how days differ. `power` is 1 for variances and 1/2 for standard deviations."""
    logs = [math.log(value) for value in values]
    middle = statistics.median(logs)
    distances = [abs(value - middle) for value in logs]
    near = max(_FAR_SDS * _MAD_TO_SD * statistics.median(distances), power * math.log(2))
    most = math.ceil(_MOST_FAR * len(logs)) if len(logs) > 2 else 0
    farthest = sorted(range(len(logs)), key=distances.__getitem__, reverse=True)[:most]
    outliers = tuple(sorted(at for at in farthest if distances[at] > near))
    kept = [value for at, value in enumerate(logs) if at not in outliers]
    # Of two days, either may be the bad one, so the better one is believed.
    middle, sd = (statistics.median(kept), statistics.stdev(kept)) if most else (min(kept), 0.0)
    if len(logs) < FEW_DAYS:
        sd = max(sd, power * _SPREAD_OF_FEW)
    return Spread(math.exp(middle), sd, outliers)


def error_odds(days: Sequence[DaySummary]) -> Spread:
    least, most = _TOLERANCES
    shares = (min(max(day.share, least / 2), most) for day in days)
    return spread_of([share / (1 - share) for share in shares])


def tolerance(odds: Spread) -> float:
    limit = odds.median * _TOLERANCE_MARGIN * math.exp(max(2 * odds.sd - _COVERED_BY_THE_TEST, 0))
    return min(max(_rounded_up(limit / (1 + limit)), _TOLERANCES[0]), _TOLERANCES[1])


def budget(risks: Spread) -> float:
    return _rounded_up(risks.median * max(_BUDGET_MARGIN, math.exp(2 * risks.sd)))


def loss_limit(risks: Spread, losses: Sequence[float]) -> float:
    """Derive a loss limit from the risk, or from the losses if carry or decay makes them larger."""
    by_risk = _LOSS_IN_RISKS * risks.median * math.exp(risks.sd)
    return _rounded_up(max(by_risk, _LOSS_MARGIN * statistics.median_low(losses)))


def longest_silence(legs: Iterable[LegActivity]) -> tuple[float, float]:
    """A session's longest ordinary silence of any leg, and its longest break in trading."""
    ordinary, breaks = [0.0], [0.0]
    for leg in legs:
        bound = max(_BREAK_SECONDS, _BREAK_TIMES * min(leg.longest, default=0))
        for silence in leg.longest:
            (breaks if silence >= bound else ordinary).append(silence)
    return max(ordinary), max(breaks)


def stale_after(silences: Sequence[float]) -> float:
    usual = spread_of([max(silence, 1.0) for silence in silences])
    longest = max(silence for at, silence in enumerate(silences) if at not in usual.outliers)
    limit = _SILENCE_MARGIN * usual.median
    if len(silences) > 2:
        limit = max(limit, _PAUSE_MARGIN * longest)
    return duration(max(limit, _LEAST_SILENCE))


def beyond_pause(pauses: Sequence[float], stale_after: float) -> float:
    return duration(max(_PAUSE_MARGIN * statistics.median(pauses), _SILENCE_MARGIN * stale_after))


def reverting_bars(days: Sequence[DaySummary]) -> tuple[float, float] | None:
    """The length of bars on which the error is surely lower, and the share of it that is left."""
    found, to_beat = None, _REVERTING
    if 2 * sum(day.has_error for day in days) <= len(days):
        return None  # no error has been shown, so none can fall
    for scale in range(1, min(len(day.final.horizons) for day in days)):
        longer = [day.final.horizons[scale] for day in days]
        blocks = [horizon.blocks for horizon in longer]
        seconds = statistics.median_low(horizon.bar_seconds or 0.0 for horizon in longer)
        if statistics.median(blocks) < _LEAST_BLOCKS or seconds > _LONGEST_BAR:
            break
        left = statistics.median(
            (horizon.error or 0.0) / (day.final.error or math.inf)
            for horizon, day in zip(longer, days, strict=True)
        )
        if left * (1 + 2 * math.sqrt(_NOISE_OF_A_BLOCK / sum(blocks))) < to_beat:
            found = duration(seconds), left
            to_beat = _REVERTING * left
    return found


def duration(seconds: float) -> float:
    """Round seconds up to a round length of time, such as 45 seconds or 2 minutes."""
    lengths = (float(count * unit) for unit in (1, 60, 3600) for count in _DURATIONS)
    return next((length for length in lengths if length >= seconds), _rounded_up(seconds))


def _rounded_up(value: float) -> float:
    """Round up to two significant figures."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return float(f"{math.ceil(value / unit - 1e-9) * unit:.2g}")
