"""The four witnesses of a hedge's health. Each gives HOLDS, or the reason why it does not.

`model.health.judge` decides the health, and `engine.health` has the words for the reasons.
"""

import math

from streamanova.kernels.arithmetic import NEVER
from streamanova.kernels.clean.channel import is_stale, silence_by_timer
from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.status import OK, WARMING_UP, is_watched
from streamanova.kernels.position.distance import cost, distance, has_ratios, is_far
from streamanova.kernels.position.pnl import holding_of
from streamanova.kernels.position.risk import RATIO_SLACK, ratios_were_right
from streamanova.kernels.state import (
    channel_at,
    is_or_was_firing,
    kind_number,
    leg_at,
    leg_of,
    trading_time,
)
from streamanova.model.times import SECOND

HOLDS = 0
NO_POSITION, DOUBTED, NO_DELTA = range(1, 4)
NO_PRICE, STALE_PRICE, FROZEN_PRICE, WRONG_STAMPS, IN_GAP, LATE_LEG, NO_RATE = range(4, 11)
CUT_SHORT, BEGAN_LATE = range(11, 13)
REFUSED_RELOAD, PAST_A_LIMIT, UNHEDGED, TOO_EARLY, RATIOS_OFF, NO_LIMIT = range(13, 19)
OVER_TOLERANCE, NEAR_BUDGET, SOON_OVER_BUDGET, OLD_TERMS = range(19, 23)
_DELTA_OFF, _OVER_BUDGET, _LOSS_LIMIT = map(kind_number, ("delta_off", "over_budget", "loss_limit"))
# Risk that is estimated over its budget is within it only by less than its noise, and this share.
_BUDGET_NOISE, _BUDGET_SLACK = 0.7, 0.1
_STAMPS_TO_DOUBT = 3  # in a row
_SOON, _FAR_OVER = 3600 * SECOND, 1.25


@kernel
def write_witnesses(book: Row, hedge: Row, out: Row) -> None:
    witnesses = out.about.witnesses
    witnesses[0] = _position_is_known(hedge)
    witnesses[1], offset = prices_are_usable(book, hedge)
    witnesses[2] = _pnl_is_whole(hedge)
    witnesses[3] = _limits_hold(book, hedge, out)
    out.about.fault_leg = hedge.rules.first_leg + offset


@kernel
def keep_closing_limits(hedge: Row, out: Row) -> None:
    """Keep a closed session to its own limits, whatever a reload has made of them since."""
    kept, money, witnesses = hedge.session.closing_limits, out.money, out.about.witnesses
    if not kept.are_kept:
        kept.budget, kept.loss_limit, kept.tolerance = money.budget, money.loss_limit, out.tolerance
        kept.verdict, kept.witness, kept.are_kept = out.verdict, witnesses[3], True
    same_money = _same(kept.budget, money.budget) and _same(kept.loss_limit, money.loss_limit)
    if same_money and kept.tolerance == out.tolerance:
        return
    if witnesses[3] != PAST_A_LIMIT:  # which a late fill may bring about
        witnesses[3] = kept.witness
    money.budget, money.loss_limit, out.tolerance = kept.budget, kept.loss_limit, kept.tolerance
    out.verdict = kept.verdict


@kernel
def _same(one: float, other: float) -> bool:
    return one == other or (math.isnan(one) and math.isnan(other))


@kernel
def _position_is_known(hedge: Row) -> int:
    if not hedge.knows_position:
        return NO_POSITION
    return NO_DELTA if hedge.position.paused and hedge.rules.is_held else HOLDS


@kernel
def prices_are_usable(book: Row, hedge: Row) -> tuple[int, int]:
    """The reason, and the offset of the leg at fault."""
    if hedge.position.reading.missing_rate:
        return NO_RATE, hedge.position.reading.missing_rate - 1
    if hedge.position.flat:
        return HOLDS, 0
    for offset in range(hedge.rules.price_legs):
        if is_watched(book, hedge, offset):
            leg = leg_of(book, hedge, offset)
            fault = _fault_of_leg(book, hedge, leg)
            if fault != HOLDS:
                return fault, offset
            rate = leg.rules.rate_leg
            is_converted = rate >= 0 and hedge.session.is_open
            if is_converted and _is_silent(book, hedge, leg_at(book.legs, rate)):
                return NO_RATE, rate - hedge.rules.first_leg
    for offset in range(hedge.rules.instruments):
        if hedge.bar.silent >> offset & 1 and is_watched(book, hedge, offset):
            return STALE_PRICE, offset
    if hedge.stale:
        return FROZEN_PRICE if hedge.session.is_open else STALE_PRICE, 0
    if hedge.session.in_gap:
        return IN_GAP, 0
    return HOLDS if hedge.lag.leaning_since == NEVER else LATE_LEG, 0


