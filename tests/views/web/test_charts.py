import math
from datetime import UTC
from itertools import pairwise
from zoneinfo import ZoneInfo

import plotly.graph_objects as go
import pytest

from streamanova.views.episodes import episodes_of
from streamanova.views.web.charts import hedge_charts
from tests.views.samples import (
    HOSTILE,
    alert,
    closed_session,
    estimate,
    recovery,
    session,
    warming,
)


def charts_of(estimates, alerts=(), dropped=None, zone=UTC, **options):
    times, charts = hedge_charts(
        estimates, estimates[-1], episodes_of(alerts), dropped or {}, zone, **options
    )
    return times, {chart.key: chart for chart in charts}


def trace(chart, name):
    return next(trace for trace in chart.data if trace.get("name") == name)


def test_every_chart_is_valid_plotly_with_titled_axes():
    _, charts = charts_of(session(), [alert(), recovery(alert())], {"AAA": {"late": 2}})
    assert len(charts) == 9
    for chart in charts.values():
        figure = go.Figure(chart.data, chart.layout)
        assert figure.data
        assert figure.layout.xaxis.title.text
        assert figure.layout.yaxis.title.text or figure.layout.yaxis.ticktext


def test_risk_is_shown_where_money_is_known_and_else_the_error():
    last = estimate()
    in_money = charts_of(session())[1]["error"]
    assert trace(in_money, "risk")["y"][-1] == pytest.approx(last.money.risk, rel=1e-4)
    assert trace(in_money, "best hedge")["y"][-1] == pytest.approx(last.money.error_sd, rel=1e-4)
    assert trace(in_money, "budget 900")["y"] == [900, 900]
    assert "money" in in_money.layout["yaxis"]["title"]["text"]
    in_prices = charts_of(session(money=None))[1]["error"]
    assert trace(in_prices, "error")["y"][-1] == pytest.approx(math.sqrt(last.error), rel=1e-4)
    assert max(filter(None, trace(in_prices, "band")["y"])) == pytest.approx(
        math.sqrt(last.error_high), rel=1e-4
    )


def test_the_split_adds_up_and_does_not_invent_an_avoidable_part():
    steps = charts_of([estimate(r2=0.8)])[1]["split"].data[0]
    assert steps["x"] == pytest.approx([80, 20, 10])
    assert steps["base"] == pytest.approx([20, 0, 20])
    bars = charts_of([estimate(r2=0.8, delta=None)])[1]["split"].data[0]
    assert bars["text"] == ["80.0%", "20.0%"]


def test_times_and_marks_are_in_the_named_zone():
    times, charts = charts_of(session(), [alert(minute=30)], zone=ZoneInfo("America/New_York"))
    assert times[0] == "2026-01-05 09:30:00"
    assert trace(charts["error"], "critical alert")["x"] == ["2026-01-05 10:00:00"]
    assert charts["error"].layout["xaxis"]["title"]["text"] == "time (America/New_York)"


def test_no_line_or_band_crosses_a_night_or_a_long_halt():
    halted = [e for e in closed_session(minutes=200, day=1) if not 50 < e.blocks / 2 < 150]
    times, charts = charts_of([*closed_session(), *halted])
    joined = [(a, b) for a, b in pairwise(times) if a and b]
    assert all(a[:10] == b[:10] for a, b in joined)
    assert times.count(None) == 2
    band = trace(charts["error"], "band")
    assert band["x"].count(None) == 3
    assert [y is None for y in trace(charts["prices"], "AAA (left)")["y"]] == [
        time is None for time in times
    ]
    assert len(charts["error"].layout["xaxis"]["rangebreaks"]) == 1


def test_a_sparse_history_with_a_dense_live_end_is_one_line():
    minutes = [*range(0, 500, 64), *(500 + step / 6 for step in range(100))]
    assert None not in charts_of([estimate(minute=minute) for minute in minutes])[0]


def test_thinning_keeps_each_sessions_first_and_last():
    days = [closed_session(minutes=390, day=day) for day in range(3)]
    times, _ = charts_of([e for day in days for e in day], most_points=100)
    assert len(times) <= 110
    assert {f"{e.time:%F %T}" for day in days for e in (day[0], day[-1])} <= set(times)


def test_thinning_keeps_the_deepest_loss():
    day = session(minutes=390)
    day[101] = estimate(minute=101, held={"pnl": -9000.0})
    assert min(charts_of(day, most_points=40)[1]["pnl"].data[0]["y"]) == -9000


def test_a_warming_hedge_says_what_each_chart_waits_for():
    _, charts = charts_of([warming()])
    assert {(len(c.data), c.empty) for c in charts.values()} == {
        (0, "Waiting for a first tick of ETF.")
    }


def test_plotly_is_given_no_markup_from_a_name():
    _, charts = charts_of(session(HOSTILE), [alert(HOSTILE)], {HOSTILE: {"<b>": 1}})
    shown = repr(charts).replace("<br>", "")
    assert "&lt;/script&gt;" in shown
    assert not any(sign in shown for sign in ("<", "$", "%{"))
