"""An exchange's sessions and lunch breaks, from `exchange_calendars`."""

import functools
from datetime import date, datetime, timedelta, tzinfo
from typing import Any, NamedTuple

from streamanova.model.errors import ConfigError
from streamanova.model.text import nearest
from streamanova.model.times import DAY, EPOCH, from_datetime, to_datetime

NOTICE = timedelta(days=30)  # how long before its last day a calendar's end is news


class TradingDay(NamedTuple):
    """Times are nanoseconds, and those of the break are 0 if there is none."""

    opens: int
    closes: int
    day: int
    break_from: int = 0
    break_to: int = 0


class Calendar:
    """An exchange's trading days. Past `last_day` it assumes regular hours and no holidays."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._years: dict[int, list[TradingDay]] = {}

    @functools.cached_property
    def _rules(self) -> Any:
        """Load a short span of the calendar, which is enough to read its hours and bounds."""
        import exchange_calendars

        try:
            return exchange_calendars.get_calendar(self.name, start="2025-01-01", end="2025-01-31")
        except ValueError:
            return exchange_calendars.get_calendar(self.name)

    @property
    def zone(self) -> tzinfo:
        return self._rules.tz

    @functools.cached_property
    def last_day(self) -> date | None:
        bound = self._rules.bound_max()
        return None if bound is None else bound.date()

    def day_at(self, moment: int) -> TradingDay:
        """The session that holds a time, or else the next. Before the first it is an empty one."""
        year = to_datetime(moment).year
        ahead = (s for y in (year - 1, year, year + 1) for s in self._year(y) if s.closes > moment)
        tomorrow = moment + DAY
        return next(ahead, TradingDay(tomorrow, tomorrow, tomorrow // DAY))

    def ending(self, today: date) -> str | None:
        """Return a warning if the calendar has run out by `today`, or soon will."""
        if self.last_day is None or today < self.last_day - NOTICE:
            return None
        ends, keeps = ("ended", "keep") if today > self.last_day else ("ends", "will then keep")
        return (
            f"The calendar {self.name} {ends} on {self.last_day}, so sessions {keeps} its usual "
            "hours, with no holidays or half days"
        )

    def _year(self, year: int) -> list[TradingDay]:
        if year not in self._years:
            first, last = date(year, 1, 1), date(year, 12, 31)
            known = min(self.last_day or last, last)
            dates = (first + timedelta(days=n) for n in range((last - first).days + 1))
            usual = [d for d in dates if d > known and self._rules.weekmask[d.weekday()] == "1"]
            self._years[year] = self._listed(first, known) + list(map(self._usual, usual))
        return self._years[year]

    def _listed(self, first: date, last: date) -> list[TradingDay]:
        import exchange_calendars

        if (bound := self._rules.bound_min()) is not None:
            first = max(first, bound.date())
        try:
            table = exchange_calendars.get_calendar(self.name, start=first, end=last).schedule
        except (ValueError, exchange_calendars.errors.CalendarError):
            return []  # it does not cover them
        columns = (table[name] for name in ("open", "close", "break_start", "break_end"))
        return [
            TradingDay(o.value, c.value, day.value // DAY, max(start.value, 0), max(end.value, 0))
            for day, o, c, start, end in zip(table.index, *columns, strict=True)
        ]

    def _usual(self, day: date) -> TradingDay:
        rules = self._rules

        def instant(times: Any, days_later: int = 0) -> int:
            if not times or times[-1][1] is None:
                return 0
            on = day + timedelta(days=days_later)
            return from_datetime(datetime.combine(on, times[-1][1], rules.tz))

        return TradingDay(
            instant(rules.open_times, rules.open_offset),
            instant(rules.close_times, rules.close_offset),
            (day - EPOCH.date()).days,
            instant(rules.break_start_times),
            instant(rules.break_end_times),
        )


@functools.cache
def calendar_named(name: str) -> Calendar:
    try:
        import exchange_calendars
    except ImportError:
        raise ConfigError(
            f"calendar = {name!r} needs the 'calendars' extra: pip install exchange_calendars"
        ) from None
    proper = nearest(name.strip(), exchange_calendars.get_calendar_names())
    if proper is None or proper.lower() != name.strip().lower():
        raise ConfigError(f"calendar = {name!r} is not known; the nearest is {proper!r}")
    return Calendar(proper)
