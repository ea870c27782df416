"""The demo's hedges, and the simulated day that each one meets."""

import numpy as np

from streamanova.model.source import MarketEvent, interleave
from streamanova.model.ticks import SymbolTable, Ticks, concatenate
from streamanova.simulator import simulate

HEDGES = """
[defaults]
tolerance = 0.01
session = "09:30-16:00"
timezone = "America/New_York"

[[hedge]]
name = "perfect call"
target = "CALL"
instrument = "STOCK"
delta = "CALL.DELTA"
quantity = -200
target_multiplier = 100

[[hedge]]
name = "breaks at midday"
target = "FUND"
instrument = "INDEX"
quantity = 10000
budget = 5000

[[hedge]]
name = "lifted by a fill"
target = "SHARES"
instrument = "FUTURE"
account = "DESK"
budget = 2500

[[hedge]]
name = "lacks an instrument"
target = "AIRLINE"
instrument = "MARKET"
candidates = ["GOLD", "OIL"]
quantity = 5000
tolerance = 0.1
"""


def day(seed: int) -> list[MarketEvent]:
    """The ticks of all four hedges in time order, with the desk's trades among them."""
    shares = simulate("drifting_ratio", seed=seed + 2, r2=0.998, ratio_sd=0.03)
    airline = simulate("several", seed=seed + 3, ratios=[0.8, 0, -0.4], r2=0.995)
    ticks = _together(
        simulate("call", seed=seed).ticks("CALL", "STOCK", "CALL.DELTA"),
        simulate("midday_break", seed=seed + 1, r2_before=0.998).ticks("FUND", "INDEX"),
        shares.ticks("SHARES", "FUTURE"),
        airline.ticks("AIRLINE", "MARKET", other_symbols=["GOLD", "OIL"]),
    )
    desk = shares.desk("SHARES", "FUTURE", quantity=10_000, rehedge_every="20m", lift_at=0.7)
    return list(interleave([ticks], desk.trades))


def _together(*markets: Ticks) -> Ticks:
    table = SymbolTable()
    for ticks in markets:
        codes = np.array([table.code(name) for name in ticks.names], np.int32)
        ticks.names, ticks.symbol = table.names, codes[ticks.symbol]
    every = concatenate(markets)
    order = np.argsort(every.time, kind="stable")
    return every[order[every.time[order] < every.time.max()]]  # the session ends before 16:00:00
