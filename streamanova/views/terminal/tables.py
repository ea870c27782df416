"""Accounts and hedges as rows of plain text: one overview, and tables of details on request."""

import textwrap
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from rich.cells import cell_len, chop_cells
from rich.text import Text

from streamanova.model.messages import Estimate
from streamanova.model.text import printable, span
from streamanova.views import accounts, explain, figures
from streamanova.views import formatting as f
from streamanova.views import wording as w
from streamanova.views.accounts import AccountState
from streamanova.views.figures import finding, is_closed
from streamanova.views.formatting import UNKNOWN
from streamanova.views.hedge_state import HedgeState, tally

STYLE = {
    "critical": "bold red",
    "warning": "yellow",
    "unwatched": "yellow",
    "unknown": "cyan",
    "good": "green",
    "info": "dim",
}
SUPPOSED = "* supposes the best hedge"
DETAILS = (
    *("best hedge", "ratio", "held", "R² bounds", "recent R²", "error", "error bounds"),
    *("ratio bounds", "error at 1/4/16 bars", "bar", "gaps", "risk at close", "usual risk"),
    *("usual R²", "risk on advice", "cost on advice", "desk's cost"),
)
_GAP = 2
_WIDEST_CELL, _NARROWEST_REMARK = 44, 20
_FLUSH_LEFT = {"hedge", "account", "session", "health", "best hedge"}
_LEGENDS = {
    "ratio": "ratio: best units of each instrument for one of the target, or of a netted book "
    "the best positions",
    "error": "error: what it leaves, as a move in price",
    "risk on advice": "on advice: had each minute's advised trade been made",
}


class Table(NamedTuple):
    """`rows` has the lines of each row."""

    titles: Text
    rows: list[list[Text]]
    legend: Sequence[str] = ()

    @property
    def lines(self) -> list[Text]:
        return [self.titles, *(line for row in self.rows for line in row)]


def health_word(label: str) -> tuple[str, str]:
    return f" {label.upper()} ", f"reverse {STYLE[label]}"


def health_counts(hedges: Iterable[HedgeState]) -> Text:
    counts = tally(hedge.label for hedge in hedges)
    return Text(", ").join(Text(f"{number:,} {label}", STYLE[label]) for label, number in counts)


def _ratios(e: Estimate, bounds: bool = False) -> str:
    _, write = w.ratio_or_position(e)
    best = figures.ratios(e).values()
    cells = [(f.between(x, write, "..") if bounds else write(x.value)) or UNKNOWN for x in best]
    return " ".join(cells) if set(cells) != {UNKNOWN} else UNKNOWN


def _held(e: Estimate) -> str:
    if e.delta and e.delta.paused:
        return "paused"
    return " ".join(map(w.ratio_or_position(e)[1], figures.held_ratios(e).values()))


def _horizons(e: Estimate) -> str:
    """The error at each bar length, shortest first. Falling means it reverts."""
    known = figures.horizons(e)
    cells = (f.move(each.error) if each in known else UNKNOWN for each in e.horizons)
    return " / ".join(cells) if len(known) > 1 else UNKNOWN


_FIGURES: dict[str, Callable[[Estimate], str]] = {
    "session": lambda e: e.session or "",
    "P&L": lambda e: w.mark_if_supposed(f.signed(figures.pnl(e)), e),
    "risk": lambda e: w.mark_if_supposed(f.number(figures.risk(e).value), e),
    "budget": lambda e: f.number(e.money.budget if e.money else None),
    "risk at close": lambda e: f.number(
        e.money.risk_at_close if e.money and not is_closed(e) else None
    ),
    "usual risk": lambda e: f.number(e.usual.risk if e.usual else None),
    "risk on advice": lambda e: f.number(figures.scored(e).risk_if_followed),
    "cost on advice": lambda e: f.number(figures.scored(e).cost_if_followed or None),
    "desk's cost": lambda e: f.number(figures.scored(e).hedging_cost or None),
    "best hedge": lambda e: finding(e) if e.time else "",
    "ratio": _ratios,
    "ratio bounds": lambda e: _ratios(e, bounds=True),
    "held": _held,
    "R²": lambda e: f.share(figures.r2(e).value),
    "R² bounds": lambda e: f.between(figures.r2(e), f.share, ".."),
    "recent R²": lambda e: f.share(figures.recent_r2(e)),
    "usual R²": lambda e: f.share(e.usual.r2 if e.usual else None),
    "error": lambda e: f.number(figures.error(e).value),
    "error bounds": lambda e: f.between(figures.error(e), f.number, ".."),
    "error at 1/4/16 bars": _horizons,
    "bar": lambda e: "" if e.bar_seconds is None else span(e.bar_seconds),
    "gaps": lambda e: f"{e.gaps:,}" if e.gaps else "",
    "paper's ratio": lambda e: f.ratio(e.anova.rho),
    "paper's R²": lambda e: f.share(e.anova.r2),
    "paper's error": lambda e: f.move(e.anova.zz),
    "paper's U": lambda e: f.number(e.delta.u if e.delta else None),
    "best window": lambda e: span(e.anova.best_window) if e.anova.best_window else "",
}


