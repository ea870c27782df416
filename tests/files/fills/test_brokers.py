"""One invented sample for each known source."""

import csv
import io
import json
import logging

import pytest

from streamanova.files.fills.brokers import BROKERS
from tests.files.fills.support import T, brief, fills

MS = T * 1000
PUT = "ZED_20260417_P48"


def fix(*messages, mark="\x01"):
    lines = (f"12:00 in 8=FIX.4.2|9=1|{message}|10=000|\n" for message in messages)
    return "".join(lines).replace("|", mark)


FIX_FILL = "35=8|55=ZED|60=20260317-14:30:00"
SAMPLES = {
    "Interactive Brokers statement": (
        """Statement,Header,Field Name,Field Value
Statement,Data,Period,"March 17, 2026"
Open Positions,Header,DataDiscriminator,Asset Category,Currency,Symbol,Quantity,Mult,Cost Price
Open Positions,Data,Summary,Stocks,USD,ZED,30,1,20.5
Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Date/Time,Quantity,T. Price,\
C. Price,Proceeds,Comm/Fee,Basis,Code
Trades,Data,Order,Stocks,USD,ZED,"2026-03-17, 14:30:00","1,200",20.5,21,-24600,-3,24603,O
Trades,Data,Trade,Stocks,USD,ZED,"2026-03-17, 14:30:00",700,20.5,21,-14350,-2,14352,O;P
Trades,Data,Trade,Stocks,USD,ZED,"2026-03-17, 14:30:01",500,20.5,21,-10250,-1,10251,O;P
Trades,Data,Order,Stocks,USD,ZED,"2026-03-17, 14:30:02",-100,21,21,2100,-1,-2050,C
Trades,Data,ClosedLot,Stocks,USD,ZED,2026-03-17,100,20.5,,,,2050,ST
Trades,SubTotal,,Stocks,USD,ZED,,1100,,,-22500,-4,22553,
Trades,Header,DataDiscriminator,Asset Category,Currency,Symbol,Date/Time,Quantity,T. Price,,\
Proceeds,Comm in USD,,Code
Trades,Data,Order,Forex,USD,EUR.USD,"2026-03-17, 14:30:03",1000,1.1,,-1100,-2,,
Dividends,Header,Currency,Date,Description,Amount
Dividends,Data,USD,2026-03-18,ZED(US0000000000) Cash Dividend USD 0.10 per Share,110
Dividends,Data,Total,,,110
""",
        [
            *((0, "ZED", 700, 20.5, 2), (1, "ZED", 500, 20.5, 1), (2, "ZED", -100, 21, 1)),
            *((3, "EUR.USD", 1000, 1.1, 2), (34_200, "ZED", "cash", 110)),
        ],
    ),
    "Interactive Brokers Flex": (
        """ClientAccountID,Symbol,TradeID,OrigTradeID,DateTime,TransactionType,Buy/Sell,Quantity,\
TradePrice,ClosePrice,IBCommission,LevelOfDetail,OrderType
U1,ZED,,,20260317;143000,,BUY,10,20,21,-1,ORDER,LMT
U1,ZED,11,,20260317;143000,ExchTrade,BUY,10,20,21,-1,EXECUTION,LMT
U1,ZED,,11,20260317;143000,TradeCancel,BUY (Ca.),-10,20,21,1,EXECUTION,
U1,ZED,12,,20260317;143001,ExchTrade,BUY,10,20.25,21,-1,EXECUTION,LMT
U1,ZED,,,20260317;143001,,BUY,4,19,,,CLOSED_LOT,
""",
        [(1, "ZED", 10, 20.25, 1)],
    ),
    "Interactive Brokers API": (
        """time,symbol,secType,lastTradeDateOrContractMonth,strike,right,side,shares,price,cumQty,\
avgPrice,execId
20260317 10:30:00 US/Eastern,ZED,STK,,0.0,?,BOT,10,20,10,20,0a.0b.01.01
20260317 10:30:01 US/Eastern,ZED,STK,,0.0,?,BOT,10,22,20,21,0a.0c.01.01
20260317 10:30:00 US/Eastern,ZED,STK,,0.0,?,BOT,8,20.5,8,20.5,0a.0b.01.02
20260317 10:30:02 US/Eastern,ZED,BAG,,0.0,?,SLD,1,0.4,1,0.4,0a.0d.01.01
20260317 10:30:02 US/Eastern,ZED,OPT,20260417,48.0,P,SLD,1,0.6,1,0.6,0a.0d.02.01
""",
        [(0, "ZED", 8, 20.5, 0), (1, "ZED", 10, 22, 0), (2, PUT, -1, 0.6, 0)],
    ),
    "FIX": (
        fix(
            "35=A|108=30",
            "35=D|55=ZED|54=1|38=10|44=25",
            f"{FIX_FILL}|17=n|20=0|150=0|39=0|54=1|32=0|31=0",
            f"{FIX_FILL}|17=a|20=0|150=1|39=1|54=1|32=4|31=20|14=4|12=0.5|13=1",
            f"{FIX_FILL}|17=a|43=Y|20=0|150=1|39=1|54=1|32=4|31=20|14=4|12=0.5|13=1",
            f"{FIX_FILL}|17=b|20=0|150=2|39=2|54=1|32=6|31=21|14=10",
            f"{FIX_FILL}|17=c|19=b|20=1|150=2|39=1|54=1|32=6|31=21",
            f"{FIX_FILL}|17=d|150=F|54=5|32=3|31=22",
            f"{FIX_FILL}|17=e|19=d|150=G|54=5|32=3|31=22.5",
            f"{FIX_FILL}|17=0|20=3|150=2|54=1|32=6|31=21",
            f"{FIX_FILL}|17=f|150=4|39=4|54=1|32=4|31=20",
            f"{FIX_FILL}|17=g|150=F|54=2|32=1|31=0.6|200=202604|205=17|201=0|202=48",
        ),
        [(0, "ZED", 4, 20, 2), (0, "ZED", -3, 22.5, 0), (0, PUT, -1, 0.6, 0)],
    ),
    "Bybit": (
        f"""symbol,execId,side,orderQty,orderPrice,execQty,execPrice,execType,execFee,feeRate,execTime
ZEDUSDT,a,Buy,9,25,4,20,Trade,-0.01,-0.0001,{MS}
ZEDUSDT,b,Buy,0,0,4,20,Funding,-0.02,-0.0001,{MS + 1000}
ZEDUSDT,c,Sell,4,0,4,15,BustTrade,0,0,{MS + 2000}
""",
        [(0, "ZEDUSDT", 4, 20, -0.01), (1, "ZEDUSDT", "cash", 0.02), (2, "ZEDUSDT", -4, 15, 0)],
    ),
    "Kraken": (
        """txid,ordertxid,pair,time,type,ordertype,price,cost,fee,vol,margin,misc,ledgers
T1,O1,ZED/USD,2026-03-17 14:30:00.1234,sell,stop market,20.5,82,0.2,4,0,,"L1,L2"
""",
        [(0, "ZED/USD", -4, 20.5, 0.2)],
    ),
    "Binance": (
        """Date(UTC),Pair,Side,Price,Executed,Amount,Fee
2026-03-17 14:30:01,1INCHUSDT,SELL,0.5,101INCH,5USDT,0.005USDT
2026-03-17 14:30:00,1INCHUSDT,BUY,0.5,"1,0001INCH",500USDT,11INCH
""",
        [(0, "1INCHUSDT", 999, 0.5, 0.5), (1, "1INCHUSDT", -10, 0.5, 0.005)],
    ),
    "Binance futures": (
        json.dumps(
            [
                {"symbol": "ZEDUSDT", "id": 7, "side": "SELL", "positionSide": "LONG", "qty": "4"}
                | {"price": "20", "realizedPnl": "1", "commission": "0.1", "buyer": False}
                | {"commissionAsset": "USDT", "time": MS}
            ]
        ),
        [(0, "ZEDUSDT", -4, 20, 0.1)],
    ),
    "Coinbase": (
        """portfolio,trade id,product,side,created at,size,size unit,price,fee,total,\
price/fee/total unit
default,7,ZED-EUR,BUY,2026-03-17T14:30:00.000Z,4,ZED,20.5,0.3,-82.3,EUR
""",
        [(0, "ZED-EUR", 4, 20.5, 0.3)],
    ),
    "Coinbase transactions": (
        """Transactions
User,someone,abc123
ID,Timestamp,Transaction Type,Asset,Quantity Transacted,Price Currency,Price at Transaction,\
Subtotal,Total (inclusive of fees and/or spread),Fees and/or Spread,Notes
a,2026-03-17 14:30:00 UTC,Advanced Trade Buy,ZED,4,USD,$20.50,$82.00,$82.30,$0.30,Bought
b,2026-03-17 14:30:01 UTC,Send,ZED,-1,USD,$20.50,-$20.50,-$20.50,$0.00,Sent
c,2026-03-17 14:30:02 UTC,Deposit,USD,100,USD,$1.00,$100.00,$100.00,$0.00,
""",
        [(0, "ZED", 4, 20.5, 0.3), (1, "ZED", -1, None, 0)],
    ),
    "OKX": (
        f"""instType,instId,tradeId,fillPx,fillSz,side,posSide,execType,feeCcy,fee,ts
SWAP,ZED-USDT-SWAP,7,20.5,4,sell,long,T,USDT,-0.3,{MS}
""",
        [(0, "ZED-USDT-SWAP", -4, 20.5, 0.3)],
    ),
    "Deribit": (
        f"""timestamp,instrument_name,direction,amount,contracts,price,trade_id,state,fee,fee_currency
{MS},ZED-PERPETUAL,sell,200,20,20,t1,open,0.01,ZED
""",
        [(0, "ZED-PERPETUAL", -200, 20, 0.2)],
    ),
    "MetaTrader 5": (
        """Trade History Report
Orders
Open Time,Order,Symbol,Type,Volume,Price,S / L,T / P,Time,State
2026.03.17 14:30:00,51,ZED,buy,4 / 4,market,,,2026.03.17 14:30:00,filled
Deals
Time,Deal,Symbol,Type,Direction,Volume,Price,Order,Commission,Fee,Swap,Profit,Balance
2026.03.17 09:00:00,1,,balance,,,,,0.00,0.00,0.00,10 000.00,10 000.00
2026.03.17 14:30:00,2,ZED,buy,in,4,20.5,51,-1.00,0.00,0.00,0.00,9 999.00
2026.03.17 14:30:01,3,ZED,sell,in/out,6,21,52,-1.00,0.00,0.25,2.00,10 000.25
,,,,,,,,-2.00,0.00,0.25,2.00,10 000.25
""",
        [(0, "ZED", 4, 20.5, 1), (1, "ZED", -6, 21, 0.75)],
    ),
    "MetaTrader 4": (
        """Ticket,Open Time,Type,Size,Item,Price,S / L,T / P,Close Time,Price,Commission,Swap,Profit
1,2026.03.17 14:30:00,sell,4,ZED,21,0,0,2026.03.17 14:30:05,20.5,-1.00,0.00,2.00
2,2026.03.17 14:30:01,buy limit,4,ZED,19,0,0,2026.03.17 14:30:02,20.5,cancelled,,
""",
        [(0, "ZED", -4, 21, 1), (5, "ZED", 4, 20.5, 0)],
    ),
    "tastytrade": (
        """Date,Type,Sub Type,Action,Symbol,Instrument Type,Value,Quantity,Average Price,\
Commissions,Fees,Multiplier,Underlying Symbol,Expiration Date,Strike Price,Call or Put,Currency
2026-03-17T10:30:02-0400,Receive Deliver,Expiration,,ZED   260317P00048000,Equity Option,0.00,2,\
0.00,--,0.00,100,ZED,3/17/26,48,PUT,USD
2026-03-17T10:30:01-0400,Money Movement,Credit Interest,,,,0.06,0,,--,0.00,,,,,,USD
2026-03-17T10:30:00-0400,Trade,Sell to Open,SELL_TO_OPEN,ZED   260317P00048000,Equity Option,\
120.00,2,60.00,-2.00,-0.25,100,ZED,3/17/26,48,PUT,USD
""",
        [
            (0, "ZED   260317P00048000", -2, 0.6, 2.25),
            (1, None, "cash", 0.06),
            (2, "ZED   260317P00048000", 2, 0, 0),
        ],
    ),
    "thinkorswim": (
        """Account Order History
Notes,,Time Placed,Spread,Side,Qty,Pos Effect,Symbol,Exp,Strike,Type,PRICE,,TIF,Status
,,3/17/26 14:29:00,STOCK,BUY,+100,TO OPEN,ZED,,,STOCK,21,LMT,DAY,FILLED

Account Trade History
,Exec Time,Spread,Side,Qty,Pos Effect,Symbol,Exp,Strike,Type,Price,Net Price,Order Type
,3/17/26 14:30:00,COVERED,SELL,-1,TO OPEN,ZED,17 APR 26,48,PUT,.60,19.9,LMT
,,,BUY,+100,TO OPEN,ZED,,,STOCK,20.5,DEBIT,

Equities
Symbol,Description,Qty,Trade Price,Mark,Mark Value
ZED,ZED INC,+100,20.5,21,"$2,100.00"
""",
        [(0, PUT, -1, 0.6, 0), (0, "ZED", 100, 20.5, 0)],
    ),
}


