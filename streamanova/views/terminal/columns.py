"""Hedges as rows of a table. Columns that do not fit the width go to a further table."""

from collections.abc import Sequence
from typing import NamedTuple

from rich.cells import cell_len
from rich.text import Text

from streamanova.model.text import printable
from streamanova.views import measures
from streamanova.views.figures import UNKNOWN
from streamanova.views.standing import Standing
from streamanova.views.terminal.cells import CELLS, LEGENDS, STYLE, SUPPOSED, WORDS

_GAP = 2
_WIDEST_CELL = 44


class Table(NamedTuple):
    lines: list[Text]  # the titles, then the rows
    legend: list[str]


def tables(
    rows: Sequence[Standing],
    titles: Sequence[str],
    width: int,
    *,
    keys: Sequence[str] = (),
    optional: Sequence[str] = (),
) -> list[Table]:
    """Empty columns are left out. Each table starts with the hedge and `keys`.

    The `optional` columns come last, and get no table for their own sake.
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
            made.append(" " * _GAP * (title != "hedge") + padded, style)
        made.rstrip()
        return made

    made: list[Table] = []
    while set(waiting) - set(optional):
        fitting = _fitting(waiting, widths, room)
        waiting = waiting[len(fitting) :]
        filled = [n for n in range(len(rows)) if any(cells[t][n] != UNKNOWN for t in fitting)]
        legend = [LEGENDS[title] for title in fitting if title in LEGENDS]
        if "risk" in fitting and any(measures.supposes_best_hedge(row.estimate) for row in rows):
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