def hedge_overview(hedges: Sequence[HedgeState], width: int, dated: bool = False) -> Table:
    """Health, money, one reason and the trade. A book with no money shows its ratios instead."""
    in_money = any(hedge.estimate.money for hedge in hedges)
    titles = ("P&L", "risk", "budget", "R²") if in_money else ("R²", "ratio", "error")
    rows, remarks = [], []
    for hedge in hedges:
        e = hedge.estimate
        row = {"hedge": hedge.name, "session": e.session if dated else "", "health": hedge.label}
        rows.append(row | {title: _FIGURES[title](e) for title in titles})
        unfinished = "unfinished" if dated and e.time and not is_closed(e) else ""
        words = (
            unfinished,
            explain.brief_reason(hedge),
            explain.brief_action(hedge, explain.trade(e)),
        )
        remarks.append("; ".join(filter(None, words)))
    table = overview(rows, "why, and what to do", remarks, width)
    supposed = any(figures.supposes_best_hedge(hedge.estimate) for hedge in hedges)
    return table._replace(legend=[SUPPOSED] if supposed else [])


def account_overview(states: Sequence[AccountState], width: int, dated: bool = False) -> Table:
    rows = [
        {
            "account": account.name,
            "session": account.statement.session if dated else "",
            "health": account.label,
            "P&L": f.signed(account.statement.pnl),
            "overnight": f.signed(account.statement.overnight_pnl or None),
            "loss limit": f.number(account.statement.loss_limit),
            "risk": f.number(account.statement.risk),
            "budget": f.number(account.statement.budget),
        }
        for account in states
    ]
    return overview(rows, "why", list(map(accounts.brief_reason, states)), width)


def details(
    hedges: Sequence[HedgeState], titles: Sequence[str], width: int, dated: bool = False
) -> list[Table]:
    """Columns that do not fit the width go to a further table."""
    if not hedges:
        return []
    keys = ["hedge", "session"] if dated else ["hedge"]
    rows = [
        {"hedge": hedge.name} | {t: _FIGURES[t](hedge.estimate) for t in (*keys[1:], *titles)}
        for hedge in hedges
    ]
    widths = _widths(rows, width)
    start = {key: widths.pop(key) for key in keys if key in widths}
    parts: list[dict[str, int]] = []
    for title, size in widths.items():
        if not parts or _taken(parts[-1]) + size > width:
            parts.append(dict(start))
        parts[-1][title] = size
    return [
        Table(
            _line(None, part),
            [[_line(row, part)] for row in rows if any(_has(row[t]) for t in part.keys() - keys)],
            [_LEGENDS[title] for title in part if title in _LEGENDS],
        )
        for part in parts
    ]


_Row = Mapping[str, str | None]


def overview(rows: Sequence[_Row], title: str, remarks: Sequence[str], width: int) -> Table:
    """Each row ends with its remark, which is wrapped and never cut: it may hold a trade."""
    widths = _widths(rows, width)
    beside = width - _taken(widths) >= _NARROWEST_REMARK
    indent = _taken(widths) if beside else _GAP
    room = max(width - indent, 2)
    made = []
    for row, remark in zip(rows, remarks, strict=True):
        wrapped = textwrap.wrap(printable(remark), room, break_on_hyphens=False)
        pieces = [piece for line in wrapped for piece in chop_cells(line, room)]
        first = _line(row, widths, pieces.pop(0) if beside and pieces else "")
        made.append([first, *(Text(" " * indent + piece) for piece in pieces)])
    return Table(_line(None, widths, title if beside and any(remarks) else ""), made)


def _has(cell: str | None) -> bool:
    return bool(cell) and cell != UNKNOWN


def _widths(rows: Sequence[_Row], width: int) -> dict[str, int]:
    """The width of each column that is not empty. The first holds the names."""
    name, *titles = rows[0]
    widths = {}
    for title in name, *(t for t in titles if any(_has(row[t]) for row in rows)):
        longest = max(cell_len(printable(row[title] or "")) for row in rows)
        most = max(width // 4, 8 if title == name else _WIDEST_CELL)
        widths[title] = min(max(longest, len(title)), most)
    return widths


def _taken(widths: Mapping[str, int]) -> int:
    return sum(size + _GAP for size in widths.values())


def _line(row: _Row | None, widths: Mapping[str, int], remark: str = "") -> Text:
    """A row, or with None the titles."""
    line = Text(style="bold underline" if row is None else "")
    for title, size in widths.items():
        text = _shorten(title if row is None else printable(row[title] or UNKNOWN), size)
        gap = " " * (size - cell_len(text))
        style = STYLE[text] if row and title == "health" else ""
        line.append(text + gap if title in _FLUSH_LEFT else gap + text, style).append(" " * _GAP)
    line.append(remark).rstrip()
    return line


def _shorten(name: str, width: int) -> str:
    """Cut out the middle: the names of a book of options differ at their ends."""
    keep = width - 1
    short = name
    while cell_len(short) > width:
        short = name[: keep // 2] + "…" + name[len(name) - (keep - keep // 2) :]
        keep -= 1
    return short
