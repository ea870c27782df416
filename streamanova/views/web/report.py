"""The report: one page that needs no server and no network. Its size has a bound."""

import base64
import hashlib
import os
from collections.abc import Sequence
from pathlib import Path

from streamanova import __version__
from streamanova.model.errors import ConfigError
from streamanova.model.text import listing
from streamanova.views import explain
from streamanova.views import formatting as f
from streamanova.views import wording as w
from streamanova.views.accounts import AccountState
from streamanova.views.episodes import by_cause, gravest_first
from streamanova.views.figures import is_closed
from streamanova.views.hedge_state import LABEL_ORDER, HedgeState, tally
from streamanova.views.results import HedgeResult, Outcome, ResultLike
from streamanova.views.web.account_cards import (
    account_answers,
    account_table,
    greeks_card,
    positions_card,
)
from streamanova.views.web.alert_lists import AlertWriter
from streamanova.views.web.assets import plotly_script, policy, static_text
from streamanova.views.web.hedge_cards import session_table
from streamanova.views.web.markup import (
    SIGNS,
    Content,
    Html,
    answers,
    aside,
    badge,
    card,
    fold,
    join,
    table,
    tag,
)
from streamanova.views.web.report_sections import MOST_LAID_OUT, PageLimits, page_limits, section

MOST_LISTED = 5000  # hedges with a row
MOST_GRID_DAYS, MOST_GRID_HEDGES = 25, 200
MOST_ACCOUNTS = 50  # with their days and positions
_MOST_ALERT_GROUPS = 20
_TERMS = {
    "Health": "The worst of a session: critical or warning if such an alert fired, good if the "
    "position was shown to be within its limits, and else unknown.",
    "Risk": "The standard deviation of the held position's P&L over a session.",
    "Risk on advice": "What it would have been, had each minute's advised trade been made.",
    "Error": "The part of the risk that no ratio of the instruments would remove.",
    "R²": "The share of the target's variation that the best ratio removes. The tolerance is "
    "the most that it may leave.",
    "Bar": "The stretch of time over which one move of the prices is measured.",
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
    outcome = Outcome(result)
    book = outcome.hedges
    names = [each.worst.name for each in outcome.accounts[:1]] or [hedge.name for hedge in book]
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
        _overview(outcome, result.cautions, sources, room),
        (section(hedge, number, room) for number, hedge in enumerate(book[: room.hedges], 1)),
        _glossary(),
    )
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{rules}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<link rel="icon" href="data:,">',
            tag("title", f"Hedge report: {listing(names, 3)}"),
            f"<style>{static_text('base.css')}</style>\n</head>\n<body>",
            header,
            main,
            *(f"<script>{script}</script>" for script in scripts),
            "</body>\n</html>\n",
        ]
    )


def _overview(
    outcome: Outcome, cautions: Sequence[str], sources: Sequence[str], room: PageLimits
) -> Html:
    book, sessions = outcome.hedges, outcome.sessions
    dates = {s.statement.session for account in outcome.accounts for s in account.sessions}
    days = sorted(filter(None, dates | {session.estimate.session for session in sessions}))
    about = [f.count(len(book), "hedge")]
    about += [" to ".join(dict.fromkeys([days[0], days[-1]]))] if days else []
    about += [f"from {listing(sources, 4)}"] if sources else []
    labels = tally(session.label for session in sessions)
    counts = [badge(label, f"{count:,} {label}") for label, count in labels]
    what = tag("span", f"of {f.count(len(sessions), 'session')}") if len(days) > 1 else None
    unfinished = [badge("unfinished", words) for words in outcome.unfinished_days]
    tallies = None if outcome.accounts else (counts, what)
    lead = tag(
        "div",
        tag("div", tag("h1", "Hedge report"), tallies, unfinished, css="title"),
        _firm(outcome) if outcome.accounts else None,
        _worst(outcome, room) if len(sessions) > 1 or (book and outcome.accounts) else None,
        (tag("p", badge("warning", "input"), " ", w.sentence(words)) for words in cautions),
        tag("p", " · ".join(about)),
        id="lead",
        css=f"card toned lead {_so_far(outcome.label) if unfinished else outcome.label}",
    )
    return join(
        lead,
        _accounts(outcome, len(days) > 1) if outcome.accounts else None,
        _shared_alerts(outcome),
        _hedges(book, room) if len(book) > 1 else None,
        _day_grid(outcome, days, room)
        if len(book) + len(outcome.accounts) > 1 and len(days) > 1
        else None,
    )


def _so_far(label: str) -> str:
    """A session that is not over has not earned the colour of a good one."""
    return "unfinished" if label == "good" else label


def _firm(outcome: Outcome) -> Html:
    firm = outcome.accounts[0]
    worst, s = firm.worst, firm.worst.statement
    which = f", the worst of {len(firm.sessions):,} sessions" if len(firm.sessions) > 1 else ""
    when = tag("span", f"{s.session or 'no session'}{which}", css="muted")
    title = tag("div", badge(worst.label), tag("h2", worst.name), when, css="title")
    writer, latest = AlertWriter(outcome.zone, s.time), outcome.latest_of_firm()
    body = account_answers(worst, outcome.accounts_on(s.session), writer, not latest)
    return tag("div", title, body, answers([("Latest", latest)]), id="firm")


