"""The desk's own delta: what it adds to the error, against the truth."""

import numpy as np
import pytest

from streamanova.simulator import simulate
from tests.statistics.days import close, fired, over_samples, run

noise = pytest.mark.parametrize("noisy", [False, True], ids=["clean", "noisy"])


@noise
@pytest.mark.parametrize(
    ("market", "options", "scale"),
    [("linear", {}, 0.6), ("stochastic_vol", {}, 1.3), ("stochastic_vol", {"payoff": "put"}, 0.7)],
)
def test_the_split_of_a_wrong_delta_is_the_true_one(market, options, scale, noisy):
    shares = []
    for seed in range(15):
        day = simulate(market, noisy=noisy, seed=seed, **options)
        result = run(day, scale * day.ratio)
        split, avoidable = result.estimates[-1].delta, day.avoidable(scale * day.ratio)[-1]
        assert fired(result, "delta_off")
        assert 0 < split.avoidable_low < avoidable
        assert split.variation == pytest.approx(split.avoidable + split.unavoidable)
        shares.append((split.avoidable / avoidable, split.unavoidable / day.error[-1]))
    assert np.mean(shares, axis=0) == pytest.approx([1, 1], abs=0.1)


@noise
@pytest.mark.parametrize("market", ["call", "stochastic_vol", "drifting_ratio"])
def test_the_true_ratio_leaves_nothing_avoidable(market, noisy):
    days = [simulate(market, noisy=noisy, seed=seed) for seed in range(15)]
    results = [run(day, day.ratio) for day in days]
    assert sum(bool(fired(result, "delta_off")) for result in results) <= 2
    lasts = [result.estimates[-1] for result in results]
    assert np.mean([last.delta.avoidable / last.total for last in lasts]) < 0.005


@pytest.mark.parametrize("step", [1, 4])
def test_u_measures_the_avoidable_part(step):
    """√Δt U tends to ∫(β − ρ)² d⟨S,S⟩ (section 4.1)."""
    shares = []
    for seed in range(15):
        day = simulate("linear", seed=seed, ticks_per_second=1 / step)
        last = close(day, 0.5)
        shares.append(step**0.5 * last.delta.u / over_samples(day.avoidable(0.5), last.anova))
    assert np.mean(shares) == pytest.approx(1, abs=0.04)


def test_u_is_near_zero_at_the_true_ratio():
    days = [simulate("linear", seed=seed) for seed in range(15)]
    assert max(abs(close(day, 0.8).delta.u) / day.error[-1] for day in days) < 0.02
