"""The view of one live hedge."""

import re
import secrets
from collections.abc import Mapping
from datetime import tzinfo
from typing import Any

from streamanova.model.messages import Estimate
from streamanova.views import figures
from streamanova.views import wording as w
from streamanova.views.web import fragments as f
from streamanova.views.web.charts import hedge_charts
from streamanova.views.web.histories import Histories
from streamanova.views.web.markup import Html, tag
from streamanova.views.web.service_state import ServiceState

# Revisions count from zero in each process, and a browser may outlive one.
_PROCESS = secrets.token_hex(4)


def hedge_page(
    book: ServiceState, histories: Histories, name: str, have: str, zone: tzinfo
) -> dict[str, Any]:
    """The charts are left out if the browser has them already, as revision `have`."""
    latest = book.estimates.get(name)
    if latest is None:
        return {"summary": _absent(book, name), "alerts": "", "revision": "", "charts": None}
    session = histories.session(latest)
    open_alerts = book.alerts.get(name, [])
    known = {(alert.id, alert.state): alert for alert in (*session.alerts, *open_alerts)}
    alerts = list(known.values())
    dropped = _own_drops(latest, book.heartbeat.dropped if book.heartbeat else {})
    revision = f"{_PROCESS}-{session.revision}-{hash((latest.time, latest.status, str(dropped)))}"
    charts = None
    if revision != have:
        charts = hedge_charts(session.estimates, latest, alerts, dropped, zone)._asdict()

    about = f.legs(latest) + (
        f" · as of {figures.moment(latest.time, zone)}" if latest.time else ""
    )
    if session.problem:
        about += f" · the earlier part of the session is missing: {session.problem}"
    elif not session.loaded:
        about += " · loading the session so far"
    title = tag("h1", name), f.status_badge(latest), tag("span", about, css="muted")
    summary = tag(
        "div",
        tag("div", title, css="title"),
        f.open_alert_lines(open_alerts, zone, book.now),
        tag("p", "Now: " if open_alerts else "", w.verdict(latest), css="verdict"),
        f.facts(latest),
        css=f"card toned {open_alerts[0].severity if open_alerts else latest.status}",
    )
    history = f.alert_table(alerts, zone, book.now) if alerts else tag("p", "None so far.")
    return {
        "summary": summary,
        "alerts": tag("div", tag("h3", "Alerts"), history, css="card"),
        "revision": revision,
        "charts": charts,
    }


def _absent(book: ServiceState, name: str) -> Html:
    why = "The service's book has no hedge of this name."
    if not book.estimates:
        why = f"Waiting for the book of the service at {book.address}."
    return tag("div", tag("h1", name), tag("p", why), css="card")


def _own_drops(
    e: Estimate, dropped: Mapping[str, Mapping[str, int]]
) -> dict[str, Mapping[str, int]]:
    """An estimate names a basket by its label, such as `CALL+2*PUT`, which is taken apart."""
    terms = re.split(r"\+|-?(?:\d[\d.e+-]*)\*", e.target)
    symbols = {e.target, e.instrument, *terms, *(part for t in terms for part in t.split("-"))}
    return {symbol: dropped[symbol] for symbol in sorted(symbols & dropped.keys())}
