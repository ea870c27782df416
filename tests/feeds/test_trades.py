"""Fills and positions among the ticks of any feed."""

import json
import math

import pytest
import zmq
from hypothesis import given
from hypothesis import strategies as st

from streamanova.feeds import pack_ticks
from streamanova.feeds.encoding import trade_message
from streamanova.feeds.formats import decode as events_in
from streamanova.feeds.formats.gathering import gather
from streamanova.feeds.merge import Merger
from streamanova.model.source import in_runs, interleave
from streamanova.model.times import DAY, LATEST, SECOND
from streamanova.model.trades import BadFill, Cash, Fill, Position
from tests.feeds.support import NOW, START, decode, feed, make_ticks, rows, take, tick

FILL = Fill("DESK", "ETF", START + SECOND // 2, -500.0, 23.5, "E17")
TICKS = {
    "json": tick("A"),
    "packed": pack_ticks("A", 1767623400, 1.5),
    "cryptofeed": b'X-ticker-A {"exchange":"X","symbol":"A","bid":1,"ask":2,"timestamp":1.7e9}',
    "dwx": b"A:|:1;2",
    "mql5": b'{"symbol":"A","timeframe":"TICK","data":[1767623400000,1,2]}',
    "text": b"A 1.5",
}


def fill(**changes):
    keys = {"type": "fill", **FILL._asdict(), "time": 1767623400.5} | changes
    return json.dumps(keys).encode()


@pytest.mark.parametrize("copies", [1, 50])
@pytest.mark.parametrize("format", TICKS)
def test_trades_keep_their_place_in_every_format(format, copies):
    position = b'{"type": "position", "account": "DESK", "symbol": "NEW", "quantity": 0}'
    ticks = [TICKS[format]] * copies
    got, decoder = decode([*ticks, fill(), *ticks, position], book=["A"], format=format)
    assert (got[copies], got[-1]) == (FILL, Position("DESK", "NEW", NOW, 0))
    assert (len(got), decoder.malformed) == (2 * copies + 2, 0)


@pytest.mark.parametrize("more", [{}, {"size": 3}], ids=["plain", "other keys"])
@pytest.mark.parametrize(
    "join",
    [
        b"\n".join,
        lambda lines: b"\r\n".join(b"TOPIC " + line for line in lines),
        lambda lines: b"[%b]" % b",\n".join(lines),
        lambda lines: json.dumps(list(map(json.loads, lines)), indent=1).encode(),
    ],
)
def test_a_fill_inside_a_batch_is_never_taken_for_a_tick(join, more):
    ticks = [tick("ETF", n, **more) for n in range(100)]
    got, decoder = decode([join([*ticks[:60], fill(), *ticks[60:]])])
    assert got.pop(60) == FILL and decoder.malformed == 0
    assert [row[2] for row in got] == list(range(100))


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        (fill(type="FILL", quantity="-500"), FILL),
        (fill(side="SELL", quantity=500), FILL),
        (fill(side=1, quantity=500), FILL._replace(quantity=500)),
        (fill(price=None, id=17, account=4), FILL._replace(price=None, id="17", account="4")),
        (fill(time="2026-01-05T14:30:00.5Z", venue={"type": "lit"}), FILL),
        (fill(status="Partially Filled", side="Sell Short"), FILL),
        (
            fill(price=0, fee="1.5", fee_currency="eur"),
            FILL._replace(price=0, fee=1.5, fee_currency="EUR"),
        ),
        (fill(quantity=0, replaces=16, status="busted"), FILL._replace(quantity=0, replaces="16")),
        (b'{"type":"cash","account":"DESK","amount":-12.5}', Cash("DESK", NOW, -12.5)),
        (b"positions " + fill(), FILL),
        (json.dumps(json.loads(fill()), indent=2).encode(), FILL),
    ],
)
@pytest.mark.parametrize("format", ["json", "packed", "cryptofeed"])
def test_spellings(message, expected, format):
    assert decode([message], format=format)[0] == [expected]


def test_the_prefix_applies_and_the_paths_do_not():
    got, _ = decode([fill()], prefix="X/", fields={"symbol": "data.s", "price": "quantity"})
    assert got == [FILL._replace(symbol="X/ETF")]


