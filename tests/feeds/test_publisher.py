"""Other sources: `Publisher`, and `streamanova feed -`."""

import contextlib
import signal
import subprocess
import sys
import threading
from datetime import UTC, datetime
from decimal import Decimal

import numpy as np
import pytest

from streamanova import ConfigError, InputError, Publisher
from streamanova.feeds import publishing
from streamanova.model.trades import BadFill, Fill, Position
from tests.feeds.support import ANY_PORT, PATIENCE, START, feed, make_ticks, pump, rows, take, tick
from tests.wire.support import eventually


@pytest.mark.parametrize("format", ["json", "packed"])
@pytest.mark.parametrize(
    ("socket", "ours"), [("pub", {}), ("pub", {"topic": "{symbol}|"}), ("push", {"socket": "pull"})]
)
def test_what_is_sent_before_the_service_connects_arrives(open_intake, format, socket, ours):
    batch = make_ticks(["A", "B"], [0, 1, 0], [START] * 3)
    with Publisher(ANY_PORT, socket=socket, format=format) as source:
        source.position("DESK", "X", START, np.int64(-3))
        source.tick("A", datetime(2026, 1, 5, 14, 30, tzinfo=UTC), Decimal("1.5"))
        source.update(batch)
        intake = open_intake(feed(connect=source.address, format=format, **ours))
        assert source.wait(PATIENCE)
        source.fill("DESK", "A", "2026-01-05T14:30:00Z", 2, id=7)
        source.tick("B", START, bid="1", ask=None)
    assert take(intake, 7) == [
        Position("DESK", "X", START, -3),
        ("A", START, 1.5, 1.5),
        *rows(batch),
        Fill("DESK", "A", START, 2, None, "7"),
        ("B", START, 1, None),
    ]
    assert (intake.health()[0].lost, intake.health()[0].malformed) == (0, 0)


def test_threads_share_a_publisher_that_connects_with_curve(open_intake, keys):
    desk = keys["desk"]
    intake = open_intake(feed(bind=ANY_PORT, secret_key=desk.secret, allow=keys["feed"].public))
    curve = {"server_key": desk.public, "secret_key": keys["feed"].secret}
    with Publisher(intake.addresses[0], connect=True, **curve) as source:
        for name in "AB":
            send = lambda name: [source.tick(name, None, n) for n in range(500)]  # noqa: E731
            threading.Thread(target=send, args=(name,)).start()
        got = take(intake, 1000)
    assert [row[2] for row in got if row[0] == "B"] == list(range(500))
    assert intake.health()[0].lost == 0


def test_with_nobody_listening_old_ticks_go_and_no_trade_does(open_intake, monkeypatch, caplog):
    monkeypatch.setitem(publishing._QUEUE, "json", 100)
    with Publisher(ANY_PORT) as source:
        source.fill("DESK", "A", START, 1)
        for n in range(1000):
            source.tick("A", START, n)
        got = pump(open_intake(feed(connect=source.address)), lambda g: g and g[-1][2] == 999)
    assert got[0] == Fill("DESK", "A", START, 1) and 25 <= len(got) <= 51
    assert "oldest are dropped" in caplog.text


def test_ticks_dropped_during_an_outage_are_counted_after_it(open_intake, monkeypatch):
    monkeypatch.setitem(publishing._QUEUE, "json", 100)
    with Publisher(ANY_PORT) as source:
        intake = open_intake(feed(connect=source.address))
        pump(intake, lambda _: intake.health()[0].messages)
        intake.sockets[0].unsubscribe(b"")
        eventually(lambda: not source.wait(0))
        for n in range(1000):
            source.tick("A", START, n)
        intake.sockets[0].subscribe(b"")
        got = pump(intake, lambda got: got and got[-1][2] == 999)
    assert intake.health()[0].lost == 1000 - len(got) > 0


def test_every_message_of_a_flood_either_arrives_or_is_counted(open_intake, monkeypatch):
    monkeypatch.setitem(publishing._QUEUE, "packed", 4)
    batch = make_ticks(["A"], [0] * 5000, range(START, START + 5000))
    with Publisher(ANY_PORT, format="packed") as source:
        intake = open_intake(feed(connect=source.address, format="packed", queue=2))
        pump(intake, lambda _: intake.health()[0].messages)
        for _ in range(400):
            source.update(batch)
        pump(intake, lambda _: intake.health()[0].ticks // 5000 + intake.health()[0].lost == 400)
    assert intake.health()[0].lost > 0


def test_a_wrong_fill_raises_and_the_service_hears_of_it(open_intake):
    with Publisher(ANY_PORT) as source:
        with pytest.raises(InputError, match="fill of 'A': quantity"):
            source.fill("DESK", "A", None, "many")
        (bad,) = take(open_intake(feed(connect=source.address)), 1)
    assert (type(bad), bad.account) == (BadFill, "DESK")
    with pytest.raises(InputError, match="closed"):
        source.tick("A", None, 1)
    with pytest.raises(ConfigError, match="pub or push"):
        Publisher(ANY_PORT, socket="sub")


@contextlib.contextmanager
def piped(first, end=False):
    command = [sys.executable, "-m", "streamanova", "feed", "--bind", ANY_PORT, "-"]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, bufsize=0, **pipes) as process:
        try:
            process.stdin.write(first)
            if end:
                process.stdin.close()
            said = next(line for line in process.stderr if b" at tcp" in line).decode()
            yield process, said.split()[-1]
        finally:
            process.kill()


def test_lines_from_a_pipe_go_out_as_they_come(open_intake):
    with piped(tick("A", 1) + b"\n" + tick("B", 2)[:9]) as (process, address):
        intake = open_intake(feed(connect=address, topic="{symbol}|"))
        assert take(intake, 1) == [("A", START, 1, 1)]
        trade = b'{"type":"position","account":"D","symbol":"X","time":1767623400,"quantity":1}'
        process.stdin.write(tick("B", 2)[9:] + b"\r\n\n" + trade + b"\n")
        assert take(intake, 2) == [("B", START, 2, 2), Position("D", "X", START, 1)]
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 0 and b"stopped after 3 lines" in process.stderr.read()


@pytest.mark.parametrize(
    ("data", "format", "said"),
    [
        (b"time,symbol,price\n1767623400,A,1\n1767623400,B,2\n", "json", b"2 ticks"),
        (tick("A", 1) + b"\n" + tick("B", 2), "json", b"2 ticks"),
        (b"A 1\nB 2", "text", b"2 lines"),
    ],
)
def test_a_pipe_that_ends_is_sent_whole_and_a_file_is_still_a_file(open_intake, data, format, said):
    with piped(data, end=True) as (process, address):
        got = take(open_intake(feed(connect=address, format=format)), 2)
        assert process.wait(PATIENCE) == 0 and b"sent all " + said in process.stderr.read()
    assert [(row[0], row[2]) for row in got] == [("A", 1), ("B", 2)]
