"""Gaps, and legs that go silent or freeze."""

import dataclasses

import numpy as np
import pytest

from tests.engine.support import (
    INSTRUMENT,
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
