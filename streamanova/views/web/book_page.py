"""The book view: the worst hedge, counts by status, and one window of the sorted rows."""

from collections import Counter
from collections.abc import Callable, Sequence
from datetime import tzinfo
from typing import Annotated, Any, Literal
from urllib.parse import urlencode

from msgspec import Meta, Struct

from streamanova.config.settings import SEVERITIES
from streamanova.model.messages import Alert, Estimate
from streamanova.views import figures
from streamanova.views import wording as w
from streamanova.views.ranking import STATUS_ORDER
from streamanova.views.web.connection import feed_tables
from streamanova.views.web.fragments import badge, legs, open_alert_lines, status_badge
from streamanova.views.web.histories import Histories
from streamanova.views.web.markup import Html, join, tag
from streamanova.views.web.service_state import ServiceState

MOST_ROWS = 400
_SPARE_ROWS = 40  # the page asks for this many above its screen

_Key = Callable[[Estimate, Sequence[Alert]], Any]
# Each column's key, and whether it starts from the largest. A row with no value goes last.
_SORTS: dict[str, tuple[_Key, bool]] = {
    "name": (lambda e, _: e.hedge.casefold(), False),
    "ratio": (lambda e, _: e.rho, True),
    "r2": (lambda e, _: e.r2, False),
    "money": (lambda e, _: e.money and e.money.error_sd, True),
    "error": (lambda e, _: e.error, True),
    "recent": (lambda e, _: e.recent_r2, False),
    "since": (lambda _, alerts: alerts[0].since if alerts else None, True),
    "alerts": (lambda _, alerts: sum(100 ** SEVERITIES.index(a.severity) for a in alerts), True),
}


class Query(Struct, frozen=True):
    sort: str = "worst"
    reverse: Literal["", "1"] = ""
    filter: Annotated[str, Meta(max_length=200)] = ""
    only: str = ""  # a status or a severity
    offset: Annotated[int, Meta(ge=0)] = 0
    limit: Annotated[int, Meta(ge=0)] = 100
    feeds: Literal["", "1"] = ""


def book_page(
    book: ServiceState, histories: Histories, query: Query, zone: tzinfo
) -> dict[str, Any]:
    chosen, descending = _sorted(book, _matching(book, query), query)
    limit = min(query.limit, MOST_ROWS)
    offset = query.offset if query.offset < len(chosen) else max(0, len(chosen) - limit)
    rows = chosen[offset : offset + limit]
    # The rows on the screen get their history before the spare ones above them.
    above = min(offset, _SPARE_ROWS)
    names = [e.hedge for e in rows[above:] + rows[:above]]
    lines = dict(zip(names, histories.sparklines(names), strict=True))
    return {
        "headline": _headline(book, zone),
        "chips": _chips(book, query.only),
        "sort": query.sort if query.sort in _SORTS else "worst",
        "direction": "descending" if descending else "ascending",
        "total": len(chosen),
        "offset": offset,
        "rows": [
            {"name": e.hedge, "link": _link(e), "cells": _cells(e, book, lines[e.hedge], zone)}
            for e in rows
        ],
        "none": "No hedge matches the filter." if book.estimates and not chosen else "",
        "feeds": feed_tables(book.heartbeat) if query.feeds else "",
    }


def _matching(book: ServiceState, query: Query) -> list[Estimate]:
    words = query.filter.casefold().split()

    def matches(e: Estimate) -> bool:
        alerts = book.alerts.get(e.hedge, ())
        if query.only and query.only not in (e.status, *(alert.severity for alert in alerts)):
            return False
        kinds = (alert.kind for alert in alerts)
        text = " ".join([e.hedge, e.target, e.instrument, e.status, *kinds]).casefold()
        return all(word in text for word in words)

    return list(filter(matches, book.ranked)) if words or query.only else book.ranked


def _sorted(book: ServiceState, rows: list[Estimate], query: Query) -> tuple[list[Estimate], bool]:
    if query.sort not in _SORTS:
        return (rows[::-1], False) if query.reverse else (rows, True)
    key, descending = _SORTS[query.sort]
    descending ^= bool(query.reverse)
    keyed = [(key(e, book.alerts.get(e.hedge, ())), e) for e in rows]
    known = [pair for pair in keyed if pair[0] is not None]
    known.sort(key=lambda pair: pair[0], reverse=descending)
    return [e for _, e in known] + [e for value, e in keyed if value is None], descending


