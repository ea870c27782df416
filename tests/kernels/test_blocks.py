"""Bars, blocks, scores and bounds against numpy."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamanova import analyze, simulate
from streamanova.kernels import compiler
from streamanova.kernels.arithmetic import median
from streamanova.kernels.robust import bounds


def bar_means(day):
    seconds = (day.time - day.time[0]) / np.timedelta64(1, "s")
    prices = np.column_stack([day.instrument, day.target])
    last, area, changed = prices[0].copy(), np.zeros(2), np.zeros(2, bool)
    start, refreshes, means = 0.0, 0, []
    for before, now, row in zip(seconds, seconds[1:], prices[1:], strict=False):
        area += last * (now - before)
        row = np.where(np.isnan(row), last, row)
        changed, last = changed | (row != last), row
        if changed.all():
            changed[:], refreshes = False, refreshes + 1
            if now - start >= (4 if refreshes >= 4 else 60):
                means.append(area / (now - start))
                area, start, refreshes = np.zeros(2), now, 0
    return np.array(means)


def block_sums(means):
    """A and C of each block, the unfinished last one included, as 2 x 2 matrices."""
    changes = np.diff(means, axis=0)
    earlier = np.vstack([[0, 0], changes[:-1]])
    for first in range(0, len(changes) + 1, 8):
        u, v = changes[first : first + 8], earlier[first : first + 8]
        yield (u.T @ u + v.T @ v) / 2, (u.T @ v + v.T @ u) / 2


def own_ratio(a, c):
    weight = next(
        w for w in np.linspace(2, 1, 100_001) if a[0, 0] + w * c[0, 0] >= 0.75 * a[0, 0] or w == 1
    )
    return (a[0, 1] + weight * c[0, 1]) / (a[0, 0] + weight * c[0, 0])


@pytest.mark.parametrize("noisy", [False, True])
def test_the_headline_matches_numpy(noisy):
    day = simulate("linear", r2=0.7, noisy=noisy, seconds="40m" if not noisy else "70m")
    got = analyze(day.time, day.target, day.instrument, filters=False).estimates[-1]
    blocks = list(block_sums(bar_means(day)))
    ratio = [own_ratio(*block) for block in blocks[:-1]]
    k = np.array([a + 2 * c for a, c in blocks])
    last = len(ratio)
    borrowed = {0: (1, 2), last - 1: (last - 2, last - 3), last: (last - 1, last - 2)}
    pairs = (borrowed.get(i, (i - 1, i + 1)) for i in range(last + 1))
    q = np.array([[-ratio[p], 1] @ k[i] @ [-ratio[n], 1] for i, (p, n) in enumerate(pairs)])
    recent, scored = k[1:-2][-32:], last - 2

    assert got.blocks == scored
    assert got.error == pytest.approx(q.sum(), rel=1e-4)
    assert got.total == pytest.approx(k[:, 1, 1].sum())
    assert got.r2 == pytest.approx(1 - q.sum() / got.total, rel=1e-4)
    high = q.sum() + bounds.boundary(scored, 20, 0.025) * np.sqrt(q @ q)
    assert got.error_high == pytest.approx(high, rel=1e-4)
    assert got.rho == pytest.approx(recent[:, 0, 1].sum() / recent[:, 0, 0].sum())
    assert got.recent_r2 == pytest.approx(1 - q[1:-2][-32:].sum() / recent[:, 1, 1].sum(), rel=1e-4)


def capped_sum(scores):
    capped = np.zeros(1, bounds.CAPPED_SUM).view(np.recarray)[0]
    for score in scores:
        bounds.add_capped(capped, score)
    return capped


@given(st.lists(st.floats(0.1, 10), min_size=12, max_size=80), st.floats(0, 1))
def test_the_p_value_is_the_level_at_which_the_bound_passes(scores, allowed):
    capped = capped_sum(scores)
    level = bounds.level_to_pass(capped, allowed)
    if level < 1:
        assert bounds.lower_bound(capped, level) == pytest.approx(allowed, abs=1e-9)
    else:
        assert bounds.lower_bound(capped, 1.0) <= allowed + 1e-9


@pytest.mark.parametrize("at", [2, 20])
def test_one_jump_does_not_hide_a_steady_error(at):
    scores = [1.0] * 60
    scores[at] = 1e6
    assert 30 < bounds.lower_bound(capped_sum(scores), 0.05) < 65


def test_the_boundary_holds_however_often_it_is_read():
    scores = np.random.default_rng(0).normal(size=(2000, 700))
    limits = np.array([bounds.boundary(n, 4, 0.05) for n in range(1, 701)])
    z = scores.cumsum(axis=1) / np.sqrt((scores**2).cumsum(axis=1))
    assert 0.005 < (z > limits).any(axis=1).mean() <= 0.05


@given(st.lists(st.floats(-1e9, 1e9), min_size=1, max_size=32))
def test_median(values):
    assert median(np.array([*values, 0.0]), len(values)) == np.median(values)


def test_a_change_in_any_kernel_changes_the_cache_key(tmp_path):
    (tmp_path / "kernels/flow").mkdir(parents=True)
    for name in "kernels/outer.py", "kernels/flow/inner.py":
        (tmp_path / name).write_text("x = 1")
    before = compiler.source_digest(tmp_path)
    (tmp_path / "kernels/flow/inner.py").write_text("x = 2")
    assert compiler.source_digest(tmp_path) != before
