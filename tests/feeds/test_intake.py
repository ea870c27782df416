import logging
import socket as os_socket
import sys
import time

import pytest
import zmq

from streamanova.feeds import receiver
from streamanova.model.errors import ConfigError
from streamanova.wire import curve
from tests.feeds.support import ANY_PORT, feed, pump, pump_whole, take, tick


def test_bodies_topics_and_rubbish_on_one_socket(publisher, open_intake):
    socket, address = publisher()
    intake = open_intake(feed(connect=address))
    assert socket.recv() == b"\1"
    before = time.time_ns()
    for frames in (
        [tick("A", 1)],
        [b"A|", tick("A", 2)],
        [b"rubbish"],
        [b"", tick("OTHER")],
        [b"A|", b"more rubbish"],
        [b"A|", tick("A", 3, time=None)],
    ):
        socket.send_multipart(frames)
    got = take(intake, 3)
    assert [row[2] for row in got] == [1, 2, 3]
    assert before <= got[2][1] <= time.time_ns()
    assert intake.arrived() == ["A", "OTHER"]
    (health,) = intake.health()
    assert (health.connected, health.messages, health.ticks, health.malformed) == (True, 6, 4, 2)
    assert "more rubbish" in health.last_error


def test_one_feed_is_never_held_or_reordered(publisher, open_intake):
    socket, address = publisher(zmq.PUSH)
    intake = open_intake(feed(connect=address, socket="pull"), merge_delay=1000)
    count = 3 * receiver.MOST_FRAMES
    for i in range(count):
        socket.send(tick("AB"[i % 2], i, time=1767623400 - i))
    got = pump_whole(intake, lambda got: len(got) >= count)
    assert [row[2] for row in got] == list(range(count))
    assert intake.timeout() is None and intake.drain() == []


def test_two_feeds_merge_and_the_rest_is_drained(publisher, open_intake):
    first, address = publisher()
    feeds = feed(connect=address), feed(bind=ANY_PORT, socket="pull", prefix="X/")
    intake = open_intake(*feeds, symbols=["A", "X/A"], merge_delay=1000)
    second, _ = publisher(zmq.PUSH, connect=intake.addresses[1])
    first.recv()
    for socket, seconds in (first, [1, 3, 5]), (second, [2, 4]):
        for second_of_day in seconds:
            socket.send(tick("A", second_of_day, time=1767623400 + second_of_day))
    got = pump_whole(intake, lambda _: sum(health.ticks for health in intake.health()) == 5)
    assert [(row[0], row[2]) for row in got] == [("A", 1), ("X/A", 2), ("A", 3), ("X/A", 4)]
    assert intake.timeout() > 0
    assert intake.drain()[0].bid.tolist() == [5]


def test_topics_follow_the_book_and_end_with_their_terminator(publisher, open_intake):
    socket, address = publisher()
    book = ["BTC-USD", *(f"S{i}" for i in range(5000))]
    intake = open_intake(feed(connect=address, topic="{symbol}|"), symbols=book)
    heard = {socket.recv() for _ in range(len(book) + 5)}
    assert heard >= {f"\1{name}|".encode() for name in book}
    for name in "BTC-USDT", "BTC-USD":
        socket.send_multipart([f"{name}|".encode(), tick(name)])
    assert take(intake, 1)[0][0] == "BTC-USD"
    assert intake.arrived() == ["BTC-USD"]
    intake.set_symbols([*book[1:], "NEW"])
    assert {socket.recv(), socket.recv()} == {b"\1NEW|", b"\0BTC-USD|"}


def test_a_symbol_that_joins_the_book_comes_through(publisher, open_intake):
    socket, address = publisher()
    intake = open_intake(feed(connect=address), symbols=["A"])
    socket.recv()
    socket.send(tick("B") + b"\n" + tick("A"))
    assert [row[0] for row in take(intake, 1)] == ["A"]
    intake.set_symbols(["B"])
    socket.send(tick("A") + b"\n" + tick("B"))
    assert [row[0] for row in take(intake, 1)] == ["B"]


