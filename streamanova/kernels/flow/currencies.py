"""Legs in another currency. A hedge sees their prices in the base currency."""

import math

from streamanova.kernels.compiler import kernel
from streamanova.kernels.ledger.valuation import SPOT
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.pnl import rate_for
from streamanova.kernels.state import leg_at


@kernel
def in_base(book: Row, hedge: Row, leg: Row, time: int, price: float) -> float:
    """NaN without a rate. Only a future's gain is converted, so its level is the sum of those."""
    rate, abroad = rate_for(book, hedge, leg, time), leg.abroad
    if leg.rules.contract.kind == SPOT or math.isnan(abroad.converted):
        return price * rate
    return abroad.converted + (price - abroad.price) * rate


@kernel
def convert_price(book: Row, hedge: Row, leg: Row, time: int, price: float) -> float:
    """`in_base` for a price that the leg takes. One that has no rate is kept for the next rate."""
    converted, abroad = in_base(book, hedge, leg, time, price), leg.abroad
    if not math.isnan(converted) or math.isnan(leg.price):
        if math.isnan(converted):
            abroad.converted += (price - abroad.price) * last_rate(book, leg)
        else:
            abroad.converted = converted
        abroad.price, abroad.time = price, hedge.clock
    return converted


@kernel
def last_rate(book: Row, leg: Row) -> float:
    """However old it is."""
    if leg.rules.rate_leg < 0:
        return leg.rules.fixed_rate
    price = leg_at(book.legs, leg.rules.rate_leg).price
    return 1 / price if leg.rules.inverts_rate else price
