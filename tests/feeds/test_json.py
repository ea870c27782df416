import json
import math
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamanova.feeds import limits, symbols
from streamanova.model.ticks import UNCHANGED
from streamanova.model.times import NO_TIME
from tests.feeds.support import NOW, START, decode, tick

# One message, a few, and enough for every column path.
SIZES = pytest.mark.parametrize("copies", [1, 3, 50])


@SIZES
@pytest.mark.parametrize(
    ("stamp", "nanos"),
    [
        (1767623400, START),
        (1767623400.25, START + 250_000_000),
        (1767623400250, START + 250_000_000),
        (1767623400250001, START + 250_001_000),
        (START + 1, START + 1),
        (str(START + 1), START + 1),
        ("1767623400.25", START + 250_000_000),
        ("2026-01-05T14:30:00Z", START),
        ("2026-01-05 14:30:00.000000001", START + 1),
        ("2026-01-05T09:30:00.25-05:00", START + 250_000_000),
        ("9999-01-01T00:00:00Z", NO_TIME),
        (-5, NO_TIME),
        (2**63 + 5, NO_TIME),
        (None, NOW),
    ],
)
def test_times(stamp, nanos, copies):
    assert decode([tick(time=stamp)] * copies)[0] == [("A", nanos, 1.5, 1.5)] * copies


@SIZES
def test_a_time_without_a_zone_is_in_the_feeds_zone(copies):
    got, _ = decode([tick(time="2026-01-05T09:30:00")] * copies, time_zone="America/New_York")
    assert {row[1] for row in got} == {START}


@SIZES
@pytest.mark.parametrize(
    ("prices", "bid", "ask"),
    [
        ('"price": "23.5"', 23.5, 23.5),
        ('"bid": 1, "ask": "2"', 1, 2),
        ('"price": 9, "bid": 1, "ask": 2', 1, 2),
        ('"price": 9, "bid": null, "ask": null', 9, 9),
        ('"price": 9, "bid": 1', 9, 9),
        ('"bid": 1', 1, None),
        ('"price": NaN', None, None),
        ('"price": null', None, None),
        ('"price": ""', None, None),
        ('"price": "n/a"', None, None),
        ('"price": true', None, None),
        ('"price": -Infinity', -math.inf, -math.inf),
        ('"price": 0', 0, 0),
    ],
)
def test_prices_are_passed_on_as_they_came(prices, bid, ask, copies):
    got, decoder = decode([f'{{"symbol": "A", {prices}}}'.encode()] * copies)
    assert got == [("A", NOW, bid, ask)] * copies
    assert decoder.malformed == 0


@SIZES
@pytest.mark.parametrize("ask", ["", ', "ask": 0', ', "ask": null', ', "ask": ""', ', "ask": NaN'])
def test_changes_only(ask, copies):
    got, _ = decode([f'{{"symbol": "A", "bid": 2{ask}}}'.encode()] * copies, changes_only=True)
    assert got == [("A", NOW, 2, UNCHANGED)] * copies


@pytest.mark.parametrize(
    "message",
    [
        tick("A") + b"\n" + tick("B") + b"\n",
        b"\xef\xbb\xbf" + tick("A") + b"\r\n\r\n" + tick("B"),
        b"A " + tick("A") + b"\nB|" + tick("B"),
        b"[" + tick("A") + b"," + tick("B") + b"]",
        json.dumps([json.loads(tick("A")), json.loads(tick("B"))], indent=2).encode(),
    ],
)
def test_layouts(message):
    got, decoder = decode([message])
    assert ([row[0] for row in got], decoder.malformed) == (["A", "B"], 0)


@SIZES
def test_field_paths_and_prefix(copies):
    flat = decode(
        [b'{"s": "A", "p": 2}'] * copies, fields={"symbol": "s", "price": "p"}, prefix="X:"
    )
    assert flat[0] == [("X:A", NOW, 2, 2)] * copies
    nested = {"arg": {"id": 7}, "data": [{"t": START, "b": [["1", 5]], "a": [["2", 6]]}] * copies}
    paths = {"symbol": "arg.id", "time": "data.*.t", "bid": "data.*.b.0.0", "ask": "data.*.a.0.0"}
    assert decode([json.dumps(nested).encode()], fields=paths)[0] == [("7", START, 1, 2)] * copies


