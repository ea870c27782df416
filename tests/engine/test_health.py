"""No fault in what comes in makes a bad position look good."""

import pickle
from dataclasses import replace

import numpy as np
import pytest

from streamanova import Account, Hedge, Monitor, analyze
from streamanova.model.false_ends import without_false_ends
from streamanova.model.times import DAY, SECOND
from streamanova.model.trades import Acknowledgement, BadFill, Refusal
from tests.engine.support import TARGET, between, fired, shifted, story
from tests.engine.trader import DESK, HEDGED, Trader, on_account, pair

HOUR = 3600 * SECOND
LIMITS = {"tolerance": 0.05, "loss_limit": 1000, "session": "14:30-21:00"}
SHAPES = pytest.mark.parametrize(
    "held", [{"account": DESK}, {"quantity": 1000, "delta": 2}], ids=["account", "quantity"]
)


def sound():
    return pair(r2=0.999, seconds="1h").ticks("T", "S")


def losing(start=600):
    """The desk loses 2,000 in 100 seconds."""
    ticks = sound()
    seconds = (ticks.time - ticks.time[0]) / SECOND
    return shifted(ticks, (ticks.symbol == TARGET) * np.clip((seconds - start) / 100, 0, 1), -2.0)


def true_pnl(ticks):
    moves = [ticks.bid[ticks.symbol == leg][[0, -1]] @ [-1, 1] for leg in range(2)]
    return HEDGED["T"] * moves[0] + HEDGED["S"] * moves[1]


def monitor_of(held):
    monitor = Monitor(Hedge("T", "S", **LIMITS, **held), statements=True)
    for symbol, quantity in HEDGED.items() if "account" in held else ():
        monitor.position(DESK, symbol, 0, quantity)
    return monitor


def live(monitor, ticks, wall):
    """A second at a time, as a service gives them."""
    said = []
    for row in range(0, len(ticks), 2):
        said += monitor.update(ticks[row : row + 2]) + monitor.flush()
        said += monitor.silence(1, int(wall[row]))
    return said


def good_desk(**settings):
    desk = Trader(on_account(**LIMITS | settings), sound(), HEDGED).until(30)
    assert desk.estimate.health == "good"
    return desk


@SHAPES
@pytest.mark.parametrize("is_live", [True, False], ids=["live", "in a file"])
@pytest.mark.parametrize(
    ("shift", "seconds"), [(-HOUR, 360), (-DAY, 360), (DAY, 2), (DAY, 400), (8 * HOUR, 60)]
)
def test_a_session_ends_once_with_its_loss_whatever_the_stamps_did(held, is_live, shift, seconds):
    day, monitor = losing(), monitor_of(held)
    dirty = replace(day, time=day.time + shift * between(day, 1500, 1500 + seconds))
    said = live(monitor, dirty, day.time) if is_live else monitor.update(dirty)
    assert monitor.estimate().health == "critical"
    said = list(without_false_ends(said + monitor.end_session()))
    figures = [message for message in said if message.type != "alert"]
    closes = [message for message in figures if message.final]
    assert {message.session for message in figures} == {"2026-01-05"}
    assert len(closes) == (2 if "account" in held else 1)
    for close in closes:
        money = close.money if close.type == "estimate" else close
        assert (close.health, money.pnl) == ("critical", pytest.approx(true_pnl(day)))


@pytest.mark.parametrize("behind", [1, 200])
def test_stamps_a_little_behind_take_no_session_back_across_midnight(behind):
    monitor, midnight = Monitor([], statements=True), 1_767_657_600
    monitor.position("P", "T", 0, 1), monitor.position("Q", "S", 0, 1)
    said = []
    for time in range(midnight - 300, midnight + 300):
        said += monitor.tick("S", time, 50.0) + monitor.tick("T", time - behind, 100.0)
    closes = [message.account for message in said if message.type == "statement" and message.final]
    assert (sorted(closes), fired(said, "session_resumed")) == (["*", "P", "Q"], [])


def test_analyze_gives_one_session_when_two_rows_are_a_day_ahead():
    day = pair(r2=0.9, seconds="1h")
    times = day.time.copy()
    times[3400:3402] += np.timedelta64(1, "D")
    got, want = (
        analyze(times, day.target, day.instrument),
        analyze(day.time, day.target, day.instrument),
    )
    assert [final.session for final in got.finals] == ["2026-01-05"]
    assert got.finals[0].error == pytest.approx(want.finals[0].error, rel=0.05)
    assert story(got, "session_resumed") == ["firing", "recovered"]


