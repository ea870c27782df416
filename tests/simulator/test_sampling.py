from datetime import UTC, datetime

import numpy as np
import pytest

from streamanova.model.errors import ConfigError
from streamanova.simulator import MARKETS, simulate


def test_a_clean_day_is_an_even_grid_of_true_prices():
    day = simulate(start=datetime(2026, 3, 2, 8, tzinfo=UTC), seconds="1m", ticks_per_second=4)
    assert len(day) == 241
    assert day.time[0] == np.datetime64("2026-03-02T08:00")
    assert (np.diff(day.time) == np.timedelta64(250, "ms")).all()
    np.testing.assert_array_equal(day.target, day.true_target)


@pytest.mark.parametrize("rate", [3, 50])
def test_a_noisy_day_is_rounded_and_asynchronous(rate):
    day = simulate("linear", noisy=True, seconds=2000, ticks_per_second=rate, tick_size=0.05)
    waits = np.diff(day.time) / np.timedelta64(1, "s")
    assert waits.min() > 0
    assert waits.sum() == pytest.approx(2000)
    assert (waits.mean(), waits.std()) == pytest.approx((1 / rate, 1 / rate), rel=0.05)
    assert (np.isnan(day.target) != np.isnan(day.instrument))[1:-1].all()
    assert np.isnan(day.target).mean() == pytest.approx(0.5, abs=0.03)
    seen = day.target[~np.isnan(day.target)]
    np.testing.assert_allclose(seen * 20, np.rint(seen * 20))
    assert np.nanmax(abs(day.target - day.true_target)) <= 0.025


@pytest.mark.parametrize("market", MARKETS)
def test_the_seed_alone_decides_the_day(market):
    one, same, other = (simulate(market, noisy=True, seconds=600, seed=s) for s in (7, 7, 8))
    np.testing.assert_array_equal(one.target, same.target)
    assert (one.true_instrument != other.true_instrument)[1:].all()


@pytest.mark.parametrize("market", MARKETS)
@pytest.mark.parametrize(("seconds", "rate"), [(1, 1), ("20d", 0.01)])
def test_the_shortest_and_long_days_have_usable_prices(market, seconds, rate):
    ticks = simulate(market, noisy=True, seconds=seconds, ticks_per_second=rate).ticks()
    assert len(ticks) >= 4
    assert np.isfinite(ticks.bid).all()
    assert ticks.bid.min() > 0


def test_ticks_hold_the_same_prices_in_time_order():
    day = simulate("call", noisy=True, seconds=60)
    ticks = day.ticks("CALL", "STOCK", "DELTA")
    assert list(ticks.names) == ["CALL", "STOCK", "DELTA"]
    assert (np.diff(ticks.time) >= 0).all()
    columns = (day.target, day.target), (day.instrument, day.instrument), (day.ratio, day.target)
    for code, (values, leg) in enumerate(columns):
        own, rows = ticks[ticks.symbol == code], ~np.isnan(leg)
        np.testing.assert_array_equal([own.bid, own.ask], [values[rows]] * 2)
        np.testing.assert_array_equal(own.time, day.time[rows].view(np.int64))
    with pytest.raises(ConfigError, match="must differ"):
        day.ticks("A", "A")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"market": "bond"}, "the nearest is 'bonds'"),
        ({"market": "bonds", "r2": 0.5}, "'bonds' has no option 'r2'; it takes noisy, seed"),
        ({"market": "linear", "r2": 1.5}, "r2 = 1.5 must be .* at most 1"),
        ({"market": "linear", "ratio": 0}, "ratio = 0 would leave the target still"),
        ({"seed": -1}, "seed = -1 must be a whole number"),
        ({"start": "noon"}, "start = 'noon' must be a time"),
        ({"seconds": 0}, "seconds = 0 must be a duration"),
        ({"ticks_per_second": 0}, "ticks_per_second = 0 must be .* above 0"),
        ({"seconds": 0.5}, "is 0 rows"),
        ({"ticks_per_second": 1e5}, "is 2,340,000,000 rows"),
        ({"tick_size": 0.01}, "set noisy=True"),
    ],
)
def test_a_wrong_option_is_named(options, cause):
    with pytest.raises(ConfigError, match=cause):
        simulate(**options)
