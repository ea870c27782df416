"""A hedge's tables: its legs and positions, its candidates, and its sessions."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from streamanova.model.messages import Estimate
from streamanova.views import answers, measures
from streamanova.views import figures as f
from streamanova.views import wording as w
from streamanova.views.standing import Standing, finding, is_closed
from streamanova.views.web.alert_lists import alert_badges
from streamanova.views.web.badges import badge, meter, plain_badge
from streamanova.views.web.markup import Content, Html, aside, card, join, table

MOST_POSITIONS = 30
_LONGEST_BLANK = 3  # unwatched sessions in a row, beyond which they share one line


def hedge_tables(e: Estimate) -> Html:
    return join(_legs(e), _candidates(e))


def _legs(e: Estimate) -> Html | None:
    ratios, removed = measures.ratios(e), measures.removed(e)
    held, trade = e.money.positions if e.money else {}, measures.trade(e)
    if not held and len(ratios) == 1:
        return None
    parts = sorted(held.keys() - ratios.keys(), key=lambda symbol: (-abs(held[symbol]), symbol))
    cells: dict[str, Callable[[str], str]] = {
        "Held": lambda s: f.signed(held.get(s)),
        "To trade": lambda s: f.signed(trade.get(s)),
        "Ratio held": lambda s: f.ratio(measures.held_ratios(e).get(s)),
        "Best ratio": lambda s: f.ratio(ratios[s].value) if s in ratios else f.UNKNOWN,
        "Its interval": lambda s: f.between(ratios.get(s, [None]), f.ratio) or f.UNKNOWN,
        "Removes": lambda s: f.share(removed.get(s)),
    }
    symbols = [*parts[:MOST_POSITIONS], *ratios]
    cells = {t: cell for t, cell in cells.items() if {cell(s) for s in symbols} != {f.UNKNOWN}}
    texts = ([s, *(cell(s) for cell in cells.values())] for s in symbols)
    rows = ([None if text == f.UNKNOWN else text for text in row] for row in texts)
    rest = len(parts) - MOST_POSITIONS
    return card(
        ("Positions" if held else "Instruments") + " at the close" * is_closed(e),
        table([("Symbol", "name"), *((title, "number") for title in cells)], rows),
        aside(f"{f.count(rest, 'smaller position')} left out.") if rest > 0 else None,
    )


def _candidates(e: Estimate) -> Html | None:
    if not e.candidates:
        return None
    titles = ["Would remove", "At least", "Ratio", *["Saves"] * bool(e.money)]
    rows = (
        [
            (c.symbol, (" ", plain_badge("understated")) if c.understated else None),
            (f.share(c.gain), meter(c.gain, 1.0, "good" if (c.gain_low or 0) > 0 else "unknown")),
            f.share(c.gain_low),
            f.ratio(c.ratio),
            *[f.spread(c.saving)] * bool(e.money),
        ]
        for c in e.candidates
    )
    note = "The share of the error that adding each would remove."
    if any(candidate.understated for candidate in e.candidates):
        note += " An understated one ticks more slowly than the bars, and may remove more."
    columns = [("Symbol", "name"), *((title, "number") for title in titles)]
    return card("Candidates, best first", table(columns, rows), aside(note))


def session_table(
    sessions: Sequence[Standing],
    date_cell: Callable[[Standing], Content] = lambda s: s.estimate.session,
    *,
    named: bool = False,
    alerts: bool = True,
) -> Html:
    """A row for each. `named` adds the hedge, and else what is usual for it comes first."""
    estimates = [session.estimate for session in sessions]
    money = any(e.money for e in estimates)
    most_risk = max((measures.risk(e).value or 0 for e in estimates), default=0)
    columns = [("Hedge", "name")] * named + [("Session", "tight"), ("Health", "tight")]
    titles = ["P&L", "Risk"] if money else ["Error (price units)"]
    columns += [(title, "number") for title in (*titles, "R²", "Last ratio")]
    columns += [("Best hedge", "labelled"), *[("Alerts", "")] * alerts]

    def row(session: Standing) -> list[Content]:
        e = session.estimate
        start = [*[e.hedge] * named, date_cell(session) or f.UNKNOWN, badge(session.label)]
        if not session.watched:
            return [*start, (session.blind_spot, " ", alert_badges(session.episodes))]
        risk = measures.risk(e).value
        sizes: list[Content] = [f.spread(measures.error(e).value)]
        if money:
            full = (e.money and e.money.budget) or most_risk
            sizes = [f.signed(measures.pnl(e)), (f.spread(risk), meter(risk, full, session.label))]
        marks = [*["unfinished"] * (not is_closed(e)), *w.unusual(e)]
        marks += [answers.brief_position(session)] * (session.health == "unknown")
        remarks = finding(e), ((" ", plain_badge(mark)) for mark in marks)
        fired = [alert_badges(session.episodes)] * alerts
        return [*start, *sizes, f.share(e.r2), f.ratio(e.rho), remarks, *fired]

    def rows() -> Iterator[list[Content]]:
        for (_, blank), members in groupby(
            sessions, lambda s: (s.name, not (s.watched or s.episodes))
        ):
            run = list(members)
            if blank and len(run) > _LONGEST_BLANK:
                first, last = sorted(str(s.estimate.session) for s in (run[0], run[-1]))
                words = f"{len(run):,} sessions, {first} to {last}, had too few ticks or none."
                yield [*[run[0].name] * named, first, badge("unwatched"), words]
            else:
                yield from map(row, run)

    return join(None if named else _baseline(estimates), table(columns, rows(), "sessions"))


def _baseline(estimates: Sequence[Estimate]) -> Html | None:
    latest = max((e for e in estimates if e.usual), key=lambda e: e.session or "", default=None)
    if latest is None or latest.usual is None:
        return None
    usual = {"risk": w.usual(latest, "risk"), "R²": w.usual(latest, "r2")}
    words = "; ".join(f"{name} {text}" for name, text in usual.items() if text)
    return aside(f"Over {f.count(latest.usual.sessions, 'earlier session')}: {words}.")
