"""Entries in a line: fills, corrections, payments, positions and adjustments."""

import math

from streamanova.kernels.arithmetic import NAN, NEVER
from streamanova.kernels.compiler import kernel
from streamanova.kernels.ledger.lines import (
    as_rate,
    book_change,
    drop_rounding,
    exposure_of,
    fresh_rate,
    price_of,
    rate_of,
    trade_at_own_price,
    wake_at_next_tick,
    worth_of,
)
from streamanova.kernels.ledger.risk import note_trade
from streamanova.kernels.ledger.tables import (
    ABSURD,
    ADJUSTMENT,
    FAR_OFF,
    NEAR,
    POSITION,
    account_at,
    channel_at,
    quote_at,
)
from streamanova.kernels.ledger.valuation import (
    INVERSE,
    add_balance,
    add_trade,
    convert,
    restate,
    worth,
)
from streamanova.kernels.memory import Row, clear, copy_row
from streamanova.model.times import LONGEST_CLOSURE, SECOND

_ROUNDING = 1e-9  # of the amounts added: less is a float's error, and not a position
# A fill is far from the market by more than all of these, and absurd at this factor too.
_FAR_SHARE, _FAR_SPREADS, _FAR_MOVES, _ABSURD_FACTOR = 0.25, 10.0, 100.0, 5.0
_PRINTS_TO_TRUST = 8
_WRONG_UNIT = 50.0  # a factor that no gap explains, unless the price is an option's
_CHECKED_WITHIN = 3600 * SECOND  # a later price says too little of a fill's


@kernel
def enter(book: Row, line: Row, entry: Row) -> None:
    before, trade, exposure = worth_of(book, line), entry.trade, exposure_of(line)
    if entry.kind != ADJUSTMENT:
        line.has_entries = True
        line.is_dated |= entry.time > 0
    if entry.kind == ADJUSTMENT:
        _adjust(book, line, entry)
    elif entry.kind == POSITION:
        _set_position(book, line, entry.time, trade.quantity)
    else:
        _undo(book, line, entry.time, entry.undone)
        _keep_terms(trade, entry.undone)
        if entry.is_checked and trade.quantity != 0:
            _check_price(book, line, entry)
        is_stated = not math.isnan(trade.price)
        if not is_stated:
            trade.price = _latest_price(book, line)
        if math.isnan(trade.rate):
            trade.rate = _latest_rate(book, line, entry.time)
        _add(book, line, entry.time, trade, is_stated)
        if is_stated and trade.quantity != 0:
            line.fill_price = trade.price
        line.is_known |= trade.quantity != 0
    drop_rounding(line)
    if entry.kind != ADJUSTMENT:
        note_trade(book, line, exposure_of(line) - exposure)
    if line.has_lots:
        wake_at_next_tick(book, line.rules.quote)
        book.ledger.has_flat_lots |= line.quantity == 0
    if line.balance.unconverted != 0:
        wake_at_next_tick(book, line.rules.rate_quote)
    book_change(book, line, before)


@kernel
def _keep_terms(trade: Row, original: Row) -> None:
    """A correction is still a trade of its original's moment, so the moves since then stand."""
    if math.isnan(trade.price) or (trade.quantity == 0 and not math.isnan(original.price)):
        trade.price = original.price
    if math.isnan(trade.rate):
        trade.rate = original.rate


@kernel
def _check_price(book: Row, line: Row, entry: Row) -> None:
    """Compare a fill with the market of its moment. An absurd price gives way to the market's."""
    quote = quote_at(book.quotes, line.rules.quote)
    channel = channel_at(book.channels, quote.rules.channel)
    trade, market = entry.trade, _latest_price(book, line)
    expires = trade.price == 0 and trade.quantity * line.quantity < 0
    is_after_a_gap = line.rules.max_gap < entry.time - channel.time < LONGEST_CLOSURE
    is_trusted = _is_trusted(channel)
    if expires or (quote.model.rules.side != 0 and (is_after_a_gap or not is_trusted)):
        return
    if is_after_a_gap or not is_trusted or math.isnan(market):
        if (
            channel.time >= line.adjusted_until
            and _differ_in_unit(trade.price, channel.price)
            and (math.isnan(channel.held) or _differ_in_unit(trade.price, channel.held))
            and (is_trusted or _differ_in_unit(trade.price, channel.price_before_leap))
        ):
            entry.market, entry.distance, trade.price = channel.price, ABSURD, NAN
        else:
            _check_later(book, line, trade.price, entry.time)
        return
    entry.market, entry.distance = market, _distance(channel, trade.price, market)
    if entry.distance == ABSURD:
        trade.price = NAN


