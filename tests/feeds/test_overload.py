"""Floods: what is lost is told, and no message holds up the service's loop."""

import itertools
import struct

import pytest
import zmq

from streamanova.feeds import encoding
from streamanova.feeds.formats import decoder_for, gathering
from streamanova.feeds.formats.json import JsonDecoder
from streamanova.feeds.sequence import Gaps, Numbering
from streamanova.feeds.symbols import Universe
from streamanova.model.messages import FeedHealth
from streamanova.model.trades import BadFill, Fill
from streamanova.service.heartbeat import CALM_SECONDS, Losses
from tests.feeds.support import NOW, START, decode, feed, make_ticks, pump_whole, take, tick
from tests.service.support import Desk

FILL = Fill("DESK", "A", START, 1)


def numbered(count, numbering, format="json", by_symbol=False):
    ticks = make_ticks(["A", "B"], [n % 2 for n in range(count)], range(START, START + count))
    parts = (
        encoding.messages(ticks[n : n + 1], format, by_symbol, numbering) for n in range(count)
    )
    return [message for part in parts for message in part]


@pytest.mark.parametrize("format", ["json", "packed"])
def test_lost_messages_are_counted_exactly(publisher, open_intake, format):
    socket, address = publisher()
    intake = open_intake(feed(connect=address, format=format, queue=5))
    socket.recv()
    sent = numbered(100, Numbering(), format)
    for frames in sent[10:40] + sent[47:98] + sent[99:]:  # the first ten were before its time
        socket.send_multipart(frames)
    assert len(take(intake, 82)) == 82
    (health,) = intake.health()
    assert (health.lost, health.overflows, health.malformed) == (8, 0, 0)


def test_a_fill_in_the_place_of_a_lost_tick_hides_nothing():
    gaps, numbering = Gaps(by_topic=False), Numbering()
    bodies = [body for _, body in numbered(40, numbering)]
    bodies[30] = encoding.trade_message(FILL, numbering)[1]
    assert gaps.follow(bodies[:20]) + gaps.follow(bodies[20:]) == 0
    assert (gaps.lost, gaps.trade_gap) == (1, None)


@pytest.mark.parametrize("begins_with_pulse", [True, False])
def test_a_first_batch_that_ends_in_a_pulse_is_no_loss(begins_with_pulse):
    gaps, numbering = Gaps(by_topic=False), Numbering()
    bodies = numbering.pulses() if begins_with_pulse else [b"{}"]
    bodies += [encoding.trade_message(FILL, numbering)[1] for _ in range(10)] + numbering.pulses()
    gaps.follow(bodies), gaps.note_trades(bodies), gaps.follow(numbering.pulses())
    assert gaps.lost == 0


def test_other_topics_other_publishers_and_restarts_are_no_loss():
    gaps, numbering = Gaps(by_topic=True), Numbering()
    for own, by_symbol in (numbering, False), (numbering, True), (Numbering(), True):
        gaps.follow([b for topic, b in numbered(40, own, by_symbol=by_symbol) if topic == b"A|"])
    later = numbered(10, numbering, by_symbol=True)
    gaps.forget_topics()
    gaps.follow([later[4][1], later[6][1]])
    assert gaps.lost == 0


def test_a_pulse_shows_that_the_last_fill_was_lost(publisher, open_intake):
    socket, address = publisher()
    intake, numbering = open_intake(feed(connect=address, name="oms")), Numbering()
    socket.recv()
    before = numbering.pulses()
    encoding.trade_message(FILL, numbering)
    for body in *before, *before, *numbering.pulses():
        socket.send(body)
    (bad,) = take(intake, 1)
    assert isinstance(bad, BadFill) and "oms: it lost 1 " in bad.problem
    assert (intake.health()[0].lost, intake.health()[0].malformed) == (1, 0)


@pytest.mark.parametrize(("kind", "told"), [("sub", True), ("pull", False)])
def test_a_full_queue_without_numbers_may_have_lost_ticks(publisher, open_intake, kind, told):
    socket, address = publisher(zmq.XPUB if kind == "sub" else zmq.PUSH)
    intake = open_intake(feed(connect=address, socket=kind, queue=4))
    if kind == "sub":
        socket.recv()
    for _ in range(10):
        socket.send(tick())
        take(intake, 1)
    assert intake.health()[0].overflows == 0
    for _ in range(5000):
        socket.send(tick())
    take(intake, 5000)
    assert (intake.health()[0].overflows > 0) == told


