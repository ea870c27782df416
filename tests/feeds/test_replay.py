import contextlib
import math
import signal
import subprocess
import sys
import threading
from types import SimpleNamespace

import numpy as np
import pytest
import zmq
from click.testing import CliRunner

from streamanova.cli import main
from streamanova.feeds import audience
from streamanova.feeds.encoding import MOST_TICKS
from streamanova.feeds.replay import Replayer, paced
from streamanova.model.ticks import UNCHANGED
from streamanova.model.times import DAY, NO_TIME, SECOND
from streamanova.model.trades import Fill
from tests.feeds.support import ANY_PORT, PATIENCE, START, feed, make_ticks, rows, take
from tests.wire.support import eventually

FORMATS = pytest.mark.parametrize("format", ["json", "packed"])


@contextlib.contextmanager
def replaying(batches, address=ANY_PORT, **options):
    replayer, stop = Replayer(address, **options), threading.Event()
    thread = threading.Thread(target=lambda: (replayer.send(batches, None, stop), replayer.close()))
    thread.start()
    try:
        yield replayer, thread
    finally:
        stop.set()
        thread.join(PATIENCE)
        assert not thread.is_alive()


def market(count, names=("A", "B")):
    random = np.random.default_rng(1)
    stamps = START + np.cumsum(random.integers(0, 3, count))
    symbol = random.integers(len(names), size=count)
    return make_ticks(names, symbol, stamps, random.random(count), random.random(count))


@FORMATS
@pytest.mark.parametrize("topic", [None, "{symbol}|"])
def test_every_time_and_price_arrives_as_it_was(open_intake, format, topic):
    prices = [0.1 + 0.2, math.nan, math.inf, -1, 0, 5e-324, UNCHANGED]
    stamps = [START + 1, 0, 12_345, NO_TIME, START, START + 3000 * DAY, START]
    odd = make_ticks(("A", "B"), [0, 1, 0, 1, 0, 1, 0], stamps, prices, [*prices[:-1], 2])
    batches = [odd, market(2 * MOST_TICKS)]
    with replaying(batches, format=format) as (replayer, _):
        intake = open_intake(feed(connect=replayer.address, format=format, topic=topic))
        assert take(intake, len(odd) + 2 * MOST_TICKS) == rows(*batches)


def test_it_waits_for_the_last_topic_of_the_last_subscriber(open_intake, monkeypatch):
    monkeypatch.setattr(audience, "_SETTLE", 2 * PATIENCE)  # so that only their marks can tell
    names = [f"S{i}" for i in range(6000)]
    ticks = make_ticks(names, range(5999, -1, -1), START + np.arange(6000))
    with replaying([ticks], subscribers=2) as (replayer, _):
        config = feed(connect=replayer.address, topic="{symbol}|")
        shards = [(open_intake(config, symbols=names[i::2]), 1 - i) for i in range(2)]
        for shard, first in shards:
            assert take(shard, 3000) == rows(ticks)[first::2]


def test_a_subscriber_that_has_only_just_connected_is_waited_for(context):
    clock = SimpleNamespace(monotonic=lambda: now)
    now = 0.0
    with contextlib.ExitStack() as stack:
        out, first, second = (
            stack.enter_context(context.socket(kind)) for kind in (zmq.XPUB, zmq.SUB, zmq.SUB)
        )
        listeners = audience.Audience(out, clock)
        stack.callback(listeners.peers.close)
        out.bind(ANY_PORT)
        first.connect(out.last_endpoint)
        first.subscribe(b"A|"), first.subscribe(b"B|")
        eventually(lambda: listeners.update() or listeners.topics.total() == 2)
        now = 10.0
        second.connect(out.last_endpoint)
        eventually(lambda: listeners.update() or listeners.peers.count == 2)
        assert not listeners.has(2)
        now = 20.0
        assert listeners.has(2)


def test_a_plain_subscriber_gets_just_its_topic(context):
    ticks = market(200, ("BTC-USD", "BTC-USDT"))
    with replaying([ticks]) as (replayer, _), context.socket(zmq.SUB) as socket:
        socket.connect(replayer.address)
        socket.subscribe(b"BTC-USD|")
        lines = []
        while len(lines) < np.count_nonzero(ticks.symbol == 0):
            lines += socket.recv_multipart()[1].splitlines()
    assert not any(b"USDT" in line for line in lines)


def test_one_timestamp_is_one_message_even_across_batches(context):
    ticks = make_ticks(["A", "B"], [0, 0, 1, 1], [START, START + 1, START + 1, START + 2])
    with replaying([ticks[:2], ticks[2:]]) as (replayer, _), context.socket(zmq.SUB) as socket:
        socket.connect(replayer.address)
        socket.subscribe(b"")
        got = [socket.recv_multipart() for _ in range(3)]
    assert [(t, len(body.splitlines())) for t, body in got] == [(b"A|", 1), (b"*|", 2), (b"B|", 1)]


