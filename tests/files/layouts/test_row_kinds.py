import pytest

from streamanova.model.errors import InputError
from streamanova.model.ticks import UNCHANGED
from tests.files.support import read

T = 1773757800
SIDES = [(1, UNCHANGED), (UNCHANGED, 3)]


def sides(write, header, *rows, **options):
    text = f"time,symbol,{header}\n" + "".join(f"{T},A,{row}\n" for row in rows)
    return [tick[2:] for tick in read(write(text), **options)]


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("type,value", "BID ASK TRADE BID_SIZE"),
        ("event_type,price", "BEST_BID BEST_ASK TRADE SETTLE"),
        ("field,value", "bid offer last unheard_of"),
        ("MDEntryType,price", "0 1 2 B"),
        ("tickType,price", "1 2 4 8"),
        ("what,value", "BID ASK TRADE VOLUME"),
        ("side,price", "Bid Ask Trade High"),
    ],
)
def test_typed_rows_make_a_quote(header, words, write):
    rows = [f"{word},{price}" for word, price in zip(words.split(), [1, 3, 9, 500], strict=True)]
    assert sides(write, header, *rows) == SIDES


def test_trades_serve_a_symbol_with_no_quote_or_an_old_one(write, small_blocks):
    rows = [f"{T},A,BID,1", f"{T},A,ASK,3", f"{T},B,TRADE,7", *[f"{T + 1},A,TRADE,9"] * 99]
    ticks = read(write("\n".join(["time,symbol,type,value", *rows, f"{T + 999},A,TRADE,8"])))
    assert [tick[2:] for tick in ticks] == [*SIDES, (7, 7), (8, 8)]


def test_rows_typed_quote_and_trade_with_columns_of_their_own(write):
    rows = "Quote,,1,3", "Trade,9,,", "Quote,,2,4", "Correction,7,,"
    assert sides(write, "Type,Price,Bid Price,Ask Price", *rows) == [(1, 3), (2, 4)]


def test_a_side_is_a_quotes_only_if_that_shows(write, caplog):
    assert sides(write, "side,price", "bid,1", "ask,3") == SIDES
    assert sides(write, "side,price", "buy,1", "sell,3") == [(1, 1), (3, 3)]
    assert sides(write, "trade_id,type,price", "7,bid,1", "8,ask,3") == [(1, 1), (3, 3)]
    assert sides(write, "side,price", "bid,1", type_column="side") == SIDES[:1]
    assert not caplog.text
    assert sides(write, "side,price", "bid,1") == [(1, 1)]
    assert "--type-column side" in caplog.text


@pytest.mark.parametrize(
    ("header", "good", "bad"),
    [
        ("TR_CORR", ["00", "01", "0"], ["07", "08", "10", "11", "12", "7"]),
        ("cancelled", ["false", "0", ""], ["True", "1"]),
        ("status", ["ok", "open"], ["CANCELED", "Busted"]),
        ("type", ["TRADE", "limit"], ["TRADE CANCELLED", "SETTLEMENT", "OPEN_INTEREST"]),
    ],
)
def test_what_did_not_trade_is_left_out_and_counted(header, good, bad, write, caplog):
    rows = [f"1,{word}" for word in good] + [f"9,{word}" for word in bad]
    assert sides(write, f"price,{header}", *rows) == [(1, 1)] * len(good)
    assert f"of {len(rows)} rows" in caplog.text


@pytest.mark.parametrize(
    ("header", "rows", "cause"),
    [
        ("is_snapshot,side,price,amount", ["true,bid,1,5"], "order book"),
        ("side,update_type,price,qty", ["b,set,1,5", "a,set,3,0"], "order book"),
        ("side,price,size", ["buy,1,5", "sell,3,0"], "order book"),
        ("action,side,price", ["ADD,B,1", "DELETE,S,3"], "order book"),
        ("side,level,price", ["bid,1,1", "ask,1,3"], "order book"),
        ("ts_event,rtype,price,stat_type", [f"{T},24,5,3"], "statistics"),
    ],
)
def test_other_data_is_not_read_as_trades(header, rows, cause, write):
    with pytest.raises(InputError, match=cause):
        sides(write, header, *rows)
    assert len(sides(write, header.replace("rtype", "x"), *rows, price_column="price")) == len(rows)


def test_of_databentos_orders_only_the_trades_are_read(write):
    rows = [f"{T},160,{action},B,{price}" for action, price in zip("ATFC", range(4), strict=True)]
    assert sides(write, "ts_event,rtype,action,side,price", *[f"{r}.5" for r in rows]) == [
        (1.5, 1.5)
    ]
