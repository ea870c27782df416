"""Hedges as rows of plain text. Columns that do not fit the width go to a further table."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from rich.cells import cell_len
from rich.text import Text

from streamanova.model.messages import Estimate
from streamanova.model.text import printable, span
from streamanova.views import explain, figures
from streamanova.views import formatting as f
from streamanova.views.figures import finding, is_closed
from streamanova.views.formatting import UNKNOWN
from streamanova.views.hedge_state import HedgeState

Cell = Callable[[HedgeState], str]

STYLE = {
    "critical": "bold red",
    "warning": "yellow",
    "unwatched": "yellow",
    "unknown": "cyan",
    "good": "green",
    "info": "dim",
}
SUPPOSED = "*"
_GAP = 2
_WIDEST_CELL = 44


def _of_estimate(cell: Callable[[Estimate], str]) -> Cell:
    return lambda hedge: cell(hedge.estimate) or UNKNOWN


def _mark_if_supposed(text: str, e: Estimate) -> str:
    return text + SUPPOSED if text != UNKNOWN and figures.supposes_best_hedge(e) else text


def _ratios(e: Estimate, write: Callable[[figures.Bounded], str]) -> str:
    cells = [write(ratio) or UNKNOWN for ratio in figures.ratios(e).values()]
    return " ".join(cells) if set(cells) != {UNKNOWN} else UNKNOWN


def _held(e: Estimate) -> str:
    if e.delta and e.delta.paused:
        return "paused"
    return " ".join(map(f.ratio, figures.held_ratios(e).values()))


def _horizons(e: Estimate) -> str:
    """The error at each bar length, shortest first. Falling means it reverts."""
    cells = [f.move(horizon.error) for horizon in e.horizons]
    return " / ".join(cells) if set(cells) - {UNKNOWN} else UNKNOWN


_FIGURES: dict[str, Callable[[Estimate], str]] = {
    "session": lambda e: e.session or "",
    "P&L": lambda e: _mark_if_supposed(f.signed(figures.pnl(e)), e),
    "risk": lambda e: _mark_if_supposed(f.number(figures.risk(e).value), e),
    "budget": lambda e: f.number(e.money.budget if e.money else None),
    "at close": lambda e: f.number(e.money.risk_at_close if e.money and not is_closed(e) else None),
    "usual risk": lambda e: f.number(e.usual.risk if e.usual else None),
    "trade": explain.trade,
    "best hedge": lambda e: finding(e) if e.time else "",
    "ratio": lambda e: _ratios(e, lambda ratio: f.ratio(ratio.value)),
    "ratio bounds": lambda e: _ratios(e, lambda ratio: f.between(ratio, f.ratio, "..")),
    "held": _held,
    "R²": lambda e: f.share(e.r2),
    "R² bounds": lambda e: f.between(figures.r2(e), f.share, ".."),
    "recent R²": lambda e: f.share(e.recent_r2),
    "usual R²": lambda e: f.share(e.usual.r2 if e.usual else None),
    "error": lambda e: f.move(e.error),
    "error bounds": lambda e: f.between(figures.error(e), f.number, ".."),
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
CELLS["health"] = lambda hedge: hedge.label
WORDS = {"session", "health", "trade", "best hedge"}  # the columns that are set flush left

LEGENDS = {
    "risk": "risk: standard deviation of P&L",
    "ratio": "ratio: best units of each instrument for one of the target",
    "R²": "R²: share of the variation that it removes",
    "error": "error: the rest, as a move in price",
}


class Table(NamedTuple):
    lines: list[Text]  # the titles, then the rows
    legend: list[str]


def tables(
    rows: Sequence[HedgeState],
    titles: Sequence[str],
    width: int,
    *,
    keys: Sequence[str] = (),
    optional: Sequence[str] = (),
) -> list[Table]:
    """Empty columns are left out. Each table starts with the hedge and `keys`.

    The `optional` columns come last, and are shown only where there is room.
    """
    cells = {t: [printable(CELLS[t](row)) for row in rows] for t in (*keys, *titles, *optional)}
    cells["hedge"] = [printable(row.name) for row in rows]
    widths = {t: min(max(map(cell_len, [t, *texts])), _WIDEST_CELL) for t, texts in cells.items()}
    widths["hedge"] = min(widths["hedge"], max(width // 4, 8))
    room = width - widths["hedge"] - sum(_GAP + widths[key] for key in keys)
    waiting = [t for t in (*titles, *optional) if set(cells[t]) - {UNKNOWN}]

    def line(columns: Sequence[str], row: int | None) -> Text:
        made = Text(style="bold underline" if row is None else "")
        for title in columns:
            text = _shorten(title if row is None else cells[title][row], widths[title])
            gap = " " * (widths[title] - cell_len(text))
            padded = text + gap if title == "hedge" or title in WORDS else gap + text
            style = STYLE[rows[row].label] if title == "health" and row is not None else ""
            made.append(padded if title == "hedge" else " " * _GAP + padded, style)
        made.rstrip()
        return made

    made: list[Table] = []
    while set(waiting) - set(optional):
        fitting = _fitting(waiting, widths, room)
        waiting = waiting[len(fitting) :]
        filled = [n for n in range(len(rows)) if any(cells[t][n] != UNKNOWN for t in fitting)]
        legend = [LEGENDS[title] for title in fitting if title in LEGENDS]
        if "risk" in fitting and any(figures.supposes_best_hedge(row.estimate) for row in rows):
            legend.append(f"{SUPPOSED} supposes the best hedge")
        made.append(Table([line(["hedge", *keys, *fitting], n) for n in (None, *filled)], legend))
    return made


def _fitting(titles: list[str], widths: dict[str, int], room: int) -> list[str]:
    for place, title in enumerate(titles):
        room -= _GAP + widths[title]
        if place and room < 0:
            return titles[:place]
    return titles


def _shorten(name: str, width: int) -> str:
    """Cut out the middle: the names of a book of options differ at their ends."""
    keep = width - 1
    short = name
    while cell_len(short) > width:
        short = name[: keep // 2] + "…" + name[len(name) - (keep - keep // 2) :]
        keep -= 1
    return short
