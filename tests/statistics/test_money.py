"""Money figures and their alerts, against the truth."""

import numpy as np
import pytest

from streamanova import Hedge
from streamanova.model.ticks import Ticks
from streamanova.simulator import simulate
from tests.engine.support import replay
from tests.statistics.days import close, fired, row_at, run, true_pnl

noise = pytest.mark.parametrize("noisy", [False, True], ids=["clean", "noisy"])
sides = pytest.mark.parametrize("quantity", [-30, 30], ids=["short", "long"])
CONTRACTS = {"target_multiplier": 100, "instrument_multiplier": 50}


@noise
@sides
@pytest.mark.parametrize("payoff", ["call", "put"])
def test_money_figures_match_the_truth(payoff, quantity, noisy):
    shares = []
    for seed in range(10):
        day = simulate("stochastic_vol", payoff=payoff, noisy=noisy, seed=seed)
        # The true ratio knows the stock before a noisy feed shows it, so it would look ahead.
        delta = 0.7 * (day.ratio[0] if noisy else day.ratio)
        money = close(day, delta, quantity=quantity, **CONTRACTS).money
        error_sd = 3000 * np.sqrt(day.error[-1])
        assert money.error_sd_low < error_sd < money.error_sd_high
        # A noisy day's P&L is off by rounding, and by how stale each leg is at the ends.
        slack = 3000 * 0.02 if noisy else 1e-6
        assert money.pnl == pytest.approx(quantity * 100 * true_pnl(day, delta)[-1], abs=slack)
        shares.append(
            (
                money.error_sd / error_sd,
                money.avoidable_sd / (3000 * np.sqrt(day.avoidable(delta)[-1])),
                money.hedge_units / (-quantity * 100 / 50 * day.ratio[-1]),
            )
        )
    assert np.mean(shares, axis=0) == pytest.approx([1, 1, 1], abs=0.06)


@sides
def test_without_a_delta_the_pnl_is_that_of_hedging_at_the_ratio(quantity):
    misses = []
    for seed in range(20):
        day = simulate("linear", seed=seed)
        pnl = close(day, quantity=quantity).money.pnl
        misses.append((pnl / quantity - true_pnl(day, 0.8)[-1]) / np.sqrt(day.error[-1]))
    assert np.sqrt(np.mean(np.square(misses))) < 0.25


@noise
@pytest.mark.parametrize("late", [0, 2], ids=["from the open", "started late"])
def test_the_projection_to_the_close_is_the_error_that_comes(late, noisy):
    hours = {"session": "09:30-16:00", "timezone": "America/New_York"}
    start, seconds = f"2026-01-05T{9 + late:02}:30:00-05:00", 23_399 - 3600 * late
    shares = []
    for seed in range(20):
        day = simulate("linear", noisy=noisy, seed=seed, start=start, seconds=seconds)
        result = run(day, quantity=-1000, estimate_every="1h", **hours)
        early = next(e for e in result.estimates if row_at(day, e.time) > len(day) / 4).money
        last = result.estimates[-1].money
        assert last.error_sd_at_close == pytest.approx(last.error_sd, rel=0.02)
        shares.append(early.error_sd_at_close / (1000 * np.sqrt(day.error[-1])))
    assert np.mean(shares) == pytest.approx(1, abs=0.05)


def test_a_straddle_of_two_symbols_has_the_straddles_truth():
    hedge = Hedge({"CALL": 1, "PUT": 1}, "STOCK", delta=0.0, quantity=-30, **CONTRACTS)
    shares = []
    for seed in range(10):
        call, put, both = (
            simulate("stochastic_vol", payoff=payoff, seed=seed)
            for payoff in ("call", "put", "straddle")
        )
        prices = np.column_stack([call.target, put.target, call.instrument]).ravel()
        symbols = np.tile(np.arange(3, dtype=np.int32), len(call))
        nanos = np.repeat(call.time.view(np.int64), 3)
        ticks = Ticks(["CALL", "PUT", "STOCK"], symbols, nanos, prices, prices)
        money = replay([ticks], [hedge]).estimates[-1].money
        assert money.pnl == pytest.approx(-3000 * (both.target[-1] - both.target[0]))
        assert money.hedge_units == pytest.approx(60 * both.ratio[-1], abs=60 * 0.1)
        shares.append(money.error_sd / (3000 * np.sqrt(both.error[-1])))
    assert np.mean(shares) == pytest.approx(1, abs=0.05)


@noise
def test_over_budget_fires_once_the_budget_is_truly_spent(noisy):
    for seed in range(10):
        day = simulate("linear", noisy=noisy, seed=seed)
        spent = 3000 * np.sqrt(day.error)
        position = {"quantity": -30, **CONTRACTS}
        (alert,) = fired(run(day, budget=0.5 * spent[-1], **position), "over_budget")
        assert alert.severity == "critical"
        assert spent[row_at(day, alert.time)] > 0.5 * spent[-1]
        assert not fired(run(day, budget=spent[-1], **position), "over_budget")


@noise
@pytest.mark.parametrize("side", [-1, 1], ids=["short", "long"])
def test_a_slow_drift_escapes_the_test_and_is_caught_by_loss_limit(side, noisy):
    day = simulate("one_way_drift", drift=-0.04 * side, noisy=noisy)
    losing = run(day, 0.8, quantity=side * 10_000, loss_limit=1200, tolerance=1e-4)
    (alert,) = fired(losing, "loss_limit")
    assert alert.severity == "critical"
    # 400 an hour reaches the limit in 3 hours; a noisy bar is worth up to a cent, or 15 minutes.
    waited = (day.time[row_at(day, alert.time)] - day.time[0]) / np.timedelta64(1, "s")
    assert waited == pytest.approx(3 * 3600, abs=1200 if noisy else 10)
    assert not fired(losing, "imperfect_hedge")
    gaining = run(day, 0.8, quantity=-side * 10_000, loss_limit=1200)
    assert not fired(gaining, "loss_limit")


def test_loss_limit_needs_no_delta():
    day = simulate("one_way_drift", drift=-0.04)
    (alert,) = fired(run(day, quantity=10_000, loss_limit=1200), "loss_limit")
    assert row_at(day, alert.time) == pytest.approx(3 * 3600, abs=600)
