"""The trade that is worth its cost.

The desk minimises risk + cost / `risk_price`, so variance is worth λ = `risk_price` / (2 risk at
the close). With c the cost of a unit, σ² its variance a second, ν² that of the ratio and τ the
seconds left, the band is Whalley and Wilmott's (1997), or what cannot pay by the close:

    b = max((0.75 c ν² / (λ σ²))^⅓, c / (2 λ σ² τ))

A gap beyond √(b² + 4 var) is traded to within b/2. Several instruments are taken one at a time,
the most useful first, each net of those before it. So a near copy of one that has been traded is
judged as the spread between them, which costs double and seldom gains.
"""

import math

from streamanova.kernels import scratch
from streamanova.kernels.advice import tables as t
from streamanova.kernels.advice.outlook import cost_of
from streamanova.kernels.advice.tables import adviser_of, matrix
from streamanova.kernels.clean.channel import is_stale, silence_by_timer
from streamanova.kernels.compiler import kernel
from streamanova.kernels.forecast import look_ahead
from streamanova.kernels.ledger.tables import quote_at
from streamanova.kernels.ledger.valuation import per_point
from streamanova.kernels.linear import cell, dot, fill, quadratic, row_times
from streamanova.kernels.memory import Floats, Row
from streamanova.kernels.position.pnl import holding_of
from streamanova.kernels.state import channel_at, leg_of, quoted_price, trading_time

_ERRORS = 2.0  # standard errors that a gap must pass, for one instrument
_BAND = 0.75  # half of the 1.5 of the formula, since part of ν is the fits' own noise
_SPREAD = 0.05  # of an instrument's variance: with less left, it is a near copy of the others
_FEE_DECAY = 0.95  # for each fill
_DIGITS = 3  # of a trade with no lot, unless it is whole


@kernel
def note_fee(fees: Row, trade: Row) -> None:
    abroad = trade.payment_abroad * trade.rate if trade.rate > 0 else 0.0
    fees.paid = _FEE_DECAY * fees.paid - trade.payment - abroad
    fees.quantity = _FEE_DECAY * fees.quantity + abs(trade.quantity)


@kernel
def unit_cost(book: Row, hedge: Row, instrument: int) -> float:
    """Of trading an amount of 1."""
    leg, fees = leg_of(book, hedge, instrument), holding_of(book, hedge, instrument).fees
    contract = per_point(leg.rules.contract, quoted_price(leg))
    if not math.isnan(leg.rules.cost):
        return leg.rules.cost / contract
    return leg.spread.mean / 2 + (
        max(fees.paid, 0.0) / fees.quantity / contract if fees.quantity > 0 else 0.0
    )


@kernel
def can_trade(book: Row, hedge: Row, instrument: int) -> bool:
    """Not if it has gone silent, as in a halt, or is an option that will not last the session."""
    leg = leg_of(book, hedge, instrument)
    if hedge.options.rules.underlyings:
        terms = quote_at(book.quotes, leg.options.rules.quote).model.rules
        if terms.side != 0 and terms.expiry < hedge.hours.closes:
            return False
    channel = channel_at(book.channels, leg.rules.channel)
    silence = trading_time(hedge, leg.time, max(hedge.clock, leg.time + silence_by_timer(channel)))
    return not (hedge.session.is_open and (leg.silent or is_stale(channel, silence)))


@kernel
def plan_trade(book: Row, hedge: Row, gap: Floats, so_far: float) -> tuple[float, float]:
    """Write the orders for that gap, in contracts. Returns their cost, and that of the gap left.

    `foresee` must have been called, and `so_far` is the session's variance.
    """
    outlook, k, forecast = book.outlook, hedge.rules.instruments, adviser_of(book, hedge).forecast
    orders, trade = scratch.claim(book, scratch.ORDERS), scratch.claim(book, scratch.TRADE)
    fill(orders, 0.0, k)
    fill(trade, 0.0, k)
    before, seconds = cost_of(book, hedge, gap), outlook.seconds
    if not outlook.is_backed:
        return 0.0, before
    if outlook.is_lifted or seconds == 0:  # what is left open now will still be open tomorrow
        seconds += look_ahead(forecast, forecast.opens, math.inf)[0]
    error_rate = outlook.residual if math.isnan(outlook.error_rate) else outlook.error_rate
    unavoidable = (so_far if so_far > 0 else 0.0) + error_rate * seconds
    risk = math.sqrt(unavoidable + before * seconds)
    _choose_trade(book, hedge, gap, hedge.rules.risk_price / (2 * risk), seconds, trade)
    cost, left = 0.0, scratch.claim(book, scratch.STEP)
    for i in range(k):
        left[i] = gap[i]
        if trade[i] != 0:
            leg = leg_of(book, hedge, i)
            contract = per_point(leg.rules.contract, quoted_price(leg))
            held = holding_of(book, hedge, i).held / contract
            orders[i] = _in_lots(trade[i] / contract, leg.rules.lot, held)
            trade[i] = orders[i] * contract
            left[i] += trade[i]
            cost += abs(trade[i]) * unit_cost(book, hedge, i)
    after = cost_of(book, hedge, left)
    if hedge.rules.risk_price * (risk - math.sqrt(unavoidable + after * seconds)) > cost:
        return cost, after
    fill(orders, 0.0, k)
    fill(trade, 0.0, k)
    return 0.0, before