@kernel
def _is_trusted(channel: Row) -> bool:
    return channel.accepted - channel.accepted_at_leap >= _PRINTS_TO_TRUST


@kernel
def _distance(channel: Row, price: float, market: float) -> int:
    near = max(_FAR_SPREADS * channel.usual_spread, _FAR_MOVES * channel.mean_move)
    if not abs(price - market) > max(_FAR_SHARE * abs(market), near):
        return NEAR
    return ABSURD if max(price, market) > _ABSURD_FACTOR * min(price, market) > 0 else FAR_OFF


@kernel
def _check_later(book: Row, line: Row, price: float, time: int) -> None:
    """As for a symbol's first fill, before which nobody listened to its prices."""
    unchecked = line.unchecked
    if not price > 0 or quote_at(book.quotes, line.rules.quote).model.rules.side != 0:
        return  # an option's price may well move by that factor
    if unchecked.high == 0 or time - unchecked.time > _CHECKED_WITHIN:
        unchecked.low = unchecked.high = price
    unchecked.low, unchecked.high = min(unchecked.low, price), max(unchecked.high, price)
    unchecked.time = time
    account_at(book.accounts, line.rules.account).has_unchecked_fills = True


@kernel
def check_earlier_fills(book: Row, line: Row) -> None:
    """Compare the fills that had no market with the first price that can be trusted."""
    unchecked = line.unchecked
    channel = channel_at(book.channels, quote_at(book.quotes, line.rules.quote).rules.channel)
    market = _latest_price(book, line)
    if channel.time < unchecked.time or not _is_trusted(channel) or math.isnan(market):
        return
    if channel.time - unchecked.time <= _CHECKED_WITHIN:
        for price in unchecked.low, unchecked.high:
            if _distance(channel, price, market) == ABSURD:
                line.far_fill.price, line.far_fill.market = price, market
    clear(unchecked)


@kernel
def _differ_in_unit(one: float, other: float) -> bool:
    return one > _WRONG_UNIT * other > 0 or other > _WRONG_UNIT * one > 0


@kernel
def _latest_price(book: Row, line: Row) -> float:
    """NaN while a large move is held back, since only the next tick tells which price is true."""
    if line.rules.quote < 0:
        return NAN
    quote = quote_at(book.quotes, line.rules.quote)
    channel = channel_at(book.channels, quote.rules.channel)
    if not math.isnan(channel.held) or channel.time < line.adjusted_until:
        return NAN
    is_modelled = quote.model.sampled.is_modelled and not quote.model.has_new_quote
    has_own_price = quote.has_no_bid or is_modelled or math.isnan(channel.price)
    return price_of(book, line) if has_own_price else channel.price


@kernel
def _is_current(line: Row, time: int) -> bool:
    return line.is_open and time < line.session.period.closes


@kernel
def _latest_rate(book: Row, line: Row, time: int) -> float:
    """NaN if it is missing or stale, so that the trade is converted at the next one."""
    if line.rules.rate_quote >= 0:
        quote = quote_at(book.quotes, line.rules.rate_quote)
        channel = channel_at(book.channels, quote.rules.channel)
        if abs(time - channel.time) <= line.rules.max_gap:
            return as_rate(line, channel.price)
    return fresh_rate(book, line, book.ledger.clock if _is_current(line, time) else time)


@kernel
def _undo(book: Row, line: Row, time: int, undone: Row) -> None:
    if undone.quantity == 0 and undone.payment == 0 and undone.payment_abroad == 0:
        return
    if math.isnan(undone.price) and line.latest.unpriced + line.earlier.unpriced == 0:
        undone.price = line.priced_at
    if undone.price == line.unchecked.low:
        line.unchecked.low = line.unchecked.high
    if undone.price == line.unchecked.high:
        line.unchecked.high = 0.0 if undone.price == line.unchecked.low else line.unchecked.low
    if math.isnan(undone.rate):
        undone.rate = _latest_rate(book, line, time)
    undone.quantity, undone.payment = -undone.quantity, -undone.payment
    undone.payment_abroad = -undone.payment_abroad
    _add(book, line, time, undone, True)


