"""The moves of what a hedge holds. Each leg's counts at the amount that was held through it.

Their sum is the P&L of a position that a quantity and a delta describe. Without a quantity, the
amounts are those of one unit of the target. With an account, the P&L is the ledger's, and the sum
serves only to measure how that varies.
"""

import math

from streamanova.kernels.arithmetic import NAN
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row, clear, fields, record, rows_of

# What a model of options would hold of an instrument.
MODEL_HOLDING = record(
    **fields("f8", "amount gamma"),  # and how that changes for a point of its price
    skew="f8",  # the part of the amount that is for volatility moving with the price
    **fields("f8", "most_vega volatility"),  # of the largest position in an option on it
    variance="f8",  # of its price, in a second
    underlying="i8",  # those that share one move together,
    swing="f8",  # each with this standard deviation in a second
)
# There is one for each leg, at the same index in its table.
HOLDING = record(
    held="f8",  # money per point of the leg's price
    mark="f8",  # the price up to which moves are counted. It outlasts the session; NaN if none.
    plain="?",  # the next move takes the fast path: nothing awaits a price
    opened="?",  # it has been marked in this session
    quantity="f8",  # from the account
    held_in_jump="f8",  # when a large move came that was held back; NaN at other times
    held_for_move="f8",  # the same, once that move has been let through
    unpriced="f8",  # a change that is to be at the next price, whatever that is
    # What `overnight` rests on, in case the session's first price proves wrong.
    night=record(units="f8", cost="f8"),
    # An instrument's ratio: the last good delta or, if none is given, the headline ratio.
    delta=record(value="f8", time="i8", paused="?", next_value="f8", next_time="i8"),
    moved="f8",  # by how much recent fills and deltas have changed its distance from the best
    fees=record(paid="f8", quantity="f8"),  # of its recent fills
    model=MODEL_HOLDING,
)
# The P&L as it was last read, which a closed session keeps. Unknown figures are NaN.
READING = record(
    **fields("f8", "pnl overnight"),
    missing_rate="i8",  # the offset of the leg of one that is missing or stale, plus 1
    awaits_open="?",  # a leg that was held at the last close has had no price since
    has_no_bid="?",
)
# What a hedge holds as a whole, and its P&L.
POSITION = record(
    pnl="f8",  # the sum of the session's moves
    unit_pnl="f8",  # for one unit of the target
    size="f8",  # money per point of the target; 1 for a netted one, which is in money already
    next_review="i8",  # of the deltas
    counts="?",  # it is known what is held, so that moves count
    started="?",  # both sides have had a price in this session
    paused="?",  # a delta is missing
    flat="?",
    has_model="?",  # the instruments' `model` is current, and takes the place of the fits
    has_pnl="?",
    has_overnight="?",
    **fields("f8", "overnight breached_limit"),
    earlier_sessions="f8",  # all their P&L
    fills="i8",
    early_fills="i8",  # since the last session ended
    reading=READING,
)
holding_at = rows_of(HOLDING)


@hot
def holding_of(book: Row, hedge: Row, offset: int) -> Row:
    return holding_at(book.holdings, hedge.rules.first_leg + offset)


@hot
def mark(hedge: Row, holding: Row, price: float) -> float:
    """Take a leg's price, and return what its move has gained."""
    if not holding.plain:
        return _mark_slowly(hedge, holding, price)
    gain, holding.mark = holding.held * (price - holding.mark), price
    return gain


@kernel
def _mark_slowly(hedge: Row, holding: Row, price: float) -> float:
    if not holding.opened:
        if hedge.position.started:
            open_leg(hedge, holding, price)
        return 0.0
    gain = _carried(holding) * (price - holding.mark)
    _settle(holding, price)
    return gain


@kernel
def _carried(holding: Row) -> float:
    """The amount that has been held since the mark."""
    held = holding.held if math.isnan(holding.held_for_move) else holding.held_for_move
    return held - holding.unpriced


@kernel
def _settle(holding: Row, price: float) -> None:
    holding.unpriced = 0.0
    holding.mark, holding.held_for_move, holding.plain, holding.opened = price, NAN, True, True


@kernel
def open_leg(hedge: Row, holding: Row, price: float) -> None:
    """Mark a leg for the first time in a session. The way from its last mark was overnight."""
    position, night = hedge.position, holding.night
    if position.counts and not math.isnan(holding.mark):
        night.units += _carried(holding)
        night.cost += _carried(holding) * holding.mark
        position.has_overnight = True
    position.overnight += night.units * price - night.cost
    _settle(holding, price)


@kernel
def is_marked(hedge: Row, holding: Row, time: int) -> bool:
    """Whether the leg has a price in the session of that time."""
    return holding.opened and hedge.session.is_open and time < hedge.hours.closes


@kernel
def trade_at_next_price(holding: Row, units: float) -> None:
    """Keep a change that has no price of its own, to be valued at the leg's next price."""
    holding.unpriced += units
    holding.plain = False


@kernel
def restate(holding: Row, factor: float, amount: float) -> None:
    """Put the mark and the last close in the terms of a roll, split or dividend."""
    holding.mark = holding.mark * factor + amount
    holding.night.cost = holding.night.cost * factor + holding.night.units * amount


@kernel
def reopen(book: Row, hedge: Row) -> None:
    """Restart the sum at the next prices, because the session's first ones were wrong."""
    position = hedge.position
    position.pnl = position.unit_pnl = position.overnight = 0.0
    position.started = False
    for offset in range(hedge.rules.price_legs):
        holding = holding_of(book, hedge, offset)
        if holding.opened:
            holding.mark, holding.plain, holding.opened = NAN, False, False


@kernel
def begin_pnl(book: Row, hedge: Row) -> None:
    position = hedge.position
    for figure in position.reading.pnl, position.reading.overnight:
        position.earlier_sessions += 0.0 if math.isnan(figure) else figure
    position.pnl = position.unit_pnl = position.overnight = 0.0
    position.fills, position.early_fills = position.early_fills, 0
    position.started = position.has_pnl = position.has_overnight = position.has_model = False
    for offset in range(hedge.rules.price_legs):
        holding = holding_of(book, hedge, offset)
        holding.plain = holding.opened = False
        holding.held_for_move = NAN
        clear(holding.night)
