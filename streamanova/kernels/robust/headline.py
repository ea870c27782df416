"""The ratios that are published: the fit on the latest blocks, and how well it is known."""

import math

from streamanova.kernels import scratch
from streamanova.kernels.arena import SPAN, part_of
from streamanova.kernels.arithmetic import NAN
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.linear import cell, copy, eliminate, fill, quadratic, row_times, triangle
from streamanova.kernels.memory import Floats, Row, fields, record
from streamanova.kernels.robust import fits
from streamanova.kernels.robust.fits import term_sums
from streamanova.kernels.robust.scales import last_term
from streamanova.kernels.robust.tracks import history, target_track, track_of
from streamanova.kernels.sizes import HEADLINE_BLOCKS, TERMS

RATIO_ERRORS = 2.3  # standard errors in a 95% interval, on a full window
LEAST_BLOCKS = 4
_NORMAL_95 = 1.96
_STUDENT_EXCESS = 2.4  # over its degrees of freedom, by how much Student's t is wider
_MOST_STEPS = 12
_MATTERS = 0.01  # of the variation of all parts, each taken alone
_COLLINEAR = 0.05  # of an instrument's variation, left by the instruments before it

FITTED = record(
    is_current="?",  # it is fitted when it is asked for
    known="?",
    collinear="?",
    blocks="i8",
    usable="i8",  # the mask of instruments that moved enough to have a ratio
    jumped="i8",  # a mask of blocks by age. A jump of the target alone would swamp the fit.
    # `noise` is the variation, in A, that the ratios' own errors are expected to leave.
    **fields("f8", "ayy noise"),
    error="f8",  # the K that the ratios leave of a netted target, at the weights of now
)
HEADLINE = record(fitted=FITTED, span=SPAN)
RATIOS, HALF_WIDTHS, SHARES, _VECTORS = range(4)
A_MATRIX, COVARIANCE = range(2)  # of the instruments, and of the ratios' errors


def headline_size(k: int) -> int:
    return _VECTORS * k + 2 * triangle(k)


@hot
def headline_vector(book: Row, hedge: Row, name: int) -> Floats:
    k = hedge.rules.instruments
    return part_of(book, hedge.method.headline.span, name * k, k)


@hot
def headline_matrix(book: Row, hedge: Row, name: int) -> Floats:
    k = hedge.rules.instruments
    return part_of(book, hedge.method.headline.span, _VECTORS * k + name * triangle(k), triangle(k))


@kernel
def fit_headline(book: Row, hedge: Row) -> Row:
    """Bring the fit up to date, and return its `FITTED`."""
    fitted, scale, k = hedge.method.headline.fitted, hedge.method.scales[0], hedge.rules.instruments
    if fitted.is_current:
        return fitted
    ages = min(scale.run.closed, HEADLINE_BLOCKS)
    if hedge.rules.is_netted and ages >= LEAST_BLOCKS:
        ages = min(ages, _blocks_of_all_parts(book, hedge))
        fitted.known &= ages >= LEAST_BLOCKS
    if ages < LEAST_BLOCKS:
        return fitted
    fitted.is_current = True
    ratios, end = headline_vector(book, hedge, RATIOS), last_term(scale, scale.run.closed - 1)
    _sum_blocks(book, hedge, ages, end)
    fitted.usable = fits.moving_instruments(book, hedge, scale, end - TERMS * ages, end)
    fitted.known = fitted.usable != 0 and fitted.blocks > 1
    fits.prepare_fits(book, k, fitted.usable)
    steps = min(fitted.blocks, _MOST_STEPS)
    fits.plain_fit(book, k, ratios)
    fits.improve_fit(book, k, steps, ratios)
    copy(headline_matrix(book, hedge, A_MATRIX), scratch.read(book, scratch.AXX), triangle(k))
    _share_out(book, hedge)
    _measure_noise(book, hedge, ages, end, steps)
    return fitted


