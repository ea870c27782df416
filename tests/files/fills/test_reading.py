import json
import logging
import os
from datetime import date, timedelta

import pytest

from streamanova.files import read_fills
from streamanova.model.errors import InputError
from streamanova.model.trades import BadFill, Cash, Fill, Position
from tests.files.containers.test_formats import parquet
from tests.files.fills.support import T, brief, fills
from tests.files.support import SECOND, START

FILLS = [Fill("D", "ETF", START, 1500, 23.5), Fill("D", "ETF", START + SECOND, -500, 23.25)]


@pytest.mark.parametrize(
    "text",
    [
        "Account,DESK,Currency,USD\nAs of,2026-03-17\n\n"
        f"time,symbol,quantity,price\n{T},ETF,1500,23.5\n{T + 1},ETF,-500,23.25\n",
        f'time,symbol,qty,price\n{T + 1},ETF,(500),$23.25\n{T},ETF,"+1,500",$23.50\nTotal,,1000,',
        "My fills\r\n\r\nDatum;Zeit;Symbol;Menge;Kurs\r\n17.03.2026;14:30:00;ETF;1.500;23,5\r\n"
        ";;;;\r\n17.03.2026;14:30:01;ETF;500-;23,25\r\n",
        f"Exec Time,Order ID,Ticker,Side,OrderQty,LastQty,LastPx,Position\n"
        f"{T},7,ETF,1,9,1500,23.5,4\n{T + 1},7,ETF,2,9,500,23.25,4\n",
        f"time,symbol,type,volume,price,status\n{T},ETF,buy,1500,23.5,filled\n"
        f"{T},ETF,buy,9,1,Rejected\n{T + 1},ETF,sell,-500,23.25,filled\n{T + 2},ETF,buy,0,1,\n",
        'time,symbol,note,qty,price\n46098.6041666667,ＥＴＦ,"two,\nlines",1500,23.5\n'
        "46098.6041782407,ETF,,-500,23.25\n",
        json.dumps([fill._asdict() for fill in FILLS]),
        parquet(time=[T, T + 1], symbol=["ETF"] * 2, quantity=[1500, -500], price=[23.5, 23.25]),
        parquet(
            date=[date(2026, 3, 17)] * 2,
            time=[timedelta(hours=14.5, seconds=second) for second in (0, 1)],
            **{"symbol": ["ETF"] * 2, "quantity": [1500, -500], "price": [23.5, 23.25]},
        ),
    ],
    ids=[
        "signed",
        "accounts",
        "german",
        "fix",
        "orders",
        "spreadsheet",
        "json",
        "parquet",
        "spans",
    ],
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
        (f"{T},ETF,,5,1,", "neither buy nor sell"),
        (f"{T},ETF,B,-5,1,", "below 0"),
        (f"{T},ETF,B,many,1,", "size 'many' is not a number"),
        (f"{T},ETF,B,inf,1,", "not a number"),
        (f"{T},ETF,B,5,MKT,", "price 'MKT' is not a number"),
        (f"{T},,B,5,1,", "no symbol"),
        (f"{T},ETF,B,5,1,bust", "takes back a fill"),
        ("soon,ETF,B,5,1,", "no time"),
        (f"ETF;{T};B;5", "only one field"),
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
        (f"time,account,symbol,quantity\n{T},D,ETF,1.000\n{T},D,ETF,400\n", "thousands"),
    ],
)
def test_an_unclear_file_is_refused(text, cause, write):
    with pytest.raises(InputError, match=f"fills.csv.*{cause}"):
        fills(write, text, account=None)


