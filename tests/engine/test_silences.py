"""Gaps, and legs that go silent or freeze."""

import dataclasses

import numpy as np
import pytest

from streamanova import Hedge, analyze, simulate
from tests.engine.support import (
    INSTRUMENT,
    NAMES,
    TARGET,
    between,
    clean_day,
    fired,
    monitor,
    row_at,
    run,
    shifted,
    story,
)


def test_a_gateway_that_repeats_its_last_ticks_is_stale(day):
    book, messages = monitor(stale_after=10), []
    book.update(day)
    for _ in range(30):
        messages += book.update(day[-2:]) + book.flush() + book.silence(1, 0)
    assert (story(messages, "stale_feed"), book.estimate().status) == (["firing"], "stale")


def test_a_halt_of_both_legs_is_no_stale_feed_in_a_file(day):
    assert [a.kind for a in fired(run(day[~between(day, 3000, 3600)], tolerance=0.5))] == ["gap"]


@pytest.mark.parametrize("silent", [None, TARGET, INSTRUMENT], ids=["both", "target", "instrument"])
def test_the_move_across_a_gap_is_in_the_pnl_and_in_no_estimate(day, silent):
    kept = ~between(day, 3000, 3600, silent)
    after = between(day, 3600, 1e9, INSTRUMENT if silent == INSTRUMENT else TARGET)
    calm, result = (run(shifted(day, after, move)[kept], delta=0.8, quantity=1) for move in (0, 7))
    got, want = result.finals[0], calm.finals[0]
    assert (got.error, got.total, got.anova.zz_hat, got.money.risk) == pytest.approx(
        (want.error, want.total, want.anova.zz_hat, want.money.risk)
    )
    assert got.money.pnl - want.money.pnl == pytest.approx(-0.8 * 7 if silent == INSTRUMENT else 7)
    assert (got.gaps, fired(result, "jump")) == (1, [])
    assert got.blocks > 0.8 * run(day).finals[0].blocks
    (gap,) = fired(result, "gap")
    size = gap.evidence["instrument_move" if silent == INSTRUMENT else "target_move"]
    assert (size, gap.evidence["seconds"]) == (pytest.approx(7, abs=1), pytest.approx(600, abs=10))


def test_every_gap_is_in_one_alert_and_a_large_one_is_told_at_once():
    day = clean_day()
    seconds = (day.time - day.time[0]) // 10**9
    sparse = ~between(day, 1000, 6000) | (seconds % 400 == 0)
    crashed = shifted(day, between(day, 4400, 1e9, TARGET), -50)
    result = run(crashed[sparse], delta=0.8, quantity=1, filters=False)
    alerts, whole = fired(result, "gap"), run(crashed, delta=0.8, quantity=1, filters=False)
    assert len(alerts) < 6 < sum(a.evidence["gaps"] for a in alerts) == result.finals[0].gaps
    assert result.finals[0].money.pnl == pytest.approx(whole.finals[0].money.pnl)
    (crash,) = (alert for alert in alerts if alert.evidence["pnl"] < -40)
    assert crash.time.timestamp() - day.time[0] / 1e9 == 4400


def test_gaps_that_run_to_the_close_are_told_then():
    day = clean_day()
    seconds = (day.time - day.time[0]) // 10**9
    result = run(day[seconds % 400 == 0])
    assert sum(a.evidence["gaps"] for a in fired(result, "gap")) == result.finals[0].gaps > 15


CRASH = {"delta": 0.8, "quantity": 100, "loss_limit": 300}


def crash_then_halt(day, silent, until):
    crashed = shifted(day, between(day, 3000, 1e9, TARGET), -5.0)
    return crashed[~between(day, 3003, until, silent)]


@pytest.mark.parametrize("until", [4800, 1e9], ids=["half an hour", "to the close"])
@pytest.mark.parametrize("silent", [None, TARGET], ids=["both", "target"])
def test_a_crash_that_ends_in_a_halt_passes_the_loss_limit(silent, until):
    day = clean_day(r2=1)
    (alert,) = fired(run(crash_then_halt(day, silent, until), horizon=30, **CRASH), "loss_limit")
    assert alert.evidence["pnl"] == pytest.approx(-500)
    assert 3000 < alert.time.timestamp() - day.time[0] / 1e9 <= 3302


@pytest.mark.parametrize("until", [4800, 1e9], ids=["half an hour", "to the close"])
def test_a_leg_that_lags_into_a_halt_makes_no_loss(until):
    day = clean_day(r2=1)
    seconds = (day.time - day.time[0]) // 10**9 - (day.symbol == INSTRUMENT)
    fall = np.clip(seconds - 2999, 0, 4) * np.where(day.symbol == TARGET, -4.0, -5.0)
    result = run(shifted(day, fall, 1)[~between(day, 3003, until)], **CRASH, filters=False)
    assert result.finals[0].money.pnl == pytest.approx(0 if until == 4800 else -400, abs=1e-6)
    assert fired(result, "loss_limit") == []


