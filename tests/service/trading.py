"""Two accounts that trade: one hedges with two instruments, and the other's target ticks late."""

from collections import Counter
from functools import cache

import numpy as np

from streamanova.model.source import interleave
from streamanova.model.ticks import Ticks
from streamanova.model.times import SECOND
from streamanova.model.trades import BadFill, Fill, Position

NAMES = ["AAA", "ETF", "OIL", "BBB", "LATE"]
OPEN, SECONDS, LAG = 1_767_623_400 * SECOND, 7200, 15
BOOK = """
[[hedge]]
name = "several"
target = "AAA"
instrument = ["ETF", "OIL"]
candidates = ["BBB"]
account = "DESK"
tolerance = 0.02
budget = 300
loss_limit = 200

[[hedge]]
name = "late"
target = "LATE"
instrument = "ETF"
account = "OTHER"
tolerance = 0.3

[[hedge]]
name = "plain"
target = "BBB"
instrument = "OIL"
"""


@cache
def ticks():
    random = np.random.default_rng(11)
    etf, oil, bbb, own, other = 0.01 * random.standard_normal((5, SECONDS + LAG)).cumsum(axis=1)
    now = [0.8 * etf + 0.5 * oil + 0.4 * bbb + 0.1 * own, etf, oil, bbb]
    prices = 50 + np.column_stack([*(p[LAG:] for p in now), (etf + 0.2 * other)[:-LAG]]).ravel()
    times = OPEN + SECOND * np.arange(SECONDS).repeat(len(NAMES))
    return Ticks(
        NAMES, np.tile(np.arange(len(NAMES), dtype=np.int32), SECONDS), times, prices, prices
    )


@cache
def trades(ids=True):
    random = np.random.default_rng(12)
    opening = {
        "DESK": {"AAA": 1e3, "ETF": -800.0, "OIL": -500.0},
        "OTHER": {"LATE": 90.0, "ETF": -90.0},
    }
    made = [Position(a, s, OPEN, q) for a, held in opening.items() for s, q in held.items()]
    for second in range(20, SECONDS - 1, 20):
        account, symbol = [("DESK", "ETF"), ("DESK", "OIL"), ("OTHER", "ETF")][second // 20 % 3]
        size = 800.0 if second == 4980 else float(random.choice([-2, -1, 1, 2]))  # one lifts it
        price = float(ticks().bid[second * len(NAMES) + NAMES.index(symbol)]) + 0.005 * np.sign(
            size
        )
        when = OPEN + second * SECOND
        made.append(Fill(account, symbol, when, size, float(price), f"E{second}" if ids else None))
    made.insert(100, Fill("NOBODY", "ETF", made[100].time, 5.0))
    made.insert(200, BadFill("OTHER", made[200].time, "its quantity is 'many'"))
    return made


@cache
def events(ids=True):
    """Batches of ten seconds, with the trades between them."""
    size = 10 * len(NAMES)
    batches = (ticks()[start : start + size] for start in range(0, len(ticks()), size))
    return list(interleave(batches, trades(ids)))


def held(account):
    positions = Counter()
    for trade in trades():
        if trade.account == account and not isinstance(trade, BadFill):
            positions[trade.symbol] += trade.quantity
    return dict(positions)


def was_sent(event):
    """Whether it is a trade of the desk's, and not a doubt that the service raised itself."""
    return isinstance(event, Fill | Position | BadFill) and event.account is not None


def count_taken(journalled):
    """How many of `events()` a journal holds, since it may join batches."""
    rows = sum(len(e) if isinstance(e, Ticks) else was_sent(e) for e in journalled)
    sizes = np.cumsum([len(e) if isinstance(e, Ticks) else 1 for e in events()])
    return int(sizes.searchsorted(rows, side="right"))
