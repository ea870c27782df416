"""Fills and positions as events."""

import random
from dataclasses import replace

import pytest

from streamanova import ConfigError, InputError, Monitor
from streamanova.engine.trading import Trading
from streamanova.model.trades import Acknowledgement, BadFill, Fill, Position
from tests.engine.trader import DESK, HEDGED, Trader, on_account

DAY = 86_400 * 10**9


def held(desk):
    return desk.estimate.money.positions


def test_a_repeat_is_harmless_also_across_a_restart_and_in_a_replay():
    desk = Trader(on_account(), holds=HEDGED).until(1).fill("S", -5, id="E1").fill("S", -5, id="E1")
    holdings = desk.restart().fill("S", -5, id="E1").monitor.holdings()
    desk.monitor = Monitor(on_account())
    desk.monitor.trade(holdings)
    assert (held(desk.fill("S", -5, id="E1")), desk.fired()) == ({"T": 1000, "S": -2005}, [])


def _mixed_trades(draw, now, prices):
    """Mostly plain fills, which often leave the account flat, among all that is not plain."""
    for _ in range(40):
        account, symbol = draw.choice([DESK] * 5 + ["OTHER"]), draw.choice("TTSSSX")
        price = prices.get(symbol) or 10.0
        fill = Fill(account, symbol, now, draw.choice([-500.0, 500.0]), price, f"{draw.random()}")
        odd = [
            [fill, fill],
            [fill, fill._replace(quantity=7.0)],
            [fill, fill._replace(quantity=0.0, id=None, replaces=fill.id)],
            [fill._replace(price=price * draw.choice([1.5, 9]))],
            [fill._replace(time=now - DAY // 100)],
            [Position(DESK, held, now - 1, 0.0) for held in "TS"],
            [Acknowledgement(None, now)],
        ]
        yield from draw.choice(odd) if draw.random() < 0.15 else [fill._replace(fee=1.5)]


@pytest.mark.parametrize("seed", range(4))
def test_a_run_of_fills_gives_what_the_thorough_way_gives_for_each(seed, monkeypatch):
    def day():
        desk, draw = Trader(on_account(tolerance=0.01, loss_limit=300)), random.Random(seed)
        for minute in range(1, 90):
            monitor = desk.until(minute).monitor
            desk.said += monitor.trades(list(_mixed_trades(draw, desk.now, monitor.prices())))
        desk.close()
        return repr(desk.said), desk.monitor.statements(), desk.monitor.holdings()

    in_runs = day()
    monkeypatch.setattr(Trading, "take_plain", lambda _, events, __: next(events, None))
    assert day() == in_runs


def test_a_run_with_none_in_it_is_refused_whole():
    desk = Trader(on_account(), holds=HEDGED)
    fill = Fill(DESK, "S", desk.now, 5.0)
    with pytest.raises(InputError, match="an event is None"):
        desk.monitor.trades([fill, None, fill])
    assert held(desk) == HEDGED


def test_an_id_that_comes_with_another_quantity_is_in_doubt_until_the_next_day():
    desk = Trader(on_account(), holds=HEDGED).fill("S", -5, id="1").fill("S", -7, id="1")
    assert (held(desk)["S"], desk.open()) == (-2005, {"bad_fill": "warning"})
    desk.now += DAY
    assert held(desk.fill("S", -7, id="1"))["S"] == -2012


def test_a_position_overrides_the_sum_and_a_difference_is_told():
    desk = Trader(on_account(), holds=HEDGED).until(1).fill("S", 0.1).fill("S", 0.2)
    assert desk.position("S", -1999.7).fired() == []
    (alert,) = desk.position("S", -2500).fired()
    assert alert.message.startswith("DESK holds -2,500 S, but its fills add up to -1,999.7")
    assert (alert.kind, held(desk)["S"]) == ("position_mismatch", -2500)
    assert desk.position("T", 1000).open() == {"position_mismatch": "warning"}
    assert desk.position("S", -2500).open() == {}


def test_a_mismatch_that_a_replay_finds_before_the_open_stands_in_that_session():
    desk = Trader(on_account(), holds=HEDGED).until(30)
    desk.now = desk.opens + DAY
    desk.position("S", -2500).monitor.update(replace(desk.ticks, time=desk.ticks.time + DAY))
    assert desk.open()["position_mismatch"] == "warning"
    desk.monitor.end_session()
    assert desk.open() == {}


@pytest.mark.parametrize(("account", "symbol"), [(DESK, "OIL"), ("DSEK", "S")])
def test_a_position_that_no_hedge_covers_is_told_until_it_is_closed(account, symbol):
    desk = Trader(on_account(), holds=HEDGED)
    desk.fill(symbol, 5, account=account).fill(symbol, 5, account=account).close()
    assert desk.open() == {"unwatched_position": "warning"}
    desk.fill(symbol, -10, account=account)
    assert desk.story("unwatched_position") == ["firing", "recovered"]


@pytest.mark.parametrize("time", [0, 1e9, 4e9, None, "no time"])
def test_a_fill_counts_whatever_its_time(time):
    desk, plain = (Trader(on_account(session="14:30-16:30"), holds=HEDGED) for _ in range(2))
    price = 1.1 * desk.ticks.bid[desk.ticks.symbol == 1][0]
    desk.until(10).monitor.fill(DESK, "S", time, -5, price)
    plain.until(10).fill("S", -5, price)
    got, want = desk.close().money, plain.close().money
    assert (got.positions, got.pnl) == (want.positions, pytest.approx(want.pnl))


@pytest.mark.parametrize("quantity", [None, float("nan"), float("inf"), "five"])
@pytest.mark.parametrize("severity", ["warning", "off"])
def test_after_a_malformed_fill_nothing_is_good_until_every_position_has_come(quantity, severity):
    hedge = on_account(tolerance=0.25, severity={"bad_fill": severity})
    desk = Trader(hedge, holds=HEDGED).until(60).fill("S", quantity)
    doubt = "warning" if severity == "warning" else "unknown"
    assert desk.restart().position("S", -2000).estimate.health == doubt
    assert desk.position("T", 1000).estimate.health == "good"


def test_a_doubt_outlasts_the_session_and_reaches_a_replay_of_the_next():
    desk = Trader(on_account(), holds={"T": 0}).fill("OIL", 1)
    desk.monitor.trade(BadFill(None, desk.now, "a message was lost"))
    desk.close()
    replay = Monitor(on_account())
    assert replay.trade(desk.monitor.holdings()) == desk.monitor.open_alerts()
    assert (len(replay.open_alerts()), replay.estimate().health) == (2, "warning")
    assert replay.trade(desk.monitor.holdings()) == []


def test_holdings_change_nothing_in_a_monitor_that_has_them():
    desk, plain = (Trader(on_account(), holds=HEDGED).until(30).fill("S", 900) for _ in range(2))
    assert desk.monitor.trade(desk.monitor.holdings()) == []
    assert (desk.close(), desk.said) == (plain.close(), plain.said)


def test_two_hedges_may_not_each_count_one_position():
    with pytest.raises(ConfigError, match="net them in one hedge"):
        Monitor([on_account("A"), on_account("B")])