@pytest.mark.parametrize("format", ["json", "packed", "text"])
@pytest.mark.parametrize(
    ("message", "account", "why"),
    [
        (fill(quantity=None), "DESK", "no 'quantity'"),
        (fill(quantity=math.nan), "DESK", "quantity nan is not a finite number"),
        (fill(quantity=True), "DESK", "not a finite number"),
        (fill(price="n/a"), "DESK", "price 'n/a'"),
        (fill(time="noon"), "DESK", "time 'noon'"),
        (fill(time=-1), "DESK", "out of range"),
        (fill(symbol=""), "DESK", "symbol ''"),
        (fill(side="BUY"), "DESK", "the side is 'BUY', but the quantity is below 0"),
        (fill(fee="n/a"), "DESK", "fee 'n/a'"),
        (fill(status="busted"), "DESK", "its status is 'busted'"),
        (fill(status="busted", replaces="E16"), "DESK", "its status is 'busted'"),
        (fill(status="who knows"), "DESK", "its status is 'who knows'"),
        (fill(type="execution"), "DESK", "its type is 'execution'"),
        (fill(type=None), "DESK", "its type is None"),
        (b'{"type":"trade_cancel","account":"DESK","id":"E17"}', "DESK", "'trade_cancel'"),
        (b'{"type":"cash","account":"DESK"}', "DESK", "no 'amount'"),
        (fill(account=None), None, "no 'account'"),
        (fill(account="\ud800"), None, "surrogates"),
        (fill()[:-20], "DESK", "not JSON"),
        (fill().replace(b'"', b"'"), "DESK", "not JSON"),
        (b'{"account":"DESK","symbol":"ETF","quantity":5}', "DESK", ""),
        pytest.param(fill(note="x" * 9_000_000), "DESK", "over the limit", id="long"),
    ],
)
def test_a_malformed_one_is_an_event_and_not_only_a_count(message, account, why, format):
    (bad,), decoder = decode([message], format=format, name="oms")
    assert (type(bad), bad.account, bad.time, decoder.malformed) == (BadFill, account, NOW, 1)
    assert bad.problem.startswith("feed oms: ") and why in bad.problem


@pytest.mark.parametrize(
    ("message", "among_ticks", "among_fills"),
    [
        (b'{"type":"heartbeat","account":"DESK"}', False, False),
        (b"ping", False, False),
        (b'{"symbol":"A","pri', False, True),
        (b"\x00\xff\x17 compressed", False, True),
        (b'{"type":"execution","qty":5}', False, True),
        (b'{"type":"trade_cancel","id":"E17"}', True, True),
        (b'{"acc":1,"type":"fi', True, True),
    ],
)
def test_what_a_feed_carries_decides_whether_rubbish_may_be_a_fill(
    message, among_ticks, among_fills
):
    assert decode([message])[0] == []
    for has_ticks, expected in (True, among_ticks), (False, among_fills):
        decoder = decode([fill()])[1]
        decoder.has_ticks = has_ticks
        assert [type(event) for event in events_in(decoder, [message], NOW)] == [BadFill][:expected]


@pytest.mark.parametrize("keys", [{"type": "trade", "qty": 5}, {"type": "cash"}, {"account": "X"}])
def test_a_tick_that_only_resembles_a_trade_stays_a_tick(keys):
    assert decode([fill(), tick("A", **keys)])[0] == [FILL, ("A", START, 1.5, 1.5)]


@pytest.mark.parametrize("copies", [1, 50])
@pytest.mark.parametrize("format", ["json", "packed", "text"])
def test_the_ticks_that_follow_a_first_fill_come_through(format, copies):
    ticks = [TICKS[format]] * copies
    got, _ = decode([*ticks, fill(symbol="A"), *ticks], book=["B"], format=format)
    assert [row[0] for row in got] == ["DESK"] + ["A"] * copies


_name = st.text(min_size=1, max_size=5)
_number = st.floats(allow_nan=False, allow_infinity=False)
_id, _currency = st.none() | _name, st.sampled_from([None, "EUR"])
_time = st.integers(0, LATEST - 1)


@given(
    st.builds(Fill, _name, _name, _time, _number, st.none() | _number, _id, _number, _id, _currency)
    | st.builds(Cash, _name, _time, _number, _id, _id, _currency)
    | st.builds(Position, _name, _name, _time, _number)
    | st.builds(BadFill, st.none() | _name, _time, st.just("why"))
)
def test_a_trade_is_the_same_after_a_relay(trade):
    (got,), _ = decode([trade_message(trade)[1]], format="packed")
    assert (type(got), got) == (type(trade), trade)