@pytest.mark.parametrize(
    ("columns", "cells", "named", "option", "quantity"),
    [
        ("side", "K", "'K' in the column 'side'", {"fills_words": "K=sell"}, -5),
        ("type", "1", "'1' in the column 'type'", {"fills_words": {"1": "sell"}}, -5),
        ("status", "X9", "'X9' in the column 'status'", {"fills_keep": "status=X9|X8"}, 5),
        ("side,action", "Long,Close", "'Close'", {"fills_words": "Close=sell"}, -5),
        ("side,action", "B,NEW", "'NEW'", {"fills_words": "NEW=fill,CANCEL=bust"}, 5),
        ("Aggressor Side", "2", "'Aggressor Side'", {"fills_columns": "side=Aggressor Side"}, -5),
        ("is_cancelled", "true", "'is_cancelled'", {"fills_columns": "ignore=is_cancelled"}, 5),
        ("Flag", "Busted", "'Flag', with 'Busted'", {"fills_columns": "ignore=Flag"}, 5),
        ("note", "TRADE_VOID", "'note'", {"fills_columns": "ignore=note"}, 5),
        (
            "description",
            '"Cancelled, ok"',
            "'Cancelled ok=",
            {"fills_words": "Cancelled ok=fill"},
            5,
        ),
        ("executed", "1", "'executed', with '1'", {"fills_columns": "status=executed"}, 5),
        ("executed", "1", "'executed', with '1'", {"fills_columns": "quantity=executed"}, 1),
        ("vwap", "1.5", "'vwap' has '1.5'", {"fills_columns": "price=vwap"}, 5),
        ("avg price", "2.5", "'avg price' has '2.5'", {"fills_columns": "price=price"}, 5),
        ("commission,liquidity", "-1,M", "a maker's", {"fills_columns": "fee=commission"}, 5),
        ("fee_usd", "2", "'fee_usd'", {"fills_columns": "fee=fee_usd"}, 5),
        ("Contra Side", "buy", "'Contra Side'", {"fills_columns": "ignore=Contra Side"}, 5),
        ("Fee (bps)", "3", "'Fee ", {"fills_columns": "ignore=Fee (bps)"}, 5),
        ("side,open/close", "Long,Close", "'Close'", {"fills_columns": "ignore=open/close"}, 5),
        ("Exit Price", "3", "'Exit Price'", {"fills_columns": "ignore=Exit Price"}, 5),
    ],
)
def test_what_is_not_known_stops_the_run_until_an_option_settles_it(
    columns, cells, named, option, quantity, write
):
    text = f"time,symbol,qty,price,{columns}\n{T},X,5,2,{cells}\n"
    with pytest.raises(InputError, match=f"{named}.*--fills-"):
        fills(write, text)
    assert [fill.quantity for fill in fills(write, text, **option)] == [quantity]


def test_columns_that_change_nothing_are_left_alone(write):
    text = (
        "time,symbol,B/S,qty,price,order_type,venue,base,fee_rate,is_cancelled,note,direction\n"
        f"{T},X,S,5,2,PEG,B,BTC,0.001,false,rest cancelled,Open\n"
    )
    assert brief(fills(write, text)) == [(0, "X", -5, 2, 0)]


def test_every_column_can_be_named_and_the_fills_have_a_zone_of_their_own(write):
    text = "Wann,Was,Wie,Viel,Zu,Kosten,Topf\n17.03.2026 15:30,X,V,5,2,-1,A\n"
    text += "17.03.2026 15:30,X,K,1,2,0,B"
    columns = "time=Wann,symbol=Was,side=Wie,quantity=Viel,price=Zu,fee=-Kosten"
    options = {
        "fills_words": "K=buy,V=sell",
        "fills_keep": "Topf!=B",
        "file_timezone": "Asia/Tokyo",
    }
    read = fills(write, text, fills_columns=columns, fills_timezone="Europe/Berlin", **options)
    assert brief(read) == [(0, "X", -5, 2, 1)]


def test_cash_of_both_signs_shows_that_a_side_is_missing(write):
    with pytest.raises(InputError, match="both signs"):
        fills(write, f"time,symbol,qty,price,proceeds\n{T},X,5,2,-10\n{T},X,5,2,10\n")


