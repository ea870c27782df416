"""A line's sessions. Between them its price and rate stand still, and its trades wait in lots."""

import math

from streamanova.kernels.arithmetic import NAN, NEVER
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.ledger.periods import begin_period, contains, returns_to, set_hours
from streamanova.kernels.ledger.tables import account_at, hours_at, quote_at
from streamanova.kernels.ledger.valuation import (
    INVERSE,
    add_balance,
    add_trade,
    convert,
    per_point,
    worth,
)
from streamanova.kernels.memory import Row, clear, copy_row, swap_rows


@hot
def price_of(book: Row, line: Row) -> float:
    return quote_at(book.quotes, line.rules.quote).price if line.follows else line.mark


@hot
def as_rate(line: Row, price: float) -> float:
    return 1 / price if line.rules.inverts_rate else price


@hot
def rate_of(book: Row, line: Row) -> float:
    """The rate that it is valued at, however old."""
    if line.rules.rate_quote < 0:
        return line.rules.fixed_rate
    rate = as_rate(line, quote_at(book.quotes, line.rules.rate_quote).price)
    return rate if line.is_open and not math.isnan(rate) else line.rate


@kernel
def fresh_rate(book: Row, line: Row, time: int) -> float:
    """NaN if the rate is missing or stale at that time."""
    if line.rules.rate_quote < 0:
        return line.rules.fixed_rate
    quote = quote_at(book.quotes, line.rules.rate_quote)
    return as_rate(line, quote.price) if time - quote.time <= line.rules.max_gap else NAN


@kernel
def worth_of(book: Row, line: Row) -> float:
    return worth(line.balance, price_of(book, line), rate_of(book, line))


@kernel
def book_change(book: Row, line: Row, worth_before: float) -> None:
    """Keep a change of the line's worth out of its account's risk."""
    account_at(book.accounts, line.rules.account).booked += worth_of(book, line) - worth_before


@hot
def is_held(line: Row) -> bool:
    """Whether its worth depends on a price. An inverse contract leaves coins when it is closed."""
    return line.quantity != 0 or line.balance.exposure != 0


@hot
def is_abroad(line: Row) -> bool:
    """Whether its worth depends on a rate from the feed."""
    if line.rules.rate_quote < 0:
        return False
    return is_held(line) or line.has_lots or line.balance.owed + line.balance.unconverted != 0


@kernel
def exposure_of(line: Row) -> float:
    """Money per point, with the trades that wait. It is 0 for coins that no price has counted."""
    if line.contract.kind != INVERSE:
        return line.quantity * per_point(line.contract, NAN)
    return line.balance.exposure + line.latest.balance.exposure + line.earlier.balance.exposure


@kernel
def wake_at_next_tick(book: Row, quote_index: int) -> None:
    if quote_index >= 0:
        quote_at(book.quotes, quote_index).fast_until = NEVER


@kernel
def close_line(book: Row, line: Row) -> None:
    line.mark, line.rate = price_of(book, line), rate_of(book, line)
    note_last_tick(book, line)
    line.is_open = line.follows = False
    line.closed_tick, line.session.at_end = book.ledger.ticks, worth_of(book, line)
    if line.quantity == 0 and not line.has_lots:  # so that it needs no price or rate from now on
        payments = line.balance.payments
        clear(line.balance)
        line.balance.cash, line.balance.payments = line.session.at_end - payments, payments
    wake_at_next_tick(book, line.rules.quote)


@kernel
def note_last_tick(book: Row, line: Row) -> None:
    period = line.session.period
    if line.follows:
        time = quote_at(book.quotes, line.rules.quote).time
        if period.last_tick < time < period.closes:
            period.last_tick = time


@kernel
def follow_line(book: Row, line: Row, time: int, has_ticked: bool) -> None:
    """Bring a line into the session of that time, if there is one and it can be valued.

    `has_ticked` says that the time is that of a new price of its own.
    """
    before, session = worth_of(book, line), line.session
    hours = hours_at(book.ledger_hours, line.rules.hours)
    if has_ticked and contains(session.period, time):
        line.is_open = True
        if hours.opens <= time:  # a reload may have changed them
            set_hours(session.period, hours)
    elif has_ticked and returns_to(line.last.period, session.period, time, book.ledger.rules.leap):
        session.at_end = before
        swap_rows(session, line.last)
        line.is_open, session.period.resumed = True, time
    elif not line.is_open and hours.opens <= time:
        _try_to_open(book, line, hours, time, has_ticked)
    elif has_ticked and line.is_open and hours.opens <= time:
        _redate(book, line, hours, time)
    if line.is_open:
        _take_up(book, line, time, has_ticked)
    book_change(book, line, before)


