"""What the dashboard keeps, and what it makes of it, without sockets."""

from datetime import UTC, datetime

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamanova.model.messages import FeedHealth, Heartbeat, Snapshot
from streamanova.views import figures, wording
from streamanova.views.web import histories as limits
from streamanova.views.web.book_page import MOST_ROWS, Query, book_page
from streamanova.views.web.connection import health
from streamanova.views.web.hedge_page import hedge_page
from streamanova.views.web.histories import Histories
from streamanova.views.web.markup import tag
from streamanova.views.web.service_state import ServiceState
from streamanova.views.web.sparkline import Sparkline
from tests.views.web.samples import alert, at, estimate, session, warming


def book_of(estimates, alerts=(), **beat):
    heartbeat = Heartbeat(datetime.now(UTC), hedges=len(estimates), **beat)
    return ServiceState(
        "the address", {e.hedge: e for e in estimates}, alerts, heartbeat, True, at(0)
    )


def listed(book, **query):
    return [row["name"] for row in book_page(book, Histories(), Query(**query), UTC)["rows"]]


BOOK = book_of(
    [
        estimate("good", r2=0.99),
        estimate("bad", r2=0.5, status="rejected", verdict="rejected"),
        estimate("costly", r2=0.9),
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


def test_a_stale_hedge_never_reads_as_a_good_one():
    stale = estimate(status="stale", waiting_for="a tick of ETF")
    headline = book_page(book_of([stale]), Histories(), Query(), UTC)["headline"]
    assert "Worst" in headline
    assert "a tick of ETF" in headline
    assert "holds" not in headline


def test_a_silent_feed_is_no_news_once_every_market_has_closed():
    feeds = [FeedHealth("prices", True, 1, 1, silent_seconds=600)]
    assert health(book_of([estimate()], feeds=feeds), UTC, 10)["state"] == "silent"
    assert health(book_of([estimate()], feeds=feeds), UTC, 900)["state"] == "live"
    assert health(book_of([estimate(status="closed")], feeds=feeds), UTC, 10)["state"] == "live"


def test_a_hedge_shows_the_drops_of_its_own_symbols_only():
    dropped = {symbol: {"late": 1} for symbol in ("CALL", "PUT", "ETF", "OTHER")}
    book = book_of([estimate(target="CALL+2*PUT")], dropped=dropped)
    drops = hedge_page(book, Histories(), "AAA", "", UTC)["charts"]["charts"][-1]
    assert set(drops.layout["yaxis"]["ticktext"]) == {"CALL: late", "PUT: late", "ETF: late"}


def test_charts_are_sent_again_only_after_a_change():
    histories, book = Histories(), book_of([estimate()])
    have = hedge_page(book, histories, "AAA", "", UTC)["revision"]
    assert hedge_page(book, histories, "AAA", have, UTC)["charts"] is None
    histories.observe(alert())
    assert hedge_page(book, histories, "AAA", have, UTC)["charts"]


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


def test_a_watched_session_stays_bounded_and_restarts_with_the_next():
    histories = Histories()
    histories.session(estimate(minute=0))
    for step in range(2000):
        histories.observe(estimate(minute=step / 4))
    kept = histories.session(estimate()).estimates
    assert len(kept) <= limits.MOST_LIVE_POINTS + 2
    assert kept[-1].time == at(1999 / 4)
    histories.observe(estimate(day=1))
    assert histories.session(estimate()).estimates == (estimate(day=1),)


@pytest.mark.parametrize(
    ("value", "text"),
    [
        (None, "-"),
        (0.0, "0%"),
        (0.004, "0.4%"),
        (0.66, "66.0%"),
        (0.99962, "99.96%"),
        (1 - 1e-9, "100%"),
    ],
)
def test_a_share_keeps_the_digits_that_matter(value, text):
    assert figures.share(value) == text


def test_a_verdict_claims_no_more_than_the_figures_show():
    assert "holds within the tolerance of 20%" in wording.verdict(estimate(r2=0.9))
    assert "it is past the tolerance of 20%" in wording.verdict(estimate(r2=0.78))
    unseen = wording.verdict(estimate(r2=1.0, r2_low=0.99))
    assert "too small to measure: at most 1%" in unseen


@given(st.text())
def test_no_text_escapes_its_element_or_attribute(text):
    html = tag("p", text, title=text)
    assert (html.count("<"), html.count(">"), html.split(">")[0].count('"')) == (2, 2, 2)
    assert html.isprintable()
