"""What all charts share. The colours read on both light and dark; the page sets the rest."""

import math
from typing import Any

from msgspec import Struct

from streamanova.model.text import printable

BLUE, ORANGE, GREEN = "#2f80d9", "#d9730d", "#1a9c76"
RED, PURPLE, GREY = "#df4a42", "#9a6bdb", "#858c97"
FAINT = "rgba(133,140,151,0.6)"
BY_INSTRUMENT = (BLUE, GREEN, PURPLE, "#c9519b", "#1ba3b8", "#a38a12", "#8a6a52", GREY)

Trace = dict[str, Any]

# plotly reads tags, entities, `%{fields}` and `$TeX$` in any text.
_ENTITIES = str.maketrans({"&": "&amp;", "<": "&lt;", ">": "&gt;", "%": "&#37;", "$": "&#36;"})


class Chart(Struct):
    """A plotly figure with its caption. Without `data`, `empty` says why there is none."""

    key: str
    title: str
    note: str
    data: list[Trace] = []
    layout: dict[str, Any] = {}
    empty: str = ""


def literal(text: str, most: int = 32) -> str:
    """A user's text, shortened, as plotly will show it letter for letter."""
    text = printable(text)
    return (text if len(text) <= most else text[: most - 1] + "…").translate(_ENTITIES)


def pale(colour: str) -> str:
    red, green, blue = bytes.fromhex(colour[1:])
    return f"rgba({red},{green},{blue},0.2)"


def rounded(value: float | None, digits: int = 5) -> float | None:
    return None if value is None or not math.isfinite(value) else float(f"{value:.{digits}g}")


def axis(title: str, **options: Any) -> dict[str, Any]:
    plain = {"automargin": True, "zeroline": False, "exponentformat": "none"}
    plain["separatethousands"] = True
    return {"title": {"text": title, "standoff": 8, "font": {"size": 12}}} | plain | options


def layout(xaxis: dict[str, Any], yaxis: dict[str, Any], **options: Any) -> dict[str, Any]:
    return {
        "xaxis": xaxis,
        "yaxis": yaxis,
        "margin": {"l": 64, "r": 20, "t": 28, "b": 44},
        "legend": {"orientation": "h", "x": 0, "y": 1, "yanchor": "bottom", "traceorder": "normal"},
    } | options
