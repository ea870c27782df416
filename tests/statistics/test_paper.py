"""The paper's layer against the truth, on clean prices."""

import numpy as np
import pytest

from streamanova.simulator import simulate
from tests.statistics.days import close, over_samples, row_at, run, true_pnl

WINDOWS = 25 * 2 ** (np.arange(14) / 2)  # 25 s to 38 min


def realised(day):
    """[Z,Z] so far. Its gap to the true error has mean zero, so it shows a bias in fewer days."""
    return np.append(0, np.cumsum(np.diff(true_pnl(day, day.ratio)) ** 2))


def bias(day, field, **settings):
    anova = close(day, **settings).anova
    gap = getattr(anova, field) - over_samples(realised(day), anova)
    return gap / over_samples(day.error, anova)


@pytest.mark.parametrize(("alpha", "sign"), [(0, 1), (0.5, 0), (1, -1)])
def test_table_1_gives_each_estimator_its_bias(alpha, sign):
    days = (simulate("linear", r2=0.5, seed=seed) for seed in range(20))
    biases = [bias(day, "zz_alpha", window=60, anova_alpha=alpha) for day in days]
    assert np.mean(biases) * 60 == pytest.approx(sign, abs=0.2)


def test_a_drifting_ratio_adds_the_bias_of_theorem_1():
    days = [simulate("drifting_ratio", ratio_sd=1, seed=seed) for seed in range(20)]
    drift = np.mean([day.instrument_total[-1] / day.error[-1] for day in days]) / 23_400
    theory = 150 / 3 * drift + 1 / 150
    assert np.mean([bias(day, "zz_hat") for day in days]) == pytest.approx(theory, rel=0.1)
    assert abs(np.mean([bias(day, "zz") for day in days])) < 0.15 * theory


@pytest.mark.parametrize("ratio_sd", [0.15, 0.3, 1])
def test_best_window_is_within_a_factor_of_2_of_the_least_biased(ratio_sd):
    days = [simulate("drifting_ratio", ratio_sd=ratio_sd, seed=seed) for seed in range(10)]
    biases = [np.mean([bias(day, "zz_hat", window=w) for day in days[:4]]) for w in WINDOWS]
    assert 0 < np.argmin(biases) < len(WINDOWS) - 1
    least_biased = WINDOWS[np.argmin(biases)]
    for window in 75, 150, 400, 1000:
        advice = [close(day, window=window).anova.best_window for day in days]
        assert all(0.5 < best / least_biased < 2 for best in advice if best is not None)
        # A window shorter than the best one may show no drift, and then gives no advice.
        assert window < 1.2 * least_biased or None not in advice


def test_a_constant_ratio_asks_for_no_shorter_window():
    advice = [close(simulate("linear", seed=seed)).anova.best_window for seed in range(20)]
    assert all(window is None or window > 150 for window in advice)
    assert advice.count(None) >= 10


@pytest.mark.parametrize("market", ["linear", "drifting_ratio", "stochastic_vol"])
def test_intervals_and_the_band_cover_at_their_level(market):
    hits = []
    for seed in range(150):
        day = simulate(market, seconds=6000, seed=seed)
        path = [e for e in run(day, estimate_every=600).estimates if e.anova.zz is not None]
        last = path[-1].anova
        error, total = over_samples(day.error, last), over_samples(day.total, last)
        before = day.error[-1] - error
        worst = max(abs(e.anova.zz - day.error[row_at(day, e.time)] + before) for e in path)
        r2 = 1 - error / total
        hits.append(
            (last.low <= error <= last.high, last.r2_low <= r2 <= last.r2_high, worst <= last.band)
        )
    assert all(0.9 <= share < 1 for share in np.mean(hits, axis=0))
