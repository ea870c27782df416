"""The words, formats and order that every view shares."""

from datetime import UTC, datetime
from typing import get_args

import pytest
from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from streamanova.model.messages import FeedHealth, Health, Heartbeat, Horizon
from streamanova.views import explain, figures, formatting, wording
from streamanova.views.episodes import Episode, episodes_of
from streamanova.views.feed_health import feed_faults
from streamanova.views.hedge_state import (
    NO_TICKS,
    HedgeState,
    worst_session,
)
from streamanova.views.results import Outcome, split_by_hedge
from streamanova.views.service_state import ServiceState
from streamanova.views.terminal.summary import show_summary
from streamanova.views.web import notebook
from streamanova.views.web.alert_lists import AlertWriter
from tests.views.samples import (
    alert,
    closed,
    closed_session,
    estimate,
    recovery,
    released,
    result,
    session_end,
    several,
)


def test_numbers_at_their_edges():
    texts = [formatting.number(x) for x in (None, -0.0, 999.7, -999.7, 1.5e-9, 12_345.6)]
    assert texts == ["-", "0", "1,000", "-1,000", "1.5e-09", "12,346"]
    assert (formatting.move(-1e-9), formatting.signed(3.0)) == ("0", "+3")
    shares = [formatting.share(x) for x in (None, 0.0, 0.004, 0.66, 0.99962, 1 - 1e-9)]
    assert shares == ["-", "0%", "0.4%", "66.0%", "99.96%", "100%"]


@given(st.sampled_from(get_args(Health)), st.sets(st.sampled_from(["info", "warning", "critical"])))
def test_a_view_shows_the_health_that_it_is_given(health, severities):
    e = estimate(health=health, health_note="a note")
    assert HedgeState(e, [Episode(alert(severity=s)) for s in severities]).label == health


def test_no_figure_is_shown_that_the_data_cannot_support():
    assert figures.r2(estimate(r2=0.0, r2_low=0.0, r2_high=0.7)).value is None
    early = estimate(verdict="warming_up")
    assert {figures.r2(early), figures.error(early), *figures.ratios(early).values()} == {
        (None,) * 3
    }
    noise = Horizon(4, 65, error=0.0, error_low=0.0), Horizon(16, 9, error=7e10, error_low=1.0)
    assert figures.horizons(estimate(horizons=noise)) == []


def test_the_order_is_by_health_and_then_by_money():
    book = [
        estimate("large loss", held={"pnl": -9000.0}, health="critical"),
        released(estimate("critical alert")),
        estimate("warning", r2=0.1, health="warning"),
        estimate("stale", status="stale", health="unknown"),
        estimate("much risk", r2=0.2),
        estimate("info alert", r2=0.99),
    ]
    alerts = [alert("critical alert"), alert("info alert", severity="info")]
    state = ServiceState("", {e.hedge: e for e in book[::-1]}, alerts, connected=True)
    assert [s.estimate for s in state.ranked] == book


def test_a_blip_is_not_a_worse_day_than_a_lasting_fault():
    blip, fault = alert(severity="warning"), alert(day=1, severity="warning")
    days = [
        HedgeState(closed(estimate(r2=0.5, health="warning")), episodes_of([blip, recovery(blip)])),
        HedgeState(
            closed(estimate(day=1, health="warning")),
            episodes_of([fault, session_end(fault, day=1)]),
        ),
    ]
    assert worst_session(days) is days[1]


def test_a_closed_session_gets_the_interval_and_a_running_one_the_band():
    e = estimate(r2_interval=(0.89, 0.91), held={"risk_interval": (300.0, 305.0)})
    assert (figures.r2(e).low, figures.risk(e).low) == (e.r2_low, e.money.risk_low)
    assert (figures.r2(closed(e)).low, figures.risk(closed(e)).low) == (0.89, 300.0)


def test_money_says_whose_it_is():
    assert "suppose the best hedge" in explain.money(estimate(held={"basis": "best_hedge"}))
    assert "suppose the best hedge" in explain.money(released(estimate(delta=None)))
    # An older release gave only the error and what the delta adds to it.
    assert "Risk ±349, against a budget of 900; the best hedge would leave ±247." in explain.money(
        released(estimate())
    )


def test_no_trade_is_advised_from_old_prices():
    assert "Buy 100 ETF" in explain.action(HedgeState(several()))
    stale = HedgeState(
        several(status="stale", health="warning"),
        [Episode(alert(kind="delta_off", severity="warning"))],
    )
    assert "100 ETF" not in explain.action(stale)
    assert explain.action(stale).startswith("Check the feed")
    assert explain.money(stale.estimate).startswith("On old prices")


@pytest.mark.parametrize(
    ("held", "advice"),
    [
        ({"trade": {"ETF": 0.0}}, "The excess risk came from an earlier position"),
        ({"trade": {"ETF": 0.0}, "budget": 100.0}, "Cut the position"),
        ({"trade": {}}, "Cut the position"),
        ({"trade": {"ETF": 50.0}}, "Buy 50 ETF"),
        ({"positions": {"AAA": 0.0, "ETF": 0.0}}, "It is flat"),
    ],
)
def test_the_advice_on_a_budget_that_was_passed_goes_by_what_is_held_now(held, advice):
    over = Episode(alert(kind="over_budget", severity="critical"))
    e = estimate(health="critical", held={"basis": "account", "budget": 280.0} | held)
    assert explain.action(HedgeState(e, [over])).startswith(advice)


