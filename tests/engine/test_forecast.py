"""The risk at the close, and `budget_ahead`, for a hedge and for an account."""

from datetime import timedelta

import numpy as np
import pytest

from streamanova import Account, Hedge, Monitor
from streamanova.model.times import SECOND
from tests.engine.support import fired
from tests.kernels.markets import START, as_ticks

HOURS, SECONDS, DAY = "14:30-18:30", np.arange(14_400), 86_400
BUSY_OPEN = 1 + 3 * np.exp(-SECONDS / 900)
EVEN_RISK = 1000 * 0.004 * np.sqrt(len(SECONDS))
owners = pytest.mark.parametrize("owner", ["hedge", "account", "group"])


class Desk:
    """It holds 1,000 T against 2,000 S, and the budget is that of the owner."""

    def __init__(self, owner, budget=None, hours=HOURS, pace=1.0):
        own = {
            name: {"budget": budget} if budget and name == owner else {}
            for name in ("hedge", "account", "group")
        }
        hours = {"session": hours} if hours else {}
        accounts = [
            Account("A", **hours, **own["account"]),
            Account("FIRM", of="*", **hours, **own["group"]),
        ]
        self.monitor = Monitor(
            Hedge("T", "S", account="A", **hours, **own["hedge"]), accounts=accounts
        )
        self.owner, self.pace, self.said, self.day, self.row = owner, pace, [], -1, 0
        self.last, self.rng = (200.0, 100.0), np.random.default_rng(0)
        self.monitor.position("A", "T", START - SECOND, 1000)
        self.monitor.position("A", "S", START - SECOND, -2000)

    def next_day(self):
        stock, own = (self.rng.normal(0, [[0.008], [0.004]], (2, len(SECONDS))) * self.pace).cumsum(
            1
        )
        self.prices = {"T": self.last[0] + 2 * stock + own, "S": self.last[1] + stock}
        self.last = self.prices["T"][-1], self.prices["S"][-1]
        self.day, self.row = self.day + 1, 0
        return self

    def until(self, minute):
        rows, self.row = slice(self.row, int(60 * minute)), int(60 * minute)
        prices = {symbol: column[rows] for symbol, column in self.prices.items()}
        self.said += self.monitor.update(as_ticks(DAY * self.day + SECONDS[rows], prices))
        return self

    def buy(self, times, symbols="TS"):
        for symbol in symbols:
            now, quantity = (
                START + (DAY * self.day + self.row - 1) * SECOND,
                {"T": 1000, "S": -2000}[symbol],
            )
            self.said += self.monitor.fill("A", symbol, now, times * quantity)
        return self

    @property
    def figures(self):
        if self.owner == "hedge":
            return self.monitor.estimate().money
        return self.monitor.statement("A" if self.owner == "account" else "FIRM")

    @property
    def warnings(self):
        return [m for m in self.said if m.type == "alert" and m.kind == "budget_ahead"]


@owners
@pytest.mark.parametrize("hours", [HOURS, None])
def test_a_busy_open_is_not_carried_to_the_close_once_days_are_known(owner, hours):
    desk, truth = Desk(owner, hours=hours, pace=BUSY_OPEN), 4 * np.linalg.norm(BUSY_OPEN)
    first = desk.next_day().until(20).figures
    assert first.forecast_is_rough
    assert first.risk_at_close > 1.7 * truth
    for _ in range(2):
        desk.until(240).next_day()
    third = desk.until(20).figures
    assert not third.forecast_is_rough
    assert third.risk_at_close == pytest.approx(
        truth, rel=0.15 if hours else 0.3
    )  # its parts are 30 min


@owners
def test_a_busy_first_morning_within_the_budget_raises_nothing(owner):
    desk = Desk(owner, 4 * np.linalg.norm(BUSY_OPEN) / 0.75, pace=BUSY_OPEN)
    assert desk.next_day().until(240).next_day().until(240).warnings == []


