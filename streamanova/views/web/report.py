"""The report: one page that needs no server and no network. Its size has a bound."""

import base64
import hashlib
import os
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import msgspec

from streamanova import __version__
from streamanova.model.errors import ConfigError
from streamanova.model.text import listing
from streamanova.views import figures
from streamanova.views import wording as w
from streamanova.views.outcome import Outcome
from streamanova.views.ranking import STATUS_ORDER
from streamanova.views.web import fragments as f
from streamanova.views.web.assets import plotly_script, policy, static_text
from streamanova.views.web.charts import MOST_POINTS
from streamanova.views.web.charts.timeline import MOST_SESSIONS
from streamanova.views.web.markup import Html, join, table, tag
from streamanova.views.web.reviews import Review, reviews

MOST_CHARTED = 40  # hedges with charts; the others get their verdict and their sessions
MOST_LISTED = 5000  # hedges with a verdict
ALL_POINTS = 12_000  # shared by the charted hedges
ALL_SESSION_ROWS = 3000  # shared by the charted hedges, and as many again by the others

_KEY = (
    "R² is the share of the target's variation that the best ratio of the instrument can hedge. "
    "The error is what is left, as a standard deviation over a session. A rejected hedge leaves "
    "more than its tolerance; with none set, that is more than a perfect hedge would, as nearly "
    "every real one does."
)


def write_report(result: Outcome, path: str | Path, sources: Sequence[str] = ()) -> None:
    """Write the page. `sources` names the inputs. A file at `path` is replaced only when whole."""
    page = _page(reviews(result), sources).encode()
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


def _page(book: list[Review], sources: Sequence[str]) -> str:
    scripts = [
        static_text("theme.js"),
        plotly_script().read_text(encoding="utf-8"),
        static_text("charts.js"),
        static_text("report.js"),
    ]
    digests = (base64.b64encode(hashlib.sha256(s.encode()).digest()).decode() for s in scripts)
    allowed = " ".join(f"'sha256-{digest}'" for digest in digests)
    rules = policy(f"script-src {allowed}", "style-src 'unsafe-inline'", "form-action 'none'")
    charted, others = book[:MOST_CHARTED], book[MOST_CHARTED:MOST_LISTED]
    header = tag(
        "header",
        tag("span", "streamanova", css="brand"),
        tag("span", f"version {__version__}", css="muted"),
        tag("button", "Theme", id="theme", type="button"),
        css="top",
    )
    main = tag(
        "main",
        _overview(book, sources),
        (_section(review, number, len(charted)) for number, review in enumerate(charted, 1)),
        _other_hedges(others, len(book)) if others else None,
    )
    return "\n".join(
        [
            '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{rules}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            '<link rel="icon" href="data:,">',
            tag("title", f"Hedging error: {listing((review.name for review in book), 3)}"),
            f"<style>{static_text('base.css')}</style>\n</head>\n<body>",
            header,
            main,
            *(f"<script>{script}</script>" for script in scripts),
            "</body>\n</html>\n",
        ]
    )


def _overview(book: list[Review], sources: Sequence[str]) -> Html:
    days = sorted({e.session for review in book for e in review.finals if e.session})
    about = [f"{len(book):,} hedge{'s' * (len(book) != 1)}"]
    about += [" to ".join(dict.fromkeys([days[0], days[-1]]))] if days else []
    about += [f"from {listing(sources, 4)}"] if sources else []
    counts = Counter[str](review.worst.verdict for review in book)
    badges = (f.badge(v, f"{counts[v]:,} {w.verdict_label(v)}") for v in STATUS_ORDER if counts[v])
    title = tag("h1", "Hedging error"), badges, tag("span", " · ".join(about), css="muted")
    columns = [("Verdict", "tight"), ("Hedge, worst first", "name"), ("Session", "tight")]
    columns += [(name, "number") for name in ("Last ratio", "R²", "Error (price units)")]
    money = any(review.worst.money for review in book[:MOST_CHARTED])
    columns += [("Error (money)", "number")] * money + [("Alerts that fired", "")]
    rows = (
        [
            f.verdict_badge(e := review.worst),
            tag("a", review.name, href=f"#hedge-{number}"),
            (e.session or figures.UNKNOWN)
            + f" (worst of {len(review.finals)})" * (len(review.finals) > 1),
            figures.ratio(e.rho),
            figures.share(e.r2),
            figures.number(figures.root(e.error)),
            *[w.money(e)] * money,
            _alert_badges(review),
        ]
        for number, review in enumerate(book[:MOST_CHARTED], 1)
    )
    more = tag("p", tag("a", f"{len(book) - MOST_CHARTED:,} more hedges", href="#others"))
    return tag(
        "section",
        tag("div", title, css="title"),
        table(columns, rows) if len(book) > 1 else None,
        more if len(book) > MOST_CHARTED else None,
        tag("p", _KEY, css="muted"),
        css="card",
    )


