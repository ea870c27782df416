"""The card over the book: the worst hedge's three answers, and what else is wrong."""

from collections.abc import Sequence

from streamanova.views import figures as f
from streamanova.views import wording as w
from streamanova.views.episodes import by_cause, gravest_first
from streamanova.views.standing import HEALTH_ORDER, Standing, is_closed
from streamanova.views.web.alert_lists import AlertWriter, Notice, alert_badges
from streamanova.views.web.badges import badge, link, plain_badge
from streamanova.views.web.markup import Html, aside, tag
from streamanova.views.web.service_state import ServiceState
from streamanova.views.web.summary import three_answers

_MOST_GROUPS = 2
_MOST_TOLD = 2  # kinds of alert of the worst hedge; the second is often the cause of the first


def headline(state: ServiceState, writer: AlertWriter) -> Html:
    if not state.estimates:
        return tag("div", tag("h1", "No hedge to show"), tag("p", _why_empty(state)), css="card")
    worst = state.ranked[0]
    e = worst.estimate
    notices = by_cause(gravest_first(each for s in state.ranked for each in s.causes))
    shared = [notice for notice in notices if len({x.fired.hedge for x in notice}) > 1]
    kinds = by_cause(worst.causes, repeats=True)
    # An alert that other hedges share is told as its whole group.
    first = [next((n for n in shared if own[0] in n), own) for own in kinds[:_MOST_TOLD]]
    groups = [notice for notice in shared if notice not in first]
    others = alert_badges(each for own in kinds[_MOST_TOLD:] for each in own)
    own = [alert.severity for alert, _ in state.firing.get("", ()) if alert.severity != "info"]
    tone = min([worst.health, *own, *["warning"] * bool(state.faults)], key=HEALTH_ORDER.index)
    title = (
        badge(tone if tone != worst.health else worst.label),
        tag("h1", _lead(state, worst, tone), link(worst.name, hedge=worst.name)),
        plain_badge(f"closed {e.session or ''}") if is_closed(e) else None,
        tag("span", w.legs(e), css="muted"),
    )
    return tag(
        "div",
        tag("div", title, css="title"),
        three_answers(worst, writer, first, aside("Also ", others) if others else None),
        _elsewhere(groups, writer) if groups else None,
        css=f"card toned {tone}",
    )


def _lead(state: ServiceState, worst: Standing, tone: str) -> str:
    if worst.health == "critical":
        return "Worst: "
    if state.faults and state.blind_spots:
        return "Ticks are not coming. Worst when last seen: "
    if state.faults:
        return "A feed is at fault. Worst hedge: "
    if tone != worst.health:
        return "An alert concerns the whole book. Worst hedge: "
    if worst.health == "warning":
        return "Worst: "
    if not worst.watched:
        missed = sum(not standing.watched for standing in state.ranked)
        return f"{missed:,} of {f.count(len(state.ranked), 'hedge')} not watched. First: "
    if worst.health == "unknown":
        unknown = sum(standing.health == "unknown" for standing in state.ranked)
        return f"{unknown:,} of {f.count(len(state.ranked), 'hedge')} not shown to be good. First: "
    closed = all(map(is_closed, state.estimates.values()))
    why = "Most at stake" if worst.estimate.money else "Weakest"
    return f"Every hedge {'stayed' if closed else 'is'} within its limits. {why}: "


def _elsewhere(groups: Sequence[Notice], writer: AlertWriter) -> Html:
    rest = len(groups) - _MOST_GROUPS
    more = link(f"And {f.count(rest, 'more group')} of alerts.", view="alerts")
    lines = map(writer.line, groups[:_MOST_GROUPS])
    return tag("div", lines, aside(more) if rest > 0 else None, css="elsewhere")


def _why_empty(state: ServiceState) -> str:
    if state.day:
        return f"The archive has no session of {state.day}."
    if not state.heartbeat:
        return f"Waiting for the service at {state.address}: {state.problem or 'connecting'}"
    if state.heartbeat.hedges:
        return f"Waiting for the first estimates of {f.count(state.heartbeat.hedges, 'hedge')}."
    return (
        "The service is running with an empty book. It is waiting for a [[hedge]] table in its "
        "configuration, and a SIGHUP to read it."
    )
