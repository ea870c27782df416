"""Money and health are about the position that is held."""

import numpy as np
import pytest

from streamanova import Hedge, Monitor, Ticks, analyze, simulate
from tests.engine.support import between, shifted
from tests.engine.trader import HEDGED, Trader, on_account, pair

LIMITS = {"tolerance": 0.25, "budget": 1e6}


def true_risk(day, quantity, delta):
    return abs(quantity) * np.sqrt(day.error[-1] + day.avoidable(delta)[-1])


def test_no_hedge_at_all_is_over_its_budget_and_never_good():
    day = pair(0.999)
    truth = true_risk(day, 1e4, 0)
    desk = Trader(
        Hedge("T", "S", delta=0, quantity=1e4, tolerance=0.02, budget=truth / 5),
        day.ticks("T", "S"),
    )
    final = desk.close()
    assert (final.health, final.verdict) == ("critical", "ok")
    assert "good" not in desk.healths()
    assert final.money.risk == pytest.approx(truth, rel=0.1)
    assert final.money.risk_low < truth < final.money.risk_high
    assert final.money.error_sd == pytest.approx(true_risk(day, 1e4, 2), rel=0.1)
    alert = desk.fired("over_budget")[0]
    assert alert.evidence["trade"]["S"] == pytest.approx(-20_000, rel=0.03)
    assert "sell" in alert.full_text
    assert "sell" not in alert.message


def test_a_tight_hedge_that_grows_tenfold_is_not_good_and_is_shown_to_pass_its_budget():
    """On rounded prices its P&L is mostly noise from bar to bar."""
    ticks = simulate("linear", ratio=0.8, r2=0.99, noisy=True).ticks("T", "S")
    monitor, noon = Monitor(Hedge("T", "S", account="A", budget=3000)), len(ticks) // 2
    monitor.position("A", "T", ticks.time[0], 10_000)
    monitor.position("A", "S", ticks.time[0], -8_000)
    monitor.update(ticks[:noon])
    assert monitor.estimate().health == "good"
    monitor.fill("A", "T", ticks.time[noon], 90_000)
    monitor.fill("A", "S", ticks.time[noon], -72_000)
    assert "within the hour" in monitor.estimate().health_note
    monitor.update(ticks[noon:])
    assert [alert.kind for alert in monitor.open_alerts()] == ["over_budget"]


def test_an_option_at_its_right_delta_is_advised_no_trade_but_a_slightly_wrong_one_is():
    def share_advised(day, delta):
        result = analyze(day.time, day.target, day.instrument, delta, quantity=1e4)
        return np.mean([any(each.money.trade.values()) for each in result.estimates])

    call = simulate("call")
    assert share_advised(call, call.ratio) < 0.05
    assert share_advised(simulate("linear", ratio=0.8, r2=0.999), 0.76) > 0.75


@pytest.mark.parametrize(
    ("opens", "note"), [("14:00", None), ("13:59", "it was not watched from the open")]
)
def test_a_session_that_was_not_watched_from_its_open_does_not_close_as_good(opens, note):
    desk = Trader(on_account(session=f"{opens}-16:45", **LIMITS), holds=HEDGED).until(120)
    assert desk.estimate.health == "good"
    final = desk.close()
    assert (final.health, final.health_note) == ("unknown" if note else "good", note)


@pytest.mark.parametrize(("closes", "health"), [("16:45", "good"), ("21:00", "unknown")])
def test_a_session_that_was_not_watched_until_its_close_is_not_good(closes, health):
    desk = Trader(on_account(session=f"14:30-{closes}", **LIMITS), holds=HEDGED).until(120)
    assert desk.estimate.health == "good"
    next_day = desk.opens + 86_400 * 10**9
    said = desk.monitor.update(["T", "S"] * 2, [next_day] * 2 + [next_day + 10**9] * 2, [100] * 4)
    assert [each.health for each in said if each.type == "estimate" and each.final] == [health]


