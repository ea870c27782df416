"""A wrong clock, for any number of ticks, never costs a session."""

import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from streamanova import Hedge, Monitor, Ticks, simulate
from streamanova.kernels.compiler import CHECKED
from streamanova.model.times import DAY, SECOND, from_iso
from tests.engine.support import (
    INSTRUMENT,
    NAMES,
    TARGET,
    between,
    clean_day,
    fired,
    inserted,
    monitor,
    replay,
    row_at,
    run,
    shifted,
    story,
)

HOUR = 3600 * SECOND
TO_2200 = from_iso("2200-01-01T00:00Z") - from_iso("2026-01-05T14:30Z")
AHEAD = pytest.mark.parametrize("ahead", [TO_2200, DAY, HOUR], ids=["2200", "a day", "an hour"])
HELD = {"delta": 0.8, "quantity": 100, "loss_limit": 300}


def with_burst(day, symbols, ahead, count, seconds=3000, apart=SECOND):
    row = row_at(day, seconds, symbols[0]) + 1
    prices = {symbol: row_at(day, seconds, symbol) for symbol in symbols}
    wrong = [
        (
            symbol,
            day.time[row] + ahead + n * apart,
            day.bid[at] + n % 2 / 1e3,
            day.ask[at] + n % 2 / 1e3,
        )
        for n in range(count)
        for symbol, at in prices.items()
    ]
    return inserted(day, row, *wrong)


def restamped(day, rows, ahead):
    return dataclasses.replace(day, time=day.time + ahead * rows)


def figures(estimate):
    return estimate.time, estimate.session, estimate.r2, estimate.blocks, estimate.money


def live(book, ticks, wall, rows=20):
    """As a service gives them: with the wall clock, which `wall` has for each row."""
    said = []
    for start in range(0, len(ticks), rows):
        said += book.silence(0.5, int(wall[start])) + book.update(ticks[start : start + rows])
    return said + book.end_session()


def finals(messages):
    return [m for m in messages if m.type == "estimate" and m.final]


@AHEAD
@pytest.mark.parametrize(("count", "apart"), [(70, SECOND), (70, 0), (70, HOUR), (5000, SECOND)])
@pytest.mark.parametrize("symbol", [TARGET, INSTRUMENT])
def test_a_burst_of_one_symbol_is_dropped_and_named(symbol, count, apart, ahead):
    day = clean_day()
    got, want = run(with_burst(day, [symbol], ahead, count, apart=apart), **HELD), run(day, **HELD)
    assert list(map(figures, got.estimates)) == list(map(figures, want.estimates))
    assert got.dropped == {NAMES[symbol]: {"future": count}}
    assert story(got, "wrong_clock") == ["firing", "recovered"]
    (alert,) = fired(got, "wrong_clock")
    assert alert.group == f"clock:{NAMES[symbol]}"
    assert from_iso(alert.evidence["stamp"]) - day.time[6000] == pytest.approx(ahead, abs=2e9)
    assert f"{NAMES[symbol]} are stamped {alert.evidence['stamp']}" in alert.message


@AHEAD
def test_a_leg_whose_clock_is_wrong_for_a_while_is_as_if_silent(day, ahead):
    wrong = between(day, 3000, 4000, INSTRUMENT)
    got, want = run(restamped(day, wrong, ahead), **HELD), run(day[~wrong], **HELD)
    assert list(map(figures, got.finals)) == list(map(figures, want.finals))
    assert story(got, "wrong_clock") == story(got, "stale_feed") == ["firing", "recovered"]


@pytest.mark.parametrize("symbol", [TARGET, INSTRUMENT])
def test_two_ticks_a_day_ahead_change_nothing_while_the_loss_limit_fires(symbol):
    day = clean_day()
    day = shifted(day, between(day, 2000, 1e9, TARGET), -8.0)
    got, want = run(with_burst(day, [symbol], DAY, 2), **HELD), run(day, **HELD)
    assert story(want, "loss_limit") == ["firing", "session_end"]
    assert (got.estimates, got.alerts) == (want.estimates, want.alerts)
    assert got.dropped == {NAMES[symbol]: {"future": 2}}


@AHEAD
def test_wrong_stamps_as_the_very_first_ticks(ahead):
    day = clean_day()
    first = [(INSTRUMENT, day.time[0] + ahead + n * SECOND, 50.0, 50.0) for n in range(70)]
    got = run(inserted(day, 0, *first))
    assert list(map(figures, got.finals)) == list(map(figures, run(day).finals))
    assert (got.dropped, story(got, "wrong_clock")) == (
        {"S": {"future": 70}},
        ["firing", "recovered"],
    )


@AHEAD
def test_on_a_live_feed_all_legs_together_cannot_move_the_clock(ahead):
    day = clean_day()
    wrong = between(day, 3000, 3200)
    said = live(monitor(**HELD), restamped(day, wrong, ahead), day.time)
    assert list(map(figures, finals(said))) == list(map(figures, run(day[~wrong], **HELD).finals))
    assert story(said, "wrong_clock") == ["firing", "recovered"]


def test_nor_can_one_whose_clock_runs_fast():
    day = clean_day()
    wrong = between(day, 3000, 4000, INSTRUMENT)
    said = live(monitor(), restamped(day, wrong, wrong.cumsum() * 100 * SECOND), day.time)
    (final,) = finals(said)
    assert (final.time, final.session) == figures(run(day).finals[0])[:2]
    assert story(said, "wrong_clock") == ["firing", "recovered"]


