"""The kernels against the formulas in plain numpy, after every block."""

import numpy as np
import pytest

from streamanova import Hedge, Monitor
from streamanova.kernels.lag.finder import CHANGES_SIZE, SLOW
from tests.kernels import formulas
from tests.kernels.markets import several, stopping_at

noise = pytest.mark.parametrize("noisy", [False, True], ids=["clean", "noisy"])
sizes = pytest.mark.parametrize("k", [1, 3, 8])
RATIOS = [0.8, -0.5, 0.3, 0.2, 0.6, -0.1, 0.4, 0.3]


def near(value):
    return None if value is None else pytest.approx(value, rel=1e-6, abs=1e-11)


class Day:
    """A monitor and the formulas on the same prices. Symbols after the first k are candidates."""

    def __init__(self, seconds, prices, k, delta=None, **settings):
        symbols = [symbol for symbol in prices if symbol != "T"]
        self.seconds, self.prices, self.instruments = seconds, prices, symbols[:k]
        table = np.column_stack([prices[each] for each in [*symbols[:k], "T", *symbols[k:]]])
        if delta is not None:
            latest = formulas.carried(table)
            table = np.column_stack([table, latest[:, k] - latest[:, :k] @ delta])
            settings |= {"delta": dict(zip(symbols, delta, strict=False)), "quantity": 1}
        ends, means = formulas.bars(seconds, table, k, settings.get("horizon", 4))
        self.method = formulas.Method(means, k, 1 - settings.get("confidence", 0.95))
        self.block_ends = seconds[ends[1::4]]  # the first is where block 0 starts
        self.lengths = np.diff(self.block_ends)
        hedge = Hedge("T", symbols[:k], candidates=symbols[k:], lag=0, filters=False, **settings)
        self.monitor = Monitor(hedge)

    def after_each_block(self):
        assert self.method.blocks > 50
        estimates = stopping_at(self.monitor, self.seconds, self.prices, self.block_ends[1:])
        return enumerate(estimates, 1)

    def wealth(self, bet):
        return float(self.monitor.__getstate__().arrays["hedges"]["method"][bet]["wealth"][0])

    def compare_error(self, tolerance=1e-5):
        wealth = formulas.wealth(self.method.error_bets(tolerance), self.lengths)
        for closed, got in self.after_each_block():
            course = wealth[: closed + 1]
            assert self.wealth("imperfect") == near(course[-1])
            if closed <= self.method.m:
                assert got.error is None
                continue
            want = self.method.error(closed)
            half = want.pop("half")
            assert {name: getattr(got, name) for name in want} == {
                name: near(value) for name, value in want.items()
            }
            assert got.r2 == near(1 - want["error"] / want["total"])
            if half and self.method.level == pytest.approx(0.05):
                assert got.error_interval[1] - got.error == pytest.approx(half, rel=1e-4)
            if max(course) >= 1 / self.method.level:
                assert (got.verdict, got.p_value) == ("rejected", near(1 / max(course)))
        return got


@noise
@sizes
def test_the_error_its_band_and_the_bet(k, noisy):
    day = Day(*several(RATIOS[:k], r2=0.6, noisy=noisy, seconds="40m"), k, tolerance=0.01)
    assert day.compare_error(0.01).error_low > 0


def test_another_level_and_horizon():
    day = Day(*several(RATIOS[:2], r2=0.6, seconds="1h"), 2, confidence=0.999, horizon=9)
    assert day.compare_error().verdict == "rejected"


def test_a_drifting_ratio_is_given_its_margin():
    seconds, prices = several([1], r2=1, seconds="30m")
    prices["T"] = 100 + np.append(0, np.cumsum(np.sin(seconds[:-1] / 200) * np.diff(prices["S0"])))
    assert Day(seconds, prices, 1).compare_error().verdict != "rejected"


def test_bars_of_noise_are_blind():
    seconds, prices = several([0.8], r2=0.9, seconds="30m")
    prices["S0"] = prices["S0"] + np.random.default_rng(0).choice([-0.03, 0.03], len(seconds))
    day = Day(seconds, prices, 1)
    day.compare_error()
    assert 0.3 < np.mean([window.blind for window in day.method.windows.values()]) < 1