def _link(e: Estimate) -> str:
    return "#" + urlencode({"hedge": e.hedge})


def _cells(e: Estimate, book: ServiceState, sparkline: Html | None, zone: tzinfo) -> list[Html]:
    alerts = book.alerts.get(e.hedge, [])
    why = [badge(alert.severity, w.kind(alert), title=alert.message) for alert in alerts[:1]]
    for alert in alerts[1:]:  # only their signs, since the column is narrow
        why.append(badge(alert.severity, "", title=f"{w.kind(alert)}: {alert.message}"))
    trend = tag("div", sparkline or tag("span"), figures.share(e.recent_r2), css="trend")
    if not alerts and (e.verdict == "warming_up" or e.status == "stale"):
        trend = tag("span", w.waiting(e), css="muted waits", title=w.waiting(e))
    cells = [
        status_badge(e),
        tag("a", e.hedge, href=_link(e), title=f"{e.hedge}: {legs(e)}", tabindex="-1", css="name"),
        figures.ratio(e.rho),
        figures.share(e.r2),
        w.money(e),
        figures.number(figures.root(e.error)),
        trend,
        figures.brief_moment(alerts[0].since, zone, book.now) if alerts else "",
        join(why),
    ]
    return list(map(join, cells))


def _headline(book: ServiceState, zone: tzinfo) -> Html:
    if not book.estimates:
        return tag("div", tag("h1", "No hedge to show"), tag("p", _why_empty(book)), css="card")
    worst = book.ranked[0]
    alerts = book.alerts.get(worst.hedge, [])
    troubled = alerts or worst.verdict == "rejected" or worst.status == "stale"
    name = tag("a", worst.hedge, href=_link(worst))
    title = tag("h1", "Worst: " if troubled else "No alert is open. Least sure: ", name)
    if not troubled and worst.verdict == "ok":
        title = tag("h1", "Every hedge holds. Weakest: ", name)
    elif not any(e.verdict != "warming_up" for e in book.ranked) and not troubled:
        title = tag("h1", "No hedge has a verdict yet. First: ", name)
    others = [
        (
            " ",
            badge(alert.severity, w.kind(alert)),
            f" since {figures.brief_moment(alert.since, zone, book.now)}",
        )
        for alert in alerts[1:]
    ]
    return tag(
        "div",
        tag("div", title, status_badge(worst), tag("span", legs(worst), css="muted"), css="title"),
        open_alert_lines(alerts[:1], zone, book.now),
        tag("p", "Also", others, css="also") if others else None,
        tag("p", "Now: " if alerts else "", w.verdict(worst), css="muted" if alerts else "verdict"),
        css=f"card toned {alerts[0].severity if alerts else worst.status}",
    )


def _why_empty(book: ServiceState) -> str:
    if not book.heartbeat:
        return f"Waiting for the service at {book.address}: {book.problem or 'connecting'}"
    if book.heartbeat.hedges:
        return f"Waiting for the first estimates of {book.heartbeat.hedges:,} hedges."
    return (
        "The service is running with an empty book. It is waiting for a [[hedge]] table in its "
        "configuration, and a SIGHUP to read it."
    )


def _chips(book: ServiceState, only: str) -> Html:
    counts = Counter[str](e.status for e in book.estimates.values())
    for hedge, alerts in book.alerts.items():
        counts.update({alert.severity for alert in alerts if hedge})

    def chip(state: str, face: Html) -> Html:
        pressed = "true" if state == only else "false"
        return tag("button", face, type="button", data_only=state, aria_pressed=pressed)

    return join(
        chip("", join(f"All {len(book.estimates):,}")),
        (
            chip(state, badge(state, f"{counts[state]:,} {state.replace('_', ' ')}"))
            for state in (*STATUS_ORDER, "critical", "warning")
            if counts[state] or state == only
        ),
    )