def as_a_spreadsheet_saves(text):
    """With semicolons, every row as wide as the widest, and Windows's encoding and line ends."""
    rows, saved = list(csv.reader(io.StringIO(text))), io.StringIO()
    width = max(map(len, rows))
    csv.writer(saved, delimiter=";").writerows(row + [""] * (width - len(row)) for row in rows)
    return saved.getvalue().encode("utf-16")


@pytest.mark.parametrize("name", SAMPLES)
def test_a_known_source(name, write, caplog):
    caplog.set_level(logging.INFO)
    text, expected = SAMPLES[name]
    assert brief(fills(write, text)) == expected
    (line,) = caplog.messages
    assert f"({name})" in line
    if name not in ("FIX", "Binance futures"):
        assert brief(fills(write, as_a_spreadsheet_saves(text), decimal="point")) == expected


def test_every_source_has_a_sample():
    assert {broker.name for broker in BROKERS} == SAMPLES.keys()


def test_binances_buyer_is_a_side(write):
    trade = {"symbol": "ZEDUSDT", "price": "20", "qty": "4", "commissionAsset": "BNB", "time": MS}
    text = json.dumps([trade | {"isBuyer": buys, "commission": "0.1"} for buys in (True, False)])
    assert [(f.quantity, f.fee_currency) for f in fills(write, text)] == [(4, "BNB"), (-4, "BNB")]


