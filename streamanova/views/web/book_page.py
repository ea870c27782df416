"""The book view: the headline, counts by health, and one window of the sorted rows."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from streamanova.model.actions import action_on
from streamanova.model.kinds.registry import best_candidate
from streamanova.model.messages import Estimate
from streamanova.views import explain, figures
from streamanova.views import formatting as f
from streamanova.views import wording as w
from streamanova.views.episodes import by_cause, gravest_first
from streamanova.views.figures import finding, is_closed
from streamanova.views.hedge_state import HEALTH_ORDER, LABEL_ORDER, HedgeState
from streamanova.views.web.alert_lists import AlertGroup, AlertWriter, alert_badges
from streamanova.views.web.hedge_cards import explanation
from streamanova.views.web.histories import Histories
from streamanova.views.web.markup import (
    Content,
    Html,
    aside,
    badge,
    join,
    link,
    meter,
    plain_badge,
    tag,
)
from streamanova.views.web.service_state import ServiceState

MOST_ROWS = 400
_SPARE_ROWS = 40  # the page asks for this many above its screen
_COUNTED_FINDINGS = ("stale", "rejected", "warming up", "closed")

# Each column's key, and whether it starts from the largest. A row with no value goes last.
_SORTS: dict[str, tuple[Callable[[HedgeState], Any], bool]] = {
    "name": (lambda s: s.name.casefold(), False),
    "since": (lambda s: s.causes[0].fired.since if s.causes else None, True),
    "pnl": (lambda s: figures.pnl(s.estimate), False),
    "money": (lambda s: figures.risk(s.estimate).value, True),
    "ratio": (lambda s: s.estimate.rho, True),
    "r2": (lambda s: s.estimate.r2, False),
    "recent": (lambda s: s.estimate.recent_r2, False),
}
_MOST_GROUPS = 2
_MOST_KINDS = 2  # kinds of alert of the worst hedge; the second is often the cause of the first


class BookQuery(Struct, frozen=True):
    sort: str = "worst"
    reverse: Literal["", "1"] = ""
    filter: Annotated[str, Meta(max_length=200)] = ""
    only: str = ""  # a health or a finding
    offset: Annotated[int, Meta(ge=0)] = 0
    limit: Annotated[int, Meta(ge=0)] = 100
    feeds: Literal["", "1"] = ""


def book_page(
    state: ServiceState, histories: Histories, query: BookQuery, writer: AlertWriter
) -> dict[str, Any]:
    chosen, descending = _sorted(_matching(state.ranked, query), query)
    limit = min(query.limit, MOST_ROWS)
    offset = query.offset if query.offset < len(chosen) else max(0, len(chosen) - limit)
    rows = chosen[offset : offset + limit]
    # The rows on the screen get their history before the spare ones above them.
    above = min(offset, _SPARE_ROWS)
    names = [] if state.day else [row.name for row in rows[above:] + rows[:above]]
    lines = dict(zip(names, histories.sparklines(names), strict=True))
    return {
        "chips": _chips(state.ranked, query.only),
        "sort": query.sort if query.sort in _SORTS else "worst",
        "direction": "descending" if descending else "ascending",
        "total": len(chosen),
        "offset": offset,
        "rows": [
            {"name": s.name, "cells": _cells(s, lines.get(s.name), writer, bool(state.day))}
            for s in rows
        ],
        "footnote": f"* {explain.SUPPOSED}" if any(_supposed(row.estimate) for row in rows) else "",
        "none": "No hedge matches the filter." if state.estimates and not chosen else "",
    }


def _tags(hedge: HedgeState) -> set[str]:
    """The words under which a hedge is counted and filtered. A closed session keeps its finding."""
    e = hedge.estimate
    tags = {hedge.label, finding(e)}
    return tags | {"closed"} if is_closed(e) else tags


def _matching(ranked: list[HedgeState], query: BookQuery) -> list[HedgeState]:
    words = query.filter.casefold().split()

    def matches(hedge: HedgeState) -> bool:
        e, tags = hedge.estimate, _tags(hedge)
        if query.only and query.only.replace("_", " ") not in tags:
            return False
        kinds = (f"{each.fired.kind} {each.fired.group or ''}" for each in hedge.episodes)
        names = e.hedge, e.target, e.account or "", *figures.ratios(e)
        text = " ".join([*names, *tags, *kinds]).casefold()
        return all(word in text for word in words)

    return list(filter(matches, ranked)) if words or query.only else ranked


def _sorted(rows: list[HedgeState], query: BookQuery) -> tuple[list[HedgeState], bool]:
    if query.sort not in _SORTS:
        return (rows[::-1], False) if query.reverse else (rows, True)
    key, descending = _SORTS[query.sort]
    descending ^= bool(query.reverse)
    known = sorted((row for row in rows if key(row) is not None), key=key, reverse=descending)
    return known + [row for row in rows if key(row) is None], descending


def _cells(
    hedge: HedgeState, sparkline: Html | None, writer: AlertWriter, archived: bool
) -> list[Html]:
    e = hedge.estimate
    risk, budget = figures.risk(e).value, e.money.budget if e.money else None
    tone = "critical" if risk and budget and risk > budget else "unknown"
    against = f"budget {f.number(budget)}" if budget else None
    ratios = [f"{f.ratio(best.value)} {symbol}" for symbol, best in figures.ratios(e).items()]
    cells = [
        badge(hedge.label),
        tag("span", link(e.hedge, hedge=e.hedge), title=f"{e.hedge}: {w.legs(e)}", css="name"),
        _why(hedge, writer, archived),
        (f.signed(figures.pnl(e)), _supposed(e)),
        tag(
            "span",
            f.spread(risk),
            _supposed(e),
            meter(risk, budget, tone) or tag("i", css="meter"),
            title=against,
        ),
        _trade(hedge),
        tag("span", f.ratio(e.rho), "…" if len(ratios) > 1 else "", title=", ".join(ratios)),
        f.share(e.r2),
        tag("div", sparkline or tag("span"), f.share(e.recent_r2), css="trend"),
    ]
    return list(map(join, cells))


def _supposed(e: Estimate) -> Html | None:
    if not figures.supposes_best_hedge(e):
        return None
    return tag("span", "*", title=explain.SUPPOSED, css="supposed")


def _trade(hedge: HedgeState) -> Html:
    """The advised trade: in grey when nothing needs doing, or the session is over."""
    e = hedge.estimate
    best = best_candidate(e) if hedge.health != "good" else None
    words = "; ".join(filter(None, [explain.trade(e), f"add {best.symbol}" if best else ""]))
    css = "lines muted" if hedge.health == "good" or is_closed(e) else "lines"
    return tag("span", words, title=explain.action(hedge) if words else None, css=css)


def _why(hedge: HedgeState, writer: AlertWriter, archived: bool) -> Content:
    """The gravest alert and its time, and only the signs of the others: the column is narrow."""
    e = hedge.estimate
    closed = ["closed"] if is_closed(e) and not archived else []
    marks = [(plain_badge(mark), " ") for mark in (*w.unusual(e), *closed)]
    if not hedge.causes:
        words = "" if hedge.health == "good" else explain.brief_health(hedge)
        return marks, tag(
            "span", words, css="muted" if marks else "muted lines", title=words or None
        )
    first, *others = (n[0].fired for n in by_cause(gravest_first(hedge.causes), repeats=True))
    done = action_on(first, writer.actions)
    return (
        badge(first.severity, w.kind(first), title=first.message),
        [(" ", badge(a.severity, "", title=f"{w.kind(a)}: {a.message}")) for a in others],
        tag("span", f" {f.brief_moment(first.since, writer.zone, writer.now)} ", css="muted"),
        plain_badge("muted" if done.until else "seen", w.describe_action(done, writer.zone))
        if done
        else None,
        marks,
    )


def _chips(ranked: Sequence[HedgeState], only: str) -> Html:
    counts = Counter(word for hedge in ranked for word in _tags(hedge))

    def chip(word: str, face: Html) -> Html:
        pressed = "true" if word == only else "false"
        return tag("button", face, type="button", data_only=word, aria_pressed=pressed)

    def face(word: str) -> Html:
        text = f"{counts[word]:,} {word}"
        return badge(word, text) if word in LABEL_ORDER else plain_badge(text)

    words = (word for word in (*LABEL_ORDER, *_COUNTED_FINDINGS) if counts[word] or word == only)
    return join(chip("", join(f"All {len(ranked):,}")), (chip(word, face(word)) for word in words))


def headline(state: ServiceState, writer: AlertWriter) -> Html:
    if not state.estimates:
        return tag("div", tag("h1", "No hedge to show"), tag("p", _why_empty(state)), css="card")
    worst = state.ranked[0]
    e = worst.estimate
    all_groups = by_cause(gravest_first(each for s in state.ranked for each in s.causes))
    shared = [group for group in all_groups if len({x.fired.hedge for x in group}) > 1]
    kinds = by_cause(worst.causes, repeats=True)
    # An alert that other hedges share is shown as its whole group.
    first = [next((n for n in shared if own[0] in n), own) for own in kinds[:_MOST_KINDS]]
    groups = [group for group in shared if group not in first]
    others = alert_badges(each for own in kinds[_MOST_KINDS:] for each in own)
    own = [alert.severity for alert, _ in state.firing.get("", ()) if alert.severity != "info"]
    feeds = "warning" if state.faults else "good"
    tone = min([worst.health, *own, feeds], key=HEALTH_ORDER.index)
    title = (
        badge(tone if tone != worst.health else worst.label),
        tag("h1", _lead(state, worst, tone), link(worst.name, hedge=worst.name)),
        plain_badge(f"closed {e.session or ''}") if is_closed(e) else None,
        tag("span", w.legs(e), css="muted"),
    )
    return tag(
        "div",
        tag("div", title, css="title"),
        explanation(worst, writer, first, aside("Also ", others) if others else None),
        _other_alerts(groups, writer) if groups else None,
        css=f"card toned {tone}",
    )


def _lead(state: ServiceState, worst: HedgeState, tone: str) -> str:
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
        missed = sum(not hedge.watched for hedge in state.ranked)
        return f"{missed:,} of {f.count(len(state.ranked), 'hedge')} not watched. First: "
    if worst.health == "unknown":
        unknown = sum(hedge.health == "unknown" for hedge in state.ranked)
        return f"{unknown:,} of {f.count(len(state.ranked), 'hedge')} not shown to be good. First: "
    closed = all(map(is_closed, state.estimates.values()))
    why = "Most at stake" if worst.estimate.money else "Weakest"
    return f"Every hedge {'stayed' if closed else 'is'} within its limits. {why}: "


def _other_alerts(groups: Sequence[AlertGroup], writer: AlertWriter) -> Html:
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
