"""Each layout holds an invented tick at START."""

import pytest

from streamanova.model.errors import InputError
from streamanova.model.ticks import UNCHANGED
from tests.files.containers.test_formats import zipped
from tests.files.support import SECOND, START, read

MS, US = START // 10**6, START // 1000
TARDIS = "exchange,symbol,timestamp,local_timestamp,ask_amount,ask_price,bid_price,bid_amount\n"
DATABENTO = (
    "ts_recv,ts_event,rtype,publisher_id,instrument_id,action,side,depth,price,size,flags,"
    "ts_in_delta,sequence,bid_px_00,ask_px_00,bid_sz_00,ask_sz_00,bid_ct_00,ask_ct_00"
)
TAQ = "DATE,TIME_M,EX,SYM_ROOT,SYM_SUFFIX,TR_SCOND,SIZE,PRICE\n"
KLINE = f"{MS - 59_999},70.0,72.0,69.0,71.1,5.0,{MS},355.0,9,2.0,140.0,0"
QUOTE, TRADE = (71.1, 71.2), (71.1, 71.1)


def raw_databento(instrument, bid=71_100_000_000):
    event = f"{START + 9},{START},1,1,{instrument},A,B,0,70000000000,1,0,5,8"
    return f"{event},{bid},71200000000,1,1,1,1\n"


LAYOUTS = {
    "tardis.csv": (TARDIS + f"kraken,XYZ,{US},{US + 900},3,71.2,71.1,4", QUOTE),
    "databento.csv": (
        DATABENTO + ",symbol\n2026-03-17T14:30:00.000000009Z,2026-03-17T14:30:00.000000000Z,"
        "1,1,42,A,B,0,70.000000000,1,0,5,8,71.100000000,71.200000000,1,1,1,1,XYZ",
        QUOTE,
    ),
    "XYZ.mbp-1.csv": (DATABENTO + "\n" + raw_databento(42), QUOTE),
    "XYZ.mbp-1.json": (
        f'{{"ts_recv":"{START + 9}","hd":{{"ts_event":"{START}","rtype":1,"instrument_id":42}},'
        '"price":"70000000000","levels":[{"bid_px":"71100000000","ask_px":"71200000000"}]}',
        QUOTE,
    ),
    "XYZ-trades-2026-03-17.csv": (f"20250101,71.1,2.0,142.2,{US},True,True", TRADE),
    "XYZ-trades-2026-03.csv": (f"1500000000,71.1,2.0,142.2,{MS},false", TRADE),
    "XYZ-trades.csv": (f"id,price,qty,quote_qty,time,is_buyer_maker\n7,71.1,2,9,{MS},true", TRADE),
    "XYZ-aggTrades-2026-03-17.csv": (f"5,71.1,2.0,8,9,{MS},False,True", TRADE),
    "XYZ-1m-2026-03-17.csv": (KLINE, TRADE),
    "XYZ-1m-2026-03.csv": (
        "open_time,open,high,low,close,volume,close_time,quote_volume,count,"
        "taker_buy_volume,taker_buy_quote_volume,ignore\n" + KLINE,
        TRADE,
    ),
    "XYZ-bookTicker-2026-03-17.csv": (
        "update_id,best_bid_price,best_bid_qty,best_ask_price,best_ask_qty,transaction_time,"
        f"event_time\n1,71.1,3,71.2,4,{MS},{MS + 5}",
        QUOTE,
    ),
    "taq.csv": (TAQ + "2026-03-17,10:30:00.000000000,N,XYZ,,@,100,71.1", TRADE),
    "XYZ_Ticks_17.03.2026-17.03.2026.csv": (
        "Gmt time,Ask,Bid,AskVolume,BidVolume\n17.03.2026 14:30:00.000,71.2,71.1,1,2",
        QUOTE,
    ),
    "truefx.csv": ("XYZ,20260317 14:30:00.000,71.1,71.2", QUOTE),
    "DAT_ASCII_XYZ_T_202603.csv": ("20260317 093000000,71.100000,71.200000,0", QUOTE),
    "DAT_ASCII_XYZ_M1_2026.csv": ("20260317 092900;70.0;72.0;69.0;71.1;0", TRADE),
    "EQY_US_ALL_TRADE_20260317": (
        "Time|Exchange|Symbol|Sale Condition|Trade Volume|Trade Price|Trade Correction Indicator\n"
        "103000000000000|N|XYZ|@|100|71.1|00\nEND|20260317|1||||",
        TRADE,
    ),
    "ctp.csv": (
        "TradingDay,InstrumentID,LastPrice,ClosePrice,UpdateTime,UpdateMillisec,BidPrice1,AskPrice1"
        "\n20260318,XYZ,71.0,0,22:30:00,0,71.1,71.2",
        QUOTE,
    ),
    "XYZ.ohlcv-1m.csv": (
        "ts_event,rtype,instrument_id,open,high,low,close,volume\n"
        f"{START - 60 * SECOND},33,42,70000000000,72000000000,69000000000,71100000000,5",
        TRADE,
    ),
    **{
        f"XYZ.{rtype}.csv": (
            "ts_recv,ts_event,rtype,instrument_id,bid_px_00,ask_px_00\n"
            + (f"{START + 9},{START}" if rtype == 194 else f"{START},{START - 7 * SECOND}")
            + f",{rtype},42,71100000000,71200000000",
            QUOTE,
        )
        for rtype in range(192, 197)
    },
    "equity/usa/tick/xyz/20260317_xyz_Trade_Tick.csv": ("37800000,711000,100,D,1,0", TRADE),
    "equity/usa/minute/xyz/20260317_xyz_minute_trade.csv": ("37740000,1,1,1,711000,9", TRADE),
    "equity/usa/hour/xyz.csv": ("20260317 09:30,700000,720000,690000,711000,9", TRADE),
    "option/usa/minute/xyz/20260317_xyz_minute_quote_american_call_800000_20260417.csv": (
        "37740000,1,1,1,711000,9,1,1,1,712000,9",
        QUOTE,
    ),
    "20260317_xyz_second_quote_202606.csv": ("52199000,1,1,1,71.1,9,1,1,1,71.2,9", QUOTE),
    "forex/fxcm/tick/xyz/20260317_xyz_tick_quote.csv": ("34200000,71.1,71.2", QUOTE),
    "20260317_xyz_tick_trade.csv": ("52200000.0,71.1,0.5", TRADE),
}


