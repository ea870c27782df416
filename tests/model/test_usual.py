from datetime import UTC, datetime, timedelta

import pytest
from msgspec.structs import replace

from streamanova.model.messages import Estimate, Money, Usual
from streamanova.model.usual import RecentSessions


def final(day, r2=0.9, risk=100.0, verdict="ok"):
    time = datetime(2026, 1, 1, 16, tzinfo=UTC) + timedelta(days=day)
    return Estimate("A", time, "closed", verdict, True, f"{time:%F}", r2=r2, money=Money(risk=risk))


def after(finals):
    recent_sessions = RecentSessions()
    recent_sessions.add(finals)
    return recent_sessions


def test_it_is_the_median_and_range_of_the_twenty_warm_sessions_before():
    days = [final(day, day / 100, float(day)) for day in range(30)]
    today = final(31, 0.2, 20.0)
    recent_sessions = after([today, *reversed(days), *days, final(30, 0.99, verdict="warming_up")])
    assert recent_sessions.with_usual(today).usual == Usual(20, 0.195, 0.10, 0.29, 19.5, 10.0, 29.0)
    assert recent_sessions.with_usual(final(32)).usual.r2_least == 0.11
    assert recent_sessions.with_usual(replace(today, hedge="B")).usual is None


@pytest.mark.parametrize(
    ("r2", "risk", "marks"),
    [
        (0.75, 140.0, ()),  # outside the range, but not far
        (0.6, 100.0, ("r2_low",)),
        (0.6, 200.0, ("r2_low", "risk_high")),
        (0.96, 50.0, ("r2_high", "risk_low")),
    ],
)
def test_only_a_close_far_outside_five_sessions_or_more_is_marked(r2, risk, marks):
    days, today = (
        [final(day, 0.8 + day / 40, 90.0 + 5 * day) for day in range(5)],
        final(9, r2, risk),
    )
    assert after(days).with_usual(today).usual.unusual == marks
    assert after(days[1:]).with_usual(today).usual.unusual == ()
    assert after(days).with_usual(replace(today, final=False)).usual.unusual == ()


def test_rounding_does_not_mark_a_perfect_hedge():
    recent_sessions = after(final(day, 1.0, None) for day in range(9))
    assert recent_sessions.with_usual(final(9, 1 - 1e-9, None)).usual == Usual(9, 1.0, 1.0, 1.0)
