"""One unit of each option: its volatility, its Greeks, and what moved its price.

A tick only notes its price. Options are valued once a second of tick time, and a volatility is
solved for only if its option has ticked since. It is implied against the underlying's price of the
same moment, since against a later one the underlying's move would be booked as vega.
"""

import math

from streamanova.kernels.arithmetic import NAN
from streamanova.kernels.clean.channel import is_stale
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.ledger.tables import channel_at, quote_at
from streamanova.kernels.memory import Row, clear, copy_row
from streamanova.kernels.options import black
from streamanova.model.times import DAY

YEAR = black.DAYS_IN_A_YEAR * DAY
_FURTHEST_STRIKE = 40.0  # times the underlying's price, or that share of it
_FAR_OUTSIDE = 0.1  # of the underlying's price: no quote is this far beyond its bounds


@hot
def is_option(quote: Row) -> bool:
    return quote.model.rules.side != 0


@hot
def underlying_of(book: Row, option: Row) -> Row:
    return quote_at(book.quotes, option.model.rules.underlying)


@hot
def _years_left(terms: Row, time: int) -> float:
    return max(terms.expiry - time, 0) / YEAR


@kernel
def _is_long(book: Row, quote: Row, silence: int) -> bool:
    """Whether a silence makes a quote stale."""
    channel = channel_at(book.channels, quote.rules.channel)
    return is_stale(channel, silence) or 2 * silence > channel.rules.leap


@kernel
def note_tick(book: Row, quote: Row, time: int, price: float) -> None:
    model = quote.model
    if quote.corrects:
        model.valid_from = time
    if is_option(quote):
        model.quoted_price, model.has_new_quote = price, True
        if not model.is_unpaired:
            await_pairing(book, quote)
    elif time != quote.time:
        if not abs(time - quote.time) <= book.ledger.rules.leap or math.isnan(quote.price):
            model.resumed = time
        _pair_options(book, quote, time, price)


@kernel
def await_pairing(book: Row, option: Row) -> None:
    model, chain = option.model, underlying_of(book, option).model
    model.is_unpaired, model.next_unpaired = True, chain.first_unpaired
    chain.first_unpaired = model.rules.index


@kernel
def _pair_options(book: Row, underlying: Row, time: int, price: float) -> None:
    """Give the options that ticked before `time` the price that the underlying is leaving.

    If that was stale, they get the new one, unless it came much later.
    """
    index, underlying.model.first_unpaired = underlying.model.first_unpaired, -1
    while index >= 0:
        option = quote_at(book.quotes, index)
        index = option.model.next_unpaired
        if option.time >= time:
            await_pairing(book, option)
            continue
        spot = NAN if underlying.corrects else _spot_at(book, underlying, option.time)
        if math.isnan(spot) and not _is_long(book, underlying, time - option.time):
            spot = price
        option.model.quoted_spot, option.model.is_unpaired = spot, False


@kernel
def _spot_at(book: Row, underlying: Row, time: int) -> float:
    return NAN if _is_long(book, underlying, abs(time - underlying.time)) else underlying.price


@kernel
def apply_terms(option: Row) -> None:
    """Start again from its last quote if a reload has changed what it is."""
    model, terms = option.model, option.model.rules
    if model.strike == terms.side * terms.strike and model.expiry == terms.expiry:
        return
    model.strike, model.expiry = terms.side * terms.strike, terms.expiry
    model.has_news, model.has_expired = model.has_expired, False
    clear(model.sampled)
    if not math.isnan(option.price) and not model.has_new_quote:
        model.has_new_quote, model.is_unpaired = True, model.quoted_price == 0
        model.quoted_price = model.quoted_price or option.price


@kernel
def revalue(book: Row, quote: Row, now: int) -> None:
    """Write a quote's `now` and `step`, and change nothing else. `now` decides only expiry."""
    model = quote.model
    before, after = model.sampled, model.now
    copy_row(after, before)
    clear(model.step)
    if is_option(quote):
        if not model.has_expired:
            _revalue_option(book, quote, now)
        elif _was_not_due(book, quote):
            after.time = after.heard = 0
            _revalue_option(book, quote, book.ledger.clock)
    elif not math.isnan(quote.price):
        after.time = after.spot_time = quote.time
        after.spot = after.price = after.mark = quote.price
        after.delta, model.step.delta = 1.0, quote.price - before.price


@kernel
def _was_not_due(book: Row, option: Row) -> bool:
    """Whether ticks from before its expiry have come since, as after a stall or wrong stamps."""
    underlying = underlying_of(book, option)
    is_early = max(underlying.time, book.ledger.clock) < option.model.rules.expiry
    return is_early and underlying.heard > option.model.sampled.heard


