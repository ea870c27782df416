"""The paper's layer against numpy, recomputed from scratch after every step."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

from streamanova import Hedge, Monitor, analyze, simulate
from streamanova.engine.wiring import band_quantile
from streamanova.kernels.compiler import CHECKED
from tests.kernels.markets import several, stopping_at

START = 1_767_623_400.0


def stepwise(times, target, instrument, **options):
    monitor = Monitor([Hedge("T", "S")], filters=False, **options)
    for time, y, x in zip(times.tolist(), target.tolist(), instrument.tolist(), strict=True):
        monitor.tick("T", START + time, y)
        monitor.tick("S", START + time, x)
        monitor.flush()
        yield monitor.estimate().anova


def ratios(times, target, instrument, window):
    """ρ̂ at each sample: NaN before the first whole window, and where S stood still."""
    dx, dy, rho = np.diff(instrument), np.diff(target), np.full(len(times), np.nan)
    whole = (np.arange(len(times)) >= 20) & (times - times[0] >= window)
    for i in np.flatnonzero(whole):
        used = (times[1 : i + 1] > times[i] - window) | (np.arange(i) >= i - 20)
        x, y = dx[:i][used], dy[:i][used]
        rho[i] = x @ y / (x @ x) if x.any() else np.nan
    return rho, whole


def compare_every_step(times, target, instrument, window, **options):
    rho, whole = ratios(times, target, instrument, window)
    dx, dy, first = np.diff(instrument), np.diff(target), int(np.argmax(whole))
    known = np.maximum.accumulate(np.where(np.isnan(rho), 0, np.arange(len(rho))))
    dz = dy - np.nan_to_num(rho[known][:-1]) * dx
    for i, got in enumerate(stepwise(times, target, instrument, window=window, **options)):
        assert got.rho == (
            None if np.isnan(rho[i]) else pytest.approx(rho[i], rel=1e-10, abs=1e-12)
        )
        y, z = dy[first:i], dz[first:i]
        assert got.samples == (len(y) if whole.any() else 0)
        if got.samples:
            want = y @ y, z @ z, y @ z, (z**4).sum()
            have = got.total, got.zz_hat, got.zz_tilde, got.quarticity
            assert have == pytest.approx(want, rel=1e-9, abs=1e-12)


def walk(count, seed=0):
    random = np.random.default_rng(seed)
    instrument = 100 + random.normal(0, 0.1, count).cumsum()
    return 2 * instrument + random.normal(0, 0.05, count).cumsum(), instrument


@settings(max_examples=4 if CHECKED else 25)
@given(
    st.lists(st.sampled_from([1, 1, 2, 7, 40]), min_size=30, max_size=150),
    st.sampled_from([5, 30, 150]),
    st.integers(0, 1000),
)
def test_rho_and_sums_match_numpy_after_every_step(spacings, window, seed):
    compare_every_step(np.cumsum(spacings).astype(float), *walk(len(spacings), seed), window)


def test_the_window_forgets_a_spike_exactly():
    target, instrument = walk(400)
    instrument[100] = target[130] = 1e9
    compare_every_step(np.arange(400.0), target, instrument, 50)


def test_the_last_known_ratio_hedges_while_the_instrument_stands_still():
    target, instrument = walk(200)
    instrument[60:130] = instrument[60]
    assert np.isnan(ratios(np.arange(200.0), target, instrument, 30)[0][100])
    compare_every_step(np.arange(200.0), target, instrument, 30)


def test_a_window_grows_to_hold_every_tick():
    compare_every_step(np.arange(1500) / 16, *walk(1500), 70, sample_every=0)


@settings(max_examples=2 if CHECKED else 15)
@given(st.integers(2, 8), st.sampled_from([5, 40]), st.integers(0, 1000))
def test_a_vector_rho_and_its_sums_match_numpy_after_every_step(k, window, seed):
    seconds, prices = several([0.5] * k, seconds=70 if CHECKED else 200, seed=seed)
    prices["T"][25] += 1e4  # the window must forget it
    prices["S1"][90:150] = prices["S1"][-1]  # and leave out an instrument that stands still
    moves, symbols = np.diff(list(prices.values())).T, list(prices)[:-1]
    monitor = Monitor(Hedge("T", symbols, filters=False, window=window))
    hedging, summed, length = np.zeros(k), [], max(window, 20)
    for i, estimate in enumerate(stopping_at(monitor, seconds, prices, seconds)):
        got = estimate.anova
        if i > length:
            summed.append((moves[i - 1, k], moves[i - 1, k] - hedging @ moves[i - 1, :k]))
            y, z = np.transpose(summed)
            have = got.total, got.zz_hat, got.zz_tilde, got.quarticity
            assert have == pytest.approx((y @ y, z @ z, y @ z, (z**4).sum()), rel=1e-7)
        assert got.samples == len(summed)
        if i >= length:
            x, y = moves[i - length : i, :k], moves[i - length : i, k]
            rho, moved = np.linalg.lstsq(x, y)[0], x.any(axis=0)
            hedging = np.where(moved, rho, hedging)
            want = [
                pytest.approx(r, rel=1e-7) if m else None for r, m in zip(rho, moved, strict=True)
            ]
            assert (got.rho, list(got.ratios.values())) == (want[0], want)
    null = {name for name in got.__struct_fields__ if getattr(got, name) is None}
    assert null == {"bias", "zz", "low", "high", "r2", "r2_low", "r2_high", "best_window"}


def test_a_sample_waits_for_both_legs_and_for_sample_every():
    day = simulate("linear", noisy=True, seconds="30m")
    times, samples, latest, ticked = day.time.view("i8"), [], [np.nan] * 2, set()
    for time, *prices in zip(times, day.target, day.instrument, strict=True):
        for leg in np.flatnonzero(~np.isnan(prices)):
            latest[leg] = prices[leg]
            ticked.add(leg)
        if len(ticked) == 2 and (not samples or time - samples[-1][0] >= 2e9):
            samples.append((time, *latest))
            ticked = set()
    on_grid = [np.array(column) for column in zip(*samples, strict=True)]
    want = analyze(*on_grid, sample_every=0, filters=False).estimates[-1].anova
    got = analyze(day.time, day.target, day.instrument, sample_every=2, filters=False)
    assert got.estimates[-1].anova == want


@pytest.fixture(scope="module")
def by_hand():
    times, (target, instrument) = np.arange(3000.0), walk(3000)
    rho = ratios(times, target, instrument, 150)[0]
    dx, dy = np.diff(instrument)[150:], np.diff(target)[150:]
    return (START + times, target, instrument), rho[150:-1], dx, dy


@pytest.mark.parametrize("alpha", [0, 0.25, 0.5, 1])
def test_the_alpha_family(by_hand, alpha):
    columns, rho, dx, dy = by_hand
    residual, explained = ((dy - rho * dx) ** 2).sum(), (dy**2 - rho**2 * dx**2).sum()
    got = analyze(*columns, anova_alpha=alpha).estimates[-1].anova
    assert got.zz_alpha == pytest.approx((1 - alpha) * residual + alpha * explained)


def test_bias_interval_band_and_r2(by_hand):
    columns, rho, dx, dy = by_hand
    got = analyze(*columns, confidence=0.9).estimates[-1].anova
    bias = 0.5 * ((rho[150:] - rho[:-150]) ** 2 @ dx[150:] ** 2) * (dx @ dx) / (dx[150:] @ dx[150:])
    dz = dy - rho * dx
    zz, se, z = dz @ dz - bias, np.sqrt(2 / 3 * (dz**4).sum()), norm.ppf(0.95)
    assert (got.bias, got.zz, got.low, got.high) == pytest.approx(
        (bias, zz, zz - z * se, zz + z * se)
    )
    assert got.band == pytest.approx(band_quantile(0.9) * se)
    r2 = 1 - zz / (dy @ dy)
    variance = 2 / 3 * (r2**2 * (dz**4).sum() + (1 - r2) ** 2 * (dy**4 - dz**4).sum())
    half = z * np.sqrt(variance) / (dy @ dy)
    assert (got.r2_low, got.r2, got.r2_high) == pytest.approx((r2 - half, r2, r2 + half))


def test_the_band_holds_a_brownian_path_as_often_as_stated():
    paths = np.random.default_rng(0).normal(0, 2000**-0.5, (4000, 2000)).cumsum(axis=1)
    for confidence in 0.5, 0.95:
        held = (np.abs(paths).max(axis=1) <= band_quantile(confidence)).mean()
        assert held == pytest.approx(confidence, abs=0.03)
