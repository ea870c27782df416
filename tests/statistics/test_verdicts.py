"""Perfect markets stay quiet, imperfect ones are rejected, and the figures match the truth."""

import dataclasses
from datetime import timedelta

import numpy as np
import pytest

from streamanova.simulator import simulate
from tests.statistics.days import close, fired, row_at, run

noise = pytest.mark.parametrize("noisy", [False, True], ids=["clean", "noisy"])


@noise
@pytest.mark.parametrize(
    ("market", "options"), [("call", {}), ("bonds", {}), ("drifting_ratio", {"r2": 1})]
)
def test_a_perfect_hedge_stays_quiet(market, options, noisy):
    results = [run(simulate(market, noisy=noisy, seed=seed, **options)) for seed in range(20)]
    # At the promised 5%, four days or more in 20 would come less than once in 60 times.
    assert sum(bool(result.alerts) for result in results) <= 3
    assert min(result.estimates[-1].r2 for result in results) > 0.98
    assert sum(result.estimates[-1].verdict == "ok" for result in results) >= 17


@noise
@pytest.mark.parametrize("market", ["stochastic_vol", "two_factor_bonds", "drifting_ratio"])
def test_an_imperfect_hedge_is_rejected_and_measured(market, noisy):
    shares, covered, ratio_misses, recovered = [], 0, [], 0
    for seed in range(20):
        day = simulate(market, noisy=noisy, seed=seed)
        result = run(day)
        last = result.estimates[-1]
        assert fired(result, "imperfect_hedge")
        if last.verdict != "rejected":  # a ratio that has grown can sink the error into the noise
            recovered += 1
            assert (last.verdict, last.health) == ("inconclusive", "unknown")
            assert last.waiting_for.startswith("a better hedge")
        shares.append((last.error / day.error[-1], last.total / day.total[-1]))
        covered += last.error_low <= day.error[-1] <= last.error_high
        recent = row_at(day, last.time - timedelta(seconds=64 * 4 * last.bar_seconds))
        ratio_misses.append(last.rho / day.ratio[recent:].mean() - 1)  # over its 64 blocks
    assert np.mean(shares, axis=0) == pytest.approx([1, 1], abs=0.06)
    assert covered >= 18
    assert recovered <= (noisy and market == "drifting_ratio")
    assert abs(np.median(ratio_misses)) < 0.03


@noise
def test_a_break_is_caught_after_it_and_within_the_hour(noisy):
    for seed in range(10):
        day = simulate("midday_break", noisy=noisy, seed=seed)
        first = fired(run(day), "imperfect_hedge")[0]
        assert 0.5 < row_at(day, first.time) / len(day) < 0.5 + 1 / 6.5


@noise
def test_the_tolerance_divides_the_quiet_from_the_rejected(noisy):
    days = [simulate("linear", r2=0.9, noisy=noisy, seed=seed) for seed in range(20)]
    assert sum(bool(fired(run(day, tolerance=0.1), "imperfect_hedge")) for day in days) <= 3
    assert all(fired(run(day, tolerance=0.03), "imperfect_hedge") for day in days)


@pytest.mark.parametrize("market", ["stochastic_vol", "two_factor_bonds"])
def test_discounting_is_immaterial_within_a_day(market):
    day = simulate(market)
    plain, discounted = close(day), close(discount(day))
    for layer, other in (plain, discounted), (plain.anova, discounted.anova):
        assert other.rho == pytest.approx(layer.rho, rel=1e-3)
        assert other.r2 == pytest.approx(layer.r2, abs=1e-4)
    assert discounted.error == pytest.approx(plain.error, rel=1e-3)
    assert discounted.anova.zz == pytest.approx(plain.anova.zz, rel=1e-3)


@pytest.mark.parametrize("market", ["call", "bonds"])
def test_discounting_leaves_a_perfect_hedge_perfect(market):
    result = run(discount(simulate(market)))
    assert not result.alerts
    assert result.estimates[-1].r2 > 0.9999


def discount(day, rate=0.1):
    """Both prices in money of the open, with a whole trading day's interest spread over the day."""
    factor = np.exp(-rate / 252 * np.linspace(0, 1, len(day)))
    return dataclasses.replace(day, target=day.target * factor, instrument=day.instrument * factor)
