"""The position as the adviser sees it now: its gap, how sure that is, and the variance to come.

The *cost* of a gap is the variance that it adds in a usual second. Reading changes no result.
"""

import math

from streamanova.kernels import scratch
from streamanova.kernels.advice import tables as t
from streamanova.kernels.advice.mixture import (
    CORRECTED_MEMORY,
    LEAST_BLOCKS,
    market_ratios,
    weighted_mean,
)
from streamanova.kernels.advice.tables import adviser_of, matrix, vector
from streamanova.kernels.arithmetic import NEVER
from streamanova.kernels.compiler import kernel
from streamanova.kernels.forecast import (
    add_to_level,
    add_to_profile,
    look_ahead,
    margin_at,
    pace_at,
    read_level,
)
from streamanova.kernels.linear import copy, quadratic, triangle
from streamanova.kernels.memory import Floats, Row, clear
from streamanova.kernels.position.pnl import holding_of
from streamanova.kernels.position.risk import RATIO_SLACK
from streamanova.kernels.robust.headline import fit_headline
from streamanova.kernels.robust.scales import note_of
from streamanova.kernels.robust.tracks import track_of
from streamanova.kernels.sizes import TERMS

FAR_ERRORS = 4.0  # standard errors
UNUSUAL_STEP = 3.0  # times the desk's usual one
# A sure gap needs less of a record if it is large, and none if it is glaring: a basis that reverts
# seldom makes one so wide. These are shares of the target's variance, or of the residual.
_GLARING, _LARGE, _LARGE_IN_RESIDUAL, _LEAD_IF_LARGE = 0.2, 0.1, 0.5, 0.6
_LIFT_IN_RESIDUAL = 0.25
_CLEAR_ERRORS = 2.0
_BLOCKS_TO_OUTLAST_A_LAG = 96
_BLOCK_NOISE = 2.2  # 1.5 standard errors of a block's K, over its mean


@kernel
def cost_of(book: Row, hedge: Row, amounts: Floats) -> float:
    """At the covariance that the last `survey` found."""
    covariance = scratch.read(book, scratch.COVARIANCE)
    return max(quadratic(covariance, amounts, amounts, hedge.rules.instruments), 0.0)


@kernel
def survey(book: Row, hedge: Row) -> Row:
    """Write `book.outlook`, and in scratch the gaps of the mixture and of its market fits alone."""
    outlook, position = book.outlook, hedge.position
    clear(outlook)
    if not (hedge.rules.is_held and position.counts):
        return outlook
    adviser, k = adviser_of(book, hedge), hedge.rules.instruments
    mixture = adviser.mixture
    # Nothing is learnt while a leg seems late, but young fits may be spoilt already.
    is_sound = hedge.lag.leaning_since == NEVER or mixture.blocks >= _BLOCKS_TO_OUTLAST_A_LAG
    outlook.is_known = position.has_model or (mixture.is_known and is_sound)
    if not outlook.is_known:
        return outlook
    covariance, sums = scratch.claim(book, scratch.COVARIANCE), matrix(book, hedge, t.COVARIANCE)
    is_measured = mixture.blocks >= LEAST_BLOCKS
    for i in range(triangle(k)):
        covariance[i] = sums[i] / mixture.seconds if is_measured else 0.0
    gap, market = scratch.claim(book, scratch.GAP), scratch.claim(book, scratch.MARKET_GAP)
    if position.has_model:
        _ask_model(book, hedge, covariance, market)
    else:
        _write_gaps(book, hedge)
        _mix(book, hedge, t.MARKET_FITS, market)
    outlook.market_cost, outlook.market_doubt = cost_of(book, hedge, market), outlook.doubt
    _judge_changes(book, hedge, market)
    copy(gap, market, k)
    if not (outlook.is_lifted or position.has_model):
        _mix(book, hedge, t.FITS, gap)
    outlook.gap_cost = cost_of(book, hedge, gap)
    has_record = adviser.record.lead >= _least_lead(outlook, adviser.record)
    outlook.is_backed = has_record or outlook.is_lifted or position.has_model
    return outlook