@pytest.mark.parametrize("name", LAYOUTS)
@pytest.mark.parametrize("symbols", [None, ["XYZ"]])
def test_layouts(name, symbols, write, caplog):
    text, sides = LAYOUTS[name]
    assert read(write(text, name), symbols=symbols) == [("XYZ", START, *sides)]
    assert not caplog.text


def test_metatrader_sends_only_changes_in_the_brokers_zone(write, caplog):
    text = (
        "<DATE>\t<TIME>\t<BID>\t<ASK>\t<LAST>\t<VOLUME>\t<FLAGS>\r\n"
        "2026.03.17\t16:30:00.000\t71.1\t71.2\t\t\t6\r\n"
        "2026.03.17\t16:30:01.000\t\t71.3\t\t\t4\r\n"
        "2026.03.17\t16:30:02.000\t\t\t71.2\t1\t24\r\n"
    )
    path = write(text.encode("utf-16"), "XYZ_202603170000_202603172359.csv")
    assert read(path, file_timezone="Europe/Athens") == [
        ("XYZ", START, 71.1, 71.2),
        ("XYZ", START + SECOND, UNCHANGED, 71.3),
    ]
    assert not caplog.text
    read(path)
    assert "--file-timezone" in caplog.text


def test_databento_raw_has_a_mark_for_no_price_and_numbers_for_symbols(write):
    text = DATABENTO + "\n" + raw_databento(42, 2**63 - 1) + raw_databento(43)
    path = write(text, "XYZ.csv")
    both = [("42", START, None, 71.2), ("43", START, 71.1, 71.2)]
    assert read(path) == read(path, symbols=["42", "43"]) == both
    with pytest.raises(InputError, match="both 42 and 43"):
        read(path, symbols=["XYZ"])


def test_one_symbol_from_two_exchanges(write):
    paths = [write(f"{TARDIS}{x},BTC,{US},{US},1,2,1,1\n", f"{x}.csv") for x in ("okx", "kraken")]
    assert [tick[0] for tick in read(*paths)] == ["okx/BTC", "kraken/BTC"]
    assert [tick[0] for tick in read(*paths, symbols=["KRAKEN/BTC"])] == ["KRAKEN/BTC"]
    with pytest.raises(InputError, match="okx/BTC or kraken/BTC"):
        read(*paths, symbols=["BTC"])


def test_taq_is_one_tape_unless_a_venue_is_asked_for(write):
    rows = ["N,XYZ,", "P,XYZ,", "N,XYZ,B"]
    path = write(TAQ + "".join(f"20260317,9:30:02.246831104,{row},@,1,5\n" for row in rows))
    assert [tick[0] for tick in read(path)] == ["XYZ", "XYZ", "XYZ.B"]
    assert [tick[0] for tick in read(path, symbols=["P/XYZ"])] == ["P/XYZ"]
    assert read(path)[0][1] == START - 3598 * SECOND + 246831104


def test_lean_zips_outside_their_folders(write, caplog):
    quotes = "37800000,711000,5,0,0,N,1,0\n37800001,0,0,712000,5,P,1,0\n37800002,9,5,0,0,P,1,1\n"
    members = {"20260317_xyz_Quote_Tick.csv": quotes, "20260317_xyz_tick_openinterest.csv": "1,2"}
    assert read(write(zipped(members), "20260317_quote.zip")) == [
        ("XYZ", START, 71.1, UNCHANGED),
        ("XYZ", START + 10**6, UNCHANGED, 71.2),
    ]
    assert "taken for US shares" in caplog.text and "open interest" in caplog.text


@pytest.mark.parametrize("first", [0, 500_000, ""])
def test_databentos_scale_does_not_rest_on_the_first_prices(first, write, small_blocks):
    def last_price(text):
        rows = [f"{START},0,42,{price},XYZ\n" for price in [first] * 300 + [text]]
        return read(write("ts_event,rtype,instrument_id,price,symbol\n" + "".join(rows)))[-1][2]

    assert last_price("71100000000") == last_price("7.11E+10") == last_price("71.1") == 71.1
