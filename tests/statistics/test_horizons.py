"""Error by horizon tells a basis that reverts from risk that lasts."""

import numpy as np
import pytest

from streamanova.simulator import simulate
from tests.statistics.days import close

noise = pytest.mark.parametrize("noisy", [False, True], ids=["clean", "noisy"])


@noise
def test_a_reverting_basis_falls_with_the_horizon(noisy):
    shares = []
    for seed in range(15):
        day = simulate("reverting_basis", r2=0.7, noisy=noisy, seed=seed)
        horizons = close(day).horizons
        assert horizons[2].error_high < horizons[0].error
        shares.append([horizon.error / day.error[-1] for horizon in horizons])
    short, middle, long = np.mean(shares, axis=0)
    assert 1 > short > 1.5 * middle > 1.5**2 * long


@noise
def test_a_random_walk_is_flat_within_its_band(noisy):
    shares, covered = [], []
    for seed in range(40):
        day = simulate("linear", noisy=noisy, seed=seed)
        horizons = close(day).horizons
        shares.append([horizon.error / day.error[-1] for horizon in horizons])
        covered.append([h.error_low <= day.error[-1] <= h.error_high for h in horizons])
    assert np.mean(shares, axis=0) == pytest.approx([1, 1, 1], abs=0.15)
    assert np.mean(covered, axis=0).min() >= 0.9


@noise
def test_each_horizon_states_its_bars_true_length(noisy):
    last = close(simulate("linear", noisy=noisy))
    assert [horizon.multiple for horizon in last.horizons] == [1, 4, 16]
    assert last.horizons[0].error == last.error
    for horizon in last.horizons:
        assert horizon.bar_seconds >= 4 * horizon.multiple * 0.99
        # Four bars make a block. The last two blocks, and any bars left over, have no score.
        assert 2 < 23_400 / (4 * horizon.bar_seconds) - horizon.blocks < 4
