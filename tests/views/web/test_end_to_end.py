"""The real commands, on a simulated hedge that breaks at midday, seen in Chromium."""

import contextlib
import re
import subprocess
import sys
import tempfile

import pytest
import zmq
from click.testing import CliRunner

from streamanova import simulate
from streamanova.cli import main
from streamanova.feeds.replay import Replayer
from tests.views.web.stand_in import PATIENCE, dashboard

expect = pytest.importorskip("playwright.sync_api").expect

DAY = simulate("midday_break", seconds="4h")
CONFIG = """
state_dir = "state"
[[feed]]
connect = "ipc://{sockets}/feed"
format = "packed"
[publish]
bind = "ipc://{sockets}/out"
every = 0.1
[[hedge]]
name = "book <1>"
target = "AAA"
instrument = "ETF"
tolerance = 0.02
quantity = -1000
"""
COMPILING = 400_000  # ms, for a first run on a busy machine
TOKEN = "a-token-of-enough-length"
AFTER_THE_BREAK = re.compile(r"imperfect hedge since (16:[3-5]|17:)")
RISK_LINE = """document.querySelector("[data-chart=error] .plot")?.data
    ?.find((trace) => trace.name === "risk")"""


@contextlib.contextmanager
def running(config):
    with subprocess.Popen([sys.executable, "-m", "streamanova", "run", str(config)]) as process:
        try:
            yield
        finally:
            process.terminate()
            process.wait(PATIENCE)


@contextlib.contextmanager
def service(config, feed, ticks):
    """Runs `streamanova run`, and yields a function that feeds it some of `ticks`."""
    with contextlib.closing(Replayer(feed, format="packed")) as replayer, running(config):
        yield lambda start, end: replayer.send(
            [ticks[int(start * len(ticks)) : int(end * len(ticks))]]
        )


def test_an_alert_appears_live_is_muted_and_survives_a_restart(page, tmp_path, monkeypatch):
    monkeypatch.setenv("STREAMANOVA_DASHBOARD_TOKEN", TOKEN)
    ticks, config = DAY.ticks("AAA", "ETF"), tmp_path / "service.toml"
    # Not in tmp_path, which can be too long for a socket's name.
    with (
        tempfile.TemporaryDirectory() as sockets,
        dashboard(f"ipc://{sockets}/out", state_dir=str(tmp_path / "state")) as url,
    ):
        config.write_text(CONFIG.format(sockets=sockets))
        page.goto(f"{url}?token={TOKEN}")
        expect(page.locator("#headline")).to_contain_text("Waiting for the service")

        with service(config, f"ipc://{sockets}/feed", ticks) as feed:
            feed(0, 0.45)
            expect(page.locator("#clock")).to_contain_text("16:17", timeout=COMPILING)
            expect(page.locator("#open-alerts")).to_be_empty()
            feed(0.45, 0.75)
            page.locator("#rows .row").click()
            page.wait_for_function(f"() => {RISK_LINE}?.x.at(-1) > '2026-01-05 17:29'")
            imperfect = page.locator("#summary p", has_text=AFTER_THE_BREAK)
            imperfect.get_by_role("button", name="Acknowledge…").click()
            page.get_by_label("Note").fill("seen <b>")
            page.get_by_role("button", name="Acknowledge", exact=True).click()
            expect(imperfect).to_contain_text("acknowledged by dashboard: seen <b>")
            imperfect.get_by_role("button").click()
            page.get_by_label("Note").fill("rolling")
            page.get_by_role("button", name="Mute", exact=True).click()
            expect(imperfect).to_contain_text("muted until")

        expect(page.locator("#lost")).to_contain_text("Lost the service")

        with service(config, f"ipc://{sockets}/feed", ticks) as feed:
            feed(0.75, 1)
            expect(page.locator("#lost")).to_be_hidden()
            whole_day = f"""() => {{
                const x = {RISK_LINE}?.x ?? [];
                return x.length > 200 && x[0] < '2026-01-05 14:33' && x.at(-1) > '2026-01-05 18:29';
            }}"""
            page.wait_for_function(whole_day)
            expect(imperfect).to_contain_text("by dashboard: rolling")
            page.get_by_role("link", name="All its alerts").click()
            page.get_by_role("button", name="Unmute…").click()
            page.get_by_role("button", name="Unmute", exact=True).click()
            expect(page.locator("#listed")).not_to_contain_text("muted")
        page.goto("about:blank")


def test_a_real_feed_that_is_dead_and_then_unreadable_is_never_live(page, tmp_path):
    config = tmp_path / "service.toml"
    with (
        tempfile.TemporaryDirectory() as sockets,
        dashboard(f"ipc://{sockets}/out") as url,
        zmq.Context() as context,
        context.socket(zmq.XPUB) as feed,
    ):
        config.write_text(CONFIG.format(sockets=sockets))
        feed.linger = 0
        feed.bind(f"ipc://{sockets}/feed")
        page.goto(url)
        with running(config):
            expect(page.locator("#link")).to_contain_text("feed silent", timeout=COMPILING)
            assert feed.poll(1000 * PATIENCE), "the service never subscribed"
            topic = feed.recv()[1:]
            for _ in range(5):
                feed.send_multipart([topic, b"not ticks"])
            expect(page.locator("#link")).to_contain_text("feed unreadable")
            expect(page.locator("#notices")).to_contain_text(re.compile("cannot be read: ."))
            assert page.locator(".good").count() == 0
        page.goto("about:blank")


@pytest.fixture
def ticks_file(tmp_path):
    rows = zip(DAY.time, DAY.target, DAY.instrument, strict=True)
    lines = (f"{time}Z,AAA,{target}\n{time}Z,ETF,{price}\n" for time, target, price in rows)
    (tmp_path / "ticks.csv").write_text("time,symbol,price\n" + "".join(lines))
    return tmp_path / "ticks.csv"


def report(ticks_file, output):
    arguments = ["report", str(ticks_file), "--hedge", "AAA:ETF", "-o", str(output)]
    return CliRunner().invoke(main, arguments)


def test_the_report_command_writes_a_page_that_opens_offline(page, ticks_file, tmp_path):
    outcome = report(ticks_file, tmp_path / "report.html")
    assert outcome.exit_code == 0, outcome.output
    page.context.set_offline(True)
    page.goto((tmp_path / "report.html").as_uri())
    expect(page.locator(".above")).to_contain_text("Set a tolerance")
    expect(page.locator(".js-plotly-plot")).to_have_count(6)
    expect(page.locator("main")).to_contain_text("from ticks.csv")


def test_a_pdf_is_refused_with_the_way_to_get_one(ticks_file, tmp_path):
    outcome = report(ticks_file, tmp_path / "day.PDF")
    assert (outcome.exit_code, "--print-to-pdf=day.PDF day.html" in outcome.output) == (2, True)
    assert not (tmp_path / "day.PDF").exists()


def test_the_report_command_does_not_overwrite_its_input(ticks_file):
    before = ticks_file.read_bytes()
    outcome = report(ticks_file, ticks_file)
    assert (outcome.exit_code, "one of the inputs" in outcome.output) == (2, True)
    assert ticks_file.read_bytes() == before
