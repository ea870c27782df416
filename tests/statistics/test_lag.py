"""A late leg is named as late, and the hedge is then judged in step."""

import numpy as np
import pytest

from streamanova import Hedge, Monitor, analyze, simulate
from tests.engine.support import replay, story
from tests.engine.trader import Trader
from tests.statistics.days import fired, late, minute_of, run

noise = pytest.mark.parametrize("noisy", [False, True], ids=["clean", "noisy"])
POSITION = {"quantity": 1000, "tolerance": 0.15}


def lagging(lags, seed=0, **options):
    """A clean day on which the target is late by each of `lags` in turn, and the same in step."""
    day = simulate("linear", seed=seed, **options)
    return late(day, lags), day


@noise
@pytest.mark.parametrize(("lag", "leg"), [(15, "target"), (-40, "instrument"), (5, "target")])
def test_it_is_found_and_named_and_the_figures_are_net_of_it(lag, leg, noisy):
    shares = []
    for seed in range(8):
        day = simulate("linear", lag=lag, noisy=noisy, seed=seed)
        result = run(day, 0.8, **POSITION)
        last, alert = result.estimates[-1], fired(result, "lagging_leg")[0]
        assert (alert.severity, alert.evidence["symbol"]) == ("warning", leg)
        assert alert.message.startswith(f"{leg} is {alert.evidence['seconds']:g} s behind")
        assert "clock" in alert.message
        assert "net of the lag" in alert.message
        assert minute_of(day, alert) < 15
        assert last.lag == pytest.approx(lag, abs=1)
        assert not fired(result, "imperfect_hedge") + fired(result, "delta_off")
        risk = 1000 * np.sqrt(day.error[-1])
        shares.append((last.error / day.error[-1], last.money.risk / risk, last.rho / 0.8))
    assert np.mean(shares, axis=0) == pytest.approx([1, 1, 1], abs=0.1)


@noise
@pytest.mark.parametrize("market", ["call", "stochastic_vol", "drifting_ratio"])
def test_none_is_found_where_there_is_none(market, noisy):
    results = [run(simulate(market, noisy=noisy, seed=seed)) for seed in range(10)]
    assert [result.estimates[-1].lag for result in results] == [None] * 10


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_unit_of_the_prices_changes_no_lag_and_no_alert(unit):
    day = simulate("midday_break", lag=15, r2_before=0.99, r2=0.6)
    day.target[5000:] += 3
    plain, scaled = (analyze(day.time, day.target * u, day.instrument * u) for u in (1, unit))
    assert {alert.kind for alert in plain.alerts} >= {"lagging_leg", "jump", "regime_change"}
    assert [alert.id for alert in scaled.alerts] == [alert.id for alert in plain.alerts]
    assert scaled.finals[0].lag == plain.finals[0].lag == 15
    assert scaled.finals[0].recent_r2 == pytest.approx(plain.finals[0].recent_r2)


def test_under_two_seconds_it_is_only_info():
    result = run(simulate("linear", lag=1.5, ticks_per_second=2, seconds="1h"))
    assert [alert.severity for alert in fired(result, "lagging_leg")] == ["info"]
    assert result.estimates[-1].lag == 1.5


def test_it_can_be_set_by_hand_or_switched_off():
    day = simulate("linear", r2=1, lag=15, seconds="1h")
    by_hand, off = run(day, lag="15s", estimate_every=60), run(day, lag=0)
    assert not by_hand.alerts
    assert {each.lag for each in by_hand.estimates} == {15}
    assert by_hand.estimates[-1].r2 > 0.99
    assert (off.estimates[-1].lag, off.estimates[-1].verdict) == (None, "rejected")
    assert not fired(off, "lagging_leg")


def test_a_real_error_is_still_rejected():
    for seed in range(5):
        day = simulate("linear", r2=0.7, lag=15, seed=seed, seconds="2h")
        assert run(day, tolerance=0.1).estimates[-1].verdict == "rejected"


@pytest.mark.parametrize("lags", [[0, 15], [15, 0], [10, 30]], ids=["appears", "vanishes", "grows"])
def test_a_change_at_midday_is_followed_and_the_day_is_kept(lags):
    shares = []
    for seed in range(8):
        day, in_step = lagging(lags, seed)
        result = run(day, 0.8, estimate_every=60, **POSITION)
        last, unshifted = result.estimates[-1], run(day, 0.8, lag=0, **POSITION).estimates[-1]
        assert (last.lag or 0, last.verdict) == (lags[1], "ok")
        followed = next(e for e in result.estimates[196:] if (e.lag or 0) == lags[1])
        assert minute_of(day, followed) < 195 + 25
        assert story(result, "lagging_leg")[-1] == ("session_end" if lags[1] else "recovered")
        assert (last.anova, last.money.pnl) == (unshifted.anova, unshifted.money.pnl)
        assert min(each.error for each in result.estimates[195:]) > 0.3 * in_step.error[-1]
        shares.append((last.error / day.error[-1], last.money.risk**2 / 1e6 / day.error[-1]))
    assert np.mean(shares, axis=0) == pytest.approx([1, 1], abs=0.15)


