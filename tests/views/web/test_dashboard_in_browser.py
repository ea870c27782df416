"""The page in Chromium, against a publisher that says what each test needs."""

import re
import socket
import time
from urllib.parse import urlsplit

import pytest

from streamanova.model.messages import FeedHealth
from streamanova.model.text import printable
from tests.views.samples import HOSTILE, alert, estimate, recovery, session, several, warming
from tests.views.web.stand_in import StandIn, dashboard

expect = pytest.importorskip("playwright.sync_api").expect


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
    expect(page.locator("#headline")).to_contain_text("Every hedge is within its limits")
    fired = alert("BBB", minute=45)
    service.send(fired)
    expect(page.locator("#headline h1")).to_have_text("Worst: BBB")
    expect(page.locator("#headline")).to_contain_text(
        "over budget since 10:15:00 EST (15 min ago). At the time: BBB has passed its limit."
    )
    expect(names(page)).to_have_text(["BBB", "AAA"])
    expect(page).to_have_title("(1) streamanova")
    service.send(recovery(fired))
    expect(names(page)).to_have_text(["AAA", "BBB"])


def test_the_whole_session_is_there_for_a_late_joiner_and_after_a_reload(page, show):
    service = show([*session(minutes=40), alert()])
    all_points = re.compile(r"^(\S+ ){40}\S+$")
    expect(page.locator(".sparkline polyline")).to_have_attribute("points", all_points)
    names(page).get_by_role("link").click()
    plotted(page, "error", "risk", 41)
    service.send(estimate(minute=41))
    plotted(page, "error", "risk", 42)
    page.reload()
    plotted(page, "error", "critical alert", 1)
    plotted(page, "ratio", "ratio held", 42)
    expect(page.locator("#charts .js-plotly-plot")).to_have_count(8)
    expect(page.locator("#alerts")).to_contain_text("still firing")