def test_a_put_hedged_with_the_wrong_sign_has_twice_the_risk_of_none():
    day = simulate("linear", ratio=-0.4, r2=0.99, seconds="2h")
    final = Trader(Hedge("T", "S", delta=0.4, quantity=100), day.ticks("T", "S")).close()
    assert final.money.risk == pytest.approx(200 * np.sqrt(day.total[-1]), rel=0.1)
    assert final.money.trade["S"] == pytest.approx(80, rel=0.02)


def test_a_right_delta_on_a_very_good_hedge_has_a_small_risk_that_is_not_avoidable():
    day = pair(0.9999)
    final = Trader(Hedge("T", "S", delta=2, quantity=1000), day.ticks("T", "S")).close()
    assert final.money.risk == pytest.approx(true_risk(day, 1000, 2), rel=0.1)
    assert final.delta.avoidable < 0.05 * final.delta.variation


def test_a_loss_in_an_outage_counts():
    ticks = pair(0.999).ticks("T", "S")
    ticks = shifted(ticks, between(ticks, 3000, 1e9, 0), -3)[~between(ticks, 2400, 3600)]
    desk = Trader(Hedge("T", "S", delta=2, quantity=1000, loss_limit=2000), ticks)
    final, value = desk.close(), pair(0.999).target - 2 * pair(0.999).instrument
    assert final.money.pnl == pytest.approx(1000 * (value[-1] - value[0] - 3))
    assert 60 <= desk.minute(desk.fired("loss_limit")[0]) < 61
    assert final.health == "critical"


def test_a_hedge_that_nobody_holds_warns_of_a_loss_only_from_the_end_of_warm_up():
    ticks = pair().ticks("T", "S")
    early, late = (shifted(ticks, between(ticks, t, 1e9, 0), -3) for t in (60, 3600))
    desk = Trader(Hedge("T", "S", quantity=1000, loss_limit=2000), early)
    assert (desk.close().money.basis, desk.fired("loss_limit")) == ("best_hedge", [])
    desk = Trader(Hedge("T", "S", quantity=1000, loss_limit=2000), late)
    desk.close()
    (alert,) = desk.fired("loss_limit")
    assert (alert.severity, alert.message[:24]) == ("warning", "Supposing the best hedge")


@pytest.mark.parametrize("noisy", [False, True])
def test_a_simulated_desk_gets_its_true_pnl_risk_and_positions(noisy):
    day = simulate("stochastic_vol", noisy=noisy, seconds="4h")
    truth = day.desk("T", "S", multiplier=100, slippage=0.01, lift_at=0.7)
    desk = Trader(on_account(target_multiplier=100), day.ticks("T", "S"))
    for trade in truth.trades:
        desk.until((trade.time - desk.opens + 1) / 60e9).said += desk.monitor.trade(trade)
    money = desk.close().money
    assert money.pnl == pytest.approx(truth.pnl[-1], abs=1e-4)
    assert money.risk == pytest.approx(truth.risk[-1], rel=0.15)
    assert (money.positions, money.fills) == ({"T": 1000, "S": 0}, len(truth.trades) - 2)


def test_the_trade_is_in_the_instruments_own_units():
    hedge = on_account(multipliers={"T": 100, "S": 50})
    desk = Trader(hedge, pair(0.999).ticks("T", "S"), {"T": 10, "S": -15}).until(30)
    assert desk.estimate.money.trade["S"] == pytest.approx(-25, rel=0.02)
    assert desk.fill("S", -25).estimate.money.trade == {"S": 0}


def test_the_risk_at_the_close_goes_by_what_is_held_now():
    desk = Trader(on_account(session="14:30-16:30"), holds=HEDGED).until(60)
    money = desk.estimate.money
    assert money.risk_at_close == pytest.approx(money.risk * 2**0.5, rel=0.05)
    money = desk.fill("S", 2000).estimate.money  # which leaves ten times the variation
    assert money.risk_at_close == pytest.approx(money.risk * 11**0.5, rel=0.25)
    money = desk.fill("T", -1000).estimate.money
    assert money.risk_at_close == money.risk


