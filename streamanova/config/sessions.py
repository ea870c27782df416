"""Trading sessions: by hours in a time zone, or from an exchange's calendar."""

import functools
from collections.abc import Callable
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

from streamanova.config.calendars import calendar_named
from streamanova.config.settings import WEEKDAYS, Settings
from streamanova.model.times import EPOCH, SECOND, to_datetime


class Session(NamedTuple):
    """Ticks from `opens` up to, but not at, `closes`. `day` counts days since 1970."""

    opens: int
    closes: int
    day: int


# The session that holds a time, or else the next one.
Schedule = Callable[[int], Session]


def schedule_for(settings: Settings) -> Schedule:
    if settings.calendar:
        return _exchange(settings.calendar.strip())
    return _hours(settings.session or "00:00-24:00", settings.timezone or "UTC", settings.days)


@functools.lru_cache(maxsize=4096)
def session_label(day: int) -> str:
    return (EPOCH.date() + timedelta(days=day)).isoformat()


@functools.cache
def _hours(hours: str, zone_name: str, days: str | None) -> Schedule:
    zone = ZoneInfo(zone_name)
    opens, closes = (timedelta(hours=int(t[:2]), minutes=int(t[3:])) for t in hours.split("-"))
    closes = closes or timedelta(days=1)
    if closes <= opens:  # it crosses midnight, and is named after the day on which it closes
        opens -= timedelta(days=1)

    def instant(day: date, offset: timedelta) -> int:
        # Adding to an aware datetime moves the wall clock, which is what daylight saving needs.
        return int((datetime.combine(day, time(), zone) + offset).timestamp()) * SECOND

    def session_at(moment: int) -> Session:
        day = to_datetime(moment).astimezone(zone).date()
        while instant(day, closes) <= moment or (days and WEEKDAYS[day.weekday()] not in days):
            day += timedelta(days=1)
        return Session(instant(day, opens), instant(day, closes), (day - EPOCH.date()).days)

    return session_at


@functools.cache
def _exchange(name: str) -> Schedule:
    calendar = calendar_named(name)
    return lambda moment: Session(*calendar.day_at(moment)[:3])


def zone_of(settings: Settings) -> tzinfo:
    if settings.calendar and not settings.timezone:
        return calendar_named(settings.calendar).zone
    return ZoneInfo(settings.timezone) if settings.timezone else UTC


def is_trading(settings: Settings, moment: int) -> bool:
    """Whether a session is open then, and not at its lunch break."""
    if not settings.calendar:
        return schedule_for(settings)(moment).opens <= moment
    day = calendar_named(settings.calendar).day_at(moment)
    return day.opens <= moment and not day.break_from <= moment < day.break_to