def test_a_silent_feed_does_not_take_away_what_a_critical_position_needs():
    blind = HedgeState(several(), [Episode(alert())], NO_TICKS)
    assert explain.action(blind).startswith("Check the feed. On the last prices: Buy 100 ETF")


def test_an_alert_that_has_recovered_gives_no_advice():
    loss, lag = alert(kind="loss_limit"), alert(kind="lagging_leg", severity="warning")
    assert "escalate" in explain.action(
        HedgeState(estimate(health="critical"), episodes_of([loss, lag]))
    )
    over = HedgeState(estimate(health="warning"), episodes_of([loss, recovery(loss), lag]))
    assert explain.action(over) == "Check the feed's delay and clock."


def test_an_episode_that_came_again_and_again_shows_its_count(capsys):
    thin = alert(kind="stale_feed", severity="warning")
    messages = [thin, replace(recovery(thin), evidence={"times": 14})]
    show_summary(result([closed(estimate())], messages))
    assert "stale_feed (warning, 14 times" in capsys.readouterr().out
    assert "stale feed ×14" in AlertWriter(UTC).table(episodes_of(messages), 5)


def test_a_supposed_hedge_is_told_with_all_of_its_instruments():
    e = several()
    supposed = replace(e, money=replace(e.money, basis="best_hedge", hedge_units=-500.0))
    assert "0.5000 ETF and -0.2300 OIL" in explain.action(HedgeState(supposed))


def test_a_verdict_claims_no_more_than_the_figures_show():
    assert "within the tolerance of 20%" in wording.verdict(estimate(r2=0.9))
    assert "past the tolerance of 20%" in wording.verdict(estimate(r2=0.78))
    assert "to measure: at most 1.0%" in wording.verdict(estimate(r2=1.0, r2_low=0.99))
    hopeless = estimate(verdict="inconclusive", waiting_for="quotes in place of trades")
    assert "quotes in place of trades" in wording.verdict(hopeless)


def test_a_feed_of_heartbeats_without_ticks_is_silent():
    feed = FeedHealth("p", True, 9, 5, silent_seconds=0.1, quiet_seconds=30)
    beat = Heartbeat(datetime.now(UTC), feeds=[feed])
    assert [fault.text for fault in feed_faults(beat, [estimate()])] == [
        "Feed p has sent no usable tick for 30 s."
    ]
    assert feed_faults(beat, [estimate()], silent_after=60) == []


def labels(watched, **settings):
    book = split_by_hedge(result([closed(estimate(day=day)) for day in watched], **settings))
    return [session.label for session in book[0].sessions]


def test_a_weekend_is_not_an_unwatched_day_unless_the_hedge_trades_then():
    assert labels([4, 7]) == ["good", "good"]
    assert labels([4, 7], days="mon-sat") == ["good", "unwatched", "good"]


def test_a_holiday_of_the_calendar_is_not_an_unwatched_day():
    pytest.importorskip("exchange_calendars")
    assert len(labels([11, 15], calendar="XNYS")) == 2


def test_starting_afresh_does_not_clear_a_days_fault():
    morning = closed(estimate(minute=20, health="critical"))
    assert Outcome(result([morning, closed(estimate())])).label == "critical"


def test_the_trade_of_several_days_is_the_latest_ones(capsys):
    bad = closed(estimate(health="critical", held={"trade": {"ETF": -900.0}}))
    show_summary(result([bad, closed(estimate(day=1, held={"trade": {"ETF": 70.0}}))]))
    told = " ".join(capsys.readouterr().out.split("\n\n")[1].split())
    assert told.startswith("CRITICAL AAA 2026-01-05")
    assert ("Latest 2026-01-06 is good" in told, "buy 70 ETF" in told) == (True, True)
    assert "sell" not in told


def test_an_alert_of_no_one_hedge_counts_for_the_book():
    outcome = result([closed(estimate())], [replace(alert(kind="bad_fill"), hedge="")])
    assert Outcome(outcome).label == "critical"


def test_a_range_whose_ends_read_the_same_is_left_out():
    assert formatting.bounds((0.99781, 0.99812), formatting.share) == ""
    assert formatting.bounds((0.99681, 0.99812), formatting.share) == " (99.7% to 99.8%)"


def test_an_alert_beside_the_figures_of_the_close_has_its_time():
    over = alert(message="The risk is ±101.")
    day = result(closed_session(health="critical"), [over, session_end(over)])
    assert f"At {over.since:%H:%M} UTC: The risk is ±101." in notebook.table_html(day)


def test_a_past_day_with_no_hours_has_closed_and_so_have_its_alerts(capsys):
    day = result(closed_session(minutes=40), [alert(), session_end(alert(), 40)], session=None)
    show_summary(day)
    said = capsys.readouterr().out
    assert "until the close" in said
    assert "still firing" not in said and "unfinished" not in said


def test_the_advice_is_scored_on_each_day(capsys):
    days = [
        each
        for day, followed in enumerate((77.0, 88.0))
        for each in closed_session(day=day, held={"risk_if_followed": followed})
    ]
    show_summary(result(days), details=True)
    said, page = capsys.readouterr().out, notebook.table_html(result(days))
    assert "Hindsight   Following the advice would have risked ±88" in said
    assert "77" in said[said.index("risk on advice") :]
    assert "±77" in page and "±88" in page
