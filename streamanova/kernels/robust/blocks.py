"""Scores: the hedging error of a block, with noise and the ratios' own errors cancelled.

A block is hedged twice: with ratios p from the *window* before it, and with ratios n from the
*pool* after it. Their errors come from disjoint data, so in the product of the two residuals they
average to zero. Capitals are the hedged portfolios: the score is q = PᵀKN.
"""

from streamanova.kernels import arena as a
from streamanova.kernels.arena import scratch
from streamanova.kernels.arithmetic import copy, dot, factorise, quadratic, solve, triangle
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Floats, Row, fields, record
from streamanova.kernels.robust import fits
from streamanova.kernels.robust.bands import add_cautious, add_moment
from streamanova.kernels.robust.fits import STAR, STAR_EXCESS, block_term_sums, residuals, term_sums
from streamanova.kernels.robust.scales import (
    DRIFT_WAITS,
    TERMS,
    WINDOW_WAITS,
    last_term,
    latest_pool_slot,
    note_of,
    slot_of,
    target_as_held,
    wait_of,
)
from streamanova.kernels.robust.tracks import history, ratios_in, target_track, track_of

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

    The scratch sums are left as those of the window, for the fits of further tracks.
    """
    closing, sums, target = book.closing, scale.sums, target_track(book, hedge)
    y, end = history(book, target, scale), scale.run.length - 1
    same, across = block_term_sums(y, y, end)
    sums.blocks, sums.ayy, sums.kyy = sums.blocks + 1, sums.ayy + same, sums.kyy + same + 2 * across
    closing.floor = _FLOOR * sums.ayy / sums.blocks
    _fit_window(book, hedge, scale)
    closing.block = scale.run.closed - 1 - wait_of(hedge)
    closing.has_score, closing.tested, closing.drift = closing.block >= 0, False, 0.0
    if closing.block < -1:
        return
    held = target_as_held(book, hedge, scale, max(closing.block, 0))
    _fit_pool(book, hedge, scale, held)
    if closing.has_score:
        _score(book, hedge, scale, held)


@kernel
def _fit_window(book: Row, hedge: Row, scale: Row) -> None:
    """It ends a term early, so that it shares no change with the next block."""
    closing, run, k = book.closing, scale.run, hedge.rules.instruments
    terms = TERMS * min(WINDOW_WAITS * wait_of(hedge), run.closed) - 1
    closing.first, closing.last = run.length - 1 - terms, run.length - 2
    target = target_track(book, hedge)
    y = history(book, target, scale)
    p = ratios_in(book, hedge, target, scale, slot_of(hedge, run.closed))
    fits.clear_sums(book, k)
    fits.add_instrument_sums(book, hedge, scale, closing.first, closing.last)
    fits.prepare_fits(
        book, k, fits.moving_instruments(book, hedge, scale, closing.first - 1, closing.last)
    )
    fits.cross_sums(book, hedge, scale, y, closing.first, closing.last)
    fits.plain_fit(book, k, p)
    axx, ayy = scratch(book, a.AXX), term_sums(y, y, closing.first, closing.last)[0]
    left = ayy - 2 * dot(p, scratch(book, a.AXY), k) + quadratic(axx, p, p, k)
    closing.yy = TERMS * ayy / terms
    closing.residual = max(TERMS * left / max(terms - k, 1), _LEAST_RESIDUAL * closing.yy)
    fits.improve_fit(book, k, _WINDOW_STEPS, p)
    same = quadratic(axx, p, p, k)
    closing.blind = fits.is_mostly_noise(
        same, (quadratic(scratch(book, a.KXX), p, p, k) - same) / 2
    )
    note_of(hedge, scale, run.closed).ready = terms > 2 * k


@kernel
def fit_before_next(book: Row, hedge: Row, scale: Row, track: Row) -> None:
    """Give the next block the window's ratios of a further track."""
    closing, k = book.closing, hedge.rules.instruments
    p = ratios_in(book, hedge, track, scale, slot_of(hedge, scale.run.closed))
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
    closing, run, k, wait = book.closing, scale.run, hedge.rules.instruments, wait_of(hedge)
    first, last, gram = run.length - TERMS * wait, run.length - 1, scratch(book, a.POOL_FACTORS)
    for i in range(k):
        x = history(book, track_of(book, hedge, i), scale)
        for j in range(i + 1):
            gram[triangle(i) + j] = _plain_sum(
                x, history(book, track_of(book, hedge, j), scale), first, last
            )
    factorise(gram, k, fits.moving_instruments(book, hedge, scale, first, last), fits.RIDGE, gram)
    target, left = target_track(book, hedge), scratch(book, a.AFTER)
    n = ratios_in(book, hedge, target, scale, latest_pool_slot(hedge))
    _fit_after(book, hedge, scale, y, n)
    residuals(
        book, hedge, scale, y, n, first - TERMS - 1 if closing.has_score else first, last, left
    )
    closing.reweighting = 1.0
    if run.reweighted > max(closing.block, 0):  # the window is of today's weights, and this is not
        today = history(book, target, scale)
        shrunk = _plain_sum(y, y, first, last) / _plain_sum(today, today, first, last)
        closing.reweighting = shrunk if shrunk > 1 else 1.0
    kept = DRIFT_WAITS * wait + 1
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
        n[i] = _plain_sum(x, y, last + 1 - TERMS * wait_of(hedge), last)
    solve(scratch(book, a.POOL_FACTORS), k, n)


