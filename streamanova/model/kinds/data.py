"""Alerts about the ticks that a hedge depends on."""

from streamanova.model.kinds.registry import Case, Said, kind
from streamanova.model.text import amount, listing, span


@kind(
    "warning",
    meaning="A leg is silent, or repeats one price.",
    advice="check the feed and the symbol's name",
    over="The legs of {target} are ticking again.",
    evidence="seconds frozen",
)
def stale_feed(case: Case) -> Said:
    seconds, frozen = case.evidence.seconds, bool(case.evidence.frozen)
    symbols = list(dict.fromkeys(case.symbols))
    verb = "has" if len(symbols) == 1 else "have"
    fault = "repeated one price" if frozen else "sent no usable tick"
    return (
        f"{listing(symbols)} {verb} {fault} for {span(seconds)}, so this hedge is not being "
        f"watched: {case.advice}.",
        {"symbols": symbols, "seconds": seconds, "frozen": frozen},
    )


@kind(
    "info",
    meaning="A move across a silence is in no estimate.",
    advice="see whether the feed or the market stopped",
    over="The gap in {target} is past.",
    evidence="seconds target_move instrument_move unhedged gaps",
)
def gap(case: Case) -> Said:
    e = case.evidence
    seconds, target_move, instrument_move = e.seconds, e.target_move, e.instrument_move
    unhedged, count = e.unhedged, e.gaps
    gaps = "a gap of" if count == 1 else f"{count:.0f} gaps, in all"
    pnl = case.in_money(unhedged)
    worth = "" if pnl is None else f" (P&L {amount(pnl)})"
    return (
        f"Across {gaps} {span(seconds)}, {case.target} moved {amount(target_move)} and "
        f"{case.instruments} {amount(instrument_move)}{worth}, which no figure here includes.",
        {
            "gaps": int(count),
            "seconds": seconds,
            "target_move": target_move,
            "instrument_move": instrument_move,
            "pnl": pnl,
        },
    )


@kind(
    "warning",
    meaning="A delta from the feed is missing or not finite.",
    advice="check its source",
    over="The delta for {target} is back.",
)
def delta_missing(case: Case) -> Said:
    return (
        f"The delta {listing(case.symbols)} is missing or not finite, so its figures "
        f"are paused and the rest go on: {case.advice}.",
        {"symbol": case.symbols[0]},
    )
