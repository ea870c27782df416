"""The card that opens every view of a hedge: what is wrong, how much money, and what to do."""

from collections.abc import Iterator, Sequence

from streamanova.model.messages import Estimate
from streamanova.model.text import span
from streamanova.views import answers, measures
from streamanova.views import figures as f
from streamanova.views import wording as w
from streamanova.views.episodes import by_cause
from streamanova.views.standing import Standing, is_closed
from streamanova.views.web.alert_lists import AlertWriter, Notice
from streamanova.views.web.markup import Content, Html, aside, join, tag

_MOST_CAUSES = 4


def three_answers(
    standing: Standing,
    writer: AlertWriter,
    causes: Sequence[Notice] | None = None,
    also: Content = None,
) -> Html:
    """`causes` takes the place of the hedge's own alerts, and `also` follows them."""
    causes = by_cause(standing.causes, repeats=True) if causes is None else causes
    wrong: list[Content] = [writer.line(notice) for notice in causes[:_MOST_CAUSES]]
    if len(causes) > _MOST_CAUSES:
        wrong.append(aside(f"And {f.count(len(causes) - _MOST_CAUSES, 'more alert')}."))
    if not causes:
        wrong.append(answers.position(standing))
    elif standing.blind_spot:
        wrong.append(tag("p", standing.blind_spot))
    texts = (wrong, also), answers.money(standing.estimate), answers.action(standing)
    rows = ((tag("dt", t), tag("dd", text)) for t, text in zip(answers.TITLES, texts, strict=True))
    return tag("dl", rows, css="answers")


def summary_card(standing: Standing, title: Content, writer: AlertWriter) -> Html:
    e = standing.estimate
    details = facts(e), aside(w.verdict(e), ((" ", words) for words in w.caveats(e)))
    return tag(
        "div",
        tag("div", title, css="title"),
        three_answers(standing, writer),
        details if e.time else None,
        css=f"card toned {standing.label}",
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
    supposed = "of the best hedge" * measures.supposes_best_hedge(e)
    limit = f"loss limit {f.number(money.loss_limit)}" * bool(money.loss_limit)
    yield "P&L", f.signed(measures.pnl(e)), limit, supposed
    budget = f"budget {f.number(money.budget)}" * bool(money.budget)
    if is_closed(e):
        yield "Risk", f.spread(measures.risk(e).value), budget, w.usual(e, "risk")
    else:
        yield "Risk so far", f.spread(measures.risk(e).value), budget
        yield "Risk at the close", f.spread(money.risk_at_close), "projected", w.usual(e, "risk")
    yield "Error", f.spread(money.error_sd), "no ratio removes it"


def _hedge_facts(e: Estimate) -> Iterator[tuple[str, ...]]:
    r2, error = measures.r2(e), measures.error(e)
    if not e.money:
        yield "Error (price units)", f.spread(error.value), f.between(error, f.number)
    yield "R²", f.share(r2.value), f.between(r2, f.share), w.usual(e, "r2")
    if not is_closed(e):
        yield "Recent R²", f.share(e.recent_r2)
    ratios = measures.ratios(e)
    if len(ratios) == 1:  # several have a table
        (ratio,) = ratios.values()
        yield "Best ratio", f.ratio(ratio.value), f.between(ratio, f.ratio)
        if e.delta:
            yield "Ratio held", f.ratio(e.delta.value), "missing now" * e.delta.paused
    if e.bar_seconds:
        yield (
            "Measured over",
            f"bars of {span(e.bar_seconds)}",
            f.count(e.gaps, "gap") * bool(e.gaps),
        )
