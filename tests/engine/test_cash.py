"""P&L against plain cash accounting."""

import pickle
from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamanova import Hedge, Monitor
from streamanova.kernels.compiler import CHECKED
from tests.engine.trader import DESK, on_account

OPEN, HOURS, DAY = 1767623400, 3600, 86_400
MULTIPLIERS = {"A": 50.0, "B": 1.0, "X": 10.0, "Y": 2.0}
SHAPES = [("A", "X"), ("A", ["X", "Y"]), (["A", "B"], "X"), (["A", "B"], ["X", "Y"])]
SESSION = {"session": "14:30-15:30"}


class Ledger:
    """Cash and positions, beside a monitor that is told the same."""

    def __init__(self, shape, seed):
        self.shape, self.random = shape, np.random.default_rng(seed)
        self.monitor = Monitor(self.hedge())
        self.prices = dict.fromkeys(self.monitor.hedges[0].symbols, 100.0)
        self.held, self.cash, self.now, self.day, self.said = Counter(), 0.0, OPEN - 60, 0, []

    def hedge(self, **more):
        return on_account(*self.shape, multipliers=MULTIPLIERS, **SESSION, **more)

    def tick(self, rows=1, symbols=None):
        self.now = max(self.now, OPEN + self.day * DAY)
        for _ in range(rows):
            self.now += 1
            for symbol in symbols or self.prices:
                self.prices[symbol] += self.random.choice([-0.01, 0.01])
                self.said += self.monitor.tick(symbol, float(self.now), self.prices[symbol])

    def fill(self, priced=True, symbol=None):
        symbol = symbol or str(self.random.choice(list(self.prices)))
        quantity = float(self.random.integers(1, 9) * self.random.choice([-1, 1]))
        price = self.prices[symbol] + priced * self.random.normal(0, 0.05)
        self.held[symbol] += quantity
        self.cash -= quantity * price * MULTIPLIERS[symbol]
        self.said += self.monitor.fill(DESK, symbol, self.now, quantity, price if priced else None)

    def fill_at_the_latest(self):
        self.tick()
        self.fill(priced=False)

    def one_leg(self):
        self.tick(3, [str(self.random.choice(list(self.prices)))])

    def gap(self):
        self.tick(2)
        self.now += 320
        self.prices = {s: p + self.random.normal(0, 0.02) for s, p in self.prices.items()}
        self.fill()
        self.tick()  # these wait, until a second tick shows that their time is true
        self.fill(priced=False)

    def jump(self):
        self.tick(30)
        self.prices["X"] += 5
        self.tick(1, ["X"])
        self.fill(symbol="X")
        self.tick(2)

    def night(self):
        self.tick(3)
        self.now = OPEN + self.day * DAY + HOURS + 10
        self.fill()
        self.day += 1
        if self.random.random() < 0.5:
            self.said += self.monitor.end_session()
            if self.random.random() < 0.7:  # a replay of the next day alone
                holdings, self.monitor = self.monitor.holdings(), Monitor(self.hedge())
                self.monitor.trade(holdings)
        self.now = OPEN + self.day * DAY - self.random.integers(0, 2) * 600
        self.prices = {s: p + self.random.normal(0, 0.02) for s, p in self.prices.items()}
        self.fill()

    def restart(self):
        self.monitor = pickle.loads(pickle.dumps(self.monitor))

    def reload(self):
        changes = [{"horizon": 8}, {"lag": 2}, {"candidates": ["C"]}, {"window": 60}, {}]
        self.said += self.monitor.reconfigure(self.hedge(**self.random.choice(changes)))

    def worth(self):
        return self.cash + sum(q * self.prices[s] * MULTIPLIERS[s] for s, q in self.held.items())


ACTS = "tick fill fill_at_the_latest one_leg gap jump night restart reload"


