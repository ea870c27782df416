"""What the dashboard and the report show of a hedge: its summary, legs, candidates and sessions."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from streamanova.model.messages import Estimate
from streamanova.model.text import span
from streamanova.views import explain, figures
from streamanova.views import formatting as f
from streamanova.views import wording as w
from streamanova.views.episodes import by_cause
from streamanova.views.figures import finding, is_closed
from streamanova.views.hedge_state import HedgeState
from streamanova.views.web.alert_lists import AlertGroup, AlertWriter, alert_badges
from streamanova.views.web.markup import (
    Content,
    Html,
    aside,
    badge,
    card,
    join,
    meter,
    plain_badge,
    table,
    tag,
)

_MOST_CAUSES = 4
MOST_POSITIONS = 30
_LONGEST_BLANK = 3  # unwatched sessions in a row, beyond which they share one line


def explanation(
    hedge: HedgeState,
    writer: AlertWriter,
    causes: Sequence[AlertGroup] | None = None,
    also: Content = None,
) -> Html:
    """List position, money and what to do. `causes` replaces the hedge's alerts; `also` follows."""
    causes = by_cause(hedge.causes, repeats=True) if causes is None else causes
    wrong: list[Content] = [writer.line(group) for group in causes[:_MOST_CAUSES]]
    if len(causes) > _MOST_CAUSES:
        wrong.append(aside(f"And {f.count(len(causes) - _MOST_CAUSES, 'more alert')}."))
    if not causes:
        wrong.append(explain.health(hedge))
    elif hedge.blind_spot:
        wrong.append(tag("p", hedge.blind_spot))
    texts = (wrong, also), explain.money(hedge.estimate), explain.action(hedge)
    rows = ((tag("dt", t), tag("dd", text)) for t, text in zip(explain.TITLES, texts, strict=True))
    return tag("dl", rows, css="answers")


def summary_card(hedge: HedgeState, title: Content, writer: AlertWriter) -> Html:
    e = hedge.estimate
    details = facts(e), aside(w.verdict(e), ((" ", words) for words in w.caveats(e)))
    return tag(
        "div",
        tag("div", title, css="title"),
        explanation(hedge, writer),
        details if e.time else None,
        css=f"card toned {hedge.label}",
    )


def facts(e: Estimate) -> Html:
    """The figures of one estimate, each over its band or what is usual."""
    items = (
        tag(
            "div",
            tag("dt", name),
            tag("dd", value),
            join(tag("dd", d, css="detail") for d in rest if d),
        )
        for name, value, *rest in (*_money_facts(e), *_hedge_facts(e))
        if value != f.UNKNOWN
    )
    return tag("dl", items, css="facts")


def _money_facts(e: Estimate) -> Iterator[tuple[str, ...]]:
    if not (money := e.money):
        return
    supposed = "of the best hedge" if figures.supposes_best_hedge(e) else ""
    limit = f"loss limit {f.number(money.loss_limit)}" if money.loss_limit else ""
    yield "P&L", f.signed(figures.pnl(e)), limit, supposed
    budget = f"budget {f.number(money.budget)}" if money.budget else ""
    if is_closed(e):
        yield "Risk", f.spread(figures.risk(e).value), budget, w.usual(e, "risk")
    else:
        yield "Risk so far", f.spread(figures.risk(e).value), budget
        yield "Risk at the close", f.spread(money.risk_at_close), "projected", w.usual(e, "risk")
    yield "Error", f.spread(money.error_sd), "no ratio removes it"


def _hedge_facts(e: Estimate) -> Iterator[tuple[str, ...]]:
    r2, error = figures.r2(e), figures.error(e)
    if not e.money:
        yield "Error (price units)", f.spread(error.value), f.between(error, f.number)
    yield "R²", f.share(r2.value), f.between(r2, f.share), w.usual(e, "r2")
    if not is_closed(e):
        yield "Recent R²", f.share(e.recent_r2)
    ratios = figures.ratios(e)
    if len(ratios) == 1:  # several have a table
        (ratio,) = ratios.values()
        yield "Best ratio", f.ratio(ratio.value), f.between(ratio, f.ratio)
        if e.delta:
            yield "Ratio held", f.ratio(e.delta.value), "missing now" if e.delta.paused else ""
    if e.bar_seconds:
        yield (
            "Measured over",
            f"bars of {span(e.bar_seconds)}",
            f.count(e.gaps, "gap") if e.gaps else "",
        )


