"""The truth that a market states is the variation that its prices show."""

import math

import numpy as np
import pytest

from streamanova.simulator import MARKETS, simulate

PERFECT = ("call", "bonds", "one_way_drift")


def assert_variation(increments, stated):
    """Within four standard errors, at the end of each quarter of the day."""
    realised, spread = np.cumsum(increments**2), np.sqrt(2 / 3 * np.cumsum(increments**4))
    for row in np.arange(1, 5) * len(increments) // 4 - 1:
        assert abs(realised[row] - stated[row + 1]) < 4 * spread[row] + 1e-5 * stated[-1]


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize(
    ("market", "options"),
    [(market, {}) for market in MARKETS]
    + [("stochastic_vol", {"payoff": "straddle"}), ("linear", {"ratio": -3, "r2": 0.2})],
)
def test_stated_variations_are_realised(market, options, noisy):
    day = simulate(market, noisy=noisy, seed=3, ticks_per_second=5, **options)
    target, instrument = np.diff(day.true_target), np.diff(day.true_instrument)
    residual = target - day.ratio[:-1] * instrument
    assert_variation(target, day.total)
    assert_variation(instrument, day.instrument_total)
    if market in PERFECT:
        assert day.error[-1] == 0
        assert residual @ residual < 1e-6 * day.total[-1]
    else:
        assert_variation(residual, day.error)
        # No other ratio would do better.
        assert abs(residual @ instrument) < 4 * np.linalg.norm(residual * instrument)
    assert_variation(target - 0.3 * instrument, day.error + day.avoidable(0.3))


def test_the_call_has_its_textbook_price():
    day = simulate("call", seconds=1, days_left=252)
    assert day.target[0] == pytest.approx(11.9235, abs=1e-4)  # 100 (2 Φ(0.15) − 1)
    assert day.ratio[0] == pytest.approx(0.5596, abs=1e-4)


def test_options_on_one_seed_share_their_stock():
    call, put, both = (simulate("stochastic_vol", payoff=p) for p in ("call", "put", "straddle"))
    np.testing.assert_allclose(call.target - put.target, call.instrument - 100, atol=1e-9)
    np.testing.assert_allclose(call.target + put.target, both.target)
    assert put.ratio.max() < 0 < call.ratio.min()


@pytest.mark.parametrize("r2", [0.05, 0.9, 0.9999, 1])
def test_linear_has_the_chosen_r2(r2):
    assert simulate("linear", r2=r2).r2 == pytest.approx(r2)


def test_the_break_comes_when_asked():
    day = simulate("midday_break", seconds=1000, break_at=0.25)
    assert day.error[250] == 0 < day.error[251]


def test_the_ratio_drifts_as_far_as_asked():
    steps = np.diff(simulate("drifting_ratio", ratio_sd=0.5).ratio)
    assert np.linalg.norm(steps) == pytest.approx(0.5, rel=0.02)


@pytest.mark.parametrize("half_life", [1, 10])
def test_the_basis_halves_in_its_half_life(half_life):
    day = simulate("reverting_basis", half_life=half_life, ticks_per_second=2)
    basis = day.target - 0.8 * day.instrument
    lag = 2 * half_life
    assert np.corrcoef(basis[lag:], basis[:-lag])[0, 1] == pytest.approx(0.5, abs=0.05)
    assert basis.var() == pytest.approx(day.error[2] * half_life / math.log(4), rel=0.15)


def test_the_drift_is_all_that_the_hedge_leaves():
    day = simulate("one_way_drift", seconds="2h", drift=-0.03)
    left = day.target - 0.8 * day.instrument
    assert left[-1] - left[0] == pytest.approx(-0.06)


def test_several_symbols_have_the_stated_ratios_errors_and_gains():
    day = simulate("several", ratios=[1.2, -0.5, 0], r2=0.9, correlation=0.6)
    target = np.diff(day.target)
    legs = np.diff([day.instrument, *day.others.values()]).T
    for count in 1, 2, 3:
        ratios, error = day.best_hedge(*list(day.others)[: count - 1])
        fitted, (left,), *_ = np.linalg.lstsq(legs[:, :count], target)
        assert (*fitted, left / error) == pytest.approx((*ratios, 1), abs=0.03)
    assert (*ratios, error / day.total[-1]) == pytest.approx((1.2, -0.5, 0, 0.1))
    assert day.gain("OTHER1") == pytest.approx(1 - error / day.error[-1])
    assert day.gain("OTHER2") == pytest.approx(0, abs=1e-12)
    assert day.ticks("T", "I", other_symbols=["X", "Y"]).names == ["T", "I", "X", "Y"]


@pytest.mark.parametrize("lag", [2, -2])
def test_a_late_leg_shows_its_earlier_prices(lag):
    day = simulate("linear", seconds=100, lag=lag)
    legs = [(day.target, day.true_target), (day.instrument, day.true_instrument)]
    (late, true_late), (prompt, true_prompt) = legs if lag > 0 else legs[::-1]
    assert (late[2:] == true_late[:-2]).all() and (prompt == true_prompt).all()


def test_a_lag_between_rows_loses_that_share_of_the_covariation():
    day = simulate("linear", ratio=1, r2=1, lag=0.25)
    shared = np.diff(day.target) @ np.diff(day.instrument)
    assert shared / day.instrument_total[-1] == pytest.approx(0.75, abs=0.03)


@pytest.mark.parametrize("noisy", [False, True])
def test_a_desks_trades_add_up_to_its_position_and_its_pnl(noisy):
    day = simulate("stochastic_vol", noisy=noisy)
    desk = day.desk("CALL", "STOCK", quantity=-200, multiplier=100, lift_at=0.75, slippage=0.01)
    calls, opening, *fills = desk.trades
    assert (calls.symbol, calls.quantity, opening.quantity) == ("CALL", -200, desk.held[0])
    assert 50 < len(fills) == len({fill.id for fill in fills}) <= 59
    assert opening.quantity + sum(fill.quantity for fill in fills) == desk.held[-1] == 0
    cash = -opening.quantity * day.instrument[0] - sum(f.quantity * f.price for f in fills)
    assert desk.pnl[-1] == pytest.approx(cash - 20_000 * (day.target[-1] - day.target[0]))
    moves = -20_000 * np.diff(day.true_target) + desk.held[:-1] * np.diff(day.true_instrument)
    assert_variation(moves, desk.risk**2)
