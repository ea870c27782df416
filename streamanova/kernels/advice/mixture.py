"""Ten fits of the ratio, and their weights, which follow how well each has hedged of late.

A block is first scored against each fit, and then enters their sums with weight 1/s, where s is
the mixture's mean residual. The sums are linear in the target, so each part of a netted one keeps
its own, and a fill changes the ratios at once. docs/method.md has the formulas.
"""

import math

from streamanova.kernels import scratch
from streamanova.kernels.advice import tables as t
from streamanova.kernels.advice.tables import adviser_of, matrix, vector
from streamanova.kernels.arena import part_of
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.forecast import pace_at
from streamanova.kernels.linear import ALL, cell, copy, dot, fill, quadratic, row_times, triangle
from streamanova.kernels.memory import Floats, Row, clear
from streamanova.kernels.robust import fits
from streamanova.kernels.robust.scales import note_of
from streamanova.kernels.robust.tracks import history, pnl_track, track_of
from streamanova.kernels.sizes import TERMS

LEAST_BLOCKS = 8
STEADY_BARS = TERMS + 2  # that a block's changes rest on
CORRECTED_MEMORY = 3
_DECAYS = tuple(0.5 ** (1 / half_life) for half_life in t.HALF_LIVES)
_COVARIANCE_DECAY = _DECAYS[2]
_PRIOR = tuple(weight / 69 for weight in (1, 2, 4, 8, 16, 2, 2, 2, 16, 16))
_PRIOR_SHARE, _MOST_SCORE = 0.002, 2.0
_RESIDUAL_DECAY, _OWN_RESIDUAL, _LEAST_RESIDUAL = 0.9, 1 / 3, 1e-9
_STEPS = 4
_K_OVER_A = 1.5
_SLOPE_RIDGE = 2.0  # blocks
_NOISE = 0.5  # a ratio's variance, times the weighted A behind it
_MATTERS = 0.01  # of the variation of all parts, each taken alone
_MOST_UNSEEN = 1.1  # a slope needs all parts to have been seen for about as long as the instruments
_LARGE_RESIZE = 1.25


@hot
def _part_count(hedge: Row) -> int:
    return hedge.rules.price_legs - hedge.rules.instruments if hedge.rules.is_netted else 1


@hot
def _part_sums(book: Row, hedge: Row, number: int) -> Row:
    return t.part_sums_at(book.part_sums, hedge.rules.first_part_sums + number)


@hot
def _part_track(book: Row, hedge: Row, number: int) -> Row:
    rules = hedge.rules
    offset = rules.first_part_track + number if rules.is_netted else rules.instruments
    return track_of(book, hedge, offset)


@hot
def _part_weight(book: Row, hedge: Row, number: int) -> float:
    """A flat book learns as if it held one of each part."""
    is_weighted = hedge.rules.is_netted and hedge.position.size != 0
    return _part_track(book, hedge, number).weight if is_weighted else 1.0


@hot
def _cross_sums(book: Row, part: Row, k: int, memory: int) -> tuple[Floats, Floats]:
    start = 2 * memory * k
    return part_of(book, part.span, start, k), part_of(book, part.span, start + k, k)


@hot
def _trace(cells: Floats, k: int) -> float:
    total = 0.0
    for i in range(k):
        total += cells[triangle(i) + i]
    return total


@kernel
def _decay_and_add(total: Floats, decay: float, new: Floats, weight: float, size: int) -> None:
    for i in range(size):
        total[i] = decay * total[i] + weight * new[i]


@kernel
def forget_fits(book: Row, hedge: Row) -> None:
    """For when the prices have changed their meaning, as in a split or when a lag is found."""
    if not hedge.rules.tracks_pnl:
        return
    adviser = adviser_of(book, hedge)
    clear(adviser.mixture)
    clear(adviser.record)
    clear(adviser.lift)
    clear(adviser.forecast.level)
    adviser.forecast.usual_level, adviser.score.has_begun = 0.0, False
    fill(part_of(book, adviser.span, 0, adviser.span.size), 0.0, adviser.span.size)
    for number in range(_part_count(hedge) if hedge.rules.is_held else 0):
        part = _part_sums(book, hedge, number)
        part.blocks, part.mean_square = 0, 0.0
        for memory in range(t.MEMORIES):
            part.seen[memory] = part.priced_kxy[memory % t.SLOPES] = 0.0
        fill(part_of(book, part.span, 0, part.span.size), 0.0, part.span.size)


