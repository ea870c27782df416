"""Trading sessions: by hours in a time zone, or from an exchange's calendar."""

import functools
from collections.abc import Callable
from datetime import date, datetime, time, timedelta
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from streamanova.config.settings import WEEKDAYS, Settings
from streamanova.model.errors import ConfigError
from streamanova.model.text import nearest
from streamanova.model.times import DAY, EPOCH, SECOND, to_datetime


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
    try:
        import exchange_calendars
    except ImportError:
        raise ConfigError(
            f"calendar = {name!r} needs the 'calendars' extra: pip install exchange_calendars"
        ) from None
    known = exchange_calendars.get_calendar_names()
    proper = nearest(name, known)
    if proper is None or proper.lower() != name.lower():
        raise ConfigError(f"calendar = {name!r} is not known; the nearest is {proper!r}")

    @functools.lru_cache(maxsize=8)
    def sessions_of(year: int) -> Any:
        try:
            table = exchange_calendars.get_calendar(
                proper, start=f"{year}-01-01", end=f"{year}-12-31"
            ).schedule
        except (ValueError, exchange_calendars.errors.CalendarError):
            return []  # a year that the calendar does not cover has no sessions
        rows = zip(table["open"], table["close"], table.index, strict=True)
        return [Session(o.value, c.value, day.value // DAY) for o, c, day in rows]

    def session_at(moment: int) -> Session:
        year = to_datetime(moment).year
        ahead = (s for y in (year - 1, year, year + 1) for s in sessions_of(y) if s.closes > moment)
        tomorrow = moment + DAY
        return next(ahead, Session(tomorrow, tomorrow, tomorrow // DAY))

    return session_at
