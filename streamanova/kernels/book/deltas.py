"""The desk's own ratios β (section 4.1), when they come on the feed."""

import math

from streamanova.kernels.arithmetic import FAR, NEVER
from streamanova.kernels.book.pnl import holding, is_marked, trade_at_next_price
from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row


@kernel
def offer_delta(hedge: Row, own: Row, time: int, value: float) -> None:
    """A delta applies to the moves after its time."""
    own.delta.next_value, own.delta.next_time = value, time
    hedge.purse.next_review = min(hedge.purse.next_review, time)


@kernel
def review_deltas(book: Row, hedge: Row, before: int) -> None:
    """Put to use the deltas that were known before that time, and pause those that are too old.

    While a delta is paused, the desk still holds its last one.
    """
    purse, known = hedge.purse, True
    purse.next_review, purse.paused = FAR, False
    for i in range(hedge.rules.instruments):
        own = holding(book, hedge, i)
        delta = own.delta
        if delta.next_time != NEVER and delta.next_time < before:
            delta.paused = not math.isfinite(delta.next_value)
            if not delta.paused:
                delta.value, delta.time = delta.next_value, delta.next_time
                _hold(hedge, own, -purse.size * delta.value, delta.time)
            delta.next_time = NEVER
        if delta.next_time != NEVER:
            purse.next_review = min(purse.next_review, delta.next_time)
        if delta.time != NEVER and hedge.rules.delta_max_age != FAR and not delta.paused:
            expiry = delta.time + hedge.rules.delta_max_age
            delta.paused = expiry < before
            purse.next_review = min(purse.next_review, FAR if delta.paused else expiry)
        purse.paused |= delta.paused
        known &= not math.isnan(delta.value)
    purse.counts = known
    if purse.paused:
        hedge.paper.grid.delta_lapsed = hedge.bar.delta_lapsed = True


@kernel
def _hold(hedge: Row, own: Row, held: float, time: int) -> None:
    if held != own.held and hedge.purse.counts:
        own.moved += held - own.held
        if hedge.lift.changed_at == NEVER:
            hedge.lift.changed_at = time
    hold_from(hedge, own, held, time)


@kernel
def hold_from(hedge: Row, own: Row, held: float, time: int) -> None:
    """Hold another amount, with no fill to say at what price.

    A delta that comes in a night or an outage already reflects the move, so must not earn it.
    """
    unseen = time - hedge.clock > hedge.rules.leap or (
        hedge.in_gap and hedge.gaps.leg < hedge.rules.instruments
    )
    if held != own.held and hedge.purse.counts and (unseen or not is_marked(hedge, own, time)):
        trade_at_next_price(own, held - own.held)
    own.held = held