@kernel
def market_ratios(book: Row, hedge: Row, price: float) -> Floats:
    """The ratios of each market fit in turn, when the first instrument is at that price."""
    mixture, k = adviser_of(book, hedge).mixture, hedge.rules.instruments
    out = scratch.claim(book, scratch.VIEWS)
    for fit in range(t.MARKET_FITS):
        flat = vector(book, hedge, t.RATIOS + fit % t.MEMORIES)
        for i in range(k):
            out[fit * k + i] = flat[i]
        if fit >= t.MEMORIES:
            sloped = mixture.slopes[fit - t.MEMORIES]
            out[fit * k] += sloped.slope * (price - mixture.origin - sloped.centre)
    return out


@kernel
def learn_block(book: Row, hedge: Row, time: int) -> None:
    """Score the fits on the block that has just closed, add it to their sums, and fit again."""
    adviser, scale, k = adviser_of(book, hedge), hedge.method.scales[0], hedge.rules.instruments
    mixture, note = adviser.mixture, note_of(hedge, scale, scale.run.closed - 1)
    last = scale.run.length - 1
    first = last - TERMS + 1
    axx, kxx = fits.clear_sums(book, k)
    fits.add_instrument_sums(book, hedge, scale, first, last, axx, kxx)
    y = scratch.claim(book, scratch.RESPONSE)
    for j in range(first - 1, last + 1):
        y[j] = 0.0
    for number in range(_part_count(hedge)):
        track, weight = _part_track(book, hedge, number), _part_weight(book, hedge, number)
        changes = history(book, track, scale)
        for j in range(first - 1, last + 1):
            y[j] += weight * changes[j]
    ayy, across = fits.term_sums(y, y, first, last)
    if note.doubtful or (mixture.blocks == 0 and ayy == 0):
        return
    price = _mean_price(book, hedge)
    if mixture.blocks == 0:
        mixture.origin, mixture.gauge = price, 1.0
        for fit in range(t.FITS):
            mixture.weights[fit] = _PRIOR[fit]
    knows_desk = hedge.position.counts and hedge.position.size != 0 and not note.delta_lapsed
    knows_desk = knows_desk and adviser.steady_bars >= STEADY_BARS and not adviser.lift.is_on
    fits.cross_sums(book, hedge, scale, y, first, last)
    scores = scratch.claim(book, scratch.SCORES)
    raw = _score_market(book, hedge, price, ayy, ayy + 2 * across, scores)
    raw = max(raw, _LEAST_RESIDUAL * ayy)
    if knows_desk:
        _score_desk(book, hedge, scores)
    share = max(1 - _RESIDUAL_DECAY, 1 / (mixture.blocks + 1))
    if raw > 0:
        mixture.residual += share * (raw - mixture.residual)
    residual = max(mixture.residual, _OWN_RESIDUAL * raw)
    if mixture.blocks >= 2:
        _update_weights(mixture.weights, scores, residual, t.FITS if knows_desk else t.MARKET_FITS)
    weight, decay = mixture.gauge / residual, _DECAYS[CORRECTED_MEMORY]
    per_unit = weight / hedge.position.size if knows_desk else 0.0
    for name in range(2):
        sums = scratch.read(book, scratch.AXY + name)
        _decay_and_add(vector(book, hedge, t.AXV + name), decay, sums, per_unit, k)
    _add_block(book, hedge, price - mixture.origin, weight)
    mixture.origin, mixture.blocks = price, mixture.blocks + 1
    mixture.seconds = _COVARIANCE_DECAY * mixture.seconds
    mixture.seconds += note.seconds * pace_at(adviser.forecast, time)
    mixture.seconds_count = _COVARIANCE_DECAY * mixture.seconds_count + 1
    refit(book, hedge)
    _note_drift(book, hedge, mixture.blocks > LEAST_BLOCKS)


@kernel
def _mean_price(book: Row, hedge: Row) -> float:
    """Of the first instrument, over the bars of the last block."""
    scale, track = hedge.method.scales[0], track_of(book, hedge, 0)
    changes, mean, total = history(book, track, scale), track.previous, 0.0
    for j in range(TERMS + 1):
        total += mean
        mean -= changes[scale.run.length - 1 - j]
    return total / (TERMS + 1)