@SHAPES
@pytest.mark.parametrize("fault", ["stuck", "behind", "ahead"])
def test_a_loss_is_seen_while_the_stamps_are_wrong(held, fault):
    day, monitor = losing(start=1510), monitor_of(held)
    day = day[between(day, 0, 1650)]
    wrong = between(day, 1500, 1650)
    stamps = {"stuck": day.time[~wrong][-1], "behind": day.time - HOUR, "ahead": day.time + DAY}
    dirty = replace(day, time=np.where(wrong, stamps[fault], day.time))
    live(monitor, dirty[:3030], day.time)
    assert monitor.estimate().health != "good"
    assert "timestamps" in monitor.estimate().health_note
    live(monitor, dirty[3030:], day.time[3030:])
    assert "loss_limit" in {alert.kind for alert in monitor.open_alerts()}


@SHAPES
@pytest.mark.parametrize(("count", "factor"), [(2, 0.01), (3, 0.01), (3, 100), (20, 1000)])
def test_first_prices_in_a_wrong_unit_give_way(held, count, factor):
    day, monitor = losing(), monitor_of(held)
    scale = np.where(between(day, 0, count, TARGET), factor, 1)
    monitor.update(replace(day, bid=day.bid * scale, ask=day.ask * scale))
    monitor.flush()
    now = monitor.estimate()
    assert (now.health, now.money.pnl) == ("critical", pytest.approx(true_pnl(day), abs=300))


@pytest.mark.parametrize("fault", ["one leg", "both", "zeros"])
def test_a_leg_is_stale_long_before_its_alert(fault):
    desk = good_desk()
    monitor, price = desk.monitor, desk.estimate.instrument_price
    monitor.silence(1, desk.now), monitor.changed_estimates()
    healths = []
    for second in range(1, 13):
        time = desk.now + second * SECOND
        if fault != "both":
            monitor.tick("S", time, price if fault == "one leg" else 0.0), monitor.flush()
        assert monitor.silence(1, time) == []
        healths += [estimate.health for estimate in monitor.changed_estimates()]
    assert (healths[-1], monitor.statement(DESK).health) == ("unknown", "unknown")
    assert "has had no usable price for far longer" in monitor.estimate().health_note
    assert desk.until(31).estimate.health == "good"


