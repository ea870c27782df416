"""The dashboard in Chromium: a bad day never looks good, and past days and alerts can be found."""

import re

import pytest

from streamanova.model.messages import FeedHealth, Usual
from tests.views.samples import (
    alert,
    closed,
    closed_session,
    estimate,
    recovery,
    released,
    session,
    session_end,
    several,
    silence,
    with_old_trade,
)

expect = pytest.importorskip("playwright.sync_api").expect

LOSS = alert(kind="loss_limit", message="AAA has lost 70,000.")
RED, NEUTRAL = re.compile("critical"), re.compile("unknown")


@pytest.mark.parametrize("sender", [lambda e: e, released], ids=["today's", "released"])
def test_a_day_that_closed_with_a_loss_is_red_until_the_next_open(page, show, sender):
    final = sender(closed(estimate(health="critical")))
    show([sender(closed(estimate("BBB"))), LOSS, session_end(LOSS), final])
    card = page.locator("#headline .card")
    expect(card).to_contain_text("until the close. At the time: AAA has lost 70,000.")
    expect(card).to_have_class(RED)
    expect(card.locator("h1")).to_have_text("Worst: AAA")


def test_a_feed_that_is_dead_at_the_open_is_not_live(page, show):
    overnight = FeedHealth("prices", True, 9, 9, silent_seconds=60_000)
    service = show([closed(estimate())], beat={"feeds": [overnight]})
    expect(page.locator("#headline")).to_contain_text("Every hedge stayed within its limits")
    service.beat["in_session"] = 1
    expect(page.locator("#link")).to_contain_text("feed silent")
    expect(page.locator("#notices")).to_contain_text("Feed prices has been silent for 16.7 h")
    expect(page.locator("#headline h1")).to_contain_text("Ticks are not coming")
    expect(page.locator("#headline")).to_contain_text("Check the feed")
    assert page.locator("main .good").count() == 0


def test_a_silent_feed_beside_a_working_one_is_named_but_blinds_no_hedge(page, show):
    feeds = [FeedHealth("prices", True, 9, 9, silent_seconds=0.1), FeedHealth("fills", True)]
    show([estimate()], beat={"feeds": feeds})
    expect(page.locator("#notices")).to_contain_text("Feed fills has sent nothing")
    expect(page.locator("#headline h1")).to_have_text("A feed is at fault. Worst hedge: AAA")
    expect(page.locator("#rows .health")).to_contain_text("good")


def test_a_feed_that_turns_unreadable_is_named_with_its_error(page, show):
    service = show([estimate()])
    expect(page.locator("#link")).to_contain_text("live")
    broken = FeedHealth("prices", True, 90, 50, 40, "not JSON", 0.1, unreadable=True)
    service.beat["feeds"] = [broken]
    expect(page.locator("#link")).to_contain_text("feed unreadable")
    expect(page.locator("#notices")).to_contain_text("prices sends what cannot be read: not JSON")
    expect(page.locator("#headline .card")).to_have_class(re.compile("warning"))


def test_a_list_of_alerts_says_that_it_is_loading_and_what_it_leaves_out(page, show):
    fired = [alert("BBB", 1 + n / 100, kind="gap", severity="info") for n in range(2600)]
    flood = [message for each in fired for message in (each, recovery(each, 0))]
    early = alert(minute=0.5, kind="jump", severity="warning")
    service = show(
        [early, recovery(early, 0), *flood, estimate("BBB")], "#hedge=AAA", answering=False
    )
    expect(page.locator("#link")).to_contain_text("live")  # no snapshot would repair a loss
    service.send(estimate())
    expect(page.locator("#alerts")).to_contain_text("Loading the alerts")
    service.answering = True
    expect(page.locator("#alerts")).to_contain_text("may be left out")
    expect(page.locator("#alerts")).not_to_contain_text("None")


def test_without_a_tolerance_a_real_hedge_is_neutral_and_says_what_to_set(page, show):
    rejected = {"status": "rejected", "verdict": "rejected", "tolerance": None}
    show([estimate(**rejected, health="unknown", health_note="set a tolerance or a budget")])
    expect(page.locator("#headline")).to_contain_text("Set a tolerance or a budget")
    expect(page.locator("#headline .card")).to_have_class(NEUTRAL)
    page.locator("#rows .row").click()
    expect(page.locator("#summary")).to_contain_text("Set a tolerance to have that judged")
    assert "rejected" not in page.locator("body").text_content()
    assert page.locator("main :is(.critical, .warning)").count() == 0


