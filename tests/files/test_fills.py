import json

import pytest

from streamanova.files import FileOptions, read_fills
from streamanova.model.errors import InputError
from streamanova.model.trades import BadFill, Fill, Position
from tests.files.containers.test_formats import parquet
from tests.files.support import SECOND, START

T = 1773757800
FILLS = [Fill("D", "ETF", START, 1500, 23.5), Fill("D", "ETF", START + SECOND, -500, 23.25)]


def fills(write, text, account="D", **options):
    return read_fills(write(text, "fills.csv"), FileOptions(**options), account)


@pytest.mark.parametrize(
    "text",
    [
        f"time,symbol,quantity,price\n{T},ETF,1500,23.5\n{T + 1},ETF,-500,23.25\n",
        f'time,symbol,qty,price\n{T + 1},ETF,(500),$23.25\n{T},ETF,"+1,500",$23.50\nTotal,,1000,',
        "My fills\r\n\r\nDatum;Zeit;Symbol;Menge;Kurs\r\n17.03.2026;14:30:00;ETF;1.500;23,5\r\n"
        ";;;;\r\n17.03.2026;14:30:01;ETF;500-;23,25\r\n",
        f"Exec Time,Order ID,Ticker,Side,OrderQty,LastQty,LastPx,Position\n"
        f"{T},7,ETF,1,9,1500,23.5,4\n{T + 1},7,ETF,2,9,500,23.25,4\n",
        f"time,symbol,type,volume,price,status\n{T},ETF,buy,1500,23.5,filled\n"
        f"{T},ETF,buy,9,1,Rejected\n{T + 1},ETF,sell,-500,23.25,filled\n{T + 2},ETF,buy,0,1,\n",
        json.dumps([fill._asdict() for fill in FILLS]),
        parquet(time=[T, T + 1], symbol=["ETF"] * 2, quantity=[1500, -500], price=[23.5, 23.25]),
    ],
    ids=["signed", "accounts", "german", "fix", "orders", "json", "parquet"],
)
def test_the_ways_in_which_fills_are_saved(text, write, caplog):
    assert fills(write, text) == FILLS
    assert not caplog.text


@pytest.mark.parametrize(
    "words", ["BUY SELL", "B S", "BOT SLD", "1 2", "1 5", "Buy_to_Open Sell_Short", "+ -", "1 -1"]
)
def test_sides(words, write):
    buy, sell = words.split()
    text = f"time,symbol,side,size,price\n{T},ETF,{buy},1500,23.5\n{T + 1},ETF,{sell},500,23.25\n"
    assert fills(write, text) == FILLS


def test_positions_ids_and_accounts(write):
    text = (
        "type,account,symbol,time,side,quantity,price,id\n"
        f"position,A,ETF,{T},,20,,\nposition,,ETF,{T},short,5,,\nposition,A,X,{T},,0,,\n"
        f"fill,A,ETF,{T},S,5,,007\nfill,A,ETF,{T},B,5,,1.23457E+17\n"
    )
    assert fills(write, text) == [
        Position("A", "ETF", START, 20),
        Position("D", "ETF", START, -5),
        Position("A", "X", START, 0),
        Fill("A", "ETF", START, -5, None, "007"),
        Fill("A", "ETF", START, 5),
    ]
    assert fills(write, f"time,symbol,position\n{T},X,-2\n") == [Position("D", "X", START, -2)]


def test_only_the_options_on_spelling_apply(write):
    text = "time,symbol,quantity\n03/04/2026 10:00,X,1\n"
    options = {"price_column": "last", "separator": ";", "price_divisor": 9, "epoch_unit": "ms"}
    (fill,) = fills(write, text, date_order="dmy", file_timezone="UTC-4", **options)
    assert fill.time == START + (17 * 86_400 - 1800) * SECOND


@pytest.mark.parametrize(
    ("row", "why"),
    [
        (f"{T},ETF,hold,5,1,", "'hold' is neither buy nor sell"),
        (f"{T},ETF,,5,1,", "neither buy nor sell"),
        (f"{T},ETF,B,-5,1,", "below 0"),
        (f"{T},ETF,B,many,1,", "quantity 'many' is not a number"),
        (f"{T},ETF,B,inf,1,", "not a number"),
        (f"{T},ETF,B,5,MKT,", "price 'MKT' is not a number"),
        (f"{T},,B,5,1,", "no symbol"),
        (f"{T},ETF,B,5,1,bust", "takes back a fill"),
        ("soon,ETF,B,5,1,", "no time"),
        (f"{T},ETF", "expected 6 fields"),
    ],
)
def test_a_bad_row_becomes_a_bad_fill_with_its_line(row, why, write, caplog):
    text = (
        f"time,symbol,side,size,price,type\n{T},ETF,B,1500,23.5,\n{row}\n{T + 1},ETF,S,500,23.25,"
    )
    first, bad, last = fills(write, text)
    assert [first, last] == FILLS and isinstance(bad, BadFill) and bad[:2] == ("D", START)
    assert "fills.csv, line 3" in bad.problem and why in bad.problem and why in caplog.text
    with pytest.raises(InputError, match="line 3"):
        fills(write, text, strict=True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (f"{T},ETF,5\n", "needs a header"),
        (f"time,symbol,price\n{T},ETF,5\n", "quantity"),
        (f"time,account,quantity\n{T},D,5\n", "SYMBOL=FILE"),
        (f"time,symbol,quantity\n{T},ETF,5\n", "--account"),
        (f'time,account,symbol,quantity\n{T},D,ETF,"1,000"\n', "--decimal"),
    ],
)
def test_an_unclear_file_is_refused(text, cause, write):
    with pytest.raises(InputError, match=f"fills.csv.*{cause}"):
        fills(write, text, account=None)


def test_an_orders_id_is_pointed_out(write, caplog):
    fills(write, f"time,symbol,quantity,id\n{T},X,1,a\n{T + 1},X,1,a\n")
    assert not caplog.text
    fills(write, f"time,symbol,quantity,id\n{T},X,1,a\n{T + 1},X,2,a\n")
    assert "share the id 'a'" in caplog.text