def test_a_zoom_reaches_every_time_chart_and_outlasts_an_update(page, show):
    service = show(session())
    names(page).get_by_role("link").click()
    plotted(page, "prices", "AAA (left)", 61)
    page.locator("[data-chart=error]").scroll_into_view_if_needed()
    box = page.locator("[data-chart=error] .nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 60)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] * 0.75, box["y"] + 60, steps=3)
    page.mouse.up()
    service.send(estimate(minute=61))
    plotted(page, "prices", "AAA (left)", 62)
    start = "document.querySelector('[data-chart=prices] .plot').layout.xaxis.range[0]"
    assert "2026-01-05 14:58" < page.evaluate(start) < "2026-01-05 15:02"
    # plotly counts two presses as one double click only if it handles them within 0.3 s.
    page.clock.set_fixed_time(time.time() + 60)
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
    page.get_by_role("button", name="Risk and budget").press("Enter")
    page.get_by_role("button", name="Risk and budget").press("Enter")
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
    names(page).get_by_role("link").click()
    expect(page.locator("#summary h1")).to_have_text(printable(HOSTILE))
    expect(page.locator("[data-chart=prices] .legend")).to_contain_text("</script><img src=x")
    expect(page.locator("[data-chart=drops] .ytick")).to_contain_text("</script><img src=x")
    assert page.locator("img, svg a").count() == 0
    assert page.evaluate("window.attacked") is None


def test_an_empty_book_a_warming_hedge_and_a_silent_feed_say_so(page, show):
    service = show([])
    expect(page.locator("#headline")).to_contain_text("waiting for a [[hedge]] table")
    service.send(warming())
    expect(page.locator("#rows")).to_contain_text("It is warming up")
    names(page).get_by_role("link").click()
    expect(page.locator("[data-chart=error] .empty")).to_contain_text("a first tick of ETF")
    service.beat["feeds"] = [FeedHealth("prices", True, 9, 9, silent_seconds=45)]
    expect(page.locator("#notices")).to_contain_text("Feed prices has been silent for 45 s")
    expect(page.locator("#link")).to_contain_text("feed silent")


def test_the_page_says_that_its_server_is_gone_and_comes_back_by_itself(page):
    with StandIn([estimate()]) as service:
        with dashboard(service.address) as url:
            page.goto(url)
            expect(names(page)).to_have_text(["AAA"])
        port = urlsplit(url).port
        with socket.socket() as keeper:  # of the port, which another test might be given
            keeper.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            keeper.bind(("127.0.0.1", port))
            expect(page.locator("#lost")).to_contain_text("server does not answer")
        service.send(estimate("BBB"))
        with dashboard(service.address, bind=port):
            expect(names(page)).to_have_text(["AAA", "BBB"])
            expect(page.locator("#lost")).to_be_hidden()
            page.goto("about:blank")
    # The browser itself logs each request that fails.
    page.errors[:] = [error for error in page.errors if "net::ERR_" not in error]


def test_enter_right_after_typing_opens_the_hedge_that_was_typed(page, show):
    show([estimate("AAA", r2=0.5), estimate("BBB"), estimate("CCC")])
    expect(names(page)).to_have_count(3)
    # In one go, so that no answer can come between the keys.
    page.evaluate("""() => {
        filter.focus();
        document.execCommand("insertText", false, "c");
        for (const key of ["Enter", "Enter"]) {
            document.activeElement.dispatchEvent(new KeyboardEvent("keydown", { key }));
        }
    }""")
    expect(page.locator("#summary h1")).to_have_text("CCC")


def test_logging_in_and_reloading_keep_the_view_and_no_token_stays_in_the_address(
    page, show, monkeypatch
):
    monkeypatch.setenv("STREAMANOVA_DASHBOARD_TOKEN", "correct horse & bättery")
    show([estimate("AAA"), estimate("BBB")], "?token=wrong#filter=bb&hedge=BBB")
    page.wait_for_url(re.compile(r"/#filter=bb&hedge=BBB$"))
    for token in "wrong again", "correct horse & bättery":
        expect(page.get_by_role("alert")).to_contain_text("not the right one")
        with page.expect_response("**/login"):
            page.locator("[name=token]").fill(token)
            page.keyboard.press("Enter")
    expect(page.locator("#summary h1")).to_have_text("BBB")
    assert "token" not in page.url
    page.reload()
    page.get_by_role("link", name="Back", exact=False).click()
    expect(page.locator("#filter")).to_have_value("bb")
    expect(names(page)).to_have_text(["BBB"])
    page.errors[:] = [error for error in page.errors if "401" not in error]


@pytest.mark.parametrize("width", [390, 1024])
def test_a_small_screen_shows_every_hedges_alert_and_money(page, show, width):
    page.set_viewport_size({"width": width, "height": 800})
    show([several("AAA"), estimate("BBB"), alert("AAA"), alert("BBB", kind="loss_limit")])
    row = page.locator("#rows .row").last
    expect(row).to_contain_text("loss limit")
    row.scroll_into_view_if_needed()
    for part in ".why .badge", ".pnl", ".risk":
        expect(row.locator(part)).to_be_in_viewport(ratio=0.99)
    too_wide = """[document.documentElement, ...document.querySelectorAll('.card, #grid')]
        .filter((each) => each.scrollWidth > each.clientWidth + 1).length"""
    for address, drawn in (
        ("", "#rows .row"),
        ("hedge=AAA", "[data-drawn]"),
        ("view=alerts", "#listed td"),
    ):
        page.evaluate("address => location.hash = address", address)
        page.wait_for_selector(drawn)
        assert page.evaluate(too_wide) == 0


def test_a_hedge_with_several_instruments_shows_its_positions_fills_and_candidates(page, show):
    show([several(minute=minute, health="warning") for minute in range(61)], "#hedge=AAA")
    for words in (
        "Buy 100 ETF and sell 40 OIL",
        "Adding BBB would remove about 75% of the error",
        "AAA trails ETF and OIL by 15 s; the figures are net of that lag",
        "each single ratio is poorly known",
        "OIL is the slowest leg",
        "usually 95.0% (93.0% to 97.0%)",
    ):
        expect(page.locator("#summary")).to_contain_text(words)
    legs, candidates = page.locator("#tables tbody").all()
    expect(legs.locator("tr").last).to_contain_text("OIL+250-40-0.2300")
    expect(candidates.locator(".name")).to_have_text(["BBB", "CCC understated"])
    plotted(page, "pnl", "fills", 3)
    plotted(page, "ratio", "OIL", 61)
    steps = ["ETF removes", "OIL removes", "left: the error", "ratio held adds"]
    expect(page.locator("[data-chart=split] .ytick")).to_have_text(steps)


def test_a_named_basket_goes_by_its_name_and_has_its_own_drops(page, show):
    parts = "BTC-USD", "ETH-USD"
    dropped = {symbol: {"late": 1} for symbol in (*parts, "USD", "BTC")}
    basket = estimate("Coins", target="BTC-USD-ETH-USD", parts=parts)
    show([basket], "#hedge=Coins", {"dropped": dropped})
    expect(page.locator("#summary")).to_contain_text("of the variation of Coins.")
    expect(page.locator("[data-chart=drops] .ytick")).to_have_text(
        ["ETH-USD: late", "BTC-USD: late"]
    )