def nest(levels):
    return tick()[:-1] + b', "x": ' + b"[" * levels + b"]" * levels + b"}"


BAD = {
    "not JSON": b'{"symbol": "A", "price":',
    "keys are ticker": b'{"ticker": "A", "price": 1}',
    "no 'price'": b'{"symbol": "A", "last": 1}',
    "neither an epoch": tick(time="now"),
    "empty": b"",
    "pickle": pickle.dumps({"symbol": "A"}),
    "decode byte": b'{"symbol": "\xff", "price": 1}',
    "surrogates": b'{"symbol": "\\ud800", "price": 1}',
    "256 characters": tick("A" * 257),
    "1 to 256": tick(""),
    "nested deeper": nest(limits.MAX_NESTING),
    "limit of 100": nest(100_000),
    "a line is over": tick(x="x" * limits.MAX_LINE),
    "limit of 8,000,000": (tick() + b"\n") * 200_000,
    "\\x1b[2J": b"\x1b[2J",
}


@SIZES
@pytest.mark.parametrize("why", BAD)
def test_a_bad_message_is_counted_and_costs_no_other(why, copies):
    good = [tick(price=i) for i in range(2 * copies)]
    got, decoder = decode([*good[:copies], BAD[why], *good[copies:]])
    assert [row[2] for row in got] == list(range(2 * copies))
    assert decoder.malformed == 1
    assert why in decoder.last_error and len(decoder.last_error) < 400


def test_what_is_just_within_the_limits_is_read():
    messages = [nest(limits.MAX_NESTING - 1), tick("A" * 256), tick(x="[" * 500)]
    assert len(decode([*messages, b"\n".join([tick()] * 30_000)])[0]) == 30_003


def test_a_bad_line_costs_no_other_line():
    got, decoder = decode([b"\n".join([tick("A"), b"{oops", tick("B")])])
    assert ([row[0] for row in got], decoder.malformed) == (["A", "B"], 1)


def test_past_the_limit_of_unknown_symbols_the_book_still_ticks(monkeypatch):
    monkeypatch.setattr(symbols, "MAX_UNKNOWN_SYMBOLS", 20)
    got, decoder = decode([*(tick(f"S{i}") for i in range(50)), tick("A")], book=["A"])
    assert ([row[0] for row in got], decoder.malformed) == (["A"], 30)
    assert "outside the book" in decoder.last_error


_price = st.floats() | st.integers(-1, 10**20) | st.sampled_from([None, 0, "1.5", "nan", "", "x"])
_time = st.sampled_from(
    [
        1767623400,
        1767623400.5,
        START + 1,
        None,
        -1,
        "x",
        "2026-01-05T14:30:00Z",
        "2026-01-05 14:30:01",
    ]
)
_object = st.fixed_dictionaries(
    {"symbol": st.sampled_from("AB")},
    optional={"time": _time, "price": _price, "bid": _price, "ask": _price},
)
_message = _object.map(lambda o: json.dumps(o).encode()) | st.binary(max_size=8)


@given(st.lists(st.tuples(_message, st.integers(1, 30)), min_size=1, max_size=4), st.booleans())
def test_the_cut_into_batches_changes_nothing(runs, changes_only):
    messages = [message for message, copies in runs for _ in range(copies)]
    together, decoder = decode(messages, changes_only=changes_only)
    # A leading topic sends a message down the slowest path.
    apart = [
        decode([b"T " + m if m[:2] == b'{"' else m], changes_only=changes_only) for m in messages
    ]
    assert together == [row for got, _ in apart for row in got]
    assert decoder.malformed == sum(alone.malformed for _, alone in apart)