@kernel
def _blocks_of_all_parts(book: Row, hedge: Row) -> int:
    """How many of the latest blocks have the moves of every held part that matters.

    A part that is new has no history, and a fit that reached further back would take it to need
    no hedge.
    """
    scale, rules = hedge.method.scales[0], hedge.rules
    watched = min(scale.run.length, TERMS * HEADLINE_BLOCKS)
    whole, blocks = 0.0, HEADLINE_BLOCKS
    for is_judging in range(2):
        has_new = False
        for offset in range(rules.first_part_track, rules.price_tracks):
            part = track_of(book, hedge, offset)
            is_new = part.weight != 0 and part.priced_bars < watched - TERMS
            variation = part.weight**2 * part.mean_square
            whole += 0.0 if is_judging else variation
            has_new |= is_new
            if is_judging and is_new and (part.priced_bars < TERMS or variation > _MATTERS * whole):
                blocks = min(blocks, max(part.priced_bars - scale.run.terms - 2, 0) // TERMS)
        if not has_new:
            break
    return blocks


@kernel
def _sum_blocks(book: Row, hedge: Row, ages: int, end: int) -> None:
    """Fill the scratch sums from each run of blocks without a jump."""
    fitted, scale, k = hedge.method.headline.fitted, hedge.method.scales[0], hedge.rules.instruments
    y = history(book, target_track(book, hedge), scale)
    axy, kxy = scratch.claim(book, scratch.AXY), scratch.claim(book, scratch.KXY)
    axx, kxx = fits.clear_sums(book, k)
    fill(axy, 0.0, k)
    fill(kxy, 0.0, k)
    fitted.blocks, fitted.ayy, newest = 0, 0.0, 0
    for age in range(0 if fitted.jumped else ages, ages + 1):
        if age < ages and not (fitted.jumped >> age) & 1:
            continue
        if age > newest:
            first, last = end - TERMS * age + 1, end - TERMS * newest
            fits.add_instrument_sums(book, hedge, scale, first, last, axx, kxx)
            for i in range(k):
                same, across = term_sums(
                    history(book, track_of(book, hedge, i), scale), y, first, last
                )
                axy[i], kxy[i] = axy[i] + same, kxy[i] + same + 2 * across
            fitted.blocks += age - newest
            fitted.ayy += term_sums(y, y, first, last)[0]
        newest = age + 1


@kernel
def _share_out(book: Row, hedge: Row) -> None:
    """Work out each instrument's share of what they all remove, when they are added in order."""
    fitted, k = hedge.method.headline.fitted, hedge.rules.instruments
    axx, factors = scratch.read(book, scratch.AXX), scratch.read(book, scratch.FACTORS)
    ratios, shares = headline_vector(book, hedge, RATIOS), headline_vector(book, hedge, SHARES)
    for i in range(k):
        shares[i] = row_times(axx, i, ratios, k)
    eliminate(factors, k, shares)
    fitted.collinear, total = False, 0.0
    for i in range(k):
        diagonal = triangle(i) + i
        shares[i] = shares[i] ** 2 / factors[diagonal] if factors[diagonal] > 0 else 0.0
        total += shares[i]
        if (fitted.usable >> i) & 1 and factors[diagonal] < _COLLINEAR * axx[diagonal]:
            fitted.collinear = True
    for i in range(k):
        shares[i] = shares[i] / total if total > 0 else 0.0


@kernel
def _measure_noise(book: Row, hedge: Row, ages: int, end: int, steps: int) -> None:
    """Put each block's share of the fit's equations through the same fit, and sum the squares."""
    fitted, scale, k = hedge.method.headline.fitted, hedge.method.scales[0], hedge.rules.instruments
    # The fit is linear, so its response to each instrument's equation gives that to any block's.
    influence, responses = scratch.claim(book, scratch.FIT), scratch.claim(book, scratch.RESPONSE)
    axy = scratch.claim(book, scratch.AXY)
    kxy = scratch.claim(book, scratch.KXY)
    widths = headline_vector(book, hedge, HALF_WIDTHS)
    for i in range(k):
        for j in range(k):
            axy[j] = kxy[j] = i == j
        fits.plain_fit(book, k, influence)
        fits.improve_fit(book, k, steps, influence)
        for j in range(k):
            responses[j * k + i] = influence[j]  # how much ratio j moves with equation i
    y, left = history(book, target_track(book, hedge), scale), scratch.claim(book, scratch.AS_HELD)
    ratios = headline_vector(book, hedge, RATIOS)
    fits.residuals(book, hedge, scale, y, ratios, end - TERMS * ages, end, left)
    if k == 1:  # the same code, which the compiler then frees of its loops
        _add_influences(book, hedge, 1, ages, end)
    else:
        _add_influences(book, hedge, k, ages, end)
    few = (1 + _STUDENT_EXCESS / max(fitted.blocks - 1, 1)) / (
        1 + _STUDENT_EXCESS / (HEADLINE_BLOCKS - 1)
    )
    covariance, axx = headline_matrix(book, hedge, COVARIANCE), scratch.read(book, scratch.AXX)
    noise = 0.0
    for i in range(k):
        for j in range(i + 1):
            covariance[triangle(i) + j] *= few * few
            noise += (1 + (i != j)) * cell(covariance, i, j) * cell(axx, i, j)
        variance = max(cell(covariance, i, i), 0.0)
        widths[i] = math.sqrt(variance) if (fitted.usable >> i) & 1 else NAN
    fitted.noise = max(noise, 0.0)


@hot
def _add_influences(book: Row, hedge: Row, k: int, ages: int, end: int) -> None:
    """Sum the products of the blocks' shares of the equations, and pass that through the fit."""
    scale = hedge.method.scales[0]
    fitted = hedge.method.headline.fitted
    left = scratch.read(book, scratch.AS_HELD)
    shares, products = scratch.claim(book, scratch.FIT), scratch.claim(book, scratch.POOL_FACTORS)
    fill(products, 0.0, triangle(k))
    fitted.error = 0.0
    for age in range(ages):
        if hedge.rules.is_netted and not (fitted.jumped >> age) & 1:
            same, across = fits.block_term_sums(left, left, end - TERMS * age)
            fitted.error += same + 2 * across
        for i in range(0 if (fitted.jumped >> age) & 1 else k):
            x = history(book, track_of(book, hedge, i), scale)
            same, across = fits.block_term_sums(x, left, end - TERMS * age)
            shares[i] = same + 2 * across
            for j in range(i + 1):
                products[triangle(i) + j] += shares[i] * shares[j]
    covariance = headline_matrix(book, hedge, COVARIANCE)
    responses = scratch.read(book, scratch.RESPONSE)
    one, other = scratch.claim(book, scratch.AXY), scratch.claim(book, scratch.KXY)
    for i in range(k):
        for j in range(i + 1):
            for n in range(k):
                one[n], other[n] = responses[i * k + n], responses[j * k + n]
            covariance[triangle(i) + j] = quadratic(products, one, other, k)


@kernel
def half_width(book: Row, hedge: Row, instrument: int) -> float:
    errors = RATIO_ERRORS * hedge.rules.normal_quantile / _NORMAL_95
    return errors * headline_vector(book, hedge, HALF_WIDTHS)[instrument]
