import re

import pytest

from streamanova.model.errors import ConfigError
from streamanova.model.text import printable
from streamanova.views.web import notebook, report
from streamanova.views.web.report import write_report
from tests.views.web.samples import HOSTILE, alert, closed_session, result, warming

BAD = {"r2": 0.5, "verdict": "rejected"}


def main_text(path):
    main = re.search(r"<main>.*</main>", path.read_text(encoding="utf-8"), re.DOTALL)[0]
    return " ".join(re.sub(r"<script.*?</script>|<.*?>", " ", main).split())


def test_it_opens_offline_with_every_chart_and_names_as_text(page, tmp_path):
    estimates = [*closed_session(HOSTILE, **BAD), *closed_session(HOSTILE, day=1), warming()]
    dropped = {HOSTILE: {"late": 3}}
    write_report(result(estimates, [alert(HOSTILE)], dropped), tmp_path / "r.html", [HOSTILE])
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.context.set_offline(True)
    page.goto((tmp_path / "r.html").as_uri())
    page.wait_for_selector("#hedge-2 [data-drawn]")
    page.wait_for_selector("#hedge-1 [data-drawn]")
    assert page.locator("#hedge-1 .js-plotly-plot").count() == 8
    assert page.locator("#hedge-1 h2").inner_text() == printable(HOSTILE)
    assert "a first tick of ETF" in page.locator("#hedge-2 .empty").first.inner_text()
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


def test_each_hedge_has_a_verdict_in_words_and_a_row_for_each_session(tmp_path):
    estimates = [*closed_session("GOOD"), *closed_session(), *closed_session(day=1, **BAD)]
    alerts = [alert(day=1), alert(day=1, minute=40)]
    write_report(result(estimates, alerts, timezone="Asia/Tokyo"), tmp_path / "r.html")
    text = main_text(tmp_path / "r.html")
    assert "2 sessions: 1 rejected, 1 ok. R² over all of them is 70.0%." in text
    assert "The worst was 2026-01-06. The hedge has failed the tolerance of 20%." in text
    assert "ETF hedges 90.0% of the variation of GOOD and leaves 10%" in text
    assert "2026-01-05 ✓ ok 0.5000 90.0% 87.9% to 91.9% 0.247 247 -12 120 0 2026-01-06 ✕" in text
    assert "0.552 552 -12 120 2 Alerts" in text
    assert "at 2026-01-07 00:00:00 JST" in text
    assert text.index("The worst was") < text.index("The hedge holds")


@pytest.mark.parametrize(("hedges", "days", "minutes"), [(1, 300, 100), (300, 1, 1), (41, 2, 250)])
def test_long_files_and_large_books_stay_small(tmp_path, hedges, days, minutes):
    estimates = [
        e for h in range(hedges) for d in range(days) for e in closed_session(f"H{h}", minutes, d)
    ]
    write_report(result(estimates), tmp_path / "r.html")
    assert (tmp_path / "r.html").stat().st_size < 9_000_000
    assert main_text(tmp_path / "r.html").count("The hedge holds") == hedges


def test_what_is_left_out_is_said(tmp_path, monkeypatch):
    monkeypatch.setattr(report, "MOST_CHARTED", 1)
    monkeypatch.setattr(report, "MOST_LISTED", 2)
    estimates = [e for name in "ABC" for day in range(31) for e in closed_session(name, 1, day)]
    write_report(result(estimates), tmp_path / "r.html")
    text = main_text(tmp_path / "r.html")
    assert "The charts show the latest 30 of 31 sessions." in text
    assert "The best 1 are not listed." in text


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
    assert {"error", "market's ratio", "BAD (left)", "ETF (right)"} <= {t.name for t in figure.data}
    assert len({trace.xaxis for trace in figure.data}) == 7
    assert notebook.plot(book, "GOOD").layout.title.text == "GOOD"
    assert "a first tick" in notebook.plot(result([warming()])).layout.annotations[0].text
    with pytest.raises(ConfigError, match="there are BAD, GOOD"):
        notebook.plot(book, "UGLY")
