"""An estimate's figures as table cells: plain text, safe to print, and `-` where not known."""

import math
from collections.abc import Mapping
from datetime import UTC, datetime

from streamanova.model.messages import Estimate, Figure
from streamanova.model.text import amount, percent, printable

UNKNOWN = "-"
STATUS_STYLE = {
    "rejected": "bold red",
    "stale": "bold magenta",
    "inconclusive": "yellow",
    "warming_up": "cyan",
    "ok": "green",
    "closed": "dim",
}
SEVERITY_STYLE = {"critical": "bold red", "warning": "yellow", "info": "cyan"}


def number(value: Figure) -> str:
    """Three figures, or whole units from 1,000."""
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return "1,000" if 999.5 <= value < 1000 else amount(value + 0.0).replace("-1e+03", "-1,000")


def signed(value: Figure) -> str:
    return "+" + number(value) if value is not None and 0 < value < math.inf else number(value)


def root(variation: Figure) -> str:
    """A variation in squared price units, as a price move. An estimate below zero reads as 0."""
    return UNKNOWN if variation is None else number(math.sqrt(max(variation, 0.0)))


def share(value: Figure) -> str:
    """An R², to three decimals."""
    return UNKNOWN if value is None else f"{value:.3f}"


def clock(moment: datetime | None) -> str:
    """The time of day in UTC."""
    return UNKNOWN if moment is None else f"{moment.astimezone(UTC):%H:%M:%S}"


def status(estimate: Estimate) -> str:
    """A closed session keeps its verdict in sight: `closed (rejected)`."""
    text = f"closed ({estimate.verdict})" if estimate.status == "closed" else estimate.status
    return text.replace("_", " ")


def ratio(estimate: Estimate) -> str:
    return _ratio(estimate.rho)


def ratio_bounds(estimate: Estimate) -> str:
    return _between(_ratio(estimate.rho_low), _ratio(estimate.rho_high))


def r2(estimate: Estimate) -> str:
    return share(estimate.r2)


def r2_bounds(estimate: Estimate) -> str:
    return _between(share(estimate.r2_low), share(estimate.r2_high))


def error(estimate: Estimate) -> str:
    """The square root of the error: a move of the target's price."""
    return root(estimate.error)


def error_bounds(estimate: Estimate) -> str:
    return _between(root(estimate.error_low), root(estimate.error_high))


def risk(estimate: Estimate) -> str:
    """The error in money: a standard deviation of P&L, so far."""
    return number(estimate.money.error_sd) if estimate.money else UNKNOWN


def risk_at_close(estimate: Estimate) -> str:
    return number(estimate.money.error_sd_at_close) if estimate.money else UNKNOWN


def pnl(estimate: Estimate) -> str:
    value = estimate.money.pnl if estimate.money else None
    return signed(value and round(value, 6))  # a perfect hedge leaves float rounding


def units(estimate: Estimate) -> str:
    """Units of the instrument to hold; negative is short."""
    return signed(estimate.money.hedge_units) if estimate.money else UNKNOWN


def delta(estimate: Estimate) -> str:
    """The desk's own ratio."""
    if estimate.delta is None:
        return UNKNOWN
    return "paused" if estimate.delta.paused else _ratio(estimate.delta.value)


def avoidable(estimate: Estimate) -> str:
    """The share of the desk's P&L variation that the right ratio would remove."""
    own = estimate.delta
    if own is None or own.avoidable is None or not own.variation or own.variation < 0:
        return UNKNOWN
    part = min(max(own.avoidable / own.variation, 0.0), 1.0)
    return "<0.1%" if 0 < part < 0.001 else percent(part)


def horizons(estimate: Estimate) -> str:
    """The error's square root at each bar length, shortest first. Falling means it reverts."""
    cells = [root(horizon.error) for horizon in estimate.horizons]
    return " / ".join(cells) if set(cells) - {UNKNOWN} else UNKNOWN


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


def _ratio(value: Figure) -> str:
    if value is None or not math.isfinite(value):
        return UNKNOWN
    return number(value) if abs(value) >= 999.95 else f"{value + 0.0:#.4g}"


def _between(low: str, high: str) -> str:
    return UNKNOWN if low == high == UNKNOWN else f"{low}..{high}"
