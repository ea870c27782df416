"""The words for a position in options: its Greeks, and its P&L by cause."""

from collections.abc import Mapping
from typing import Any

from streamanova.model.figures import Greeks, Money
from streamanova.model.statements import Statement
from streamanova.model.text import listing
from streamanova.views.formatting import signed

GREEKS = ("delta", "gamma", "vega", "theta")
_MOST_UNDERLYINGS = 3


def greek_cells(greeks: Greeks) -> list[str]:
    return [signed(getattr(greeks, name)) for name in GREEKS]


def word_greeks(figures: Money | Statement) -> str:
    """`ES: delta -12.2, gamma -0.592, vega -79,703, theta +7,023`, or nothing."""
    sentences = [
        f"{greeks.underlying}: "
        + ", ".join(
            f"{name} {cell}" for name, cell in zip(GREEKS, greek_cells(greeks), strict=True)
        )
        + "."
        for greeks in list(figures.greeks_by_underlying.values())[:_MOST_UNDERLYINGS]
        if greeks.delta is not None
    ]
    return " ".join(filter(None, [*sentences, word_model_marks(figures)]))


def word_model_marks(figures: Money | Statement) -> str:
    if not figures.model_marks:
        return ""
    return f"Marked from the model, for want of a quote: {listing(figures.model_marks, 5)}."


def word_pnl_from(figures: Money | Statement) -> str:
    """The largest first, and none that is lost in the rounding of that one."""
    parts: Mapping[str, Any] = figures.pnl_from or {}
    ordered = sorted(parts, key=lambda cause: -abs(parts[cause]))
    shown = (cause for cause in ordered if abs(parts[cause]) > 1e-3 * abs(parts[ordered[0]]))
    return ", ".join(f"{cause} {signed(parts[cause])}" for cause in shown)
