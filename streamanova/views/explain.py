"""What every view says after a hedge's health: how much money, why, and what to do."""

import re
from collections.abc import Iterator
from datetime import tzinfo

from streamanova.model.advice import word_no_trade, word_orders, word_score, word_trade
from streamanova.model.kinds import KINDS
from streamanova.model.kinds.options import VEGA_CURE, word_cause, word_cause_of_error
from streamanova.model.kinds.registry import best_candidate
from streamanova.model.messages import Estimate, Money, Statement
from streamanova.model.text import percent
from streamanova.views import figures
from streamanova.views import wording as w
from streamanova.views.figures import has_tolerance, is_closed
from streamanova.views.formatting import bounds, count, number, ratio, signed, spread
from streamanova.views.hedge_state import NO_TICKS, SERVICE_LOST, HedgeState

FLAT = "it is flat, so no more risk is being run"
TITLES = ("Money", "Why", "To do")
SCORE_TITLE = "Hindsight"
SUPPOSED = "These figures suppose the best hedge; set a delta or an account to judge the one held."
_NOTABLE_EXCESS = 1.05  # times the best hedge's risk, from which both are shown
_MOST_HOLDINGS = 8
_TIME_WILL_TELL = re.compile("a few minutes|more ticks")  # no remedy once a session is closed
_CHECKS = {NO_TICKS: "Check the feed.", SERVICE_LOST: "Check the service."}


def summary(hedge: HedgeState, zone: tzinfo | None = None) -> tuple[str, str, str]:
    return money(hedge.estimate), reason(hedge, zone), action(hedge)


def reason(hedge: HedgeState, zone: tzinfo | None = None) -> str:
    """The one reason for a hedge's health. With a `zone`, an alert comes with its time."""
    e = hedge.estimate
    if hedge.blind_spot and not (hedge.causes and hedge.watched):
        return hedge.blind_spot
    if hedge.causes:
        alert = hedge.causes[0].fired
        return w.dated(alert, zone, e.time) if zone else alert.message
    if e.health == "good":
        return f"{'It stayed' if is_closed(e) else 'It is'} within {_limits(e)}."
    is_waiting = e.status == "stale" or e.verdict == "warming_up"
    if e.health_note:
        waiting = is_waiting and e.waiting_for and ": " not in e.health_note  # it has no remedy
        starts_with_symbol = e.health_note.split()[0] in (e.target, *e.parts, *e.ratios)
        note = e.health_note
        if is_closed(e) and _TIME_WILL_TELL.search(note):
            note = w.first_clause(note)
        note = w.sentence(note) if starts_with_symbol else w.as_sentence(note)
        return f"{note} {w.waiting(e)}" if waiting else note
    if e.health != "unknown":
        return f"A {e.health} alert {'fired in this session' if is_closed(e) else 'is firing'}."
    if is_waiting:
        return w.verdict(e)
    return "Not known: the release that made these figures did not judge the position held."


def brief_reason(hedge: HedgeState) -> str:
    """The kind of the gravest alert, or the reason without its remedy. Empty if all is well."""
    if hedge.causes:
        return w.kind(hedge.causes[0].fired)
    return "" if hedge.label == "good" else w.first_clause(reason(hedge))


def _limits(e: Estimate) -> str:
    money = e.money or Money()
    given = {"budget": money.budget, "loss limit": money.loss_limit, "tolerance": has_tolerance(e)}
    *others, last = [name for name, limit in given.items() if limit] or ["limits"]
    return f"its {', '.join(others)} and {last}" if others else f"its {last}"


def money(e: Estimate) -> str:
    """The P&L and the risk against their limits, and what the ratio that is held adds."""
    if e.time is None:
        return "Not known." if is_closed(e) else "Not known yet."
    if e.money is None:
        return " ".join([*_in_price_units(e), "Set a quantity or an account to see money."])
    both = pnl_words(e.money), risk_words(e.money, is_closed(e), figures.risk(e))
    parts = [words for words in both if words]
    if not parts:
        parts = ["Too little is known."]
    elif e.status == "stale":
        parts.insert(0, "On old prices:")
    if figures.supposes_best_hedge(e):
        parts.append(SUPPOSED)
    return " ".join(parts)


def _in_price_units(e: Estimate) -> Iterator[str]:
    error = figures.error(e)
    if error.value is None:
        return
    best = f"leaves {spread(error.value)}{bounds(error)}"
    if e.delta and e.delta.variation is not None:
        held = spread(max(e.delta.variation, 0.0) ** 0.5)
        yield f"In price units, the delta held leaves {held}, and the best hedge {best}."
    else:
        yield f"In price units, the best hedge {best}."


def pnl_words(held: Money | Statement) -> str:
    """The P&L, and the loss that counts against the limit: by default, that since the close."""
    if held.pnl is None:
        return ""
    pnl = round(held.pnl, 6)
    words, loss = f"P&L {signed(pnl)}", -pnl if held.loss is None else held.loss
    if held.overnight_pnl:
        words += f", and {signed(held.overnight_pnl)} overnight"
    if not (limit := held.loss_limit):
        return f"{words}."
    against = "past the" if loss >= limit else "against a"
    if loss > 0 and number(loss) != number(-pnl):
        return f"{words}: a loss of {number(loss)}, {against} limit of {number(limit)}."
    return f"{words}, {against} loss limit of {number(limit)}."