def _accounts(outcome: Outcome, several_days: bool) -> Html:
    """Each account's worst session, and on a click its other days and its last positions."""
    accounts = outcome.accounts[:MOST_LISTED]
    worst = [account.worst for account in accounts]

    contents = "its days and last positions" if several_days else "positions"
    folds = (
        fold(
            f"{account.worst.name}: {contents}",
            account_table(account.sessions, dated=True) if several_days else None,
            greeks_card(account.sessions[-1].statement),
            positions_card(account.sessions[-1]),
        )
        for account in accounts[:MOST_ACCOUNTS]
    )
    shares = None if several_days else worst[0]
    listed = account_table(worst, group=shares, dated=several_days) if len(worst) > 1 else None
    return card("Accounts, each on its worst day" if several_days else "Accounts", listed, folds)


def _glossary() -> Html:
    return tag("div", tag("h3", "Terms"), answers(_TERMS.items()), css="card toned plain")


def _worst(outcome: Outcome, room: PageLimits) -> Html | None:
    hedge = outcome.hedges[0]
    worst = hedge.worst
    if worst.label == "good":
        so_far = "No hedge has passed a limit so far."
        return tag("p", so_far if outcome.unfinished else "Every hedge stayed within its limits.")
    day = f" on {worst.estimate.session}" if worst.estimate.session else ""
    which = tag("a", hedge.name + day, href=room.address(1, worst))
    money = explain.money(worst.estimate) if worst.watched else ""
    latest = hedge.latest
    to_do = explain.action(latest)
    if latest is not worst:
        to_do = f"Its latest session, {latest.estimate.session}, is {latest.label}. {to_do}"
    return join(
        tag(
            "p",
            tag("strong", "Worst hedge: " if outcome.accounts else "Worst: ", which, ". "),
            money,
            " ",
            explain.reason(worst, hedge.zone),
        ),
        None
        if outcome.accounts and latest.label == "good"
        else tag("p", tag("strong", "To do: "), to_do),
    )


def _shared_alerts(outcome: Outcome) -> Html | None:
    """List the alerts of the whole book, and those that several hedges have from one cause."""
    episodes = (each for session in outcome.sessions for each in session.causes)
    groups = [n for n in by_cause(gravest_first(episodes)) if len({x.fired.hedge for x in n}) > 1]
    all_groups = by_cause(gravest_first(outcome.unowned)) + groups
    if not all_groups:
        return None
    writer = AlertWriter(outcome.zone)
    return card(
        "Alerts beyond one hedge", writer.table_of(all_groups, _MOST_ALERT_GROUPS, named=True)
    )


def _name(hedge: HedgeResult, number: int, room: PageLimits) -> Content:
    address = room.address(number, hedge.worst_watched)
    return tag("a", hedge.name, href=address) if address else hedge.name


def _hedges(book: Sequence[HedgeResult], room: PageLimits) -> Html:
    listed = book[:MOST_LISTED]
    names = {hedge.name: _name(hedge, number, room) for number, hedge in enumerate(listed, 1)}
    worst = session_table([hedge.worst for hedge in listed], name_cell=lambda s: names[s.name])
    notes = []
    if len(book) > MOST_LAID_OUT:
        notes.append(f"The worst {MOST_LAID_OUT} follow in full, and others open by their names.")
    if len(book) > room.hedges:
        notes.append(f"Only the worst {room.hedges:,} open: for another, report on it alone.")
    if len(book) > MOST_LISTED:
        notes.append(f"The best {len(book) - MOST_LISTED:,} are not listed.")
    several = any(len(hedge.sessions) > 1 for hedge in book)
    title = "Hedges, each on its worst day" if several else "Hedges, worst first"
    return card(title, worst, aside(" ".join(notes)) if notes else None)


def _day_grid(outcome: Outcome, days: Sequence[str], room: PageLimits) -> Html:
    book, shown = outcome.hedges, days[-MOST_GRID_DAYS:]

    def sign(number: int, session: HedgeState | None) -> Content:
        if session is None:
            return None
        e, label = session.estimate, session.label
        words = f"{session.name}, {e.session}: {label}"
        if e.time and not is_closed(e):
            words += f" so far; {w.unfinished(e.time, book[number - 1].zone)}"
            label = _so_far(label)
        address, css = room.address(number, session), f"badge {label}"
        return tag("a", SIGNS[label], href=address, css=css, title=words, aria_label=words)

    def row(number: int, hedge: HedgeResult) -> list[Content]:
        by_day = {session.estimate.session: session for session in hedge.sessions}
        return [_name(hedge, number, room), *(sign(number, by_day.get(day)) for day in shown)]

    def account_sign(session: AccountState | None) -> Content:
        if session is None:
            return None
        s = session.statement
        label = session.label if s.final else _so_far(session.label)
        return tag(
            "span", SIGNS[label], css=f"badge {label}", title=f"{s.title}, {s.session}: {label}"
        )

    rows: list[list[Content]] = []
    for account in outcome.accounts[:MOST_ACCOUNTS]:
        by_day = {session.statement.session: session for session in account.sessions}
        rows.append([account.worst.name, *(account_sign(by_day.get(day)) for day in shown)])
    rows += [row(number, hedge) for number, hedge in enumerate(book[:MOST_GRID_HEDGES], 1)]
    columns = [("Name", "name"), *((day[-2:], "number") for day in shown)]
    key = [(badge(label), " ") for label in LABEL_ORDER]
    cut = " ".join(map(w.sentence, outcome.unfinished_days))
    if len(days) > len(shown):
        cut += f" These are the latest {len(shown)} of {len(days):,} days."
    if len(book) > MOST_GRID_HEDGES:
        cut += f" These are the worst {MOST_GRID_HEDGES} hedges."
    title = f"Day by day, {shown[0]} to {shown[-1]}"
    return card(title, table(columns, rows, "day-grid"), aside(key, cut))
