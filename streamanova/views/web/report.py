"""The report: one page that needs no server and no network. Its size has a bound."""

import base64
import hashlib
import os
from collections.abc import Sequence
from datetime import UTC
from pathlib import Path

from streamanova import __version__
from streamanova.model.errors import ConfigError
from streamanova.model.text import listing
from streamanova.views import explain, figures
from streamanova.views import formatting as f
from streamanova.views.episodes import Episode, by_cause, gravest_first
from streamanova.views.hedge_state import LABEL_ORDER, HedgeState, tally
from streamanova.views.results import (
    HedgeResult,
    ResultLike,
    book_label,
    split_by_hedge,
    unowned_alerts,
)
from streamanova.views.web.alert_lists import AlertWriter, alert_badges
from streamanova.views.web.assets import plotly_script, policy, static_text
from streamanova.views.web.markup import SIGNS, Content, Html, aside, badge, card, join, table, tag
from streamanova.views.web.report_sections import MOST_LAID_OUT, PageLimits, page_limits, section
from streamanova.views.wording import sentence

MOST_LISTED = 5000  # hedges with a row
MOST_GRID_DAYS, MOST_GRID_HEDGES = 25, 200
_MOST_ALERT_GROUPS = 20
_TERMS = {
    "Health": "The worst of a session: critical or warning if such an alert fired, good if the "
    "position was shown to be within its limits, and else unknown.",
    "Risk": "The standard deviation of the held position's P&L over a session.",
    "Error": "The part of the risk that no ratio of the instruments would remove.",
    "R²": "The share of the target's variation that the best ratio removes. A hedge is rejected "
    "if it leaves more than its tolerance. With none set it is just imperfect, as most are.",
    "Bar": "The stretch of time over which one move of the prices is measured. A block is four.",
}


def write_report(result: ResultLike, path: str | Path, sources: Sequence[str] = ()) -> None:
    """Write the page. `sources` names the inputs. A file at `path` is replaced only when whole."""
    page = _page(result, sources).encode()
    target = Path(path)
    try:
        if target.exists() and not target.is_file():  # such as /dev/stdout
            target.write_bytes(page)
            return
        draft = target.with_name(f".{target.name}.{os.getpid()}")
        try:
            draft.write_bytes(page)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise ConfigError(f"cannot write {path}: {error.strerror}") from None


def _page(result: ResultLike, sources: Sequence[str]) -> str:
    book = split_by_hedge(result)
    room = page_limits(book)
    scripts = [
        static_text("theme.js"),
        plotly_script().read_text(encoding="utf-8"),
        static_text("charts.js"),
        static_text("report.js"),
    ]
    digests = (base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests)
    rules = policy(f"script-src {allowed}", "style-src 'unsafe-inline'", "form-action 'none'")
    header = tag(
        "header",
        tag("span", "streamanova", css="brand"),
        tag("span", f"version {__version__}", css="muted"),
        tag("button", "Theme", id="theme", type="button"),
        css="top",
    )
    main = tag(
        "main",
        _overview(book, result, sources, room),
        (section(hedge, number, room) for number, hedge in enumerate(book[: room.hedges], 1)),
        _glossary(),
    )
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{rules}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<link rel="icon" href="data:,">',
            tag("title", f"Hedge report: {listing((hedge.name for hedge in book), 3)}"),
            f"<style>{static_text('base.css')}</style>\n</head>\n<body>",
            header,
            main,
            *(f"<script>{script}</script>" for script in scripts),
            "</body>\n</html>\n",
        ]
    )


def _overview(
    book: Sequence[HedgeResult], result: ResultLike, sources: Sequence[str], room: PageLimits
) -> Html:
    unowned = unowned_alerts(result)
    days = sorted({day for r in book for s in r.sessions if (day := s.estimate.session)})
    about = [f.count(len(book), "hedge")]
    about += [" to ".join(dict.fromkeys([days[0], days[-1]]))] if days else []
    about += [f"from {listing(sources, 4)}"] if sources else []
    sessions = [session for hedge in book for session in hedge.sessions]
    counts = (badge(label, f"{count:,} {label}") for label, count in tally(sessions))
    what = tag("span", f"of {f.count(len(sessions), 'session')}") if len(days) > 1 else None
    lead = tag(
        "div",
        tag("div", tag("h1", "Hedge report"), counts, what, css="title"),
        _worst(book[0]) if len(sessions) > 1 else None,
        (tag("p", badge("warning", "input"), " ", sentence(words)) for words in result.cautions),
        tag("p", " · ".join(about)),
        id="lead",
        css=f"card toned lead {book_label(book, unowned)}",
    )
    return join(
        lead,
        _shared_alerts(book, unowned),
        _hedges(book, room) if len(book) > 1 else None,
        _day_grid(book, days, room) if len(book) > 1 and len(days) > 1 else None,
    )


def _glossary() -> Html:
    terms = ((tag("dt", term), tag("dd", meaning)) for term, meaning in _TERMS.items())
    return tag("div", tag("h3", "Terms"), tag("dl", terms, css="answers"), css="card toned plain")


