"""A target of several parts: a basket with set weights, or a book netted by what is held."""

import math

from streamanova.kernels.compiler import kernel
from streamanova.kernels.lag.delays import pass_on
from streamanova.kernels.memory import Row
from streamanova.kernels.robust.tracks import track_at
from streamanova.kernels.state import leg_of

_RESUMS = 8  # a basket is summed afresh this often in as many ticks as it has parts


@kernel
def move_part(book: Row, hedge: Row, leg: Row, time: int) -> bool:
    """Add a part's move to the target. True if that counts as a tick of the target."""
    move = leg.price - leg.settled
    if not hedge.rules.is_netted:
        hedge.y += leg.rules.weight * move
        hedge.basket_updates += 1
        return True
    weight = track_at(book.tracks, leg.rules.route.track).weight
    pass_on(book, hedge, leg.rules.route, time, leg.price, 0.0)
    if weight == 0 and hedge.purse.size != 0:
        return False
    # A netted target's price is its running gain. A flat one follows its parts, only so that
    # bars go on and the parts' ratios are known by the first fill.
    hedge.y = 0.0 if math.isnan(hedge.y) else hedge.y
    hedge.y += 0.0 if math.isnan(move) else weight * move
    hedge.bar.moved |= hedge.rules.target_route.bit * (weight == 0 and move != 0)
    return True


@kernel
def has_price(book: Row, hedge: Row) -> bool:
    """Whether the target has a price. A basket is summed afresh before rounding can build up."""
    parts = hedge.rules.price_legs - hedge.rules.instruments
    if not hedge.rules.is_netted and (
        math.isnan(hedge.y) or _RESUMS * hedge.basket_updates >= parts
    ):
        sum_basket(book, hedge)
    return not math.isnan(hedge.y)


@kernel
def sum_basket(book: Row, hedge: Row) -> None:
    hedge.y, hedge.basket_updates = 0.0, 0
    for position in range(hedge.rules.instruments, hedge.rules.price_legs):
        leg = leg_of(book, hedge, position)
        hedge.y += leg.rules.weight * leg.settled
