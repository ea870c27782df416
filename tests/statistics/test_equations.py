"""Each of the paper's formulas, written out in numpy, against what `analyze` reports."""

from types import SimpleNamespace

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from streamanova.simulator import simulate
from tests.statistics.days import close

WINDOW, STEP, ALPHA, DELTA = 40, 2, 0.3, 0.6  # 40 increments, 2 seconds each
DAY = simulate("drifting_ratio", seconds=3000, ticks_per_second=1 / STEP, ratio_sd=2)


@pytest.fixture(scope="module")
def last():
    return close(DAY, DELTA, window=WINDOW * STEP, anova_alpha=ALPHA)


@pytest.fixture(scope="module")
def paper():
    """The increments after the first window, each with the ρ̂ known at its start."""
    dy, dx = np.diff(DAY.target), np.diff(DAY.instrument)
    ratios = sliding_window_view(dy * dx, WINDOW).sum(1) / sliding_window_view(dx**2, WINDOW).sum(1)
    dy, dx, rho = dy[WINDOW:], dx[WINDOW:], ratios[:-1]
    dz = dy - rho * dx
    zz_one = np.sum(dy**2 - rho**2 * dx**2)
    zz_alpha = (1 - ALPHA) * dz @ dz + ALPHA * zz_one
    return SimpleNamespace(dy=dy, dx=dx, dz=dz, rho=rho, last_rho=ratios[-1], zz_alpha=zz_alpha)


def test_the_ratio(last, paper):
    assert last.anova.rho == pytest.approx(paper.last_rho)


def test_the_variations(last, paper):
    anova, dy, dz = last.anova, paper.dy, paper.dz
    assert anova.samples == len(dy)
    assert (anova.total, anova.zz_hat, anova.zz_tilde) == pytest.approx((dy @ dy, dz @ dz, dy @ dz))


def test_the_alpha_family(last, paper):
    assert last.anova.zz_alpha == pytest.approx(paper.zz_alpha)


def test_the_bias(last, paper):
    changes, weights = paper.rho[WINDOW:] - paper.rho[:-WINDOW], paper.dx[WINDOW:] ** 2
    bias = np.average(changes**2, weights=weights) / 2 * (paper.dx @ paper.dx)
    assert (last.anova.bias, last.anova.zz) == pytest.approx((bias, last.anova.zz_hat - bias))


def test_the_interval_and_the_band(last, paper):
    anova, se = last.anova, np.sqrt(2 / 3 * np.sum(paper.dz**4))
    assert anova.quarticity / np.sum(paper.dz**4) == pytest.approx(1)
    widths = np.array([anova.zz - anova.low, anova.high - anova.zz, anova.band]) / se
    assert widths == pytest.approx([1.95996, 1.95996, 2.24140], abs=1e-5)


def test_u(last, paper):
    dv = paper.dy - DELTA * paper.dx
    assert last.delta.u == pytest.approx((dv @ dv - paper.zz_alpha) / np.sqrt(STEP))


def test_r2_and_its_interval(last, paper):
    anova, total = last.anova, paper.dy @ paper.dy
    r2, z4, y4 = 1 - anova.zz / total, np.sum(paper.dz**4), np.sum(paper.dy**4)
    half = 1.959964 * np.sqrt(2 / 3 * (r2**2 * z4 + (1 - r2) ** 2 * (y4 - z4))) / total
    assert (anova.r2_low, anova.r2, anova.r2_high) == pytest.approx((r2 - half, r2, r2 + half))