@pytest.mark.parametrize("silent", [None, TARGET], ids=["both", "target"])
def test_a_gaps_pnl_uses_the_delta_that_was_held_during_each_move(silent):
    day = simulate("call", seconds="2h")
    out = (day.time > day.time[3000]) & (day.time < day.time[3900])
    target, rest = np.where(out, np.nan, day.target), ~out | (silent == TARGET)
    delta = np.where(rest, day.ratio, np.nan)
    stock = np.where(rest, day.instrument, np.nan)
    (gap,) = fired(analyze(day.time, target, stock, delta, quantity=1), "gap")
    rows = np.flatnonzero(rest[3000:3901]) + 3000
    hedge = day.ratio[rows[:-1]] @ np.diff(day.instrument[rows])
    assert gap.evidence["pnl"] == pytest.approx(day.target[3900] - day.target[3000] - hedge)


def test_a_move_that_the_target_has_yet_to_quote_is_not_banked():
    day, book = clean_day(r2=1), monitor(**CRASH)
    quoted = day[~between(day, 3001, 3200, TARGET)]
    middle = row_at(quoted, 3199, INSTRUMENT)
    book.update(quoted[:middle])
    assert abs(book.estimate().money.pnl) > 1
    book.reconfigure([Hedge(*NAMES, delta=0.8, quantity=10)])
    book.update(quoted[middle:])
    last_second = 90 * abs(day.bid[row_at(day, 3200)] - day.bid[row_at(day, 3198)])
    assert abs(book.end_session()[-1].money.pnl) == pytest.approx(last_second)


def test_the_final_pnl_is_the_last_live_one():
    day, book = clean_day(r2=1), monitor(**CRASH)
    book.update(day[~between(day, 7001, 1e9, TARGET)])
    book.flush()
    assert book.estimate().money.pnl == book.end_session()[-1].money.pnl != 0


def test_the_timer_finds_the_loss_when_all_ticks_stop():
    day, book = clean_day(r2=1), monitor(**CRASH)
    assert not fired(book.update(crash_then_halt(day, None, 1e9)) + book.flush(), "loss_limit")
    messages = [message for _ in range(62) for message in book.silence(1, 0)]
    assert story(messages, "loss_limit") == ["firing"]
    (ended,) = book.reconfigure([Hedge(*NAMES, delta=0.8, quantity=100)]) + [
        message
        for message in book.update(day[between(day, 3100, 3120)])
        if message.type == "alert" and message.kind == "loss_limit"
    ]
    assert (ended.state, ended.message) == ("resolved", "The loss_limit of T has been removed.")


def test_a_jump_before_a_halt_is_given_whole():
    result = run(crash_then_halt(clean_day(r2=1), TARGET, 4800), **CRASH)
    assert [a.evidence["size"] for a in fired(result, "jump")] == [pytest.approx(-5, rel=0.02)]


def test_a_silent_leg_leaks_no_error_into_a_perfect_hedge():
    day = clean_day(r2=1)
    last = run(day[~between(day, 3001, 3600, TARGET)], delta=0.8, quantity=1).finals[0]
    assert last.error < 1e-12
    assert abs(last.money.pnl) < 1e-9


def test_the_timer_names_a_silent_leg_and_its_return_resolves_it(day):
    book, half = monitor(stale_after=10), row_at(day, 3000)
    book.update(day[:half])
    clock = day.time[half]
    book.silence(1, clock)
    messages = []
    for step in range(12):  # the instrument ticks on, though its stamps barely move
        messages += book.tick("S", int(clock) - 20 + step, day.bid[row_at(day, 3000, INSTRUMENT)])
        messages += book.silence(1, clock)
    (alert,) = fired(messages, "stale_feed")
    assert (alert.evidence["symbols"], book.estimate().status) == (["T"], "stale")
    assert book.estimate().waiting_for == "T to tick again"
    assert story(book.update(day[half:]), "stale_feed") == ["recovered"]
    assert book.estimate().gaps == 0


def test_a_leg_that_repeats_one_price_is_stale_and_its_catching_up_is_a_gap():
    day = clean_day(r2=1, seconds="5h")
    frozen = between(day, 3000, 12_000, TARGET)
    price = np.where(frozen, day.bid[row_at(day, 3000)], day.bid)
    result = run(dataclasses.replace(day, bid=price, ask=price))
    (alert,) = fired(result, "stale_feed")
    assert (alert.evidence["symbols"], alert.evidence["frozen"]) == (["T"], True)
    assert story(result, "stale_feed") == ["firing", "recovered"]
    assert {e.status for e in result.estimates[70:195]} == {"stale"}
    assert (result.finals[0].gaps, result.finals[0].verdict) == (1, "ok")
    assert result.finals[0].error < 1e-12
