"""Scores: the hedging error of a block, with noise and the ratios' own errors cancelled.

A block is hedged twice: with ratios p from the *window* before it, and with ratios n from the
*pool* after it. Their errors come from disjoint data, so in the product of the two residuals they
average to zero. Capitals are the hedged portfolios: the score is q = PᵀKN.
"""

from streamanova.kernels import scratch
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.linear import copy, dot, factorise, quadratic, solve, triangle
from streamanova.kernels.memory import Floats, Row, fields, record
from streamanova.kernels.robust import fits, scales
from streamanova.kernels.robust.bands import add_cautious, add_moment
from streamanova.kernels.robust.fits import STAR, STAR_EXCESS, block_term_sums, residuals, term_sums
from streamanova.kernels.robust.tracks import history, ratios_in, target_track, track_of
from streamanova.kernels.sizes import TERMS, WINDOW_WAITS

_WINDOW_STEPS = 4
_LEAST_RESIDUAL = 1e-12  # of the target's variation
_NO_DRIFT = 0.9  # short fits that leave this share of what a long one does show no drift
_FLOOR = 1e-4  # of the session's mean block: it covers the calm after a jump

# What is known when a block has just closed. The window's figures are scaled to one block.
CLOSING = record(
    first="i8",  # the window's terms
    last="i8",
    yy="f8",
    residual="f8",  # what the window's plain fit leaves
    drift="f8",
    floor="f8",
    blind="?",  # the hedge's bars are mostly noise
    # The block that has waited long enough, if there is one.
    has_score="?",
    tested="?",  # its score enters the tests and the lower bound
    block="i8",
    **fields("f8", "q q_star raw kyy kyy_star ayy reweighting"),
)


@kernel
def close_block(book: Row, hedge: Row, scale: Row) -> None:
    """Fit the window and the pool, and score a block. `book.closing` has the outcome.

    The window's sums are kept in scratch, for the fits of further tracks.
    """
    closing, sums, target = book.closing, scale.sums, target_track(book, hedge)
    y, end = history(book, target, scale), scale.run.length - 1
    same, across = block_term_sums(y, y, end)
    sums.blocks, sums.ayy, sums.kyy = sums.blocks + 1, sums.ayy + same, sums.kyy + same + 2 * across
    closing.floor = _FLOOR * sums.ayy / sums.blocks
    _fit_window(book, hedge, scale)
    closing.block = scale.run.closed - 1 - scales.wait_of(hedge)
    closing.has_score, closing.tested, closing.drift = closing.block >= 0, False, 0.0
    if closing.block < -1:
        return
    held = scales.target_as_held(book, hedge, scale, max(closing.block, 0))
    _fit_pool(book, hedge, scale, held)
    if closing.has_score:
        _score(book, hedge, scale, held)


@kernel
def _fit_window(book: Row, hedge: Row, scale: Row) -> None:
    """Fit the next block's earlier ratios, on a window that ends a term before that block."""
    closing, run, k = book.closing, scale.run, hedge.rules.instruments
    terms = TERMS * min(WINDOW_WAITS * scales.wait_of(hedge), run.closed) - 1
    closing.first, closing.last = run.length - 1 - terms, run.length - 2
    target = target_track(book, hedge)
    y = history(book, target, scale)
    p = ratios_in(book, hedge, target, scale, scales.slot_of(hedge, run.closed))
    axx, kxx = fits.clear_sums(book, k)
    fits.add_instrument_sums(book, hedge, scale, closing.first, closing.last, axx, kxx)
    fits.prepare_fits(
        book, k, fits.moving_instruments(book, hedge, scale, closing.first - 1, closing.last)
    )
    fits.cross_sums(book, hedge, scale, y, closing.first, closing.last)
    fits.plain_fit(book, k, p)
    ayy = term_sums(y, y, closing.first, closing.last)[0]
    left = ayy - 2 * dot(p, scratch.read(book, scratch.AXY), k) + quadratic(axx, p, p, k)
    closing.yy = TERMS * ayy / terms
    closing.residual = max(TERMS * left / max(terms - k, 1), _LEAST_RESIDUAL * closing.yy)
    fits.improve_fit(book, k, _WINDOW_STEPS, p)
    same = quadratic(axx, p, p, k)
    closing.blind = fits.is_mostly_noise(same, (quadratic(kxx, p, p, k) - same) / 2)
    scales.note_of(hedge, scale, run.closed).ready = terms > 2 * k
    for name in scratch.AXX, scratch.KXX, scratch.FACTORS:
        scratch.keep(book, name)