@pytest.mark.parametrize(
    ("columns", "rows", "expected"),
    [
        ("qty,limit price,price,avg price", ["5,9,9,2"], [(5, 2, 0)]),
        ("qty,cum qty,price,avg price", ["2,2,3,3", "2,4,5,4"], [(2, 3, 0), (2, 5, 0)]),
        ("qty,price,commission,fees", ["5,2,-1,-0.5"], [(5, 2, 1.5)]),
        ("qty,price,fee", ["5,2,1", "5,2,-0.5"], [(5, 2, 1), (5, 2, -0.5)]),
        ("qty,price,commission,total fees", ["5,2,1,1.5"], [(5, 2, 1.5)]),
        ("qty,price", ["5,0"], [(5, 0, 0)]),
        ("type,qty,price", ["trade,-5,2", "assignment,5,0"], [(-5, 2, 0), (5, 0, 0)]),
        ("type,qty,price", ["buy,5,2", "expired,5,"], [(5, 2, 0), (-5, 0, 0)]),
        ("type,qty,price", ["order,5,9", "fill,5,2", "expired,5,9"], [(5, 2, 0)]),
        ("type,qty,price", ["transfer in,5,1", "deposit,,"], [(5, None, 0)]),
        ("status,qty,filled,price", ["cancelled,9,4,2", "invalid,9,9,2"], [(4, 2, 0)]),
        (
            "order,qty,filled,avg price",
            ["o,10,4,2", "o,10,10,2.6", "o,10,10,2.6"],
            [(4, 2, 0), (6, 3, 0)],
        ),
        ("order,qty,filled,price", ["o,10,4,2", "o,10,6,3"], [(4, 2, 0), (6, 3, 0)]),
        ("status,qty,filled,price", ["partial,10,4,2", "filled,10,10,3"], [(4, 2, 0), (6, 3, 0)]),
        ("id,replaces,qty,price", ["a,,5,2", "b,a,4,3", "c,b,4,2.5"], [(4, 2.5, 0)]),
        ("id,replaces,qty,price", ["a,,5,2", "b,,1,2", "c,a,0,"], [(1, 2, 0)]),
        ("id,type,qty,price", ["a,fill,5,2", "b,fill,1,2", "a,cancel,5,2"], [(1, 2, 0)]),
        ("id,status,qty,price", ["a,done,5,2", "b,done,1,2", "a,cancelled,5,2"], [(1, 2, 0)]),
        ("id,status,qty,price", ["a,done,5,2", "a,corrected,4,2"], [(4, 2, 0)]),
        ("status,qty,price", ["filled,5,2", "cancelled,5,2", "cancelled,5,MKT"], [(5, 2, 0)]),
        ("id,order qty,cum qty,avg px", ["a,9,4,2", "b,9,8,3"], [(4, 2, 0), (4, 4, 0)]),
        ("status,qty,price", ["filled,5,2", "busted,1,3"], [(5, 2, 0)]),
        ("id,order,qty,price", ["1,o,5,2", "1,p,5,2"], [(5, 2, 0), (5, 2, 0)]),
        ("order,exec id,qty,price", ["o,,9,2", "o,a,5,2", "o,b,4,2"], [(5, 2, 0), (4, 2, 0)]),
        ("order,qty,leaves,price", ["o,5,4,2", "o,4,0,2"], [(5, 2, 0), (4, 2, 0)]),
        ("qty,dealt qty,price,dealt avg price", ["9,4,3,2"], [(4, 2, 0)]),
        ("origQty,executedQty,price,cummulativeQuoteQty", ["9,4,3,8"], [(4, 2, 0)]),
        ("qty,price,price per unit,charges", ["5,10,2,1"], [(5, 2, 1)]),
        ("order type,qty,price", ["MKT,5,0"], [(5, None, 0)]),
        ("qty,price,venue,net pnl", ["5,2,ARCA,1", "4,2,NYSE,-1"], [(5, 2, 0), (4, 2, 0)]),
        ("qty,price,vwap", ["5,2,2.1", "-4,2,2.1"], [(5, 2, 0), (-4, 2, 0)]),
        ("order type,qty,price,avg price", ["STOP,5,2,2.1"], [(5, 2.1, 0)]),
        ("qty,price,executed", ["5,2,true", "4,2,false"], [(5, 2, 0)]),
        ("qty,price,is_filled", ["4,2,0"], []),
        ("qty,price,filled", ["1,2,1", "4,2,0"], [(1, 2, 0)]),
        ("qty,price,filled", ["-5,2,4"], [(-4, 2, 0)]),
        ("order,qty,price", ["o,6,2", "o,4,3", "o,10,2.4"], [(6, 2, 0), (4, 3, 0)]),
        (
            "exec id,order,qty,price",
            ["a,o,1,2", "b,o,1,2", "c,o,2,2"],
            [(n, 2, 0) for n in (1, 1, 2)],
        ),
        ("status,qty,price,reason", ["filled,5,2,", "cancelled,4,2,user cancel"], [(5, 2, 0)]),
        ("qty,price,commission,ecn fee", ["5,2,1,-0.25"], [(5, 2, 0.75)]),
        ("qty,price", ['="5",2'], [(5, 2, 0)]),
        (
            "id,replaces,type,qty,price",
            ["a,,fill,5,2", "a,,fill,-5,2", "b,a,bust,-5,2"],
            [(5, 2, 0)],
        ),
        ("id,qty,price", ["a,5,2", "a,5,2", "a,-5,2"], [(5, 2, 0), (-5, 2, 0)]),
    ],
)
def test_what_rows_come_to(columns, rows, expected, write):
    lines = [f"{T + second},X,{row}" for second, row in enumerate(rows)]
    for ordered in lines, lines[::-1]:
        read = fills(write, "\n".join([f"time,symbol,{columns}", *ordered]))
        assert [trade[2:] for trade in brief(read)] == expected
        ids = [trade.id for trade in read if trade.id]
        assert len(set(ids)) == len(ids)