@kernel
def _left(book: Row, k: int, own: float, ratios: Floats, of_k: int) -> float:
    """What the ratios leave of a column in the block: its A, or with `of_k` its K."""
    cross, square = scratch.read(book, scratch.AXY + of_k), scratch.read(book, scratch.AXX + of_k)
    return own - 2 * dot(ratios, cross, k) + quadratic(square, ratios, ratios, k)


@kernel
def _score_market(
    book: Row, hedge: Row, price: float, ayy: float, kyy: float, scores: Floats
) -> float:
    """Write the K of each market fit's residual. Returns the A of that of their mean."""
    mixture, k = adviser_of(book, hedge).mixture, hedge.rules.instruments
    ratios = market_ratios(book, hedge, price)
    one = scratch.claim(book, scratch.FIT)
    for fit in range(t.MARKET_FITS):
        for i in range(k):
            one[i] = ratios[fit * k + i]
        scores[fit] = _left(book, k, kyy, one, 1)
    weighted_mean(mixture, ratios, k, t.MARKET_FITS, one)
    return _left(book, k, ayy, one, 0)


@kernel
def weighted_mean(mixture: Row, views: Floats, k: int, count: int, out: Floats) -> float:
    """Write the mean of the first `count` fits' vectors. Returns the sum of their weights."""
    total = 0.0
    fill(out, 0.0, k)
    for fit in range(count):
        total += mixture.weights[fit]
    for fit in range(count):
        for i in range(k):
            out[i] += views[fit * k + i] * mixture.weights[fit] / total
    return total


@kernel
def _score_desk(book: Row, hedge: Row, scores: Floats) -> None:
    """Score the desk's two fits on its P&L, whose sums with the instruments stay in scratch."""
    scale, k, size = hedge.method.scales[0], hedge.rules.instruments, hedge.position.size
    v, last = history(book, pnl_track(book, hedge), scale), scale.run.length - 1
    fits.cross_sums(book, hedge, scale, v, last - TERMS + 1, last)
    same, across = fits.term_sums(v, v, last - TERMS + 1, last)
    amounts = scratch.claim(book, scratch.FIT)
    correction = vector(book, hedge, t.CORRECTION)
    for i in range(k):
        amounts[i] = size * correction[i]
    scores[t.DESK] = (same + 2 * across) / size**2
    scores[t.CORRECTED] = _left(book, k, same + 2 * across, amounts, 1) / size**2


@kernel
def _update_weights(weights: Floats, scores: Floats, residual: float, count: int) -> None:
    best, before, after = math.inf, 0.0, 0.0
    for fit in range(count):
        best = min(best, scores[fit])
    for fit in range(count):
        before += weights[fit]
        weights[fit] *= math.exp(-min((scores[fit] - best) / residual, _MOST_SCORE))
        after += weights[fit]
    for fit in range(t.FITS):  # fits that were not scored keep their share
        weights[fit] *= before / after if fit < count else 1.0
        weights[fit] += _PRIOR_SHARE * (_PRIOR[fit] - weights[fit])


