"""A finished analysis, taken apart by hedge and session, with the sessions that had no ticks."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, date, datetime, tzinfo
from functools import cached_property

from msgspec.structs import replace

from streamanova.config.hedge import Hedge
from streamanova.model.messages import Alert, Estimate
from streamanova.views.episodes import Episode, episodes_of
from streamanova.views.figures import count
from streamanova.views.hours import Hours
from streamanova.views.outcome import Outcome
from streamanova.views.ranking import worst_first, worst_session
from streamanova.views.standing import LABEL_ORDER, Standing, blank_session, tally


@dataclass(frozen=True)
class Review:
    """All that is known of one hedge. `sessions` are in order, and `courses` by their date."""

    hedge: Hedge
    hours: Hours
    sessions: list[Standing]
    courses: Mapping[str | None, list[Estimate]]
    dropped: Mapping[str, Mapping[str, int]]

    @property
    def name(self) -> str:
        return self.hedge.name

    @property
    def zone(self) -> tzinfo:
        return self.hours.zone

    @cached_property
    def worst(self) -> Standing:
        return worst_session(self.sessions)

    @cached_property
    def worst_watched(self) -> Standing:
        """The one to open on, since an unwatched session has no figures."""
        return worst_session([each for each in self.sessions if each.watched] or self.sessions)

    @cached_property
    def latest(self) -> Standing:
        """The last that was watched, which has the position that a trade would start from."""
        return next((each for each in self.sessions[::-1] if each.watched), self.worst)

    def tally(self) -> str:
        """`5 sessions: 1 critical, 1 unwatched, 3 good`."""
        parts = (f"{number:,} {label}" for label, number in tally(self.sessions))
        return f"{count(len(self.sessions), 'session')}: {', '.join(parts)}"


def reviews(result: Outcome) -> list[Review]:
    """Worst first, each by its worst session."""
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
        by_name[hedge.name] = Review(hedge, hours, sessions, own, dropped)
    return [by_name[each.name] for each in worst_first(r.worst for r in by_name.values())]


def unowned_alerts(result: Outcome) -> list[Episode]:
    """Those that belong to no hedge, such as a fill in a symbol that none covers."""
    names = {hedge.name for hedge in result.hedges}
    return episodes_of(alert for alert in result.alerts if alert.hedge not in names)


def book_label(book: Iterable[Review], unowned: Iterable[Episode]) -> str:
    """The worst of every session, and of the alerts that belong to no hedge."""
    labels = {review.worst.label for review in book} | {each.fired.severity for each in unowned}
    return next((label for label in LABEL_ORDER if label in labels), "unknown")


def _sessions(
    hedge: Hedge,
    hours: Hours,
    courses: Mapping[str | None, list[Estimate]],
    episodes: Sequence[Episode],
    book_days: set[str],
) -> Iterator[Standing]:
    finals = {day: course[-1] for day, course in courses.items() if day and _saw_prices(course[-1])}
    if not finals:
        reasons = (course[-1].waiting_for for course in courses.values())
        lacked = next(filter(None, reasons), "ticks of every leg")
        blank = replace(_blank(hedge, None), waiting_for=lacked)
        yield Standing(blank, episodes, f"It was never watched. It lacked {lacked}.")
        return
    by_day = _by_session(episodes, finals.values(), hours)
    days = sorted({*finals, *by_day, *_expected_days(hours, set(finals), book_days)})
    for day in days:
        own = by_day.get(day, [])
        if day not in finals:
            blind = "This session was not watched: it had too few ticks, or none."
            yield Standing(_blank(hedge, day), own, blind)
        elif day == days[-1]:
            yield _last_session(finals[day], own, hours)
        else:
            yield Standing(finals[day], own, hours.early_end(finals[day]))


def _saw_prices(e: Estimate) -> bool:
    return e.time is not None and (e.blocks > 0 or None not in (e.target_price, e.instrument_price))


def _blank(hedge: Hedge, day: str | None) -> Estimate:
    return replace(blank_session(hedge.name, day), target=hedge.target, instrument=hedge.instrument)


def _by_session(
    episodes: Iterable[Episode], finals: Iterable[Estimate], hours: Hours
) -> dict[str, list[Episode]]:
    """Each goes to the session in which it fired. Outside the hours, that is the one before."""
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


def _last_session(final: Estimate, episodes: list[Episode], hours: Hours) -> Standing:
    """An analysis ends the last session where its data ends, but that ends no alert."""
    assert final.time
    close = hours.close_after(final.time)
    running = datetime.now(UTC) < close
    if not running and close - final.time <= hours.longest_pause:
        return Standing(final, episodes)
    episodes = [
        Episode(each.fired)
        if each.ended and each.state == "session_end" and each.ended.time < close
        else each
        for each in episodes
    ]
    if any(episode.state == "session_end" for episode in episodes):  # it did reach its close
        return Standing(final, episodes, hours.early_end(final))
    if running or hours.are_stated:
        # The analysis took the data's end for the close, so it projected nothing.
        money = replace(final.money, risk_at_close=None) if final.money else None
        stale = any(alert.kind == "stale_feed" and not ended for alert, ended in episodes)
        final = replace(final, final=False, status="stale" if stale else final.verdict, money=money)
    return Standing(final, episodes)
