import importlib
import json
import struct

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamanova.feeds import pack_ticks
from streamanova.feeds.formats import decoder_for
from streamanova.feeds.symbols import Universe
from streamanova.model.errors import ConfigError, InputError
from streamanova.model.trades import BadFill, Fill, Position
from tests.feeds.support import NOW, START, decode, events_in, feed


def crypto(exchange="OKX", channel="ticker", **values):
    update = {"exchange": exchange, "symbol": "SOL-USD", "timestamp": 1767623400.5} | values
    return f"{exchange}-{channel}-SOL-USD {json.dumps(update)}".encode()


def test_cryptofeed_quotes_trades_and_other_channels():
    messages = [
        crypto(bid="140.1", ask=float("nan")),
        crypto(channel="trades", price=140.2, timestamp=None, receipt_timestamp=1767623400),
        crypto(channel="book", book={}),
        crypto(channel="liquidations", price=1),
    ]
    got, decoder = decode(messages, format="cryptofeed")
    trade = ("OKX/SOL-USD", START, 140.2, 140.2)
    assert got == [("OKX/SOL-USD", START + 500_000_000, 140.1, None), trade]
    assert decoder.malformed == 0
    assert decode(messages, format="cryptofeed", channel="trades")[0] == [trade]


def test_cryptofeed_never_mixes_two_exchanges_under_one_name():
    messages = [crypto("OKX", bid=1, ask=2), crypto("GEMINI", bid=3, ask=4)]
    got, decoder = decode(messages, book=["SOL-USD"], format="cryptofeed")
    assert [(row[0], row[2]) for row in got] == [("SOL-USD", 1)]
    assert "'GEMINI/SOL-USD'" in decoder.last_error
    got, _ = decode(messages, book=["OKX/SOL-USD", "GEMINI/SOL-USD"], format="cryptofeed")
    assert [row[0] for row in got] == ["OKX/SOL-USD", "GEMINI/SOL-USD"]


def test_cryptofeed_fills_and_positions_are_of_the_exchanges_account():
    fill = {"amount": 3, "price": 140.2, "id": "t1", "order_id": "o1", "type": "limit"}
    messages = [
        crypto(channel="fills", side="sell", **fill),
        crypto(channel="positions", position=-3, entry_price=140.2, side="both"),
        crypto(channel="positions", position=5, entry_price=140.2, side="long"),
        crypto(channel="positions", position=7, entry_price=140.2, side="short"),
        crypto(channel="fills", side=None, **fill),
        crypto(channel="fills", side="buy", **fill)[:-30],
    ]
    *read, no_side, cut = decode(messages, book=["SOL-USD"], format="cryptofeed")[0]
    held = "OKX", "SOL-USD", START + 500_000_000
    assert read == [Fill(*held, -3, 140.2, "t1"), *(Position(*held, n) for n in (-3, 5, -2))]
    assert isinstance(no_side, BadFill) and isinstance(cut, BadFill)


def test_dwx():
    bar = b"USDCHF_M1:|:1767623400;0.91;0.92;0.90;0.91;12;0;0"
    got, decoder = decode([b"USDCHF:|:0.91;0.92", bar, b"USDCHF 0.93;", b"hello"], format="dwx")
    assert got == [("USDCHF", NOW, 0.91, 0.92), ("USDCHF", NOW, 0.93, None)]
    assert decoder.malformed == 1


def test_mql5_with_a_broker_two_hours_ahead():
    live = {"status": "CONNECTED", "symbol": "USDCHF"}
    messages = [
        live | {"timeframe": "TICK", "data": [(1767623400 + 7200) * 1000 + 7, 0.91, 0.92]},
        live | {"timeframe": "M1", "data": [1767623400, 1, 1, 1, 1, 9]},
        {"status": "DISCONNECTED"},
        live | {"timeframe": "TICK", "data": [1]},
    ]
    encoded = [json.dumps(message).encode() for message in messages]
    got, decoder = decode(encoded, format="mql5", time_zone="Europe/Athens")
    assert (got, decoder.malformed) == ([("USDCHF", START + 7_000_000, 0.91, 0.92)], 1)
    assert feed(format="mql5").socket == "pull"