@kernel
def fit_before_next(book: Row, hedge: Row, scale: Row, track: Row) -> None:
    """Fit a candidate's or the P&L's track on the window, for use in the next block."""
    for name in scratch.KXX, scratch.FACTORS:  # the fit reads these, which must be the window's
        scratch.kept(book, name)
    closing, k = book.closing, hedge.rules.instruments
    p = ratios_in(book, hedge, track, scale, scales.slot_of(hedge, scale.run.closed))
    fits.cross_sums(book, hedge, scale, history(book, track, scale), closing.first, closing.last)
    fits.plain_fit(book, k, p)
    fits.improve_fit(book, k, _WINDOW_STEPS, p)


@hot
def _plain_sum(x: Floats, y: Floats, first: int, last: int) -> float:
    total = 0.0
    for j in range(first, last + 1):
        total += x[j] * y[j]
    return total


@kernel
def _fit_pool(book: Row, hedge: Row, scale: Row, y: Floats) -> None:
    closing, run, k, wait = book.closing, scale.run, hedge.rules.instruments, scales.wait_of(hedge)
    first = run.length - TERMS * wait
    last = run.length - 1
    gram = scratch.claim(book, scratch.POOL_FACTORS)
    for i in range(k):
        x = history(book, track_of(book, hedge, i), scale)
        for j in range(i + 1):
            gram[triangle(i) + j] = _plain_sum(
                x, history(book, track_of(book, hedge, j), scale), first, last
            )
    factorise(gram, k, fits.moving_instruments(book, hedge, scale, first, last), fits.RIDGE, gram)
    scratch.keep(book, scratch.POOL_FACTORS)
    target, left = target_track(book, hedge), scratch.claim(book, scratch.AFTER)
    n = ratios_in(book, hedge, target, scale, scales.latest_pool_slot(hedge))
    _fit_after(book, hedge, scale, y, n)
    residuals(
        book, hedge, scale, y, n, first - TERMS - 1 if closing.has_score else first, last, left
    )
    closing.reweighting = 1.0
    if run.reweighted > max(closing.block, 0):  # the window is of today's weights, and this is not
        today = history(book, target, scale)
        shrunk = _plain_sum(y, y, first, last) / _plain_sum(today, today, first, last)
        closing.reweighting = shrunk if shrunk > 1 else 1.0
    kept = scales.DRIFT_WAITS * wait + 1
    run.left_by_pools[run.pools % kept] = (
        TERMS * _plain_sum(left, left, first, last) / (TERMS * wait - k)
    )
    run.pools += 1
    mean = 0.0
    for i in range(min(run.pools, kept)):
        mean += run.left_by_pools[i]
    mean /= min(run.pools, kept)
    if closing.residual > 0:  # short fits beat a long one when the ratios move
        closing.drift = max(_NO_DRIFT - mean / closing.residual, 0.0)


@kernel
def _fit_after(book: Row, hedge: Row, scale: Row, y: Floats, n: Floats) -> None:
    last, k = scale.run.length - 1, hedge.rules.instruments
    for i in range(k):
        x = history(book, track_of(book, hedge, i), scale)
        n[i] = _plain_sum(x, y, last + 1 - TERMS * scales.wait_of(hedge), last)
    solve(scratch.kept(book, scratch.POOL_FACTORS), k, n)