def test_metatraders_deals_count_from_1970_on_the_brokers_clock(write):
    rows = [f"{n},{MS + 7_200_000},{kind},0,4,20,0,{profit},ZED" for n, kind, profit in DEALS]
    text = "\n".join(["ticket,time_msc,type,entry,volume,price,swap,profit,symbol", *rows])
    expected = [(0, "ZED", 4, 20, 0), (0, "ZED", -4, 20, 0), (0, "ZED", "cash", 3)]
    assert brief(fills(write, text, fills_timezone="UTC+2")) == expected


DEALS = [(1, 0, 0), (2, 1, 0), (3, 13, 0), (4, 15, 3)]


@pytest.mark.parametrize("mark", ["|", "^A", ";"])
def test_a_fix_log_is_in_utc_and_a_message_cut_short_is_a_doubt(mark, write):
    whole = fix(f"{FIX_FILL}|17=a|150=F|54=1|32=4|31=20", mark=mark)
    read = fills(write, whole + whole[:-20], file_timezone="Asia/Tokyo")
    assert brief(read) == [(0, "ZED", 4, 20, 0), "doubt"]


@pytest.mark.parametrize(
    ("fields", "expected"),
    [
        ("20=0|39=4", []),
        ("150=F|65=B", [(0, "ZED.B", 4, 20, 0)]),
        ("150=F|461=OPXXXS|541=20260417|202=48", [(0, PUT, 4, 20, 0)]),
        ("150=F|136=2|137=0.5|891=1|137=1|891=0", [(0, "ZED", 4, 20, 3)]),
        ("150=F|136=1|137=0.5|891=2", ["doubt"]),
        ("150=F|12=1|479=USD|136=1|137=0.5|138=EUR", ["doubt"]),
        ("150=F|12=0.01|13=2", ["doubt"]),
        ("150=F|167=MLEG", ["doubt"]),
    ],
)
def test_fields_of_fix(fields, expected, write):
    earlier = "35=8|55=A|60=20260317-14:00:00|17=a|150=F|54=1|32=1|31=2"
    read = brief(fills(write, fix(earlier, f"{FIX_FILL}|17=b|54=1|32=4|31=20|{fields}")))
    assert read[1:] == expected


