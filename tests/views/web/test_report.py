import re
import shutil
import subprocess

import pytest

from streamanova.model.errors import ConfigError
from streamanova.model.text import printable
from streamanova.views.web import notebook, report_sections
from streamanova.views.web import report as report_module
from streamanova.views.web.report import write_report
from tests.views.samples import (
    HOSTILE,
    alert,
    closed,
    closed_session,
    estimate,
    recovery,
    released,
    result,
    session_end,
    several,
    warming,
)

expect = pytest.importorskip("playwright.sync_api").expect

BAD = {"r2": 0.5, "verdict": "rejected", "health": "warning"}
LOSS = alert(day=1, kind="loss_limit", message="AAA has lost 70,000.")


def main_text(path):
    main = re.search(r"<main>.*</main>", path.read_text(encoding="utf-8"), re.DOTALL)[0]
    return " ".join(re.sub(r"<.*?>", " ", main).split())


@pytest.fixture
def report(open_report):
    return lambda *arguments, **settings: open_report(result(*arguments, **settings))


def test_it_opens_offline_with_every_chart_and_names_as_text(page, tmp_path):
    estimates = [*closed_session(HOSTILE, **BAD), *closed_session(HOSTILE, day=1), warming()]
    dropped = {HOSTILE: {"late": 3}}
    write_report(result(estimates, [alert(HOSTILE)], dropped), tmp_path / "r.html", [HOSTILE])
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.context.set_offline(True)
    page.goto((tmp_path / "r.html").as_uri())
    page.wait_for_selector("#hedge-1 [data-drawn]")
    assert page.locator("#hedge-1 .js-plotly-plot").count() == 8
    assert page.locator("#hedge-1 h2").inner_text() == printable(HOSTILE)
    assert "a first tick of ETF" in page.locator("#hedge-2 .answers").inner_text()
    assert page.locator("img, svg a").count() == 0
    assert requests == [page.url]

    colour = "document.querySelector('.plot').layout.paper_bgcolor"
    light = page.evaluate(colour)
    page.emulate_media(color_scheme="dark")
    page.wait_for_function(f"light => {colour} !== light", arg=light)

    # The policy is in force: a script that is not the report's own does not run.
    page.evaluate(
        "document.body.append(Object.assign(document.createElement('script'), {text: 'ran = 1'}))"
    )
    assert page.evaluate("window.ran") is None
    page.errors[:] = [error for error in page.errors if "Content Security Policy" not in error]


def test_a_critical_alert_makes_the_header_red_whatever_the_verdict(page, report):
    report(list(map(released, closed_session(day=1))), [LOSS, session_end(LOSS, day=1)])
    for card in "#lead", "#hedge-1 .toned":
        expect(page.locator(card)).to_have_class(re.compile("critical"))
    expect(page.locator("#hedge-1 .answers")).to_contain_text("AAA has lost 70,000.")


def test_the_worst_day_is_the_critical_one_a_dead_day_is_marked_and_any_day_opens(page, report):
    blip = alert(kind="imperfect_hedge", severity="warning")
    late = alert(day=3, minute=60.5, kind="jump", severity="warning")  # after the last estimate
    healths = {1: "critical", 3: "warning", 4: "good"}
    days = closed_session(**BAD)
    days += [e for day, health in healths.items() for e in closed_session(day=day, health=health)]
    report(days, [blip, recovery(blip), LOSS, recovery(LOSS), late, recovery(late)])
    expect(page.locator("#lead")).to_contain_text("Worst: AAA on 2026-01-06")
    expect(page.locator("#hedge-1")).to_contain_text(
        "5 sessions: 1 critical, 2 warning, 1 unwatched, 1 good"
    )
    rows = page.locator(".sessions tbody tr")
    expect(rows).to_contain_text(["imperfect hedge", "loss limit", "not watched", "jump", "good"])
    page.get_by_role("link", name="2026-01-08").click()
    expect(page.locator(".above h3").first).to_have_text("2026-01-08")
    expect(page.locator(".below")).to_contain_text("jump")
    page.reload()
    page.wait_for_function(
        "() => document.querySelector('.plot')?.data?.[1].x[0].startsWith('2026-01-08')"
    )


def test_a_hedge_whose_worst_day_is_unwatched_still_opens_on_figures(page, report):
    report([*closed_session(), *closed_session(day=2, held={"trade": {"ETF": 70.0}})])
    expect(page.locator("#lead")).to_have_class(re.compile("unwatched"))
    expect(page.locator("#lead")).to_contain_text(
        re.compile("Worst: AAA on 2026-01-06. +This session was not")
    )
    expect(page.locator("#lead")).to_contain_text(re.compile("2026-01-07, is good.*buy 70 ETF"))
    expect(page.locator(".above")).to_contain_text("P&L -12")


def test_an_unfinished_session_shows_its_alerts_as_firing(page, report):
    report(closed_session(minutes=40), [alert(), session_end(alert(), 40)])
    expect(page.locator(".below")).to_contain_text("still firing")
    expect(page.locator(".above")).to_contain_text("unfinished, as of 15:10 UTC")
    expect(page.locator(".above")).not_to_contain_text("at the close")


