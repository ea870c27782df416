import io
import signal
import subprocess
import sys
import threading
from dataclasses import replace
from datetime import timedelta

import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.console import Console

from streamanova.cli import main
from streamanova.model.messages import Action, FeedHealth, Heartbeat
from streamanova.views.terminal.screen import frame
from streamanova.views.terminal.watch import watch
from streamanova.wire.subscriber import Subscriber
from tests.views import samples
from tests.views.terminal.support import view_of
from tests.views.web.stand_in import StandIn
from tests.wire.support import NOON, PATIENCE, Service, alert, estimate, eventually, full_estimate

BEAT = Heartbeat(
    NOON,
    hedges=2,
    malformed=3,
    lag_seconds=2.5,
    backlog_seconds=2.0,
    dropped={"ETF": {"spike": 1, "late": 12}},
    missing=["EFT"],
    arrived=["ETF"],
    feeds=[FeedHealth("prices", True, 9, 6, 3, "not JSON", 0.1)],
)


def screen(view, width=80, height=24):
    return "\n".join(line.plain for line in frame(view, width, height))


@pytest.mark.parametrize("width", [80, 160])
def test_a_small_book_shows_its_details_only_on_request(width):
    warming = estimate("NEW", status="warming_up", waiting_for="more ticks")
    view = view_of([warming, full_estimate()], [alert()], BEAT)
    plain, full = screen(view, width, 40), screen(replace(view, details=True), width, 40)
    for part in (
        *["81.2%", "2,500", "-1,830", "warning", "AAA jump: It moved.", "Waiting for more ticks"],
        *["No tick yet for EFT", "3 malformed", "2.5 s late", "behind"],
    ):
        assert part in plain
    for part in "imperfect", "0.5213", "77.4%..85.1%", "0.6100", "ETF 12 late, 1 spike":
        assert (part in plain, part in full) == (False, True)
    assert plain.index("AAA") < plain.index("NEW")


def test_a_trade_is_never_cut_at_100_columns():
    trade = {f"FUTURE_{n}_MARCH": -6000.0 - n for n in range(5)}
    text = screen(view_of([samples.estimate("A" * 40, held={"trade": trade})]), 100)
    assert " and ".join(f"sell {-size:,.0f} {s}" for s, size in trade.items()) in " ".join(
        text.split()
    )


def test_a_large_book_shows_its_worst_and_counts_the_rest():
    book = [full_estimate(f"H{n}", r2=1 - n / 5_000) for n in range(5_000)]
    text = screen(view_of(book, [alert(str(n), "H7") for n in range(400)], BEAT))
    rows = [line.split()[0] for line in text.split("\n") if line[:1] == "H" and "2,500" in line]
    assert rows[:2] == ["H7", "H4999"]
    assert f"and {5_000 - len(rows):,} more" in text
    assert "more open alerts" in text


@settings(max_examples=60)
@given(st.lists(st.text(), max_size=30), st.integers(1, 200), st.integers(1, 60))
def test_any_names_fit_any_screen_and_stay_text(names, width, height):
    names = [name + "\x1b[2J[red]漢\n" for name in names]
    book = [full_estimate(name, waiting_for=name) for name in names]
    alerts = [alert(name, name, message=name) for name in names]
    lines = frame(view_of(book, alerts, Heartbeat(NOON, missing=names)), width, height)
    assert len(lines) <= height
    assert all(line.cell_len <= width and line.plain.isprintable() for line in lines)


def test_a_lost_service_is_the_first_thing_on_the_screen():
    view = view_of([full_estimate()], [], BEAT, connected=False, silent_seconds=12)
    assert screen(view).startswith(" SERVICE LOST  here is silent for 12 s")


def test_on_a_terminal_the_table_is_live_and_the_screen_is_put_back():
    out, stop = io.StringIO(), threading.Event()
    console = Console(
        file=out, force_terminal=True, _environ={"TERM": "xterm"}, width=80, height=24
    )
    with Service(full_estimate()) as service, Subscriber(service.address) as subscriber:
        options = {"stop": stop, "console": console, "footer": lambda: "the last line"}
        thread = threading.Thread(target=lambda: watch(subscriber, **options))
        thread.start()
        try:
            eventually(lambda: "81.2%" in out.getvalue() and "the last line" in out.getvalue())
            service.send(full_estimate(r2=0.345))
            eventually(lambda: "34.5%" in out.getvalue())
        finally:
            stop.set()
            thread.join()
    assert "34.5%" in out.getvalue().split("\x1b[?1049l")[1]


