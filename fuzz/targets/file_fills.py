"""Fills in delimited text, with statements in sections."""

from fuzz.targets._fills import check

SEEDS = [
    b"time,symbol,side,size,price,id\n1773757800,A,SLD,5,1.5,e.01\n1773757801,A,1,2,,e.02\n",
    b"type;account;symbol;date;time;quantity\nposition;X;A;17.03.2026;14:30;(1.500,5)\n",
    b"time,order,symbol,side,status,qty,filled,avg price,fee,fee coin\n"
    b"1773757800,o,A-USD,buy,partial,9,4,1.5,0.1,A\n1773757801,o,A-USD,buy,filled,9,9,1.6,1A,\n",
    b"time,symbol,type,qty,price,amount,id,replaces,strike,right,expiry,multiplier\n"
    b"1773757800,A,trade,5,2,-1000,a,,50,C,2026-04-17,100\n1773757801,A,bust,5,2,,b,a,,,,\n"
    b"1773757802,A,dividend,5,1,,,,,,,\n1773757803,A,expired,5,,,,,,,,\n",
    b"Cash\nDate,Amount\n3/17/26,5\n\nTrades\n,Exec Time,Spread,Side,Qty,Pos Effect,Symbol,Price\n"
    b",3/17/26 10:00:00,STOCK,BUY,+5,AUTO,A,1.5\n,,,SELL,-5,AUTO,B,2\n",
    b"Trades,Header,DataDiscriminator,Symbol,Date/Time,Quantity,T. Price,Comm/Fee\n"
    b'Trades,Data,Order,A,"2026-03-17, 10:00:00",5,2,-1\nTrades,Total,,,,5,,-1\n'
    b"Dividends,Header,Currency,Date,Description,Amount\nDividends,Data,USD,2026-03-17,A(X) y,2\n",
]


def one_input(data: bytes) -> None:
    check(data)