@kernel
def hedge_twice(book: Row, hedge: Row, scale: Row, track: Row) -> tuple[Floats, Floats]:
    """A further track's residuals in the scored block, with the window's and the pool's ratios."""
    block = book.closing.block
    y = history(book, track, scale)
    n = scratch.claim(book, scratch.POOL_FIT)
    last = scales.last_term(scale, block)
    _fit_after(book, hedge, scale, y, n)
    p = ratios_in(book, hedge, track, scale, scales.slot_of(hedge, block))
    p = p if scales.note_of(hedge, scale, block).ready else n
    before = scratch.claim(book, scratch.OTHER_BEFORE)
    after = scratch.claim(book, scratch.OTHER_AFTER)
    residuals(book, hedge, scale, y, p, last - TERMS, last, before)
    residuals(book, hedge, scale, y, n, last - TERMS, last, after)
    return before, after


@hot
def block_sums(scale: Row, block: int, one: Floats, other: Floats) -> tuple[float, float]:
    """A and C of two columns in a closed block."""
    return block_term_sums(one, other, scales.last_term(scale, block))


@kernel
def _score(book: Row, hedge: Row, scale: Row, y: Floats) -> None:
    """Score the block that has waited long enough, and keep the target's two residuals."""
    closing = book.closing
    target = target_track(book, hedge)
    before = scratch.claim(book, scratch.BEFORE)
    note, last = scales.note_of(hedge, scale, closing.block), scales.last_term(scale, closing.block)
    p = ratios_in(book, hedge, target, scale, scales.slot_of(hedge, closing.block))
    if not note.ready:
        n = ratios_in(book, hedge, target, scale, scales.latest_pool_slot(hedge))
        copy(p, n, hedge.rules.instruments)
    residuals(book, hedge, scale, y, p, last - TERMS, last, before)
    same, across = block_sums(scale, closing.block, before, scratch.read(book, scratch.AFTER))
    closing.q, closing.q_star = same + 2 * across, same + STAR * across
    closing.raw = block_sums(scale, closing.block, before, before)[0]
    closing.ayy, across = block_sums(scale, closing.block, y, y)
    closing.kyy, closing.kyy_star = closing.ayy + 2 * across, closing.ayy + STAR * across
    closing.tested = note.ready and closing.yy > 0
    scale.scored += 1
    scratch.keep(book, scratch.BEFORE)
    scratch.keep(book, scratch.AFTER)
    add_moment(scale.sums.error.scores, closing.q)
    if closing.tested:
        add_cautious(
            book, scale.sums.error, cautious_score(closing), closing.blind or note.doubtful
        )


@kernel
def cautious_score(closing: Row) -> float:
    return (closing.q_star - closing.drift * closing.residual) / STAR_EXCESS


@kernel
def unscored_error(book: Row, hedge: Row, scale: Row) -> tuple[float, float]:
    """The error PᵀKP of the blocks that await their scores, in points and in money."""
    oldest, target = scale.run.closed - scales.wait_of(hedge), target_track(book, hedge)
    if oldest < 0:
        return 0.0, 0.0
    ready = scales.note_of(hedge, scale, oldest).ready
    slot = scales.slot_of(hedge, oldest) if ready else scales.latest_pool_slot(hedge)
    y, left = (
        scales.target_as_held(book, hedge, scale, oldest),
        scratch.claim(book, scratch.RESPONSE),
    )
    first, last = (
        scales.last_term(scale, oldest) - TERMS,
        scales.last_term(scale, scale.run.closed - 1),
    )
    residuals(book, hedge, scale, y, ratios_in(book, hedge, target, scale, slot), first, last, left)
    error = money = 0.0
    for block in range(oldest, scale.run.closed):
        same, across = block_sums(scale, block, left, left)
        error += same + 2 * across
        money += (same + 2 * across) * scales.note_of(hedge, scale, block).size_squared
    return error, money


@kernel
def measured_total(sums: Row) -> float:
    """The target's variation K, with a floor of half of A, as noise can take K below zero."""
    return max(sums.kyy, 0.5 * sums.ayy)
