"""What `sessions` prints: a row for each closed session, with what was usual beside it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence

from rich.cells import cell_len

from streamanova.model.messages import Alert, Estimate, Figure
from streamanova.model.text import printable
from streamanova.views import figures
from streamanova.views import formatting as f
from streamanova.views.wording import first_clause, kind, unusual

_WORDS = ("session", "hedge", "health", "why")  # set left; figures are set right
_LEGEND = "usual: the median and the range of the hedge's sessions before, up to 20."


def _range(show: Callable[[Figure], str], middle: Figure, least: Figure, most: Figure) -> str:
    if middle is None or show(least) == show(most):
        return show(middle)
    return f"{show(middle)} ({show(least)} to {show(most)})"


def _cells(e: Estimate, kinds: Iterable[str]) -> dict[str, str]:
    usual, reasons = e.usual, list(kinds) or [first_clause(e.health_note or "")]
    return {
        "session": e.session or f.UNKNOWN,
        "hedge": printable(e.hedge),
        "health": e.health,
        "R²": f.share(figures.r2(e).value),
        "usual R²": _range(f.share, usual.r2, usual.r2_least, usual.r2_most) if usual else "",
        "risk": f.number(figures.risk(e).value),
        "usual risk": _range(f.number, usual.risk, usual.risk_least, usual.risk_most)
        if usual
        else "",
        "P&L": f.signed(figures.pnl(e)),
        "why": ", ".join(filter(None, [*reasons, *unusual(e)])),
    }


def show_sessions(finals: Sequence[Estimate], alerts: Mapping[str | None, list[Alert]]) -> None:
    """`alerts` are by date. Columns with nothing in them are left out."""
    kinds: dict[object, dict[str, None]] = defaultdict(dict)
    for day, own in alerts.items():
        for alert in own:
            kinds[alert.hedge, day, alert.severity][kind(alert)] = None
    rows = [_cells(e, kinds[e.hedge, e.session, e.health]) for e in finals]
    titles = [title for title in rows[0] if any(row[title] not in ("", f.UNKNOWN) for row in rows)]
    rows.insert(0, {title: title for title in titles})
    widths = {title: max(cell_len(row[title]) for row in rows) for title in titles}
    for row in rows:
        gaps = {title: " " * (widths[title] - cell_len(row[title])) for title in titles}
        cells = (row[t] + gaps[t] if t in _WORDS else gaps[t] + row[t] for t in titles)
        print("  ".join(cells).rstrip())
    if "usual R²" in titles:
        print(_LEGEND)