def test_a_jump_is_believed_and_the_account_is_not_good_while_the_stamps_stick():
    desk = good_desk()
    monitor, last, healths = desk.monitor, desk.estimate, []
    for half in range(1, 60):
        if half % 2:  # the timer runs more often than ticks come
            jump = 2.0 if half > 40 else 0.0
            monitor.tick("T", desk.now, last.target_price + half / 1000 - jump)
            monitor.tick("S", desk.now, last.instrument_price + half / 2000)
        monitor.flush(), monitor.silence(0.5, desk.now + half * SECOND // 2)
        healths.append((monitor.estimate().health, monitor.statement(DESK).health))
    assert set(healths[24:40]) == {("unknown", "unknown")}
    assert healths[-1] == ("critical", "critical")


@pytest.mark.parametrize("has_backlog", [False, True])
def test_prices_from_before_a_stop_are_stale_after_it(has_backlog):
    desk = good_desk()
    monitor, last = desk.monitor, desk.estimate
    monitor.silence(1, desk.now)
    for stamp, wall, health in (5, 60, "unknown"), (61, 61, "good"):
        if has_backlog or stamp == wall:
            monitor.tick("T", desk.now + stamp * SECOND, last.target_price)
            monitor.tick("S", desk.now + stamp * SECOND, last.instrument_price)
        monitor.flush(), monitor.silence(0.5, desk.now + wall * SECOND)
        assert monitor.estimate().health == health


def test_a_slow_leg_is_not_stale_at_its_own_pace():
    ticks = pair(r2=0.999).ticks("T", "S")
    is_kept = (ticks.symbol != TARGET) | (ticks.time // SECOND % 25 == 0)
    desk = Trader(on_account(), ticks[is_kept], HEDGED)
    desk.close()
    assert not [e for e in desk.estimates[5:] if "usable" in (e.health_note or "")]


def test_one_id_at_another_price_is_a_doubt():
    desk = good_desk()
    price = desk.estimate.target_price
    desk.fill("T", 1, price, "E1").fill("T", 1, None, "E1")
    assert desk.open() == {}
    assert "came again with a price of" in desk.fill("T", 1, price + 1, "E1").fired()[0].message


@pytest.mark.parametrize(("factor", "gain"), [(100, 0), (1.5, 0.5)])
def test_a_fill_far_from_the_market_is_a_doubt(factor, gain):
    desk = good_desk()
    before, price = desk.estimate.money.pnl, desk.estimate.target_price
    desk.fill("T", -1, factor * price, "E1")
    assert "far from the market" in desk.fired("bad_fill")[0].message
    assert desk.estimate.money.pnl - before == pytest.approx(gain * price)
    desk.monitor.fill(DESK, "T", desk.now, -1, price + 1, "E2", replaces="E1")
    assert desk.estimate.money.pnl - before == pytest.approx(1)


@pytest.mark.parametrize("prints_since", [0, 2])
@pytest.mark.parametrize(("factor", "is_believed"), [(100, False), (0.01, False), (6, True)])
def test_a_gap_explains_any_fill_but_one_in_a_wrong_unit(prints_since, factor, is_believed):
    desk = good_desk()
    price, later = desk.estimate.target_price, desk.now + HOUR
    for second in range(prints_since):
        for symbol, at in ("T", price), ("S", desk.estimate.instrument_price):
            desk.monitor.tick(symbol, later + second * SECOND, at)
    said = desk.monitor.fill(DESK, "T", later + prints_since * SECOND, -1, factor * price)
    assert len(fired(said, "bad_fill")) == (not is_believed)


def test_a_correction_of_a_fill_that_is_not_known_is_a_doubt():
    desk = good_desk()
    (alert,) = desk.monitor.fill(DESK, "T", desk.now, 0, replaces="E9")
    assert (alert.kind, desk.estimate.money.positions) == ("bad_fill", HEDGED)


@pytest.mark.parametrize("positions", [1, 2])
def test_a_late_fill_that_a_position_held_counts_once_at_its_own_price(positions):
    desk, plain = good_desk(), good_desk()
    price, time = desk.estimate.target_price + 0.5, desk.now - SECOND
    for _ in range(positions):
        desk.position("T", 1010)
    desk.until(31)
    desk.said += desk.monitor.fill(DESK, "T", time, 10, price)
    want = plain.fill("T", 10, price).until(31).estimate.money
    got = desk.estimate.money
    assert (got.positions, got.pnl) == (want.positions, pytest.approx(want.pnl))
    assert story(desk.said, "position_mismatch") == ["firing", "recovered"]


def test_a_fill_from_long_before_a_position_that_agreed_is_a_doubt():
    desk = good_desk().position("T", 1000)
    assert desk.monitor.fill(DESK, "T", desk.now - 5 * SECOND, 1) == []
    (alert,) = desk.monitor.fill(DESK, "T", desk.now - 600 * SECOND, 1)
    assert "older than the last position" in alert.message


@pytest.mark.parametrize("hedges", [[on_account(name="new")], [on_account("T", "X")], []])
def test_a_doubt_outlasts_any_reload_until_it_is_acknowledged(hedges):
    desk = good_desk()
    desk.monitor.trade(BadFill(DESK, desk.now, "a message was lost"))
    desk.reload(hedges).restart()
    assert desk.open()["bad_fill"] == "warning"
    assert "a fill may have been lost" in desk.monitor.statement(DESK).health_note
    desk.monitor.trade(Acknowledgement(DESK, desk.now))
    assert "bad_fill" not in desk.open()


def test_other_accounts_alerts_crowd_out_none():
    desk = good_desk()
    for number in range(250):
        desk.fill(f"X{number}", 1, account="OTHER")
    desk.fill("OIL", 1).monitor.trade(BadFill("THIRD", desk.now, "lost"))
    owners = {(alert.account, alert.kind) for alert in desk.monitor.open_alerts()}
    assert {(DESK, "unwatched_position"), ("THIRD", "bad_fill")} <= owners
    assert desk.monitor.statement(DESK).health == "warning"


def test_nothing_is_good_while_a_reload_stands_refused():
    desk = good_desk()
    desk.monitor.trade(Refusal("budgte is no key", desk.now))
    desk.monitor = pickle.loads(pickle.dumps(desk.monitor))
    for figures in desk.estimate, desk.monitor.statement(DESK):
        assert (figures.health, "refused" in figures.health_note) == ("unknown", True)
    assert desk.reload(on_account(**LIMITS)).estimate.health == "good"


def test_an_accounts_close_has_its_hedges_close_though_one_tick_ends_both():
    hedge, day = on_account(**LIMITS | {"session": "14:30-15:31"}), losing()
    monitor = Trader(hedge, day, HEDGED).monitor
    monitor.gives_statements = True
    said = monitor.update(day) + monitor.update(replace(day, time=day.time + DAY)[:20])
    (close,) = [message for message in said if message.type == "statement" and message.final]
    assert (close.health, close.health_note) == ("critical", "its hedge T:S is critical")


def test_an_account_names_the_hedge_that_gives_it_its_health_before_any_doubt():
    hedge, day = on_account(**LIMITS | {"session": "14:30-20:00"}), losing()
    monitor = Trader(hedge, day, HEDGED).monitor
    monitor.update(day)
    monitor.end_session()
    note = "its hedge T:S is critical; it was not watched until the close"
    assert monitor.statement(DESK).health_note == note


def test_an_account_is_good_only_with_a_limit_and_a_price_for_all_that_it_holds():
    monitor = Monitor([], accounts=[Account("LIMITED", loss_limit=1e6)])
    for account in "LIMITED", "FREE":
        monitor.position(account, "T", 0, 5)
    assert "lacks T" in monitor.statement("LIMITED").health_note
    monitor.update(sound()[:200])
    assert [each.health for each in monitor.statements()] == ["warning", "good", "warning"]
    assert fired(monitor.open_alerts())[0].account == "FREE"
