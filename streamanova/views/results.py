"""A finished analysis, split by account, hedge and session, with the sessions that had no ticks."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from functools import cached_property
from typing import Protocol

from msgspec.structs import replace

from streamanova.config.accounts import Account, LedgerConfig
from streamanova.config.hedge import Hedge
from streamanova.config.sessions import Session, schedule_for, session_label, zone_of
from streamanova.config.settings import Settings
from streamanova.model.limits import EVERY
from streamanova.model.messages import Alert, Estimate, Statement
from streamanova.model.times import from_datetime, to_datetime
from streamanova.views import accounts
from streamanova.views.accounts import AccountState, alerts_by_account, firm_first
from streamanova.views.episodes import Episode, causes_among, episodes_of
from streamanova.views.figures import is_closed
from streamanova.views.formatting import count, dates_between
from streamanova.views.hedge_state import (
    HedgeState,
    blank_session,
    last_of_day,
    tally,
    worst_first,
    worst_label,
    worst_session,
)
from streamanova.views.wording import unfinished

_NOT_WATCHED = "This session was not watched: it had too few ticks, or none."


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

    @property
    def final_statements(self) -> Sequence[Statement]: ...

    @property
    def ledger(self) -> LedgerConfig: ...

    @property
    def books(self) -> Mapping[str, Sequence[Hedge]]: ...

    @property
    def closed(self) -> Collection[str]: ...


class Hours:
    """When a hedge or an account is meant to be watched, and the zone of its times."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._schedule = schedule_for(settings)
        self._are_stated = bool(settings.session or settings.calendar)
        self.knows_its_days = bool(settings.days or settings.calendar)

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

    def is_unfinished(self, last_tick: datetime) -> bool:
        """Without stated hours, the end of a past day's data is taken for its close."""
        close, pause = self.close_after(last_tick), timedelta(seconds=self._settings.max_gap)
        return datetime.now(UTC) < close or (self._are_stated and close - last_tick > pause)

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
    """All that is known of one hedge. `sessions` are in order; `courses` and `configs` by date."""

    config: Hedge
    hours: Hours
    sessions: list[HedgeState]
    courses: Mapping[str | None, list[Estimate]]
    dropped: Mapping[str, Mapping[str, int]]
    configs: Mapping[str, Hedge]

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
        parts = (f"{number:,} {label}" for label, number in tally(s.label for s in self.sessions))
        return f"{count(len(self.sessions), 'session')}: {', '.join(parts)}"


@dataclass(frozen=True)
class AccountResult:
    """The sessions of one account or group, in order."""

    sessions: list[AccountState]

    @cached_property
    def worst(self) -> AccountState:
        return min(self.sessions, key=lambda session: session.rank)


