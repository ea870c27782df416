"""Faults of price, each added to a clean day."""

import dataclasses
import math

import numpy as np
import pytest

from streamanova.model.ticks import UNCHANGED
from streamanova.model.times import SECOND
from tests.engine.support import (
    TARGET,
    assert_harmless,
    between,
    clean_day,
    fired,
    monitor,
    row_at,
    run,
    shifted,
    with_tick,
)


@pytest.mark.parametrize(
    ("bid", "ask", "reason"),
    [
        (math.nan, math.nan, "not_a_number"),
        (math.inf, math.inf, "not_a_number"),
        (1e300, 1e300, "not_a_number"),
        (0, 0, "not_positive"),
        (-1, -1, "not_positive"),
        (0, 100, "one_sided"),
        (100, math.nan, "one_sided"),
        (0.5, 250, "stub"),
        (250, 0.5, "crossed"),
        (1e9, 1e9, "outlier"),
        (1e-9, 1e-9, "outlier"),
    ],
)
def test_a_bad_price_is_counted_and_touches_nothing(day, bid, ask, reason):
    assert_harmless(with_tick(day, bid, ask), day, {"T": {reason: 1}})


def test_a_price_that_is_not_a_number_at_all_is_counted():
    book = monitor()
    for second, price in enumerate(["", "n/a", None, object()]):
        book.tick("T", 1.7e9 + second, price)
    assert book.dropped() == {"T": {"not_a_number": 4}}


def test_a_spread_may_go_through_zero():
    book = monitor(negative=["T"])
    for second, price in enumerate([1, 0, -2, -1]):
        book.update(["T", "S"], [1.7e9 + second] * 2, [price, 50])
        book.flush()
        assert book.estimate().target_price == price
    book.tick("S", 1.7e9 + 9, -1)
    assert book.dropped() == {"S": {"not_positive": 1}}


def test_the_level_of_a_signed_price_changes_nothing(day):
    lowered = shifted(day, day.symbol == TARGET, -day.bid[row_at(day, 3600)])
    assert run(lowered, negative=True).finals[0].r2 == pytest.approx(run(day).finals[0].r2)


def test_a_side_left_out_by_a_changes_only_format_keeps_its_value():
    book = monitor()
    book.update(
        ["T", "T", "S"],
        [1.7e9, 1.7e9 + 1, 1.7e9 + 1],
        bid=[10, UNCHANGED, 5],
        ask=[10.02, 10.04, 5],
    )
    book.flush()
    assert (book.estimate().target_price, book.dropped()) == (10.02, {})


def test_locked_and_slightly_crossed_quotes_are_kept(day):
    mid, rows = (day.bid + day.ask) / 2, np.arange(len(day))
    half = np.choose(rows % 5, [0.01, 0.01, 0.01, 0, -0.01])
    result = run(dataclasses.replace(day, bid=mid - half, ask=mid + half))
    assert result.dropped == {}
    assert result.finals[0].r2 == pytest.approx(run(day).finals[0].r2, abs=0.01)


def test_a_run_of_stubs_is_dropped_whole(day):
    stubs = between(day, 3000, 3200, TARGET)
    dirty = dataclasses.replace(day, bid=np.where(stubs, 0.5, day.bid), ask=day.ask + 100 * stubs)
    assert_harmless(dirty, day[~stubs], {"T": {"stub": stubs.sum()}})


@pytest.mark.parametrize("seconds", [1, 20])
@pytest.mark.parametrize("symbol", [0, 1], ids=["target", "instrument"])
def test_stubs_as_a_symbols_first_quotes_are_withdrawn(day, symbol, seconds):
    stubs = between(day, 0, seconds, symbol)
    dirty = dataclasses.replace(day, bid=np.where(stubs, 0.95 * day.bid, day.bid))
    got, want = (run(ticks, delta=0.8, quantity=1) for ticks in (dirty, day[~stubs]))
    assert (got.finals, got.alerts) == (want.finals, want.alerts)
    assert got.dropped == {day.names[symbol]: {"stub": stubs.sum()}}


def test_a_loss_beyond_what_first_stubs_explain_is_kept(day):
    stubs = between(day, 0, 20, TARGET)
    crashed = shifted(day, between(day, 10, 1e9, TARGET), -8.0)
    dirty = dataclasses.replace(crashed, bid=crashed.bid - 2 * stubs)
    got, want = (run(ticks, delta=0.8, quantity=1).finals[0] for ticks in (dirty, crashed))
    assert got.money.pnl == pytest.approx(want.money.pnl, abs=0.2)


