"""A hedge's P&L and its loss. With an account, they are read from the ledger."""

import math

from streamanova.kernels.arithmetic import NAN
from streamanova.kernels.compiler import kernel
from streamanova.kernels.ledger.lines import price_of, rate_of
from streamanova.kernels.ledger.rolling import loss_of
from streamanova.kernels.ledger.tables import line_at, quote_at
from streamanova.kernels.ledger.valuation import worth
from streamanova.kernels.memory import Row, clear
from streamanova.kernels.position.pnl import holding_of
from streamanova.kernels.state import leg_at, leg_of


@kernel
def read_pnl(book: Row, hedge: Row) -> Row:
    """Bring the hedge's `READING` up to date, unless its session is over, and return it."""
    position, reading = hedge.position, hedge.position.reading
    if not hedge.session.is_open:
        return reading
    clear(reading)
    has_pnl, has_overnight = position.has_pnl, position.has_overnight
    if hedge.rules.has_account:
        has_pnl, has_overnight = _read_ledger(book, hedge, reading)
    else:
        reading.pnl, reading.overnight = position.pnl, position.overnight
    reading.pnl = reading.pnl if has_pnl else NAN
    reading.overnight = reading.overnight if has_overnight else NAN
    for offset in range(hedge.rules.price_legs if hedge.rules.has_rates else 0):
        leg = leg_of(book, hedge, offset)
        is_held = holding_of(book, hedge, offset).held != 0 or not hedge.rules.has_account
        if is_held and math.isnan(rate_for(book, hedge, leg, hedge.clock)):
            reading.missing_rate = leg.rules.rate_leg - hedge.rules.first_leg + 1
    return reading


@kernel
def rate_for(book: Row, hedge: Row, leg: Row, time: int) -> float:
    """The rate of a leg's currency; NaN if it is missing or stale at that time."""
    if leg.rules.rate_leg < 0:
        return leg.rules.fixed_rate
    rate = leg_at(book.legs, leg.rules.rate_leg)
    if time - rate.time > hedge.rules.max_gap:
        return NAN
    return 1 / rate.price if leg.rules.inverts_rate else rate.price


@kernel
def _read_ledger(book: Row, hedge: Row, reading: Row) -> tuple[bool, bool]:
    """Add up the hedge's lines. Returns whether the P&L and the night's are known."""
    has_pnl = has_overnight = False
    for offset in range(hedge.rules.price_legs):
        leg = leg_of(book, hedge, offset)
        if leg.rules.line < 0:
            continue
        line = line_at(book.lines, leg.rules.line)
        # The ledger may have seen the next session begin before the hedge has.
        is_ahead = line.session.period.began >= hedge.hours.closes
        session = line.last if is_ahead else line.session
        if session.period.closes <= hedge.session.began:
            reading.awaits_open |= line.balance.exposure != 0
            continue
        value = session.at_end
        if not is_ahead:
            value = worth(line.balance, _price_for(book, hedge, leg, line), rate_of(book, line))
        reading.pnl += value - session.at_open
        reading.overnight += session.at_open - session.at_close
        reading.has_no_bid |= (
            line.quantity != 0 and quote_at(book.quotes, line.rules.quote).has_no_bid
        )
        has_pnl, has_overnight = True, has_overnight or session.has_overnight
    return has_pnl and hedge.knows_position, has_overnight and hedge.knows_position


@kernel
def _price_for(book: Row, hedge: Row, leg: Row, line: Row) -> float:
    """The line's price, but the hedge's own while either has a tick that it has not yet applied."""
    quote = quote_at(book.quotes, line.rules.quote)
    if leg.doubted or hedge.clocks.stalled_for:  # the hedge may never apply it
        return price_of(book, line)
    is_pending = leg.is_ticked or (hedge.session.running and leg.stamps.waiting != 0)
    is_comparable = (
        line.is_open
        and not (leg.rules.is_converted or quote.has_no_bid or math.isnan(leg.settled))
        and not quote.model.sampled.is_modelled
        and leg.next_adjustment.time == line.rules.next_adjustment
    )
    if is_comparable and (is_pending or quote.waiting.count != 0):
        return leg.settled
    return price_of(book, line)


@kernel
def loss_now(hedge: Row, reading: Row) -> float:
    """The loss that `loss_limit` applies to; NaN while the P&L is not known."""
    overnight = 0.0 if math.isnan(reading.overnight) else reading.overnight
    total = hedge.position.earlier_sessions + overnight + reading.pnl
    return loss_of(hedge.history, hedge.rules.loss_from, total, reading.pnl, overnight)
