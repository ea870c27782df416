"""Cash accounting. Each leg's move counts at the amount that was held through it.

Without a quantity or an account, the amounts are those of one unit of the target.
"""

import math

from streamanova.kernels.arithmetic import NAN
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row, clear, fields, record, rows_of

# An amount in money per point, what was paid for it, and when the last of it was.
LOT = record(units="f8", cost="f8", time="i8")
# There is one for each leg, at the same position in its table.
HOLDING = record(
    held="f8",  # money per point of the leg's price
    mark="f8",  # the price up to which P&L is counted. It outlasts the session; NaN if none.
    plain="?",  # the next move needs no special care
    opened="?",  # it has been marked in this session
    quantity="f8",  # from the account
    held_in_jump="f8",  # when a large move came that was held back; NaN at other times
    held_for_move="f8",  # the same, once that move has been let through
    unmarked=LOT,  # fills that await a price against which to value them
    earlier=LOT,  # those of them before the last pause, such as a closing auction's
    unpriced="f8",  # a change that is to be at the next price, whatever that is
    # What `overnight` and `slippage` rest on, in case the session's first price proves wrong.
    night=LOT,
    traded=LOT,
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
    doubted="?",  # a fill may have been lost. Python sets it.
    has_pnl="?",
    has_overnight="?",
    **fields("f8", "overnight slippage breached_limit"),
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
    if not own.opened:
        if hedge.purse.started:
            open_leg(hedge, own, price)
        return 0.0
    gain = _carried(own) * (price - own.mark)
    _add_slippage(hedge.purse, _worth(own.unmarked, price) + _worth(own.earlier, price))
    _settle(own, price)
    return gain


@kernel
def _carried(own: Row) -> float:
    """The amount that has been held since the mark."""
    held = own.held if math.isnan(own.held_for_move) else own.held_for_move
    return held - own.unmarked.units - own.earlier.units - own.unpriced


@kernel
def _worth(lot: Row, price: float) -> float:
    return lot.units * price - lot.cost


@kernel
def _add(lot: Row, units: float, cost: float, time: int) -> None:
    lot.units, lot.cost, lot.time = lot.units + units, lot.cost + cost, time


@kernel
def _settle(own: Row, price: float) -> None:
    clear(own.unmarked)
    clear(own.earlier)
    own.unpriced = 0.0
    own.mark, own.held_for_move, own.plain, own.opened = price, NAN, True, True


@kernel
def _add_slippage(purse: Row, amount: float) -> None:
    purse.pnl += amount
    purse.slippage += amount


@kernel
def open_leg(hedge: Row, own: Row, price: float) -> None:
    """Mark a leg for the first time in a session. The way from its last mark was overnight."""
    purse = hedge.purse
    had_night = purse.counts and not math.isnan(own.mark)
    if had_night:
        _add(own.night, _carried(own), _carried(own) * own.mark, 0)
        purse.has_overnight = True
    for lot in own.earlier, own.unmarked:
        at_night = had_night and lot.time < hedge.opens
        _add(own.night if at_night else own.traded, lot.units, lot.cost, lot.time)
    purse.overnight += _worth(own.night, price)
    _add_slippage(purse, _worth(own.traded, price))
    _settle(own, price)


@kernel
def is_marked(hedge: Row, own: Row, time: int) -> bool:
    """Whether the leg has a price in the session of that time."""
    return own.opened and hedge.in_session and time < hedge.closes


@kernel
def trade_at(hedge: Row, own: Row, time: int, units: float, price: float) -> None:
    """Count what a fill of that much money per point cost beyond the market's price."""
    if is_marked(hedge, own, time):
        _add_slippage(hedge.purse, units * (own.mark - price))
        _add(own.traded, units, units * price, time)
    else:
        trade_unmarked(hedge, own, time, units, price)


@kernel
def trade_unmarked(hedge: Row, own: Row, time: int, units: float, price: float) -> None:
    """For a fill that only the leg's next price can value."""
    lot = own.unmarked
    if time - lot.time > hedge.rules.max_gap:
        _add(own.earlier, lot.units, lot.cost, lot.time)
        clear(lot)
    _add(lot, units, units * price, time)
    own.plain = False


@kernel
def trade_at_next_price(own: Row, units: float) -> None:
    """For a change that has no price of its own, when the market has left the mark behind."""
    own.unpriced += units
    own.plain = False


@kernel
def restate(own: Row, time: int, factor: float, amount: float) -> None:
    """Put the mark, and what was paid before `time`, in the terms of a roll, split or dividend."""
    own.mark = own.mark * factor + amount
    for lot in own.unmarked, own.earlier, own.night, own.traded:
        if lot.time < time:
            lot.cost = lot.cost * factor + lot.units * amount


@kernel
def reopen(book: Row, hedge: Row) -> None:
    """The session's first prices were wrong. Value the night and the fills at the next ones."""
    purse = hedge.purse
    purse.pnl = purse.unit_pnl = purse.overnight = purse.slippage = 0.0
    purse.started = False
    for position in range(hedge.rules.price_legs):
        own = holding(book, hedge, position)
        if own.opened:
            own.mark, own.plain, own.opened = NAN, False, False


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
        clear(own.night)
        clear(own.traded)