def test_health_is_unknown_until_the_position_is_shown_to_be_within_its_limits():
    desk = Trader(on_account(**LIMITS)).until(30)
    assert "no position" in desk.estimate.health_note
    assert desk.position("T", 1000).position("S", -2000).estimate.health == "unknown"
    assert desk.until(60).estimate.health == "good"
    assert "set a tolerance" in desk.reload(on_account()).estimate.health_note


@pytest.mark.parametrize(
    "holds", [{"T": 1000}, {"S": -2000}, {"T": 1000, "S": 2000}, {"T": 1000, "S": -1}]
)
def test_a_bad_position_is_never_good_even_with_every_alert_off(holds):
    off = dict.fromkeys(["delta_off", "over_budget", "jump", "regime_change"], "off")
    for minute in 0, 60:
        desk = Trader(on_account(**LIMITS, severity=off), holds=HEDGED).until(minute)
        for symbol, quantity in HEDGED.items():
            desk.fill(symbol, holds.get(symbol, 0) - quantity)
        assert desk.estimate.health == desk.close().health == "unknown"
        assert desk.healths(minute) == {"unknown"}


def test_a_fill_that_takes_a_tight_hedge_past_its_tolerance_ends_good_at_once():
    desk = Trader(on_account(tolerance=0.005), pair(0.999).ticks("T", "S"), HEDGED).until(60)
    assert desk.estimate.health == "good"
    assert desk.fill("S", 400).until(60.5).estimate.health != "good"  # it adds 4%


def test_a_final_estimate_has_the_worst_of_its_session():
    desk = Trader(on_account(**LIMITS), holds=HEDGED).until(30).fill("S", 2000)
    assert desk.until(33).estimate.health == "warning"
    assert desk.fill("S", -2000).until(119).estimate.health == "good"
    assert desk.close().health == desk.restart().estimate.health == "warning"


def test_a_flat_position_raises_nothing_above_info_until_it_is_held_again():
    ticks = pair(0.5).ticks("T", "S")
    desk = Trader(on_account(tolerance=0.01), ticks, {"T": 0, "S": 0}).until(60)
    assert (desk.open(), desk.estimate.health) == ({"imperfect_hedge": "info"}, "good")
    assert desk.estimate.money.risk == desk.estimate.money.pnl == 0
    desk.fill("T", 1000).fill("S", -2000)
    assert (desk.open(), desk.estimate.health) == ({"imperfect_hedge": "warning"}, "warning")
    desk.until(70).fill("T", -1000).fill("S", 2000)
    assert (desk.open(), desk.estimate.health) == ({"imperfect_hedge": "info"}, "good")


def test_going_flat_ends_the_advice_to_trade_but_not_a_limit_that_was_passed():
    desk = Trader(on_account(budget=100), holds={"T": 1000}).until(60)
    assert desk.open().items() >= {"delta_off": "warning", "over_budget": "critical"}.items()
    desk.fill("T", -1000)
    assert desk.story("delta_off") == ["firing", "recovered"]
    assert desk.until(90).open()["over_budget"] == desk.estimate.health == "critical"


def test_a_flat_position_that_has_run_more_risk_than_its_budget_is_not_good():
    risk = Trader(on_account(), holds=HEDGED).until(20).estimate.money.risk
    desk = Trader(on_account(budget=0.85 * risk), holds=HEDGED).until(20)
    assert desk.fill("T", -1000).fill("S", 2000).close().health != "good"


@pytest.mark.parametrize("grace", [0, 60, 600])
def test_a_lifted_hedge_is_seen_after_the_grace(grace):
    desk = Trader(on_account(rehedge_grace=grace), holds=HEDGED).until(60).fill("S", 2000)
    (alert,) = desk.until(80).fired("delta_off")
    assert 0 <= 60 * (desk.minute(alert) - 60) - grace < 10
    assert alert.evidence["trade"]["S"] == pytest.approx(-2000, rel=0.1)
    assert "lifted" in alert.message
    assert "delta_off" not in desk.fill("S", -2000).until(80.2).open()


