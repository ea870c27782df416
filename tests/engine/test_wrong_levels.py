"""Short stretches at a wrong level, beside moves that are real."""

import dataclasses

import numpy as np
import pytest

from tests.engine.support import INSTRUMENT, NAMES, TARGET, between, clean_day, fired, run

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
