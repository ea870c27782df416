"""Advice as a desk meets it: what it costs, what obeying it does, and what is carried over."""

import pickle

import numpy as np
import pytest

from streamanova import Hedge, Monitor, Ticks, analyze, simulate
from streamanova.model.advice import word_no_trade, word_score, word_trade
from streamanova.model.times import SECOND
from tests.engine.trader import DESK, HEDGED, Trader, on_account, pair
from tests.kernels.markets import START, as_ticks, several

HOURS = "14:30-21:00"
DAY = 86_400 * SECOND


def desk_with(contract, holds=HEDGED, ticks=None, **settings):
    desk = Trader(on_account(session=HOURS, **settings), ticks)
    desk.monitor = Monitor(desk.monitor.hedges, contracts={"S": contract})
    for symbol, quantity in holds.items():
        desk.position(symbol, quantity)
    return desk


def test_a_trade_is_in_whole_lots_and_says_what_it_costs_and_gains():
    desk = desk_with({"kind": "future", "multiplier": 50, "cost": 0.5}, {"T": 1000, "S": -15})
    money = desk.until(60).estimate.money
    assert money.trade["S"] in range(-26, -19)  # to within half the band of the best, -25
    assert money.trade_cost == -0.5 * money.trade["S"]
    assert word_trade(money).startswith(f"sell {-money.trade['S']:.0f} S: costs ")
    after = desk.fill("S", money.trade["S"]).estimate.money
    assert after.risk_at_close == pytest.approx(money.risk_after_trade, rel=0.02)
    assert (after.trade, after.trade_cost, after.risk_after_trade) == ({"S": 0}, None, None)


@pytest.mark.parametrize(
    ("contract", "risk_price", "is_advised"),
    [
        ({"cost": 0.01}, 0.25, True),
        ({"cost": 2}, 0.25, False),
        ({"cost": 2}, 10, True),
        ({"cost": 0, "lot": 3000}, 0.25, False),
    ],
)
def test_a_trade_is_advised_only_when_it_is_worth_its_cost(contract, risk_price, is_advised):
    desk = desk_with(contract, {"T": 1000, "S": -1000}, risk_price=risk_price)
    money = desk.until(60).estimate.money
    assert bool(money.trade["S"]) == is_advised
    assert word_no_trade(money) == ("" if is_advised else "no trade is worth its cost")


def test_the_cost_is_by_default_half_the_spread_and_the_fees_seen():
    mids = pair().ticks("T", "S")
    quotes = Ticks(mids.names, mids.symbol, mids.time, mids.bid - 0.01, mids.ask + 0.01)
    desk = desk_with({}, {"T": 1000}, quotes)
    money = desk.until(30).estimate.money
    assert money.trade_cost == pytest.approx(-0.01 * money.trade["S"])
    desk.monitor.fill(DESK, "S", desk.now, -100, fee=0.5)
    money = desk.estimate.money
    assert money.trade_cost == pytest.approx(-0.015 * money.trade["S"])


def test_a_lifted_hedge_is_advised_in_full_and_is_good_again_once_mended():
    desk = desk_with({"cost": 0.01}, ticks=pair(0.99).ticks("T", "S"), tolerance=0.05)
    assert desk.until(50).estimate.health == "good"
    assert desk.fill("S", 2000).estimate.money.trade["S"] == pytest.approx(-2000, rel=0.02)
    assert desk.until(52).fired("delta_off")[0].evidence["lifted"]
    desk.until(60).fill("S", desk.estimate.money.trade["S"]).until(90)
    ending = [m for m in desk.said if m.type == "alert" and m.kind == "delta_off"][1:]
    assert [("is mended" in alert.message, desk.minute(alert) < 61) for alert in ending] == [
        (True, True)
    ]
    assert desk.healths(since=61) == {"good"}


@pytest.mark.parametrize("every", [1, 5, 20])
def test_a_desk_that_rehedges_a_straddle_to_its_model_has_not_lifted_it(every):
    day = simulate("call", payoff="straddle", days_left=0.2, noisy=True, seed=every)
    desk, held = Trader(on_account(), day.ticks("T", "S"), {"T": 1000}), 0.0
    for minute in range(0, 380, every):
        row = np.searchsorted(day.time.view(np.int64), desk.until(minute).now)
        desk.fill("S", -1000 * day.ratio[row] - held)
        held = -1000 * day.ratio[row]
    assert not any(alert.evidence["lifted"] for alert in desk.fired("delta_off"))