@FORMATS
@pytest.mark.parametrize("transport", ["tcp", "ipc"])
def test_a_slow_receiver_loses_nothing_even_at_exit(
    open_intake, monkeypatch, tmp_path, format, transport
):
    monkeypatch.chdir(tmp_path)
    ticks = market(1500 if format == "json" else 8 * MOST_TICKS)
    address = ANY_PORT if transport == "tcp" else "ipc://feed"
    with replaying([ticks], address, format=format) as (replayer, thread):
        intake = open_intake(feed(connect=replayer.address, format=format, queue=2))
        thread.join(0.5)  # nothing is read until the feed has had every chance to leave
        assert take(intake, len(ticks)) == rows(ticks)


def test_pace():
    class Timeline:
        """Both the stop event and the clock."""

        now = 0.0

        def is_set(self):
            return False

        def wait(self, seconds):
            self.now += seconds + 1e-9
            return False

        def monotonic(self):
            return self.now

    timeline = Timeline()
    seconds = np.array([0, 10, 5, 10**8, 20, 50_000, 50_010])  # late, years ahead, then a night
    ticks = make_ticks(["A"], [0] * 7, START + SECOND * seconds)
    sent = [
        timeline.now for part in paced([ticks], 10, timeline, timeline) for _ in range(len(part))
    ]
    assert sent == pytest.approx([0, 1, 1, 1, 2, 4, 5], abs=1e-6)


@contextlib.contextmanager
def feed_command(*arguments):
    command = [sys.executable, "-m", "streamanova", "feed", "--bind", ANY_PORT, *arguments]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process, next(line for line in process.stderr if " at tcp" in line).split()[-1]
        finally:
            process.kill()


def test_the_command_sends_an_unsorted_file_once_in_order(open_intake, tmp_path):
    lines = [f"{1767623400 + i},{name},{i + 0.1}" for name in "AB" for i in range(500)]
    (path := tmp_path / "day.csv").write_text("\n".join(["time,symbol,price", *lines]))
    with feed_command(str(path), "--speed", "max") as (process, address):
        got = take(open_intake(feed(connect=address)), 1000)
        assert process.wait(PATIENCE) == 0
        assert "sent all 1,000 ticks" in process.stderr.read()
    assert [row[2] for row in got] == [i + 0.1 for i in range(500) for _ in "AB"]


@pytest.mark.parametrize("speed", [None, "1", "max"], ids=["waiting", "pacing", "blocked"])
def test_the_command_stops_cleanly_on_ctrl_c(context, speed):
    arguments = "--simulate", "call", "--noisy", "--speed", speed or "1"
    with feed_command(*arguments) as (process, address), context.socket(zmq.SUB) as socket:
        if speed:
            socket.rcvbuf = socket.rcvhwm = 1000
            socket.connect(address)
            socket.subscribe(b"")
            socket.recv()
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 0
        assert "stopped after" in process.stderr.read()


@pytest.mark.parametrize(
    ("arguments", "why"),
    [
        ([], "either files"),
        (["--simulate", "cal"], "nearest is 'call'"),
        (["--simulate", "call", "--speed", "0"], "--speed '0'"),
        (["--simulate", "call", "--secret-key", "k"], "allow-list"),
        (["day.csv", "--noisy"], "--noisy is for --simulate"),
        (["no-such-file.csv"], "no-such-file.csv"),
    ],
)
def test_wrong_arguments(arguments, why):
    result = CliRunner().invoke(main, ["feed", "--bind", ANY_PORT, *arguments])
    assert result.exit_code == 2 and why in result.stderr


@FORMATS
def test_the_command_sends_a_file_of_fills_among_the_ticks(open_intake, tmp_path, format):
    lines = [f"{1767623400 + i},A,{i}" for i in range(1, 4)]
    (ticks := tmp_path / "day.csv").write_text("\n".join(["time,symbol,price", *lines]))
    (fills := tmp_path / "fills.csv").write_text("time,symbol,side,quantity\n1767623402,X,SELL,5\n")
    flags = "--fills", str(fills), "--account", "DESK", "--speed", "1000", "--format", format
    with feed_command(str(ticks), *flags) as (process, address):
        got = take(open_intake(feed(connect=address, format=format, topic="{symbol}|")), 4)
        assert process.wait(PATIENCE) == 0
    assert got.pop(2) == Fill("DESK", "X", START + 2 * SECOND, -5)
    assert [row[2] for row in got] == [1, 2, 3]
