"""A finished analysis, split by hedge and session, with the sessions that had no ticks."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cached_property
from typing import Protocol

from msgspec.structs import replace

from streamanova.config.hedge import Hedge
from streamanova.config.sessions import Session, schedule_for, session_label, zone_of
from streamanova.model.messages import Alert, Estimate
from streamanova.model.times import MOST_UNWATCHED, SECOND, from_datetime, to_datetime
from streamanova.views.episodes import Episode, episodes_of
from streamanova.views.formatting import count, moment
from streamanova.views.hedge_state import (
    LABEL_ORDER,
    HedgeState,
    blank_session,
    tally,
    worst_first,
    worst_session,
)

_EARLY = timedelta(seconds=MOST_UNWATCHED / SECOND)


class ResultLike(Protocol):
    """What views read of an `analysis.Result`, which lies in a layer above them."""

    @property
    def estimates(self) -> Sequence[Estimate]: ...

    @property
    def alerts(self) -> Sequence[Alert]: ...

    @property
    def hedges(self) -> Sequence[Hedge]: ...

    @property
    def dropped(self) -> Mapping[str, Mapping[str, int]]: ...

    @property
    def cautions(self) -> Sequence[str]: ...


class Hours:
    """When a hedge is meant to be watched, and the time zone that its times are shown in."""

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

    def day_at(self, when: datetime) -> str | None:
        """The date of the session that holds `when`, if any does."""
        session = self._at(when)
        return session_label(session.day) if session.opens <= from_datetime(when) else None

    def close_after(self, when: datetime) -> datetime:
        """The next close. A time exactly at a close belongs to the session that it ends."""
        return to_datetime(self._at(when - timedelta.resolution).closes)

    def early_end(self, final: Estimate) -> str | None:
        """Return a note if the session's ticks stopped well before a stated close."""
        last = final.time
        if last and self.are_stated and self.close_after(last) - last > _EARLY:
            return f"It was not watched after {moment(last, self.zone, last)}."
        return None

    def days(self, first: date, last: date) -> Iterator[date]:
        """The dates of its sessions from `first` to `last`."""
        session = self._at(datetime.combine(first, time(), UTC) - timedelta(days=1))
        while (day := date.fromisoformat(session_label(session.day))) <= last:
            if day >= first and session.opens < session.closes:
                yield day
            session = self._schedule(session.closes)

    def _at(self, when: datetime) -> Session:
        return self._schedule(max(from_datetime(when), 0))


@dataclass(frozen=True)
class HedgeResult:
    """All that is known of one hedge. `sessions` are in order, and `courses` by their date."""

    config: Hedge
    hours: Hours
    sessions: list[HedgeState]
    courses: Mapping[str | None, list[Estimate]]
    dropped: Mapping[str, Mapping[str, int]]

    @property
    def name(self) -> str:
        return self.config.name

    @property
    def zone(self) -> tzinfo:
        return self.hours.zone

    @cached_property
    def worst(self) -> HedgeState:
        return worst_session(self.sessions)

    @cached_property
    def worst_watched(self) -> HedgeState:
        """The worst session that has figures, which is the one to show first."""
        return worst_session([each for each in self.sessions if each.watched] or self.sessions)

    @cached_property
    def latest(self) -> HedgeState:
        """The last watched session, which has the position that a trade would start from."""
        return next((each for each in self.sessions[::-1] if each.watched), self.worst)

    def tally(self) -> str:
        """`5 sessions: 1 critical, 1 unwatched, 3 good`."""
        parts = (f"{number:,} {label}" for label, number in tally(self.sessions))
        return f"{count(len(self.sessions), 'session')}: {', '.join(parts)}"


def split_by_hedge(result: ResultLike) -> list[HedgeResult]:
    """Split a result by hedge, and order the hedges by their worst sessions."""
    courses: dict[str, dict[str | None, list[Estimate]]] = defaultdict(lambda: defaultdict(list))
    alerts: dict[str, list[Alert]] = defaultdict(list)
    for estimate in result.estimates:
        courses[estimate.hedge][estimate.session].append(estimate)
    for alert in result.alerts:
        alerts[alert.hedge].append(alert)
    book_days = {day for own in courses.values() for day in own if day}
    by_name = {}
    for hedge in result.hedges:
        hours, own = Hours(hedge), dict(courses[hedge.name])
        sessions = list(_sessions(hedge, hours, own, episodes_of(alerts[hedge.name]), book_days))
        dropped = {s: result.dropped[s] for s in hedge.symbols if s in result.dropped}
        by_name[hedge.name] = HedgeResult(hedge, hours, sessions, own, dropped)
    return [by_name[each.name] for each in worst_first(r.worst for r in by_name.values())]


