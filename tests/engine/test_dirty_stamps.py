"""Faults of time, each added to a clean day."""

import dataclasses

import numpy as np
import pytest

from streamanova import analyze, simulate
from streamanova.model.ticks import concatenate
from streamanova.model.times import DAY, NO_TIME, SECOND
from tests.engine.support import (
    INSTRUMENT,
    TARGET,
    assert_harmless,
    between,
    inserted,
    monitor,
    row_at,
    run,
    with_tick,
)


def test_the_last_tick_of_a_timestamp_wins(day):
    row = row_at(day, 3000)
    earlier = TARGET, day.time[row], day.bid[row] + 0.03, day.ask[row] + 0.03
    assert_harmless(inserted(day, row, earlier), day, {})


def test_a_repeated_tick_changes_nothing(day):
    assert_harmless(day[np.repeat(np.arange(len(day)), 2)], day, {})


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
    assert (got.estimates[:-2], got.finals) == (want.estimates[:-2], want.finals)
    assert "timestamps of S cannot be right" in got.estimates[-2].health_note
    assert sum(counts["late"] for counts in got.dropped.values()) == len(again)


def test_a_tick_with_no_time_is_counted(day):
    assert_harmless(inserted(day, 500, (TARGET, NO_TIME, 100, 100)), day, {"T": {"bad_time": 1}})
