"""The cost of a tick in hedges of other shapes, beside the plain one."""

import time
from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.speed.books import START
from benchmarks.speed.measure import Row, medians
from streamanova import Hedge, Monitor, Ticks
from streamanova.model.times import SECOND

TICKS, TICKS_A_SECOND = 1_000_000, 2  # of each symbol


def _ticks(names: list[str]) -> Ticks:
    """Stocks with a common factor, ticking at random."""
    random = np.random.default_rng(0)
    gaps = random.exponential(1 / (TICKS_A_SECOND * len(names)), TICKS)
    symbol = random.integers(0, len(names), TICKS, np.int32)
    price = 100 + (random.normal(0, 0.01, TICKS) * np.sqrt(gaps)).cumsum()
    for code in range(len(names)):
        own = symbol == code
        price[own] += random.normal(0, 0.004, own.sum()).cumsum()
    price = price.round(3)
    return Ticks(names, symbol, START + (gaps.cumsum() * SECOND).astype(np.int64), price, price)


def _cost(hedge: Hedge) -> Callable[[], float]:
    ticks = _ticks(list(hedge.symbols))

    def seconds_a_tick() -> float:
        monitor = Monitor(hedge)
        for symbol in hedge.symbols if hedge.account else ():
            monitor.position(hedge.account, symbol, START, 100)
        start = time.perf_counter()
        monitor.update(ticks)
        return (time.perf_counter() - start) / TICKS

    return seconds_a_tick


def _symbols(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{i}" for i in range(count)]


def other_shapes() -> Iterator[Row]:
    plain, few = Hedge("T", "S"), Hedge(_symbols("T", 5), "S", account="A")
    cases = [
        ("5 instruments", Hedge("T", _symbols("S", 5)), "1 instrument", plain),
        ("20 candidates", Hedge("T", "S", candidates=_symbols("C", 20)), "none", plain),
        ("A netted account of 500", Hedge(_symbols("T", 500), "S", account="A"), "of 5", few),
    ]
    for work, hedge, beside, peer in cases:
        ours, theirs = medians(_cost(hedge), _cost(peer))
        figures = f"{ours * 1e9:.0f} ns", f"{beside}: {theirs * 1e9:.0f} ns"
        yield Row(f"{work}, a tick", *figures, ours / theirs, most=3)
