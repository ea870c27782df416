"""An exchange's lunch break, and the end of its calendar."""

from datetime import date, timedelta

import pytest
from click.testing import CliRunner

from streamanova.cli import check, main
from streamanova.config.calendars import calendar_named
from streamanova.config.sessions import is_trading
from streamanova.config.settings import Settings
from streamanova.model.times import DAY, from_iso, to_datetime
from tests.engine.support import TARGET, between, clean_day, fired, monitor, run

LUNCH = 7200, 12_600  # seconds into Shanghai's day
QUIET = {"calendar": "XSHG", "tolerance": 0.9}


def shanghai(day="2026-03-03"):
    return clean_day(start=f"{day}T01:30Z", seconds="5h")


def weekday_after_the_end(days):
    day = calendar_named("XSHG").last_day + timedelta(days=days)
    return day - timedelta(days=max(day.weekday() - 4, 0))


@pytest.mark.parametrize("silent", [None, TARGET], ids=["both", "target"])
def test_the_lunch_break_is_quiet_in_a_file(silent):
    day = shanghai()
    result = run(day[~between(day, *LUNCH, silent)], **QUIET)
    assert (result.alerts, len(result.finals)) == ([], 1)


def test_it_is_quiet_on_a_live_feed_but_a_late_return_is_not():
    day, book = shanghai(), monitor(**QUIET)
    book.update(day[between(day, 0, LUNCH[0])])
    assert [m for _ in range(94) for m in book.silence(60, 0)] == []
    assert [a.kind for _ in range(3) for a in book.silence(60, 0)] == ["stale_feed"]
    assert not is_trading(Settings(**QUIET), from_iso("2026-03-03T04:00Z"))
    assert is_trading(Settings(**QUIET), from_iso("2026-03-03T05:00Z"))


@pytest.mark.parametrize("name", ["XSHG", "XBOM", "XSES", "XDFM"])
def test_past_its_last_day_a_calendar_keeps_the_usual_hours(name):
    calendar = calendar_named(name)
    before = calendar.day_at(from_iso(f"{calendar.last_day.year}-07-07T00:00Z"))
    after = calendar.day_at(before.opens + 104 * 7 * DAY)
    assert [(b and a - b) for a, b in zip(after[:2], before[:2], strict=True)] == [728 * DAY] * 2
    assert after.break_to - after.break_from == before.break_to - before.break_from
    saturday = after.opens + (5 - to_datetime(after.opens).weekday()) * DAY
    assert to_datetime(calendar.day_at(saturday).opens).weekday() == 0


@pytest.mark.parametrize(("days", "severities"), [(-45, []), (-10, ["info"]), (20, ["warning"])])
def test_its_end_is_told_ahead_and_after(days, severities):
    day = shanghai(weekday_after_the_end(days))
    result = run(day[~between(day, *LUNCH)], **QUIET)
    assert [(a.kind, a.severity) for a in fired(result)] == [
        ("calendar_ending", severity) for severity in severities
    ]
    assert all(str(calendar_named("XSHG").last_day) in a.message for a in fired(result))
    assert result.finals[0].blocks > 100


@pytest.mark.parametrize(("days", "warns"), [(-45, False), (-10, True), (20, True)])
def test_check_warns_of_it(tmp_path, monkeypatch, days, warns):
    today = weekday_after_the_end(days)
    monkeypatch.setattr(check, "date", type("Date", (date,), {"today": lambda: today}))
    path = tmp_path / "book.toml"
    path.write_text('[[hedge]]\ntarget = "T"\ninstrument = "S"\ncalendar = "XSHG"\n')
    done = CliRunner().invoke(main, ["check", str(path)])
    assert (done.exit_code, "The calendar XSHG end" in done.stderr) == (0, warns)
