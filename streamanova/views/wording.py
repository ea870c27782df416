"""Estimates and alerts in plain words."""

from collections.abc import Mapping
from datetime import datetime, tzinfo

from streamanova.config.settings import PERFECT
from streamanova.model.messages import Alert, Estimate, Figure
from streamanova.model.text import percent, printable, span
from streamanova.views.figures import moment, number, ratio, root, share


def error_sizes(e: Estimate) -> tuple[Figure, Figure, Figure]:
    """The error and its band as standard deviations: in money if known, else in price units."""
    if e.money:
        return e.money.error_sd, e.money.error_sd_low, e.money.error_sd_high
    return root(e.error), root(e.error_low), root(e.error_high)


def money(e: Estimate) -> str:
    return number(e.money.error_sd if e.money else None)


def kind(alert: Alert) -> str:
    return alert.kind.replace("_", " ")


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
            against = f", {'above' if cost > budget else 'within'} the budget of {number(budget)}"
        return f"That is a P&L standard deviation of {number(cost)}{against}."
    return f"That is a standard deviation of {number(root(e.error))} in price units."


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


def dropped(counts: Mapping[str, Mapping[str, int]], most: int = 6) -> str:
    """`ETF 12 late, 1 spike; AAA 3 stub`, the symbol with most first. Empty if there are none."""
    symbols = sorted(
        (s for s in counts if any(counts[s].values())), key=lambda s: -sum(counts[s].values())
    )
    parts = []
    for symbol in symbols[:most]:
        reasons = sorted(counts[symbol].items(), key=lambda item: -item[1])
        words = ", ".join(f"{n:,} {reason.replace('_', ' ')}" for reason, n in reasons if n)
        parts.append(printable(f"{symbol} {words}"))
    if len(symbols) > most:
        parts.append(f"and {len(symbols) - most:,} more symbols")
    return "; ".join(parts)
