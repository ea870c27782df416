"""The view of one hedge, now or on a day of the archive."""

import secrets
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from msgspec import Struct

from streamanova.model.messages import Estimate
from streamanova.views import formatting as f
from streamanova.views import wording as w
from streamanova.views.episodes import Episode
from streamanova.views.figures import is_closed
from streamanova.views.hedge_state import HedgeState, blank_session
from streamanova.views.web.alert_lists import AlertWriter
from streamanova.views.web.alerts_page import missing_alerts_note
from streamanova.views.web.archive_cache import ArchiveCache, with_weekdays_between
from streamanova.views.web.charts import hedge_charts
from streamanova.views.web.hedge_cards import hedge_tables, session_table, summary_card
from streamanova.views.web.histories import Course, Histories
from streamanova.views.web.markup import Content, Html, aside, card, link, state_badges, tag
from streamanova.views.web.service_state import NO_SESSION, ServiceState

MOST_ALERTS = 50
_FIRST_ESTIMATE = timedelta(minutes=5)  # comes at most this long after the open, as a rule
# Revisions count from zero in each process, and a browser may outlive one.
_PROCESS = secrets.token_hex(4)


class HedgeQuery(Struct, frozen=True):
    name: str = ""
    have: str = ""  # the revision of the charts that the browser has, which are then left out


def hedge_page(
    state: ServiceState,
    histories: Histories,
    archive: ArchiveCache,
    query: HedgeQuery,
    writer: AlertWriter,
) -> dict[str, Any]:
    latest = state.estimates.get(query.name)
    sessions = _recent_sessions(archive, query.name, latest, state)
    if latest is None or not state.hedge_state(latest).watched:
        summary = _absent(state, query.name)
        return {"summary": summary, "sessions": sessions, "revision": "", "charts": None}
    course = _archived(archive, latest, state.day) if state.day else histories.course(latest)
    episodes = state.firing.get(latest.hedge, []) + _ended(state, latest, course)
    dropped = w.own_drops([latest], state.heartbeat.dropped if state.heartbeat else {})
    drawn_from = (
        latest.time,
        latest.status,
        str(dropped),
        *((x.fired.id, x.state) for x in episodes),
    )
    revision = f"{_PROCESS}-{course.revision}-{hash(drawn_from)}"
    charts = None
    if revision != query.have:
        charts = hedge_charts(course.estimates, latest, episodes, dropped, writer.zone)._asdict()

    about = w.legs(latest) + (
        f" · as of {f.moment(latest.time, writer.zone)}" if latest.time else ""
    )
    if course.problem:
        about += f" · the earlier part of the session is missing: {course.problem}"
    elif not course.loaded:
        about += " · loading the session's course"
    hedge = state.hedge_state(latest)
    title = state_badges(hedge), tag("h1", latest.hedge), tag("span", about, css="muted")
    return {
        "summary": summary_card(hedge, title, writer),
        "tables": hedge_tables(latest),
        "alerts": _alerts(state, latest, episodes, writer),
        "sessions": sessions,
        "revision": revision,
        "charts": charts,
        "loading": not (course.loaded or course.problem),
    }


def _ended(state: ServiceState, e: Estimate, course: Course) -> list[Episode]:
    """The alerts that ended in this session, whose start is taken from its first estimate."""
    ended = state.ended_in_session(e)
    began = course.estimates[0].time if course.loaded and course.estimates else None
    if began is None or is_closed(e):
        return ended
    return [each for each in ended if each.ended and each.ended.time >= began - _FIRST_ESTIMATE]


def _archived(archive: ArchiveCache, final: Estimate, day: str) -> Course:
    estimates, problem = archive.course(final.hedge, day)
    return Course(
        -len(estimates or ()), tuple(estimates or [final]), estimates is not None, problem
    )


def _alerts(
    state: ServiceState, e: Estimate, episodes: Sequence[Episode], writer: AlertWriter
) -> Html:
    note = missing_alerts_note(state.recent, writer, e.time and e.time - timedelta(days=1))
    listed = writer.table(episodes, MOST_ALERTS) if episodes else None
    everything = link("All its alerts", view="alerts", hedge="", about=e.hedge)
    if not (note or episodes):
        note = "None in this session."
    return card("Alerts", listed, aside(note, " ", everything))


def _recent_sessions(
    archive: ArchiveCache, name: str, latest: Estimate | None, state: ServiceState
) -> Html | None:
    finals, problem = archive.sessions(name)
    if not finals:
        failed = problem and archive.dates().value
        return card("Recent sessions", aside(f"They cannot be read: {problem}")) if failed else None
    by_day = {e.session: HedgeState(e) for e in finals if e.session}
    if latest and latest.session and not (is_closed(latest) and latest.session in by_day):
        by_day[latest.session] = state.hedge_state(latest)
    for day in with_weekdays_between(by_day):
        by_day.setdefault(day, HedgeState(blank_session(name, day), (), NO_SESSION))
    archived = {e.session for e in finals}

    def date_cell(session: HedgeState) -> Content:
        day = str(session.estimate.session)
        if latest and day == latest.session:
            return tag("strong", day)
        return link(day, day=day) if day in archived else day

    latest_first = [by_day[day] for day in sorted(by_day, reverse=True)]
    return card("Recent sessions", session_table(latest_first, date_cell, alerts=False))


def _absent(state: ServiceState, name: str) -> Html:
    why = "The service's book has no hedge of this name."
    if state.day:
        why = f"The archive has no session of this hedge on {state.day}, so it was not watched."
    elif not state.estimates:
        why = f"Waiting for the book of the service at {state.address}."
    return tag("div", tag("h1", name), tag("p", why), css="card")
