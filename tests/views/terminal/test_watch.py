import io
import signal
import subprocess
import sys
import threading

import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from rich.console import Console

from streamanova.cli import main
from streamanova.model.messages import FeedHealth, Heartbeat, Money
from streamanova.views import figures
from streamanova.views.ranking import worst_first
from streamanova.views.terminal import cells
from streamanova.views.terminal.board import View, frame
from streamanova.views.terminal.watch import watch
from streamanova.wire.subscriber import Subscriber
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
    feeds=[FeedHealth("prices", True, last_error="not JSON")],
)


def screen(view, width=80, height=24):
    return "\n".join(line.plain for line in frame(view, width, height))


def test_worst_first():
    book = [
        estimate("critical alert"),
        estimate("much money", status="rejected", r2=0.9, money=Money(900.0)),
        estimate("low r2", status="closed", verdict="rejected", r2=0.2),
        estimate("high r2", status="rejected", r2=0.8),
        estimate("stale", status="stale"),
        estimate("warming", status="warming_up"),
        estimate("info alert", r2=0.99),
    ]
    alerts = [alert("a", "critical alert", "critical"), alert("b", "info alert", "info")]
    assert worst_first(reversed(book), alerts) == book


def test_figures_at_their_edges():
    texts = [figures.number(x) for x in (None, -0.0, 999.7, -999.7, 1.5e-9, 12_345.6)]
    assert texts == ["-", "0", "1,000", "-1,000", "1.5e-09", "12,346"]
    assert (figures.move(-1e-9), figures.signed(3.0)) == ("0", "+3")
    assert cells.r2_bounds(estimate()) == cells.avoidable(estimate()) == "-"


@pytest.mark.parametrize("width", [80, 160])
def test_every_figure_of_a_small_book_is_on_the_screen(width):
    warming = estimate("NEW", status="warming_up", waiting_for="4 more blocks")
    text = screen(View("here", [warming, full_estimate()], [alert()], BEAT), width)
    for part in (
        *["rejected", "0.5213", "0.812", "0.774..0.851", "2,500", "-1,830", "+5,213", "0.6100"],
        *["37%", "0.25 / 0.2 / 0.1", "AAA jump: It moved.", "NEW waits for 4 more blocks"],
        *["ETF 12 late, 1 spike", "from EFT; arrived: ETF", "3 malformed", "lag 2.5 s", "Behind"],
    ):
        assert part in text
    assert text.index("AAA") < text.index("NEW")


def test_a_large_book_shows_its_worst_and_counts_the_rest():
    book = [full_estimate(f"H{n}", r2=1 - n / 5_000) for n in range(5_000)]
    text = screen(View("here", book, [alert(str(n), "H7") for n in range(400)], BEAT))
    rows = [line.split()[0] for line in text.split("\n") if "0.5213" in line]
    assert rows[:2] == ["H7", "H4999"]
    assert f"and {5_000 - len(rows):,} more" in text
    assert "more open alerts" in text


@settings(max_examples=60)
@given(st.lists(st.text(), max_size=30), st.integers(1, 200), st.integers(1, 60))
def test_any_names_fit_any_screen_and_stay_text(names, width, height):
    names = [name + "\x1b[2J[red]漢\n" for name in names]
    book = [full_estimate(name, waiting_for=name) for name in names]
    alerts = [alert(name, name, message=name) for name in names]
    lines = frame(View("here", book, alerts, Heartbeat(NOON, missing=names)), width, height)
    assert len(lines) <= height
    assert all(line.cell_len <= width and line.plain.isprintable() for line in lines)


def test_a_lost_service_is_the_first_thing_on_the_screen():
    view = View("here", [full_estimate()], [], BEAT, connected=False, silent_seconds=12)
    assert screen(view).startswith(" SERVICE LOST  here is silent for 12 s")


def test_on_a_terminal_the_table_is_live_and_the_screen_is_put_back():
    out, stop = io.StringIO(), threading.Event()
    console = Console(
        file=out, force_terminal=True, _environ={"TERM": "xterm"}, width=80, height=24
    )
    with Service(full_estimate()) as service, Subscriber(service.address) as subscriber:
        thread = threading.Thread(target=lambda: watch(subscriber, stop=stop, console=console))
        thread.start()
        try:
            eventually(lambda: "0.812" in out.getvalue())
            service.send(full_estimate(r2=0.345))
            eventually(lambda: "0.345" in out.getvalue())
        finally:
            stop.set()
            thread.join()
    assert "0.345" in out.getvalue().split("\x1b[?1049l")[1]


def test_without_a_terminal_it_prints_plain_lines_until_ctrl_c():
    with Service(full_estimate()) as service:
        command = [sys.executable, "-m", "streamanova", "watch", service.address]
        with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
            try:
                row = next(line for line in process.stdout if b"0.812" in line)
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
        assert once(service.address)[1].count("0.812") == 99
        code, text = once(service.address, "--hedge", "BBB")
        assert (code, "BBB" in text, "H1" in text) == (0, True, False)
        code, text = once(service.address, "--hedge", "BBC")
        assert (code, "nearest is 'BBB'" in text) == (2, True)
    code, text = once(f"ipc://{tmp_path}/none", "--timeout", "0.1")
    assert (code, "is the service running" in text) == (2, True)