def test_a_basis_that_reverts_is_not_taken_for_a_wrong_ratio():
    day = simulate("reverting_basis", ratio=1, r2=0.85, half_life=30)
    result = analyze(day.time, day.instrument, day.target, delta=1, quantity=1e4)
    assert result.estimates[-1].rho_high < 0.95
    assert np.mean([any(e.money.trade.values()) for e in result.estimates]) < 0.02


def test_the_advice_outlasts_the_night_a_restart_and_a_reload():
    desk = Trader(on_account(), holds=HEDGED)
    desk.close()
    desk.restart().reload(on_account(budget=1e6))
    desk.monitor.fill(DESK, "S", desk.opens + DAY - 60 * SECOND, 1000)
    first = desk.ticks[:8]
    desk.monitor.update(Ticks(first.names, first.symbol, first.time + DAY, first.bid, first.ask))
    now = desk.estimate
    assert (now.blocks, now.rho) == (0, None)
    assert now.money.trade["S"] == pytest.approx(-1000, rel=0.1)


def test_a_split_makes_it_forget_its_ratios():
    split = {"symbol": "S", "time": "2026-01-06T00:00Z", "factor": 0.5}
    desk = Trader(on_account(adjustments=[split]), holds=HEDGED)
    desk.close()
    for second in range(4):
        desk.monitor.tick("S", desk.opens + DAY + second * SECOND, pair().instrument[-1] / 2)
        desk.monitor.tick("T", desk.opens + DAY + second * SECOND, pair().target[-1])
    assert (desk.estimate.final, desk.estimate.money.trade) == (False, {})


def test_a_netted_book_keeps_each_part_s_ratio_when_another_is_added():
    seconds, prices = several([2.0], r2=0.99, seconds="30m")
    prices["U"] = prices["S0"] / 2 + prices["T"] / 100
    monitor = Monitor(Hedge(["T", "U"], "S0", account=DESK, name="book"))
    monitor.position(DESK, "T", START, 1000)
    monitor.update(as_ticks(seconds, prices))
    monitor.reconfigure(Hedge(["NEW", "U", "T"], "S0", account=DESK, name="book"))
    monitor.fill(DESK, "U", START + 1800 * SECOND, 1000)
    assert monitor.estimate().money.trade["S0"] == pytest.approx(-2520, rel=0.03)


def near_copies(seed):
    """A and B are near copies. One T is best hedged by one A, or two B, and half a C."""
    rng = np.random.default_rng(seed)
    common, of_b, of_c, of_t = (rng.normal(0, [8e-3, 3e-4, 7e-3, 4e-3], (14_401, 4)).cumsum(0)).T
    a, c = 100 + common, 80 + common / 2 + of_c
    exact = np.column_stack([a, a / 2 + of_b, c, a + c / 2 + of_t])
    return exact, np.where(rng.random(exact.shape) < 0.6, exact.round(2), np.nan)


def run_desk(opening, cost, obeys, seed=1):
    """Its true risk, what its trades cost, and its final figures."""
    exact, quoted = near_copies(seed)
    ticks = as_ticks(np.arange(len(exact)), dict(zip("ABCT", quoted.T, strict=True)))
    hedge = on_account(instrument=list("ABC"), session="14:30-18:31")
    desk = Trader(hedge, ticks)
    desk.monitor = Monitor(hedge, contracts={symbol: {"cost": cost} for symbol in "ABC"})
    held = [np.array([*opening, 1e4])]
    for symbol, quantity in zip("ABCT", held[0], strict=True):
        desk.position(symbol, quantity)
    for minute in range(1, 240):
        trade = desk.until(minute).estimate.money.trade if obeys else {}
        for symbol in filter(trade.get, trade):
            desk.fill(symbol, trade[symbol])
        held.append(held[-1] + [trade.get(symbol, 0) for symbol in "ABCT"])
    risk = np.linalg.norm((held * np.diff(exact[::60], axis=0)).sum(axis=1))
    return risk, cost * np.abs(np.diff(held, axis=0)).sum(), desk.close().money