@settings(max_examples=20 if CHECKED else 120)
@given(
    st.sampled_from(SHAPES),
    st.lists(st.sampled_from(ACTS.split()), max_size=10),
    st.integers(0, 99),
)
def test_the_sessions_and_the_nights_add_up_to_the_cash(shape, acts, seed):
    ledger = Ledger(shape, seed)
    ledger.fill()  # before the first tick
    ledger.tick(2)
    for act in acts:
        getattr(ledger, act)()
    ledger.tick(3)
    said = ledger.said + ledger.monitor.end_session()
    finals = [message.money for message in said if message.type == "estimate" and message.final]
    total = sum(money.pnl + (money.overnight_pnl or 0) for money in finals)
    assert total == pytest.approx(ledger.worth(), abs=1e-6)
    assert {s: q for s, q in finals[-1].positions.items() if q} == {
        s: q for s, q in ledger.held.items() if q
    }


def quote(monitor, start, rows=3, **prices):
    for row in range(rows):
        for symbol, price in prices.items():
            monitor.tick(symbol, float(start + row), price)
    monitor.flush()


def test_the_closing_auction_is_the_nights_and_the_opening_one_the_days():
    monitor = Monitor(on_account(**SESSION))
    monitor.position(DESK, "T", OPEN, 0)
    quote(monitor, OPEN, T=100.0, S=50.0)
    monitor.fill(DESK, "T", OPEN + HOURS, 10, 100.0)
    monitor.fill(DESK, "T", OPEN + DAY, 5, 90.2)
    quote(monitor, OPEN + DAY + 1, T=90.0, S=50.0)
    money = monitor.estimate().money
    assert (money.overnight_pnl, money.pnl, money.fills) == pytest.approx((-100, -1, 2))


def test_a_fill_among_wrong_first_prices_is_valued_at_the_true_ones():
    monitor = Monitor(on_account())
    monitor.position(DESK, "T", OPEN, 0)
    for second in range(3):
        monitor.tick("T", OPEN + second, bid=10, ask=150)
        monitor.tick("S", OPEN + second, bid=49.99, ask=50.01)
    monitor.fill(DESK, "T", OPEN + 3, 10, 100.1)
    for second in range(4, 20):
        monitor.tick("T", OPEN + second, bid=99.99, ask=100.01)
        monitor.tick("S", OPEN + second, bid=49.99, ask=50.01)
    assert monitor.estimate().money.pnl == pytest.approx(-1)


def test_a_fill_without_a_price_does_not_earn_a_jump_that_came_before_it():
    ledger = Ledger(("A", "X"), 0)
    ledger.monitor.position(DESK, "A", OPEN, 0)
    ledger.tick(200)
    ledger.prices["X"] += 5
    ledger.tick(1, ["X"])
    ledger.fill(priced=False, symbol="X")
    ledger.tick(3)
    ledger.monitor.flush()
    # It is at the next price that is believed, and so large a move takes two more prints.
    two_steps = 0.021 * abs(ledger.held["X"]) * MULTIPLIERS["X"]
    assert ledger.monitor.estimate().money.pnl == pytest.approx(ledger.worth(), abs=two_steps)


@pytest.mark.parametrize("replayed", [False, True])
def test_the_night_counts_at_the_delta_and_the_quantity_of_the_close(replayed):
    def hedge(quantity):
        return Hedge("T", "S", delta="D", quantity=quantity, **SESSION)

    monitor = Monitor(hedge(10))
    quote(monitor, OPEN, T=100.0, S=50.0, D=0.5)
    monitor.end_session()
    if replayed:
        holdings, monitor = monitor.holdings(), Monitor(hedge(10))
        monitor.trade(holdings)
    monitor.reconfigure(hedge(50))
    monitor.tick("D", OPEN + DAY - 60, 0.9)
    quote(monitor, OPEN + DAY, T=107.0, S=60.0)
    assert monitor.estimate().money.overnight_pnl == pytest.approx(10 * (7 - 0.5 * 10))


def test_a_delta_that_leads_the_feed_back_does_not_earn_the_move_across_the_outage():
    monitor = Monitor(Hedge("T", "S", delta="D", quantity=-10))
    quote(monitor, OPEN, D=0.5, T=100.0, S=50.0)
    quote(monitor, OPEN + HOURS, D=0.9, T=107.0, S=60.0)
    assert monitor.estimate().money.pnl == pytest.approx(-10 * (7 - 0.5 * 10))