@owners
def test_a_large_fill_is_warned_of_in_minutes_and_the_cut_that_it_names_ends_it(owner):
    desk = Desk(owner, 1.5 * EVEN_RISK).next_day().until(120)
    assert desk.warnings == []
    assert desk.buy(5).until(121).figures.risk_at_close > 3 * EVEN_RISK
    (warning,) = desk.until(122).warnings
    assert (warning.severity, bool(warning.hedge)) == ("warning", owner == "hedge")
    risk, at_close = warning.evidence["risk"], warning.evidence["risk_at_close"]
    seconds_to_close = START / SECOND + len(SECONDS) - warning.time.timestamp()
    share = (720**2 - risk**2) / (at_close**2 - risk**2)
    assert warning.evidence["seconds_left"] == pytest.approx(share * seconds_to_close, rel=0.01)
    deadline = warning.time + timedelta(seconds=warning.evidence["seconds_left"])
    assert f"on course to pass its budget of 720 by {deadline:%H:%M} UTC" in warning.message
    assert f"cut the position by {np.ceil(100 * warning.evidence['cut']):.0f}%" in warning.message
    desk.buy(-6 * max(warning.evidence["cut"], 0.8)).until(123)
    assert [alert.reason for alert in desk.warnings] == [None, "recovered"]
    assert not fired(desk.until(240).said, "over_budget")


@owners
def test_over_budget_takes_its_place(owner):
    desk = Desk(owner, 1.5 * EVEN_RISK).next_day().until(120).buy(5).until(200)
    assert [alert.kind for alert in desk.monitor.open_alerts() if "budget" in alert.kind] == [
        "over_budget"
    ]
    assert "takes the place" in desk.warnings[-1].message


@owners
@pytest.mark.parametrize(
    ("trades", "growth"),
    [
        ([(19, "TS")], 20),
        ([(-0.9, "TS")], 0.1),
        ([(-1, "S")], 17**0.5),  # 2 × 0.008 is now at risk beside 0.004
        ([(4, "T")], (16**2 + 5**2) ** 0.5),
        ([(-1, "S"), (1, "S")], 1),
    ],
)
def test_the_forecast_has_followed_a_fill_within_a_minute(owner, trades, growth):
    desk = Desk(owner).next_day().until(120)
    for minute, trade in enumerate(trades, 121):
        figures = desk.buy(*trade).until(minute).figures
    to_come = (figures.risk_at_close**2 - figures.risk**2) ** 0.5
    assert to_come == pytest.approx(growth * EVEN_RISK / 2**0.5, rel=0.2)


@owners
def test_with_no_hours_a_first_warning_says_that_it_counts_to_midnight(owner):
    desk = Desk(owner, 1.5 * EVEN_RISK, hours=None).next_day().until(120).buy(5).until(122)
    assert "by midnight (roughly; if the market closes sooner" in desk.warnings[-1].message


def test_an_account_s_legs_may_fill_half_a_minute_apart():
    desk = Desk("account", 1.5 * EVEN_RISK).next_day().until(120).buy(-1, "S")
    assert desk.until(120.5).buy(1, "S").until(150).warnings == []


def test_legs_that_fill_within_the_grace_raise_nothing():
    desk = Desk("hedge", 1.5 * EVEN_RISK, hours=HOURS)
    desk.monitor.reconfigure(
        Hedge("T", "S", account="A", session=HOURS, budget=720, rehedge_grace=90)
    )
    assert desk.next_day().until(120).buy(-1, "S").until(121).buy(1, "S").until(150).warnings == []
    assert desk.buy(-1, "S").until(153).warnings[0].full_text.count("Advised: sell ") == 1


def test_an_account_is_not_good_a_minute_after_a_fill_that_its_budget_cannot_bear():
    desk = Desk("account", 1.5 * EVEN_RISK).next_day().until(120)
    assert desk.figures.health == "good"
    assert desk.buy(19).until(121).figures.health != "good"
