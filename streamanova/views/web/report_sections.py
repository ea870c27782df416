"""A hedge's part of the report. Each of its days is packed into it, for report.js to open."""

import base64
import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import msgspec

from streamanova.config.hedge import Hedge
from streamanova.model.messages import Estimate, Money
from streamanova.model.text import percent
from streamanova.views import formatting as f
from streamanova.views import wording as w
from streamanova.views.figures import has_tolerance, is_closed
from streamanova.views.hedge_state import LABEL_ORDER, HedgeState
from streamanova.views.results import HedgeResult, Hours
from streamanova.views.web.alert_lists import AlertWriter
from streamanova.views.web.charts import MOST_POINTS, Charts, hedge_charts
from streamanova.views.web.hedge_cards import hedge_tables, session_table, summary_card
from streamanova.views.web.markup import Content, Html, aside, badge, card, join, plain_badge, tag

MOST_LAID_OUT = 10  # hedges that are on the page, and on paper, without being opened
MOST_OPENING = 2000  # sessions that open, over all hedges
MOST_HEDGES = 1000  # with a section
MOST_SESSION_ROWS = 20_000  # over all hedges
ALL_POINTS, LEAST_POINTS = 80_000, 40  # shared by the sessions that open
ALL_ALERTS, LEAST_ALERTS = 10_000, 20  # likewise


@dataclass(frozen=True)
class PageLimits:
    """How much of a book the page has room for. All but `opening` are for each hedge or session."""

    hedges: int
    opening: frozenset[tuple[str, str | None]]  # by hedge and date
    rows: int
    points: int
    alerts: int

    def address(self, number: int, session: HedgeState) -> str | None:
        day = session.estimate.session
        return f"#hedge-{number}/{day or ''}" if (session.name, day) in self.opening else None


def page_limits(book: Sequence[HedgeResult]) -> PageLimits:
    """Choose the sessions that open: each hedge's worst, then the others by health and date."""
    kept = book[:MOST_HEDGES]
    others = [s for hedge in kept for s in hedge.sessions if s is not hedge.worst_watched]
    others.sort(key=lambda session: session.estimate.session or "", reverse=True)
    others.sort(key=lambda session: LABEL_ORDER.index(session.label))
    opening = [hedge.worst_watched for hedge in kept] + others[: max(MOST_OPENING - len(kept), 0)]
    opening += [hedge.worst for hedge in kept[:1] if not hedge.worst.watched]
    shares = max(len(opening), 1)
    return PageLimits(
        len(kept),
        frozenset((session.name, session.estimate.session) for session in opening),
        MOST_SESSION_ROWS // max(len(kept), 1),
        min(max(ALL_POINTS // shares, LEAST_POINTS), MOST_POINTS),
        max(ALL_ALERTS // shares, LEAST_ALERTS),
    )


def section(hedge: HedgeResult, number: int, room: PageLimits) -> Html:
    days = {
        session.estimate.session or "": _day(hedge, session, room)
        for session in hedge.sessions
        if room.address(number, session)
    }
    first = hedge.worst_watched.estimate.session or ""
    head = _head(hedge, number, room)

    def frame(above: Content = None, below: Content = None, charts: Any = None) -> Html:
        """The first day's charts are not packed, since printing does not wait for unpacking."""
        plain = charts and msgspec.json.encode(charts, enc_hook=str.__str__).decode()
        middle = tag("div", css="charts", data_first=plain)
        return join(head, tag("div", above, css="above"), middle, tag("div", below, css="below"))

    pack = msgspec.json.encode({"frame": frame(), "days": days}, enc_hook=str.__str__)
    laid_out = number <= MOST_LAID_OUT
    return tag(
        "section",
        frame(**days[first]) if laid_out else None,
        id=f"hedge-{number}",
        css="hedge",
        hidden=None if laid_out else "",
        data_day=first,
        data_packed=base64.b64encode(zlib.compress(pack)).decode(),
    )


def _head(hedge: HedgeResult, number: int, room: PageLimits) -> Html:
    legs = tag("span", w.legs(hedge.worst_watched.estimate), css="muted")
    title = tag("div", tag("h2", hedge.name), legs, css="title")
    return join(title, _sessions(hedge, number, room))


def _terms(hedge: HedgeResult, e: Estimate) -> str:
    """That day's quantity, hours and limits."""
    config, money = hedge.configs.get(e.session or "", hedge.config), e.money or Money()
    terms = [_size(config), f"Hours: {Hours(config.resolve())}"]
    terms += [f"Tolerance: {percent(e.tolerance or 0)}"] if has_tolerance(e) else []
    terms += [f"Budget: {f.number(money.budget)}"] if money.budget else []
    terms += [f"Loss limit: {f.number(money.loss_limit)}"] if money.loss_limit else []
    return ". ".join(terms) + "."


def _size(hedge: Hedge) -> str:
    settings = hedge.resolve()
    if hedge.account:
        return f"Positions: those of account {hedge.account}"
    if settings.quantity is None:
        return "No quantity is set"
    each = settings.target_multiplier
    text = f"Quantity: {f.signed(settings.quantity)}"
    return text if each == 1 else f"{text}, at {f.number(each)} a point"


def _sessions(hedge: HedgeResult, number: int, room: PageLimits) -> Html | None:
    if len(hedge.sessions) == 1:
        return None

    def date_cell(session: HedgeState) -> Content:
        day, address = session.estimate.session, room.address(number, session)
        return tag("a", day, href=address, data_day=day) if address else day

    latest = hedge.sessions[-room.rows :]
    earlier = len(hedge.sessions) - len(latest)
    return card(
        hedge.tally(),
        session_table(latest, date_cell),
        aside(f"{f.count(earlier, 'earlier session')} left out.") if earlier else None,
    )


def _day(hedge: HedgeResult, session: HedgeState, room: PageLimits) -> dict[str, Any]:
    e = session.estimate
    writer = AlertWriter(hedge.zone, e.time)
    title = [badge(session.label), tag("h3", e.session or "No session")]
    if len(hedge.sessions) > 1 and session is hedge.worst:
        title.append(plain_badge("its worst session"))
    if e.time and not is_closed(e):
        title.append(plain_badge(w.unfinished(e.time, hedge.zone)))
    charts = Charts([], [])
    if session.watched:
        course = hedge.courses[e.session]
        # Drops are counted over all the input, so they belong to no one day of several.
        dropped = hedge.dropped if len(hedge.sessions) == 1 else {}
        charts = hedge_charts(course, e, session.episodes, dropped, hedge.zone, room.points)
    alerts = (
        card("Alerts", writer.table(session.episodes, room.alerts)) if session.episodes else None
    )
    drops = len(hedge.sessions) > 1 and w.dropped(hedge.dropped)
    return {
        "above": join(
            summary_card(session, title, writer),
            aside(_terms(hedge, e)),
            tag("div", hedge_tables(e), css="pair"),
        ),
        "charts": charts._asdict(),
        "below": join(
            alerts, aside(f"Dropped ticks, over all sessions: {drops}.") if drops else None
        ),
    }
