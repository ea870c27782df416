"""Each kind of fault, added to a clean day."""

import dataclasses
import math

import numpy as np
import pytest

from streamanova import analyze, simulate
from streamanova.ticks import UNCHANGED, concatenate
from streamanova.times import DAY, NO_TIME, SECOND
from tests.engine.support import (
    INSTRUMENT,
    TARGET,
    between,
    clean_day,
    fired,
    inserted,
    monitor,
    row_at,
    run,
    shifted,
    story,
)


@pytest.fixture(scope="module", params=[False, True], ids=["clean", "noisy"])
def day(request):
    return clean_day(noisy=request.param, spread=0.02)


def with_tick(day, bid, ask=None, later=1, seconds=3000):
    """A tick of the target, `later` nanoseconds after a true one."""
    row = row_at(day, seconds)
    after = int(np.searchsorted(day.time, day.time[row], side="right"))
    return inserted(day, after, (TARGET, day.time[row] + later, bid, bid if ask is None else ask))


def assert_harmless(dirty, day, dropped):
    got, want = run(dirty), run(day)
    assert (got.estimates, got.alerts) == (want.estimates, want.alerts)
    assert got.dropped == dropped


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


def test_a_market_that_widens_for_good_is_let_back_in(day):
    wide = between(day, 3000, 1e9, TARGET)
    result = run(dataclasses.replace(day, bid=day.bid - wide, ask=day.ask + wide))
    assert 0 < result.dropped["T"]["stub"] < 100 < wide.sum() / 10


def test_a_move_that_stays_is_a_jump_and_is_kept(day):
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
    result = run(with_tick(day, bid, ask), filters=False, sample_every=0)
    assert result.dropped == {}
    assert result.finals[0].total > 1e12


def test_the_last_tick_of_a_timestamp_wins(day):
    row = row_at(day, 3000)
    earlier = TARGET, day.time[row], day.bid[row] + 0.03, day.ask[row] + 0.03
    assert_harmless(inserted(day, row, earlier), day, {})


def test_a_repeated_tick_changes_nothing(day):
    assert_harmless(day[np.repeat(np.arange(len(day)), 2)], day, {})


def test_a_repeated_spike_does_not_confirm_itself(day):
    dirty = with_tick(day, 1e9)
    assert_harmless(dirty[np.repeat(np.arange(len(dirty)), 2)], day, {"T": {"outlier": 1}})


def test_a_tick_older_than_its_symbols_last_is_late(day):
    assert_harmless(with_tick(day, day.bid[0], later=-30 * SECOND), day, {"T": {"late": 1}})


def test_a_tick_older_than_the_other_leg_is_used_at_the_hedges_time():
    book = monitor()
    book.update(["T", "S", "T"], [1.7e9, 1.7e9 + 5, 1.7e9 + 2], [10, 20, 10.01])
    book.flush()
    estimate = book.estimate()
    assert (estimate.time.timestamp(), estimate.target_price) == (1.7e9 + 5, 10.01)
    assert book.dropped() == {}


@pytest.mark.parametrize("ahead", [3650 * DAY, 10 * 3600 * SECOND], ids=["years", "hours"])
def test_a_tick_stamped_far_ahead_moves_no_clock(day, ahead):
    row = row_at(day, 3000)
    dirty = with_tick(day, day.bid[row], day.ask[row], later=ahead)
    assert_harmless(dirty, day, {"T": {"future": 1}})


@pytest.mark.parametrize("end", ["first", "last"])
def test_nor_does_it_at_either_end_of_the_input(day, end):
    tick = TARGET, day.time[0] + 3650 * DAY, day.bid[0], day.ask[0]
    assert_harmless(
        inserted(day, 0 if end == "first" else len(day), tick), day, {"T": {"future": 1}}
    )


def test_two_legs_in_one_wrong_row_do_not_vouch_for_each_other():
    day = simulate("linear", seconds="1h")
    columns, wrong = [day.time.copy(), day.target, day.instrument], 1800
    want = analyze(*(np.delete(column, wrong) for column in columns))
    columns[0][wrong] += np.timedelta64(3650, "D")
    got = analyze(*columns)
    assert got.estimates == want.estimates
    assert got.dropped == {"target": {"future": 1}, "instrument": {"future": 1}}