@kernel
def _add(book: Row, line: Row, time: int, trade: Row, is_stated: bool) -> None:
    """Enter a trade in the balance if the line can value it now, and otherwise in a lot."""
    has_price = not math.isnan(trade.price) or trade.quantity == 0
    can_value = not math.isnan(price_of(book, line)) or trade.quantity == 0
    balance = line.balance
    if not (_is_current(line, time) and has_price and can_value):
        lot = _lot_for(line, time)
        balance, lot.quantity = lot.balance, lot.quantity + trade.quantity
        if has_price:
            add_trade(balance, line.contract, trade.quantity, trade.price, trade.rate)
        else:
            lot.unpriced += trade.quantity
    elif is_stated:
        add_trade(balance, line.contract, trade.quantity, trade.price, trade.rate)
    else:
        trade_at_own_price(line, trade.quantity, trade.price, trade.rate)
    balance.payments += trade.payment
    if math.isnan(trade.rate):
        balance.unconverted -= trade.payment_abroad
    else:
        balance.payments += trade.payment_abroad * trade.rate
    total = line.quantity + trade.quantity
    line.quantity = 0.0 if abs(total) <= _ROUNDING * abs(trade.quantity) else total


@kernel
def _lot_for(line: Row, time: int) -> Row:
    """The line's next session decides by a lot's time whether it was the night's or the day's."""
    latest, earlier = line.latest, line.earlier
    line.has_lots = True
    if time == NEVER:
        return earlier
    if time - latest.time > line.rules.max_gap:
        add_balance(earlier.balance, latest.balance, 1.0)
        earlier.quantity += latest.quantity
        earlier.unpriced += latest.unpriced
        earlier.time = latest.time
        clear(latest)
    latest.time = time
    return latest


@kernel
def _set_position(book: Row, line: Row, time: int, quantity: float) -> None:
    """A difference from what was held is taken to have been there since the line's last price."""
    change, price, rate = quantity - line.quantity, price_of(book, line), rate_of(book, line)
    line.quantity, line.is_known = quantity + 0.0, True
    if change == 0:
        return
    if line.follows and _is_current(line, time):
        trade_at_own_price(line, change, price, rate)
        return
    lot = _lot_for(line, NEVER)
    lot.quantity += change
    if math.isnan(price) or line.session.is_provisional:
        lot.unpriced += change
    else:
        add_trade(lot.balance, line.contract, change, price, rate)


@kernel
def _adjust(book: Row, line: Row, entry: Row) -> None:
    """Put the line in the terms of a roll, split or dividend, with no change of its worth."""
    price, rate, contract = price_of(book, line), rate_of(book, line), line.contract
    factor, amount = entry.factor, entry.amount
    line.adjusted_until = entry.time
    clear(quote_at(book.quotes, line.rules.quote).past)
    clear(line.unchecked)
    if math.isnan(price) and not line.is_dated:  # nothing says that it was held before
        return
    if not entry.is_split:  # the quantity stays, so the whole step is an amount
        factor, amount = 1.0, price * (factor - 1) + amount
    session = line.session
    line.quantity /= factor
    for lot in line.latest, line.earlier, session.assumed:
        lot.quantity, lot.unpriced = lot.quantity / factor, lot.unpriced / factor
    if math.isnan(amount):  # it never had a price, but its fills had
        amount = line.fill_price * (entry.factor - 1) + entry.amount
    for balance in (
        line.balance,
        line.latest.balance,
        line.earlier.balance,
        session.opening,
        session.assumed.balance,
    ):
        restate(balance, contract, factor, amount, rate)
    line.mark, line.follows = price * entry.factor + entry.amount, False
    wake_at_next_tick(book, line.rules.quote)


@kernel
def apply_terms(book: Row, line: Row) -> None:
    """Take up a contract that a reload has changed. The P&L so far stands."""
    old, new = line.contract, line.rules.contract
    if old.kind == new.kind and old.multiplier == new.multiplier and old.currency == new.currency:
        return
    price = price_of(book, line)
    before = worth(line.balance, price, line.rate if old.currency else 1.0)
    if math.isnan(before):  # it never had a rate
        before = line.balance.cash + line.balance.payments
    is_alike = old.kind == new.kind and old.currency == new.currency
    held = line.quantity
    for lot in line.latest, line.earlier:
        held -= lot.quantity
        payments = lot.balance.payments
        if is_alike:
            add_balance(lot.balance, lot.balance, new.multiplier / old.multiplier - 1)
        else:
            clear(lot.balance)
            lot.unpriced = lot.quantity
        lot.balance.payments = payments
    if old.currency != new.currency:
        line.rate = fresh_rate(book, line, book.ledger.clock)
    copy_row(old, new)
    clear(line.balance)
    clear(line.session.assumed)
    line.balance.cash, rate = before, rate_of(book, line)
    if math.isnan(rate) or math.isnan(price) or (new.kind == INVERSE and price <= 0):
        lot = _lot_for(line, NEVER)
        lot.quantity, lot.unpriced = lot.quantity + held, lot.unpriced + held
        line.is_open = line.follows = False
    else:
        add_trade(line.balance, new, held, price, rate)
        convert(line.balance, rate)
    wake_at_next_tick(book, line.rules.quote)
