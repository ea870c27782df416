"""The headline's bounds at the ends of their range."""

import numpy as np
import pytest

from streamanova.simulator import simulate
from tests.statistics.days import close, fired, row_at, run


def test_the_upper_bound_holds_when_the_instrument_explains_nothing():
    days = [simulate("linear", r2=0.01, seconds="2h", seed=seed) for seed in range(40)]
    assert np.mean([close(day).error_high >= day.error[-1] for day in days]) >= 0.9


@pytest.mark.parametrize("r2_before", [1, 0.9999])
def test_perfect_hours_do_not_hold_the_lower_bound_down_after_a_break(r2_before):
    for seed in range(5):
        day = simulate("midday_break", r2_before=r2_before, break_at=0.7, seed=seed)
        result = run(day, quantity=1, budget=np.sqrt(day.error[-1] / 10))
        last = result.estimates[-1]
        assert 0.3 < last.error_low / day.error[-1] < 1
        assert last.p_value < 0.001
        (alert,) = fired(result, "over_budget")
        assert row_at(day, alert.time) < 0.7 * len(day) + 3600