def test_a_quantity_that_may_be_a_running_total_is_refused(write):
    text = f"time,symbol,order,filled,price\n{T},X,o,3,2\n{T + 1},X,o,7,2\n"
    with pytest.raises(InputError, match="running total"):
        fills(write, text)
    for role, sizes in ("total", [3, 4]), ("quantity", [3, 7]):
        assert [f.quantity for f in fills(write, text, fills_columns=f"{role}=filled")] == sizes


@pytest.mark.parametrize(
    ("columns", "rows", "cause"),
    [
        ("cum qty", ["3", "7", "2"], "running total"),
        ("order,status,qty", ["o,new,9", "o,partial,9"], "whole size"),
        ("status,qty,remaining", ["cancelled,9,4"], "whole size"),
    ],
)
def test_an_order_whose_fills_cannot_be_told_is_refused(columns, rows, cause, write):
    lines = [f"{T + second},X,{row}" for second, row in enumerate(rows)]
    with pytest.raises(InputError, match=cause):
        fills(write, "\n".join([f"time,symbol,{columns}", *lines]))


@pytest.mark.parametrize(
    ("columns", "rows", "cause"),
    [
        ("qty,price,Richtung", ["5,2,K", "4,2,V"], "'Richtung' has 'K' and 'V'"),
        ("qty,price,flow", ["5,2,in", "4,2,out"], "'flow' has 'in' and 'out'"),
        ("qty,price,description", ["5,2,Bought 5", "4,2,Sold 4"], "has 'Sold 4'"),
        ("qty,price,debit,credit", ["5,2,10,", "4,2,,8"], "'credit' has '8'"),
        ("qty,price,net", ["5,2,10 DR", "4,2,8 CR"], "both signs"),
        ("type,qty,price,amount", ["trade,5,2,(10)", "trade,4,2,8"], "both signs"),
        ("qty,price,position", ["5,2,5", "4,2,1"], "'position' falls"),
        ("qty,price,position side", ["5,2,long", "4,2,short"], "has 'short'"),
        ("qty,price,record", ["5,2,Order", "5,2,Execution"], "'record', with 'Order'"),
        ("qty,price,category", ["5,2,Trade", "5,2,Interest"], "'category', with 'Interest'"),
        ("qty,price,valid", ["5,2,false", "4,2,true"], "'valid'"),
        ("qty,price,reject reason", ["5,2,", "4,2,no margin"], "'reject reason'"),
        ("id,parent id,qty,price", ["o,,5,2", "e,o,5,2"], "'parent id', with 'o'"),
        ("status,qty,price", ["settled,5,2", "pending,4,2"], "the word 'pending'"),
        ("qty,remaining,price", ["5,0,2", "9,4,2"], "may have its whole size"),
        ("qty,price,avg price", ["5,2,2", "5,4,3"], "'avg price' has '3'"),
        ("qty,price,local symbol", ["5,2,XM6", "-5,2,XU6"], "two contracts"),
        ("order,order qty,qty,price", ["o,9,4,2", "o,9,9,2"], "total of its order"),
        ("position,short", ["5,N", "4,Y"], "'short'"),
        ("nominal,price,amount", ["5,2,10"], "'amount' is the price times 'nominal'"),
        ("qty,avg price,market value", ["5,2,10", "5,2,11"], "position=qty"),
        ("Quantity (000s),price", ["5,2"], "quantity=NAME"),
    ],
)
def test_what_other_columns_show_stops_the_run(columns, rows, cause, write):
    lines = [f"{T + second},X,{row}" for second, row in enumerate(rows)]
    for ordered in lines, lines[::-1]:
        with pytest.raises(InputError, match=f"{cause}.*--fills-|--fills-.*{cause}"):
            fills(write, "\n".join([f"time,symbol,{columns}", *ordered]))


