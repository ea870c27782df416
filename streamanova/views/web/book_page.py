"""The book view: counts by health, and one window of the sorted rows."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from streamanova.model.actions import action_on
from streamanova.model.messages import Estimate
from streamanova.views import explain, figures
from streamanova.views import formatting as f
from streamanova.views import wording as w
from streamanova.views.episodes import by_cause, gravest_first
from streamanova.views.figures import finding, is_closed
from streamanova.views.hedge_state import LABEL_ORDER, HedgeState
from streamanova.views.service_state import ServiceState
from streamanova.views.web.alert_lists import AlertWriter
from streamanova.views.web.histories import Histories
from streamanova.views.web.markup import (
    Content,
    Html,
    badge,
    join,
    link,
    meter,
    plain_badge,
    tag,
)

MOST_ROWS = 400
_SPARE_ROWS = 40  # the page asks for this many above its screen
_MOST_LEGS = 4  # of a trade in a row, since every row is as high as the highest

# Each column's key, and whether it starts from the largest. A row with no value goes last.
_SORTS: dict[str, tuple[Callable[[HedgeState], Any], bool]] = {
    "name": (lambda s: f.name_order(s.name), False),
    "since": (lambda s: s.causes[0].fired.since if s.causes else None, True),
    "pnl": (lambda s: figures.pnl(s.estimate), False),
    "money": (lambda s: figures.risk(s.estimate).value, True),
    "ratio": (lambda s: _ratio(s.estimate), True),
    "r2": (lambda s: figures.r2(s.estimate).value, False),
    "recent": (lambda s: figures.recent_r2(s.estimate), False),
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
        "footnote": f"* {explain.SUPPOSED}" if any(_supposed(row.estimate) for row in rows) else "",
        "none": "No hedge matches the filter." if state.estimates and not chosen else "",
        "accounts_only": bool(state.accounts and not state.estimates),
    }


def _tags(hedge: HedgeState) -> set[str]:
    """The words under which a hedge is filtered. A closed session keeps its finding."""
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
    _, write = w.ratio_or_position(e)
    ratios = [f"{write(best.value)} {symbol}" for symbol, best in figures.ratios(e).items()]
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
        tag(
            "span",
            f.ratio(_ratio(e)),
            "…" if _ratio(e) and ratios[1:] else "",
            title=", ".join(ratios),
        ),
        f.share(figures.r2(e).value),
        tag("div", sparkline or tag("span"), f.share(figures.recent_r2(e)), css="trend"),
    ]
    return list(map(join, cells))


def _ratio(e: Estimate) -> float | None:
    return None if figures.is_netted(e) else next(iter(figures.ratios(e).values())).value


def _supposed(e: Estimate) -> Html | None:
    if not figures.supposes_best_hedge(e):
        return None
    return tag("span", "*", title=explain.SUPPOSED, css="supposed")


def _trade(hedge: HedgeState) -> Html:
    """The advised trade: in grey when nothing needs doing, or the session is over."""
    e = hedge.estimate
    legs = len(figures.trade(e))
    trade = explain.trade(e) if legs <= _MOST_LEGS else f"open it for a trade of {legs} legs"
    words = explain.brief_action(hedge, trade)
    css = "whole muted" if hedge.label == "good" or is_closed(e) or hedge.blind_spot else "whole"
    return tag("span", words, title=explain.action(hedge) if words else None, css=css)


def _why(hedge: HedgeState, writer: AlertWriter, archived: bool) -> Content:
    """The gravest alert and its time, and only a count of the others: the column is narrow."""
    e = hedge.estimate
    closed = ["closed"] if is_closed(e) and not archived else []
    marks = [(plain_badge(mark), " ") for mark in (*w.unusual(e), *closed)]
    if not hedge.causes:
        words, css = explain.brief_reason(hedge), "muted" if marks else "muted lines"
        return marks, tag("span", words, css=css, title=explain.reason(hedge) if words else None)
    first, *others = (n[0].fired for n in by_cause(gravest_first(hedge.causes), repeats=True))
    done = action_on(first, writer.actions)
    return (
        badge(first.severity, w.kind(first), title=first.message),
        (" ", badge(others[0].severity, f"+{len(others)}", ", ".join(map(w.kind, others))))
        if others
        else None,
        tag("span", f" {f.brief_moment(first.since, writer.zone, writer.now)} ", css="muted"),
        plain_badge("muted" if done.until else "seen", w.describe_action(done, writer.zone))
        if done
        else None,
        marks,
    )


def _chips(ranked: Sequence[HedgeState], only: str) -> Html:
    counts = Counter(hedge.label for hedge in ranked)
    if only and only not in LABEL_ORDER:
        counts[only] = len(_matching(list(ranked), BookQuery(only=only)))

    def chip(word: str, face: Html) -> Html:
        pressed = "true" if word == only else "false"
        return tag("button", face, type="button", data_only=word, aria_pressed=pressed)

    def face(word: str) -> Html:
        text = f"{counts[word]:,} {word}"
        return badge(word, text) if word in LABEL_ORDER else plain_badge(text)

    words = dict.fromkeys(
        word for word in (*LABEL_ORDER, only) if word and (counts[word] or word == only)
    )
    return join(chip("", join(f"All {len(ranked):,}")), (chip(word, face(word)) for word in words))