def _alert_badges(review: Review) -> Html:
    counts = Counter((alert.severity, w.kind(alert)) for alert in review.fired)
    return join(
        (f.badge(severity, kind + f" ×{count:,}" * (count > 1)), " ")
        for (severity, kind), count in counts.items()
    )


def _section(review: Review, number: int, charted: int) -> Html:
    worst, sessions = review.worst, len(review.finals)
    title = tag("h2", review.name), f.verdict_badge(worst), tag("span", f.legs(worst), css="muted")
    critical = any(alert.severity == "critical" for alert in review.alerts)
    summary = tag(
        "div",
        tag("div", title, css="title"),
        tag("p", review.verdict(), css="verdict"),
        (f.alert_line(a, f"at {figures.moment(a.since, review.zone)}") for a in review.fired[:1]),
        f.facts(worst),
        css=f"card toned {'critical' if critical else worst.verdict}",
    )
    charts = review.charts(min(MOST_POINTS, ALL_POINTS // charted))._asdict()
    # With no "<" left in it, the data can end neither its element nor the page.
    data = msgspec.json.encode(charts).decode().replace("<", "\\u003c")
    rows = ALL_SESSION_ROWS // charted
    alerts = f.alert_table(review.alerts, review.zone, most=max(20, 400 // charted))
    return tag(
        "section",
        summary,
        _latest("charts show", MOST_SESSIONS, sessions),
        tag("div", css="charts"),
        tag("script", Html(data), type="application/json"),
        tag(
            "div",
            tag("h3", "By session"),
            f.session_table(review.finals, review.alerts, last=rows),
            _latest("table shows", rows, sessions),
            css="card",
        ),
        tag("div", tag("h3", "Alerts"), alerts, css="card") if review.alerts else None,
        id=f"hedge-{number}",
        css="hedge",
    )


def _latest(what: str, shown: int, sessions: int) -> Html | None:
    words = f"The {what} the latest {shown:,} of {sessions:,} sessions."
    return tag("p", words, css="muted") if sessions > shown else None


def _other_hedges(others: list[Review], everyone: int) -> Html:
    finals = [e for review in others for e in review.finals]
    alerts = [alert for review in others for alert in review.alerts]
    columns = [("Verdict", "tight"), ("Hedge, worst first", "name"), ("In words", "")]
    rows = (
        [f.verdict_badge(r.worst), r.name, (r.verdict(), " ", _alert_badges(r))] for r in others
    )
    left_out = f" The best {everyone - MOST_LISTED:,} are not listed." * (everyone > MOST_LISTED)
    cut = f"The first {ALL_SESSION_ROWS:,} of {len(finals):,} rows; `analyze -o` exports all."
    return tag(
        "section",
        tag("h2", "The other hedges"),
        tag("p", f"For a hedge's charts, report on it alone.{left_out}", css="muted"),
        table(columns, rows),
        tag("h3", "By session"),
        f.session_table(finals[:ALL_SESSION_ROWS], alerts, named=True),
        tag("p", cut, css="muted") if len(finals) > ALL_SESSION_ROWS else None,
        id="others",
        css="card hedge",
    )