def unowned_alerts(result: ResultLike) -> list[Episode]:
    """The alerts that belong to no hedge, such as a fill in a symbol that none covers."""
    names = {hedge.name for hedge in result.hedges}
    return episodes_of(alert for alert in result.alerts if alert.hedge not in names)


def book_label(book: Iterable[HedgeResult], unowned: Iterable[Episode]) -> str:
    """The worst of every session, and of the alerts that belong to no hedge."""
    labels = {hedge.worst.label for hedge in book} | {each.fired.severity for each in unowned}
    return next((label for label in LABEL_ORDER if label in labels), "unknown")


def _sessions(
    hedge: Hedge,
    hours: Hours,
    courses: Mapping[str | None, list[Estimate]],
    episodes: Sequence[Episode],
    book_days: set[str],
) -> Iterator[HedgeState]:
    finals = {day: course[-1] for day, course in courses.items() if day and _saw_prices(course[-1])}
    if not finals:
        reasons = (course[-1].waiting_for for course in courses.values())
        lacked = next(filter(None, reasons), "ticks of every leg")
        blank = replace(_blank(hedge, None), waiting_for=lacked)
        yield HedgeState(blank, episodes, f"It was never watched. It lacked {lacked}.")
        return
    by_day = _by_session(episodes, finals.values(), hours)
    days = sorted({*finals, *by_day, *_expected_days(hours, set(finals), book_days)})
    for day in days:
        own = by_day.get(day, [])
        if day not in finals:
            blind = "This session was not watched: it had too few ticks, or none."
            yield HedgeState(_blank(hedge, day), own, blind)
        elif day == days[-1]:
            yield _last_session(finals[day], own, hours)
        else:
            yield HedgeState(finals[day], own, hours.early_end(finals[day]))


def _saw_prices(e: Estimate) -> bool:
    return e.time is not None and (e.blocks > 0 or None not in (e.target_price, e.instrument_price))


def _blank(hedge: Hedge, day: str | None) -> Estimate:
    return replace(blank_session(hedge.name, day), target=hedge.target, instrument=hedge.instrument)


def _by_session(
    episodes: Iterable[Episode], finals: Iterable[Estimate], hours: Hours
) -> dict[str, list[Episode]]:
    """Assign each alert to the session in which it fired or, outside hours, the one before."""
    ends = sorted((e.time, e.session) for e in finals if e.time and e.session)
    by_day = defaultdict(list)
    for episode in episodes:
        fired = episode.fired.since
        _, before = ends[max(bisect_right(ends, fired, key=lambda end: end[0]) - 1, 0)]
        by_day[hours.day_at(fired) or before].append(episode)
    return by_day


def _expected_days(hours: Hours, watched: set[str], book_days: set[str]) -> Iterator[str]:
    """The days within the data's span on which the hedge should have had a session."""
    first, last = (date.fromisoformat(pick(book_days)) for pick in (min, max))
    weekdays = {*range(5), *(date.fromisoformat(day).weekday() for day in watched)}
    for day in hours.days(first, last):
        if hours.knows_its_days or day.weekday() in weekdays:
            yield day.isoformat()


def _last_session(final: Estimate, episodes: list[Episode], hours: Hours) -> HedgeState:
    """If the data ends before the close, show the session as unfinished and its alerts as open."""
    assert final.time
    close = hours.close_after(final.time)
    running = datetime.now(UTC) < close
    if not running and close - final.time <= hours.longest_pause:
        return HedgeState(final, episodes)
    episodes = [
        Episode(each.fired)
        if each.ended and each.state == "session_end" and each.ended.time < close
        else each
        for each in episodes
    ]
    if any(episode.state == "session_end" for episode in episodes):  # it did reach its close
        return HedgeState(final, episodes, hours.early_end(final))
    if running or hours.are_stated:
        # The analysis took the data's end for the close, so it projected nothing.
        money = replace(final.money, risk_at_close=None) if final.money else None
        stale = any(alert.kind == "stale_feed" and not ended for alert, ended in episodes)
        final = replace(final, final=False, status="stale" if stale else final.verdict, money=money)
    return HedgeState(final, episodes)
