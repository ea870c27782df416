"""In Chromium: the firm leads, a past day is shown as it was, and small screens lose nothing."""

import dataclasses
import re

import pytest
from msgspec.structs import replace

from streamanova.config.hedge import Hedge
from streamanova.model.messages import Candidate, Delta, FeedHealth
from tests.views.samples import (
    alert,
    closed,
    closed_session,
    estimate,
    firm,
    result,
    session_end,
    several,
    statement,
)
from tests.views.web.stand_in import StandIn, dashboard

expect = pytest.importorskip("playwright.sync_api").expect

HOURS = {"session": "14:30-15:30", "quantity": 1000}
THREE_LEGS = {"ES_MARCH": -6000.0, "OIL_FUTURE": 12_345.0, "GOLD_FUTURE": -7890.0}


def book(*names, **settings):
    return tuple(Hedge(name, "ETF", name=name, **HOURS | settings) for name in names)


def test_the_firm_leads_and_an_account_opens_now_and_on_a_past_day(page, show):
    statements, lost = firm(day=1)
    past = [statement("RATES", final=True, pnl=77.0), closed(estimate())]
    show([*past, *statements, lost, several(day=1)])
    card = page.locator("#headline .card").first
    expect(card.locator("h1")).to_have_text("FIRM")
    expect(card).to_have_class(re.compile("critical"))
    expect(card).to_contain_text(re.compile("P&L -47,285.*RATES has lost 46,085.*is in IBM"))
    expect(card.locator("tbody .name")).to_have_text(["RATES", "DESK"])
    expect(page.locator("#notices")).to_be_empty()
    assert "within its limits" not in page.locator("#headline").inner_text()
    card.get_by_role("link", name="RATES").click()
    expect(page.locator("#tables tbody tr").first).to_have_text("IBM+20,000-46,085")
    page.locator("#sessions a").click()
    expect(page.locator("#summary")).to_contain_text("P&L +77")


def test_the_report_leads_with_the_firm_and_needs_no_hedge(page, open_report):
    statements, lost = firm(final=True)
    open_report(dataclasses.replace(result([], [lost, session_end(lost)]), statements=statements))
    expect(page.locator("#lead")).to_have_class(re.compile("critical"))
    expect(page.locator("#firm")).to_contain_text(re.compile("FIRM.*RATES has lost 46,085"))
    expect(page.locator(".accounts tbody .name")).to_have_text(["FIRM", "RATES", "DESK"])


@pytest.mark.parametrize("accounts", [[], [statement(loss_limit=9000.0)]])
def test_a_greyed_page_never_says_that_all_is_well(page, accounts):
    service = StandIn([estimate(), *accounts])
    with dashboard(service.address) as url:
        with service:
            page.goto(url)
            expect(page.locator("#headline")).to_contain_text("within its limits")
        expect(page.locator("#lost")).to_contain_text("Lost the service")
        assert not re.search("within|good", page.locator("#book").inner_text())
        page.goto("about:blank")


def test_nor_does_a_page_that_has_lost_its_server(page, show):
    show([estimate()])
    expect(page.locator("#headline")).to_contain_text("within its limits")
    page.context.set_offline(True)
    expect(page.locator("#lost")).to_contain_text("server does not answer")
    assert not re.search("within|good", page.locator("#book").inner_text())
    page.goto("about:blank")
    page.errors.clear()  # the browser logs each request that fails


def test_one_of_several_feeds_without_usable_ticks_is_not_live(page, show):
    feeds = [
        FeedHealth("stocks", True, 9, 9, silent_seconds=0.1, quiet_seconds=0.1),
        FeedHealth("fills", True, 9, trades=9, silent_seconds=900, trades_only=True),
    ]
    service = show([estimate()], beat={"feeds": feeds})
    expect(page.locator("#link")).to_contain_text("live")
    only_positions = FeedHealth("futures", True, 9, trades=9, silent_seconds=0.1, quiet_seconds=30)
    service.beat["feeds"] = [*feeds, only_positions]
    expect(page.locator("#link")).to_contain_text("feed silent")
    expect(page.locator("#notices")).to_have_text(
        "▲ Feed futures has sent no usable tick for 30 s."
    )


def test_a_past_day_has_its_own_book_and_says_when_it_was_not_watched(page, show):
    service = show(
        [closed(estimate("OLD")), closed(estimate("OLD", day=2)), estimate("NEW", day=3)]
    )
    service.books = {"2026-01-05": ["OLD"], "2026-01-06": ["OLD"], "2026-01-07": ["OLD", "DEAD"]}
    page.locator("#day").select_option("2026-01-05")
    expect(page.locator("#rows .name")).to_have_text(["OLD"])
    expect(page.locator("#headline")).to_contain_text("Every hedge stayed within its limits")
    page.locator("#day").select_option("2026-01-07")
    expect(page.locator("#headline h1")).to_have_text("1 of 2 hedges not watched. First: DEAD")
    page.get_by_role("link", name="Alerts").click()
    expect(page.locator("#listed")).to_contain_text("so with no alerts: DEAD")
    page.locator("#day").select_option("2026-01-06")
    expect(page.locator("#listed")).to_contain_text("2026-01-06 was not watched")
    expect(page.locator("#listed")).not_to_contain_text("No alert has fired")


def test_a_report_on_an_open_session_is_not_green(page, open_report):
    days = [closed(estimate(name)) for name in "AB"]
    open_report(result([*days, *(closed(estimate(name, 29, day=1)) for name in "AB")]))
    expect(page.locator("#lead")).to_contain_text("2026-01-06 is unfinished, as of 14:59 UTC")
    expect(page.locator("#lead")).not_to_have_class(re.compile("good"))
    expect(page.locator("#lead")).not_to_contain_text("stayed")
    expect(page.get_by_label("A, 2026-01-06: good so far; unfinished, as of 14:59")).to_have_text(
        "◔"
    )


