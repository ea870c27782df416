"""Cash accounting. Each leg's move counts at the amount that was held through it.

Without a quantity or an account, the amounts are those of one unit of the target.
"""

import math

from streamanova.kernels.arithmetic import NAN
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row, clear, fields, record, rows_of

# An amount in money per point, what was paid for it, and when the last of it was.
LOT = record(units="f8", cost="f8", time="i8")
# There is one for each leg, at the same index in its table.
HOLDING = record(
    held="f8",  # money per point of the leg's price
    mark="f8",  # the price up to which P&L is counted. It outlasts the session; NaN if none.
    plain="?",  # the next move takes the fast path: nothing awaits a price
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
# What a hedge holds as a whole, and its P&L.
POSITION = record(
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
    _add_slippage(hedge.position, _worth(holding.unmarked, price) + _worth(holding.earlier, price))
    _settle(holding, price)
    return gain


@kernel
def _carried(holding: Row) -> float:
    """The amount that has been held since the mark."""
    held = holding.held if math.isnan(holding.held_for_move) else holding.held_for_move
    return held - holding.unmarked.units - holding.earlier.units - holding.unpriced


@kernel
def _worth(lot: Row, price: float) -> float:
    return lot.units * price - lot.cost


@kernel
def _add(lot: Row, units: float, cost: float, time: int) -> None:
    lot.units, lot.cost, lot.time = lot.units + units, lot.cost + cost, time


@kernel
def _settle(holding: Row, price: float) -> None:
    clear(holding.unmarked)
    clear(holding.earlier)
    holding.unpriced = 0.0
    holding.mark, holding.held_for_move, holding.plain, holding.opened = price, NAN, True, True


@kernel
def _add_slippage(position: Row, amount: float) -> None:
    position.pnl += amount
    position.slippage += amount


@kernel
def open_leg(hedge: Row, holding: Row, price: float) -> None:
    """Mark a leg for the first time in a session. The way from its last mark was overnight."""
    position = hedge.position
    had_night = position.counts and not math.isnan(holding.mark)
    if had_night:
        _add(holding.night, _carried(holding), _carried(holding) * holding.mark, 0)
        position.has_overnight = True
    for lot in holding.earlier, holding.unmarked:
        at_night = had_night and lot.time < hedge.hours.opens
        _add(holding.night if at_night else holding.traded, lot.units, lot.cost, lot.time)
    position.overnight += _worth(holding.night, price)
    _add_slippage(position, _worth(holding.traded, price))
    _settle(holding, price)


@kernel
def is_marked(hedge: Row, holding: Row, time: int) -> bool:
    """Whether the leg has a price in the session of that time."""
    return holding.opened and hedge.session.is_open and time < hedge.hours.closes


@kernel
def trade_at(hedge: Row, holding: Row, time: int, units: float, price: float) -> None:
    """Count a fill's slippage against the mark. `units` is in money per point."""
    if is_marked(hedge, holding, time):
        _add_slippage(hedge.position, units * (holding.mark - price))
        _add(holding.traded, units, units * price, time)
    else:
        trade_unmarked(hedge, holding, time, units, price)


@kernel
def trade_unmarked(hedge: Row, holding: Row, time: int, units: float, price: float) -> None:
    """Keep a fill until the leg's next price, as there is no mark to value it against."""
    lot = holding.unmarked
    if time - lot.time > hedge.rules.max_gap:
        _add(holding.earlier, lot.units, lot.cost, lot.time)
        clear(lot)
    _add(lot, units, units * price, time)
    holding.plain = False


@kernel
def trade_at_next_price(holding: Row, units: float) -> None:
    """Keep a change that has no price of its own, to be valued at the leg's next price."""
    holding.unpriced += units
    holding.plain = False


@kernel
def restate(holding: Row, time: int, factor: float, amount: float) -> None:
    """Put the mark, and what was paid before `time`, in the terms of a roll, split or dividend."""
    holding.mark = holding.mark * factor + amount
    for lot in holding.unmarked, holding.earlier, holding.night, holding.traded:
        if lot.time < time:
            lot.cost = lot.cost * factor + lot.units * amount


@kernel
def reopen(book: Row, hedge: Row) -> None:
    """Restart the P&L at the next prices, because the session's first ones were wrong."""
    position = hedge.position
    position.pnl = position.unit_pnl = position.overnight = position.slippage = 0.0
    position.started = False
    for offset in range(hedge.rules.price_legs):
        holding = holding_of(book, hedge, offset)
        if holding.opened:
            holding.mark, holding.plain, holding.opened = NAN, False, False


@kernel
def begin_pnl(book: Row, hedge: Row) -> None:
    position = hedge.position
    position.pnl = position.unit_pnl = position.overnight = position.slippage = 0.0
    position.fills, position.early_fills = position.early_fills, 0
    position.started = position.has_pnl = position.has_overnight = False
    for offset in range(hedge.rules.price_legs):
        holding = holding_of(book, hedge, offset)
        holding.plain = holding.opened = False
        holding.moved, holding.held_for_move = 0.0, NAN
        clear(holding.night)
        clear(holding.traded)