@kernel
def _redate(book: Row, line: Row, hours: Row, time: int) -> None:
    """Stamps from before the session that outlast it show that its own were the wrong ones.

    Not if the wall clock bears it out, or they fall in the session that has just been closed.
    """
    period = line.session.period
    if contains(period, book.ledger.wall) or contains(line.last.period, time):
        return
    went_back_to = quote_at(book.quotes, line.rules.quote).went_back_to
    if time - went_back_to > period.last_tick - period.began:
        begin_period(period, hours, time)


@kernel
def _try_to_open(book: Row, line: Row, hours: Row, time: int, has_ticked: bool) -> None:
    rate, has_price = fresh_rate(book, line, time), has_ticked
    if line.rules.quote >= 0 and not has_ticked:  # its price may have come before its rate
        quote = quote_at(book.quotes, line.rules.quote)
        has_price = quote.heard > line.closed_tick and quote.time >= hours.opens
    if not has_price and not (line.has_lots and line.quantity == 0):
        return
    if math.isnan(rate):
        wake_at_next_tick(book, line.rules.rate_quote)
        return
    had_close = not math.isnan(line.mark) or line.session.period.closes != 0
    if has_price:
        price = quote_at(book.quotes, line.rules.quote).price
    else:  # it is flat, so any price gives the same P&L since the close
        price = line.fill_price if math.isnan(line.mark) else line.mark
    session = line.session
    session.at_end = worth_of(book, line)
    copy_row(line.last, session)
    clear(session)
    begin_period(session.period, hours, time)
    session.at_close, session.has_overnight = line.last.at_end, had_close
    for lot in line.earlier, line.latest:
        if had_close and lot.time < hours.opens:
            add_balance(line.balance, lot.balance, 1.0)
            clear(lot.balance)
    convert(line.balance, rate)
    copy_row(session.opening, line.balance)
    session.open_rate, session.open_tick = rate, book.ledger.ticks
    session.at_open, session.is_provisional = worth(line.balance, price, rate), not has_price
    line.is_open, line.follows, line.mark, line.rate = True, has_price, price, rate
    _merge_lots(line, price, rate)


@kernel
def _take_up(book: Row, line: Row, time: int, has_ticked: bool) -> None:
    """Give an open line the price or the rate that it has been waiting for."""
    rate = fresh_rate(book, line, time)
    if has_ticked and time >= line.adjusted_until:
        line.follows = True
        if line.session.is_provisional or time == line.session.period.began:
            correct_first_price(line, price_of(book, line))
        _merge_lots(line, price_of(book, line), rate)
    elif line.quantity == 0 and line.latest.unpriced + line.earlier.unpriced == 0:
        _merge_lots(line, price_of(book, line), rate)
    convert(line.balance, rate)
    if line.balance.unconverted != 0:
        wake_at_next_tick(book, line.rules.rate_quote)


@kernel
def _merge_lots(line: Row, price: float, rate: float) -> None:
    for lot in line.earlier, line.latest:
        add_balance(line.balance, lot.balance, 1.0)
        if lot.unpriced != 0:
            line.priced_at = price
            trade_at_own_price(line, lot.unpriced, price, rate)
        clear(lot)
    line.has_lots = False
    drop_rounding(line)
    convert(line.balance, rate)


@kernel
def drop_rounding(line: Row) -> None:
    """A line that is flat must need no price, whatever the floats have left."""
    if line.quantity == 0 and line.contract.kind != INVERSE and not line.has_lots:
        line.balance.exposure = 0.0


@kernel
def trade_at_own_price(line: Row, quantity: float, price: float, rate: float) -> None:
    assumed = line.session.assumed
    add_trade(line.balance, line.contract, quantity, price, rate)
    add_trade(assumed.balance, line.contract, quantity, price, rate)
    assumed.quantity += quantity


@kernel
def correct_first_price(line: Row, price: float) -> None:
    """Value the night, and all that was entered at the line's own price, at a true first one."""
    session = line.session
    quantity = session.assumed.quantity
    add_balance(line.balance, session.assumed.balance, -1.0)
    clear(session.assumed)
    trade_at_own_price(line, quantity, price, session.open_rate)
    drop_rounding(line)
    session.at_open = worth(session.opening, price, session.open_rate)
    session.is_provisional = False
