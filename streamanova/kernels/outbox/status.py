"""The verdict on the best hedge, and what it is waiting for."""

import math
from typing import get_args

from streamanova.kernels.arithmetic import NEVER
from streamanova.kernels.compiler import kernel
from streamanova.kernels.ledger.accounts import is_excused
from streamanova.kernels.ledger.tables import quote_at
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.pnl import rate_for
from streamanova.kernels.position.pnl import holding_of
from streamanova.kernels.robust.bands import WARM_UP_BLOCKS
from streamanova.kernels.robust.bars import TARGET_BIT
from streamanova.kernels.sizes import TERMS
from streamanova.kernels.state import is_or_was_firing, kind_number, leg_of
from streamanova.model.messages import Status

IMPERFECT_HEDGE = kind_number("imperfect_hedge")
WARMING_UP, OK, INCONCLUSIVE, REJECTED, STALE, CLOSED = range(len(get_args(Status)))
GOOD_R2 = 0.95
_MOSTLY = 0.5

# What a hedge is waiting for: ticks, and then evidence. `engine.labels` has the words.
NOTHING, FIRST_TICK, SESSION, SILENT_LEG, MOVING_LEG = range(5)
END_OF_GAP, BLOCKS, TOO_FEW_BARS, DELTA = range(5, 9)
LESS_NOISE, LAG_FINDER, HIGHER_R2, LASTING_LEVEL, LIVE_RATE = range(9, 14)


@kernel
def bars_to_warm_up(instruments: int) -> int:
    """The bars before a first verdict: untested blocks, the warm-up, and the last block's wait."""
    untested = (2 * instruments + 1) // TERMS + 1
    return TERMS * (untested + WARM_UP_BLOCKS + instruments + 1) + 2


@kernel
def is_watched(book: Row, hedge: Row, offset: int) -> bool:
    """Whether a leg's silence matters. That of a netted part which is not held does not."""
    is_part = hedge.rules.is_netted and offset >= hedge.rules.instruments
    if is_part and holding_of(book, hedge, offset).quantity == 0:
        return False
    if not hedge.options.rules.underlyings:
        return True
    quote = quote_at(book.quotes, leg_of(book, hedge, offset).options.rules.quote)
    is_marked = is_part or quote.has_no_bid or quote.model.has_expired  # others get no model price
    return not (is_marked and is_excused(book, hedge.session.explanation, quote))


@kernel
def write_status(book: Row, hedge: Row, out: Row) -> None:
    if is_or_was_firing(hedge, IMPERFECT_HEDGE):
        out.verdict = REJECTED
    elif not hedge.method.warm:
        out.verdict = WARMING_UP
    else:
        out.verdict = OK if out.r2_low >= GOOD_R2 - hedge.rules.tolerance else INCONCLUSIVE
    out.status = out.verdict
    if hedge.stale:
        out.status = STALE
    elif out.final and out.verdict != WARMING_UP:
        out.status = CLOSED
    elif (hedge.session.in_gap or hedge.method.level.until) and out.verdict == OK:
        out.status = INCONCLUSIVE
    waiting, offset = _waiting_for_ticks(book, hedge)
    if waiting == NOTHING:
        waiting, offset = _waiting_for_evidence(book, hedge, out)
    out.about.waiting, out.about.waiting_leg = waiting, hedge.rules.first_leg + offset


@kernel
def _waiting_for_ticks(book: Row, hedge: Row) -> tuple[int, int]:
    if hedge.settled == NEVER and hedge.clock != NEVER and not hedge.session.is_open:
        return SESSION, 0
    for offset in range(hedge.rules.price_legs if hedge.rules.has_rates else 0):
        leg = leg_of(book, hedge, offset)
        if is_watched(book, hedge, offset) and math.isnan(rate_for(book, hedge, leg, hedge.clock)):
            return LIVE_RATE, leg.rules.rate_leg - hedge.rules.first_leg
    if not hedge.session.running or hedge.stale or hedge.bar.silent:
        for offset in range(hedge.rules.price_legs):
            leg = leg_of(book, hedge, offset)
            if math.isnan(leg.price) and is_watched(book, hedge, offset):
                return FIRST_TICK, offset
            if leg.silent and hedge.stale:
                return SILENT_LEG, offset
    if hedge.session.frozen and hedge.stale:
        return MOVING_LEG, 0 if hedge.bar.moved & TARGET_BIT else hedge.rules.instruments
    return NOTHING, 0


@kernel
def _waiting_for_evidence(book: Row, hedge: Row, out: Row) -> tuple[int, int]:
    if out.verdict == WARMING_UP:
        missing = bars_to_warm_up(hedge.rules.instruments) - hedge.method.scales[0].bars
        left = (hedge.hours.closes - hedge.settled) * 1e-9
        too_late = hedge.session.is_open and missing * out.bar_seconds > left
        return TOO_FEW_BARS if too_late and hedge.method.scales[0].bars > TERMS else BLOCKS, 0
    if hedge.method.level.until:
        return LASTING_LEVEL, hedge.method.level.leg
    if hedge.session.in_gap and not out.final:
        return END_OF_GAP, 0
    for offset in range(hedge.rules.instruments if hedge.position.paused else 0):
        if holding_of(book, hedge, offset).delta.paused:
            return DELTA, offset
    blind = out.verdict == INCONCLUSIVE and hedge.method.blindness > _MOSTLY
    if hedge.lag.leaning_since != NEVER and not (out.final or blind):
        return LAG_FINDER, 0
    if out.verdict == INCONCLUSIVE and out.r2_high < 1 - hedge.rules.tolerance:
        return HIGHER_R2, 0
    return LESS_NOISE if blind else NOTHING, 0