@pytest.mark.parametrize(
    ("column", "first", "second"),
    [
        ("desk", "Execution", "Arb"),
        ("client", "ann", "bob"),
        ("fund", "A", "B"),
        ("settled", "yes", "no"),
        ("done", "yes", "yes"),
        ("parent", "P1", "P2"),
        ("pnl amount", "1", "-1"),
        ("hedge for", "X260417C00050000", ""),
        ("side,short", "buy,N", "buy,Y"),
        ("month", "March", "2026-03"),
        ("utc offset", "0", "0"),
        ("note", "good till cancel", "risk reversal"),
    ],
)
def test_an_ordinary_column_stops_nothing(column, first, second, write):
    text = f"time,symbol,qty,price,{column}\n2026-03-17 14:30,X,5,2,{first}\n"
    read = fills(write, text + f"2026-03-17 14:30,X,4,2,{second}")
    assert brief(read) == [(0, "X", 5, 2, 0), (0, "X", 4, 2, 0)]


def test_a_zone_that_is_not_known_needs_an_option(write):
    text = "time,timezone,symbol,qty,price\n2026-03-17 10:30,Eastern Standard Time,X,5,2"
    with pytest.raises(InputError, match="'timezone' is not known: give --fills-timezone"):
        fills(write, text)
    assert fills(write, text, file_timezone="America/New_York")[0].time == START


def test_a_note_may_bust_a_fill(write):
    text = f"time,symbol,qty,price,memo\n{T},X,5,2,\n{T},X,1,2,ok\n{T + 1},X,5,2,BUST of the first"
    with pytest.raises(InputError, match=r"'memo'.*--fills-words 'BUST of the first=MEANING'"):
        fills(write, text)
    for meaning, sizes in ("bust", [1]), ("skip", [5, 1]):
        read = fills(write, text, fills_words=f"BUST of the first={meaning}")
        assert [fill.quantity for fill in read] == sizes


def test_a_month_and_a_year_may_tell_contracts_apart(write):
    text = f"time,symbol,month,year,qty,price\n{T},X,M,26,5,2\n{T},X,Z,26,1,2\n{T},X,Z,27,1,2"
    for given, missing in ((), "month"), ("expiry=month", "year"):
        with pytest.raises(InputError, match=f"two contracts.*'expiry={missing}'"):
            fills(write, text, fills_columns=given)
    read = fills(write, text, fills_columns="expiry=month,expiry=year")
    assert [fill.symbol for fill in read] == ["X_M26", "X_Z26", "X_Z27"]


@pytest.mark.parametrize(
    ("column", "words"), [("order", "o o o"), ("status", "partial partial filled")]
)
def test_a_row_that_may_be_its_orders_total_is_refused(column, words, write):
    rows = [f"\n{T},X,{word},{n},2" for word, n in zip(words.split(), (6, 4, 10), strict=True)]
    text = f"time,symbol,{column},qty,price" + "".join(rows)
    with pytest.raises(InputError, match=r"line 4.*'total=qty'.*'quantity=qty'"):
        fills(write, text)
    for role, held in ("total", 10), ("quantity", 20):
        assert (
            sum(fill.quantity for fill in fills(write, text, fills_columns=f"{role}=qty")) == held
        )