def test_without_a_terminal_it_prints_plain_lines_until_ctrl_c():
    with Service(full_estimate()) as service:
        command = [sys.executable, "-m", "streamanova", "watch", service.address]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            try:
                row = next(line for line in process.stdout if b"81.2%" in line)
                service.send(alert())
                line = next(line for line in process.stdout if b"It moved." in line)
            finally:
                process.send_signal(signal.SIGINT)
            assert (process.communicate(timeout=PATIENCE)[1], process.returncode) == (b"", 0)
    assert b"\x1b" not in row
    assert line == b"WARNING 12:00:00 AAA jump: It moved.\n"


def test_once(tmp_path):
    def once(*arguments):
        result = CliRunner().invoke(main, ["watch", "--once", *arguments])
        return result.exit_code, result.output

    with Service(*(full_estimate(f"H{n}") for n in range(99)), estimate("BBB")) as service:
        assert once(service.address)[1].count("81.2%") == 99
        code, text = once(service.address, "--hedge", "BBB")
        assert (code, "BBB" in text, "H1" in text) == (0, True, False)
        code, text = once(service.address, "--hedge", "BBC")
        assert (code, "nearest is 'BBB'" in text) == (2, True)
    code, text = once(f"ipc://{tmp_path}/none", "--timeout", "0.1")
    assert (code, "is the service running" in text) == (2, True)


def test_the_screen_leads_with_health_money_and_the_trade():
    book = [samples.estimate("FINE"), samples.several("AAA", health="critical")]
    over = samples.with_old_trade(samples.alert("AAA", message="It is over."))
    text = screen(view_of(book, [over]), 120, 30)
    assert ("over_budget: It is over." in text, "8,104" in text) == (True, False)
    order = [
        "1 critical, 1 good",
        "Worst: AAA (over budget). P&L -180",
        "Buy 100 ETF and sell 40 OIL",
    ]
    assert sorted(order, key=text.index) == order


def test_an_outage_is_one_line_that_shows_its_mute():
    names = [f"H{n}" for n in range(500)]
    mute = Action("mute", NOON, "kim", "known", group="silent:ETF", until=NOON + timedelta(hours=1))
    beat = Heartbeat(NOON, hedges=500, actions=[mute])
    text = screen(view_of([*map(samples.estimate, names)], samples.silence(names), beat), 140)
    (line,) = (line for line in text.split("\n") if "stale_feed" in line)
    assert line.endswith("13:00 UTC by kim: known] ETF is silent: 500 hedges")


@pytest.mark.parametrize(
    ("feed", "start"),
    [
        (FeedHealth("p", True, 9, 9, silent_seconds=900), " FEED SILENT  Feed p has been silent"),
        (FeedHealth("p", True, 9, 5, 4, "no", 0.1, unreadable=True), " FEED UNREADABLE  Feed p"),
    ],
)
def test_a_dead_feed_at_the_open_takes_the_place_of_live(feed, start):
    beat = Heartbeat(NOON, in_session=1, feeds=[feed])
    text = screen(view_of([samples.closed(samples.estimate())], [], beat))
    assert text.startswith(start)
    assert ("1 unwatched" in text, "good" in text) == (True, False)


def test_a_feed_of_minute_bars_can_be_allowed_its_pauses():
    beat = {"feeds": [FeedHealth("bars", True, 9, 9, silent_seconds=45)]}
    with Service(full_estimate(), beat=beat) as service:
        once = ["watch", "--once", service.address]
        assert CliRunner().invoke(main, once).output.startswith(" FEED SILENT")
        assert CliRunner().invoke(main, [*once, "--silent-after", "2m"]).output.startswith(" LIVE")


def test_after_the_close_it_still_names_the_alert():
    over = samples.alert("AAA")
    final = samples.closed(samples.estimate("AAA", minute=60, health="critical"))
    with StandIn([over, samples.session_end(over), final]) as service:
        text = CliRunner().invoke(main, ["watch", "--once", service.address]).output
    assert "Worst: AAA (over budget)." in text
    assert "alert fired in this session" not in text