@kernel
def _revalue_option(book: Row, option: Row, now: int) -> None:
    model, terms, underlying = option.model, option.model.rules, underlying_of(book, option)
    before, after, heard = model.sampled, model.now, max(option.heard, underlying.heard)
    is_due = _has_expired(terms.expiry, underlying.time, now, book.ledger.rules.leap)
    if math.isnan(underlying.price) or (heard == before.heard and not is_due):
        return
    after.heard, after.spot, after.spot_time = heard, underlying.price, underlying.time
    time = max(underlying.time, option.time if option.time < terms.expiry else 0)
    ratio = terms.strike / after.spot
    after.is_wrong = not 1 / _FURTHEST_STRIKE < ratio < _FURTHEST_STRIKE
    after.used_quote, after.lacks_spot = False, time - underlying.time > book.ledger.rules.leap
    if is_due:
        time = terms.expiry
        if before.time and abs(before.spot_time - time) < abs(after.spot_time - time):
            after.spot, after.spot_time = before.spot, before.spot_time
        after.is_wrong |= before.is_wrong
    elif not _choose_volatility(book, option, underlying):
        return
    after.time, years = time, _years_left(terms, time)
    black.write_greeks(terms, after.spot, years, after.volatility, after)
    silence = underlying.time - max(option.time, underlying.model.resumed)
    is_silent = _is_long(book, option, silence)
    after.is_modelled = is_silent and after.volatility > 0 and not (after.is_wrong or is_due)
    after.mark = option.price * after.spot if terms.in_coins else option.price
    if after.is_modelled or math.isnan(after.mark) or is_due:
        after.mark = after.price
    if before.time:
        _split_step(terms, before, after, model.step)


@hot
def _has_expired(expiry: int, spot_time: int, now: int, leap: int) -> bool:
    """Without a price of the underlying from just before the expiry, one from after is awaited."""
    return spot_time >= expiry or now > (expiry if expiry - spot_time <= leap else expiry + leap)


@kernel
def _choose_volatility(book: Row, option: Row, underlying: Row) -> bool:
    """Its quote's, or the other side's at that strike, or its last. False if it never had a price.

    Deep in the money, a bid below the least price shows that the time value is only the spread.
    """
    model, terms, after = option.model, option.model.rules, option.model.now
    spot = _spot_at(book, underlying, option.time) if model.is_unpaired else model.quoted_spot
    if not model.has_new_quote or math.isnan(spot):
        after.is_wrong |= model.sampled.is_wrong
        after.volatility = after.volatility or _volatility_nearby(book, terms)
        return after.volatility > 0 or after.time != 0
    unit, years = spot if terms.in_coins else 1.0, _years_left(terms, option.time)
    price, least = model.quoted_price * unit, black.least_price(terms, spot, years)
    most, margin = spot if terms.side > 0 else terms.strike, _FAR_OUTSIDE * spot
    after.is_wrong |= not least - margin < price < most + margin
    own = black.implied_volatility(terms, spot, years, price, after.volatility)
    bid = channel_at(book.channels, option.rules.channel).bid * unit
    if math.isnan(own) or 0 < bid <= least:
        known = _volatility_of(book, terms.other_side) or after.volatility
        own = known or _volatility_nearby(book, terms) or (0.0 if math.isnan(own) else own)
    after.volatility, after.used_quote = own, True
    return True


@kernel
def _volatility_of(book: Row, index: int) -> float:
    """0 if there is no such option, or it has none."""
    if index < 0:
        return 0.0
    sampled = quote_at(book.quotes, index).model.sampled
    return 0.0 if sampled.is_wrong else sampled.volatility


@kernel
def _volatility_nearby(book: Row, terms: Row) -> float:
    below, above = _volatility_of(book, terms.below), _volatility_of(book, terms.above)
    between = (below + above) / 2 if below and above else below + above
    return _volatility_of(book, terms.other_side) or between


@kernel
def _split_step(terms: Row, before: Row, after: Row, step: Row) -> None:
    """Revalue in full: first the underlying's price, then time, and then volatility."""
    if before.is_wrong or after.is_wrong:
        return
    moved, aged = before.price, after.price
    if after.spot != before.spot:
        moved = black.price_of(
            terms, after.spot, _years_left(terms, before.time), before.volatility
        )
    if after.volatility != before.volatility:
        aged = black.price_of(terms, after.spot, _years_left(terms, after.time), before.volatility)
    step.delta = before.delta * (after.spot - before.spot)
    step.gamma, step.theta = moved - before.price - step.delta, aged - moved
    step.vega = after.price - aged if before.volatility > 0 else 0.0
