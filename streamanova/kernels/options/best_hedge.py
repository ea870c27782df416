"""What the model would hold of each instrument, which `advice` takes in place of its fits.

In an underlying, that is minus Black's delta and minus the part of the vega P&L that moves with the
price, which makes the minimum-variance delta. That part is a slow fit, shrunk by its own noise.

An option among the instruments offsets the vega on its underlying. Short-dated volatility moves
further, by about the square root of time, so less of such an option is needed.
"""

import math

from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.ledger.tables import quote_at
from streamanova.kernels.memory import Row, clear
from streamanova.kernels.options import black
from streamanova.kernels.options.causes import across
from streamanova.kernels.options.greeks import is_known
from streamanova.kernels.options.hedges import quote_of
from streamanova.kernels.options.quotes import YEAR, is_option
from streamanova.kernels.position.pnl import holding_of
from streamanova.kernels.state import leg_of
from streamanova.model.times import SECOND

_DECAY = 0.5 ** (1 / 1500)  # for each bar, of which a session has about that many
_NOISE = 3.0  # the square of the standard errors within which a slope counts as 0
_LEAST_DELTA = 0.03  # of an option that hedges vega, and so far from 1
# A year, of an option with a month to run, and at most. Only until its variance has been measured.
_VOL_OF_VOL, _MOST_VOL_OF_VOL = 0.9, 2.0
_YEAR_SECONDS = YEAR / SECOND


@kernel
def learn_skew(hedge: Row) -> None:
    """Add the bar that has just closed."""
    skew, explanation = hedge.options.skew, hedge.session.explanation
    move, pnl = explanation.vega_move, explanation.vega
    cross = move.change * pnl.change + across(move, pnl)
    skew.cross = _DECAY * skew.cross + cross
    skew.squares = _DECAY * skew.squares + move.change**2 + across(move, move)
    skew.cross_squares = _DECAY**2 * skew.cross_squares + cross**2


@hot
def _slope(skew: Row) -> float:
    """Points of volatility for a return of 1."""
    if not (skew.squares > 0 and skew.cross**2 > _NOISE * skew.cross_squares):
        return 0.0
    return skew.cross / skew.squares * (1 - _NOISE * skew.cross_squares / skew.cross**2)


@kernel
def _instrument_on(book: Row, hedge: Row, row: int, wants_option: bool) -> int:
    """The instrument that is that underlying or else, an option on it with vega; −1 if none."""
    for i in range(hedge.rules.instruments):
        leg = leg_of(book, hedge, i)
        quote = quote_of(book, leg)
        if leg.options.rules.row == row >= 0 and is_option(quote) == wants_option:
            sampled = quote.model.sampled
            has_vega = sampled.vega > 0 and _LEAST_DELTA < abs(sampled.delta) < 1 - _LEAST_DELTA
            if has_vega or not wants_option:
                return i
    return -1


@kernel
def update_model(book: Row, hedge: Row) -> None:
    """The model is used only while it covers all that is held."""
    rules = hedge.rules
    hedge.position.has_model = rules.is_held
    for i in range(rules.instruments):
        clear(holding_of(book, hedge, i).model)
    for offset in range(rules.price_legs if rules.is_held else 0):
        held = holding_of(book, hedge, offset).held
        if held != 0:
            _add_to_model(book, hedge, offset, held)
    for i in range(rules.instruments if hedge.position.has_model else 0):
        _describe_instrument(book, hedge, i)


@kernel
def follow_fill(book: Row, hedge: Row, offset: int, amount: float) -> None:
    """A fill in an option moves the best hedge, and so moves what is held away from it."""
    for i in range(hedge.rules.instruments):
        holding = holding_of(book, hedge, i)
        holding.moved += holding.model.amount
    _add_to_model(book, hedge, offset, amount)
    for i in range(hedge.rules.instruments):
        holding = holding_of(book, hedge, i)
        holding.moved -= holding.model.amount


@kernel
def _add_to_model(book: Row, hedge: Row, offset: int, amount: float) -> None:
    """Take in that much more of a leg."""
    leg = leg_of(book, hedge, offset)
    quote, row = quote_of(book, leg), leg.options.rules.row
    stock, option = _instrument_on(book, hedge, row, False), _instrument_on(book, hedge, row, True)
    if quote.model.has_expired or offset == stock or (offset == option and stock >= 0):
        return
    own, leap = quote.model.sampled, book.ledger.rules.leap
    if stock < 0 or not is_known(own) or own.spot_time < hedge.session.began - leap:
        hedge.position.has_model = False
        return
    if offset < hedge.rules.instruments:  # a further option, which is left as it is
        holding_of(book, hedge, offset).model.amount += amount
    delta, gamma, vega = amount * own.delta, amount * own.gamma, amount * own.vega
    if option >= 0 and vega != 0:
        other = quote_of(book, leg_of(book, hedge, option)).model
        life = (other.rules.expiry - own.time) / (quote.model.rules.expiry - own.time)
        offset_vega = vega * math.sqrt(min(max(life, 0.0), 1.0))
        sold = offset_vega / other.sampled.vega
        holding_of(book, hedge, option).model.amount -= sold
        delta, gamma = delta - sold * other.sampled.delta, gamma - sold * other.sampled.gamma
        vega -= offset_vega
    model, skew = holding_of(book, hedge, stock).model, _slope(hedge.options.skew) * vega / own.spot
    model.amount -= delta + skew
    model.gamma -= gamma
    model.skew -= skew
    if abs(amount * own.vega) > model.most_vega:
        model.most_vega, model.volatility = abs(amount * own.vega), own.volatility


@kernel
def _describe_instrument(book: Row, hedge: Row, offset: int) -> None:
    """Write how its price is implied to move."""
    leg, holding = leg_of(book, hedge, offset), holding_of(book, hedge, offset)
    quote, model = quote_of(book, leg), holding.model
    stock = _instrument_on(book, hedge, leg.options.rules.row, False)
    if stock < 0:
        return
    own, volatility = quote.model.sampled, holding_of(book, hedge, stock).model.volatility
    spot = quote_at(book.quotes, quote.model.rules.underlying).model.sampled.spot
    model.underlying = leg.options.rules.row
    model.swing = own.delta * spot * volatility / math.sqrt(_YEAR_SECONDS)
    months = max(quote.model.rules.expiry - own.time, SECOND) / YEAR * 12
    vol_of_vol = min(_VOL_OF_VOL / math.sqrt(months), _MOST_VOL_OF_VOL)
    of_volatility = own.vega / black.POINT * own.volatility * vol_of_vol
    model.variance = model.swing**2 + of_volatility**2 / _YEAR_SECONDS
