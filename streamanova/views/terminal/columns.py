"""Hedges as rows of a table. Columns that do not fit the width go to a further table."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from rich.cells import cell_len
from rich.text import Text

from streamanova.model.messages import Estimate
from streamanova.model.text import printable
from streamanova.views import figures as f
from streamanova.views.terminal import cells as c

_GAP = 2
_EXTRA = 9  # columns from this `need` on are not worth a table of their own


@dataclass(frozen=True)
class Column:
    title: str
    cell: Callable[[Estimate], str]
    need: int  # the lowest get a place in the first table first; 0 is shown even when empty
    legend: str = ""


def _limit(name: str) -> Callable[[Estimate], str]:
    return lambda estimate: f.number(getattr(estimate.money, name, None))


STATUS = Column("status", c.status, 0)
COLUMNS = (
    STATUS,
    Column("ratio", c.ratio, 0),
    Column("R²", c.r2, 0),
    Column("R² bounds", c.r2_bounds, 0),
    Column("recent R²", lambda e: c.share(e.recent_r2), 9),
    Column("error", c.error, 3, "error: unhedged move in price"),
    Column("risk", c.risk, 1, "risk: s.d. of P&L, in money"),
    Column("at close", c.risk_at_close, 10),
    Column("budget", _limit("budget"), 8),
    Column("P&L", c.pnl, 2),
    Column("hold", c.units, 4, "hold: instrument units"),
    Column("delta", c.delta, 5),
    Column("avoidable", c.avoidable, 6, "avoidable: variance due to your delta"),
    Column("error at 1/4/16 bars", c.horizons, 7),
    Column("as of", lambda e: f.clock(e.time), 11),
)


def tables(estimates: Sequence[Estimate], width: int) -> list[tuple[list[Column], list[Text]]]:
    """Each table's columns, and its lines: the titles, then a row for each hedge with a figure."""
    names = [printable(estimate.hedge) for estimate in estimates]
    name_width = min(max(map(cell_len, ["hedge", *names])), max(width // 4, 8))
    cells = {column: [column.cell(e) for e in estimates] for column in COLUMNS}
    widths = {column: max(map(cell_len, [column.title, *cells[column]])) for column in COLUMNS}
    waiting = [each for each in COLUMNS if each.need == 0 or set(cells[each]) - {f.UNKNOWN}]

    result: list[tuple[list[Column], list[Text]]] = []
    while any(column.need < _EXTRA for column in waiting):
        columns = _fitting(waiting, widths, width - name_width)
        waiting = [column for column in waiting if column not in columns]
        titles = "".join(_pad(column, column.title, widths) for column in columns)
        lines = [Text("hedge".ljust(name_width) + titles, "bold underline")]
        for row, estimate in enumerate(estimates):
            if result and all(cells[column][row] == f.UNKNOWN for column in columns):
                continue
            line = Text(_shorten(names[row], name_width))
            for column in columns:
                style = c.STATUS_STYLE[estimate.status] if column is STATUS else ""
                line.append(_pad(column, cells[column][row], widths), style)
            lines.append(line)
        result.append((columns, lines))
    return result


def _fitting(columns: list[Column], widths: dict[Column, int], room: int) -> list[Column]:
    chosen: set[Column] = set()
    for column in sorted(columns, key=lambda column: column.need):
        room -= _GAP + widths[column]
        if chosen and room < 0:
            break
        chosen.add(column)
    return [column for column in columns if column in chosen]


def _pad(column: Column, text: str, widths: dict[Column, int]) -> str:
    padded = text.ljust(widths[column]) if column is STATUS else text.rjust(widths[column])
    return " " * _GAP + padded


def _shorten(name: str, width: int) -> str:
    """Cut out the middle: the names of a book of options differ at their ends."""
    keep = width - 1
    short = name
    while cell_len(short) > width:
        short = name[: keep // 2] + "…" + name[len(name) - (keep - keep // 2) :]
        keep -= 1
    return short + " " * (width - cell_len(short))
