"""Charts over time of the position that is held: its risk with the alerts, and its P&L."""

import textwrap
from collections.abc import Sequence

from streamanova.model.messages import Alert, Estimate
from streamanova.views import figures, measures, wording
from streamanova.views.episodes import Episode
from streamanova.views.web.charts import style as s
from streamanova.views.web.charts.style import Chart, Trace, literal
from streamanova.views.web.charts.timeline import Field, Timeline

MOST_MARKS, MOST_STEMS = 200, 10
_FEW_FILLS = 30
_STEM = {"type": "constant", "value": 0, "valueminus": 1, "width": 0, "thickness": 0.6}
_MARKS = {
    "critical": ("diamond", s.RED),
    "warning": ("triangle-up", s.ORANGE),
    "info": ("circle", s.PURPLE),
    "recovered": ("square-open", s.GREEN),
}


def risk(line: Timeline, shown: Estimate, episodes: Sequence[Episode]) -> Chart:
    """Without money it is the error, in price units."""
    name, unit = ("risk", "money") if shown.money else ("error", "price units")

    def size(part: int) -> Field:
        return lambda e: measures.band(e, name)[part]

    data = line.band(size(1), size(2)) + line.line(name, size(0), color=s.BLUE)
    chart = Chart("error", "Hedging error", "What the best ratio leaves, since the open.")
    if money := shown.money:
        chart.title = "Risk against budget" if money.budget else "Risk"
        whose = "the best hedge's" if measures.supposes_best_hedge(shown) else "the position's"
        chart.note = f"Standard deviation of {whose} P&L since the open."
        if not measures.supposes_best_hedge(shown):
            best = "best hedge"
            data += line.line(
                best, lambda e: e.money.error_sd if e.money else None, color=s.GREEN, dash="dot"
            )
        if data and money.budget:
            data.append(line.level(f"budget {figures.number(money.budget)}", money.budget))
    top = max((y for trace in data for y in trace["y"] if y is not None), default=0) or 1
    ends = [episode.ended for episode in episodes if episode.ended]
    marks = _marks(line, [episode.fired for episode in episodes] + ends)
    if marks and not data:  # an alert can come before any error is known
        data = [{"type": "scatter", "y": line.values(size(0)), "showlegend": False}]
    chart.note += " Marks are alerts." * bool(marks)
    return line.chart(
        chart,
        data + marks,
        shown,
        s.axis(unit, range=[0, top * (1.2 if marks else 1.05)]),
        yaxis2={"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True},
    )


def pnl(line: Timeline, shown: Estimate) -> Chart:
    data = line.line("P&amp;L", measures.pnl, 7, color=s.BLUE)
    if data:
        data += _fills(line, data[0]["y"])
        if limit := shown.money and shown.money.loss_limit:
            data.append(line.level(f"loss limit {figures.number(limit)}", -limit))
    note = "Of the target and its hedge together, since the open."
    if measures.supposes_best_hedge(shown):
        note = "Supposed: as if the best hedge had been held since the open."
    return line.chart(Chart("pnl", "P&L", note), data, shown, s.axis("money", rangemode="tozero"))


def _fills(line: Timeline, heights: list[float | None]) -> list[Trace]:
    """A mark at each point by which fills had come since the point before."""
    counts = line.values(lambda e: e.money.fills if e.money else 0, 9)
    marked, before = [], 0.0
    for time, height, so_far in zip(line.times, heights, counts, strict=True):
        if so_far is not None and so_far != before:
            new = so_far - before if so_far > before else so_far  # each session counts from 0
            marked += [(time, height or 0.0, figures.count(int(new), "fill"))] * bool(new)
            before = so_far
    if not marked:
        return []
    x, y, text = map(list, zip(*marked, strict=True))
    size = 9 if len(marked) <= _FEW_FILLS else 5
    marker = {"symbol": "circle-open", "color": s.ORANGE, "size": size, "line": {"width": 2}}
    trace = {"type": "scatter", "mode": "markers", "name": "fills", "hoverinfo": "x+text"}
    return [trace | {"x": x, "y": y, "text": text, "marker": marker}]


def _marks(line: Timeline, alerts: Sequence[Alert]) -> list[Trace]:
    """Alerts along the top of the chart, in one lane and one shape for each severity."""
    traces = []
    for lane, (group, (symbol, colour)) in enumerate(_MARKS.items()):
        chosen = [alert for alert in alerts if (alert.reason or alert.severity) == group]
        placed = [(x, alert) for alert in chosen[-MOST_MARKS:] if (x := line.place(alert.time))]
        if placed:
            stems = group != "recovered" and len(alerts) <= MOST_STEMS
            traces.append(
                {
                    "type": "scatter",
                    "mode": "markers",
                    "name": group if group == "recovered" else f"{group} alert",
                    "x": [x for x, _ in placed],
                    "y": [0.96 - 0.03 * lane] * len(placed),
                    "error_y": _STEM | {"color": colour, "visible": stems},
                    "showlegend": False,
                    "yaxis": "y2",
                    "marker": {"symbol": symbol, "color": colour, "size": 10},
                    "text": [_caption(alert) for _, alert in placed],
                    "hoverinfo": "x+text",
                }
            )
    return traces


def _caption(alert: Alert) -> str:
    lines = textwrap.wrap(f"{wording.kind(alert)}: {alert.message}", 56, max_lines=6)
    return "<br>".join(literal(line, 200) for line in lines)
