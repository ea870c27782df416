"""The compiled reader of plain lines either agrees with Python's own JSON, or gives up."""

import json

import numpy as np
from hypothesis import example, given, settings
from hypothesis import strategies as st

from streamanova.feeds.formats.json_columns import UniformReader
from streamanova.feeds.symbols import Codes, Universe
from streamanova.model.times import from_epoch
from tests.feeds.support import rows

KEYS = {key: key for key in ("symbol", "time", "price", "bid", "ask")}
LINE = b'{"symbol": "ETF", "time": 1767623400.25, "bid": 23.5, "ask": 23.75}'


def read(text):
    table = UniformReader(KEYS).read(text, Codes(Universe(None)))
    return None if table is None or table.odd else rows(table.ticks)


def by_python(text):
    objects = [json.loads(line) for line in text.rstrip(b"\n").split(b"\n")]
    sides = [[float(row.get(side, row.get("price"))) for side in ("bid", "ask")] for row in objects]
    return [(r["symbol"], from_epoch(r["time"]), *s) for r, s in zip(objects, sides, strict=True)]


def test_ordinary_ticks_are_read_to_the_bit():
    random = np.random.default_rng(0)
    prices = random.choice([-1, 1], 100_000) * 10 ** random.uniform(-4, 12, 100_000)
    times = [1767623400 + random.random(), 1767623400123, 1767623400123.5, 1767623400123456789]
    objects = (
        {"price": price, "symbol": f"É{i % 5000}", "time": times[i % 4]}
        for i, price in enumerate(prices.tolist())
    )
    text = "\n".join(json.dumps(row, ensure_ascii=False) for row in objects).encode()
    assert read(text) == by_python(text)


@settings(max_examples=500)
@given(st.integers(0, 10**20), st.integers(0, 25))
@example(90071992547409930, 1)  # halfway between two floats
@example(45035996273704965, 1)
def test_any_decimal_is_rounded_as_python_does(digits, decimals):
    whole, part = divmod(digits, 10**decimals)
    number = f"{whole}.{part:0{decimals}}" if decimals else str(whole)
    text = f'{{"symbol":"A","time":{number},"price":{number}}}'.encode()
    assert read(text) in (None, by_python(text))


@settings(max_examples=1500)
@given(
    st.lists(
        st.tuples(
            st.integers(0, 2 * len(LINE)),
            st.integers(0, 3),
            st.text('{}":, \n\\-.019e', max_size=2),
        ),
        min_size=1,
        max_size=3,
    )
)
def test_a_damaged_line_is_never_misread(edits):
    text = bytearray(LINE + b"\n" + LINE)
    for start, length, piece in edits:
        text[start : start + length] = piece.encode()
    if (got := read(bytes(text))) is not None:
        assert got == by_python(bytes(text))
