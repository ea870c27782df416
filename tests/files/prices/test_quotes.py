import pytest

from streamanova.model.ticks import UNCHANGED
from tests.files.layouts.test_row_kinds import SIDES, T, sides
from tests.files.support import read


@pytest.mark.parametrize("none", [",", "-1,-1", "0,0", "NaN,-1"])
def test_the_last_price_serves_where_there_is_no_quote(none, write):
    assert sides(write, "bid,ask,close,last", "1,3,5,9", f"{none},5,9") == [(1, 3), (9, 9)]


def test_beside_one_side_the_last_price_serves_only_if_it_is_near(write):
    rows = "99,101,1", "-1,100.1,100", "-1,0.05,0.3"
    assert sides(write, "bid,ask,last", *rows) == [(99, 101), (100, 100), (-1, 0.05)]


def test_a_spreads_quote_stands(write):
    rows = "-1,0,4", "-1,-1,-1", "-3,-2,1"
    assert sides(write, "bid,ask,last", *rows) == [(-1, 0), (-1, -1), (-3, -2)]


@pytest.mark.parametrize("none", ["", "0"])
def test_one_side_to_a_row(none, write):
    rows = f"1,{none},", f"{none},3,", f"{none},{none},9"
    assert sides(write, "bid,ask,last", *rows) == SIDES


def test_a_market_with_no_buyers_keeps_no_old_bid(write):
    assert sides(write, "bid,ask", "1,3", ",3", ",2") == [(1, 3), (None, 3), (None, 2)]
    assert UNCHANGED not in sum(sides(write, "bid,ask", *["1,3"] * 20, ",3", "1,"), ())


def test_the_best_quote_unless_a_venue_is_asked_for(write, caplog):
    path = write(f"time,ex,symbol,bid,ask,best_bid,best_ask\n{T},N,A,1,6,2,3\n{T},P,A,1,5,2,4\n")
    assert [tick[2:] for tick in read(path, symbols=["A"])] == [(2, 3), (2, 4)]
    assert [tick[2:] for tick in read(path, symbols=["N/A"])] == [(1, 6)]
    assert not caplog.text
