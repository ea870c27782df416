"""An estimate's figures as table cells: plain text, safe to print, and `-` where not known."""

from streamanova.model.messages import Estimate, Figure
from streamanova.model.text import percent
from streamanova.views import figures
from streamanova.views.figures import UNKNOWN, move, number, signed

STATUS_STYLE = {
    "rejected": "bold red",
    "stale": "bold magenta",
    "inconclusive": "yellow",
    "warming_up": "cyan",
    "ok": "green",
    "closed": "dim",
}
SEVERITY_STYLE = {"critical": "bold red", "warning": "yellow", "info": "cyan"}


def share(value: Figure) -> str:
    """An R², to three decimals."""
    return UNKNOWN if value is None else f"{value:.3f}"


def status(estimate: Estimate) -> str:
    """A closed session keeps its verdict in sight: `closed (rejected)`."""
    text = f"closed ({estimate.verdict})" if estimate.status == "closed" else estimate.status
    return text.replace("_", " ")


def ratio(estimate: Estimate) -> str:
    return figures.ratio(estimate.rho)


def ratio_bounds(estimate: Estimate) -> str:
    return _between(figures.ratio(estimate.rho_low), figures.ratio(estimate.rho_high))


def r2(estimate: Estimate) -> str:
    return share(estimate.r2)


def r2_bounds(estimate: Estimate) -> str:
    return _between(share(estimate.r2_low), share(estimate.r2_high))


def error(estimate: Estimate) -> str:
    """The square root of the error: a move of the target's price."""
    return move(estimate.error)


def error_bounds(estimate: Estimate) -> str:
    return _between(move(estimate.error_low), move(estimate.error_high))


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
    return "paused" if estimate.delta.paused else figures.ratio(estimate.delta.value)


def avoidable(estimate: Estimate) -> str:
    """The share of the desk's P&L variation that the right ratio would remove."""
    own = estimate.delta
    if own is None or own.avoidable is None or not own.variation or own.variation < 0:
        return UNKNOWN
    part = min(max(own.avoidable / own.variation, 0.0), 1.0)
    return "<0.1%" if 0 < part < 0.001 else percent(part)


def horizons(estimate: Estimate) -> str:
    """The error's square root at each bar length, shortest first. Falling means it reverts."""
    cells = [move(horizon.error) for horizon in estimate.horizons]
    return " / ".join(cells) if set(cells) - {UNKNOWN} else UNKNOWN


def _between(low: str, high: str) -> str:
    return UNKNOWN if low == high == UNKNOWN else f"{low}..{high}"
