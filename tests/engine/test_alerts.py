import math
import re

import numpy as np
import pytest

from streamanova import Hedge, Monitor, analyze, simulate
from streamanova.engine.regime import RegimeWatch
from tests.engine.support import between, clean_day, fired, monitor, run, story


def analyzed(day, **settings):
    return analyze(day.time, day.target, day.instrument, **settings)


def test_an_alert_fires_and_recovers_under_one_id():
    day = simulate("midday_break", r2_before=0.7, r2=1, break_at=0.3)
    result = analyzed(day, tolerance=0.02)
    firing, resolved = result.alerts
    assert (firing.state, firing.reason, firing.severity) == ("firing", None, "warning")
    assert (resolved.state, resolved.reason, resolved.id) == ("resolved", "recovered", firing.id)
    assert resolved.since == firing.time < resolved.time
    assert firing.evidence["p_value"] < 0.05
    for estimate in result.estimates:
        assert (estimate.status == "rejected") == (firing.time <= estimate.time < resolved.time)


def test_severity_is_info_without_a_tolerance_and_can_be_set():
    assert run(clean_day()).alerts[0].severity == "info"
    assert (
        run(clean_day(), severity={"imperfect_hedge": "critical"}).alerts[0].severity == "critical"
    )


def test_only_enough_evidence_is_ok():
    statuses = [e.status for e in run(clean_day(r2=0.9, noisy=True), tolerance=0.1).estimates]
    assert (statuses[0], statuses[30], statuses[-1]) == ("warming_up", "inconclusive", "closed")
    assert run(clean_day(r2=1)).estimates[30].status == "ok"


def test_a_regime_change_says_how_large_it_is():
    day = simulate("midday_break", r2_before=0.99, r2=0.6)
    (alert,) = fired(analyzed(day, quantity=100), "regime_change")
    assert 0 < alert.time.timestamp() - day.time[len(day) // 2].astype("i8") / 1e9 < 300
    hourly = 100 * math.sqrt(day.error[-1] - day.error[-3601])
    assert hourly / 2 < alert.evidence["hourly_money_after"] < 2 * hourly
    assert alert.evidence["hourly_money_before"] < hourly / 4
    assert re.search(r"from ±[\d.]+ to about ±[\d.]+ of risk an hour", alert.message)


def test_a_regime_change_and_its_end_are_the_same_in_small_batches():
    calm, rough = (simulate("linear", r2=r2, seconds="90m").ticks("T", "S") for r2 in (0.99, 0.5))
    is_rough = between(calm, 1800, 2700)
    for code in range(2):
        own = calm.symbol == code
        moves = (np.diff(day.bid[own], prepend=day.bid[own][0]) for day in (rough, calm))
        calm.bid[own] = calm.ask[own] = 100 + np.where(is_rough[own], *moves).cumsum()
    whole, in_bits = Monitor(Hedge("T", "S")).update(calm), Monitor(Hedge("T", "S"))
    assert [m for row in range(0, len(calm), 4) for m in in_bits.update(calm[row:][:4])] == whole
    changes = [m.state for m in whole if m.type == "alert" and m.kind == "regime_change"]
    assert changes == ["firing", "resolved"]


def test_a_detector_rebuilt_from_its_levels_carries_on_alike():
    levels = np.random.default_rng(0).normal(np.repeat([-4, -1, -4, -1], 40), 0.5)
    whole, rebuilt, outcomes = RegimeWatch(), RegimeWatch(), []
    for level in levels:
        rebuilt = RegimeWatch(rebuilt.levels, *rebuilt.saved())
        outcomes.append(whole.update(level, math.exp(level), 0.02))
        assert rebuilt.update(level, math.exp(level), 0.02) == outcomes[-1]
    assert outcomes.count(1) == 2


def test_a_detector_that_has_rested_for_long_finds_a_change_from_the_latest_levels():
    levels = np.random.default_rng(0).normal(np.repeat([-4, -1], [2000, 8]), 0.5)
    watch = RegimeWatch()
    assert not any(watch.update(level, 1.0, math.nan) for level in levels[:-1])
    assert len(watch.levels) < 100
    assert watch.update(levels[-1], 1.0, 0.02) == 1


@pytest.mark.parametrize("missing", [math.nan, math.inf])
def test_a_missing_delta_pauses_only_its_own_figures(missing):
    day = simulate("stochastic_vol", seconds="3h")
    delta = day.ratio.copy()
    delta[3600:7200] = missing
    result, plain = analyzed(day, delta=delta), analyzed(day)
    assert [(e.error, e.rho, e.anova) for e in result.estimates] == [
        (e.error, e.rho, e.anova) for e in plain.estimates
    ]
    early, late, last = result.estimates[65], result.estimates[115], result.estimates[-1]
    assert (late.delta.paused, late.delta.value) == (True, None)
    assert (late.delta.variation, late.delta.u) == pytest.approx(
        (early.delta.variation, early.delta.u)
    )
    assert "delta" in late.waiting_for
    assert not last.delta.paused and last.delta.blocks > late.delta.blocks
    assert story(result, "delta_missing") == ["firing", "recovered"]
    assert fired(result, "delta_off") == []


def test_a_delta_can_grow_too_old():
    book, day = monitor(delta="D", delta_max_age=60), clean_day(seconds=100)
    book.tick("D", int(day.time[0]), -0.4)
    book.update(day[:100])
    assert book.estimate().delta.value == -0.4
    book.update(day[100:])
    assert book.estimate().delta.paused


@pytest.mark.parametrize("order", ["DTS", "TSD", "TDS"])
def test_a_delta_hedges_only_the_moves_after_it(order):
    book = monitor(delta="D", quantity=1)
    for second, row in enumerate([(0.5, 50, 100), (0.9, 50, 100.1), (0.1, 50, 100.3)]):
        for symbol in order:
            book.tick(symbol, 1.7e9 + second, row["DTS".index(symbol)])
    book.flush()
    assert book.estimate().money.pnl == pytest.approx(-0.5 * 0.1 - 0.9 * 0.2)


def test_a_lone_absurd_delta_reaches_no_pnl():
    day = simulate("linear", r2=1, seconds="10m")
    delta = day.ratio.copy()
    delta[300] = 1e9
    result = analyzed(day, delta=delta, quantity=100)
    assert result.dropped == {"delta": {"outlier": 1}}
    assert result.finals[0].money.pnl == pytest.approx(0, abs=1e-6)


def test_a_loss_is_caught_while_the_instrument_is_pinned():
    day = simulate("linear", r2=1, seconds="30m")
    day.instrument[600:] = day.instrument[600]
    day.target[600:] = day.target[600] - np.arange(len(day) - 600) / 10
    (alert,) = fired(
        analyzed(day, delta=0.8, quantity=100, loss_limit=500, filters=False), "loss_limit"
    )
    assert 650 < (alert.time.timestamp() - day.time[0].astype("i8") / 1e9) < 665


def test_without_a_delta_the_pnl_counts_from_the_end_of_the_warm_up():
    day = simulate("one_way_drift", drift=-1.0, seconds="65m")
    estimates = analyzed(day, quantity=1).estimates
    early = [e.money.pnl for e in estimates if e.blocks < 16]
    assert len(early) > 3 and set(early) == {None}
    assert estimates[-1].money.pnl == pytest.approx(-1, rel=0.05)