def risk_words(held: Money | Statement, closed: bool, risk: figures.Bounded | None = None) -> str:
    risk = risk or figures.Bounded(held.risk, held.risk_low, held.risk_high)
    if risk.value is None:
        return ""
    words = f"Risk {spread(risk.value)}{bounds(risk)}"
    if budget := held.budget:
        words += f", {'over' if risk.value > budget else 'against'} a budget of {number(budget)}"
        if not closed and risk.value <= budget < (held.risk_at_close or 0):
            words += f", and on course for {spread(held.risk_at_close)} at the close"
            words += " (roughly)" if held.forecast_is_rough else ""
    best = held.error_sd if isinstance(held, Money) else None
    if best is not None and risk.value > _NOTABLE_EXCESS * best:
        words += f"; the best hedge would leave {spread(best)}"
    return words + "."


def trade(e: Estimate) -> str:
    """`sell 2,500 ETF and buy 10 OIL`, or nothing."""
    return word_orders(figures.trade(e))


def brief_action(hedge: HedgeState, orders: str) -> str:
    """The orders and the instrument to add, for a table."""
    best = best_candidate(hedge.estimate) if hedge.label != "good" else None
    return "; ".join(filter(None, [orders, f"add {best.symbol}" if best else ""]))


def holdings(e: Estimate) -> str:
    """`+10,000 AAA, -5,200 ETF`, or nothing."""
    held = [(s, q) for s, q in e.money.positions.items() if q or s in e.ratios] if e.money else []
    held.sort(key=lambda position: position[0] in e.ratios)
    words = [f"{signed(quantity)} {symbol}" for symbol, quantity in held[:_MOST_HOLDINGS]]
    rest = len(held) - _MOST_HOLDINGS
    return ", ".join(words) + (f" and {count(rest, 'more position')}" if rest > 0 else "")


def action(hedge: HedgeState) -> str:
    """The advice of the gravest alert, the trade, and the instrument to add."""
    e = hedge.estimate
    if not (hedge.watched or e.session):
        return "Check the symbols' names and the hours."
    if not hedge.watched:
        return "Find out why the ticks are missing. If it was a holiday, set a calendar."
    addition, in_budget = _suggest_instrument(e), _best_hedge_is_in_budget(hedge)
    # Where there are figures to act on, they take the place of the advice in general words.
    answered = {
        "delta_off": trade(e),
        "imperfect_hedge": addition,
        "budget_ahead": _trade_keeps_budget(e.money or Money()),
        "over_budget": addition or (trade(e) and in_budget),
    }
    lasting = [each.fired for each in hedge.causes if each.state != "recovered"]
    kinds = [alert.kind for alert in lasting if alert.severity == lasting[0].severity]
    if e.status == "stale" and hedge.label != "critical":
        kinds.insert(0, "stale_feed")  # nothing else can be judged until it is mended
    advice = next((KINDS[k].advice for k in kinds if k in KINDS and not answered.get(k)), "")
    if advice == KINDS["over_budget"].advice:
        advice = _already_mended(e, in_budget) or word_cause(e.money or Money()) or advice
    elif advice == KINDS["imperfect_hedge"].advice and word_cause_of_error(e.money or Money()):
        advice = VEGA_CURE
    if hedge.label == "good" and not trade(e):
        advice = "nothing is needed"
    steps = " ".join(filter(None, [advice and w.as_sentence(advice), _rehedge(e), addition]))
    if check := _CHECKS.get(hedge.blind_spot or ""):
        return f"{check} On the last prices: {steps}" if steps else check
    if not steps and e.money and e.money.trade and e.status != "stale":
        return w.as_sentence(word_no_trade(e.money) or "no trade is advised")
    return steps or "No trade is advised."


def _trade_keeps_budget(money: Money) -> bool:
    return money.risk_after_trade is not None and money.risk_after_trade < (money.budget or 0)


def score(e: Estimate) -> str:
    """For a closed session, what following the advice would have done."""
    words = word_score(figures.scored(e))
    return words and w.as_sentence(words)


def _already_mended(e: Estimate, best_is_in_budget: bool) -> str:
    """Say so if the cause of `over_budget` is gone. Risk accumulates, so the alert stays."""
    if e.money is None or e.status == "stale" or figures.supposes_best_hedge(e):
        return ""
    if e.money.positions and not any(e.money.positions.values()):
        return FLAT
    if not e.money.trade or trade(e) or not best_is_in_budget:
        return ""
    mended = "the excess risk came from an earlier position, which has been mended"
    return mended if is_closed(e) else f"{mended}; only a cut slows the risk further"


def _best_hedge_is_in_budget(hedge: HedgeState) -> bool:
    """The budget is the one that was passed, which may have been raised since."""
    money = hedge.estimate.money or Money()
    passed = (each.fired.evidence.get("budget") for each in hedge.causes)
    return (money.error_sd or 0) < (next(filter(None, passed), money.budget) or 0)


def _rehedge(e: Estimate) -> str:
    closed = is_closed(e)
    if e.money and trade(e):
        return w.as_sentence(f"{'as of the close, ' if closed else ''}{word_trade(e.money)}")
    if e.status == "stale" or e.verdict == "warming_up" or e.rho is None:
        return ""
    if e.money and not (figures.is_old(e) or figures.supposes_best_hedge(e)):
        return ""
    ratios = figures.ratios(e)
    if e.money and e.money.hedge_units is not None and len(ratios) == 1:  # it is the first's alone
        units = f"{signed(e.money.hedge_units)} {e.instrument}"
        return f"The best hedge {'held' if closed else 'holds'} {units}."
    each = " and ".join(f"{ratio(best.value)} {symbol}" for symbol, best in ratios.items())
    return f"The best ratio {'was' if closed else 'is'} {each} to one of the target."


def _suggest_instrument(e: Estimate) -> str:
    if (best := best_candidate(e)) is None:
        return ""
    about = "at least" if best.understated else "about"
    saving = f", and take {number(best.saving)} off the risk" if best.saving else ""
    return (
        f"Adding {best.symbol} would remove {about} {percent(best.gain or 0)} of the error{saving}."
    )