@pytest.mark.parametrize(("second", "fall"), [(20, 3.0), (900, 0.0)], ids=["a fall", "late"])
def test_one_tight_quote_costs_a_wide_market_nothing(second, fall):
    day = clean_day(r2=1, spread=0.6)
    day = shifted(day, between(day, second, 1e9, TARGET), -fall)
    day = day[(day.time - day.time[0]) % (20 * 10**9) == 0]
    tight = 0.29 * between(day, second, second + 1, TARGET)
    dirty = dataclasses.replace(day, bid=day.bid + tight, ask=day.ask - tight)
    result = run(dirty, delta=0.8, quantity=1)
    assert (result.dropped, result.finals[0].money.pnl) == ({}, pytest.approx(-fall, abs=1e-9))


def test_a_market_that_widens_for_good_is_let_back_in(day):
    wide = between(day, 3000, 1e9, TARGET)
    result = run(dataclasses.replace(day, bid=day.bid - wide, ask=day.ask + wide))
    assert 0 < result.dropped["T"]["stub"] < 100 < wide.sum() / 10


def test_a_lasting_move_passes_the_filter_and_is_flagged(day):
    jumped = shifted(day, between(day, 3000, 1e9, TARGET), 5.0)
    result = run(jumped, quantity=-10)
    assert result.dropped == {}
    (jump,) = fired(result, "jump")
    assert jump.evidence["size"] == pytest.approx(5, rel=0.1)
    soon_after = next(e for e in result.estimates if e.time > jump.time)
    assert soon_after.rho == pytest.approx(0.8, abs=0.1)
    assert jump.evidence["pnl"] == pytest.approx(-50, rel=0.1)
    assert result.finals[0].error == pytest.approx(
        run(jumped, filters=False).finals[0].error, rel=0.2
    )


def test_holding_a_jump_in_both_legs_adds_no_error():
    day = clean_day(r2=1, ratio=2)
    after = between(day, 3001, 1e9)
    jumped = shifted(day, after, np.where(day.symbol == TARGET, 6.0, 3.0))
    result = run(jumped, delta=2, quantity=1)
    assert result.alerts == []
    assert result.finals[0].error < 1e-12
    assert abs(result.finals[0].money.pnl) < 1e-9


def test_ordinary_ticks_pass_undelayed(day):
    book = monitor()
    for row in range(2000):
        book.update(day[row : row + 1])
        book.flush()
        estimate = book.estimate()
        shown = (estimate.target_price, estimate.instrument_price)[day.symbol[row]]
        assert shown == (day.bid[row] + day.ask[row]) / 2


def test_a_wild_first_price_enters_no_sum(day):
    wild = shifted(day, np.arange(len(day)) == row_at(day, 0), 1e9)
    result = run(wild)
    assert result.dropped == {"T": {"outlier": 1}}
    assert result.finals[0].r2 == pytest.approx(run(day).finals[0].r2, abs=0.05)
    assert result.finals[0].anova.total == pytest.approx(run(day).finals[0].anova.total, rel=0.05)


@pytest.mark.parametrize(("bid", "ask"), [(1e9, 1e9), (0.5, 2e9)])
def test_filters_can_be_switched_off(day, bid, ask):
    wild = between(day, 3000, 3010, TARGET)
    dirty = dataclasses.replace(
        day, bid=np.where(wild, bid, day.bid), ask=np.where(wild, ask, day.ask)
    )
    result = run(dirty, filters=False)
    assert result.dropped == {}
    assert result.finals[0].total > 1e12


def test_a_repeated_spike_does_not_confirm_itself(day):
    dirty = with_tick(day, 1e9)
    assert_harmless(dirty[np.repeat(np.arange(len(dirty)), 2)], day, {"T": {"outlier": 1}})


def test_a_few_absurd_prints_in_a_row_are_dropped_but_a_lasting_level_is_kept(day):
    rows = np.flatnonzero(between(day, 3000, 1e9, TARGET))
    brief = np.isin(np.arange(len(day)), rows[:3])
    assert_harmless(shifted(day, brief, 1e9), day[~brief], {"T": {"outlier": 3}})
    lasting = run(shifted(day, between(day, 3000, 1e9, TARGET), 900))
    assert (lasting.dropped, lasting.finals[0].target_price > 900) == ({}, True)


def test_a_held_jump_on_slow_bars_is_no_gap():
    day = clean_day(r2=1, seconds="6h")
    day = day[(day.time - day.time[0]) % (300 * SECOND) == 0]
    result = run(shifted(day, between(day, 9000, 1e9, TARGET), -20), delta=0.8, quantity=50)
    assert (result.finals[0].gaps, result.finals[0].money.pnl) == (0, pytest.approx(-1000))


@pytest.mark.parametrize("scale", [2.0**-37, 2.0**23])
def test_the_scale_of_prices_changes_no_verdict(day, scale):
    got, want = run(dataclasses.replace(day, bid=day.bid * scale, ask=day.ask * scale)), run(day)
    assert [a.id for a in got.alerts] == [a.id for a in want.alerts] != []
    assert got.finals[0].r2 == want.finals[0].r2
    assert got.finals[0].anova.r2 == want.finals[0].anova.r2
