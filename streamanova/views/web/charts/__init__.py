"""The charts of one hedge, as plain plotly figures for the page, the report and the notebook."""

from collections.abc import Mapping, Sequence
from datetime import tzinfo
from typing import NamedTuple

from streamanova.model.messages import Estimate
from streamanova.views.episodes import Episode
from streamanova.views.web.charts import breakdown, series
from streamanova.views.web.charts.style import Chart
from streamanova.views.web.charts.timeline import Timeline

MOST_POINTS = 1500


class Charts(NamedTuple):
    """A trace without an `x` takes `times`, which is thus sent only once."""

    times: list[str | None]
    charts: list[Chart]


def hedge_charts(
    estimates: Sequence[Estimate],
    shown: Estimate,
    episodes: Sequence[Episode],
    dropped: Mapping[str, Mapping[str, int]],
    zone: tzinfo,
    most_points: int = MOST_POINTS,
) -> Charts:
    """`estimates` in time order give the lines, and `shown` the breakdowns of one session."""
    line = Timeline(estimates, zone, most_points)
    charts = [
        series.risk(line, shown, episodes),
        *([series.pnl(line, shown)] if shown.money else []),
        *([series.pnl_by_cause(line, shown)] if shown.money and shown.money.greeks else []),
        series.ratios(line, shown),
        series.fit(line, shown),
        breakdown.split(shown),
        series.prices(line, shown),
        breakdown.horizons(shown),
        breakdown.estimators(shown),
        *([breakdown.drops(dropped)] if any(any(c.values()) for c in dropped.values()) else []),
    ]
    return Charts(line.times, charts)
