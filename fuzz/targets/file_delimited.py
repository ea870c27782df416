"""CSV and its kin: separators, headers, layouts, times, prices and archives."""

import gzip

from fuzz.targets._files import check
from streamanova.files import FileOptions

_LONG = b"time,symbol,price\n2026-03-17T14:30:00.25Z,A,1.5\n2026-03-17T14:30:00Z,B,2\n"
SEEDS = [
    _LONG,
    gzip.compress(_LONG, mtime=0),
    _LONG.decode().encode("utf-16"),
    b'Title;;\r\nDatum;A_bid;A_ask;B\r\n17.03.2026 14:30;"1.234,5";1 235,5;\r\n',
    b"<DATE>\t<TIME>\t<BID>\t<ASK>\n2026.03.17\t16:30:00.000\t1.5\t\n",
    b"DATE,TIME_M,EX,SYM_ROOT,SYM_SUFFIX,PRICE\n20260317,9:30:02.246831104,N,A,,5\n",
    b"ts_event,rtype,instrument_id,bid_px_00,ask_px_00\n1773757800000000000,1,4,1500000000,\n",
    b"7,1.5,2.0,3.0,1773757800000,True,True\n",
    b"A,20260317 14:30:00.000,1.5,1.51\n",
    b'date,time,exchange,symbol,last\n3/17/26,143000,x,"A\nB",$5\n',
    b"time,symbol,type,value\n1773757800,A,BID,1\n1773757800,A,ASK,2\n1773757801,A,TRADE,2\n",
    b"date,time,ms,symbol,expiry,strike,right,last\n20260317,23:59:59,5,A,202606,80,C,1\n",
    b"open_time,open,close,corr\n1773757800,1,2,00\n1773757860,1,2,08\n",
    b'[[1773757800000,"2",3,1,2.5,9],\n [1773757860000,2,3,1,2.5,null]]',
]
_SETTLED = FileOptions(file_timezone="America/New_York", date_order="dmy", decimal="comma")


def one_input(data: bytes) -> None:
    if len(data) % 2:
        check(data, _SETTLED, ["A", "x/B"])
    else:
        check(data, FileOptions())
