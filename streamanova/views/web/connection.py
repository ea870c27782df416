"""What every view says about the connection, the service and its feeds."""

from collections.abc import Iterator
from datetime import datetime, tzinfo

from streamanova.model.messages import FeedHealth, Heartbeat
from streamanova.model.text import listing, printable, span
from streamanova.views import figures
from streamanova.views.web.fragments import SIGNS, badge
from streamanova.views.web.markup import Html, join, table, tag
from streamanova.views.web.service_state import ServiceState

MOST_NOTICES = 5
MOST_DROP_ROWS = 100
_BEHIND_SECONDS = 2.0


def health(book: ServiceState, zone: tzinfo, silent_after: float) -> dict[str, str]:
    """`state` is `live`, `silent`, `lost` or `waiting`; `lost` is the banner over old figures."""
    silent = _silent_feeds(book, silent_after)
    notices = list(_notices(book, silent, zone)) if book.connected else []
    lost = ""
    if book.connected:
        state, sign = ("silent", "stale") if silent else ("live", "ok")
    elif book.heard:
        state, sign = "lost", "rejected"
        heard = figures.moment(book.heard, zone, datetime.now(zone))
        lost = (
            f"Lost the service, last heard at {heard}. "
            f"These figures are old. Trying {printable(book.address)} again"
            + (f" ({printable(book.problem)})" if book.problem else ".")
        )
    else:
        state, sign = "waiting", "warming_up"
    labels = {"live": "live", "silent": "feed silent", "lost": "service lost"}
    label = labels.get(state, "waiting for the service")
    urgent = sum(alert.severity != "info" for alert in book.open_alerts)
    prefix = f"({urgent:,}) " * bool(urgent) + f"{label.capitalize()} · " * (state != "live")
    return {
        "state": state,
        "badge": badge(sign, label),
        "lost": lost,
        "title": f"{prefix}streamanova",
        "clock": f"latest tick {figures.moment(book.now, zone)}" if book.now else "no tick yet",
        "notices": join(
            tag("p", f"{SIGNS[severity]} {text}", css=f"notice {severity}")
            for severity, text in notices[:MOST_NOTICES]
        ),
    }


def _silent_feeds(book: ServiceState, silent_after: float) -> list[FeedHealth]:
    """Silence is no news while every market is closed."""
    if not book.heartbeat or all(e.status == "closed" for e in book.estimates.values()):
        return []
    feeds = book.heartbeat.feeds
    return [f for f in feeds if f.silent_seconds is None or f.silent_seconds >= silent_after]


def _notices(
    book: ServiceState, silent: list[FeedHealth], zone: tzinfo
) -> Iterator[tuple[str, str]]:
    for alert in book.alerts.get("", ()):
        yield alert.severity, f"{alert.message} (since {figures.moment(alert.since, zone)})"
    if book.problem:
        yield "warning", f"The book may be incomplete: {book.problem}"
    for feed in silent:
        state = "has sent nothing yet"
        if feed.silent_seconds is not None:
            state = f"has been silent for {span(round(feed.silent_seconds))}"
        yield "warning", f"Feed {feed.name} {state}{'' if feed.connected else ' (not connected)'}."
    if not (beat := book.heartbeat):
        return
    for feed in beat.feeds:
        if feed.malformed and not feed.ticks:
            yield "warning", f"No message of feed {feed.name} could be read: {feed.last_error}"
    if beat.backlog_seconds >= _BEHIND_SECONDS:
        yield "warning", f"The service has been behind its feed for {span(beat.backlog_seconds)}."
    if beat.missing and beat.arrived:
        missing, arrived = listing(beat.missing, 6), listing(beat.arrived, 6)
        yield "warning", f"No tick yet for {missing}. Ticks did come for {arrived}."


def feed_tables(beat: Heartbeat | None) -> Html:
    if beat is None:
        return tag("p", "Waiting for the service's first heartbeat.", css="card")
    counts = [(title, "number") for title in ("Messages", "Ticks", "Malformed", "Silent for")]
    feeds = table(
        [("Feed", "name"), ("Connected", ""), *counts, ("Last error", "")],
        (
            [feed.name, "yes" if feed.connected else "no"]
            + [f"{count:,}" for count in (feed.messages, feed.ticks, feed.malformed)]
            + [figures.UNKNOWN if feed.silent_seconds is None else span(round(feed.silent_seconds))]
            + [feed.last_error or figures.UNKNOWN]
            for feed in beat.feeds
        ),
    )
    symbols = sorted(beat.dropped.items(), key=lambda item: -sum(item[1].values()))
    rows = [
        [symbol, ", ".join(f"{n:,} {why.replace('_', ' ')}" for why, n in reasons.items())]
        for symbol, reasons in symbols[:MOST_DROP_ROWS]
    ]
    drops = table([("Symbol", "name"), ("Dropped ticks, most first", "")], rows)
    return tag("div", feeds, drops if rows else tag("p", "No tick has been dropped."), css="card")
