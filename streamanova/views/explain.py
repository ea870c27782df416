"""The three things that every view says first: what is wrong, how much money, and what to do."""

from collections.abc import Iterator

from streamanova.model.kinds import KINDS
from streamanova.model.kinds.registry import best_candidate
from streamanova.model.messages import Estimate, Money
from streamanova.model.text import percent
from streamanova.views import figures
from streamanova.views import wording as w
from streamanova.views.figures import has_tolerance, is_closed
from streamanova.views.formatting import between, count, number, ratio, signed, spread
from streamanova.views.hedge_state import NO_TICKS, HedgeState

TITLES = ("Position", "Money", "To do")
SUPPOSED = "These figures suppose the best hedge; set a delta or an account to judge the one held."
_NOTABLE_EXCESS = 1.05  # times the best hedge's risk, from which both are shown
_MOST_HOLDINGS = 8


def summary(hedge: HedgeState) -> tuple[str, str, str]:
    return health(hedge), money(hedge.estimate), action(hedge)


def health(hedge: HedgeState) -> str:
    """Say why a hedge has its health. A view that lists alerts needs this only without any."""
    e = hedge.estimate
    if hedge.blind_spot and not (hedge.causes and hedge.watched):
        return hedge.blind_spot
    if hedge.causes:
        return w.without_trade(hedge.causes[0].fired.message)
    if hedge.health in ("critical", "warning"):
        when = "fired in this session" if is_closed(e) else "is firing"
        return f"A {hedge.health} alert {when}."
    if hedge.health == "good":
        return f"{'It stayed' if is_closed(e) else 'It is'} within {_limits(e)}."
    if e.health_note and e.status != "stale":
        return f"Not shown to be good. {_capital(e.health_note)}"
    if e.status == "stale" or e.verdict == "warming_up":
        return w.verdict(e)
    return "Not known: the release that made these figures did not judge the position held."


def brief_health(hedge: HedgeState) -> str:
    """A shorter form of `health`, for a table cell."""
    e = hedge.estimate
    if hedge.health != "unknown" or hedge.blind_spot:
        return health(hedge)
    if e.waiting_for and (e.status == "stale" or e.verdict == "warming_up"):
        return w.waiting(e)
    return _capital(e.health_note) if e.health_note else health(hedge)


def _capital(words: str) -> str:
    """Capitalise and end a sentence. Only for text that cannot begin with a symbol."""
    return w.sentence(words[0].upper() + words[1:])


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
    parts = [*_pnl(e, e.money), *_risk(e, e.money)]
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
    best = f"leaves {spread(error.value)}{_bounds(error)}"
    if e.delta and e.delta.variation is not None:
        held = spread(max(e.delta.variation, 0.0) ** 0.5)
        yield f"In price units, the delta held leaves {held}, and the best hedge {best}."
    else:
        yield f"In price units, the best hedge {best}."


def _pnl(e: Estimate, money: Money) -> Iterator[str]:
    if (pnl := figures.pnl(e)) is None:
        return
    words = f"P&L {signed(pnl)}"
    if limit := money.loss_limit:
        words += f", {'past the' if -pnl >= limit else 'against a'} loss limit of {number(limit)}"
    if money.overnight_pnl:
        words += f", and {signed(money.overnight_pnl)} overnight"
    yield words + "."


def _risk(e: Estimate, money: Money) -> Iterator[str]:
    risk = figures.risk(e)
    if risk.value is None:
        return
    words = f"Risk {spread(risk.value)}{_bounds(risk)}"
    if budget := money.budget:
        words += f", {'over' if risk.value > budget else 'against'} a budget of {number(budget)}"
        if not is_closed(e) and risk.value <= budget < (money.risk_at_close or 0):
            words += f", and on course for {spread(money.risk_at_close)} at the close"
    if money.error_sd is not None and risk.value > _NOTABLE_EXCESS * money.error_sd:
        words += f"; the best hedge would leave {spread(money.error_sd)}"
    yield words + "."


def _bounds(figure: figures.Bounded) -> str:
    bounds = between(figure, number)
    return f" ({bounds})" if bounds else ""


def trade(e: Estimate) -> str:
    """`sell 2,500 ETF, buy 10 OIL`, or nothing."""
    return ", ".join(
        f"{'buy' if change > 0 else 'sell'} {number(abs(change))} {symbol}"
        for symbol, change in figures.trade(e).items()
    )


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
    addition = _suggest_instrument(e)
    # Where there are figures to act on, they take the place of the advice in general words.
    answered = {
        "delta_off": trade(e),
        "imperfect_hedge": addition,
        "over_budget": addition or (trade(e) and _best_hedge_is_in_budget(e)),
    }
    lasting = [each.fired for each in hedge.causes if each.state != "recovered"]
    kinds = [alert.kind for alert in lasting if alert.severity == lasting[0].severity]
    if e.status == "stale" and hedge.health != "critical":
        kinds.insert(0, "stale_feed")  # nothing else can be judged until it is mended
    advice = next((KINDS[k].advice for k in kinds if k in KINDS and not answered.get(k)), "")
    if advice == KINDS["over_budget"].advice:
        advice = _already_mended(e) or advice
    if hedge.health == "good":
        advice = "nothing is needed"
    steps = " ".join(filter(None, [advice and _capital(advice), _rehedge(e), addition]))
    if hedge.blind_spot == NO_TICKS and e.status != "stale":
        return f"Check the feed. On the last prices: {steps}" if steps else "Check the feed."
    return steps or "No trade is advised."


def _already_mended(e: Estimate) -> str:
    """Say so if the cause of `over_budget` is gone. Risk accumulates, so the alert stays."""
    if e.money is None or e.status == "stale" or figures.supposes_best_hedge(e):
        return ""
    if e.money.positions and not any(e.money.positions.values()):
        return "it is flat, so no more risk is being run"
    if not e.money.trade or trade(e) or not _best_hedge_is_in_budget(e):
        return ""
    mended = "the excess risk came from an earlier position, which has been mended"
    return mended if is_closed(e) else f"{mended}; only a cut slows the risk further"


def _best_hedge_is_in_budget(e: Estimate) -> bool:
    return bool(e.money and (e.money.error_sd or 0) < (e.money.budget or 0))


def _rehedge(e: Estimate) -> str:
    closed = is_closed(e)
    if orders := trade(e):
        return f"To reach the best hedge{' as of the close' if closed else ''}, {orders}."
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