def test_it_connects_again_after_a_frame_that_is_too_large(publisher, open_intake, monkeypatch):
    monkeypatch.setattr(receiver, "MAX_FRAME", 1000)
    socket, address = publisher()
    intake = open_intake(feed(connect=address))
    socket.recv()
    socket.send(tick(price=1))
    socket.send(b"x" * 2000)
    got = pump(intake, lambda got: len(got) >= 2, lambda: socket.send(tick(price=2)))
    assert [row[2] for row in got[:2]] == [1, 2]
    (health,) = intake.health()
    assert health.malformed == 1 and "a frame over" in health.last_error


@pytest.fixture
def held_address():
    """A port that the system gives to nobody else, even while nothing listens on it."""
    with os_socket.socket() as holder:
        holder.setsockopt(os_socket.SOL_SOCKET, os_socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        port = holder.getsockname()[1]
        if sys.platform != "linux":  # where a second socket cannot bind beside it
            holder.close()
        yield f"tcp://127.0.0.1:{port}"


def test_a_publisher_that_restarts_is_no_fault(context, open_intake, held_address):
    socket = context.socket(zmq.XPUB)
    socket.bind(held_address)
    intake = open_intake(feed(connect=held_address))
    pump(intake, lambda _: intake.health()[0].connected)
    socket.close()
    pump(intake, lambda _: not intake.health()[0].connected and intake.timeout() is None)
    with context.socket(zmq.PUB) as again:
        again.bind(held_address)
        pump(intake, bool, lambda: again.send(tick()))
        assert intake.health()[0].last_error is None


def test_the_wrong_kind_of_socket_is_explained(publisher, open_intake):
    _, address = publisher(zmq.PUSH)
    intake = open_intake(feed(connect=address))
    pump(intake, lambda _: intake.health()[0].last_error)
    assert "not a PUB" in intake.health()[0].last_error


def test_an_address_in_use_is_refused(publisher, open_intake):
    _, address = publisher()
    with pytest.raises(ConfigError, match="in use"):
        open_intake(feed(bind=ANY_PORT), feed(bind=address))


def test_binding_beyond_loopback_without_curve_warns(open_intake, monkeypatch, caplog):
    with caplog.at_level(logging.WARNING):
        open_intake(feed(bind=ANY_PORT))
        assert not caplog.records
        monkeypatch.setattr(curve, "is_loopback", lambda address: False)
        open_intake(feed(bind=ANY_PORT))
    assert "beyond loopback" in caplog.text


@pytest.mark.parametrize(("ours", "admitted"), [("desk", True), ("stranger", False)])
def test_curve_when_we_connect(publisher, open_intake, keys, ours, admitted):
    socket, address = publisher(
        prepare=lambda s: curve.secure_server(s, keys["feed"].secret, [keys["desk"].public])
    )
    config = feed(connect=address, server_key=keys["feed"].public, secret_key=keys[ours].secret)
    intake = open_intake(config)
    got = pump(
        intake, lambda got: got or intake.health()[0].last_error, lambda: socket.send(tick())
    )
    assert bool(got) == admitted


@pytest.mark.parametrize(("theirs", "admitted"), [("feed", True), ("stranger", False)])
def test_curve_when_we_bind(publisher, open_intake, keys, theirs, admitted):
    config = feed(bind=ANY_PORT, secret_key=keys["desk"].secret, allow=keys["feed"].public)
    intake = open_intake(config)
    socket, _ = publisher(
        connect=intake.addresses[0],
        prepare=lambda s: curve.secure_client(s, keys["desk"].public, keys[theirs].secret),
    )
    got = pump(
        intake, lambda got: got or intake.health()[0].last_error, lambda: socket.send(tick())
    )
    assert bool(got) == admitted