@pytest.mark.parametrize("ahead", [365 * DAY, 5 * 3600 * SECOND], ids=["a year", "hours"])
def test_one_wrong_stamp_on_each_leg_moves_no_clock(day, ahead):
    row = int(np.searchsorted(day.time, day.time[row_at(day, 3000)]))
    wrong = [(leg, day.time[row] + ahead + leg, 100.0, 100.02) for leg in (TARGET, INSTRUMENT)]
    assert_harmless(inserted(day, row, *wrong), day, {name: {"future": 1} for name in "TS"})


@pytest.mark.parametrize("ahead", [365 * DAY, 3600 * SECOND], ids=["a year", "an hour"])
def test_a_burst_of_wrong_stamps_locks_nobody_out(day, ahead):
    wrong = dataclasses.replace(day, time=day.time + ahead * between(day, 1000, 1005))
    last = run(wrong).finals[-1]
    assert (last.time, last.verdict) == (run(day).finals[0].time, "rejected")
    assert last.blocks > 0.8 * run(day).finals[0].blocks


def test_a_feed_that_sends_its_morning_again_rewinds_nothing(day):
    again = day[between(day, 0, 600)]
    want, got = run(day), run(concatenate([day, again]))
    assert got.estimates == want.estimates
    assert sum(counts["late"] for counts in got.dropped.values()) == len(again)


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


def test_a_gateway_that_repeats_its_last_ticks_is_stale(day):
    book, messages = monitor(stale_after=10), []
    book.update(day)
    for _ in range(30):
        messages += book.update(day[-2:]) + book.flush() + book.silence(1, 0)
    assert (story(messages, "stale_feed"), book.estimate().status) == (["firing"], "stale")


def test_a_halt_of_both_legs_is_no_stale_feed_in_a_file(day):
    assert [a.kind for a in fired(run(day[~between(day, 3000, 3600)], tolerance=0.5))] == ["gap"]


def test_a_tick_with_no_time_is_counted(day):
    assert_harmless(inserted(day, 500, (TARGET, NO_TIME, 100, 100)), day, {"T": {"bad_time": 1}})


@pytest.mark.parametrize("silent", [None, TARGET, INSTRUMENT], ids=["both", "target", "instrument"])
def test_the_move_across_a_gap_is_in_no_sum(day, silent):
    kept = ~between(day, 3000, 3600, silent)
    after = between(day, 3600, 1e9, INSTRUMENT if silent == INSTRUMENT else TARGET)
    calm, result = (run(shifted(day, after, move)[kept], delta=0.8, quantity=1) for move in (0, 7))
    got, want = result.finals[0], calm.finals[0]
    assert (got.error, got.total, got.anova.zz_hat, got.money.pnl) == pytest.approx(
        (want.error, want.total, want.anova.zz_hat, want.money.pnl)
    )
    assert (got.gaps, fired(result, "jump")) == (1, [])
    assert got.blocks > 0.8 * run(day).finals[0].blocks
    (gap,) = fired(result, "gap")
    size = gap.evidence["instrument_move" if silent == INSTRUMENT else "target_move"]
    assert (size, gap.evidence["seconds"]) == (pytest.approx(7, abs=1), pytest.approx(600, abs=10))


def test_a_silent_leg_leaks_no_error_into_a_perfect_hedge():
    day = clean_day(r2=1)
    last = run(day[~between(day, 3001, 3600, TARGET)], delta=0.8, quantity=1).finals[0]
    assert last.error < 1e-12
    assert abs(last.money.pnl) < 1e-9


@pytest.mark.parametrize("scale", [2.0**-37, 2.0**23])
def test_the_scale_of_prices_changes_no_verdict(day, scale):
    got, want = run(dataclasses.replace(day, bid=day.bid * scale, ask=day.ask * scale)), run(day)
    assert [a.id for a in got.alerts] == [a.id for a in want.alerts] != []
    assert got.finals[0].r2 == want.finals[0].r2
    assert got.finals[0].anova.r2 == want.finals[0].anova.r2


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
