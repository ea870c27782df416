"""The P&L and the risk of a hedge or an account, by cause.

Each sample adds what is held times each symbol's `step`. A trade between samples takes back the
part of the step that came before it. `other` is whatever makes the sum the ledger's P&L.

A cause's share of the risk is its covariation with the whole P&L, so the shares add up to 1. As for
a hedge's error, that is taken on the means of bars, with the products of neighbouring changes,
which cancel noise and the timing of ticks.
"""

import math

from streamanova.kernels.arithmetic import NAN
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.ledger.tables import quote_at
from streamanova.kernels.memory import Row, clear
from streamanova.kernels.options.quotes import is_option
from streamanova.model.times import SECOND

_BAR = 16 * SECOND
_MOST_MODELLED = 0.1  # of the gross vega, for stale quotes not to matter
_LEAST_SIGNAL = 0.25  # of the raw variation: below it, what is left after the noise is unsure


@hot
def in_money(quote: Row, valuation: Row, exposure: float, rate: float) -> float:
    """What one point of a valuation is worth, in the base currency. `rate` is that of the quote."""
    return exposure * rate / valuation.spot if quote.model.rules.in_coins else exposure * rate


@kernel
def add_step(book: Row, sums: Row, quote: Row, exposure: float, rate: float, since: int) -> None:
    """Add the P&L of a symbol whose moves have counted from the time `since`."""
    model = quote.model
    before, after, step = model.sampled, model.now, model.step
    size, valid_from = in_money(quote, after, exposure, rate), model.valid_from
    if is_option(quote):
        valid_from = max(valid_from, quote_at(book.quotes, model.rules.underlying).model.valid_from)
    is_recent = before.time >= since and before.spot_time >= since - book.ledger.rules.leap
    if not (before.time and is_recent and before.spot_time >= valid_from and math.isfinite(size)):
        return
    sums.pnl.delta += size * step.delta
    sums.pnl.gamma += size * step.gamma
    sums.pnl.vega += size * step.vega
    sums.pnl.theta += size * step.theta
    sums.whole += size * (after.mark - before.mark)
    if before.vega > 0 and not before.is_wrong:
        sums.vega_move += size * before.vega * (after.spot / before.spot - 1)


@kernel
def add_held(sums: Row, quote: Row, exposure: float, rate: float) -> None:
    """Note how recent a symbol's price is and, of an option that is held, how well it is known."""
    now = quote.model.now
    sums.time = max(sums.time, now.time)
    if is_option(quote) and exposure != 0:
        is_dormant = quote.has_no_bid or now.time >= quote.model.rules.expiry
        sums.dormant_options += is_dormant
        sums.live_options += not is_dormant
        vega = abs(in_money(quote, now, exposure, rate) * now.vega) if now.time else 0.0
        sums.gross_vega += vega
        sums.modelled_vega += vega if now.is_modelled else 0.0


@kernel
def take_sample(book: Row, explanation: Row) -> bool:
    """Enter the `unsampled` sums. True if that closed a bar whose changes are usable."""
    sums, pnl, closed = explanation.unsampled, explanation.pnl, False
    pnl.delta += sums.pnl.delta
    pnl.gamma += sums.pnl.gamma
    pnl.vega += sums.pnl.vega
    pnl.theta += sums.pnl.theta
    pnl.cash = sums.pnl.cash
    explanation.excuses = sums.modelled_vega <= _MOST_MODELLED * sums.gross_vega
    explanation.is_dormant = sums.dormant_options > 0 and sums.live_options == 0
    if explanation.samples and sums.time // _BAR != explanation.time // _BAR:
        closed = _close_bar(explanation)
    if abs(sums.time - explanation.time) <= book.ledger.rules.leap:  # a gap's moves are no risk
        explanation.delta.level += sums.pnl.delta
        explanation.vega.level += sums.pnl.vega
        explanation.whole.level += sums.whole
        explanation.vega_move.level += sums.vega_move
    if sums.time != explanation.time:
        explanation.time, explanation.samples = sums.time, explanation.samples + 1
        for series in explanation.delta, explanation.vega, explanation.whole, explanation.vega_move:
            series.area += series.level
    clear(sums)
    return closed


@kernel
def _close_bar(explanation: Row) -> bool:
    whole, risk = explanation.whole, explanation.risk
    for series in explanation.delta, explanation.vega, whole, explanation.vega_move:
        mean = series.area / explanation.samples
        series.previous_change, series.change = series.change, mean - series.mean
        series.mean, series.area = mean, 0.0
    explanation.samples, explanation.bars = 0, explanation.bars + 1
    _covary(risk.delta, explanation.delta, whole)
    _covary(risk.vega, explanation.vega, whole)
    _covary(risk.whole, whole, whole)
    return explanation.bars > 1


@hot
def across(one: Row, other: Row) -> float:
    return one.change * other.previous_change + one.previous_change * other.change


@kernel
def _covary(sums: Row, part: Row, whole: Row) -> None:
    sums.same += part.change * whole.change
    sums.across += across(part, whole)


@kernel
def write_causes(explanation: Row, unsampled: Row, pnl: float, risk: float, out: Row) -> None:
    """Split a P&L and a risk, either of which may be NaN. `unsampled` is P&L since the sample."""
    known, parts = explanation.pnl, out.pnl
    parts.delta, parts.gamma = known.delta + unsampled.delta, known.gamma + unsampled.gamma
    parts.vega, parts.theta = known.vega + unsampled.vega, known.theta + unsampled.theta
    parts.trading, parts.cash = known.trading, unsampled.cash
    by_greeks = parts.delta + parts.gamma + parts.vega + parts.theta
    parts.other = pnl - by_greeks - parts.trading - parts.cash
    sums, weight = explanation.risk, 1.0
    if not sums.whole.same + sums.whole.across > _LEAST_SIGNAL * sums.whole.same:
        weight = 0.0
    whole = sums.whole.same + weight * sums.whole.across
    scale = risk / whole if whole > 0 else 0.0 if risk == 0 else NAN
    out.risk.delta = (sums.delta.same + weight * sums.delta.across) * scale
    out.risk.vega = (sums.vega.same + weight * sums.vega.across) * scale
    out.risk.other = risk - out.risk.delta - out.risk.vega
