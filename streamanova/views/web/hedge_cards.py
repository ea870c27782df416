"""What the dashboard and the report show of a hedge: its summary, legs, candidates and sessions."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby

from streamanova.model.messages import Candidate, Estimate, Money
from streamanova.model.text import span
from streamanova.views import explain, figures
from streamanova.views import formatting as f
from streamanova.views import wording as w
from streamanova.views.episodes import by_cause
from streamanova.views.figures import is_closed
from streamanova.views.hedge_state import HedgeState
from streamanova.views.web.account_cards import greeks_card
from streamanova.views.web.alert_lists import AlertGroup, AlertWriter, alert_badges
from streamanova.views.web.markup import (
    Content,
    Html,
    answers,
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
    """List money, why and what to do. `causes` replaces the hedge's alerts; `also` follows."""
    causes = by_cause(hedge.causes, repeats=True) if causes is None else causes
    wrong: list[Content] = [writer.line(group) for group in causes[:_MOST_CAUSES]]
    if len(causes) > _MOST_CAUSES:
        wrong.append(aside(f"And {f.count(len(causes) - _MOST_CAUSES, 'more alert')}."))
    if not causes:
        wrong.append(explain.reason(hedge))
    elif hedge.blind_spot:
        wrong.append(tag("p", hedge.blind_spot))
    texts = explain.money(hedge.estimate), (wrong, also), explain.action(hedge)
    score = explain.SCORE_TITLE, explain.score(hedge.estimate)
    return answers([*zip(explain.TITLES, texts, strict=True), score])


def summary_card(hedge: HedgeState, title: Content, writer: AlertWriter) -> Html:
    e = hedge.estimate
    verdict = "" if e.verdict == "warming_up" else w.verdict(e)
    details = facts(e), aside(verdict, ((" ", words) for words in w.caveats(e)))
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
        how = "rough: no earlier session" if money.forecast_is_rough else "projected"
        yield "Risk at the close", f.spread(money.risk_at_close), how, w.usual(e, "risk")
    if e.verdict != "warming_up":
        yield "Error", f.spread(money.error_sd), "no ratio removes it"


def _hedge_facts(e: Estimate) -> Iterator[tuple[str, ...]]:
    r2, error = figures.r2(e), figures.error(e)
    if not e.money:
        yield "Error (price units)", f.spread(error.value), f.between(error, f.number)
    yield "R²", f.share(r2.value), f.between(r2, f.share), w.usual(e, "r2")
    if not is_closed(e):
        yield "Recent R²", f.share(figures.recent_r2(e))
    ratios = figures.ratios(e)
    if len(ratios) == 1 and not figures.is_netted(e):  # the others have a table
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
    return join(_legs(e), greeks_card(e.money), _candidates(e))


