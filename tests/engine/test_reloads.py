"""What a reload keeps. The ticks of its timestamp are still pending when it comes."""

from functools import cache

import numpy as np
import pytest

from streamanova import Hedge, simulate
from tests.engine.support import between, shifted
from tests.engine.trader import HEDGED, Trader, on_account, pair

NOON = 3600


@cache
def market():
    day = simulate("several", seconds="2h")
    others = [f"O{i}" for i in range(len(day.others))]
    columns = [day.target, day.instrument, *day.others.values()]
    prices = dict(zip(["T", "S", *others], columns, strict=True))
    return day.ticks("T", "S", other_symbols=others), prices


def gain(positions, start, end):
    return sum(q * (market()[1][s][end] - market()[1][s][start]) for s, q in positions.items())


def held(target="T", instrument="S", delta=1, quantity=100, **settings):
    return Hedge(target, instrument, delta=delta, quantity=quantity, **settings)


@pytest.mark.parametrize(
    ("hedge", "restarted"),
    [
        (held(quantity=500), []),
        (held(quantity=0), []),
        (held(delta=0.9), []),
        (held(tolerance=0.9), []),
        (held(candidates=["O0"]), ["the gains"]),
        (held(horizon=8), ["the error"]),
        (held(lag=2), ["the error"]),
        (held(window=60), ["anova"]),
        (held({"T": 2}), ["the error", "anova"]),
        (held({"T": 1, "O0": 0.5}), ["the error", "anova"]),
        (held(instrument=["S", "O0"], delta={"S": 1, "O0": 0.5}), ["the error", "anova"]),
    ],
    ids=str,
)
def test_pnl_and_risk_go_on_and_an_alert_names_what_starts_again(hedge, restarted):
    desk = Trader(held(), market()[0]).until(60)
    risk = desk.monitor.estimate().money.risk
    assert desk.reload(hedge).estimate.money.risk == pytest.approx(risk, rel=0.01)
    final = desk.close()
    positions = final.money.positions
    want = gain({s: q for s, q in positions.items() if s != "O0"}, NOON, -1)
    want += gain({"O0": positions.get("O0", 0)}, NOON + 1, -1)  # from its first price
    assert final.money.pnl == pytest.approx(gain({"T": 100, "S": -100}, 0, NOON) + want)
    assert sum(e.final for e in desk.estimates) == 1
    assert final.money.risk > 0.99 * risk
    told = [part for alert in desk.fired("sums_restarted") for part in alert.evidence["restarted"]]
    assert [part[: len(start)] for part, start in zip(told, restarted, strict=True)] == restarted
    assert desk.fired("stale_feed") == desk.fired("gap") == []


def test_a_larger_quantity_does_not_restate_the_morning():
    desk = Trader(held(delta=2, quantity=1000)).until(60).reload(held(delta=2, quantity=5000))
    error = pair().error
    truth = 1000 * np.sqrt(error[NOON] + 25 * (error[-1] - error[NOON]))
    money = desk.close().money
    assert (money.risk, money.error_sd) == pytest.approx((truth, truth), rel=0.12)


@pytest.mark.parametrize("weights", [{"T": 1, "O0": 0.2}, {"T": 1, "O0": 0.1, "O1": 0.1}])
def test_new_weights_do_not_clear_a_loss(weights):
    ticks = shifted(market()[0], between(market()[0], 600, 1e9, 0), -20)
    desk = Trader(held({"T": 1, "O0": 0.1}, loss_limit=1000), ticks).until(60)
    pnl = desk.estimate.money.pnl
    assert desk.reload(held(weights, loss_limit=1000)).estimate.money.pnl == pnl
    assert desk.until(90).open()["loss_limit"] == desk.close().health == "critical"


def losing(**settings):
    ticks = pair(0.999).ticks("T", "S")
    ticks = shifted(ticks, between(ticks, 600, 1e9, 0), -20)  # a loss of 2,000
    return Trader(held(delta=2, loss_limit=1000, **settings), ticks).until(30)


def test_a_limit_that_is_raised_above_the_loss_is_no_longer_passed():
    desk = losing().reload(held(delta=2, loss_limit=1500)).until(31)
    assert "loss_limit" in desk.open()
    assert "loss_limit" not in desk.reload(held(delta=2, loss_limit=2500)).until(32).open()
    ended = [m for m in desk.said if m.type == "alert" and m.kind == "loss_limit"][-1]
    assert ended.message == "The loss_limit of T has been raised to 2,500."


def test_an_alert_follows_its_severity_from_off_and_back():
    desk = losing(severity={"loss_limit": "off"}).restart()
    assert (desk.fired("loss_limit"), desk.estimate.health) == ([], "unknown")
    for severity in "critical", "info", "off":
        desk.reload(held(delta=2, loss_limit=1000, severity={"loss_limit": severity}))
        assert desk.open().get("loss_limit", "off") == severity
    desk.close()
    assert desk.reload(held(delta=2, loss_limit=1000)).open() == {}


def test_an_account_that_has_sent_nothing_is_not_taken_to_be_flat():
    desk = Trader(on_account(tolerance=0.25), holds=HEDGED).until(60)
    now = desk.reload(Hedge("T", "S", account="OTHER", tolerance=0.25)).until(70).estimate
    assert (now.health, now.money.positions) == ("unknown", {})
    assert desk.open() == {"unwatched_position": "warning"}
    now = desk.reload(on_account(tolerance=0.25)).until(90).estimate
    assert (now.health, now.money.positions, desk.open()) == ("good", HEDGED, {})


def test_pnl_runs_on_from_a_delta_to_an_account():
    desk = Trader(held(delta=2, quantity=1000), holds=HEDGED).until(60).reload(on_account())
    assert desk.close().money.pnl == pytest.approx(
        Trader(held(delta=2, quantity=1000)).close().money.pnl
    )


def test_a_new_instrument_takes_the_position_that_was_unwatched():
    desk = Trader(on_account(), market()[0], {"T": 100, "S": -100, "O0": 7}).until(30)
    desk.fill("S", None).position("T", 100).reload(on_account(instrument=["O0", "S"]))
    assert desk.estimate.money.positions == {"O0": 7, "S": -100, "T": 100}
    assert desk.open().keys() & {"unwatched_position", "bad_fill"} == {"bad_fill"}
    assert "bad_fill" in desk.position("S", -100).open()
    assert "bad_fill" not in desk.position("O0", 7).open()


@pytest.mark.parametrize("before", [2, "D"])
def test_a_delta_from_a_symbol_that_never_ticks_is_missing(before):
    desk = Trader(held(delta=before, tolerance=0.25), pair().ticks("T", "S", "D")).until(60)
    assert desk.estimate.health == "good"
    assert desk.reload(held(delta="TYPO", tolerance=0.25)).estimate.health == "unknown"
    assert desk.until(62).open() == {"delta_missing": "warning"}


def test_a_new_budget_is_judged_at_once():
    desk = Trader(held(delta=2, budget=1e6)).until(60)
    assert desk.reload(held(delta=2, budget=1)).open()["over_budget"] == "critical"
    assert "over_budget" not in desk.reload(held(delta=2, budget=1e6)).open()
