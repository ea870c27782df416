"""Files of fills: any content gives well-formed trades in time order, or an InputError."""

import math

from fuzz.targets._files import stored
from streamanova.files import read_fills
from streamanova.model.errors import InputError
from streamanova.model.times import LATEST
from streamanova.model.trades import BadFill

SEEDS = [
    b"time,symbol,side,size,price,id\n1773757800,A,SLD,5,1.5,e1\n1773757801,A,1,2,,e2\n",
    b"type;account;symbol;date;time;quantity\nposition;X;A;17.03.2026;14:30;(1.500,5)\n",
    b'{"type": "fill", "symbol": "A", "time": 1773757800.5, "quantity": -5, "status": "new"}\n',
]


def one_input(data: bytes) -> None:
    with stored(data) as path:
        try:
            trades = read_fills(path, account="D")
        except InputError:
            return
    assert [trade.time for trade in trades] == sorted(trade.time for trade in trades)
    for trade in trades:
        assert 0 <= trade.time < LATEST
        assert isinstance(trade, BadFill) or (trade.symbol and math.isfinite(trade.quantity))