@kernel
def _in_lots(quantity: float, lot: float, held: float) -> float:
    if lot > 0:
        return math.floor(quantity / lot + 0.5) * lot
    per_unit = 10.0 ** max(_DIGITS - 1 - math.floor(math.log10(abs(quantity))), 0)
    if abs(quantity + held) * per_unit < 1:  # leave no dust of a position that is to go
        return -held
    return math.floor(quantity * per_unit + 0.5) / per_unit


@kernel
def _choose_trade(
    book: Row, hedge: Row, gap: Floats, worth: float, seconds: float, trade: Floats
) -> None:
    """Add to `trade` one direction after another, while any gains more than it costs."""
    k, covariance = hedge.rules.instruments, scratch.read(book, scratch.COVARIANCE)
    directions = scratch.claim(book, scratch.RESPONSE)
    for i in range(k * k):
        directions[i] = 1.0 if i % (k + 1) == 0 and can_trade(book, hedge, i // k) else 0.0
    for _ in range(k):
        best, best_gain, best_amount = -1, 0.0, 0.0
        for i in range(k):
            variance = _take_direction(book, k, i)
            if variance > 0:
                amount, gain = _trade_along(book, hedge, gap, variance, worth, seconds)
                is_spread = variance < _SPREAD * cell(covariance, i, i)
                is_slight = amount**2 * variance < hedge.rules.delta_tolerance * book.outlook.whole
                if gain > best_gain and not (is_spread and is_slight):
                    best, best_gain, best_amount = i, gain, amount
        if best < 0:
            return
        _take_direction(book, k, best)
        direction, reader = scratch.read(book, scratch.FIT), scratch.read(book, scratch.POOL_FIT)
        for i in range(k):
            trade[i] += best_amount * direction[i]
            overlap = 0.0
            for j in range(k):
                overlap += reader[j] * directions[i * k + j]
            for j in range(k):
                directions[i * k + j] -= overlap * direction[j]
                directions[i * k + j] = 0.0 if i == best else directions[i * k + j]


@kernel
def _take_direction(book: Row, k: int, number: int) -> float:
    """Copy out a direction, and the vector that reads a gap along it. Returns its variance."""
    covariance, directions = (
        scratch.read(book, scratch.COVARIANCE),
        scratch.read(book, scratch.RESPONSE),
    )
    direction, reader = scratch.claim(book, scratch.FIT), scratch.claim(book, scratch.POOL_FIT)
    for i in range(k):
        direction[i] = directions[number * k + i]
    variance = quadratic(covariance, direction, direction, k)
    for i in range(k):
        reader[i] = row_times(covariance, i, direction, k) / variance
    return variance


@kernel
def _trade_along(
    book: Row, hedge: Row, gap: Floats, variance: float, worth: float, seconds: float
) -> tuple[float, float]:
    """How much of the direction to trade, and what that gains net of its cost."""
    outlook, adviser, k = book.outlook, adviser_of(book, hedge), hedge.rules.instruments
    direction, reader = scratch.read(book, scratch.FIT), scratch.read(book, scratch.POOL_FIT)
    off, cost, drift = dot(reader, gap, k), 0.0, 0.0
    for i in range(k):
        cost += abs(direction[i]) * unit_cost(book, hedge, i) if direction[i] != 0 else 0.0
    doubt = outlook.noise / variance
    if hedge.position.has_model:
        covariance = scratch.read(book, scratch.COVARIANCE)
        for i in range(k):
            drift += (reader[i] * holding_of(book, hedge, i).model.gamma) ** 2 * cell(
                covariance, i, i
            )
    else:
        drift = quadratic(matrix(book, hedge, t.DRIFT), reader, reader, k)
        drift *= hedge.position.size**2 / adviser.mixture.seconds
        gaps, mean = (
            scratch.read(book, scratch.VIEWS),
            dot(reader, scratch.read(book, scratch.GAP), k),
        )
        for fit in range(outlook.fits):
            apart = -mean
            for i in range(k):
                apart += reader[i] * gaps[fit * k + i]
            doubt += adviser.mixture.weights[fit] / outlook.weight * apart**2
    ratio = cost / (worth * variance)
    band = max((_BAND * ratio * max(drift, 0.0)) ** (1 / 3), ratio / (2 * seconds))
    if not off**2 > band**2 + (_ERRORS**2 + 2 * math.log(k)) * doubt:
        return 0.0, 0.0
    kept = 0.0 if outlook.is_lifted else math.copysign(band / 2, off)
    gain = worth * variance * seconds * (off**2 - kept**2) - cost * abs(off - kept)
    return kept - off, gain
