"""What every page says about the connection, the service and its feeds."""

from collections.abc import Iterator
from datetime import datetime, tzinfo

from streamanova.model.messages import Heartbeat
from streamanova.model.text import printable, span
from streamanova.views import formatting as f
from streamanova.views.episodes import by_cause, gravest_first
from streamanova.views.feed_health import service_warnings
from streamanova.views.service_state import ServiceState
from streamanova.views.web.markup import SIGNS, Html, badge, fold, join, link, table, tag
from streamanova.views.wording import drop_reasons

MOST_NOTICES = 50
MOST_DROP_ROWS = 100


def connection(state: ServiceState, zone: tzinfo) -> dict[str, str]:
    """`state` is `live`, `silent`, `lost` or `waiting`; `lost` is the banner over old figures."""
    lost = ""
    if state.faults:
        key, sign, label = "silent", "warning", state.faults[0].label
    elif state.connected:
        key, sign, label = "live", "good", "live"
    elif state.heard:
        key, sign, label = "lost", "critical", "service lost"
        lost = (
            f"Lost the service, last heard at {f.moment(state.heard, zone, datetime.now(zone))}. "
            f"These figures are old. Trying {printable(state.address)} again"
            + (f" ({printable(state.problem)})" if state.problem else ".")
        )
    else:
        key, sign, label = "waiting", "unknown", "waiting for the service"
    firing = (episode for episodes in state.firing.values() for episode in episodes)
    urgent = len(by_cause(episode for episode in firing if episode.fired.severity != "info"))
    prefix = f"({urgent:,}) " if urgent else ""
    if key != "live":
        prefix += f"{label.capitalize()} · "
    return {
        "state": key,
        "badge": badge(sign, label),
        "lost": lost,
        "title": f"{prefix}streamanova",
        "open_alerts": f" ({urgent:,})" if urgent else "",
        "clock": f"latest tick {f.moment(state.now, zone)}" if state.now else "no tick yet",
        "notices": _banners(list(_notices(state, zone)) if state.connected else []),
    }


def _notices(state: ServiceState, zone: tzinfo) -> Iterator[tuple[str, str]]:
    for fault in state.faults:
        yield "warning", fault.text
    for alert, _ in gravest_first(state.own_alerts):
        yield alert.severity, f"{alert.message} (since {f.moment(alert.since, zone)})"
    if state.problem:
        yield "warning", f"The book may be incomplete: {state.problem}"
    for warning in service_warnings(state.heartbeat) if state.heartbeat else ():
        yield "warning", warning


def _banners(notices: list[tuple[str, str]]) -> Html:
    """The gravest, with the others folded under it so that the book stays on the screen."""
    notices.sort(key=lambda notice: notice[0] != "critical")
    lines = [tag("p", f"{SIGNS[s]} {text}", css=f"notice {s}") for s, text in notices]
    if len(lines) < 2:
        return join(lines)
    (severity, gravest), rest = notices[0], lines[1:MOST_NOTICES]
    if len(lines) > MOST_NOTICES:
        more = link("The others are among the alerts.", view="alerts", hedge="", account="", day="")
        rest.append(tag("p", more, css="notice warning"))
    count = tag("u", f"And {f.count(len(lines) - 1, 'more notice')}")
    summary = tag("span", f"{SIGNS[severity]} {gravest} ", count)
    return fold(summary, tag("div", rest), css=severity)


def feed_tables(beat: Heartbeat | None) -> Html:
    if beat is None:
        return tag("p", "Waiting for the service's first heartbeat.", css="card")
    titles = "Messages", "Ticks", "Malformed", "Lost", "Silent for"
    counts = [(title, "number") for title in titles]
    feeds = table(
        [("Feed", "name"), ("Connected", "labelled"), *counts, ("Last error", "words")],
        (
            [feed.name, "yes" if feed.connected else "no"]
            + [f"{count:,}" for count in (feed.messages, feed.ticks, feed.malformed, feed.lost)]
            + [f.UNKNOWN if feed.silent_seconds is None else span(round(feed.silent_seconds))]
            + [feed.last_error]
            for feed in beat.feeds
        ),
    )
    symbols = sorted(beat.dropped.items(), key=lambda item: -sum(item[1].values()))
    rows = [[symbol, drop_reasons(reasons)] for symbol, reasons in symbols[:MOST_DROP_ROWS]]
    drops = table([("Symbol", "name"), ("Dropped ticks, most first", "")], rows)
    return tag("div", feeds, drops if rows else tag("p", "No tick has been dropped."), css="card")
