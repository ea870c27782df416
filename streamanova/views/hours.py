"""When a hedge is meant to be watched, and the time zone that its times are shown in."""

from collections.abc import Iterator
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cached_property

from streamanova.config.hedge import Hedge
from streamanova.config.sessions import Session, schedule_for, session_label, zone_of
from streamanova.model.messages import Estimate
from streamanova.model.times import MOST_UNWATCHED, SECOND, from_datetime, to_datetime
from streamanova.views.figures import moment as in_words

_EARLY = timedelta(seconds=MOST_UNWATCHED / SECOND)


class Hours:
    def __init__(self, hedge: Hedge) -> None:
        self._settings = settings = hedge.resolve()
        self._schedule = schedule_for(settings)
        self.are_stated = bool(settings.session or settings.calendar)
        self.knows_its_days = bool(settings.days or settings.calendar)
        self.longest_pause = timedelta(seconds=settings.max_gap)

    @cached_property
    def zone(self) -> tzinfo:
        return zone_of(self._settings)

    def __str__(self) -> str:
        settings = self._settings
        if settings.calendar:
            return f"the hours of {settings.calendar.strip().upper()}, in {self.zone} time"
        days = f" on {settings.days.replace(',', ', ')}" if settings.days else ""
        return f"{settings.session or 'all day,'} {self.zone} time{days}"

    def day_at(self, moment: datetime) -> str | None:
        """The date of the session that holds `moment`, if any does."""
        session = self._at(moment)
        return session_label(session.day) if session.opens <= from_datetime(moment) else None

    def close_after(self, moment: datetime) -> datetime:
        """A moment on the stroke of a close counts with the session that it ends."""
        return to_datetime(self._at(moment - timedelta.resolution).closes)

    def early_end(self, final: Estimate) -> str | None:
        """In words, if the session's ticks stopped well before a stated close."""
        last = final.time
        if last and self.are_stated and self.close_after(last) - last > _EARLY:
            return f"It was not watched after {in_words(last, self.zone, last)}."
        return None

    def days(self, first: date, last: date) -> Iterator[date]:
        """The dates of its sessions from `first` to `last`."""
        session = self._at(datetime.combine(first, time(), UTC) - timedelta(days=1))
        while (day := date.fromisoformat(session_label(session.day))) <= last:
            if day >= first and session.opens < session.closes:
                yield day
            session = self._schedule(session.closes)

    def _at(self, moment: datetime) -> Session:
        return self._schedule(max(from_datetime(moment), 0))