class Outcome:
    """A whole result: its accounts with the firm first, and its hedges from the worst."""

    def __init__(self, result: ResultLike) -> None:
        self.hedges = split_by_hedge(result)
        self.sessions = [session for hedge in self.hedges for session in hedge.sessions]
        names = {hedge.name for hedge in self.hedges}
        self.unowned = episodes_of(a for a in result.alerts if a.hedge not in names)  # by a hedge
        zones = {hedge.zone for hedge in self.hedges}
        self.zone = zones.pop() if len(zones) == 1 else UTC
        running = (s.estimate for s in self.sessions if not is_closed(s.estimate))
        # By date, the latest tick of the sessions whose data ends before their close.
        self.unfinished = dict(sorted((e.session, e.time) for e in running if e.session and e.time))
        self.accounts = self._split_by_account(result)

    @property
    def label(self) -> str:
        labels = [each.worst.label for each in self.hedges]
        labels += [each.worst.label for each in self.accounts]
        return worst_label([*labels, *(x.fired.severity for x in causes_among(self.unowned))])

    @property
    def unfinished_days(self) -> list[str]:
        """`2026-01-05 is unfinished, as of 10:59 UTC`."""
        return [f"{day} is {unfinished(time, self.zone)}" for day, time in self.unfinished.items()]

    def latest_of_firm(self) -> str:
        """The firm's last session and what to do, if that is not the worst one, which leads."""
        firm = self.accounts[0]
        if (latest := firm.sessions[-1]) is firm.worst:
            return ""
        day = latest.statement.session
        to_do = accounts.action(latest, self.accounts_on(day))
        return f"{day} is {latest.label}. {accounts.money(latest)} {to_do}".strip()

    def accounts_on(self, day: str | None) -> list[AccountState]:
        sessions = (session for account in self.accounts for session in account.sessions)
        return firm_first(session for session in sessions if session.statement.session == day)

    def _split_by_account(self, result: ResultLike) -> list[AccountResult]:
        statements, alerts = defaultdict(list), alerts_by_account(self.unowned)
        for s in sorted(result.final_statements, key=lambda s: s.session or ""):
            statements[s.account].append(s)
        cut = [own[-1] for name, own in statements.items() if name not in result.closed]
        hours = {
            name: _account_hours(result, name)
            for name, own in statements.items()
            if not own[-1].members and name != EVERY
        }
        if hours and not self.hedges:
            self.zone = next(iter(hours.values())).zone
        for s in cut:
            its_hours = hours.get(s.account)
            if s.time and s.session and its_hours and its_hours.is_unfinished(s.time):
                self.unfinished.setdefault(s.session, s.time)
        for s in cut:
            if s.session in self.unfinished:
                statements[s.account][-1] = replace(s, final=False, risk_at_close=None)
        missed = {name: _missed_days(own, statements[name]) for name, own in hours.items()}
        results = {}
        for name, own in statements.items():
            members = own[-1].members
            days = {day for each in members or [name] for day in missed.get(each, ())}
            days.difference_update(s.session for s in own)
            blanks = (Statement(name, session=day, final=True, members=members) for day in days)
            sessions = _with_alerts(own, alerts.get(name, ()))
            sessions += [AccountState(blank, (), _NOT_WATCHED) for blank in blanks]
            results[name] = AccountResult(sorted(sessions, key=lambda s: s.statement.session or ""))
        worst = firm_first(account.worst for account in results.values())
        return [results[each.statement.account] for each in worst]


def _account_hours(result: ResultLike, name: str) -> Hours:
    account = next((each for each in result.ledger.accounts if each.name == name), Account(name))
    hedges = [hedge for hedge in result.hedges if hedge.account == name]
    return Hours(result.ledger.settings_of(account, hedges))


def _missed_days(hours: Hours, statements: Sequence[Statement]) -> set[str]:
    """The days between an account's first and last statements that have none."""
    if not (watched := {s.session for s in statements if s.session}):
        return set()
    return set(_expected_days(hours, watched, dates_between(min(watched), max(watched)))) - watched


def _with_alerts(statements: list[Statement], episodes: Iterable[Episode]) -> list[AccountState]:
    """Give each alert to the first session that had not ended when it fired."""
    own: list[list[Episode]] = [[] for _ in statements]
    for episode in episodes:
        later = (n for n, s in enumerate(statements) if s.time and s.time >= episode.fired.since)
        place = next(later, len(statements) - 1)
        is_open = not statements[place].final and episode.state == "session_end"
        own[place].append(Episode(episode.fired) if is_open else episode)
    return list(map(AccountState, statements, own))


