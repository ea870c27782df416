"""The view of one hedge, now or on a day of the archive."""

import secrets
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from msgspec import Struct

from streamanova.model.messages import Estimate
from streamanova.views import figures as f
from streamanova.views import wording as w
from streamanova.views.episodes import Episode
from streamanova.views.standing import Standing, blank_session, is_closed
from streamanova.views.web.alert_lists import AlertWriter
from streamanova.views.web.alerts_page import incompleteness
from streamanova.views.web.badges import link, standing_badges
from streamanova.views.web.charts import hedge_charts
from streamanova.views.web.histories import Course, Histories
from streamanova.views.web.markup import Content, Html, aside, card, tag
from streamanova.views.web.past import Past, with_weekdays_between
from streamanova.views.web.service_state import NO_SESSION, ServiceState
from streamanova.views.web.summary import summary_card
from streamanova.views.web.tables import hedge_tables, session_table

MOST_ALERTS = 50
_FIRST_ESTIMATE = timedelta(minutes=5)  # comes at most this long after the open, as a rule
# Revisions count from zero in each process, and a browser may outlive one.
_PROCESS = secrets.token_hex(4)


class HedgeQuery(Struct, frozen=True):
    name: str = ""
    have: str = ""  # the revision of the charts that the browser has, which are then left out


def hedge_page(
    state: ServiceState, histories: Histories, past: Past, query: HedgeQuery, writer: AlertWriter
) -> dict[str, Any]:
    latest = state.estimates.get(query.name)
    sessions = _recent_sessions(past, query.name, latest, state)
    if latest is None or not state.standing(latest).watched:
        summary = _absent(state, query.name)
        return {"summary": summary, "sessions": sessions, "revision": "", "charts": None}
    course = _archived(past, latest, state.day) if state.day else histories.course(latest)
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
    standing = state.standing(latest)
    title = standing_badges(standing), tag("h1", latest.hedge), tag("span", about, css="muted")
    return {
        "summary": summary_card(standing, title, writer),
        "tables": hedge_tables(latest),
        "alerts": _alerts(state, latest, episodes, writer),
        "sessions": sessions,
        "revision": revision,
        "charts": charts,
        "loading": not (course.loaded or course.problem),
    }


def _ended(state: ServiceState, e: Estimate, course: Course) -> list[Episode]:
    """With the course at hand, the session's start is known better than from the alerts alone."""
    ended = state.ended_in_session(e)
    began = course.estimates[0].time if course.loaded and course.estimates else None
    if began is None or is_closed(e):
        return ended
    return [each for each in ended if each.ended and each.ended.time >= began - _FIRST_ESTIMATE]


def _archived(past: Past, final: Estimate, day: str) -> Course:
    estimates, problem = past.course(final.hedge, day)
    return Course(
        -len(estimates or ()), tuple(estimates or [final]), estimates is not None, problem
    )


def _alerts(
    state: ServiceState, e: Estimate, episodes: Sequence[Episode], writer: AlertWriter
) -> Html:
    note = incompleteness(state.recent, writer, e.time and e.time - timedelta(days=1))
    listed = writer.table(episodes, MOST_ALERTS) if episodes else None
    everything = link("All its alerts", view="alerts", hedge="", about=e.hedge)
    return card(
        "Alerts", listed, aside(note or "None in this session." * (not episodes), " ", everything)
    )


def _recent_sessions(
    past: Past, name: str, latest: Estimate | None, state: ServiceState
) -> Html | None:
    finals, problem = past.sessions(name)
    if not finals:
        failed = problem and past.dates().value
        return card("Recent sessions", aside(f"They cannot be read: {problem}")) if failed else None
    by_day = {e.session: Standing(e) for e in finals if e.session}
    if latest and latest.session and not (is_closed(latest) and latest.session in by_day):
        by_day[latest.session] = state.standing(latest)
    for day in with_weekdays_between(by_day):
        by_day.setdefault(day, Standing(blank_session(name, day), (), NO_SESSION))
    archived = {e.session for e in finals}

    def date_cell(session: Standing) -> Content:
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
