"""A result in a notebook: its table, and its charts as one plotly figure."""

from typing import Any

from streamanova.model.errors import ConfigError
from streamanova.model.text import listing
from streamanova.views.outcome import Outcome
from streamanova.views.web.charts.style import Chart, literal
from streamanova.views.web.fragments import session_table
from streamanova.views.web.markup import tag
from streamanova.views.web.reviews import Review, reviews

MOST_ROWS = 60
# In pixels, for each chart from top to bottom: its title and legend, its plot, and its x axis.
_HEAD, _PLOT, _FOOT = 56, 190, 92


def table_html(result: Outcome) -> str:
    """One row for each hedge and session, worst hedge first. The notebook styles it."""
    book = reviews(result)
    finals = [estimate for review in book for estimate in review.finals]
    more = len(finals) - MOST_ROWS
    note = f"{more:,} more rows are in .finals." if more > 0 else None
    return str.__str__(
        tag(
            "div",
            session_table(finals[:MOST_ROWS], result.alerts, named=True),
            tag("p", book[0].verdict()) if len(book) == 1 else None,
            note and tag("p", note),
        )
    )


def plot(result: Outcome, hedge: str | None = None) -> Any:
    """The dashboard's charts of one hedge, by default the worst, as a plotly `Figure`."""
    import plotly.graph_objects as go

    review = _choose(reviews(result), hedge)
    times, charts = review.charts()
    drawn = [chart for chart in charts if chart.data] or charts[:1]
    height = len(drawn) * (_HEAD + _PLOT + _FOOT)
    data: list[dict[str, Any]] = []
    layout: dict[str, Any] = {
        "title": {"text": literal(review.name, 80), "y": 1, "yanchor": "top", "pad": {"t": 16}},
        "height": height + 60,
        "margin": {"t": 50, "b": 10},
        "hovermode": "x",
        "annotations": [],
    }
    for row, chart in enumerate(drawn):
        top = 1 - (row * (_HEAD + _PLOT + _FOOT) + _HEAD) / height
        data += _place(chart, row, [top - _PLOT / height, top], times, layout)
    return go.Figure(data, layout)


def _choose(book: list[Review], name: str | None) -> Review:
    for review in book:
        if name in (None, review.name):
            return review
    raise ConfigError(f"no hedge is named {name!r}; there are {listing(r.name for r in book)}")


def _place(
    chart: Chart, row: int, domain: list[float], times: list[str | None], layout: dict[str, Any]
) -> list[dict[str, Any]]:
    """Add a chart's axes, legend and title to `layout`, and return its traces tied to them."""
    own, left, right = (str(n) if n > 1 else "" for n in (row + 1, 2 * row + 1, 2 * row + 2))
    title = f"<b>{chart.title}</b>  {literal(chart.empty, 200) or chart.note}"
    place = {"xref": "paper", "yref": "paper", "x": 0, "y": domain[1], "xanchor": "left"}
    layout["annotations"].append(place | {"text": title, "showarrow": False, "yshift": _HEAD - 4})
    if not chart.data:
        layout["xaxis"] = layout["yaxis"] = {"visible": False}
        return []
    across = chart.layout["xaxis"] | {"anchor": f"y{left}"}
    if row and across.get("type") == "date" and layout["xaxis"].get("type") == "date":
        across["matches"] = "x"
    layout[f"xaxis{own}"] = across
    layout[f"yaxis{left}"] = chart.layout["yaxis"] | {"anchor": f"x{own}", "domain": domain}
    if second := chart.layout.get("yaxis2"):
        layout[f"yaxis{right}"] = second | {"anchor": f"x{own}", "overlaying": f"y{left}"}
    layout[f"legend{own}"] = chart.layout["legend"] | {"y": domain[1]}
    ties = {"xaxis": f"x{own}", "legend": f"legend{own}"}
    return [
        {"x": times} | trace | ties | {"yaxis": f"y{right if 'yaxis' in trace else left}"}
        for trace in chart.data
    ]
