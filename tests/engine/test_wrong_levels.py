"""Short stretches at a wrong level, beside moves that are real."""

import dataclasses
import pickle

import numpy as np
import pytest

from tests.engine.support import (
    INSTRUMENT,
    NAMES,
    TARGET,
    between,
    clean_day,
    fired,
    monitor,
    run,
    shifted,
    story,
)

HELD = {"delta": 0.8, "quantity": 100, "loss_limit": 300}


def scaled(day, rows, factor):
    factors = np.where(rows, factor, 1.0)
    return dataclasses.replace(day, bid=day.bid * factors, ask=day.ask * factors)


def assert_dropped(day, rows, symbol, factor):
    got, want = run(scaled(day, rows, factor), **HELD), run(day[~rows], **HELD)
    assert (got.finals, got.alerts) == (want.finals, want.alerts)
    assert got.dropped == {NAMES[symbol]: {"outlier": rows.sum()}}
    assert got.finals[0].money.pnl == pytest.approx(run(day, **HELD).finals[0].money.pnl)


@pytest.mark.parametrize("factor", [1.5, 1.08, 0.5])
@pytest.mark.parametrize("symbol", [TARGET, INSTRUMENT])
def test_two_wild_prints_in_a_row_are_dropped(day, symbol, factor):
    later = between(day, 3000, 1e9, symbol)
    assert_dropped(day, later & (later.cumsum() <= 2), symbol, factor)


@pytest.mark.parametrize("factor", [100, 0.01, 1000])
@pytest.mark.parametrize("symbol", [TARGET, INSTRUMENT])
def test_a_stretch_in_the_wrong_unit_is_dropped(day, symbol, factor):
    assert_dropped(day, between(day, 3000, 3120, symbol), symbol, factor)


def test_a_unit_that_lasts_comes_in_across_a_gap():
    day = clean_day()
    result = run(scaled(day, between(day, 3000, 1e9, TARGET), 100))
    assert result.finals[0].target_price == pytest.approx(100 * run(day).finals[0].target_price)
    assert result.finals[0].gaps == 1
    assert 300 < result.dropped["T"]["outlier"] < 320


@pytest.mark.parametrize("factor", [0.9, 0.5, 0.1, 0.03])
def test_a_real_crash_is_told_promptly(factor):
    day = clean_day()
    result = run(scaled(day, between(day, 3000, 1e9, TARGET), factor), **HELD)
    (loss,), jump = fired(result, "loss_limit"), fired(result, "jump")[0]
    crash = day.time[0] / 1e9 + 3000
    assert 0 < loss.time.timestamp() - crash <= 12
    assert 0 < jump.time.timestamp() - crash <= 60
    assert result.dropped == {}


@pytest.mark.parametrize("symbol", [TARGET, INSTRUMENT])
def test_a_jump_names_the_leg_that_made_it(symbol):
    day = clean_day()
    (jump,) = fired(run(scaled(day, between(day, 3000, 1e9, symbol), 1.05)), "jump")
    assert jump.evidence["symbol"] == NAMES[symbol]
    assert jump.message.startswith(f"{NAMES[symbol]} jumped")


@pytest.mark.parametrize(("factor", "seconds"), [(1.5, 3), (1.03, 10), (0.5, 30), (10, 50)])
@pytest.mark.parametrize("symbol", [TARGET, INSTRUMENT])
def test_a_short_stretch_at_any_wrong_level_is_a_gap(symbol, factor, seconds):
    day = clean_day()
    got = run(scaled(day, between(day, 3000, 3000 + seconds, symbol), factor), **HELD)
    (final,), (want,) = got.finals, run(day, **HELD).finals
    assert (final.r2, final.anova.r2) == pytest.approx((want.r2, want.anova.r2), abs=0.005)
    assert final.money.pnl == pytest.approx(want.money.pnl)
    assert final.money.risk == pytest.approx(want.money.risk, rel=0.03)
    assert [alert.group for alert in fired(got, "gap")] == [f"gap:{NAMES[symbol]}"]


@pytest.mark.parametrize("symbol", [TARGET, INSTRUMENT])
def test_a_level_that_lasts_is_one_jump_and_is_in_the_error_and_the_pnl(symbol):
    day = clean_day()
    got = run(shifted(day, between(day, 3000, 1e9, symbol), -5.0), **HELD)
    (final,), (jump,) = got.finals, fired(got, "jump")
    move = -5.0 if symbol == TARGET else 4.0
    assert (jump.evidence["size"], final.r2 < 0.05) == (pytest.approx(move, rel=0.05), True)
    assert final.money.pnl == pytest.approx(run(day, **HELD).finals[0].money.pnl + 100 * move)
    assert final.gaps == 0
    assert story(got, "loss_limit") == (["firing", "session_end"] if move < 0 else [])


def test_a_crash_that_both_legs_share_is_not_doubted():
    day, book = clean_day(), monitor(**HELD)
    day = shifted(day, between(day, 3000, 1e9), np.where(day.symbol == TARGET, -8.0, -10.0))
    said = book.update(day[between(day, 0, 3008)])
    assert "level" not in (book.estimate().waiting_for or "")
    said += book.update(day[between(day, 3008, 1e9)])
    assert fired(said, "jump") == fired(said, "loss_limit") == []


def test_nor_is_an_options_leap_when_its_underlying_jumps_too():
    day, book = clean_day(), monitor()
    day = shifted(day, between(day, 3000, 1e9), np.where(day.symbol == TARGET, 8.0, 1.0))
    assert fired(book.update(day[between(day, 0, 3020)]), "jump") == []
    assert "level" not in (book.estimate().waiting_for or "")


@pytest.mark.parametrize("end", ["timer", "close", "halt"])
def test_a_crash_is_told_though_no_tick_comes_to_confirm_its_level(end):
    day, book = clean_day(), monitor(tolerance=0.3, **HELD)
    day = shifted(day, between(day, 3000, 1e9, TARGET), -8.0)
    said = book.update(day[between(day, 0, 3004)])
    assert book.estimate().waiting_for == "the new level of T to last"
    assert book.estimate().status != "ok"
    if end == "timer":
        said += book.silence(1, 0) + book.silence(10, 0)
    else:
        said += book.end_session() if end == "close" else book.update(day[between(day, 4000, 4002)])
    assert len(fired(said, "jump")) == len(fired(said, "loss_limit")) == 1


@pytest.mark.parametrize("seconds", [30, 1e9], ids=["returns", "stays"])
def test_a_restart_while_a_level_is_in_doubt_changes_nothing(seconds):
    day, book = clean_day(), monitor(**HELD)
    day = scaled(day, between(day, 3000, 3000 + seconds, INSTRUMENT), 1.5)
    said = book.update(day[between(day, 0, 3015)])
    said += pickle.loads(pickle.dumps(book)).update(day[between(day, 3015, 1e9)])
    assert said == monitor(**HELD).update(day)