_odd = st.sampled_from([None, "", "7", 7, -1, 1e30, 1767623400.5, True, "x" * 300, "fill", []])


@given(
    st.lists(st.dictionaries(st.sampled_from(["type", "side", *Fill._fields]), _odd, max_size=2))
)
def test_the_quick_way_reads_fills_as_the_thorough_one_does(changes):
    usual = {"type": "fill", "account": "D", "symbol": "A", "time": START, "quantity": 5}
    messages = [m for keys in changes for m in (json.dumps(usual | keys).encode(), tick("A"))]
    expected, _ = decode(messages, book=["X/B"], prefix="X/")
    decoder = decode([], book=["X/B"], prefix="X/")[1]
    assert (
        rows(*gather(decoder.read_among_fills(messages, NOW), decoder.names, lambda: 0)[0])
        == expected
    )


@pytest.mark.parametrize("topic", ["{symbol}|", "quotes."])
def test_a_trade_is_never_off_the_topic(publisher, open_intake, topic):
    socket, address = publisher()
    intake = open_intake(feed(connect=address, topic=topic))
    while not socket.recv().startswith(b"\1\xff"):
        pass
    socket.send_multipart([b"OTHER|", tick("A")])
    for frames in trade_message(FILL), [b"fills.DESK", fill()], [fill()]:
        socket.send_multipart(frames)
    assert take(intake, 3) == [FILL] * 3
    assert (intake.health()[0].trades, intake.health()[0].ticks) == (3, 0)


def test_a_feed_of_fills_is_merged_by_time_and_a_late_one_is_kept(publisher, open_intake):
    (prices, first), (fills, second) = publisher(zmq.PUSH), publisher(zmq.PUSH)
    feeds = [feed(connect=address, socket="pull") for address in (second, first)]
    intake = open_intake(*feeds, merge_delay=1000)
    for seconds in 1, 3:
        fills.send(fill(time=1767623400 + seconds))
    prices.send(b"\n".join(tick("A", n, time=1767623400 + n) for n in range(5)))
    got = take(intake, 6)
    assert [row[2] if type(row) is tuple else "fill" for row in got] == [0, 1, "fill", 2, 3, "fill"]
    fills.send(fill(time=1767623400 - 3600))
    assert take(intake, 1) == [FILL._replace(time=START - 3600 * SECOND)]


@given(st.lists(st.tuples(st.integers(0, 1), st.booleans(), st.integers(-3 * DAY, 3 * DAY))))
def test_merging_loses_no_trade_and_keeps_each_feeds_order(arrivals):
    merger, names, sent, got = Merger(2, 1.0), ["A", "B"], [], []
    for step, (source, is_trade, offset) in enumerate(arrivals):
        trade = Fill(names[source], "X", START + offset, step)
        event = trade if is_trade else make_ticks(names, [source], [START + offset])
        sent += rows(event)
        merger.add(source, next(in_runs([event])), step / 4)
        got += rows(*merger.release(step / 4))
    got += rows(*merger.release(math.inf))
    for name in names:
        assert [row for row in got if row[0] == name] == [row for row in sent if row[0] == name]


def test_interleave_puts_a_trade_after_the_ticks_of_its_time_even_across_batches():
    ticks = make_ticks(["A"], [0] * 5, [1, 2, 2, 4, 3])
    trades = [Position("D", "A", time, 1) for time in (0, 2, 3, 9)]
    got = rows(*interleave([ticks[:2], ticks[2:]], trades))
    assert [row[1] if type(row) is tuple else "T" for row in got] == [
        *"T",
        1,
        2,
        2,
        *"TT",
        4,
        3,
        *"T",
    ]


@pytest.mark.parametrize("cut", [1, 2, 5])
def test_a_tick_stamped_far_ahead_brings_no_trade_forward(cut):
    ticks = make_ticks(["A"], [0] * 9, [1, DAY, 2, 3, 4, 5, 6, 7, 8])
    got = rows(*interleave([ticks[:cut], ticks[cut:]], [trade := Position("D", "A", 6, 1)]))
    assert got.index(trade) == 7
