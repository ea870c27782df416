"""The book view: the headline, counts by health, and one window of the sorted rows."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from streamanova.model.actions import action_on
from streamanova.model.kinds.registry import best_candidate
from streamanova.model.messages import Estimate
from streamanova.views import answers, measures
from streamanova.views import figures as f
from streamanova.views import wording as w
from streamanova.views.episodes import by_cause, gravest_first
from streamanova.views.standing import LABEL_ORDER, Standing, finding, is_closed
from streamanova.views.web.alert_lists import AlertWriter
from streamanova.views.web.badges import badge, link, meter, plain_badge
from streamanova.views.web.histories import Histories
from streamanova.views.web.markup import Content, Html, join, tag
from streamanova.views.web.service_state import ServiceState

MOST_ROWS = 400
_SPARE_ROWS = 40  # the page asks for this many above its screen
_COUNTED_FINDINGS = ("stale", "rejected", "warming up", "closed")

# Each column's key, and whether it starts from the largest. A row with no value goes last.
_SORTS: dict[str, tuple[Callable[[Standing], Any], bool]] = {
    "name": (lambda s: s.name.casefold(), False),
    "since": (lambda s: s.causes[0].fired.since if s.causes else None, True),
    "pnl": (lambda s: measures.pnl(s.estimate), False),
    "money": (lambda s: measures.risk(s.estimate).value, True),
    "ratio": (lambda s: s.estimate.rho, True),
    "r2": (lambda s: s.estimate.r2, False),
    "recent": (lambda s: s.estimate.recent_r2, False),
}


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
        "footnote": f"* {answers.SUPPOSED}" * any(_supposed(row.estimate) for row in rows),
        "none": "No hedge matches the filter." if state.estimates and not chosen else "",
    }


def _tags(standing: Standing) -> set[str]:
    """The words by which a count finds it. A closed session keeps its finding."""
    e = standing.estimate
    return {standing.label, finding(e), *["closed"] * is_closed(e)}


def _matching(ranked: list[Standing], query: BookQuery) -> list[Standing]:
    words = query.filter.casefold().split()

    def matches(standing: Standing) -> bool:
        e, tags = standing.estimate, _tags(standing)
        if query.only and query.only.replace("_", " ") not in tags:
            return False
        kinds = (f"{each.fired.kind} {each.fired.group or ''}" for each in standing.episodes)
        names = e.hedge, e.target, e.account or "", *measures.ratios(e)
        text = " ".join([*names, *tags, *kinds]).casefold()
        return all(word in text for word in words)

    return list(filter(matches, ranked)) if words or query.only else ranked


def _sorted(rows: list[Standing], query: BookQuery) -> tuple[list[Standing], bool]:
    if query.sort not in _SORTS:
        return (rows[::-1], False) if query.reverse else (rows, True)
    key, descending = _SORTS[query.sort]
    descending ^= bool(query.reverse)
    known = sorted((row for row in rows if key(row) is not None), key=key, reverse=descending)
    return known + [row for row in rows if key(row) is None], descending


def _cells(
    standing: Standing, sparkline: Html | None, writer: AlertWriter, archived: bool
) -> list[Html]:
    e = standing.estimate
    risk, budget = measures.risk(e).value, e.money.budget if e.money else None
    tone = "critical" if risk and budget and risk > budget else "unknown"
    against = f"budget {f.number(budget)}" if budget else None
    ratios = [f"{f.ratio(best.value)} {symbol}" for symbol, best in measures.ratios(e).items()]
    cells = [
        badge(standing.label),
        tag("span", link(e.hedge, hedge=e.hedge), title=f"{e.hedge}: {w.legs(e)}", css="name"),
        _why(standing, writer, archived),
        (f.signed(measures.pnl(e)), _supposed(e)),
        tag(
            "span",
            f.spread(risk),
            _supposed(e),
            meter(risk, budget, tone) or tag("i", css="meter"),
            title=against,
        ),
        _trade(standing),
        tag("span", f.ratio(e.rho), "…" * (len(ratios) > 1), title=", ".join(ratios)),
        f.share(e.r2),
        tag("div", sparkline or tag("span"), f.share(e.recent_r2), css="trend"),
    ]
    return list(map(join, cells))


def _supposed(e: Estimate) -> Html | None:
    if not measures.supposes_best_hedge(e):
        return None
    return tag("span", "*", title=answers.SUPPOSED, css="supposed")


def _trade(standing: Standing) -> Html:
    """In grey when nothing needs doing, or the session is over."""
    e = standing.estimate
    best = best_candidate(e) if standing.health != "good" else None
    words = "; ".join(filter(None, [answers.trade(e), f"add {best.symbol}" if best else ""]))
    css = "lines" + " muted" * (standing.health == "good" or is_closed(e))
    return tag("span", words, title=answers.action(standing) if words else None, css=css)


def _why(standing: Standing, writer: AlertWriter, archived: bool) -> Content:
    """The gravest alert and its time, and only the signs of the others: the column is narrow."""
    e = standing.estimate
    closed = ["closed"] * (is_closed(e) and not archived)
    marks = [(plain_badge(mark), " ") for mark in (*w.unusual(e), *closed)]
    if not standing.causes:
        words = "" if standing.health == "good" else answers.brief_position(standing)
        return marks, tag("span", words, css="muted" + " lines" * (not marks), title=words or None)
    first, *others = (n[0].fired for n in by_cause(gravest_first(standing.causes), repeats=True))
    done = action_on(first, writer.actions)
    return (
        badge(first.severity, w.kind(first), title=first.message),
        [(" ", badge(a.severity, "", title=f"{w.kind(a)}: {a.message}")) for a in others],
        tag("span", f" {f.brief_moment(first.since, writer.zone, writer.now)} ", css="muted"),
        plain_badge("muted" if done.until else "seen", w.handling(done, writer.zone))
        if done
        else None,
        marks,
    )


def _chips(ranked: Sequence[Standing], only: str) -> Html:
    counts = Counter(word for standing in ranked for word in _tags(standing))

    def chip(word: str, face: Html) -> Html:
        pressed = "true" if word == only else "false"
        return tag("button", face, type="button", data_only=word, aria_pressed=pressed)

    def face(word: str) -> Html:
        text = f"{counts[word]:,} {word}"
        return badge(word, text) if word in LABEL_ORDER else plain_badge(text)

    words = (word for word in (*LABEL_ORDER, *_COUNTED_FINDINGS) if counts[word] or word == only)
    return join(chip("", join(f"All {len(ranked):,}")), (chip(word, face(word)) for word in words))
