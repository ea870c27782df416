"""The view of one hedge or one account, now or on a day of the archive."""

import secrets
from collections.abc import Sequence
from datetime import timedelta
from typing import Any

from msgspec import Struct

from streamanova.model.messages import Estimate
from streamanova.model.statements import last_of_each_session
from streamanova.views import formatting as f
from streamanova.views import wording as w
from streamanova.views.accounts import AccountState
from streamanova.views.episodes import Episode
from streamanova.views.figures import is_closed
from streamanova.views.hedge_state import HedgeState, blank_session
from streamanova.views.service_state import NO_SESSION, ServiceState
from streamanova.views.web.account_cards import (
    account_answers,
    account_table,
    greeks_card,
    positions_card,
)
from streamanova.views.web.alert_lists import AlertWriter
from streamanova.views.web.alerts_page import missing_alerts_note
from streamanova.views.web.archive_cache import ArchiveCache, with_weekdays_between
from streamanova.views.web.charts import hedge_charts
from streamanova.views.web.headline import MOST_ACCOUNTS, account_link
from streamanova.views.web.hedge_cards import hedge_tables, session_table, summary_card
from streamanova.views.web.histories import Course, Histories
from streamanova.views.web.markup import (
    Content,
    Html,
    aside,
    badge,
    card,
    join,
    link,
    plain_badge,
    tag,
)

MOST_ALERTS = MOST_HEDGES = 50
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
    closed = plain_badge("closed") if is_closed(latest) else None
    title = badge(hedge.label), closed, tag("h1", latest.hedge), tag("span", about, css="muted")
    return {
        "summary": summary_card(hedge, title, writer),
        "tables": hedge_tables(latest),
        "alerts": _alerts(state, latest, episodes, writer),
        "sessions": sessions,
        "revision": revision,
        "charts": charts,
        "loading": not (course.loaded or course.problem),
    }


def account_page(
    state: ServiceState, archive: ArchiveCache, name: str, writer: AlertWriter
) -> dict[str, Any]:
    """It fills the parts of a hedge's page, and has no charts."""
    page = {"revision": "", "charts": None, "sessions": _recent_statements(archive, name)}
    account = next((each for each in state.accounts if each.statement.account == name), None)
    if account is None:
        why = f"There is no statement of this account{f' on {state.day}' if state.day else ''}."
        return page | {"summary": tag("div", tag("h1", name), tag("p", why), css="card")}
    s = account.statement
    title = (
        badge(account.label),
        plain_badge("closed") if s.final else None,
        tag("h1", account.name),
        tag("span", f"as of {f.moment(s.time, writer.zone)}", css="muted") if s.time else None,
    )
    body = tag("div", title, css="title"), account_answers(account, state.accounts, writer)
    members = account.members_among(state.accounts)
    names = {name, *s.members}
    hedges = [each for each in state.ranked if each.estimate.account in names]
    none = None if account.episodes else "None of its own. "
    everything = aside(none, link("All its alerts", view="alerts", account="", about=name))
    tables = (
        card("Accounts", account_table(members[:MOST_ACCOUNTS], account_link, account))
        if members
        else None,
        card("Hedges, worst first", session_table(hedges[:MOST_HEDGES], name_cell=_hedge_link))
        if hedges
        else None,
        greeks_card(account.statement),
        positions_card(account),
    )
    listed = writer.table(account.episodes, MOST_ALERTS) if account.episodes else None
    return page | {
        "summary": tag("div", body, css=f"card toned {account.label}"),
        "tables": join(tables),
        "alerts": card("Alerts", listed, everything),
    }


def _hedge_link(hedge: HedgeState) -> Html:
    return link(hedge.name, hedge=hedge.name, account="")


def _recent_statements(archive: ArchiveCache, name: str) -> Html | None:
    finals = last_of_each_session(archive.statements(name).value or ())[::-1]

    def day_link(session: AccountState) -> Html:
        day = str(session.statement.session)
        return link(day, day=day)

    table = account_table([AccountState(each) for each in finals], dated=True, date_cell=day_link)
    return card("Recent sessions", table) if finals else None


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
    return card("Recent sessions", session_table(latest_first, date_cell))


def _absent(state: ServiceState, name: str) -> Html:
    why = "The service's book has no hedge of this name."
    if state.day:
        why = f"It was not in the book on {state.day}."
        if name in state.estimates:
            why = f"The archive has no session of this hedge on {state.day}, so it was not watched."
    elif not state.estimates:
        why = f"Waiting for the book of the service at {state.address}."
    return tag("div", tag("h1", name), tag("p", why), css="card")