def test_it_states_its_terms_and_shows_times_in_the_exchanges_zone(page, report):
    pytest.importorskip("exchange_calendars")
    report([closed(estimate(minute=389))], [alert()], calendar="XNYS", quantity=-200)
    text = page.locator("main").inner_text()
    assert "Quantity: -200. Hours: the hours of XNYS, in America/New_York time" in text
    assert "10:00:00 EST" in text
    assert (
        "Risk ±765 (688 to 841), against a budget of 900; the best hedge would leave ±624" in text
    )
    assert not re.search("UTC|blocks|avoidable", text, re.IGNORECASE)


def test_a_hedge_beyond_the_first_few_opens_from_the_grid_of_days(page, report, monkeypatch):
    monkeypatch.setattr(report_sections, "MOST_LAID_OUT", 1)
    report([e for name in "AB" for day in range(2) for e in closed_session(name, 60, day)])
    expect(page.locator("#hedge-2")).to_be_hidden()
    page.get_by_label("B, 2026-01-06: good").click()
    expect(page.locator("#hedge-2 .above h3").first).to_have_text("2026-01-06")
    expect(page.locator("#hedge-2 .js-plotly-plot")).to_have_count(8)


def busy_book():
    days = [
        several(h, minute, day) for h in ("AAA", "BBB") for day in (0, 1) for minute in range(61)
    ]
    return [closed(e) if e.time.minute == 30 and e.blocks else e for e in days], [LOSS]


def test_a_phone_needs_no_scrolling_sideways(page, report):
    page.set_viewport_size({"width": 390, "height": 800})
    report(*busy_book())
    page.wait_for_selector("#hedge-1 [data-drawn]")
    too_wide = """[document.documentElement, ...document.querySelectorAll('.card, td')]
        .filter((each) => each.scrollWidth > each.clientWidth + 1).length"""
    assert page.evaluate(too_wide) == 0
    assert page.locator("td.words:visible").last.bounding_box()["width"] > 300


@pytest.mark.skipif(not shutil.which("pdftoppm"), reason="needs poppler-utils")
@pytest.mark.parametrize("paper", ["A4", "Letter"])
def test_on_paper_it_is_whole_and_light_also_under_the_dark_theme(page, report, tmp_path, paper):
    page.emulate_media(color_scheme="dark")
    # A browser that is told to print does so at once, before anything has been unpacked.
    page.add_init_script("Response.prototype.json = () => new Promise(() => {})")
    report(*busy_book())
    page.pdf(path=tmp_path / "r.pdf", format=paper, print_background=True)
    text = subprocess.check_output(["pdftotext", tmp_path / "r.pdf", "-"], text=True)
    # These stand at the right edge of a chart and of a table, in each hedge's part.
    assert (text.count("ETF (price)"), text.count("Saves")) == (2, 2)
    picture = subprocess.check_output(["pdftoppm", "-r", "12", "-gray", tmp_path / "r.pdf"])
    assert sum(shade < 100 for shade in picture) < 0.02 * len(picture)
    page.wait_for_function("() => document.documentElement.dataset.theme === 'dark'")


def test_the_pages_size_does_not_follow_the_length_of_its_sessions(tmp_path, monkeypatch):
    monkeypatch.setattr(report_sections, "ALL_POINTS", 400)
    sizes = []
    for minutes in 40, 400:
        estimates = [e for day in range(10) for e in closed_session("A", minutes, day)]
        write_report(result(estimates, quantity=1), tmp_path / "r.html")
        sizes.append(len(re.search('data-packed="(.*?)"', (tmp_path / "r.html").read_text())[1]))
    assert sizes[1] < 1.5 * sizes[0] < 100_000


def test_what_is_left_out_is_said(tmp_path, monkeypatch):
    monkeypatch.setattr(report_sections, "MOST_HEDGES", 1)
    monkeypatch.setattr(report_sections, "MOST_SESSION_ROWS", 30)
    monkeypatch.setattr(report_sections, "MOST_OPENING", 3)
    monkeypatch.setattr(report_module, "MOST_LISTED", 2)
    estimates = [closed(estimate(name, day=day)) for name in "ABC" for day in range(31)]
    write_report(result(estimates), tmp_path / "r.html")
    text = main_text(tmp_path / "r.html")
    for words in (
        "1 earlier session left out",
        "The best 1 are not listed",
        "Only the worst 1 open",
        "latest 25 of 31 days",
    ):
        assert words in text


def test_a_path_that_cannot_be_written_gets_a_clear_error(tmp_path):
    with pytest.raises(ConfigError, match=r"cannot write .*missing"):
        write_report(result(closed_session()), tmp_path / "missing" / "r.html")


def test_the_notebook_table_has_a_row_for_each_session_and_escapes_names():
    html = notebook.table_html(result([*closed_session(HOSTILE), *closed_session(HOSTILE, day=1)]))
    assert html.count("<tr>") == 3
    assert "<img" not in html
    assert "&lt;img" in html


def test_the_notebook_plot_is_one_figure_of_the_worst_or_the_named_hedge():
    book = result([*closed_session("GOOD"), *closed_session("BAD", **BAD)])
    figure = notebook.plot(book)
    assert figure.layout.title.text == "BAD"
    assert {"risk", "best ratio", "BAD (left)", "ETF (right)"} <= {t.name for t in figure.data}
    assert len({trace.xaxis for trace in figure.data}) == 8
    assert notebook.plot(book, "GOOD").layout.title.text == "GOOD"
    assert "a first tick" in notebook.plot(result([warming()])).layout.annotations[0].text
    with pytest.raises(ConfigError, match="there are BAD, GOOD"):
        notebook.plot(book, "UGLY")
