"""The charts of one hedge, as plain plotly figures for the page, the report and the notebook."""

from collections.abc import Mapping, Sequence
from datetime import tzinfo
from typing import NamedTuple

from streamanova.model.messages import Alert, Estimate
from streamanova.views.web.charts import breakdown, history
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
    alerts: Sequence[Alert],
    dropped: Mapping[str, Mapping[str, int]],
    zone: tzinfo,
    most_points: int = MOST_POINTS,
) -> Charts:
    """`estimates` in time order give the lines, and `shown` the breakdowns of one session."""
    line = Timeline(estimates, zone, most_points)
    charts = [
        history.error(line, shown, alerts),
        history.fit(line, shown),
        history.ratio(line, shown),
        history.prices(line, shown),
        breakdown.split(shown),
        breakdown.horizons(shown),
        breakdown.estimators(shown),
        breakdown.drops(dropped),
    ]
    return Charts(line.times, charts)
