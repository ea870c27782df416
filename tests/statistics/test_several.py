"""Several instruments and candidates, against the truth, and with legs that misbehave."""

import numpy as np
import pytest

from streamanova import Hedge, analyze, simulate
from tests.engine.trader import Trader
from tests.statistics.days import fired

noise = pytest.mark.parametrize("noisy", [False, True], ids=["clean", "noisy"])


def hedged(day, delta=None, candidates=None, **settings):
    """With A, the day's instrument, and the further columns among `settings`."""
    legs = {"A": day.instrument} | {key: settings.pop(key) for key in "BC" if key in settings}
    settings.setdefault("estimate_every", "1d")
    return analyze(day.time, day.target, legs, delta, candidates=candidates, **settings)


def every(seconds, prices):
    return np.where(np.arange(len(prices)) % seconds == 0, prices, np.nan)


def replaced(prices, start, end, value):
    return np.where(
        (np.arange(len(prices)) >= start) & (np.arange(len(prices)) < end), value, prices
    )


@noise
def test_the_ratios_and_the_error_are_the_true_ones(noisy):
    shares, covered, truth = [], [], {"A": 0.8, "B": 0.5, "C": -0.4}
    for seed in range(15):
        day = simulate("several", ratios=list(truth.values()), r2=0.9, noisy=noisy, seed=seed)
        last = hedged(day, B=day.others["OTHER1"], C=day.others["OTHER2"]).estimates[-1]
        shares.append(last.error / day.best_hedge("OTHER1", "OTHER2")[1])
        covered += [last.ratios_low[s] < truth[s] < last.ratios_high[s] for s in truth]
        assert sum(last.removes.values()) == pytest.approx(last.r2)
        assert (last.verdict, last.collinear) == ("rejected", False)
    assert np.mean(shares) == pytest.approx(1, abs=0.06)
    assert np.mean(covered) >= 0.88