def test_a_live_feed_whose_stamps_fall_behind_is_named():
    day = clean_day()
    said = live(monitor(), restamped(day, between(day, 3000, 3200), -HOUR), day.time)
    (alert,) = fired(said, "wrong_clock")
    assert ("behind" in alert.message, len(finals(said))) == (True, 1)


@pytest.mark.parametrize("wall", [400 * DAY, -400 * DAY, HOUR], ids=["old", "future", "crossing"])
def test_a_replay_at_any_speed_is_not_judged_by_the_wall_clock(wall):
    days = simulate("linear", seconds="2h").ticks(*NAMES)
    rows = np.tile(np.arange(len(days)), 2)
    days = restamped(days[rows], np.arange(len(rows)) >= len(days), DAY)
    said = live(monitor(), days, np.full(len(days), days.time[0] + wall), rows=500)
    assert (finals(said), fired(said, "wrong_clock")) == (run(days).finals, [])


@AHEAD
def test_without_a_witness_the_clock_comes_back_however_long_all_legs_were_wrong(ahead):
    day = clean_day()
    got = run(restamped(day, between(day, 1000, 2000), ahead))
    assert (got.finals[-1].time, got.finals[-1].verdict) == (run(day).finals[0].time, "rejected")
    assert story(got, "wrong_clock") == ["firing", "recovered"]


@pytest.mark.parametrize("ahead", [TO_2200, HOUR], ids=["2200", "an hour"])
@pytest.mark.parametrize("symbol", ["A", "B", "S", "U", "D", "C"])
def test_no_part_instrument_delta_or_candidate_moves_the_clock(symbol, ahead):
    rng, names, rows = np.random.default_rng(0), list("ABSUDC"), 2000
    s, u, a, b, c = rng.normal(0, 0.01, (5, rows)).cumsum(1)
    prices = np.column_stack([s + a, u + b, s, u, s / 9 - 49, c]).ravel() + 50
    times = from_iso("2026-01-05T14:30Z") + np.arange(rows).repeat(6) * SECOND
    day = Ticks(names, np.tile(np.arange(6, dtype=np.int32), rows), times, prices, prices)
    own = {"delta": {"S": "D", "U": 1}, "candidates": ["C"], "quantity": 10, "delta_max_age": 30}
    hedges = [Hedge({"A": 1, "B": 1}, ["S", "U"], **own)]
    got = replay([with_burst(day, [names.index(symbol)], ahead, 70, 1000)], hedges)
    want = replay([day], hedges)
    assert list(map(figures, got.estimates)) == list(map(figures, want.estimates))
    assert got.finals[0].candidates == want.finals[0].candidates
    assert got.dropped == {symbol: {"future": 70}}
    assert [a.evidence["symbol"] for a in fired(got, "wrong_clock")] == [symbol]


def test_a_fill_counts_whatever_its_stamp_and_moves_no_clock():
    day, ends = clean_day(), []
    for ahead in 0, TO_2200:
        book = monitor(account="DESK")
        book.update(day[:6000])
        for _ in range(70):
            book.fill("DESK", "T", int(day.time[5999]) + ahead, 1)
        (final,) = finals(book.update(day[6000:]) + book.end_session())
        ends.append((final.time, final.money.positions["T"], round(final.money.pnl, 6)))
    assert ends[0] == ends[1]


@pytest.mark.parametrize("until", [2000, 1e9], ids=["late", "never"])
def test_a_leg_that_opens_alone_shows_the_other_as_stale(until):
    first, second = clean_day(), clean_day(start="2026-01-06T14:30Z")
    result = replay([first, second[~between(second, 0, until, TARGET)]], [Hedge(*NAMES)])
    (alert,) = fired(result, "stale_feed")
    assert alert.evidence["symbols"] == ["T"]
    assert alert.time.timestamp() - second.time[0] / 1e9 == pytest.approx(301, abs=2)
    assert (result.finals[0], result.dropped) == (run(first).finals[0], {})


def test_on_a_live_feed_a_leg_opens_alone_at_once():
    first, second, book = clean_day(), clean_day(start="2026-01-06T14:30Z"), monitor()
    book.update(first)
    for _ in range(2):
        book.silence(400, int(second.time[0]))
    said = book.update(second[between(second, 0, 3, INSTRUMENT)])
    assert [final.session for final in finals(said)] == ["2026-01-05"]


_FAULTS = st.tuples(
    st.integers(0, 1500),
    st.integers(1, 400),
    st.sampled_from([TARGET, INSTRUMENT, None]),
    st.sampled_from([TO_2200, DAY, HOUR, -HOUR, 400 * SECOND]),
)


@settings(max_examples=4 if CHECKED else 25)
@given(
    st.lists(_FAULTS, min_size=1, max_size=3),
    st.integers(5, 90) if CHECKED else st.integers(50, 900),
)
def test_batches_restarts_and_other_hedges_never_matter(faults, rows):
    day = clean_day(seconds="40m", ticks_per_second=0.05 if CHECKED else 1)
    offsets = np.zeros(len(day), int)
    for start, length, symbol, ahead in faults:
        offsets[between(day, start, start + length, symbol)] = ahead
    dirty, own = restamped(day, 1, offsets), Hedge(*NAMES, **HELD)
    alone, said = Monitor(own), []
    book = Monitor([Hedge("S", "T", max_gap="2h"), own, Hedge("X", "S")])
    for start in range(0, len(dirty), rows):
        said += book.update(dirty[start : start + rows])
        book = pickle.loads(pickle.dumps(book)) if start == 2 * rows else book
    assert [m for m in said if m.hedge == own.name] == alone.update(dirty)
