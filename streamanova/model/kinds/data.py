"""Alerts about the ticks that a hedge depends on."""

import math

from streamanova.model.kinds.registry import KINDS, AlertText, Case, SeverityInputs, add_kind, kind
from streamanova.model.limits import MATERIAL_LAG, MOST_ROLL
from streamanova.model.messages import Severity
from streamanova.model.text import amount, listing, printable, span
from streamanova.model.times import SECOND, to_datetime


def _cause(what: str, case: Case) -> str:
    """The group of alerts that share a cause: one symbol or, if no leg is at fault, the feed."""
    e, symbols = case.estimate, set(case.symbols)
    if not symbols or symbols >= {*e.ratios, *(e.parts or [e.target])}:
        return f"{what}:the feed"
    return f"{what}:{case.symbols[0]}"


@kind(
    "warning",
    meaning="A leg is silent, or repeats one price.",
    advice="check the feed and the symbol's name",
    over="The legs of {target} are ticking again.",
    evidence="seconds frozen times",
    group=lambda case: _cause("frozen" if case.evidence.frozen else "silent", case),
)
def stale_feed(case: Case) -> AlertText:
    seconds, frozen = case.evidence.seconds, bool(case.evidence.frozen)
    symbols = list(dict.fromkeys(case.symbols))
    verb = "has" if len(symbols) == 1 else "have"
    fault = "repeated one price" if frozen else "sent no usable tick"
    times = int(case.evidence.times)
    again = (
        " It has done so before, so this alert stays, and counts the times." if times > 1 else ""
    )
    return (
        f"{listing(symbols)} {verb} {fault} for {span(seconds)}, so this hedge is not being "
        f"watched: {case.advice}.{again}",
        {"symbols": symbols, "seconds": seconds, "frozen": frozen, "times": times},
    )


def account_stale_feed(account: str, symbols: list[str], seconds: float) -> AlertText:
    verb = "has" if len(symbols) == 1 else "have"
    return (
        f"{listing(symbols)} {verb} sent no usable tick for over {span(seconds)}, so the P&L of "
        f"{printable(account)} is not being watched: {KINDS['stale_feed'].advice}.",
        {"account": account, "symbols": symbols, "seconds": seconds, "frozen": False, "times": 1},
    )


@kind(
    "warning",
    meaning="A symbol's stamps are far from those of the other legs, or in the future.",
    advice="check its source's clock and time zone",
    over="The stamps of {target}'s legs agree again.",
    evidence="stamp seconds",
    group=lambda case: f"clock:{case.symbols[0]}",
    needs_position=False,
)
def wrong_clock(case: Case) -> AlertText:
    symbols, off = list(dict.fromkeys(case.symbols)), case.evidence.seconds
    stamp = f"{to_datetime(round(case.evidence.stamp) * SECOND):%Y-%m-%dT%H:%M:%SZ}"
    return (
        f"Ticks of {listing(symbols)} are stamped {stamp}, {span(abs(off))} "
        f"{'ahead of' if off > 0 else 'behind'} this hedge's time, and are not believed: "
        f"{case.advice}.",
        {"symbol": symbols[0], "symbols": symbols, "stamp": stamp, "seconds": off},
    )


def _grade_adjustment(inputs: SeverityInputs) -> Severity | None:
    is_unmoved = inputs.evidence["split"] and not inputs.evidence.get("position_moved")
    return "warning" if is_unmoved and (inputs.is_held or inputs.has_quantity) else None


@kind(
    "info",
    meaning="A declared roll, split or dividend was applied. A split `quantity` is a `warning`.",
    advice="after a split, give the new quantity and delta",
    over="The adjustment of {target} is past.",
    evidence="before after factor restarted",
    group=lambda case: f"adjusted:{case.symbols[0]}",
    grade=_grade_adjustment,
    is_brief=True,
)
def adjusted(case: Case) -> AlertText:
    symbol, before, after = case.symbols[0], case.evidence.before, case.evidence.after
    is_split, restarted = abs(case.evidence.factor - 1) > MOST_ROLL, bool(case.evidence.restarted)
    step = f"{printable(symbol)} from {before:.8g} to {after:.8g}"
    text = f"As declared, the step of {step} is no move."
    if restarted:
        text += " The error and the ratios start again in the new unit."
    has_account = case.estimate.account is not None
    if is_split and has_account:
        text += " The account's position has been split too."
    elif is_split:
        text += f" What is held has not been changed: {case.advice}."
    evidence = {"symbol": symbol, "before": before, "after": after, "split": is_split}
    return text, evidence | {"position_moved": is_split and has_account}


add_kind(
    "calendar_ending",
    "warning",
    meaning="The exchange's calendar has run out. In its last 30 days it is only `info`.",
    advice="upgrade exchange_calendars, or set `session` and `days`",
    over="The calendar of {target} goes on.",
    grade=lambda inputs: None if inputs.evidence["ended"] else "info",
    of_a_hedge=True,
)


@kind(
    "info",
    meaning="A move across a silence is in no estimate.",
    advice="see whether the feed or the market stopped",
    over="The gap in {target} is past.",
    evidence="seconds target_move instrument_move pnl gaps",
    group=lambda case: _cause("gap", case),
    is_brief=True,
)
def gap(case: Case) -> AlertText:
    e = case.evidence
    seconds, target_move, instrument_move = e.seconds, e.target_move, e.instrument_move
    count = e.gaps
    gaps = "a gap of" if count == 1 else f"{count:.0f} gaps, in all"
    pnl = e.pnl if math.isfinite(e.pnl + case.size) else None
    worth = "" if pnl is None else f" (P&L {amount(pnl)})"
    return (
        f"Across {gaps} {span(seconds)}, {case.target} moved {amount(target_move)} and "
        f"{printable(case.estimate.instrument)} {amount(instrument_move)}{worth}, which "
        f"{'no estimate includes' if pnl is None else 'is in the P&L but in no estimate'}.",
        {
            "gaps": int(count),
            "seconds": seconds,
            "target_move": target_move,
            "instrument_move": instrument_move,
            "pnl": pnl,
            "symbols": list(case.symbols),
        },
    )


@kind(
    "warning",
    meaning="A delta from the feed is missing or not finite.",
    advice="check its source",
    over="The delta for {target} is back.",
)
def delta_missing(case: Case) -> AlertText:
    return (
        f"The delta {listing(case.symbols)} is missing or not finite, so its figures "
        f"are paused and the rest go on: {case.advice}.",
        {"symbol": case.symbols[0]},
    )


@kind(
    "warning",
    meaning="One leg's ticks come late. Under 2 s it is only `info`.",
    advice="check the feed's delay and clock",
    over="The legs of {target} are in step again.",
    evidence="seconds wanders",
    group=lambda case: f"late:{_late_and_early(case)[0]}",
    grade=lambda inputs: "info" if abs(inputs.evidence["lag"]) < MATERIAL_LAG else None,
)
def lagging_leg(case: Case) -> AlertText:
    lag, (late, early) = case.evidence.seconds, _late_and_early(case)
    how = "It keeps changing, so the bars are made longer than it"
    if not case.evidence.wanders:
        how = "From now on the legs are judged in step, and the figures are net of the lag"
    return (
        f"{printable(late)} is {abs(lag):g} s behind {printable(early)}: {case.advice}. {how}.",
        {"symbol": late, "seconds": abs(lag), "lag": lag, "instrument": case.symbols[0]},
    )


def _late_and_early(case: Case) -> tuple[str, str]:
    target, instrument = case.estimate.target, case.symbols[0]
    return (target, instrument) if case.evidence.seconds > 0 else (instrument, target)