def test_the_rejected_filter_finds_closed_hedges_and_a_restart_keeps_the_clock(page, show):
    bad = closed(estimate("BAD", verdict="rejected", health="warning"))
    show([bad, estimate("FINE")], "#only=rejected", {"feed_time": None})
    expect(page.locator("#chips button")).to_contain_text(["All", "warning", "good", "1 rejected"])
    expect(page.locator("#rows .name")).to_have_text(["BAD"])
    expect(page.locator("#clock")).to_have_text("latest tick 2026-01-05 15:30:00 UTC")


def test_any_past_day_opens_and_a_hedge_has_its_days_beside_what_is_usual(page, show):
    usual = Usual(5, 0.95, 0.93, 0.97, 200.0, 150.0, 260.0, ("risk_high",))
    monday = [*closed_session(health="critical", usual=usual), LOSS, session_end(LOSS)]
    show([*monday, *closed_session(day=2), *session(minutes=5, day=3)])
    expect(page.locator("#headline")).to_contain_text("Every hedge is within its limits")
    page.locator("#day").select_option("2026-01-05")
    expect(page.locator("#headline")).to_contain_text("AAA has lost 70,000.")
    expect(page.locator("#past")).to_contain_text("This is 2026-01-05")
    page.locator("#rows .row").click()
    page.wait_for_function("() => document.querySelector('.plot')?.data?.[1].y.length === 61")
    days = page.locator("#sessions tbody tr")
    expect(days).to_contain_text(["2026-01-07", "2026-01-06○ unwatched", "unusually high risk"])
    expect(page.locator("#sessions")).to_contain_text("risk usually ±200 (150 to 260)")
    page.get_by_role("link", name="2026-01-07").click()
    expect(page.locator("#summary")).to_contain_text("as of 2026-01-07")
    page.get_by_role("link", name="Back to now").click()
    expect(page.locator("#summary")).to_contain_text("as of 2026-01-08")


def test_the_first_screen_has_the_cause_and_only_the_trade_of_now(page, show):
    over = with_old_trade(alert(message="AAA is over its budget."))
    lifted = alert(minute=20, kind="delta_off", severity="warning", message="It was lifted.")
    show([several(), estimate("BBB", held={"basis": "best_hedge"}), over, lifted])
    card = page.locator("#headline")
    for words in "AAA is over its budget.", "It was lifted.", "Buy 100 ETF and sell 40 OIL":
        expect(card).to_contain_text(words)
    expect(card).not_to_contain_text("8,104")
    expect(page.locator("#rows .trade").first).to_have_text("buy 100 ETF and sell 40 OIL; add BBB")
    expect(page.locator("#rows .pnl")).to_have_text(["-180", "-12*"])
    expect(page.locator("#footnote")).to_contain_text("* These figures suppose the best hedge")


def test_the_alerts_page_has_ended_alerts_filters_and_one_line_for_an_outage(page, show):
    hedges = [f"H{n}" for n in range(500)]
    jump = alert("H1", day=-1, kind="jump", severity="warning")
    yesterday = [*closed_session("H1", 1, day=-1), jump, recovery(jump)]
    show([*yesterday, *map(estimate, hedges), *silence(hedges), alert("H10")])
    expect(page.locator("#headline")).to_contain_text("ETF is silent: 500 hedges")
    page.get_by_role("link", name="Alerts (2)").click()
    rows = page.locator("#listed tbody tr")
    expect(rows).to_contain_text(["over budget", "ETF is silent: 500 hedges", "jump"])
    for name, choice, found in [
        ("state", "resolved", ["jump"]),
        ("kind", "stale_feed", ["ETF is silent"]),
        ("severity", "critical", ["H10"]),
    ]:
        page.locator(f"[name={name}]").select_option(choice)
        page.reload()
        expect(rows).to_have_count(len(found))
        expect(rows).to_contain_text(found)
        page.locator(f"[name={name}]").select_option("")
    page.locator("[name=about]").fill("H1")
    expect(rows).to_have_count(2)
    page.locator("#day").select_option("2026-01-04")
    expect(rows).to_have_count(1)
    expect(rows).to_contain_text("jump")


def test_an_alert_of_the_service_itself_takes_the_green_from_the_headline(page, show):
    show([estimate(), alert("", kind="shard_lost", message="Shard 1 has stopped.")])
    expect(page.locator("#notices")).to_contain_text("Shard 1 has stopped.")
    expect(page.locator("#headline .card")).to_have_class(RED)