def _legs(e: Estimate) -> Html | None:
    ratios, removed = figures.ratios(e), figures.removed(e)
    held, trade = e.money.positions if e.money else {}, figures.trade(e)
    if not held and len(ratios) == 1:
        return None
    parts = sorted(held.keys() - ratios.keys(), key=lambda symbol: (-abs(held[symbol]), symbol))
    noun, write = w.ratio_or_position(e)
    held_ratios = {} if figures.is_netted(e) else figures.held_ratios(e)
    cells: dict[str, Callable[[str], str]] = {
        "Held": lambda s: f.signed(held.get(s)),
        "To trade": lambda s: f.signed(trade.get(s)),
        "Ratio held": lambda s: f.ratio(held_ratios.get(s)),
        f"Best {noun}": lambda s: write(ratios[s].value) if s in ratios else f.UNKNOWN,
        "Its interval": lambda s: f.between(ratios.get(s, figures.Bounded()), write) or f.UNKNOWN,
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
    titles = ["Would remove", "At least"]
    if not figures.is_netted(e):
        titles.append("Ratio")
    if e.money:
        titles.append("Saves")
    rows = (
        [
            (c.symbol, " ", plain_badge(remark) if (remark := _remark(c)) else None),
            (f.share(c.gain), meter(c.gain, 1.0, "good" if (c.gain_low or 0) > 0 else "unknown")),
            f.share(c.gain_low),
            *([] if figures.is_netted(e) else [f.ratio(c.ratio)]),
            *([f.spread(c.saving)] if e.money else []),
        ]
        for c in e.candidates
    )
    note = "The share of the error that adding each would remove."
    if "understated" in map(_remark, e.candidates):
        note += " An understated one ticks more slowly than the bars, and may remove more."
    columns = [("Symbol", "name"), *((title, "number") for title in titles)]
    return card("Candidates, best first", table(columns, rows), aside(note))


def _remark(candidate: Candidate) -> str:
    if candidate.gain is None:
        return "too few ticks, or none"
    return "understated" if candidate.understated else ""


def session_table(
    sessions: Sequence[HedgeState],
    date_cell: Callable[[HedgeState], Content] = lambda s: s.estimate.session,
    name_cell: Callable[[HedgeState], Content] | None = None,
) -> Html:
    """A row for each session, with its own budget. One hedge's table leads with its medians."""
    estimates = [session.estimate for session in sessions]
    money = any(e.money for e in estimates)
    # Without a budget, one hedge's days are drawn against its worst.
    scale = 0 if name_cell else max((figures.risk(e).value or 0 for e in estimates), default=0)

    def cells(session: HedgeState) -> dict[str, Content]:
        e, held = session.estimate, session.estimate.money or Money()
        risk, r2 = figures.risk(e).value, f.share(figures.r2(e).value)
        if not money:
            ratio = f.ratio(next(iter(figures.ratios(e).values())).value)
            error = f.spread(figures.error(e).value)
            return {"Error (price units)": error, "Last ratio": ratio, "R²": r2}
        bar = meter(risk, held.budget or scale, session.label) or tag("i", css="meter")
        followed = figures.scored(e).risk_if_followed
        return {
            "P&L": w.mark_if_supposed(f.signed(figures.pnl(e)), e),
            "Risk": (w.mark_if_supposed(f.spread(risk), e), bar),
            "Budget": f.number(held.budget) if held.budget else None,
            "Risk on advice": None if followed is None else f.spread(followed),
            "R²": r2,
        }

    every = list(map(cells, sessions))
    titles = [title for title in every[0] if any(own[title] for own in every)] if every else []
    health, day = ("Health", "tight"), ("Session", "tight")
    columns = [health, ("Hedge", "name"), day] if name_cell else [day, health]
    columns += [*((title, "number") for title in titles), ("Why", "words")]

    def start(session: HedgeState, date: Content) -> list[Content]:
        label = badge(session.label)
        return [label, name_cell(session), date] if name_cell else [date, label]

    def row(session: HedgeState) -> list[Content]:
        e, first = session.estimate, start(session, date_cell(session) or f.UNKNOWN)
        if not session.watched:
            return [*first, (session.blind_spot, " ", alert_badges(session.episodes))]
        marks = w.unusual(e) if is_closed(e) else ["unfinished", *w.unusual(e)]
        why = alert_badges(session.causes) or explain.brief_reason(session)
        remarks = why, [(" ", plain_badge(mark)) for mark in marks]
        return [*first, *map(cells(session).get, titles), remarks]

    def rows() -> Iterator[list[Content]]:
        for (_, blank), members in groupby(
            sessions, lambda s: (s.name, not (s.watched or s.episodes))
        ):
            run = list(members)
            if blank and len(run) > _LONGEST_BLANK:
                first, last = sorted(str(s.estimate.session) for s in (run[0], run[-1]))
                words = f"{len(run):,} sessions, {first} to {last}, had too few ticks or none."
                yield [*start(run[0], first), words]
            else:
                yield from map(row, run)

    supposed = any(map(figures.supposes_best_hedge, estimates))
    return join(
        None if name_cell else _baseline(estimates),
        table(columns, rows(), "sessions"),
        aside("* Supposes the best hedge.") if supposed else None,
    )


def _baseline(estimates: Sequence[Estimate]) -> Html | None:
    latest = max((e for e in estimates if e.usual), key=lambda e: e.session or "", default=None)
    if latest is None or latest.usual is None:
        return None
    usual = {"risk": w.usual(latest, "risk"), "R²": w.usual(latest, "r2")}
    words = "; ".join(f"{name} {text}" for name, text in usual.items() if text)
    return aside(f"Over {f.count(latest.usual.sessions, 'earlier session')}: {words}.")
