"""The prices that no quote gives: the model's while a quote is stale, and that of the expiry.

The ledger takes them, and so do netted books. The error of any other hedge is measured on quotes
alone, since the model's prices would make it look perfect.
"""

import math

from streamanova.kernels.compiler import kernel
from streamanova.kernels.flow.currencies import convert_price, in_base
from streamanova.kernels.ledger.marks import set_model_price
from streamanova.kernels.ledger.tables import channel_at
from streamanova.kernels.memory import Row, copy_row
from streamanova.kernels.options.quotes import is_option
from streamanova.kernels.position.pnl import holding_at, mark
from streamanova.kernels.state import PART, TARGET, hedge_at, leg_at


@kernel
def quoted_mark(quote: Row) -> float:
    """Its mark at the last sample, in the units of its quotes."""
    sampled = quote.model.sampled
    return sampled.mark / sampled.spot if quote.model.rules.in_coins else sampled.mark


@kernel
def keep_valuation(book: Row, quote: Row) -> bool:
    """Make `now` the sample that the next step starts from. True if Python must be told."""
    model = quote.model
    is_new = model.now.time != model.sampled.time or model.now.heard != model.sampled.heard
    has_news = model.now.is_wrong != model.sampled.is_wrong
    model.has_new_quote &= not model.now.used_quote
    model.now.used_quote = False
    copy_row(model.sampled, model.now)
    if not is_option(quote):
        return False
    has_expired = model.sampled.time >= model.rules.expiry
    has_news |= has_expired != model.has_expired
    if has_expired and not model.has_expired:
        _mark_at_expiry(book, quote)
    elif not has_expired and is_new and (model.sampled.is_modelled or quote.has_no_bid):
        if model.sampled.is_modelled:
            set_model_price(book, quote, quoted_mark(quote))
        _mark_netted_books(book, quote)
    model.has_expired = has_expired
    model.has_news |= has_news
    return has_news


@kernel
def _mark_netted_books(book: Row, option: Row) -> None:
    index = channel_at(book.channels, option.rules.channel).rules.first_leg
    while index >= 0:
        leg = leg_at(book.legs, index)
        hedge = hedge_at(book.hedges, leg.rules.hedge)
        if leg.rules.role == PART and hedge.rules.is_netted:
            mark_leg(book, hedge, index, option.price)
        index = leg.rules.next_leg


@kernel
def mark_leg(book: Row, hedge: Row, index: int, price: float) -> None:
    """Give a leg a price at its hedge's own time. It is no sign that the leg's feed is alive."""
    leg = leg_at(book.legs, index)
    if leg.rules.is_converted:
        price = convert_price(book, hedge, leg, hedge.clock, price)
    if not hedge.session.is_open or math.isnan(price) or price == leg.price:
        return
    leg.price, hedge.pending = price, True
    if not leg.is_ticked:
        leg.is_ticked, leg.next_ticked, hedge.first_ticked = True, hedge.first_ticked, index


@kernel
def _mark_at_expiry(book: Row, option: Row) -> None:
    """Mark it at its intrinsic value, at which Python then closes the accounts' positions."""
    index = channel_at(book.channels, option.rules.channel).rules.first_leg
    if option.model.sampled.is_wrong:
        return
    set_model_price(book, option, quoted_mark(option))
    while index >= 0:
        leg, holding = leg_at(book.legs, index), holding_at(book.holdings, index)
        hedge = hedge_at(book.hedges, leg.rules.hedge)
        if leg.rules.role in (TARGET, PART) and not hedge.rules.has_account and holding.opened:
            price = in_base(book, hedge, leg, hedge.clock, quoted_mark(option))
            if hedge.session.is_open and not math.isnan(price):
                hedge.position.pnl += mark(hedge, holding, price) * hedge.position.counts
                leg.price = price if leg.is_ticked else leg.price
        index = leg.rules.next_leg