@pytest.mark.parametrize("cost", [0, 0.005])
@pytest.mark.parametrize("opening", [(-1e4, 0, -5e3), (0, -2e4, -5e3), (-5e3, -1e4, -5e3)])
def test_obeying_it_with_two_near_copies_does_no_harm(opening, cost):
    risk, spent, _ = run_desk(opening, cost, True)
    assert risk + spent / 0.25 <= 1.01 * run_desk(opening, cost, False)[0]


def test_obeying_it_mends_a_bare_position_and_the_score_foretells_that():
    bare, right = (0, 0, 0), (-1e4, 0, -5e3)
    risk, spent, obeyed = run_desk(bare, 0.005, True)
    idle_risk, _, idle = run_desk(bare, 0.005, False)
    assert risk < min(0.55 * idle_risk, 1.4 * run_desk(right, 0.005, False)[0])
    assert spent < 1.5 * 0.005 * 15_000  # no churn between A and B
    assert (obeyed.hedging_cost, idle.hedging_cost) == (pytest.approx(spent), 0)
    assert idle.risk_if_followed == pytest.approx(obeyed.risk, rel=0.1)
    assert idle.cost_if_followed == pytest.approx(spent, rel=0.3)
    assert "would have risked" in word_score(idle)


def test_the_score_of_a_right_hedge_is_a_tie_and_survives_a_restart():
    desk = Trader(on_account(), holds=HEDGED).until(60)
    twin = pickle.loads(pickle.dumps(desk))
    assert desk.close().money == twin.close().money
    assert word_score(desk.estimates[-1].money).endswith("would have made no difference")


def test_the_score_goes_on_when_wrong_stamps_end_the_session():
    day, times = pair(), pair().time.copy()
    times[3400:3402] += np.timedelta64(1, "D")
    got, want = (
        analyze(each, day.target, day.instrument, delta=0, quantity=1000).finals[0].money
        for each in (times, day.time)
    )
    assert got.risk_if_followed == pytest.approx(want.risk_if_followed, rel=0.1)


def test_nothing_is_advised_while_a_fill_may_have_been_lost():
    desk = desk_with({}).until(60).fill("S", -HEDGED["S"]).fill("S", np.nan).until(63)
    assert (desk.estimate.money.trade, desk.estimate.money.trade_cost) == ({}, None)
    assert "Advised" not in desk.fired("delta_off")[0].full_text
    desk.position("S", 0).position("T", HEDGED["T"])
    assert desk.estimate.money.trade["S"] == pytest.approx(HEDGED["S"], rel=0.1)


def test_a_halted_instrument_gives_way_to_its_dearer_copy_and_stale_prices_advise_nothing():
    seconds, rng = np.arange(3600), np.random.default_rng(0)
    market, own, basis = rng.normal(0, [[0.005], [0.002], [0.0005]], (3, len(seconds))).cumsum(1)
    prices = {"T": 100 + market + own, "S": 100 + market, "COPY": 100 + market + basis}
    ticks = as_ticks(seconds, prices)
    is_halted = (ticks.symbol == list(ticks.names).index("COPY")) & (
        ticks.time > START + 3000 * SECOND
    )
    desk = Trader(Hedge("T", ["S", "COPY"], account=DESK, session=HOURS), ticks[~is_halted])
    desk.monitor = Monitor(desk.monitor.hedges, contracts={"S": {"cost": 0.02}})
    desk.position("T", 10_000).position("S", -10_000).until(51).fill("S", 10_000).until(53)
    assert desk.estimate.money.trade == {"S": pytest.approx(-10_000, rel=0.1)}
    assert (desk.until(58).estimate.status, desk.estimate.money.trade) == ("stale", {})
    assert "market shows" not in desk.fired("delta_off")[0].message  # no ratio of a copy is known


def test_closing_the_whole_hedge_is_a_lift_however_large_the_usual_rehedges():
    desk = desk_with({})
    for minute in range(20, 100, 2):  # it swings between 70% and 130% of the right hedge
        desk.until(minute).position("S", HEDGED["S"] * (1.3 if minute % 4 else 0.7))
    desk.until(100).position("S", HEDGED["S"]).until(101).position("S", 0)
    assert desk.estimate.money.trade["S"] == pytest.approx(HEDGED["S"], rel=0.05)