@kernel
def _add_block(book: Row, hedge: Row, move: float, weight: float) -> None:
    """Add the block to every sum. The origin moves to its price, so it adds 0 to priced sums."""
    mixture, scale = adviser_of(book, hedge).mixture, hedge.method.scales[0]
    k, last = hedge.rules.instruments, scale.run.length - 1
    axx, kxx = scratch.read(book, scratch.AXX), scratch.read(book, scratch.KXX)
    for memory in range(t.MEMORIES):
        decay = _DECAYS[memory]
        a_sums, k_sums = matrix(book, hedge, t.AXX + memory), matrix(book, hedge, t.KXX + memory)
        if memory < t.SLOPES:
            sloped, priced = mixture.slopes[memory], vector(book, hedge, t.PRICED_KXX + memory)
            shift = move * (move * a_sums[0] - 2 * sloped.priced_axx)
            sloped.twice_priced_axx = decay * (sloped.twice_priced_axx + shift)
            sloped.priced_axx = decay * (sloped.priced_axx - move * a_sums[0])
            for i in range(k):
                priced[i] = decay * (priced[i] - move * cell(k_sums, 0, i))
        _decay_and_add(a_sums, decay, axx, weight, triangle(k))
        _decay_and_add(k_sums, decay, kxx, weight, triangle(k))
        mixture.counts[memory] = decay * mixture.counts[memory] + 1
        mixture.squared_counts[memory] = decay * decay * mixture.squared_counts[memory] + 1
    # A + K cannot be negative, as K can. Without noise it is 2.5 A.
    covariance, share = matrix(book, hedge, t.COVARIANCE), _K_OVER_A / (1 + _K_OVER_A)
    _decay_and_add(covariance, _COVARIANCE_DECAY, axx, share, triangle(k))
    _decay_and_add(covariance, 1.0, kxx, share, triangle(k))
    for number in range(_part_count(hedge)):
        part, track = _part_sums(book, hedge, number), _part_track(book, hedge, number)
        changes = history(book, track, scale)
        fits.cross_sums(book, hedge, scale, changes, last - TERMS + 1, last)
        is_seen = not hedge.rules.is_netted or track.priced_bars >= STEADY_BARS
        own = weight if is_seen else 0.0
        if is_seen:
            part.blocks += 1
            square = fits.block_term_sums(changes, changes, last)[0]
            part.mean_square += (square - part.mean_square) / min(part.blocks, t.HALF_LIVES[2])
        for memory in range(t.MEMORIES):
            decay = _DECAYS[memory]
            axy, kxy = _cross_sums(book, part, k, memory)
            if memory < t.SLOPES:
                part.priced_kxy[memory] = decay * (part.priced_kxy[memory] - move * kxy[0])
            _decay_and_add(axy, decay, scratch.read(book, scratch.AXY), own, k)
            _decay_and_add(kxy, decay, scratch.read(book, scratch.KXY), own, k)
            part.seen[memory] = decay * part.seen[memory] + own * _trace(axx, k)


@kernel
def refit(book: Row, hedge: Row) -> None:
    """Work out each fit from its sums, for what is held now of the target's parts."""
    mixture, k = adviser_of(book, hedge).mixture, hedge.rules.instruments
    mixture.gross, mixture.is_known = 0.0, mixture.blocks >= LEAST_BLOCKS
    young = 0.0
    for number in range(_part_count(hedge)):
        part, weight = _part_sums(book, hedge, number), _part_weight(book, hedge, number)
        mixture.gross += weight**2 * part.mean_square
        young += weight**2 * part.mean_square if part.blocks < LEAST_BLOCKS else 0.0
        mixture.is_known &= part.blocks > 0 or weight == 0 or hedge.position.size == 0
    mixture.is_known &= young <= _MATTERS * mixture.gross or hedge.position.size == 0
    for memory in range(t.MEMORIES):
        axx = matrix(book, hedge, t.AXX + memory)
        copy(scratch.claim(book, scratch.AXX), axx, triangle(k))
        copy(scratch.claim(book, scratch.KXX), matrix(book, hedge, t.KXX + memory), triangle(k))
        fits.prepare_fits(book, k, ALL)
        priced_kxy, unseen = _sum_parts(book, hedge, memory, _trace(axx, k))
        ratios = vector(book, hedge, t.RATIOS + memory)
        fits.plain_fit(book, k, ratios)
        fits.improve_fit(book, k, _STEPS, ratios)
        variance = _trace(matrix(book, hedge, t.COVARIANCE), k) / mixture.seconds
        overlap = mixture.squared_counts[memory] / mixture.counts[memory]
        noise = _NOISE * mixture.gauge * overlap * unseen * variance / _trace(axx, k)
        mixture.noise[memory] = noise if noise >= 0 else math.inf
        if memory < t.SLOPES:
            _fit_slope(book, hedge, memory, priced_kxy, unseen < _MOST_UNSEEN)
        if memory == CORRECTED_MEMORY:
            for name in range(2):
                copy(scratch.claim(book, scratch.AXY + name), vector(book, hedge, t.AXV + name), k)
            fits.plain_fit(book, k, vector(book, hedge, t.CORRECTION))
            fits.improve_fit(book, k, _STEPS, vector(book, hedge, t.CORRECTION))