@pytest.mark.parametrize("assigned", ["-200,", "-200,0", "-2,"])
def test_an_assignment_with_no_price_ends_only_an_option(assigned, write):
    text = f"time,symbol,type,qty,price\n{T},X,trade,300,49\n{T},X,assignment,{assigned}"
    assert "--fills-words assignment=expiry" in fills(write, text)[1].problem
    assert fills(write, text, fills_words="assignment=expiry")[1].price == 0
    assert fills(write, text.replace("X", "X 50 CALL"))[1].price == 0


def test_the_summary_says_how_fees_below_0_are_taken(write, caplog):
    caplog.set_level(logging.INFO)
    fills(write, f"time,symbol,qty,price,commission\n{T},X,5,2,-1")
    assert caplog.messages[0].endswith("; fees below 0 in 'commission' are taken as costs")


def test_an_orders_row_may_follow_its_executions(write):
    rows = ["execution,6", "execution,4", "order,10", "order,-3"]
    text = "time,symbol,level,qty,price" + "".join(f"\n{T},X,{row},2" for row in rows)
    assert [fill.quantity for fill in fills(write, text)] == [6, 4, -3]


def test_a_correction_may_move_a_fill_to_another_account_and_symbol(write):
    text = f"time,account,symbol,id,replaces,qty,price\n{T},A,X,a,,5,2\n{T + 1},B,Y,b,a,5,2"
    assert fills(write, text) == [Fill("B", "Y", START, 5, 2, "a")]


def test_a_column_may_give_each_rows_zone(write):
    times = ["10:30:00,America/New_York", "15:30:00,+01:00", "14:30:00Z,Asia/Tokyo"]
    text = "time,tz,symbol,qty,price" + "".join(f"\n2026-03-17 {time},X,1,2" for time in times)
    assert [fill.time for fill in fills(write, text)] == [START] * 3


def test_an_assigned_option_leaves_at_0_and_its_shares_need_a_price(write):
    option = "X260417C00050000"
    text = f"time,symbol,type,qty,price\n{T},{option},trade,-2,3\n{T},{option},assignment,2,50\n"
    read = fills(write, text + f"{T},X,trade,300,49\n{T},X,assignment,-200,")
    assert brief(read)[1:] == [(0, option, 2, 0, 0), (0, "X", 300, 49, 0), "doubt"]


def test_an_option_is_known_by_any_column_that_names_it(write):
    text = f"time,symbol,contract,qty,price\n{T},X,X,1,20\n{T},X,"
    read = fills(write, text + "X260417C00050000,1,2")
    assert [fill.symbol for fill in read] == ["X", "X260417C00050000"]
    for name in "X 17APR26 50 C", "X Apr 17 2026 50 Call":
        assert brief(fills(write, f"{text}{name},1,2")) == [(0, "X", 1, 20, 0), "doubt"]


def test_the_worth_of_a_position_is_not_its_funding_and_a_dividend_is_net(write):
    text = f"time,symbol,type,qty,price,value,fee\n{T},X,funding,10,20,200,0.5\n"
    read = fills(write, text + f"{T},X,dividend,10,2,20,3")
    assert [payment.amount for payment in read] == [-0.5, 17]


def test_a_cancelled_execution_is_a_doubt(write):
    text = f"time,symbol,status,exec qty,price\n{T},X,filled,5,2\n{T},X,cancelled,3,2"
    assert brief(fills(write, text)) == [(0, "X", 5, 2, 0), "doubt"]
    assert len(fills(write, text, fills_words="cancelled=skip")) == 1