def test_a_lasting_rise_lifts_the_cap():
    seconds, prices = several([0.8], r2=0.999, seconds="30m")
    rise = np.random.default_rng(0).normal(0, 0.005, len(seconds)) * (seconds > 900)
    prices["T"] = prices["T"] + rise.cumsum()
    last = Day(seconds, prices, 1).compare_error()
    assert last.error_low > 0.1 * last.error


def test_a_slow_leg_closes_long_bars_at_one_refresh():
    seconds, prices = several(RATIOS[:2], r2=0.6, seconds="3h")
    prices["S1"][seconds % 20 != 0] = np.nan
    assert Day(seconds, prices, 2).compare_error().bar_seconds == 40


@noise
@sizes
def test_the_headline_ratios(k, noisy):
    day = Day(*several(RATIOS[:k], noisy=noisy, seconds="40m"), k)
    for closed, got in day.after_each_block():
        if closed < 4:
            assert got.rho is None
            continue
        ratios, half = day.method.ratios(closed)
        assert list(got.ratios.values()) == near(ratios)
        assert list(got.ratios_high.values()) - ratios == pytest.approx(half, rel=1e-4)
        assert ratios - list(got.ratios_low.values()) == pytest.approx(half, rel=1e-4)


@noise
@pytest.mark.parametrize("k", [1, 3])
def test_the_bet_on_the_held_ratios_and_the_risk(k, noisy):
    delta = 0.5 * np.array(RATIOS[:k])
    day = Day(*several(RATIOS[:k], noisy=noisy, seconds="40m"), k, delta, delta_tolerance=0.02)
    wealth = formulas.wealth(day.method.delta_bets(0.02), day.lengths)
    for closed, got in day.after_each_block():
        course = wealth[: closed + 1]
        assert day.wealth("delta_off") == near(course[-1])
        firing = {alert.kind for alert in day.monitor.open_alerts()}
        assert ("delta_off" in firing) == (max(course) >= 20)
        scores = [day.method.block(block)[-1, -1] for block in range(closed)]
        least = formulas.standard_error(scores) / 2
        assert got.money.risk**2 == near(max(sum(scores), least))
    assert "delta_off" in firing


@noise
@pytest.mark.parametrize("k", [1, 2])
def test_the_candidates(k, noisy):
    day = Day(*several([0.8, 0.5, 0.6, 0], noisy=noisy, seconds="45m"), k)
    compared = 0
    for closed, got in day.after_each_block():
        for shown in got.candidates if got.error_low else ():
            want = day.method.candidate(closed, int(shown.symbol[1:]) + 1, 4 - k)
            assert (shown.gain, shown.gain_low, shown.ratio) == near(want)
            compared += 1
    assert compared > 50
    assert (got.candidates[0].symbol, got.candidates[0].gain_low > 0) == ("S2", True)


@noise
def test_the_longer_horizons(noisy):
    day = Day(*several(RATIOS[:2], r2=0.6, noisy=noisy, seconds="4h"), 2)
    (last,) = stopping_at(day.monitor, day.seconds, day.prices, day.seconds[-1:])
    means = day.method.means
    for got in last.horizons[1:]:
        means = formulas.longer(means)
        method = formulas.Method(means, 2)
        want = method.error(method.blocks)
        for name in "blocks", "error", "error_low", "error_high":
            assert getattr(got, name) == near(want[name])


@noise
@pytest.mark.parametrize("lag", [15, -6])
def test_the_lag_contrast_and_its_claim(lag, noisy):
    seconds, prices = several([0.8], lag=lag, noisy=noisy, seconds="15m")
    steps = list(formulas.lag_steps(seconds, prices["T"], prices["S0"]))
    # A rejection would make the finder forget all but the last minutes.
    monitor = Monitor(Hedge("T", "S0", filters=False, tolerance=0.999))
    estimates = stopping_at(monitor, seconds, prices, [step[0] for step in steps])
    for (_, slow, claim), got in zip(steps, estimates, strict=True):
        saved = monitor.__getstate__().arrays
        start = 2 * saved["sides"]["span"]["start"][0] + CHANGES_SIZE
        start += SLOW * (len(slow) + 1)
        kept = saved["arena"].view("f4")[start : start + len(slow)]
        assert kept == pytest.approx(slow, abs=1e-5 * abs(slow).max())
        assert got.lag == claim
    assert claim == pytest.approx(lag, abs=0.5)