def test_a_report_shows_each_day_with_its_own_book_and_limits(page, open_report):
    over = replace(alert("OLD"), evidence={"budget": 100.0})
    first = estimate("OLD", health="critical", held={"budget": 100.0, "trade": {"ETF": 0.0}})
    found = result(
        [closed(first), *(closed(estimate(name, day=1)) for name in ("OLD", "NEW"))],
        [over, session_end(over)],
    )
    books = {"2026-01-05": book("OLD", quantity=5), "2026-01-06": book("OLD", "NEW")}
    open_report(dataclasses.replace(found, hedges=book("OLD", "NEW", "LATER"), books=books))
    expect(page.locator("#lead .title .badge")).to_have_text(["◆ 1 critical", "✓ 2 good"])
    expect(page.locator("#hedge-1 .above")).to_contain_text(
        re.compile(r"Quantity: \+5.*Budget: 100\.")
    )
    expect(page.locator("#hedge-1")).not_to_contain_text("mended")
    page.locator("#hedge-1").get_by_role("link", name="2026-01-06").click()
    expect(page.locator("#hedge-1 .above")).to_contain_text("Budget: 900.")
    page.locator("#lead").get_by_role("link", name="OLD on 2026-01-05").click()
    expect(page.locator("#hedge-1 .above h3").first).to_have_text("2026-01-05")


def test_an_archived_day_whose_feed_died_keeps_its_figures(page, open_report):
    cut = {"health": "unknown", "health_note": "it was not watched until the close"}
    days = closed_session(minutes=20, held={"risk_interval": (170.0, 185.0)}, **cut)
    open_report(dataclasses.replace(result(days), closed=frozenset({"AAA"})))
    expect(page.locator(".above")).to_contain_text(re.compile(r"\(170 to 185\).*not watched until"))
    expect(page.locator("main")).not_to_contain_text("unfinished")


def test_many_banners_fold_and_a_long_trade_is_whole_on_any_screen(page, show):
    notices = [
        alert("", n, kind="shard_lost", message=f"Shard {n} is lost. " * 9) for n in range(8)
    ]
    show([estimate("AAA", held={"trade": THREE_LEGS}), estimate("BBB"), *notices])
    row = page.locator("#rows .row").first
    for width in 1440, 390, 1024:
        page.set_viewport_size({"width": width, "height": 768})
        expect(row.locator(".trade")).to_contain_text("and sell 7,890 GOLD_FUTURE")
        page.wait_for_function("""() => {
            const box = (part) => rows.querySelector(part).getBoundingClientRect();
            const [row, trade] = [box(".row"), box(".whole")];
            return trade.top >= row.top && trade.bottom <= row.bottom && trade.right <= row.right;
        }""")
    expect(page.locator("#rows .row").last).to_be_in_viewport(ratio=0.99)
    expect(page.locator("#notices p:visible")).to_have_count(0)
    page.get_by_text("And 7 more notices").click()
    expect(page.locator("#notices p:visible")).to_have_count(7)


def test_a_phone_cuts_no_reason_and_no_toolbar_covers_a_chart(page, open_report):
    note = "a fill may have been lost since the service was stopped this morning: send positions"
    days = [e for d in (0, 1) for e in closed_session(day=d, health="unknown", health_note=note)]
    open_report(result(days))
    page.wait_for_selector("[data-drawn]")
    figure = page.locator("[data-chart=prices]")
    toolbar, plot = (figure.locator(part).bounding_box() for part in (".modebar", ".plot"))
    assert toolbar["y"] + toolbar["height"] <= plot["y"]
    page.set_viewport_size({"width": 390, "height": 800})
    expect(figure.locator(".modebar")).to_be_hidden()
    reason = page.locator(".sessions td.words").first
    expect(reason).to_contain_text("stopped this morning")
    assert reason.evaluate("cell => cell.getBoundingClientRect().right") < 390


def test_names_sort_by_their_numbers_and_enter_right_after_end_opens_the_last(page, show):
    show([estimate(f"H{n}") for n in range(1, 301)], "#sort=name")
    expect(page.locator("#rows .name").nth(9)).to_have_text("H10")
    page.evaluate("""() => ["End", "Enter"].forEach((key) =>
        grid.dispatchEvent(new KeyboardEvent("keydown", { key })))""")
    expect(page.locator("#summary h1")).to_have_text("H300")


def test_a_netted_book_shows_contracts_and_a_silent_candidate_is_not_called_slow(page, show):
    held = {"basis": "account", "positions": {"A": 1.0, "ETF": -79.0}, "hedge_units": -116.0}
    ratios = {
        "ratios": {"ETF": 5800.0},
        "ratios_low": {"ETF": 5500.0},
        "ratios_high": {"ETF": 6000.0},
    }
    netted = estimate(account="DESK", parts=("A", "B"), held=held, rho=5800.0, **ratios)
    unheard = (Candidate("CCC", understated=True),)
    show([replace(netted, delta=Delta(False, 20, 3950.0), candidates=unheard)], "#hedge=AAA")
    expect(page.locator("#tables tr", has_text="ETF")).to_contain_text("-79-116-120 to -110")
    expect(page.locator("#tables")).to_contain_text("CCC too few ticks, or none")
    assert not re.search("5,800|3,950|slowly", page.locator("#hedge").inner_text())