def split_by_hedge(result: ResultLike) -> list[HedgeResult]:
    """Split a result by hedge, and order the hedges by their worst sessions."""
    courses: dict[str, dict[str | None, list[Estimate]]] = defaultdict(lambda: defaultdict(list))
    alerts: dict[str, list[Alert]] = defaultdict(list)
    for estimate in result.estimates:
        courses[estimate.hedge][estimate.session].append(estimate)
    for alert in result.alerts:
        alerts[alert.hedge].append(alert)
    days = sorted({day for own in courses.values() for day in own if day})
    books = _daily_books(result, days)
    by_name = {}
    for hedge in result.hedges:
        name, hours, own = hedge.name, Hours(hedge.resolve()), dict(courses[hedge.name])
        configs = {day: book[name] for day, book in books.items() if name in book}
        if days and not (configs or any(own) or alerts[name]):
            continue  # it joined the book after the last session
        episodes, closed = episodes_of(alerts[name]), name in result.closed
        sessions = list(_sessions(hedge, hours, own, episodes, configs, closed))
        dropped = {s: result.dropped[s] for s in hedge.symbols if s in result.dropped}
        by_name[name] = HedgeResult(hedge, hours, sessions, own, dropped, configs)
    return [by_name[each.name] for each in worst_first(r.worst for r in by_name.values())]


def _daily_books(result: ResultLike, days: Sequence[str]) -> dict[str, dict[str, Hedge]]:
    """Each date's hedges by name. A date with no session has the book of the one before."""
    if not days:
        return {}
    book, books = {hedge.name: hedge for hedge in result.hedges}, {}
    for day in dates_between(days[0], days[-1]):
        if day in result.books:
            book = {hedge.name: hedge for hedge in result.books[day]}
        books[day] = book
    return books


def _sessions(
    hedge: Hedge,
    hours: Hours,
    courses: Mapping[str | None, list[Estimate]],
    episodes: Sequence[Episode],
    due: Collection[str],
    reached_close: bool,
) -> Iterator[HedgeState]:
    finals = {
        day: last_of_day(course)
        for day, course in courses.items()
        if day and _saw_prices(course[-1])
    }
    if not finals:
        reasons = (course[-1].waiting_for for course in courses.values())
        needed = next(filter(None, reasons), "ticks of every leg")
        blank = replace(_blank(hedge, None), waiting_for=needed)
        yield HedgeState(blank, episodes, f"It was never watched. It needed {needed}.")
        return
    by_day = _by_session(episodes, finals.values(), hours)
    days = sorted({*finals, *by_day, *_expected_days(hours, set(finals), due)})
    for day in days:
        own = by_day.get(day, [])
        if day not in finals:
            yield HedgeState(_blank(hedge, day), own, _NOT_WATCHED)
        elif day == days[-1] and not reached_close:
            yield _last_session(finals[day], own, hours)
        else:
            yield HedgeState(finals[day], own)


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


def _expected_days(hours: Hours, watched: set[str], due: Collection[str]) -> Iterator[str]:
    """The days on which the hedge should have had a session, of those when it was in the book."""
    first, last = (date.fromisoformat(pick([*due, *watched])) for pick in (min, max))
    weekdays = {*range(5), *(date.fromisoformat(day).weekday() for day in watched)}
    for day in hours.days(first, last):
        if day.isoformat() in due and (hours.knows_its_days or day.weekday() in weekdays):
            yield day.isoformat()


def _last_session(final: Estimate, episodes: list[Episode], hours: Hours) -> HedgeState:
    """If the data ends before the close, show the session as unfinished and its alerts as open."""
    assert final.time
    close = hours.close_after(final.time)
    if not hours.is_unfinished(final.time):
        return HedgeState(final, episodes)
    episodes = [
        Episode(each.fired)
        if each.ended and each.state == "session_end" and each.ended.time < close
        else each
        for each in episodes
    ]
    if any(episode.state == "session_end" for episode in episodes):  # it did reach its close
        return HedgeState(final, episodes)
    # The analysis took the data's end for the close, so it projected nothing.
    money = replace(final.money, risk_at_close=None) if final.money else None
    stale = any(alert.kind == "stale_feed" and not ended for alert, ended in episodes)
    status = "stale" if stale else final.verdict
    return HedgeState(replace(final, final=False, status=status, money=money), episodes)