FAULTS = {
    "slow": lambda prices: every(30, prices),
    "halted": lambda prices: replaced(prices, 6000, 12_000, prices[6000]),
    "silent": lambda prices: replaced(prices, 6000, 12_000, np.nan),
    "late to open": lambda prices: replaced(prices, 0, 6000, np.nan),
    "gone": lambda prices: replaced(prices, 6000, 10**6, np.nan),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_a_leg_that_misbehaves_neither_stops_a_perfect_hedge_nor_rejects_it(fault):
    rejected = 0
    for seed in range(10):
        day = simulate("several", ratios=[0.8, 0.5], r2=1, seed=seed)
        other = day.others["OTHER1"]
        if fault == "halted":  # its true price stands still too, and then goes on from there
            moves = replaced(np.diff(other, prepend=other[0]), 6000, 12_000, 0)
            day.target[:] += 0.5 * (other[0] + moves.cumsum() - other)
            shown = other[0] + moves.cumsum()
        else:
            shown = FAULTS[fault](other)
        result = hedged(day, B=shown, estimate_every="30m")
        rejected += bool(fired(result, "imperfect_hedge"))
        assert (np.diff([each.blocks for each in result.estimates[1:-1]]) > 0).all()
        if fault == "slow":
            assert result.estimates[-1].pace_leg == "B"
        if fault in ("silent", "gone"):
            assert result.estimates[5].health != "good"
            assert "B" in fired(result, "stale_feed")[0].message
    assert rejected <= 1


@pytest.mark.parametrize("r2", [1, 0.7])
@pytest.mark.parametrize("extra", ["flat", "copy", "scaled copy"])
def test_a_flat_leg_or_a_copy_changes_no_verdict(extra, r2):
    for seed in range(5):
        day = simulate("linear", r2=r2, seed=seed)
        legs = {"flat": np.full(len(day), 50.0), "copy": day.instrument}
        last = hedged(day, B=legs.get(extra, 3 * day.instrument + 7)).estimates[-1]
        assert last.verdict == ("ok" if r2 == 1 else "rejected")
        assert last.r2 == pytest.approx(r2, abs=0.05)
        assert last.collinear == (extra != "flat")
        exposure = last.ratios["A"] + last.ratios["B"] * (3 if extra == "scaled copy" else 1)
        assert exposure == pytest.approx(0.8, abs=0.15)
        assert max(map(abs, last.ratios.values())) < 1


@noise
@pytest.mark.parametrize(("held", "needed"), [((0.9, 0), 0), ((-2, 2.9), 0), ((0.4, 0), -500)])
def test_near_copies_are_never_traded_against_each_other(held, needed, noisy):
    for seed in range(4):
        options = {"ratios": [0.45, 0.45], "correlation": 0.9999, "r2": 0.9, "seconds": "2h"}
        day = simulate("several", noisy=noisy, seed=seed, **options)
        delta = dict(zip("AB", held, strict=True))
        result = hedged(day, delta, B=day.others["OTHER1"], quantity=1000, estimate_every="5m")
        trades = np.array([list(each.money.trade.values()) for each in result.estimates[6:-1]])
        assert abs(trades).sum(axis=1).max() < abs(needed) + 300
        assert np.median(trades.sum(axis=1)) == pytest.approx(needed, abs=80)
        assert noisy or result.estimates[-1].collinear


@noise
def test_the_missing_instrument_is_named_and_a_useless_one_is_not(noisy):
    misses = []
    for seed in range(10):
        day = simulate("several", noisy=noisy, seed=seed)
        result = hedged(day, candidates=day.others, quantity=1000, tolerance=0.1)
        last = result.estimates[-1]
        (best, useless), gain = last.candidates, day.gain("OTHER1")
        assert (best.symbol, best.understated, useless.gain_low) == ("OTHER1", False, 0)
        assert 0 < best.gain_low < gain
        assert "adding OTHER1 would remove" in fired(result, "imperfect_hedge")[0].message
        assert best.saving == pytest.approx(last.money.error_sd * (1 - np.sqrt(1 - best.gain)))
        assert last.error == hedged(day).estimates[-1].error  # they hold up no bar
        misses.append((best.gain - gain, best.ratio - 0.5))
    assert np.mean(misses, axis=0) == pytest.approx([0, 0], abs=0.04)


def test_a_candidate_that_ticks_once_a_minute_is_found_and_not_passed_off_as_measured():
    for seed in range(5):
        day = simulate("several", r2=1, seed=seed)
        slow = {name: every(60, prices) for name, prices in day.others.items()}
        path = hedged(day, candidates=slow, estimate_every="30m").estimates
        assert all(each.candidates[0].understated for each in path[1:3])
        best = path[-1].candidates[0]
        assert (best.symbol, best.gain_low > 0) == ("OTHER1", True)
        assert best.gain > 0.8 or (best.understated and best.gain > 0.5)


def test_a_spread_of_near_copies_that_carries_real_risk_is_named_and_mostly_unwound():
    advised = 0
    for seed in range(4):
        options = {"ratios": [0.45, 0.45], "correlation": 0.999, "r2": 0.9, "seconds": "1h"}
        day = simulate("several", seed=seed, **options)
        held, other = {"A": -9.55, "B": 10.45}, day.others["OTHER1"]
        result = hedged(day, held, B=other, quantity=1000, estimate_every="6m")
        assert fired(result, "delta_off")
        assert result.estimates[-1].health != "good"
        trades = [e.money.trade for e in result.estimates if any(e.money.trade.values())]
        assert trades == [pytest.approx({"A": -10_000, "B": 10_000}, rel=0.4)] * len(trades)
        advised += bool(trades)
    assert advised >= 3  # the trade waits for its record, which an hour does not always give


def test_a_wrong_delta_is_named_and_traded_in_its_own_instruments_units():
    day = simulate("several", ratios=[0.8, 0.5], r2=0.99, seconds="1h")
    settings = {"quantity": 1000, "multipliers": {"B": 50}, "estimate_every": "10m"}
    result = hedged(day, {"A": 0.8, "B": 0.1}, B=day.others["OTHER1"], **settings)
    assert fired(result, "delta_off")[0].evidence["symbol"] == "B"
    assert result.estimates[-2].money.trade == {"A": 0, "B": pytest.approx(-400 / 50, rel=0.1)}


def test_over_budget_names_the_one_of_twenty_candidates_that_eight_instruments_lack():
    day = simulate("several", ratios=[0.3] * 8 + [0] * 19 + [0.6], r2=0.99, seconds="2h")
    columns = [("A", day.instrument), *day.others.items()]
    budget = 0.6 * np.sqrt(day.best_hedge(*list(day.others)[:7])[1])
    legs, offered = dict(columns[:8]), dict(columns[8:])
    result = analyze(day.time, day.target, legs, candidates=offered, quantity=1, budget=budget)
    assert "adding OTHER27 would remove" in fired(result, "over_budget")[0].message
    assert [each.symbol for each in result.estimates[-1].candidates if each.gain_low] == ["OTHER27"]


def test_a_candidate_that_never_ticks_is_not_called_slow():
    day = simulate("several", seconds="1h")
    desk = Trader(Hedge("T", "S", candidates=["NEVER"], tolerance=0.1), day.ticks("T", "S"))
    (unheard,) = desk.until(50).estimate.candidates
    assert (unheard.gain, unheard.understated) == (None, False)


def test_reloads_find_the_missing_instrument_and_then_hedge_with_it():
    day = simulate("several", seconds="3h")
    ticks, settings = day.ticks("T", "S"), {"name": "h", "tolerance": 0.1}
    untouched = Trader(Hedge("T", "S", **settings), ticks).until(90).estimate
    desk = Trader(Hedge("T", "S", **settings), ticks).until(30)
    now = desk.reload(Hedge("T", "S", candidates=list(day.others), **settings)).until(90).estimate
    assert (now.error, now.anova, now.verdict) == (untouched.error, untouched.anova, "rejected")
    assert now.candidates[0].gain == pytest.approx(day.gain("OTHER1"), abs=0.08)
    assert len(desk.fired("imperfect_hedge")) == 1  # a candidate neither ends nor restarts it
    last = desk.reload(Hedge("T", ["S", "OTHER1"], **settings)).close()
    assert last.ratios == pytest.approx({"S": 0.8, "OTHER1": 0.5}, abs=0.06)
    assert (last.verdict, last.r2) == ("ok", pytest.approx(0.95, abs=0.02))