@kernel
def _sum_parts(book: Row, hedge: Row, memory: int, trace: float) -> tuple[float, float]:
    """Write the target's Axy and Kxy. Returns its priced Kxy, and by how much they were scaled up.

    A part that has been seen for only a share of the time is scaled up to all of it.
    """
    mixture, k = adviser_of(book, hedge).mixture, hedge.rules.instruments
    axy, kxy = scratch.claim(book, scratch.AXY), scratch.claim(book, scratch.KXY)
    fill(axy, 0.0, k)
    fill(kxy, 0.0, k)
    priced_kxy, unseen = 0.0, 1.0
    for number in range(_part_count(hedge)):
        part, weight = _part_sums(book, hedge, number), _part_weight(book, hedge, number)
        if weight == 0 or not part.seen[memory] > 0:
            continue
        stretch = trace / part.seen[memory]
        own_axy, own_kxy = _cross_sums(book, part, k, memory)
        _decay_and_add(axy, 1.0, own_axy, weight * stretch, k)
        _decay_and_add(kxy, 1.0, own_kxy, weight * stretch, k)
        if memory < t.SLOPES:
            priced_kxy += weight * stretch * part.priced_kxy[memory]
        if mixture.gross > 0:
            unseen += (stretch - 1) * weight**2 * part.mean_square / mixture.gross
    return priced_kxy, unseen


@kernel
def _fit_slope(book: Row, hedge: Row, memory: int, priced_kxy: float, is_whole: bool) -> None:
    """The K covariance of the flat fit's residual with the price, over the price's variance."""
    mixture, k = adviser_of(book, hedge).mixture, hedge.rules.instruments
    sloped, axx = mixture.slopes[memory], scratch.read(book, scratch.AXX)[0]
    sloped.slope, sloped.centre, sloped.price_variance = 0.0, 0.0, math.inf
    if not (is_whole and axx > 0):
        return
    ratios = vector(book, hedge, t.RATIOS + memory)
    sloped.centre = sloped.priced_axx / axx
    left = scratch.read(book, scratch.KXY)[0] - row_times(
        scratch.read(book, scratch.KXX), 0, ratios, k
    )
    priced_left = priced_kxy - dot(vector(book, hedge, t.PRICED_KXX + memory), ratios, k)
    in_a_block = matrix(book, hedge, t.COVARIANCE)[0] / mixture.seconds_count
    variance = max(sloped.twice_priced_axx / axx - sloped.centre**2, 0.0)
    sloped.price_variance = variance + _SLOPE_RIDGE * in_a_block / mixture.counts[memory]
    if sloped.price_variance > 0:
        sloped.slope = (priced_left - sloped.centre * left) / (
            _K_OVER_A * axx * sloped.price_variance
        )


@kernel
def _note_drift(book: Row, hedge: Row, is_a_step: bool) -> None:
    """Keep the market fits' ratio and, unless it has changed for another reason, its step."""
    mixture, k = adviser_of(book, hedge).mixture, hedge.rules.instruments
    now, before = scratch.claim(book, scratch.FIT), vector(book, hedge, t.LAST_RATIO)
    weighted_mean(mixture, market_ratios(book, hedge, mixture.origin), k, t.MARKET_FITS, now)
    drift = matrix(book, hedge, t.DRIFT)
    for i in range(k if is_a_step else 0):
        for j in range(i + 1):
            step = (now[i] - before[i]) * (now[j] - before[j])
            drift[triangle(i) + j] = _COVARIANCE_DECAY * drift[triangle(i) + j] + step
    copy(before, now, k)


@kernel
def follow_size(book: Row, hedge: Row, old_size: float) -> bool:
    """After a change of what is held. True if it was of the target, or of its parts."""
    adviser, size = adviser_of(book, hedge), hedge.position.size
    mixture, factor = adviser.mixture, 1.0
    if hedge.rules.is_netted and mixture.blocks:
        gross = mixture.gross
        refit(book, hedge)
        _note_drift(book, hedge, False)
        factor = mixture.gross / gross if gross > 0 and mixture.gross > 0 else 1.0
        mixture.residual *= factor
        mixture.gauge *= factor
        for memory in range(t.MEMORIES):
            mixture.noise[memory] *= factor
        drift, level = matrix(book, hedge, t.DRIFT), adviser.forecast.level
        _decay_and_add(drift, factor, drift, 0.0, triangle(hedge.rules.instruments))
        level.variation, level.squares = level.variation * factor, level.squares * factor**2
        level.carried *= factor
        adviser.forecast.usual_level *= factor
    growth = math.sqrt(factor) * size / old_size if old_size != 0 else 0.0
    if not 1 / _LARGE_RESIZE < growth < _LARGE_RESIZE:
        adviser.steady_bars = 0
    return size != old_size or factor != 1
