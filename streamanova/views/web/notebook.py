"""A result in a notebook: its table, and its charts as one plotly figure."""

from typing import Any

from streamanova.model.errors import ConfigError
from streamanova.model.text import listing
from streamanova.views import explain, wording
from streamanova.views.results import HedgeResult, Outcome, ResultLike, split_by_hedge
from streamanova.views.web.account_cards import account_table
from streamanova.views.web.charts import hedge_charts
from streamanova.views.web.charts.style import Chart, literal
from streamanova.views.web.hedge_cards import session_table
from streamanova.views.web.markup import Html, join, tag

MOST_ROWS = 60
_OF_ONE_SESSION = ("split", "horizons", "estimators")
# In pixels, for each chart from top to bottom: its title and legend, its plot, and its x axis.
_HEAD, _PLOT, _FOOT = 56, 190, 92


def table_html(result: ResultLike) -> str:
    """A row for each session of each account, and then of each hedge. The notebook styles it."""
    outcome = Outcome(result)
    hedges, accounts = outcome.sessions, [s for each in outcome.accounts for s in each.sessions]
    more = max(len(hedges) - MOST_ROWS, 0) + max(len(accounts) - MOST_ROWS, 0)
    html = tag(
        "div",
        account_table(accounts[:MOST_ROWS], dated=True) if accounts else None,
        session_table(hedges[:MOST_ROWS], name_cell=lambda s: s.name) if hedges else None,
        _in_words(outcome.hedges[0]) if len(outcome.hedges) == 1 else None,
        tag("p", f"{more:,} more rows are in .finals and .final_statements.") if more else None,
    )
    return str.__str__(html)


def _in_words(hedge: HedgeResult) -> Html:
    worst, e = hedge.worst, hedge.worst.estimate
    lead = f"{hedge.tally()}. The worst was {e.session}." if len(hedge.sessions) > 1 else ""
    texts = lead, *explain.summary(worst, hedge.zone), explain.score(e), wording.verdict(e)
    return join(tag("p", text) for text in texts if text)


def plot(result: ResultLike, hedge: str | None = None) -> Any:
    """The dashboard's charts of one hedge, by default the worst, as a plotly `Figure`."""
    import plotly.graph_objects as go

    chosen = _choose(split_by_hedge(result), hedge)
    estimates = [estimate for course in chosen.courses.values() for estimate in course]
    episodes = [episode for session in chosen.sessions for episode in session.episodes]
    watched = [session for session in chosen.sessions if session.watched]
    shown = chosen.worst_watched.estimate
    times, charts = hedge_charts(estimates, shown, episodes, chosen.dropped, chosen.zone)
    for chart in charts:
        if len(watched) > 1 and chart.key in _OF_ONE_SESSION:
            chart.title += f", {shown.session}"
    drawn = [chart for chart in charts if chart.data] or charts[:1]
    height = len(drawn) * (_HEAD + _PLOT + _FOOT)
    data: list[dict[str, Any]] = []
    layout: dict[str, Any] = {
        "title": {"text": literal(chosen.name, 80), "y": 1, "yanchor": "top", "pad": {"t": 16}},
        "height": height + 60,
        "margin": {"t": 50, "b": 10},
        "hovermode": "x",
        "annotations": [],
    }
    for row, chart in enumerate(drawn):
        top = 1 - (row * (_HEAD + _PLOT + _FOOT) + _HEAD) / height
        data += _place(chart, row, [top - _PLOT / height, top], times, layout)
    return go.Figure(data, layout)


def _choose(book: list[HedgeResult], name: str | None) -> HedgeResult:
    if not book:
        raise ConfigError('there is no hedge to plot; to_pandas("statements") has the accounts')
    for hedge in book:
        if name in (None, hedge.name):
            return hedge
    raise ConfigError(f"no hedge is named {name!r}; there are {listing(r.name for r in book)}")


def _place(
    chart: Chart, row: int, domain: list[float], times: list[str | None], layout: dict[str, Any]
) -> list[dict[str, Any]]:
    """Add a chart's axes, legend and title to `layout`, and return its traces tied to them."""
    own, left, right = (str(n) if n > 1 else "" for n in (row + 1, 2 * row + 1, 2 * row + 2))
    title = f"<b>{literal(chart.title, 80)}</b>  {literal(chart.empty, 200) or chart.note}"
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