def hedge_tables(e: Estimate) -> Html:
    return join(_legs(e), _candidates(e))


def _legs(e: Estimate) -> Html | None:
    ratios, removed = figures.ratios(e), figures.removed(e)
    held, trade = e.money.positions if e.money else {}, figures.trade(e)
    if not held and len(ratios) == 1:
        return None
    parts = sorted(held.keys() - ratios.keys(), key=lambda symbol: (-abs(held[symbol]), symbol))
    cells: dict[str, Callable[[str], str]] = {
        "Held": lambda s: f.signed(held.get(s)),
        "To trade": lambda s: f.signed(trade.get(s)),
        "Ratio held": lambda s: f.ratio(figures.held_ratios(e).get(s)),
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
        ("Positions" if held else "Instruments") + (" at the close" if is_closed(e) else ""),
        table([("Symbol", "name"), *((title, "number") for title in cells)], rows),
        aside(f"{f.count(rest, 'smaller position')} left out.") if rest > 0 else None,
    )


def _candidates(e: Estimate) -> Html | None:
    if not e.candidates:
        return None
    titles = ["Would remove", "At least", "Ratio"]
    if e.money:
        titles.append("Saves")
    rows = (
        [
            (c.symbol, (" ", plain_badge("understated")) if c.understated else None),
            (f.share(c.gain), meter(c.gain, 1.0, "good" if (c.gain_low or 0) > 0 else "unknown")),
            f.share(c.gain_low),
            f.ratio(c.ratio),
            *([f.spread(c.saving)] if e.money else []),
        ]
        for c in e.candidates
    )
    note = "The share of the error that adding each would remove."
    if any(candidate.understated for candidate in e.candidates):
        note += " An understated one ticks more slowly than the bars, and may remove more."
    columns = [("Symbol", "name"), *((title, "number") for title in titles)]
    return card("Candidates, best first", table(columns, rows), aside(note))


def session_table(
    sessions: Sequence[HedgeState],
    date_cell: Callable[[HedgeState], Content] = lambda s: s.estimate.session,
    *,
    named: bool = False,
    alerts: bool = True,
) -> Html:
    """A row for each session. With `named`, rows name their hedge; without, its medians lead."""
    estimates = [session.estimate for session in sessions]
    money = any(e.money for e in estimates)
    most_risk = max((figures.risk(e).value or 0 for e in estimates), default=0)
    columns = [("Hedge", "name")] if named else []
    columns += [("Session", "tight"), ("Health", "tight")]
    titles = ["P&L", "Risk"] if money else ["Error (price units)"]
    columns += [(title, "number") for title in (*titles, "R²", "Last ratio")]
    columns.append(("Best hedge", "labelled"))
    if alerts:
        columns.append(("Alerts", ""))

    def name_cell(session: HedgeState) -> list[Content]:
        return [session.name] if named else []

    def row(session: HedgeState) -> list[Content]:
        e = session.estimate
        start = [*name_cell(session), date_cell(session) or f.UNKNOWN, badge(session.label)]
        if not session.watched:
            return [*start, (session.blind_spot, " ", alert_badges(session.episodes))]
        risk = figures.risk(e).value
        sizes: list[Content] = [f.spread(figures.error(e).value)]
        if money:
            full = (e.money and e.money.budget) or most_risk
            sizes = [f.signed(figures.pnl(e)), (f.spread(risk), meter(risk, full, session.label))]
        marks = w.unusual(e) if is_closed(e) else ["unfinished", *w.unusual(e)]
        if session.health == "unknown":
            marks.append(explain.brief_health(session))
        remarks = finding(e), ((" ", plain_badge(mark)) for mark in marks)
        fired = [alert_badges(session.episodes)] if alerts else []
        return [*start, *sizes, f.share(e.r2), f.ratio(e.rho), remarks, *fired]

    def rows() -> Iterator[list[Content]]:
        for (_, blank), members in groupby(
            sessions, lambda s: (s.name, not (s.watched or s.episodes))
        ):
            run = list(members)
            if blank and len(run) > _LONGEST_BLANK:
                first, last = sorted(str(s.estimate.session) for s in (run[0], run[-1]))
                words = f"{len(run):,} sessions, {first} to {last}, had too few ticks or none."
                yield [*name_cell(run[0]), first, badge("unwatched"), words]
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
