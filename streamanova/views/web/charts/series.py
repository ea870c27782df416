"""Charts over time: the risk with its alerts, the P&L, the ratios, R² and the prices."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

from streamanova.model.messages import Alert, Estimate
from streamanova.model.text import percent
from streamanova.views import figures, formatting, wording
from streamanova.views.episodes import Episode
from streamanova.views.figures import has_tolerance
from streamanova.views.web.charts import style as s
from streamanova.views.web.charts.style import Chart, Trace, literal
from streamanova.views.web.charts.timeline import Field, Timeline

MOST_MARKS, MOST_STEMS = 200, 10
_FEW_FILLS = 30
_STEM = {"type": "constant", "value": 0, "valueminus": 1, "width": 0, "thickness": 0.6}
_CAUSES = {"delta": s.BLUE, "gamma": s.ORANGE, "vega": s.PURPLE, "theta": s.GREEN}
_MARKS = {
    "critical": ("diamond", s.RED),
    "warning": ("triangle-up", s.ORANGE),
    "info": ("circle", s.PURPLE),
    "recovered": ("square-open", s.GREY),
}


def risk(line: Timeline, shown: Estimate, episodes: Sequence[Episode]) -> Chart:
    """Chart the risk, or the error in price units for a hedge that has no money figures."""
    name, unit = ("risk", "money") if shown.money else ("error", "price units")

    def size(part: int) -> Field:
        return lambda e: figures.band(e, name)[part]

    data = line.band(size(1), size(2)) + line.line(name, size(0), color=s.BLUE)
    chart = Chart("error", "Hedging error", "What the best ratio leaves, since the open.")
    if money := shown.money:
        chart.title = "Risk against budget" if money.budget else "Risk"
        whose = "the best hedge's" if figures.supposes_best_hedge(shown) else "the position's"
        chart.note = f"Standard deviation of {whose} P&L since the open."
        if not figures.supposes_best_hedge(shown):
            best = "best hedge"
            data += line.line(
                best, lambda e: e.money.error_sd if e.money else None, color=s.GREEN, dash="dot"
            )
        if data and money.budget:
            data.append(line.level(f"budget {formatting.number(money.budget)}", money.budget))
    top = max((y for trace in data for y in trace["y"] if y is not None), default=0) or 1
    ends = [episode.ended for episode in episodes if episode.ended]
    marks = _marks(line, [episode.fired for episode in episodes] + ends)
    if marks and not data:  # an alert can come before any error is known
        data = [{"type": "scatter", "y": line.values(size(0)), "showlegend": False}]
    if marks:
        chart.note += " Marks are alerts."
    return line.chart(
        chart,
        data + marks,
        shown,
        s.axis(unit, range=[0, top * (1.2 if marks else 1.05)]),
        yaxis2={"overlaying": "y", "range": [0, 1], "visible": False, "fixedrange": True},
    )


def pnl(line: Timeline, shown: Estimate) -> Chart:
    data = line.line("P&amp;L", figures.pnl, 7, color=s.BLUE)
    if data:
        data += _fills(line, data[0]["y"])
        if limit := shown.money and shown.money.loss_limit:
            data.append(line.level(f"loss limit {formatting.number(limit)}", -limit))
    note = "Of the target and its hedge together, since the open."
    if figures.supposes_best_hedge(shown):
        note = "Supposed: as if the best hedge had been held since the open."
    return line.chart(Chart("pnl", "P&L", note), data, shown, s.axis("money", rangemode="tozero"))


def pnl_by_cause(line: Timeline, shown: Estimate) -> Chart:
    def part(*causes: str) -> Field:
        def value(e: Estimate) -> float | None:
            parts: Mapping[str, Any] | None = e.money.pnl_from if e.money else None
            return sum(parts[cause] for cause in causes) if parts else None

        return value

    data = line.line("P&amp;L", figures.pnl, 7, color=s.GREY, width=3.5)
    for cause, colour in _CAUSES.items():
        data += line.line(cause, part(cause), color=colour, width=1.6)
    data += line.line("the rest", part("trading", "cash", "other"), color=s.GREY, dash="dot")
    note = "They add up to the P&L. The rest is trading, fees and what the model does not explain."
    return line.chart(
        Chart("causes", "P&L by cause", note), data, shown, s.axis("money", rangemode="tozero")
    )


def _fills(line: Timeline, heights: list[float | None]) -> list[Trace]:
    """Mark each point at which the count of fills has grown."""
    counts = line.values(lambda e: e.money.fills if e.money else 0, 9)
    marked, before = [], 0.0
    for time, height, so_far in zip(line.times, heights, counts, strict=True):
        if so_far is not None and so_far != before:
            new = so_far - before if so_far > before else so_far  # each session counts from 0
            if new:
                marked.append((time, height or 0.0, formatting.count(int(new), "fill")))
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
                    "name": "ended" if group == "recovered" else f"{group} alert",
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


def ratios(line: Timeline, shown: Estimate) -> Chart:
    def field(symbol: str, part: int) -> Field:
        return lambda e: figures.ratios(e).get(symbol, figures.Bounded())[part]

    def held(symbol: str) -> Field:
        return lambda e: figures.held_ratios(e).get(symbol)

    symbols, (noun, _) = list(figures.ratios(shown)), wording.ratio_or_position(shown)
    main, bands = [], []
    for symbol, colour in zip(symbols, s.BY_INSTRUMENT, strict=False):
        bands += line.band(field(symbol, 1), field(symbol, 2), colour)
        if len(symbols) == 1:
            main += line.line(f"best {noun}", field(symbol, 0), color=colour)
            main += line.line(f"{noun} held", held(symbol), color=s.ORANGE, dash="dash")
        else:
            main += line.line(literal(symbol, 16), field(symbol, 0), color=colour)
            dashed = line.line(
                f"{literal(symbol, 16)} held", held(symbol), color=colour, dash="dash"
            )
            main += [trace | {"showlegend": False} for trace in dashed]
    if len(symbols) == 1 and not figures.is_netted(shown):
        bands += line.line("paper's ρ̂", lambda e: e.anova.rho, color=s.FAINT, width=0.8)
    note = "What the market shows, with its interval."
    if shown.delta:
        note += " Dashed: what is held."
    return line.chart(
        Chart("ratio", f"Hedge {noun}s" if len(symbols) > 1 else f"Hedge {noun}", note),
        bands + main,
        shown,
        s.axis(
            "units" if figures.is_netted(shown) else "units per unit of target",
            range=_span(main, bands),
        ),
    )


def fit(line: Timeline, shown: Estimate) -> Chart:
    def share(name: str) -> Field:
        return lambda e: None if getattr(e, name) is None else 100 * getattr(e, name)

    lines = line.line("since the open", share("r2"), 7, color=s.BLUE)
    lines += line.line("recent", share("recent_r2"), 7, color=s.ORANGE, dash="dot", width=1.6)
    if lines and shown.tolerance and has_tolerance(shown):
        name = f"tolerance {percent(shown.tolerance)}"
        lines.append(line.level(name, 100 * (1 - shown.tolerance)))
    # The scale is the lines': an early band spans everything and would flatten them.
    low = min([99.9, *(y for trace in lines for y in trace["y"] if y is not None)])
    margin = (100 - low) / 20
    return line.chart(
        Chart("fit", "R²", "The share of the target's variation that the best ratio removes."),
        line.band(share("r2_low"), share("r2_high")) + lines,
        shown,
        s.axis("% of variation", range=[low - margin, 100 + margin]),
    )


def prices(line: Timeline, shown: Estimate) -> Chart:
    target, instrument = literal(wording.target(shown), 24), literal(shown.instrument, 24)
    data = line.line(f"{target} (left)", lambda e: e.target_price, 9, color=s.BLUE, width=1.6)
    right = line.line(
        f"{instrument} (right)", lambda e: e.instrument_price, 9, color=s.ORANGE, dash="dot"
    )
    return line.chart(
        Chart("prices", "Prices", "The target and the instrument, each on its own scale."),
        data + [trace | {"yaxis": "y2"} for trace in right],
        shown,
        s.axis(f"{target} (price)"),
        yaxis2=s.axis(
            f"{instrument} (price)", overlaying="y", side="right", showgrid=False, tickmode="auto"
        ),
    )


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
