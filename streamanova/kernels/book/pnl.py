"""Cash accounting. Each leg's move counts at the amount that was held through it.

Without a quantity or an account, the amounts are those of one unit of the target.
"""

import math

from streamanova.kernels.arithmetic import NAN
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row, clear, fields, record, rows_of

# Fills that await a price against which to value them.
UNMARKED = record(units="f8", cost="f8", time="i8")
# There is one for each leg, at the same position in its table.
HOLDING = record(
    held="f8",  # money per point of the leg's price
    mark="f8",  # the price up to which P&L is counted. It outlasts the session; NaN if none.
    plain="?",  # the next move needs no special care
    opened="?",  # it has been marked in this session
    quantity="f8",  # from the account
    held_in_jump="f8",  # when a large move came that was held back; NaN at other times
    held_for_move="f8",  # the same, once that move has been let through
    unmarked=UNMARKED,
    # An instrument's ratio: the last good delta or, if none is given, the headline ratio.
    delta=record(value="f8", time="i8", paused="?", next_value="f8", next_time="i8"),
    moved="f8",  # by how much recent fills and deltas have changed its distance from the best
)
PURSE = record(
    pnl="f8",
    unit_pnl="f8",  # for one unit of the target, and without slippage
    size="f8",  # money per point of the target; 1 for a netted one, which is in money already
    next_review="i8",  # of the deltas
    counts="?",  # it is known what is held, so that moves count
    started="?",  # both sides have had a price in this session
    paused="?",  # a delta is missing
    flat="?",
    has_pnl="?",
    has_overnight="?",
    **fields("f8", "overnight slippage"),
    fills="i8",
    early_fills="i8",  # since the last session ended
)
holding_at = rows_of(HOLDING)


@hot
def holding(book: Row, hedge: Row, position: int) -> Row:
    return holding_at(book.holdings, hedge.rules.first_leg + position)


@hot
def mark(hedge: Row, own: Row, price: float) -> float:
    """Take a leg's price, and return what its move has gained."""
    if not own.plain:
        return _mark_with_care(hedge, own, price)
    gain, own.mark = own.held * (price - own.mark), price
    return gain


@kernel
def _mark_with_care(hedge: Row, own: Row, price: float) -> float:
    purse = hedge.purse
    if not own.opened:
        if purse.started:
            open_leg(hedge, own, price)
        return 0.0
    held = own.held if math.isnan(own.held_for_move) else own.held_for_move
    gain = (held - own.unmarked.units) * (price - own.mark)
    _add_slippage(purse, own.unmarked.units * price - own.unmarked.cost)
    _settle(own, price)
    return gain


@kernel
def _settle(own: Row, price: float) -> None:
    clear(own.unmarked)
    own.mark, own.held_for_move, own.plain, own.opened = price, NAN, True, True


@kernel
def _add_slippage(purse: Row, amount: float) -> None:
    purse.pnl += amount
    purse.slippage += amount


@kernel
def open_leg(hedge: Row, own: Row, price: float) -> None:
    """Mark a leg for the first time in a session. The way from its last mark was overnight."""
    purse, unmarked = hedge.purse, own.unmarked
    traded = unmarked.units * price - unmarked.cost
    if not math.isnan(own.mark) and purse.counts:
        purse.overnight += (own.held - unmarked.units) * (price - own.mark)
        purse.has_overnight = True
        if unmarked.time < hedge.opens:
            purse.overnight, traded = purse.overnight + traded, 0.0
    _add_slippage(purse, traded)
    _settle(own, price)


@kernel
def trade_at(hedge: Row, own: Row, time: int, units: float, price: float) -> None:
    """Count what a fill of that much money per point cost beyond the market's price."""
    if own.opened and hedge.in_session and time < hedge.closes:
        _add_slippage(hedge.purse, units * (own.mark - price))
        return
    own.unmarked.units += units
    own.unmarked.cost += units * price
    own.unmarked.time, own.plain = time, False


@kernel
def reopen(book: Row, hedge: Row) -> None:
    """The session's first prices were wrong. Take what they made as part of the night's move."""
    purse = hedge.purse
    purse.overnight += purse.pnl - purse.slippage
    purse.pnl, purse.unit_pnl, purse.started = purse.slippage, 0.0, False
    for position in range(hedge.rules.price_legs):
        own = holding(book, hedge, position)
        own.plain = own.opened = False
        if not purse.has_overnight:
            own.mark = NAN


@kernel
def begin_pnl(book: Row, hedge: Row) -> None:
    purse = hedge.purse
    purse.pnl = purse.unit_pnl = purse.overnight = purse.slippage = 0.0
    purse.fills, purse.early_fills = purse.early_fills, 0
    purse.started = purse.has_pnl = purse.has_overnight = False
    for position in range(hedge.rules.price_legs):
        own = holding(book, hedge, position)
        own.plain = own.opened = False
        own.moved, own.held_for_move = 0.0, NAN
