from datetime import UTC, datetime

import pytest
from msgspec.structs import replace

from streamanova import ConfigError
from streamanova.config.sessions import schedule_for, session_label
from streamanova.config.settings import Settings
from streamanova.model.ticks import concatenate
from streamanova.model.times import from_iso, to_datetime
from tests.engine.support import clean_day, fired, monitor, run, story

NEW_YORK = {"session": "09:30-16:00", "timezone": "America/New_York"}
OVERNIGHT = {"session": "17:00-16:00", "timezone": "America/Chicago", "days": "mon,tue,wed,thu,fri"}


@pytest.mark.parametrize(
    ("settings", "moment", "want"),
    [
        ({}, "2026-03-06T23:59:59Z", "03-06 00:00, 03-07 00:00, 03-06"),
        (NEW_YORK, "2026-03-06T15:00Z", "03-06 14:30, 03-06 21:00, 03-06"),
        (NEW_YORK, "2026-03-08T20:00Z", "03-09 13:30, 03-09 20:00, 03-09"),  # daylight saving
        (OVERNIGHT, "2026-03-05T23:30Z", "03-05 23:00, 03-06 22:00, 03-06"),
        (OVERNIGHT, "2026-03-06T23:30Z", "03-08 22:00, 03-09 21:00, 03-09"),  # a weekend
        (
            NEW_YORK | {"session": "17:00-17:00"},
            "2026-11-01T12:00Z",
            "10-31 21:00, 11-01 22:00, 11-01",
        ),
        ({"timezone": "Asia/Tokyo"}, "2026-03-06T16:00Z", "03-06 15:00, 03-07 15:00, 03-07"),
        ({"calendar": "XNYS"}, "2026-11-26T15:00Z", "11-27 14:30, 11-27 18:00, 11-27"),  # half day
        ({"calendar": "xlon"}, "2025-12-31T20:00Z", "01-02 08:00, 01-02 16:30, 01-02"),
    ],
)
def test_the_session_at_or_after_a_time(settings, moment, want):
    opens, closes, day = schedule_for(Settings(**settings))(from_iso(moment))
    times = (f"{to_datetime(time):%m-%d %H:%M}" for time in (opens, closes))
    assert ", ".join([*times, session_label(day)[5:]]) == want


def test_an_unknown_calendar_names_the_nearest():
    with pytest.raises(ConfigError, match="the nearest is 'XNYS'"):
        monitor(calendar="XNYSS")


@pytest.mark.parametrize("noisy", [False, True])
def test_each_session_is_as_if_alone(noisy):
    days = [clean_day(start=f"2026-01-0{5 + i}T14:30Z", seed=i, noisy=noisy) for i in range(3)]
    days[1].bid = days[1].ask = days[1].bid + 30
    together = run(concatenate(days))
    assert together.estimates == [e for day in days for e in run(day).estimates]
    assert [(e.session, e.status) for e in together.finals] == [
        (f"2026-01-0{day}", "closed") for day in (5, 6, 7)
    ]
    assert story(together, "imperfect_hedge") == ["firing", "session_end"] * 3
    assert (together.dropped, fired(together, "gap")) == ({}, [])


def test_a_session_may_cross_midnight():
    day = clean_day(start="2026-01-05T23:00Z")
    assert len(run(day).finals) == 2
    (final,) = run(day, session="22:00-21:00").finals
    assert final.session == "2026-01-06"


def test_ticks_outside_the_session_are_counted_and_unused():
    day = clean_day(start="2026-01-05T14:00Z")
    result = run(day, **NEW_YORK)
    assert result.estimates == run(day[3600:], **NEW_YORK).estimates
    assert result.dropped == {name: {"outside_session": 1800} for name in "TS"}


def test_a_session_that_never_warmed_up_is_left_out_unless_it_is_the_only_one():
    short = clean_day(start="2026-01-04T14:30Z", seconds="3m")
    assert [e.session for e in run(concatenate([short, clean_day()])).finals] == ["2026-01-05"]
    (only,) = run(short).finals
    assert (only.status, only.p_value) == ("warming_up", None)
    assert "min of ticks in all" in only.waiting_for


def test_the_timer_ends_a_session_and_is_quiet_until_the_next():
    book = monitor(**NEW_YORK)
    book.update(clean_day(start="2026-01-05T18:59:59Z"))
    messages = [m for _ in range(3) for m in book.silence(4, 0)]
    assert [m.status for m in messages if m.type == "estimate"] == ["closed"]
    assert book.silence(17.5 * 3600, 0) == []
    (alert,) = book.silence(400, 0)  # the next open has passed with no tick
    assert (alert.kind, sorted(alert.evidence["symbols"])) == ("stale_feed", ["S", "T"])
    assert story(book.update(clean_day(start="2026-01-06T14:40Z", seconds=5)), "stale_feed") == [
        "recovered"
    ]


def test_a_budget_that_is_raised_overnight_applies_from_the_next_session():
    book = monitor(quantity=1000, budget=1, **NEW_YORK)
    book.update(clean_day())
    book.end_session()
    at_the_close = book.estimate()
    book.reconfigure([hedge.with_overrides({"budget": 1e9}) for hedge in book.hedges])
    assert book.estimate() == at_the_close
    book.update(clean_day(start="2026-01-06T14:30Z", seconds=60))
    assert book.estimate().money.budget == 1e9


def test_a_feed_that_never_starts_is_stale_and_old_data_still_replays():
    book = monitor()
    (alert,) = book.silence(301, datetime(2031, 5, 6, 12, tzinfo=UTC))
    assert (alert.kind, book.estimate().status) == ("stale_feed", "stale")
    assert story(book.update(clean_day()), "stale_feed") == ["recovered"]
    book.end_session()
    assert book.estimate().health == "warning"
    assert replace(book.estimate(), health="") == replace(
        run(clean_day()).finals[0], health="", health_note=None
    )