@pytest.mark.parametrize(
    ("health", "words"),
    [({"lost": 1500}, "1,500 messages were lost"), ({"overflows": 2}, "may have been lost")],
)
def test_the_end_of_an_overload_tells_what_was_lost(health, words):
    losses, feeds = Losses(), [FeedHealth("prices", **health)]
    losses.note([FeedHealth("prices")], True, 0)
    assert losses.problem is None
    for now in 1, 10 * CALM_SECONDS:
        losses.note(feeds, True, now)
        assert words in losses.problem and "prices" in losses.problem
    losses.note(feeds, False, 11 * CALM_SECONDS)
    assert losses.problem is None and words in losses.caught_up and words in losses.ended
    losses.note(feeds, False, 12 * CALM_SECONDS)
    assert words not in losses.caught_up


def test_a_feed_that_turns_unreadable_says_so_until_it_mends(publisher, open_intake):
    socket, address = publisher(zmq.PUSH)
    intake = open_intake(feed(connect=address, socket="pull"))

    def after(*bodies):
        count = intake.health()[0].messages + len(bodies)
        for body in bodies:
            socket.send(body)
        pump_whole(intake, lambda _: intake.health()[0].messages == count)
        return intake.health()[0]

    assert after().silent_seconds is None and after().quiet_seconds > 0
    assert not after(*[tick()] * 100, b"oops").unreadable
    broken = after(*[b"<html>"] * 3)
    assert broken.unreadable and broken.quiet_seconds > broken.silent_seconds
    assert not after(*[tick()] * 3).unreadable


@pytest.mark.parametrize("more", [{}, {"size": 3}], ids=["plain", "other keys"])
@pytest.mark.parametrize("bad", [b"{}", b"oops", b'{"symbol": "A"}', tick(time="x"), tick()[:-9]])
def test_only_the_bad_lines_of_a_batch_are_read_alone(bad, more, monkeypatch):
    alone, read_line = [], JsonDecoder.read_line
    monkeypatch.setattr(
        JsonDecoder, "read_line", lambda d, line, now: alone.append(line) or read_line(d, line, now)
    )
    lines = [bad if n % 500 == 0 else tick(price=n, **more) for n in range(30_000)]
    batches = [b"\n".join(lines[:1000]), b"\n".join(lines[1000:])]
    got, decoder = decode(batches[:1])
    rest, other = decode(batches[1:])
    assert [row[2] for row in got + rest] == [n for n in range(30_000) if n % 500]
    assert decoder.malformed + other.malformed == len(alone) == 60


FLOODS = [
    ("json", b"{}\n" * 100_000),
    ("json", b"[" + b"{}," * 5000 + b"{}]"),
    ("json", b"\n".join(b"%d" % n for n in range(5000))),
    ("text", b"A 1\n" * 5000),
    ("dwx", b"x\n" * 200_000),
    ("packed", b'{"type":"fill"}\n' * 5000),
]


@pytest.mark.parametrize(("format", "flood"), FLOODS, ids=range(len(FLOODS)))
def test_a_long_message_is_read_in_slices(format, flood, monkeypatch):
    """On a clock that moves a millisecond with each look."""
    clock = itertools.count(step=0.001)
    monkeypatch.setattr(gathering, "SLICE_SECONDS", 0.0015)
    decoder = decoder_for(feed(format=format), Universe(None))
    items = decoder.read([flood], NOW)
    events, more = gathering.gather(items, decoder.names, clock.__next__)
    assert (
        more
        and len(events) <= 2
        and decoder.malformed < flood.count(b"\n" if b"\n" in flood else b"{")
    )


def test_the_intake_goes_on_with_a_long_message_though_no_socket_is_ready(
    publisher, open_intake, monkeypatch
):
    monkeypatch.setattr(gathering, "SLICE_SECONDS", 0)
    socket, address = publisher(zmq.PUSH)
    intake = open_intake(feed(connect=address, socket="pull", format="text"))
    socket.send(b"\n".join(b"A %d" % n for n in range(50)))
    first = take(intake, 1)
    assert intake.backlogged and intake.timeout() == 0
    assert [row[2] for row in first + take(intake, 49)] == list(range(50))


def test_packed_version_2_as_documented():
    head = struct.pack("<4sIII16sQ", b"\x93SNV", 2, 1, 2, b"mine", 7)
    message = head + struct.pack("<q2dI", START, 1, 2, 0) + b"A\0"
    assert decode([message], format="packed")[0] == [("A", START, 1, 2)]
    gaps = Gaps(by_topic=False)
    gaps.follow([message, message.replace(b"\7", b"\x0a")])
    assert gaps.lost == 2


def test_a_service_alerts_on_what_was_lost(tmp_path_factory):
    desk = Desk(tmp_path_factory.mktemp("d"))
    sent = numbered(50, Numbering(), "packed")
    with desk.driven() as client:
        client.hears("heartbeat")  # an alert that is over before it joins is no news
        for frames in sent[:10] + sent[47:]:
            client.socket.send_multipart(frames)
        fired = client.hears("alert", kind="lost_messages", state="firing")
        ended = client.hears("alert", id=fired.id, state="resolved")
    assert fired.message.startswith("37 messages were lost") and "37 messages" in ended.message
