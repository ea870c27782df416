"""The desk's own ratios β (section 4.1), when they come on the feed."""

import math

from streamanova.kernels.arithmetic import FAR, NEVER
from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row
from streamanova.kernels.position.pnl import holding_of, is_marked, trade_at_next_price


@kernel
def offer_delta(hedge: Row, holding: Row, time: int, value: float) -> None:
    """Queue a delta, which applies to the moves after its time."""
    holding.delta.next_value, holding.delta.next_time = value, time
    hedge.position.next_review = min(hedge.position.next_review, time)


@kernel
def review_deltas(book: Row, hedge: Row, before: int) -> None:
    """Put to use the deltas that were known before that time, and pause those that are too old.

    While a delta is paused, the desk still holds its last one.
    """
    position, known = hedge.position, True
    position.next_review, position.paused = FAR, False
    for i in range(hedge.rules.instruments):
        holding = holding_of(book, hedge, i)
        delta = holding.delta
        if delta.next_time != NEVER and delta.next_time < before:
            delta.paused = not math.isfinite(delta.next_value)
            if not delta.paused:
                delta.value, delta.time = delta.next_value, delta.next_time
                _hold(hedge, holding, -position.size * delta.value, delta.time)
            delta.next_time = NEVER
        if delta.next_time != NEVER:
            position.next_review = min(position.next_review, delta.next_time)
        if delta.time != NEVER and hedge.rules.delta_max_age != FAR and not delta.paused:
            expiry = delta.time + hedge.rules.delta_max_age
            delta.paused = expiry < before
            position.next_review = min(position.next_review, FAR if delta.paused else expiry)
        position.paused |= delta.paused
        known &= not math.isnan(delta.value)
    position.counts = known
    if position.paused:
        hedge.paper.grid.delta_lapsed = hedge.bar.delta_lapsed = True


@kernel
def _hold(hedge: Row, holding: Row, held: float, time: int) -> None:
    if held != holding.held and hedge.position.counts:
        holding.moved += held - holding.held
        if hedge.lift.changed_at == NEVER:
            hedge.lift.changed_at = time
    hold_from(hedge, holding, held, time)


@kernel
def hold_from(hedge: Row, holding: Row, held: float, time: int) -> None:
    """Change what is held of an instrument, with no fill to give a price.

    A delta that comes in a night or an outage already reflects the move, so must not earn it.
    """
    unseen = time - hedge.clock > hedge.rules.leap or (
        hedge.session.in_gap and hedge.session.gaps.leg < hedge.rules.instruments
    )
    if (
        held != holding.held
        and hedge.position.counts
        and (unseen or not is_marked(hedge, holding, time))
    ):
        trade_at_next_price(holding, held - holding.held)
    holding.held = held
