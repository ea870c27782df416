"""A hedge's figures as table cells: plain text, and `-` where not known."""

from collections.abc import Callable

from streamanova.model.messages import Estimate
from streamanova.model.text import span
from streamanova.views import answers, measures
from streamanova.views import figures as f
from streamanova.views.figures import UNKNOWN
from streamanova.views.standing import Standing, finding, is_closed

Cell = Callable[[Standing], str]

STYLE = {
    "critical": "bold red",
    "warning": "yellow",
    "unwatched": "yellow",
    "unknown": "cyan",
    "good": "green",
    "info": "dim",
}
SUPPOSED = "*"


def _of_estimate(cell: Callable[[Estimate], str]) -> Cell:
    return lambda standing: cell(standing.estimate) or UNKNOWN


def _supposing(text: str, e: Estimate) -> str:
    return text + SUPPOSED * (text != UNKNOWN and measures.supposes_best_hedge(e))


def _ratios(e: Estimate, write: Callable[[measures.Bounded], str]) -> str:
    cells = [write(ratio) or UNKNOWN for ratio in measures.ratios(e).values()]
    return " ".join(cells) if set(cells) != {UNKNOWN} else UNKNOWN


def _held(e: Estimate) -> str:
    if e.delta and e.delta.paused:
        return "paused"
    return " ".join(map(f.ratio, measures.held_ratios(e).values()))


def _horizons(e: Estimate) -> str:
    """The error at each bar length, shortest first. Falling means it reverts."""
    cells = [f.move(horizon.error) for horizon in e.horizons]
    return " / ".join(cells) if set(cells) - {UNKNOWN} else UNKNOWN


_FIGURES: dict[str, Callable[[Estimate], str]] = {
    "session": lambda e: e.session or "",
    "P&L": lambda e: _supposing(f.signed(measures.pnl(e)), e),
    "risk": lambda e: _supposing(f.number(measures.risk(e).value), e),
    "budget": lambda e: f.number(e.money.budget if e.money else None),
    "at close": lambda e: f.number(e.money.risk_at_close if e.money and not is_closed(e) else None),
    "usual risk": lambda e: f.number(e.usual.risk if e.usual else None),
    "trade": answers.trade,
    "best hedge": lambda e: finding(e) if e.time else "",
    "ratio": lambda e: _ratios(e, lambda ratio: f.ratio(ratio.value)),
    "ratio bounds": lambda e: _ratios(e, lambda ratio: f.between(ratio, f.ratio, "..")),
    "held": _held,
    "R²": lambda e: f.share(e.r2),
    "R² bounds": lambda e: f.between(measures.r2(e), f.share, ".."),
    "recent R²": lambda e: f.share(e.recent_r2),
    "usual R²": lambda e: f.share(e.usual.r2 if e.usual else None),
    "error": lambda e: f.move(e.error),
    "error bounds": lambda e: f.between(measures.error(e), f.number, ".."),
    "error at 1/4/16 bars": _horizons,
    "bar": lambda e: "" if e.bar_seconds is None else span(e.bar_seconds),
    "gaps": lambda e: f"{e.gaps:,}" if e.gaps else "",
    "as of": lambda e: f.clock(e.time),
    "paper's ratio": lambda e: f.ratio(e.anova.rho),
    "paper's R²": lambda e: f.share(e.anova.r2),
    "paper's error": lambda e: f.move(e.anova.zz),
    "paper's U": lambda e: f.number(e.delta.u if e.delta else None),
    "best window": lambda e: span(e.anova.best_window) if e.anova.best_window else "",
}
CELLS: dict[str, Cell] = {title: _of_estimate(cell) for title, cell in _FIGURES.items()}
CELLS["health"] = lambda standing: standing.label
WORDS = {"session", "health", "trade", "best hedge"}  # the columns that are set flush left

LEGENDS = {
    "risk": "risk: standard deviation of P&L",
    "ratio": "ratio: best units of each instrument for one of the target",
    "R²": "R²: share of the variation that it removes",
    "error": "error: the rest, as a move in price",
}