@kernel
def _fault_of_leg(book: Row, hedge: Row, leg: Row) -> int:
    if math.isnan(leg.settled):
        return NO_PRICE
    if not hedge.session.is_open:
        return HOLDS
    channel, refused = channel_at(book.channels, leg.rules.channel), leg.stamps.refused
    if max(refused, leg.stamps.waiting) >= _STAMPS_TO_DOUBT:
        return WRONG_STAMPS
    if is_stale(channel, hedge.clocks.stalled_for) and not is_stale(channel, channel.silent_for):
        return WRONG_STAMPS
    return STALE_PRICE if leg.silent or _is_silent(book, hedge, leg) else HOLDS


@kernel
def _is_silent(book: Row, hedge: Row, leg: Row) -> bool:
    channel = channel_at(book.channels, leg.rules.channel)
    now = max(hedge.clock, leg.time + silence_by_timer(channel))
    return is_stale(channel, trading_time(hedge, leg.time, now))


@kernel
def _pnl_is_whole(hedge: Row) -> int:
    if hedge.session.is_open:
        return HOLDS
    if hedge.cut_short:
        return CUT_SHORT
    return BEGAN_LATE if hedge.session.began_late else HOLDS


@kernel
def _limits_hold(book: Row, hedge: Row, out: Row) -> int:
    rules, position, money = hedge.rules, hedge.position, out.money
    # These count even where their alerts are switched off or only `info`.
    if (
        is_or_was_firing(hedge, _OVER_BUDGET)
        or is_or_was_firing(hedge, _LOSS_LIMIT)
        or money.loss > money.loss_limit
    ):
        return PAST_A_LIMIT
    if position.flat:  # risk that has been run stays run
        return NEAR_BUDGET if _is_over_budget(hedge, money) else HOLDS
    if rules.is_held and position.counts and _is_one_sided(book, hedge):
        return UNHEDGED
    if out.verdict == WARMING_UP:
        return TOO_EARLY
    if _is_over_budget(hedge, money):
        return NEAR_BUDGET
    if rules.is_held and not _ratios_are_right(book, hedge):
        return RATIOS_OFF
    if rules.has_tolerance or math.isnan(rules.budget):
        if out.verdict != OK:
            return OVER_TOLERANCE if rules.has_tolerance else NO_LIMIT
        if rules.has_tolerance and out.error_interval.low > rules.tolerance * out.total:
            return OVER_TOLERANCE
    if not math.isnan(rules.budget) and math.isnan(money.risk):
        return NEAR_BUDGET
    return SOON_OVER_BUDGET if _is_soon_over_budget(hedge, money) else HOLDS


@kernel
def _is_over_budget(hedge: Row, money: Row) -> bool:
    budget, noise = hedge.rules.budget, _BUDGET_NOISE * (money.risk_interval.high - money.risk)
    return money.risk > budget + (min(noise, _BUDGET_SLACK * budget) if noise >= 0 else 0.0)


@kernel
def _is_soon_over_budget(hedge: Row, money: Row) -> bool:
    """Whether the risk would be far over the budget within an hour, as after a large fill."""
    share = _SOON / max(hedge.hours.closes - hedge.settled, _SOON)
    soon = (1 - share) * money.risk**2 + share * money.risk_at_close**2
    return soon > (_FAR_OVER * hedge.rules.budget) ** 2


@kernel
def _is_one_sided(book: Row, hedge: Row) -> bool:
    hedged = False
    for i in range(hedge.rules.instruments):
        hedged |= holding_of(book, hedge, i).held != 0
    if hedge.rules.is_netted and hedge.position.size != 0:  # its longs may hedge its shorts
        longs = shorts = False
        for offset in range(hedge.rules.instruments, hedge.rules.price_legs):
            held = holding_of(book, hedge, offset).held
            longs, shorts = longs | (held > 0), shorts | (held < 0)
        hedged |= longs and shorts
    return not hedged or hedge.position.size == 0


@kernel
def _ratios_are_right(book: Row, hedge: Row) -> bool:
    if (
        is_or_was_firing(hedge, _DELTA_OFF)
        or hedge.lift.since != NEVER
        or not ratios_were_right(hedge.risk)
    ):
        return False
    if not has_ratios(book, hedge):
        return False
    # The latest blocks may be of another position, so look at the one that is held now too.
    slack = min(hedge.rules.tolerance, RATIO_SLACK) if hedge.rules.has_tolerance else RATIO_SLACK
    return not is_far(hedge, cost(book, hedge, distance(book, hedge)), slack)