@kernel
def _least_lead(outlook: Row, record: Row) -> float:
    cost = outlook.gap_cost if outlook.gap_cost > FAR_ERRORS**2 * outlook.doubt else 0.0
    if cost > _GLARING * outlook.whole:
        return 0.0
    noise = math.sqrt(record.squares) if record.squares > 0 else math.inf
    is_large = cost > min(_LARGE * outlook.whole, _LARGE_IN_RESIDUAL * outlook.residual)
    return _LEAD_IF_LARGE * noise if is_large else noise


@kernel
def _ask_model(book: Row, hedge: Row, covariance: Floats, gap: Floats) -> None:
    """Its covariance stands in for any that has not been measured."""
    for i in range(hedge.rules.instruments):
        holding, row = holding_of(book, hedge, i), triangle(i)
        own = holding.model
        if covariance[row + i] == 0:
            covariance[row + i] = own.variance
            for j in range(i):
                other = holding_of(book, hedge, j).model
                covariance[row + j] = (
                    own.swing * other.swing if own.underlying == other.underlying else 0.0
                )
        gap[i] = holding.held - own.amount


@kernel
def _price_now(book: Row, hedge: Row) -> float:
    track = track_of(book, hedge, 0)
    return track.price if track.priced else adviser_of(book, hedge).mixture.origin


@kernel
def _write_gaps(book: Row, hedge: Row) -> None:
    """Of each fit in turn."""
    k, size = hedge.rules.instruments, hedge.position.size
    gaps = market_ratios(book, hedge, _price_now(book, hedge))
    correction = vector(book, hedge, t.CORRECTION)
    for i in range(k):
        held = holding_of(book, hedge, i).held
        for fit in range(t.MARKET_FITS):
            gaps[fit * k + i] = held + size * gaps[fit * k + i]
        gaps[t.CORRECTED * k + i] = size * correction[i] if size != 0 else held
        gaps[t.DESK * k + i] = 0.0 if size != 0 else held


@kernel
def _mix(book: Row, hedge: Row, count: int, gap: Floats) -> None:
    """Write the mean gap of the first `count` fits, and what its doubt could cost."""
    outlook, mixture, k = book.outlook, adviser_of(book, hedge).mixture, hedge.rules.instruments
    gaps, apart = scratch.read(book, scratch.VIEWS), scratch.claim(book, scratch.STEP)
    outlook.fits, outlook.weight = count, weighted_mean(mixture, gaps, k, count, gap)
    price, error, spread = _price_now(book, hedge) - mixture.origin, 0.0, 0.0
    for fit in range(count):
        noise = mixture.noise[CORRECTED_MEMORY if fit == t.CORRECTED else fit % t.MEMORIES]
        if t.MEMORIES <= fit < t.MARKET_FITS:
            sloped = mixture.slopes[fit - t.MEMORIES]
            if sloped.price_variance > 0:
                noise *= 1 + (price - sloped.centre) ** 2 / sloped.price_variance
        for i in range(k):
            apart[i] = gaps[fit * k + i] - gap[i]
        share = mixture.weights[fit] / outlook.weight
        error += 0.0 if fit == t.DESK else share * math.sqrt(noise)
        spread += share * cost_of(book, hedge, apart)
    outlook.noise = (error * hedge.position.size) ** 2 if hedge.position.size != 0 else 0.0
    outlook.doubt = math.sqrt(k) * outlook.noise + spread


@kernel
def _judge_changes(book: Row, hedge: Row, market: Floats) -> None:
    """Say whether recent fills or deltas have lifted the hedge.

    They have if they took it away from the market fits, by far more than the desk's usual step and
    the fits' doubt. The desk's two fits then have no say, and no record is needed.
    """
    outlook, adviser, k = book.outlook, adviser_of(book, hedge), hedge.rules.instruments
    mixture, size, amounts = adviser.mixture, hedge.position.size, scratch.claim(book, scratch.STEP)
    for i in range(k):
        amounts[i] = market[i] - holding_of(book, hedge, i).held
    outlook.residual = (
        size**2 * mixture.residual * mixture.seconds_count / max(mixture.seconds, 1e-9)
    )
    outlook.whole = cost_of(book, hedge, amounts) + outlook.residual
    for i in range(k):
        amounts[i] = holding_of(book, hedge, i).moved
    outlook.moved_cost = cost_of(book, hedge, amounts)
    for i in range(k):
        amounts[i] = market[i] - amounts[i]
    outlook.earlier_cost = cost_of(book, hedge, amounts)
    is_unusual = outlook.moved_cost > UNUSUAL_STEP**2 * adviser.lift.usual_step * size**2
    slack = min(RATIO_SLACK * outlook.whole, _LIFT_IN_RESIDUAL * outlook.residual)
    material = max(hedge.rules.delta_tolerance * outlook.whole, slack)
    errors = FAR_ERRORS
    if adviser.lift.is_closed_out:  # that is no rehedge, however large the desk's usual ones are
        is_unusual, errors = True, _CLEAR_ERRORS
    least = max(errors**2 * outlook.market_doubt, material)
    is_from_changes = 4 * outlook.moved_cost > outlook.market_cost  # at least half of the gap
    outlook.is_lifted = (
        (adviser.lift.is_on or (is_unusual and hedge.lift.changed_at != NEVER))
        and outlook.market_cost > max(least, outlook.earlier_cost)
        and is_from_changes
        and not hedge.options.rules.takes_model_delta
    )


