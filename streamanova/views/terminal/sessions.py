"""What `sessions` prints: a row for each closed session, with what was usual beside it."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

from streamanova.model.messages import Alert, Estimate
from streamanova.views import figures
from streamanova.views import formatting as f
from streamanova.views import wording as w
from streamanova.views.terminal.tables import overview

_ANY_WIDTH = 10_000  # a row is one line, for `grep`
_LEGEND = "usual: the median and the range of the hedge's sessions before, up to 20."


def _cells(e: Estimate) -> dict[str, str | None]:
    return {
        "session": e.session,
        "hedge": e.hedge,
        "health": e.health,
        "R²": f.share(figures.r2(e).value),
        "usual R²": w.usual(e, "r2", lead=""),
        "risk": f.number(figures.risk(e).value),
        "usual risk": w.usual(e, "risk", lead=""),
        "P&L": f.signed(figures.pnl(e)),
    }


def show_sessions(finals: Sequence[Estimate], alerts: Mapping[str | None, list[Alert]]) -> None:
    """`alerts` are by date. Columns with nothing in them are left out."""
    kinds: dict[object, dict[str, None]] = defaultdict(dict)
    for day, own in alerts.items():
        for alert in own:
            kinds[alert.hedge, day, alert.severity][w.kind(alert)] = None

    def why(e: Estimate) -> str:
        reasons = kinds[e.hedge, e.session, e.health] or [w.first_clause(e.health_note or "")]
        return ", ".join(filter(None, [*reasons, *w.unusual(e)]))

    table = overview(list(map(_cells, finals)), "why", list(map(why, finals)), _ANY_WIDTH)
    print("\n".join(line.plain for line in table.lines))
    if "usual R²" in table.titles:
        print(_LEGEND)