@kernel
def hedge_twice(book: Row, hedge: Row, scale: Row, track: Row) -> None:
    """Write a further track's residuals in the scored block to OTHER_BEFORE and OTHER_AFTER."""
    block, y, n = book.closing.block, history(book, track, scale), scratch(book, a.POOL_FIT)
    last = last_term(scale, block)
    _fit_after(book, hedge, scale, y, n)
    p = ratios_in(book, hedge, track, scale, slot_of(hedge, block))
    p = p if note_of(hedge, scale, block).ready else n
    residuals(book, hedge, scale, y, p, last - TERMS, last, scratch(book, a.OTHER_BEFORE))
    residuals(book, hedge, scale, y, n, last - TERMS, last, scratch(book, a.OTHER_AFTER))


@hot
def block_sums(scale: Row, block: int, one: Floats, other: Floats) -> tuple[float, float]:
    """A and C of two columns in a closed block."""
    return block_term_sums(one, other, last_term(scale, block))


@kernel
def _score(book: Row, hedge: Row, scale: Row, y: Floats) -> None:
    """The target's two residuals stay in BEFORE and AFTER."""
    closing, target, before = book.closing, target_track(book, hedge), scratch(book, a.BEFORE)
    note, last = note_of(hedge, scale, closing.block), last_term(scale, closing.block)
    p = ratios_in(book, hedge, target, scale, slot_of(hedge, closing.block))
    if not note.ready:
        n = ratios_in(book, hedge, target, scale, latest_pool_slot(hedge))
        copy(p, n, hedge.rules.instruments)
    residuals(book, hedge, scale, y, p, last - TERMS, last, before)
    same, across = block_sums(scale, closing.block, before, scratch(book, a.AFTER))
    closing.q, closing.q_star = same + 2 * across, same + STAR * across
    closing.raw = block_sums(scale, closing.block, before, before)[0]
    closing.ayy, across = block_sums(scale, closing.block, y, y)
    closing.kyy, closing.kyy_star = closing.ayy + 2 * across, closing.ayy + STAR * across
    closing.tested = note.ready and closing.yy > 0
    scale.scored += 1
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
    """PᵀKP of the blocks that are waiting, with the oldest one's p: as it is, and in money."""
    oldest, target = scale.run.closed - wait_of(hedge), target_track(book, hedge)
    if oldest < 0:
        return 0.0, 0.0
    ready = note_of(hedge, scale, oldest).ready
    slot = slot_of(hedge, oldest) if ready else latest_pool_slot(hedge)
    y, left = target_as_held(book, hedge, scale, oldest), scratch(book, a.RESPONSE)
    first, last = last_term(scale, oldest) - TERMS, last_term(scale, scale.run.closed - 1)
    residuals(book, hedge, scale, y, ratios_in(book, hedge, target, scale, slot), first, last, left)
    error = money = 0.0
    for block in range(oldest, scale.run.closed):
        same, across = block_sums(scale, block, left, left)
        error += same + 2 * across
        money += (same + 2 * across) * note_of(hedge, scale, block).size_squared
    return error, money


@kernel
def measured_total(sums: Row) -> float:
    """K can fall below zero where noise rules, and half of A cannot."""
    return max(sums.kyy, 0.5 * sums.ayy)