@kernel
def add_to_forecast(book: Row, hedge: Row, time: int) -> None:
    """Add the error of the block that has just been scored."""
    adviser, closing, scale = adviser_of(book, hedge), book.closing, hedge.method.scales[0]
    seconds, raw = note_of(hedge, scale, closing.block).seconds, closing.raw
    for block in range(closing.block + 1, scale.run.closed):
        time -= int(note_of(hedge, scale, block).seconds * 1e9)
    time -= int(seconds / 2 * 1e9)
    if hedge.rules.is_netted:  # its error is in money, at the weights with which the block began
        is_steady = adviser.steady_bars >= TERMS * (scale.run.closed - closing.block + 1)
        is_usable = is_steady and hedge.position.size != 0 and adviser.mixture.gauge > 0
        raw = raw / adviser.mixture.gauge if is_usable else math.nan
    share = add_to_profile(adviser.forecast, time, seconds, raw)
    if not math.isnan(raw):
        add_to_level(adviser.forecast, time, seconds, share * closing.q)


@kernel
def foresee(book: Row, hedge: Row) -> Row:
    """`survey`, with the variance to come if nothing is traded. That is NaN while it is unknown."""
    forecast, time = adviser_of(book, hedge).forecast, hedge.settled
    level, least = _error_level(book, hedge)
    outlook, size = survey(book, hedge), hedge.position.size
    outlook.seconds = look_ahead(forecast, time, math.inf)[0] if hedge.session.is_open else 0.0
    outlook.error_rate = level * size**2 if size != 0 else 0.0
    least = least * size**2 if size != 0 else 0.0
    rate = outlook.error_rate + outlook.gap_cost
    least += max(math.sqrt(outlook.gap_cost) - _CLEAR_ERRORS * math.sqrt(outlook.doubt), 0.0) ** 2
    watched = forecast.today.usual_seconds
    if hedge.rules.is_held and not outlook.is_known and not hedge.position.flat and watched > 0:
        rate = max(rate, hedge.risk.sums.risk.scores.total / watched)  # the gap is in the P&L
    outlook.to_come = rate * outlook.seconds if outlook.seconds > 0 else 0.0
    outlook.clearly_to_come = least * outlook.seconds / margin_at(forecast, time)
    return outlook


@kernel
def _error_level(book: Row, hedge: Row) -> tuple[float, float]:
    """`read_level` of one unit's error; of the latest blocks, if a netted book has changed."""
    forecast, scale = adviser_of(book, hedge).forecast, hedge.method.scales[0]
    if hedge.rules.is_netted and scale.run.reweighted > 1:
        fitted = fit_headline(book, hedge)
        if fitted.known and fitted.blocks >= LEAST_BLOCKS:
            seconds = fitted.blocks * TERMS * scale.seconds / scale.bars
            level = max(fitted.error, 0.0) / (seconds * pace_at(forecast, hedge.settled))
            return level, level * (1 - _BLOCK_NOISE / math.sqrt(fitted.blocks))
    level, least = read_level(forecast)
    if math.isnan(level) and scale.scored and not hedge.rules.is_netted:
        level = max(scale.sums.error.scores.total, 0.0) / scale.seconds  # as after an upgrade
        return level / pace_at(forecast, hedge.settled), 0.0
    return level, least
