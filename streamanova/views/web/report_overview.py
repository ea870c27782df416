"""The top of the report: how the book did, a row for each hedge, and a sign for each day."""

from collections.abc import Sequence
from datetime import UTC

from streamanova.model.text import listing
from streamanova.views import answers, measures
from streamanova.views import figures as f
from streamanova.views.episodes import Episode, by_cause, gravest_first
from streamanova.views.outcome import Outcome
from streamanova.views.reviews import Review, book_label, unowned_alerts
from streamanova.views.standing import LABEL_ORDER, Standing, tally
from streamanova.views.web.alert_lists import AlertWriter, alert_badges
from streamanova.views.web.badges import SIGNS, badge
from streamanova.views.web.markup import Content, Html, aside, card, join, table, tag
from streamanova.views.web.report_sections import MOST_LAID_OUT, Allotment
from streamanova.views.wording import sentence

MOST_LISTED = 5000  # hedges with a row
MOST_GRID_DAYS, MOST_GRID_HEDGES = 25, 200
_MOST_NOTICES = 20
_TERMS = {
    "Health": "The worst of a session: critical or warning if such an alert fired, good if the "
    "position was shown to be within its limits, and else unknown.",
    "Risk": "The standard deviation of the held position's P&L over a session.",
    "Error": "The part of the risk that no ratio of the instruments would remove.",
    "R²": "The share of the target's variation that the best ratio removes. A hedge is rejected "
    "if it leaves more than its tolerance. With none set it is just imperfect, as most are.",
    "Bar": "The stretch of time over which one move of the prices is measured. A block is four.",
}


def overview(
    book: Sequence[Review], result: Outcome, sources: Sequence[str], room: Allotment
) -> Html:
    unowned = unowned_alerts(result)
    days = sorted({day for r in book for s in r.sessions if (day := s.estimate.session)})
    about = [f.count(len(book), "hedge")]
    about += [" to ".join(dict.fromkeys([days[0], days[-1]]))] if days else []
    about += [f"from {listing(sources, 4)}"] if sources else []
    sessions = [session for review in book for session in review.sessions]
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


def glossary() -> Html:
    terms = ((tag("dt", term), tag("dd", meaning)) for term, meaning in _TERMS.items())
    return tag("div", tag("h3", "Terms"), tag("dl", terms, css="answers"), css="card toned plain")


def _worst(review: Review) -> Html | None:
    worst = review.worst
    if worst.health == "good":
        return tag("p", "Every session stayed within its limits.")
    which = tag("a", f"{review.name} on {worst.estimate.session or 'no day'}", href="#hedge-1")
    money = answers.money(worst.estimate) * worst.watched
    latest = review.latest
    to_do = answers.action(latest)
    if latest is not worst:
        to_do = f"Its latest session, {latest.estimate.session}, is {latest.label}. {to_do}"
    return join(
        tag("p", tag("strong", "Worst: ", which, ". "), answers.position(worst), " ", money),
        tag("p", tag("strong", "To do: "), to_do),
    )


def _shared_alerts(book: Sequence[Review], unowned: Sequence[Episode]) -> Html | None:
    """Those that are no one hedge's: of the whole book, or of several hedges with one cause."""
    episodes = (each for review in book for session in review.sessions for each in session.causes)
    groups = [n for n in by_cause(gravest_first(episodes)) if len({x.fired.hedge for x in n}) > 1]
    notices = by_cause(gravest_first(unowned)) + groups
    if not notices:
        return None
    writer = AlertWriter(book[0].zone if book else UTC)
    return card("Alerts beyond one hedge", writer.table_of(notices, _MOST_NOTICES, named=True))


def _name(review: Review, number: int, room: Allotment) -> Content:
    return tag("a", review.name, href=f"#hedge-{number}") if number <= room.hedges else review.name


def _hedges(book: Sequence[Review], room: Allotment) -> Html:
    several = any(len(review.sessions) > 1 for review in book)
    money = any(review.worst.estimate.money for review in book)
    columns = [("Health", "tight"), ("Hedge", "name"), *[("Worst session", "labelled")] * several]
    titles = ["P&L", "Risk", "Budget"] if money else ["Error (price units)"]
    columns += [*((title, "number") for title in (*titles, "R²")), ("Why", "words")]

    def row(number: int, review: Review) -> list[Content]:
        worst, e = review.worst, review.worst.estimate
        sizes = [f.spread(measures.error(e).value)]
        if money:
            sizes = [f.signed(measures.pnl(e)), f.spread(measures.risk(e).value)]
            sizes = [size + "*" * measures.supposes_best_hedge(e) for size in sizes]
            sizes.append(f.number(e.money.budget if e.money else None))
        why = alert_badges(worst.causes) or answers.brief_position(worst) * (worst.health != "good")
        start = [badge(worst.label), _name(review, number, room), *[e.session] * several]
        return [*start, *sizes, f.share(e.r2), why]

    notes = ["* Supposes the best hedge."] * any(
        measures.supposes_best_hedge(review.worst.estimate) for review in book
    )
    if len(book) > MOST_LAID_OUT:
        notes.append(f"The worst {MOST_LAID_OUT} follow in full, and others open by their names.")
    if len(book) > room.hedges:
        notes.append(f"Only the worst {room.hedges:,} open: for another, report on it alone.")
    if len(book) > MOST_LISTED:
        notes.append(f"The best {len(book) - MOST_LISTED:,} are not listed.")
    rows = (row(number, review) for number, review in enumerate(book[:MOST_LISTED], 1))
    return card(
        "Hedges, worst first", table(columns, rows), aside(" ".join(notes)) if notes else None
    )


def _day_grid(book: Sequence[Review], days: Sequence[str], room: Allotment) -> Html:
    shown = days[-MOST_GRID_DAYS:]

    def sign(number: int, session: Standing | None) -> Content:
        if session is None:
            return None
        words = f"{session.name}, {session.estimate.session}: {session.label}"
        address = room.address(number, session)
        css = f"badge {session.label}"
        return tag("a", SIGNS[session.label], href=address, css=css, title=words, aria_label=words)

    def row(number: int, review: Review) -> list[Content]:
        by_day = {session.estimate.session: session for session in review.sessions}
        return [_name(review, number, room), *(sign(number, by_day.get(day)) for day in shown)]

    columns = [("Hedge", "name"), *((day[-2:], "number") for day in shown)]
    rows = (row(number, review) for number, review in enumerate(book[:MOST_GRID_HEDGES], 1))
    key = [(badge(label), " ") for label in LABEL_ORDER]
    cut = f" These are the latest {len(shown)} of {len(days):,} days." * (len(days) > len(shown))
    cut += f" These are the worst {MOST_GRID_HEDGES} hedges." * (len(book) > MOST_GRID_HEDGES)
    title = f"Day by day, {shown[0]} to {shown[-1]}"
    return card(title, table(columns, rows, "day-grid"), aside(key, cut))
