"""The page in Chromium, against a publisher that says what each test needs."""

import contextlib
import re
from urllib.parse import urlsplit

import pytest

from streamanova.model.messages import FeedHealth
from streamanova.model.text import printable
from tests.views.web.samples import HOSTILE, alert, estimate, recovery, session, warming
from tests.views.web.stand_in import StandIn, dashboard

expect = pytest.importorskip("playwright.sync_api").expect


@pytest.fixture
def show(page):
    """Opens the page on a service that has sent these messages, and returns that service."""
    with contextlib.ExitStack() as stack:

        def open_page(earlier, **settings):
            service = stack.enter_context(StandIn(earlier))
            page.goto(stack.enter_context(dashboard(service.address, **settings)))
            stack.callback(page.goto, "about:blank")
            return service

        yield open_page


def names(page):
    return page.locator("#rows .name")


def plotted(page, chart, trace, points):
    page.wait_for_function(
        """([chart, name, points]) => document.querySelector(`[data-chart=${chart}] .plot`)
            ?.data?.find((trace) => trace.name === name)?.y.length === points""",
        arg=[chart, trace, points],
    )


def test_an_alert_makes_its_hedge_the_headline_until_it_resolves(page, show):
    service = show([estimate("AAA"), estimate("BBB", r2=0.95)], timezone="America/New_York")
    expect(page.locator("#headline")).to_contain_text("Every hedge holds")
    fired = alert("BBB", minute=45)
    service.send(fired)
    expect(page.locator("#headline h1")).to_have_text("Worst: BBB")
    expect(page.locator("#headline")).to_contain_text(
        "critical: over budget since 10:15:00 EST (15 min ago). Then: BBB has passed its limit."
    )
    expect(names(page)).to_have_text(["BBB", "AAA"])
    expect(page).to_have_title("(1) streamanova")
    service.send(recovery(fired))
    expect(names(page)).to_have_text(["AAA", "BBB"])


def test_the_whole_session_is_there_for_a_late_joiner_and_after_a_reload(page, show):
    service = show([*session(minutes=40), alert()])
    all_points = re.compile(r"^(\S+ ){40}\S+$")
    expect(page.locator(".sparkline polyline")).to_have_attribute("points", all_points)
    names(page).click()
    plotted(page, "error", "error", 41)
    service.send(estimate(minute=41))
    plotted(page, "error", "error", 42)
    page.reload()
    plotted(page, "error", "critical alert", 1)
    plotted(page, "ratio", "desk's delta", 42)
    expect(page.locator("#charts .js-plotly-plot")).to_have_count(7)
    expect(page.locator("#alerts")).to_contain_text("still open")


def test_a_zoom_reaches_every_time_chart_and_outlasts_an_update(page, show):
    service = show(session())
    names(page).click()
    plotted(page, "prices", "AAA (left)", 61)
    box = page.locator("[data-chart=error] .nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 60)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 0.75, box["y"] + 60, steps=3)
    page.mouse.up()
    service.send(estimate(minute=61))
    plotted(page, "prices", "AAA (left)", 62)
    start = "document.querySelector('[data-chart=prices] .plot').layout.xaxis.range[0]"
    assert "2026-01-05 14:58" < page.evaluate(start) < "2026-01-05 15:02"
    page.mouse.dblclick(box["x"] + 100, box["y"] + 60)
    page.wait_for_function(f"() => {start} < '2026-01-05 14:31'")


def test_a_large_book_keeps_few_rows_and_works_by_keyboard(page, show):
    service = show([estimate(f"H{i:04}", r2=0.5 + i / 10_001) for i in range(5000)])
    expect(names(page).first).to_have_text("H0000")
    page.keyboard.press("End")
    expect(page.locator("[aria-selected=true] .name")).to_have_text("H4999")
    expect(names(page).last).to_be_in_viewport()
    assert names(page).count() < 150
    assert len(service.asked) < 400
    page.keyboard.press("/")
    page.keyboard.type("h123")
    expect(names(page)).to_have_count(10)
    page.get_by_role("button", name="Error (money)").press("Enter")
    page.get_by_role("button", name="Error (money)").press("Enter")
    expect(names(page).first).to_have_text("H1239")
    for key in "/", "Enter", "ArrowDown", "Enter":
        page.keyboard.press(key)
    expect(page.locator("#summary h1")).to_have_text("H1238")
    page.keyboard.press("Escape")
    expect(page.locator("#filter")).to_be_visible()
    expect(page.locator("#filter")).to_have_value("h123")
    assert page.evaluate("grid.scrollWidth <= grid.clientWidth")


def test_names_stay_text(page, show):
    service = show([*session(HOSTILE), alert(HOSTILE)])
    service.beat |= {"dropped": {HOSTILE: {"late": 1}}, "missing": [HOSTILE], "arrived": ["ETF"]}
    expect(names(page)).to_have_text(printable(HOSTILE))
    expect(page.locator("#notices")).to_contain_text(printable(HOSTILE))
    names(page).click()
    expect(page.locator("#summary h1")).to_have_text(printable(HOSTILE))
    expect(page.locator("[data-chart=prices] .legend")).to_contain_text("</script><img src=x")
    expect(page.locator("[data-chart=drops] .ytick")).to_contain_text("</script><img src=x")
    assert page.locator("img, svg a").count() == 0
    assert page.evaluate("window.attacked") is None


def test_an_empty_book_a_warming_hedge_and_a_silent_feed_say_so(page, show):
    service = show([])
    expect(page.locator("#headline")).to_contain_text("waiting for a [[hedge]] table")
    service.send(warming())
    expect(page.locator("#rows")).to_contain_text("a first tick of ETF")
    names(page).click()
    expect(page.locator("[data-chart=error] .empty")).to_contain_text("a first tick of ETF")
    service.beat["feeds"] = [FeedHealth("prices", True, 9, 9, silent_seconds=45)]
    expect(page.locator("#notices")).to_contain_text("Feed prices has been silent for 45 s")
    expect(page.locator("#link")).to_contain_text("feed silent")


def test_the_page_says_that_its_server_is_gone_and_comes_back_by_itself(page):
    with StandIn([estimate()]) as service:
        with dashboard(service.address) as url:
            page.goto(url)
            expect(names(page)).to_have_text(["AAA"])
        expect(page.locator("#lost")).to_contain_text("server does not answer")
        service.send(estimate("BBB"))
        with dashboard(service.address, bind=urlsplit(url).port):
            expect(names(page)).to_have_text(["AAA", "BBB"])
            expect(page.locator("#lost")).to_be_hidden()
            page.goto("about:blank")
    # The browser itself logs each request that fails.
    page.errors[:] = [error for error in page.errors if "net::ERR_" not in error]


def test_the_token_is_asked_for_once_and_leaves_the_address_bar(page, show, monkeypatch):
    monkeypatch.setenv("STREAMANOVA_DASHBOARD_TOKEN", "correct horse & battery")
    show([estimate()])
    page.locator("[name=token]").fill("correct horse & battery")
    page.keyboard.press("Enter")
    expect(names(page)).to_have_text(["AAA"])
    assert "token" not in page.url
    page.errors[:] = [error for error in page.errors if "401" not in error]