STATEMENTS = {
    "thinkorswim's fees": (
        """Cash Balance
DATE,TIME,TYPE,REF #,DESCRIPTION,Misc Fees,Commissions & Fees,AMOUNT,BALANCE
3/17/26,01:00:00,BAL,,Cash balance at the start of business day,,,,"9,000.00"
3/17/26,14:30:00,TRD,="1",SOLD -1 ZED 100 17 APR 26 48 PUT @.60,-0.02,-0.65,60.00,"9,059.33"
3/17/26,14:30:03,DOI,="2",ORDINARY DIVIDEND~ZED,,,12.00,"9,071.33"
3/17/26,14:30:04,TRD,="3",BOT +1 OTHER @5,,-1.00,-5.00,"9,065.33"
,,,,TOTAL,($0.02),($1.65),$67.00,"$9,065.33"

Futures Statements
Trade Date,Exec Date,Exec Time,Type,Ref #,Description,Misc Fees,Commissions & Fees,Amount,Balance
3/18/26,3/17/26,14:30:01,TRD,="4",BOT +1 /ZM26:XCME @50.00,-1.50,-2.25,,100.00

Account Trade History
,Exec Time,Spread,Side,Qty,Pos Effect,Symbol,Exp,Strike,Type,Price,Net Price,Order Type
,3/17/26 14:30:01,FUTURE,BUY,+1,TO OPEN,/ZM26,JUN 26,,FUTURE,50.00,50.00,LMT
,3/17/26 14:30:00,SINGLE,SELL,-1,TO OPEN,ZED,17 APR 26,48,PUT,.60,.60,LMT
""",
        [
            *((0, PUT, -1, 0.6, 0.67), (1, "/ZM26", 1, 50, 3.75)),
            *((3, "ZED", "cash", 12), (4, None, "cash", -1)),
        ],
    ),
    "transfers and interest at Interactive Brokers": (
        """Transfers,Header,Currency,Symbol,Date,Type,Direction,Qty,Xfer Price,Market Value
Transfers,Data,USD,ZED,2026-03-18,ACATS,Out,-100,--,-2000
Interest,Header,Currency,Date,Description,Amount
Interest,Data,USD,2026-03-18,USD Debit Interest for Feb-2026,-12
""",
        [(34_200, "ZED", -100, None, 0), (34_200, None, "cash", -12)],
    ),
    "Flex's orders in a table of their own": (
        """ClientAccountID,Symbol,DateTime,Buy/Sell,Quantity,TradePrice,LevelOfDetail
U1,ZED,20260317;143000,BUY,10,20,ORDER
ClientAccountID,Symbol,TradeID,DateTime,Buy/Sell,Quantity,TradePrice,LevelOfDetail
U1,ZED,1,20260317;143000,BUY,10,20,EXECUTION
""",
        [(0, "ZED", 10, 20, 0)],
    ),
    "MetaTrader 4's open trades": (
        """Closed Transactions:
Ticket,Open Time,Type,Size,Item,Price,S / L,T / P,Close Time,Price,Commission,Taxes,Swap,Profit
1,2026.03.17 09:00:00,balance,Deposit,,,,,,,,,,10 000.00
Closed P/L:,,9.20
Open Trades:
Ticket,Open Time,Type,Size,Item,Price,S / L,T / P,,Price,Commission,Taxes,Swap,Profit
3,2026.03.17 14:30:00,sell,0.20,ZED,21.5,0,0,,22.5,-1.40,0.00,0.00,-20.00
""",
        [(0, "ZED", -0.2, 21.5, 1.4)],
    ),
    "OKX's orders": (
        f"""instId,ordId,side,sz,px,accFillSz,avgPx,fillSz,fillPx,state,fee,fillTime
ZED-USDT,1,buy,10,21,10,20.4,4,20.5,filled,-0.1,{MS}
""",
        [(0, "ZED-USDT", 10, 20.4, 0.1)],
    ),
    "Bybit's fees with no currency": (
        f"""symbol,execId,side,execQty,execPrice,execFee,feeRate,execTime
ZEDUSDT,a,Buy,4,20,0.004,0.001,{MS}
ZEDUSDT,b,Sell,4,20,0.08,0.001,{MS}
ZEDUSDT,c,Sell,4,20,-0.004,-0.001,{MS}
LINUSDT,d,Buy,4,20,0.08,0.001,{MS}
ZEDUSD,e,Sell,400,20,0.02,0.001,{MS}
""",
        [
            *((0, "ZEDUSDT", 3.996, 20, 0.08), (0, "ZEDUSDT", -4, 20, 0.08)),
            *((0, "ZEDUSDT", -3.996, 20, -0.08), (0, "LINUSDT", 4, 20, 0.08)),
            (0, "ZEDUSD", -400, 20, 0.4),
        ],
    ),
    "Bybit's categories": (
        f"""category,symbol,execId,side,execQty,execPrice,execFee,execTime
spot,ZEDUSDT,a,Buy,4,20,0.004,{MS}
linear,LINUSDT,b,Buy,4,20,0.08,{MS}
""",
        [(0, "ZEDUSDT", 3.996, 20, 0.08), (0, "LINUSDT", 4, 20, 0.08)],
    ),
    "Binance's rebates": (
        f"""symbol,side,positionSide,qty,price,realizedPnl,commission,commissionAsset,maker,time
ZEDUSDT,SELL,SHORT,4,20,0,-0.1,USDT,true,{MS}
""",
        [(0, "ZEDUSDT", -4, 20, -0.1)],
    ),
    "Binance's two sides": (
        f"""symbol,positionAmt,entryPrice,positionSide,updateTime
ZEDUSDT,10,20,LONG,{MS}
ZEDUSDT,-4,20,SHORT,{MS + 1000}
""",
        [(0, "ZEDUSDT", "holds", 10), (1, "ZEDUSDT", "holds", 6)],
    ),
    "Binance's commission below 0": (
        f"""symbol,side,positionSide,qty,price,realizedPnl,commission,commissionAsset,time
ZEDUSDT,SELL,SHORT,4,20,0,-0.1,USDT,{MS}
""",
        [(0, "ZEDUSDT", -4, 20, 0.1)],
    ),
}


@pytest.mark.parametrize("name", STATEMENTS)
def test_the_other_tables_of_a_source(name, write, caplog):
    text, expected = STATEMENTS[name]
    assert brief(fills(write, text)) == expected
    assert brief(fills(write, as_a_spreadsheet_saves(text), decimal="point")) == expected
    assert not caplog.text
