"""What the dashboard keeps, and what it makes of it, without sockets."""

from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamanova.model.messages import Heartbeat, Snapshot
from streamanova.views.episodes import episodes_of
from streamanova.views.recent_alerts import AlertCache, RecentAlerts
from streamanova.views.service_state import ServiceState
from streamanova.views.web import histories as limits
from streamanova.views.web.alert_lists import AlertWriter
from streamanova.views.web.archive_cache import ArchiveCache
from streamanova.views.web.book_page import MOST_ROWS, BookQuery, book_page
from streamanova.views.web.hedge_page import HedgeQuery, hedge_page
from streamanova.views.web.histories import Histories, Sparkline
from streamanova.views.web.markup import tag
from tests.views.samples import alert, at, closed, estimate, recovery, session, warming

WRITER = AlertWriter(UTC)


def book_of(estimates, alerts=(), **beat):
    heartbeat = Heartbeat(datetime.now(UTC), hedges=len(estimates), **beat)
    return ServiceState(
        "the address", {e.hedge: e for e in estimates}, alerts, heartbeat, True, at(0)
    )


def listed(book, **query):
    return [row["name"] for row in book_page(book, Histories(), BookQuery(**query), WRITER)["rows"]]


BOOK = book_of(
    [
        estimate("good", r2=0.99),
        estimate("bad", r2=0.5, status="rejected", verdict="rejected", health="warning"),
        estimate("costly", r2=0.9, health="critical"),
        warming("new"),
    ],
    [alert("costly")],
)


@pytest.mark.parametrize(
    ("query", "names"),
    [
        ({}, ["costly", "bad", "new", "good"]),
        ({"sort": "r2"}, ["bad", "costly", "good", "new"]),
        ({"sort": "r2", "reverse": "1"}, ["good", "costly", "bad", "new"]),
        ({"sort": "name", "offset": 1, "limit": 2}, ["costly", "good"]),
        ({"offset": 99, "limit": 1}, ["good"]),
        ({"filter": "etf BUDGET"}, ["costly"]),
        ({"only": "rejected"}, ["bad"]),
        ({"only": "critical"}, ["costly"]),
    ],
)
def test_sorting_and_filtering(query, names):
    assert listed(BOOK, **query) == names


def test_an_answer_has_a_bounded_number_of_rows():
    assert len(listed(book_of([warming(f"H{i}") for i in range(900)]), limit=900)) == MOST_ROWS


def test_a_sparkline_spans_the_session_in_few_points_and_ends_on_the_latest():
    line = Sparkline([*session(minutes=1000), estimate(minute=1000.01, recent_r2=0.0)])
    points = line.svg().split('points="')[1].split('"')[0].split()
    assert 24 <= len(points) <= 48
    assert (points[0].split(",")[0], points[-1]) == ("3.0", "117.0,21.0")
    line.add(estimate(minute=0, day=1))
    assert line.svg().split('points="')[1].split('"')[0].count(",") == 1


def test_a_snapshot_is_wanted_once_and_only_for_rows_on_show():
    histories = Histories()
    for name in "AAA", "BBB":
        histories.observe(estimate(name))
    assert histories.next_wanted() is None
    histories.sparklines(["BBB"])
    assert histories.next_wanted() == "BBB"
    histories.fill("BBB", Snapshot("BBB", session("BBB")), None)
    histories.observe(estimate("BBB", minute=61))
    histories.sparklines(["BBB"])
    assert histories.next_wanted() is None


def test_an_estimate_that_comes_during_a_snapshot_stays_on_the_chart():
    histories, before, during = Histories(), estimate(minute=70), estimate(minute=71)
    histories.course(before)
    assert histories.next_wanted() == "AAA"
    histories.observe(during)
    histories.fill("AAA", Snapshot("AAA", session("AAA")), before)
    assert histories.course(before).estimates[-1] == during


def test_a_watched_session_stays_bounded_and_restarts_with_the_next():
    histories = Histories()
    histories.course(estimate(minute=0))
    for step in range(2000):
        histories.observe(estimate(minute=step / 4))
    kept = histories.course(estimate()).estimates
    assert len(kept) <= limits.MOST_LIVE_POINTS + 2
    assert kept[-1].time == at(1999 / 4)
    histories.observe(estimate(day=1))
    assert histories.course(estimate()).estimates == (estimate(day=1),)


def test_charts_are_sent_again_only_after_a_change():
    def page(state, have):
        return hedge_page(state, histories, ArchiveCache(None, ""), HedgeQuery("AAA", have), WRITER)

    histories, quiet = Histories(), book_of([estimate()])
    have = page(quiet, "")["revision"]
    assert page(quiet, have)["charts"] is None
    assert page(book_of([estimate()], [alert()]), have)["charts"]


def test_the_memory_of_alerts_is_as_large_after_300_sessions_as_after_20():
    memory, sizes = AlertCache(), []
    for day in range(300):
        for fired in (alert(f"H{n}", day=day) for n in range(10)):
            memory.add(fired)
            memory.add(recovery(fired))
        sizes.append(len(memory.recent(at(60, day)).episodes))
    assert sizes[19] == sizes[-1] == 70
    assert memory.recent(None).complete_from == at(30, 292)


def test_a_closed_session_is_not_blamed_for_the_day_before():
    lost = alert(minute=50, kind="loss_limit")
    recent = RecentAlerts(episodes_of([lost, recovery(lost)]))
    short_day = closed(estimate(minute=20, day=1))
    assert ServiceState("", recent=recent).hedge_state(short_day).causes == []


@given(st.text())
def test_no_text_escapes_its_element_or_attribute(text):
    html = tag("p", text, title=text)
    assert (html.count("<"), html.count(">"), html.split(">")[0].count('"')) == (2, 2, 2)
    assert html.isprintable()