def test_text():
    got, decoder = decode([b"A 1.5\nB\t2 3", b"A n/a", b"A", b"A 1767623400 1.5"], format="text")
    assert got == [("A", NOW, 1.5, 1.5), ("B", NOW, 2, 3), ("A", NOW, None, None)]
    assert decoder.malformed == 2


def by_hand(version=1, positions=(1, 0), names=b"A\0B\0"):
    columns = struct.pack("<2q4d2I", START, START + 1, 1, 2, 3, 4, *positions)
    return struct.pack("<4sIII", b"\x93SNV", version, 2, len(names)) + columns + names


def test_packed_as_documented_is_read_in_place():
    message = by_hand()
    assert decode([message], format="packed")[0] == [("B", START, 1, 3), ("A", START + 1, 2, 4)]
    (ticks,) = events_in(decoder_for(feed(format="packed"), Universe(None)), [message], NOW)
    for column in ticks.time, ticks.bid, ticks.ask:
        assert column.flags.aligned
        assert np.shares_memory(column, np.frombuffer(message, np.uint8))


def test_a_packed_name_with_no_tick_has_not_arrived():
    _, decoder = decode([by_hand(positions=(1, 1))], format="packed")
    assert list(decoder.codes.universe.arrived) == ["B"]


@pytest.mark.parametrize(
    ("message", "why"),
    [
        (by_hand(version=3), "version 3"),
        (by_hand()[:-1], "header says"),
        (by_hand(positions=(0, 2)), "2 names"),
        (by_hand(positions=(0, 2**32 - 1)), "2 names"),
        (by_hand(names=b"A\0B"), "zero byte"),
        (by_hand(names=b""), "0 names"),
        (by_hand(names=b"\xff\0B\0"), "decode"),
        (b"{}", "not a packed"),
    ],
)
def test_a_bad_packed_message_costs_no_other(message, why):
    got, decoder = decode([by_hand(), message, by_hand()], format="packed")
    assert (len(got), decoder.malformed) == (4, 1)
    assert why in decoder.last_error


@given(st.lists(st.tuples(st.sampled_from(["A", "é|", "B"]), st.floats(allow_nan=False))))
def test_pack_ticks_round_trip(ticks):
    stamps = (START + np.arange(len(ticks))).astype("datetime64[ns]")
    message = pack_ticks([t[0] for t in ticks], stamps, [t[1] for t in ticks])
    expected = [(name, START + i, price, price) for i, (name, price) in enumerate(ticks)]
    assert decode([message], format="packed")[0] == expected


def test_pack_ticks_refuses_uneven_columns():
    with pytest.raises(InputError, match="one length"):
        pack_ticks(["A"], [1, 2], [1, 2])


@pytest.mark.parametrize(
    ("keys", "why"),
    [
        ({"connect": None}, "either connect"),
        ({"bind": 1, "connect": 2}, "either connect"),
        ({"format": "jsn"}, "nearest is 'json'"),
        ({"fields": {"prize": "p"}}, "nearest is 'price'"),
        ({"format": "dwx", "fields": {"price": "p"}}, "only for json"),
        ({"topic": "{sym}"}, "{symbol}"),
        ({"format": "mql5", "topic": "x"}, "PULL has no topics"),
        ({"bind": 1, "secret_key": "k"}, "needs 'allow'"),
        ({"secret_key": "k"}, "needs 'server_key'"),
    ],
)
def test_wrong_configuration(keys, why):
    with pytest.raises(ConfigError, match=why):
        feed(**keys)


@pytest.mark.parametrize("name", ["feed_json", "feed_packed", "feed_lines", "feed_sniff"])
@given(data=st.data())
def test_no_damage_to_a_message_raises(name, data):
    target = importlib.import_module(f"fuzz.targets.{name}")
    message = data.draw(st.sampled_from(target.SEEDS))
    for _ in range(data.draw(st.integers(0, 3))):
        at, width = data.draw(st.integers(0, len(message))), data.draw(st.integers(0, 4))
        message = message[:at] + data.draw(st.binary(max_size=4)) + message[at + width :]
    target.one_input(message)