def test_fills_that_share_an_orders_id_all_count_and_raise_a_doubt(write, caplog):
    fills(write, f"time,symbol,quantity,price,id\n{T},X,1,2,a\n{T + 1},Y,3,2,a\n")
    assert not caplog.text
    text = f"time,symbol,quantity,price,id\n{T},X,1,2,a\n{T + 1},X,2,2,a\n"
    assert brief(fills(write, text)) == [(0, "X", 1, 2, 0), (1, "X", 2, 2, 0), "doubt"]
    assert "share the id 'a'" in caplog.text
    assert len(fills(write, text, fills_columns="order=id")) == 2


def test_a_later_file_may_repeat_and_bust_the_fills_of_an_earlier(write):
    first = f"time,symbol,type,qty,price,id,replaces\n{T},X,fill,5,2,a,\n{T},X,fill,1,2,b,\n"
    folder = os.path.dirname(write(first, "1.csv"))
    write(first + f"{T + 9},X,bust,5,2,c,a\n{T + 9},X,bust,,,d,older\n", "2.csv")
    kept, bust = read_fills(folder, account="D")
    assert (kept.id, bust.quantity, bust.replaces) == ("b", 0, "older")


def test_payments(write):
    text = (
        "time,symbol,type,quantity,price,amount,fee\n"
        f"{T},X,Dividend,-600,0.25,,\n{T},X,Funding,1200,50,,3\n{T},,Interest,,,-2.5,\n"
        f"{T},,Deposit,,,1000,\n"
    )
    paid = [("X", -150), ("X", -3), (None, -2.5)]
    assert fills(write, text) == [Cash("D", START, amount, symbol) for symbol, amount in paid]


def test_lots_and_the_two_sides_of_a_position_add_up(write):
    rows = [f"{T},X,long,1,5", f"{T},X,long,2,5", f"{T},X,short,3,4", f"{T + 1},X,short,3,4"]
    read = fills(write, "\n".join(["time,symbol,positionSide,lot,position", *rows]))
    assert brief(read) == [(0, "X", "holds", 6), (1, "X", "holds", -4)]


def test_contracts_are_kept_apart_from_their_root(write):
    text = (
        "time,symbol,expiry,strike,type,qty,price\n"
        f"{T},X,2026-04-17,47.5,put,1,2\n{T},X,,,stock,1,2\n{T},X260417C00050000,,50,call,1,2\n"
        f"{T},ES,202606,,future,1,2\n{T},CL,202605,,future,1,2\n{T},CL,202606,,future,1,2\n"
    )
    names = ["X_20260417_P47.5", "X", "X260417C00050000", "ES", "CL_202605", "CL_202606"]
    assert [fill.symbol for fill in fills(write, text)] == names
    text = f"time,symbol,description,qty,price\n{T},X,X Inc,1,2\n{T},X,X 4/17/2026 Put $48,1,2\n"
    assert brief(fills(write, text)) == [(0, "X", 1, 2, 0), "doubt"]


def test_a_local_time_that_comes_twice_is_a_doubt(write):
    text = "time,symbol,qty,price\n2026-11-01 01:30,X,1,2\n"
    assert "ambiguous" in fills(write, text, fills_timezone="America/New_York")[-1].problem
    assert len(fills(write, text, fills_timezone="UTC-4")) == 1


def test_of_several_tables_that_could_be_the_fills_none_is_chosen(write):
    text = f"Orders\ntime,symbol,qty,limit\n{T},X,9,3\n\nTrades\ntime,symbol,qty,price\n{T},X,5,2\n"
    with pytest.raises(InputError, match="lines 2, 6"):
        fills(write, text)
    assert brief(fills(write, text, fills_columns="price=price")) == [(0, "X", 5, 2, 0)]


def test_it_says_what_was_read(write, caplog):
    caplog.set_level(logging.INFO)
    rows = ["fill,5,,a,", "fill,1,2,b,", "fill,2,2,c,b", "new,5,2,,", "dividend,5,1,,"]
    fills(write, "time,symbol,type,qty,price,id,replaces" + "".join(f"\n{T},X,{r}" for r in rows))
    line, warning = caplog.messages
    assert line.endswith(
        "(no known source): 2 fills, 1 correction, 1 payment; passed over: orders not filled (1)"
    )
    assert "1 of 2 fills have no price" in warning
