"""Estimates and alerts in plain words."""

import math
from collections.abc import Sequence
from datetime import datetime, tzinfo

from streamanova.config.settings import PERFECT, SEVERITIES
from streamanova.model.messages import Alert, Estimate, Figure
from streamanova.model.text import percent, span
from streamanova.views.terminal.figures import number

UNKNOWN = "–"


def root(variation: Figure) -> Figure:
    """A variation as a standard deviation, which is the scale that people know."""
    return None if variation is None else math.sqrt(max(variation, 0.0))


def error_sizes(e: Estimate) -> tuple[Figure, Figure, Figure]:
    """The error and its band as standard deviations: in money if known, else in price units."""
    if e.money:
        return e.money.error_sd, e.money.error_sd_low, e.money.error_sd_high
    return root(e.error), root(e.error_low), root(e.error_high)


def size(value: Figure) -> str:
    return UNKNOWN if value is None else number(value)


def money(e: Estimate) -> str:
    return size(e.money.error_sd if e.money else None)


def ratio(value: Figure) -> str:
    if value is None:
        return UNKNOWN
    return f"{value + 0.0:#.4g}" if abs(value) < 999.95 else number(value)


def share(value: Figure) -> str:
    """A share in percent, with the digits that tell 99.6% and 0.4% from all and nothing."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    if value < 0.1 or value >= 0.99995:
        return percent(value) if value >= 1e-6 else "0%"
    return f"{value:.1%}" if value < 0.999 else f"{value:.2%}"


def moment(time: datetime, zone: tzinfo, today: datetime | None = None) -> str:
    """A time with its zone. The date is left out if it is that of `today`."""
    local = time.astimezone(zone)
    same_day = today is not None and today.astimezone(zone).date() == local.date()
    return local.strftime("%H:%M:%S %Z" if same_day else "%Y-%m-%d %H:%M:%S %Z")


def brief_moment(time: datetime, zone: tzinfo, today: datetime | None) -> str:
    local = time.astimezone(zone)
    same_day = today is not None and today.astimezone(zone).date() == local.date()
    return local.strftime("%H:%M %Z" if same_day else "%a %H:%M %Z")


def kind(alert: Alert) -> str:
    return alert.kind.replace("_", " ")


def gravest_first(alerts: Sequence[Alert]) -> list[Alert]:
    return sorted(alerts, key=lambda alert: (-SEVERITIES.index(alert.severity), alert.since))


def waiting(e: Estimate) -> str:
    """Why a figure is missing."""
    if e.waiting_for:
        return f"{'It lacked' if e.final else 'Waiting for'}: {e.waiting_for.rstrip('.')}."
    return "The session had too little data for this." if e.final else "Waiting for more ticks."


def verdict_label(verdict: str) -> str:
    """Of a finished session, which is not warming up any more."""
    return "too little data" if verdict == "warming_up" else verdict


def verdict(e: Estimate) -> str:
    """What one session says about the hedge."""
    if e.status == "stale":
        return f"A leg has gone silent, so these figures are old. {waiting(e)}"
    if e.verdict == "warming_up" or e.r2 is None:
        return f"{'Too little data for a verdict' if e.final else 'Warming up'}. {waiting(e)}"
    band = ""
    if e.r2_low is not None and e.r2_high is not None:
        band = f" (between {share(1 - e.r2_high)} and {share(1 - e.r2_low)})"
    leaves = (
        f"{e.instrument} hedges {share(e.r2)} of the variation of {e.target} "
        f"and leaves {share(1 - e.r2)}{band}."
    )
    if not e.error and e.r2_low is not None:  # an estimate of zero is no proof of zero
        leaves = (
            f"What {e.instrument} leaves of the variation of {e.target} is too small to "
            f"measure: at most {share(1 - e.r2_low)}."
        )
    return " ".join(filter(None, [_judgement(e, e.r2), leaves, _cost(e), _delta(e)]))


def _judgement(e: Estimate, r2: float) -> str:
    tolerance = PERFECT if e.tolerance is None else e.tolerance
    limit = f"the tolerance of {percent(tolerance)}" if tolerance > PERFECT else None
    if e.verdict == "ok" and limit and 1 - r2 > tolerance:
        return f"The hedge holds for now: it is past {limit}, but within what chance allows."
    if e.verdict == "ok":
        return f"The hedge holds{f' within {limit}' if limit else ''}."
    if e.verdict == "inconclusive":
        return "The data can neither reject this hedge nor vouch for it."
    words = f"The hedge has failed {limit}" if limit else "The hedge is not perfect"
    if r2 < 0.5:
        return f"{words}, and most of the risk remains."
    # The test on the latest blocks can reject a hedge whose session as a whole still looks fine.
    recent = e.r2_high is not None and 1 - e.r2_high <= tolerance and e.recent_r2 is not None
    return f"{words}: its recent R² is {share(e.recent_r2)}." if recent else f"{words}."


def _cost(e: Estimate) -> str:
    if not e.error:
        return ""
    if e.money and (cost := e.money.error_sd) is not None:
        against = ""
        if budget := e.money.budget:
            against = f", {'above' if cost > budget else 'within'} the budget of {size(budget)}"
        return f"That is a P&L standard deviation of {size(cost)}{against}."
    return f"That is a standard deviation of {size(root(e.error))} in price units."


def _delta(e: Estimate) -> str:
    if not (e.delta and e.delta.avoidable and e.delta.avoidable_low and e.total):
        return ""
    extra = e.delta.avoidable / e.total
    if e.delta.avoidable_low <= 0 or extra < 0.001:
        return ""
    return (
        f"The desk's delta adds an avoidable {share(extra)}; it was last {ratio(e.delta.value)}, "
        f"where the market showed {ratio(e.rho)}."
    )


def since(alert: Alert, zone: tzinfo, now: datetime | None) -> str:
    """When an alert fired, and how long ago by the feed's clock."""
    age = (now - alert.since).total_seconds() if now else 0
    ago = f" ({span(round(age) if age < 120 else 60 * round(age / 60))} ago)" if age >= 1 else ""
    return moment(alert.since, zone, now) + ago
