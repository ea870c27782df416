"""Charts over time: the error, R², the ratio and the prices."""

import textwrap
from collections.abc import Sequence
from typing import Any

from streamanova.config.settings import PERFECT
from streamanova.model.messages import Alert, Estimate
from streamanova.model.text import amount, percent
from streamanova.views import wording
from streamanova.views.web.charts import style as s
from streamanova.views.web.charts.style import Chart, Trace, literal
from streamanova.views.web.charts.timeline import Field, Timeline

_MARGIN = {"l": 76, "r": 72, "t": 28, "b": 44}  # room for any labels, so that the charts line up
MOST_MARKS, MOST_STEMS = 200, 10
_STEM = {"type": "constant", "value": 0, "valueminus": 1, "width": 0, "thickness": 0.6}
_MARKS = {
    "critical": ("diamond", s.RED),
    "warning": ("triangle-up", s.ORANGE),
    "info": ("circle", s.PURPLE),
    "recovered": ("square-open", s.GREEN),
}


def error(line: Timeline, shown: Estimate, alerts: Sequence[Alert]) -> Chart:
    def size(part: int) -> Field:
        return lambda e: wording.error_sizes(e)[part]

    data = line.band("band", size(1), size(2))
    data += line.line("error", size(0), color=s.BLUE)
    if data and shown.money and shown.money.budget:
        data.append(_level(line, f"budget {amount(shown.money.budget)}", shown.money.budget))
    top = max((y for trace in data for y in trace["y"] if y is not None), default=0) or 1
    marks = _marks(line, alerts)
    if marks and not data:  # an alert can come before any error is known
        data = [{"type": "scatter", "y": line.values(size(0)), "showlegend": False}]
    unit = "money" if shown.money else "price units"
    note = "What the best ratio leaves, since the open."
    key = " Alerts: ◆ critical, ▲ warning, ● info, □ recovered." if marks else ""
    return _chart(
        Chart("error", "Hedging error", note + key),
        data + marks,
        line,
        shown,
        s.axis(f"standard deviation ({unit})", range=[0, top * (1.2 if marks else 1.05)]),
        yaxis2={"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True},
    )


def fit(line: Timeline, shown: Estimate) -> Chart:
    def share(name: str) -> Field:
        return lambda e: None if getattr(e, name) is None else 100 * getattr(e, name)

    lines = line.line("since the open", share("r2"), 7, color=s.BLUE)
    lines += line.line("recent", share("recent_r2"), 7, color=s.ORANGE, dash="dot", width=1.6)
    if lines and shown.tolerance and shown.tolerance > PERFECT:
        name = f"tolerance {percent(shown.tolerance)}"
        lines.append(_level(line, name, 100 * (1 - shown.tolerance)))
    # The scale is the lines': an early band spans everything and would flatten them.
    low = min([99.9, *(y for trace in lines for y in trace["y"] if y is not None)])
    margin = (100 - low) / 20
    return _chart(
        Chart("fit", "R²", "The share of the target's variation that the instrument can hedge."),
        line.band("band", share("r2_low"), share("r2_high")) + lines,
        line,
        shown,
        s.axis("R² (% of variation)", range=[low - margin, 100 + margin]),
    )


def ratio(line: Timeline, shown: Estimate) -> Chart:
    paper = line.line("paper's ρ̂", lambda e: e.anova.rho, color=s.FAINT, width=0.8)
    main = line.line("market's ratio", lambda e: e.rho, color=s.BLUE)
    main += line.line(
        "desk's delta", lambda e: e.delta.value if e.delta else None, color=s.ORANGE, dash="dash"
    )
    band = line.band("band", lambda e: e.rho_low, lambda e: e.rho_high)
    return _chart(
        Chart("ratio", "Hedge ratio", "What the market shows, against the desk's delta if given."),
        band + paper + main,
        line,
        shown,
        s.axis("units per unit of target", range=_span(main, band + paper)),
    )


def prices(line: Timeline, shown: Estimate) -> Chart:
    target, instrument = literal(shown.target, 24), literal(shown.instrument, 24)
    data = line.line(f"{target} (left)", lambda e: e.target_price, 9, color=s.BLUE, width=1.6)
    right = line.line(
        f"{instrument} (right)", lambda e: e.instrument_price, 9, color=s.ORANGE, dash="dot"
    )
    return _chart(
        Chart("prices", "Prices", "The target and the instrument, each on its own scale."),
        data + [trace | {"yaxis": "y2"} for trace in right],
        line,
        shown,
        s.axis(f"{target} (price)"),
        yaxis2=s.axis(
            f"{instrument} (price)", overlaying="y", side="right", showgrid=False, tickmode="auto"
        ),
    )


def _chart(
    chart: Chart,
    data: list[Trace],
    line: Timeline,
    shown: Estimate,
    yaxis: dict[str, Any],
    **options: Any,
) -> Chart:
    if data:
        chart.data = data
        chart.layout = s.layout(line.axis(), yaxis, hovermode="x unified", showlegend=True)
        chart.layout |= options | {"margin": _MARGIN}
    else:
        chart.empty = wording.waiting(shown)
    return chart


def _level(line: Timeline, name: str, value: float) -> Trace:
    trace = {"type": "scatter", "mode": "lines", "name": name, "hoverinfo": "skip"}
    dashes = {"color": s.RED, "dash": "longdash", "width": 1.5}
    return trace | {"x": line.ends(), "y": [value, value], "line": dashes}


def _marks(line: Timeline, alerts: Sequence[Alert]) -> list[Trace]:
    """Alerts along the top of the chart, in one lane and one shape for each severity."""
    traces = []
    for lane, (group, (symbol, colour)) in enumerate(_MARKS.items()):
        chosen = [alert for alert in alerts if (alert.reason or alert.severity) == group]
        placed = [(x, alert) for alert in chosen[-MOST_MARKS:] if (x := line.place(alert.time))]
        if placed:
            traces.append(
                {
                    "type": "scatter",
                    "mode": "markers",
                    "name": group if group == "recovered" else f"{group} alert",
                    "x": [x for x, _ in placed],
                    "y": [0.96 - 0.03 * lane] * len(placed),
                    "error_y": _STEM | {"color": colour, "visible": len(placed) <= MOST_STEMS},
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


def _span(main: list[Trace], wild: list[Trace]) -> list[float] | None:
    """A range for `main`, widened only so far for `wild`, whose outliers would flatten it."""
    values = [y for trace in main for y in _bulk(trace, 100)]
    extras = [y for trace in wild for y in _bulk(trace, 20)]
    if values:
        low, high = min(values), max(values)
        reach = max(high - low, abs(low) / 2, abs(high) / 2)
        extras = [min(max(y, low - reach), high + reach) for y in extras]
    if not (values := values + extras):
        return None
    low, high = min(values), max(values)
    margin = max((high - low) / 12, abs(high) / 1000) or 1
    return [low - margin, high + margin]


def _bulk(trace: Trace, one_in: int) -> list[float]:
    """Its latest value, and its extremes once one value in `one_in` is left out at each end."""
    known = [y for y in trace["y"] if y is not None]
    ordered, skipped = sorted(known), len(known) // one_in
    latest = known[-1:] if "fill" not in trace else []  # a band's shape ends where it began
    return [ordered[skipped], ordered[-1 - skipped], *latest]
