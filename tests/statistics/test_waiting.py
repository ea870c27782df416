"""When no verdict can come, `waiting_for` says so, and what would help."""

import dataclasses

import numpy as np
import pytest

from streamanova import simulate
from tests.statistics.days import close, run


def test_bars_of_noise_ask_for_quotes_or_a_longer_horizon_and_that_helps():
    day = simulate("linear", r2=0.5)
    bounce = np.random.default_rng(0).choice([-0.1, 0.1], len(day))
    day = dataclasses.replace(day, instrument=day.instrument + bounce)
    later = run(day, estimate_every="30m").estimates[1:]
    assert {(each.verdict, each.health) for each in later} == {("inconclusive", "unknown")}
    assert all("quotes in place of trades, or a horizon" in each.waiting_for for each in later)
    assert close(day, horizon=40).verdict == "rejected"


@pytest.mark.parametrize(
    ("spacing", "horizon", "cure"), [(1, 400, "a shorter horizon"), (200, 4, "faster legs")]
)
def test_bars_too_few_for_the_session_are_named_early(spacing, horizon, cure):
    day = simulate("linear", r2=1, ticks_per_second=1 / spacing)
    hours = {"session": "09:30-16:00", "timezone": "America/New_York"}
    path = run(
        day, horizon=horizon * (1 if spacing == 1 else 10), estimate_every="30m", **hours
    ).estimates
    assert path[-1].verdict == "warming_up"
    assert "too many for a verdict in this session" in path[4].waiting_for
    assert cure in path[4].waiting_for


def test_bars_that_will_do_say_how_long_the_wait_is():
    path = run(simulate("linear", r2=1, seconds="20m"), estimate_every=10).estimates
    warm = next(i for i, each in enumerate(path) if each.verdict != "warming_up")
    assert "about 6 min" in path[10].waiting_for
    assert 29 <= warm <= 34


def test_a_bound_below_what_is_required_is_never_merely_inconclusive():
    day, said = simulate("midday_break", r2_before=0.5, r2=1, break_at=0.3), 0
    for each in run(day, tolerance=0.05, estimate_every="5m").estimates:
        if each.verdict == "inconclusive" and each.r2_high < 0.95:
            assert "below the 0.95 required" in each.waiting_for
            assert each.health != "good"
            said += 1
    assert said > 20