@pytest.mark.parametrize("fed", [False, True])
def test_a_new_delta_lifts_a_hedge_as_a_fill_does(fed):
    ticks = pair().ticks("T", "S", "D")
    ticks = shifted(ticks, between(ticks, 3600, 1e9, 2), -2)
    desk = Trader(Hedge("T", "S", delta="D" if fed else 2, quantity=10), ticks).until(60)
    if not fed:
        desk.reload(Hedge("T", "S", delta=0, quantity=10))
    assert 61 <= desk.minute(desk.until(70).fired("delta_off")[0]) < 61.2


@pytest.mark.parametrize(("grace", "apart"), [(60, 10), (600, 500)])
def test_legs_that_fill_within_the_grace_raise_nothing(grace, apart):
    desk = Trader(on_account(rehedge_grace=grace), holds=HEDGED).until(60).fill("T", 2000)
    desk.until(60 + apart / 60).fill("S", -4000).close()
    assert desk.fired("delta_off") == []


def test_rehedging_an_option_raises_nothing():
    day = simulate("call", seconds="3h")
    desk = Trader(on_account(), day.ticks("T", "S"))
    for trade in day.desk("T", "S", rehedge_every=60).trades:
        desk.until((trade.time - desk.opens + 1) / 60e9).said += desk.monitor.trade(trade)
    assert desk.close().money.fills > 50
    assert desk.fired("delta_off") == []


def test_a_netted_book_of_500_parts_waits_for_none_that_is_slow_silent_or_not_held():
    random, seconds, parts = np.random.default_rng(0), 1500, [f"P{i}" for i in range(500)]
    ratios, index = random.uniform(0.5, 1.5, 500), random.normal(0, 0.01, seconds).cumsum()
    own = random.normal(0, 0.004, (seconds, 500)).cumsum(0)
    prices = 100 + np.column_stack([index[:, None] * ratios + own, index])
    every = np.r_[[1] * 40, [120] * 10, [0] * 50, [30] * 400, 1]  # 0 never ticks
    row, symbol = np.nonzero(
        (np.arange(seconds)[:, None] % np.maximum(every, 1) == 0) & (every > 0)
    )
    time, price = (1767623400 + row) * 10**9, prices[row, symbol]
    ticks = Ticks([*parts, "S"], symbol.astype(np.int32), time, price, price)
    held = np.r_[[100.0] * 40, [10.0] * 10, [0.0] * 450]
    holds = dict(zip(parts, held, strict=True)) | {"S": -100 * ratios[:40].sum()}
    desk = Trader(on_account(parts, tolerance=0.1), ticks, holds).until(24)
    now = desk.estimate
    assert (now.health, desk.fired(), len(now.money.positions)) == ("good", [], 51)
    assert now.bar_seconds < 6
    moves = prices[1440] - prices[0]
    assert now.money.pnl == pytest.approx(held @ moves[:500] + holds["S"] * moves[500])
    now = desk.fill("P0", 5000).estimate
    assert now.money.trade["S"] == pytest.approx(-5000 * ratios[0], rel=0.15)
    assert now.health == "unknown"
    now = desk.fill("P0", -5000).fill("P60", 1).until(24.5).estimate  # it has never had a price
    assert (now.health, now.health_note[:27]) == ("unknown", "P60 has had no usable price")


@pytest.mark.parametrize("before", [0, 1])
def test_a_netted_book_that_grows_has_not_jumped(before):
    day = simulate("several", seconds="2h")
    ratio = day.best_hedge()[0][0]
    holds = {"T": before, "S": -before * ratio}
    desk = Trader(on_account(["T", "OTHER1"]), day.ticks("T", "S"), holds).until(60)
    desk.fill("T", 100).fill("S", -100 * ratio).close()
    assert [alert.kind for alert in desk.fired() if alert.severity != "info"] == []
