"""The list of alerts, firing and ended, and the mutes that are in force."""

from datetime import datetime
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from streamanova.model.text import listing
from streamanova.views import formatting as f
from streamanova.views import wording as w
from streamanova.views.episodes import Episode, by_cause, latest_first
from streamanova.views.recent_alerts import KEPT_FOR, RecentAlerts
from streamanova.views.service_state import ServiceState
from streamanova.views.web.alert_lists import AlertWriter
from streamanova.views.web.markup import Html, aside, card, join, tag

MOST_ROWS = 300


class AlertsQuery(Struct, frozen=True):
    about: Annotated[str, Meta(max_length=400)] = ""  # part of a name, or a whole group's
    kind: str = ""
    severity: Literal["", "critical", "warning", "info"] = ""
    state: Literal["", "firing", "resolved", "muted"] = ""


def alerts_page(state: ServiceState, query: AlertsQuery, writer: AlertWriter) -> dict[str, Any]:
    episodes = state.all_episodes()
    exact = query.about in state.estimates  # H1 is not asked for with H10 to H19
    chosen = latest_first(each for each in episodes if _matches(each, query, exact, writer))
    one_group = query.about and all(each.fired.group == query.about for each in chosen)
    groups = [[each] for each in chosen] if one_group or exact else by_cause(chosen)
    note = missing_alerts_note(state.recent, writer, state.now and state.now - KEPT_FOR)
    none = "No alert matches the filters." if episodes else "No alert has fired."
    if unwatched := _unwatched_note(state):
        note = unwatched
    listed = card(
        f.count(len(chosen), "alert")
        + (f" of {state.day}" if state.day else f" of the last {KEPT_FOR.days} days"),
        writer.table_of(groups, MOST_ROWS, named=True) if chosen else None,
        aside(note or none) if note or not chosen else None,
        None if state.day else aside("For an earlier day, pick it at the top."),
    )
    return {
        "kinds": sorted({episode.fired.kind for episode in episodes}),
        "listed": join(_mutes(writer), listed),
    }


def _unwatched_note(state: ServiceState) -> str:
    """Where nothing was watched, the lack of alerts is no good news."""
    missed = [e.hedge for e in state.estimates.values() if e.time is None]
    if not state.day:
        return "" if state.connected else "The service cannot be reached, so alerts may be missing."
    if len(missed) == len(state.estimates) and not state.statements:
        return f"{state.day} was not watched, so no alert could fire."
    return f"Not watched on {state.day}, so with no alerts: {listing(missed, 6)}." if missed else ""


def missing_alerts_note(
    recent: RecentAlerts, writer: AlertWriter, needed_from: datetime | None = None
) -> str:
    """Return a note if a list of these alerts may be incomplete."""
    if not recent.loaded:
        return "Loading the alerts that have ended…"
    if recent.complete_from is None or (needed_from and recent.complete_from < needed_from):
        return ""
    return (
        f"Alerts that ended before {f.moment(recent.complete_from, writer.zone)} may be left out. "
        "A closed day has all of its own, and `streamanova alerts` lists the whole log."
    )


def _matches(episode: Episode, query: AlertsQuery, exact: bool, writer: AlertWriter) -> bool:
    alert = episode.fired
    subject = alert.hedge or alert.account or ""
    named = subject == query.about if exact else query.about.casefold() in subject.casefold()
    states = {"", "resolved" if episode.ended else "firing"}
    if writer.is_muted(episode):
        states.add("muted")
    return (
        (named or alert.group == query.about)
        and query.kind in ("", alert.kind)
        and query.severity in ("", alert.severity)
        and query.state in states
    )


def _mutes(writer: AlertWriter) -> Html | None:
    lines = [
        tag(
            "p",
            tag("strong", action.subject),
            f": {w.describe_action(action, writer.zone)} ",
            tag(
                "button",
                "Unmute…",
                type="button",
                css="act",
                data_what="unmute",
                data_hedge=action.hedge,
                data_kind=action.kind,
                data_group=action.group,
                data_words=action.subject,
            ),
        )
        for action in writer.actions
        if action.what == "mute"
    ]
    return card("Mutes in force", lines) if lines else None
