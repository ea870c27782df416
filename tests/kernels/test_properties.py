"""Drawn days with every kind of event. `test_checked.py` runs them again with bounds."""

import math
import pickle
from dataclasses import dataclass

import msgspec
import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from streamanova import Hedge, Monitor
from streamanova.kernels.arithmetic import median
from streamanova.kernels.compiler import CHECKED
from streamanova.model.times import SECOND
from tests.kernels.markets import START, as_ticks, several

RATIOS = [0.8, 0.5, -0.3, 0.2, 0.4, 0.1, -0.6, 0.3]
COMMON = {"max_gap": 40, "window": 30, "estimate_every": 45}
BYSTANDER = Hedge("T", "S0", name="bystander", lag=0, **COMMON)


@dataclass(frozen=True)
class Plan:
    k: int = 1
    candidates: int = 0
    position: str = "none"
    lag: float | str = "auto"
    late_by: int = 0
    noisy: bool = False
    silent: tuple[str, ...] = ()  # for a stretch that is longer than `max_gap`
    reload: str = "none"
    seed: int = 0
    rows: int = 120 if CHECKED else 2400

    def hedge(self, reloaded=False):
        change = self.reload if reloaded else "none"
        symbols = [f"S{i}" for i in range(self.k + self.candidates)]
        k = min(self.k + (change == "instrument"), len(symbols), 8)
        offered = {"fewer": symbols[k + 1 :], "more": ["U", "NEVER", *symbols[k:]]}
        own = {
            "none": {},
            "best": {"quantity": -100, "budget": 5},
            "delta": {"delta": {"S0": "D"}, "quantity": 100, "loss_limit": 20},
            "netted": {"account": "DESK", "budget": 50},
            "basket": {},
        }[self.position] | ({"tolerance": 0.2} if change == "tolerance" else {})
        target = {"netted": ["T", "U"], "basket": {"T": 1, "U": -0.5}}.get(self.position, "T")
        own |= {"candidates": offered.get(change, symbols[k:]), "lag": self.lag}
        return Hedge(target, symbols[:k], name="drawn", **COMMON | own)

    def ticks(self):
        ratios = (RATIOS * 2)[: self.k + self.candidates]
        options = {"noisy": self.noisy, "lag": self.late_by, "seed": self.seed}
        seconds, prices = several(ratios, seconds=self.rows, ticks_per_second=1, r2=0.8, **options)
        prices |= {"U": 30 + 0.5 * prices["S0"], "D": np.where(seconds < self.rows / 3, 0.8, 0.1)}
        prices["T"] = prices["T"] + 0.3 * (seconds > 0.9 * self.rows)
        for symbol in prices.keys() & set(self.silent):
            prices[symbol][(seconds > 0.15 * self.rows) & (seconds < 0.32 * self.rows)] = np.nan
        return as_ticks(seconds, prices)

    def play(self, cuts=(), pickled=False, alone=False):
        """All that the monitor says. `cuts` are shares of the ticks at which batches end."""
        ticks, random = self.ticks(), np.random.default_rng(self.seed)
        drawn = [[] if alone else [self.hedge(reloaded)] for reloaded in (False, True)]
        monitor, said, done = Monitor([*drawn[0], BYSTANDER]), [], 0
        fills = {
            0: ("T", 100),
            0.01: ("S0", -80),
            0.4: ("U", 60),
            0.7: ("S0", 80),
            0.95: ("T", -100),
        }
        for share in sorted({*cuts, *fills, 0.6, 1}):
            end = int(share * len(ticks))
            said += monitor.update(ticks[done:end])
            done, now = end, int(ticks.time[max(end - 1, 0)])
            if share in fills and self.position == "netted" and not alone:
                symbol, quantity = fills[share]
                said += monitor.fill("DESK", symbol, now, quantity * random.choice([1, 1, -1]))
            if share == 0.6:
                said += monitor.reconfigure([*drawn[1], BYSTANDER])
            if pickled and share in cuts:
                monitor.estimates()  # reading changes nothing either
                monitor = pickle.loads(pickle.dumps(monitor))
        return said + monitor.silence(60, START + (self.rows + 60) * SECOND) + monitor.end_session()


plans = st.builds(
    Plan,
    k=st.sampled_from([1, 2, 3, 8]),
    candidates=st.sampled_from([0, 1, 3]),
    position=st.sampled_from(["none", "best", "delta", "netted", "basket"]),
    lag=st.sampled_from(["auto", "auto", 0, 7, -7]),
    late_by=st.sampled_from([0, 7, -7]),
    noisy=st.booleans(),
    silent=st.sampled_from([(), ("T",), ("S0",), ("S1",), ("U", "D"), ("T", "S0", "S1", "U")]),
    reload=st.sampled_from(["none", "fewer", "more", "instrument", "tolerance"]),
    seed=st.integers(0, 1000),
)


def figures(value):
    if isinstance(value, dict | list | tuple):
        for item in value.values() if isinstance(value, dict) else value:
            yield from figures(item)
    elif isinstance(value, float):
        yield value


def assert_ordered(*values):
    known = [value for value in values if value is not None]
    assert known == sorted(known)


# With bounds, the examples are skipped here, and are among the days of `test_checked.py`.
@settings(max_examples=2 if CHECKED else 60)
@example(Plan(2, 2, "netted", lag=-7, late_by=-7, reload="fewer"), [0.5])
@example(Plan(1, 1, "delta", late_by=7, silent=("U", "D"), reload="more"), [0.62])
@example(Plan(2, 1, "best", silent=("T",), reload="instrument", lag=0), [0.2])
@given(plans, st.lists(st.floats(0, 1), min_size=1, max_size=4))
def test_batches_pickles_and_other_hedges_change_nothing_and_figures_are_in_order(plan, cuts):
    said = plan.play(cuts, pickled=True)
    assert said == plan.play()
    if not CHECKED:
        assert [m for m in said if m.hedge == "bystander"] == plan.play(alone=True)
    for e in (message for message in said if message.type == "estimate"):
        assert all(map(math.isfinite, figures(msgspec.to_builtins(e))))
        assert_ordered(0, e.error_low, e.error, e.total)
        assert_ordered(0, e.r2, e.r2_high, 1)
        for symbol, ratio in e.ratios.items():
            assert_ordered(e.ratios_low[symbol], ratio, e.ratios_high[symbol])
        for candidate in e.candidates:
            assert_ordered(0, candidate.gain_low, candidate.gain, 1)
        if e.money:
            assert_ordered(0, e.money.risk_low, e.money.risk, e.money.risk_high)
    for state in "firing", "resolved":
        ids = sorted(m.id for m in said if m.type == "alert" and m.state == state)
        assert ids == sorted({m.id for m in said if m.type == "alert"})


@pytest.mark.parametrize("reload", ["fewer", "more"])
@pytest.mark.parametrize("position", ["none", "netted"])
def test_other_candidates_leave_the_ticks_that_a_lag_holds_back_where_they_belong(position, reload):
    def last(reload):
        said = Plan(1, 3, position, lag=-7, late_by=-7, reload=reload).play()
        e = next(m for m in said if m.type == "estimate" and m.final and m.hedge == "drawn")
        return e.error, e.ratios, {c.symbol: c.gain for c in e.candidates if c.symbol == "S3"}

    assert last(reload) == last("none")


@settings(max_examples=30)
@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=70), st.integers(0, 3))
def test_the_median_reads_only_its_count(values, beyond):
    table = np.array(values + [-1e18] * beyond)
    assert median(table, len(values)) == np.median(values)
    assert list(table[len(values) :]) == [-1e18] * beyond