@pytest.mark.parametrize("lags", [[5, 15, 8, 20] * 2, [15, 0] * 4, [3, 6, 9, 12, 40, 50, 40, 50]])
def test_a_lag_that_wanders_gets_long_bars(lags):
    for seed in range(3):
        day, _ = lagging(lags, seed, r2=1)
        result = run(day, tolerance=0.1)
        assert "keeps changing" in fired(result, "lagging_leg")[-1].message
        assert story(result, "lagging_leg")[-1] == "session_end"
        assert result.estimates[-1].verdict != "rejected"
        assert result.estimates[-1].r2 > 0.9


@pytest.mark.parametrize("next_lag", [15, 0])
def test_the_next_session_starts_from_the_lag_last_found(next_lag):
    first = simulate("linear", r2=0.99, lag=15, seconds="1h")
    second = simulate("linear", r2=0.99, lag=next_lag, seconds="1h", start="2026-01-06T14:30:00Z")
    hedge = Hedge("T", "S", tolerance=0.05)
    result = replay([day.ticks("T", "S") for day in (first, second)], [hedge])
    today = [each for each in result.estimates if each.session == "2026-01-06"]
    assert (today[1].lag, today[-1].lag or 0, today[-1].verdict) == (15, next_lag, "ok")
    assert len(fired(result, "lagging_leg")) == (2 if next_lag else 1)
    assert not fired(result, "imperfect_hedge")


@noise
@pytest.mark.parametrize("lag", [15, -15], ids=["the target", "one instrument"])
def test_each_of_several_instruments_is_put_in_step(lag, noisy):
    for seed in range(4):
        day = simulate("several", ratios=[0.8, 0.5, 0.3], lag=lag, noisy=noisy, seed=seed)
        instruments = {"A": day.instrument, **day.others}
        result = analyze(day.time, day.target, instruments, tolerance=0.1, estimate_every="1d")
        last, named = result.estimates[-1], fired(result, "lagging_leg")[-1].evidence["symbol"]
        assert (last.lag, named) == (pytest.approx(lag, abs=1), "target" if lag > 0 else "A")
        assert (last.verdict, last.r2) == ("ok", pytest.approx(0.95, abs=0.02))
        assert list(last.ratios.values()) == pytest.approx([0.8, 0.5, 0.3], abs=0.12)


@pytest.mark.parametrize("lag", [15, -15])
def test_a_candidate_is_taken_to_be_on_time(lag):
    day = simulate("several", lag=lag)
    result = analyze(day.time, day.target, day.instrument, candidates=day.others)
    best = result.estimates[-1].candidates[0]
    assert (best.symbol, best.gain) == ("OTHER1", pytest.approx(day.gain("OTHER1"), abs=0.08))


def test_no_trade_is_advised_while_the_finder_leans():
    day = simulate("linear", lag=15, seconds="20m")
    estimates = run(day, 0.8, estimate_every=10, **POSITION).estimates
    early = [each for each in estimates if each.lag is None and each.rho is not None]
    assert len(early) > 5
    assert {(bool(e.money.trade), e.money.hedge_units, e.health) for e in early} == {
        (False, None, "unknown")
    }
    assert estimates[-1].money.hedge_units == pytest.approx(-800, rel=0.1)


def test_the_finder_rests_and_wakes_now_and_then():
    ticks, monitor = simulate("linear", r2=1).ticks("T", "S"), Monitor(Hedge("T", "S"))
    awake = []
    for minute in range(390):
        monitor.update(ticks[120 * minute : 120 * (minute + 1)])
        awake.append(bool(monitor.__getstate__().arrays["hedges"]["lag"]["awake"][0]))
    assert np.mean(awake) < 0.15
    assert all(any(awake[start : start + 92]) for start in range(298))


@pytest.mark.parametrize("lag", [15, -15])
def test_restarts_while_it_is_sought_found_and_in_force_change_nothing(lag):
    ticks = simulate("several", lag=lag, noisy=True, seconds="20m").ticks("T", "S")
    hedge = Hedge("T", ["S", "OTHER2"], delta={"S": 1, "OTHER2": 0}, candidates=["OTHER1"])
    steady, restarted = Trader(hedge, ticks), Trader(hedge, ticks)
    for minute in np.arange(0.3, 20, 1.1):
        restarted.until(minute).restart()
    assert restarted.close() == steady.close()
    assert steady.estimates[-1].lag == pytest.approx(lag, abs=1)
    assert restarted.said == steady.said