def _worst(hedge: HedgeResult) -> Html | None:
    worst = hedge.worst
    if worst.health == "good":
        return tag("p", "Every session stayed within its limits.")
    which = tag("a", f"{hedge.name} on {worst.estimate.session or 'no day'}", href="#hedge-1")
    money = explain.money(worst.estimate) if worst.watched else ""
    latest = hedge.latest
    to_do = explain.action(latest)
    if latest is not worst:
        to_do = f"Its latest session, {latest.estimate.session}, is {latest.label}. {to_do}"
    return join(
        tag("p", tag("strong", "Worst: ", which, ". "), explain.health(worst), " ", money),
        tag("p", tag("strong", "To do: "), to_do),
    )


def _shared_alerts(book: Sequence[HedgeResult], unowned: Sequence[Episode]) -> Html | None:
    """List the alerts of the whole book, and those that several hedges have from one cause."""
    episodes = (each for hedge in book for session in hedge.sessions for each in session.causes)
    groups = [n for n in by_cause(gravest_first(episodes)) if len({x.fired.hedge for x in n}) > 1]
    all_groups = by_cause(gravest_first(unowned)) + groups
    if not all_groups:
        return None
    writer = AlertWriter(book[0].zone if book else UTC)
    return card(
        "Alerts beyond one hedge", writer.table_of(all_groups, _MOST_ALERT_GROUPS, named=True)
    )


def _name(hedge: HedgeResult, number: int, room: PageLimits) -> Content:
    return tag("a", hedge.name, href=f"#hedge-{number}") if number <= room.hedges else hedge.name


def _hedges(book: Sequence[HedgeResult], room: PageLimits) -> Html:
    several = any(len(hedge.sessions) > 1 for hedge in book)
    money = any(hedge.worst.estimate.money for hedge in book)
    columns = [("Health", "tight"), ("Hedge", "name")]
    if several:
        columns.append(("Worst session", "labelled"))
    titles = ["P&L", "Risk", "Budget"] if money else ["Error (price units)"]
    columns += [*((title, "number") for title in (*titles, "R²")), ("Why", "words")]

    def row(number: int, hedge: HedgeResult) -> list[Content]:
        worst, e = hedge.worst, hedge.worst.estimate
        sizes = [f.spread(figures.error(e).value)]
        if money:
            sizes = [f.signed(figures.pnl(e)), f.spread(figures.risk(e).value)]
            if figures.supposes_best_hedge(e):
                sizes = [f"{size}*" for size in sizes]
            sizes.append(f.number(e.money.budget if e.money else None))
        why = "" if worst.health == "good" else explain.brief_health(worst)
        start = [badge(worst.label), _name(hedge, number, room)]
        if several:
            start.append(e.session)
        return [*start, *sizes, f.share(e.r2), alert_badges(worst.causes) or why]

    notes = []
    if any(figures.supposes_best_hedge(hedge.worst.estimate) for hedge in book):
        notes.append("* Supposes the best hedge.")
    if len(book) > MOST_LAID_OUT:
        notes.append(f"The worst {MOST_LAID_OUT} follow in full, and others open by their names.")
    if len(book) > room.hedges:
        notes.append(f"Only the worst {room.hedges:,} open: for another, report on it alone.")
    if len(book) > MOST_LISTED:
        notes.append(f"The best {len(book) - MOST_LISTED:,} are not listed.")
    rows = (row(number, hedge) for number, hedge in enumerate(book[:MOST_LISTED], 1))
    return card(
        "Hedges, worst first", table(columns, rows), aside(" ".join(notes)) if notes else None
    )


def _day_grid(book: Sequence[HedgeResult], days: Sequence[str], room: PageLimits) -> Html:
    shown = days[-MOST_GRID_DAYS:]

    def sign(number: int, session: HedgeState | None) -> Content:
        if session is None:
            return None
        words = f"{session.name}, {session.estimate.session}: {session.label}"
        address = room.address(number, session)
        css = f"badge {session.label}"
        return tag("a", SIGNS[session.label], href=address, css=css, title=words, aria_label=words)

    def row(number: int, hedge: HedgeResult) -> list[Content]:
        by_day = {session.estimate.session: session for session in hedge.sessions}
        return [_name(hedge, number, room), *(sign(number, by_day.get(day)) for day in shown)]

    columns = [("Hedge", "name"), *((day[-2:], "number") for day in shown)]
    rows = (row(number, hedge) for number, hedge in enumerate(book[:MOST_GRID_HEDGES], 1))
    key = [(badge(label), " ") for label in LABEL_ORDER]
    cut = ""
    if len(days) > len(shown):
        cut += f" These are the latest {len(shown)} of {len(days):,} days."
    if len(book) > MOST_GRID_HEDGES:
        cut += f" These are the worst {MOST_GRID_HEDGES} hedges."
    title = f"Day by day, {shown[0]} to {shown[-1]}"
    return card(title, table(columns, rows, "day-grid"), aside(key, cut))
