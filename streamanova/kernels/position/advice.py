"""How far the held instruments are from the best hedge, and the trade that closes that distance.

Amounts are in money per point. What a distance costs is the variation that it leaves, in A.
"""

import math

from streamanova.kernels import scratch
from streamanova.kernels.compiler import kernel
from streamanova.kernels.linear import cell, copy, factorise, fill, quadratic, row_times, solve
from streamanova.kernels.memory import Floats, Row, fields, record
from streamanova.kernels.position.pnl import holding_of
from streamanova.kernels.robust import headline
from streamanova.kernels.robust.fits import RIDGE
from streamanova.kernels.robust.scales import slot_of
from streamanova.kernels.robust.tracks import pnl_track, ratios_in

_LEAST_BLOCKS = 8
_TRAILING = 0.01  # of the target's variation: the most that is put down to ratios that move
_FAR_ERRORS = 4.0  # standard errors
_MOST_CHURN = 20.0  # times its gain, that a trade's legs may vary before it counts as a spread

# The watch for a hedge that a fill or a new delta has lifted.
LIFT = record(
    changed_at="i8",  # of the first change since the last bar; NEVER if there was none
    since="i8",  # NEVER unless the position is far from the best
    bars="i8",
    **fields("f8", "cross squares"),  # of the P&L on what that distance predicts, since then
)


@kernel
def can_advise(book: Row, hedge: Row) -> bool:
    fitted = headline.fit_headline(book, hedge)
    return fitted.known and fitted.blocks >= _LEAST_BLOCKS and hedge.position.counts


@kernel
def distance(book: Row, hedge: Row) -> Floats:
    """How much more of each instrument is held than is best. The headline must be current."""
    gap, ratios = (
        scratch.claim(book, scratch.GAP),
        headline.headline_vector(book, hedge, headline.RATIOS),
    )
    for i in range(hedge.rules.instruments):
        gap[i] = holding_of(book, hedge, i).held + hedge.position.size * ratios[i]
    return gap


@kernel
def cost(book: Row, hedge: Row, amounts: Floats) -> float:
    return quadratic(
        headline.headline_matrix(book, hedge, headline.A_MATRIX),
        amounts,
        amounts,
        hedge.rules.instruments,
    )


@kernel
def cost_of_noise(hedge: Row) -> float:
    """The largest cost that the uncertainty of the ratios could explain."""
    errors = 1 + (headline.RATIO_ERRORS**2 - 1) / math.sqrt(
        hedge.rules.instruments
    )  # as χ² over its mean
    return errors * hedge.method.headline.fitted.noise * hedge.position.size**2


@kernel
def cost_of_share(hedge: Row, share: float) -> float:
    """That share of the target's variation, as a cost at the size that is held."""
    return share * hedge.method.headline.fitted.ayy * hedge.position.size**2


@kernel
def is_far(hedge: Row, its_cost: float, slack: float) -> bool:
    """Whether a cost is beyond noise, and above `delta_tolerance` + `slack` of the variation."""
    fitted, share = hedge.method.headline.fitted, hedge.rules.delta_tolerance + slack
    return (
        its_cost > max(_FAR_ERRORS**2 * fitted.noise, share * fitted.ayy) * hedge.position.size**2
    )


@kernel
def smallest_trade(book: Row, hedge: Row) -> Floats:
    """Trade the instrument that helps most, then the next, until what is left is only noise.

    Near copies are traded against each other only for a gain that is material beyond its noise.
    """
    k, usable = hedge.rules.instruments, hedge.method.headline.fitted.usable
    gap = distance(book, hedge)
    trade = scratch.claim(book, scratch.TRADE)
    trial = scratch.claim(book, scratch.FIT)
    fill(trade, 0.0, k)
    left, chosen, noise = cost(book, hedge, gap), 0, 0.0
    material = cost_of_share(hedge, hedge.rules.delta_tolerance)
    if _is_only_trailing(book, hedge, gap, left):
        return trade
    for _ in range(k):
        best, least, best_noise, before = 0, left, 0.0, _gross(book, hedge, trade)
        for i in range(k):
            if not (usable & ~chosen) >> i & 1:
                continue
            after = _trade_in(book, hedge, chosen | 1 << i, gap, trial)
            gain, its_noise = left - after, _noise_in_factors(book, hedge)
            # Noise in the spread of two near copies must not hide a plain gap in their sum.
            sure = gain > _FAR_ERRORS**2 * (its_noise - noise)
            if _gross(book, hedge, trial) - before > _MOST_CHURN * gain:
                doubt = headline.RATIO_ERRORS * math.sqrt(max(its_noise - noise, 0.0))
                worth_it = sure and gain > (math.sqrt(material) + doubt) ** 2
            else:
                worth_it = (sure and gain > material) or left > cost_of_noise(hedge)
            if worth_it and after < least:
                best, least, best_noise = 1 << i, after, its_noise
                copy(trade, trial, k)
        if best == 0:
            break
        chosen, left, noise = chosen | best, least, best_noise
    return trade


@kernel
def _is_only_trailing(book: Row, hedge: Row, gap: Floats, its_cost: float) -> bool:
    """Whether a small distance is only the fit trailing ratios that move, as an option's do.

    The P&L of the latest blocks then shows less than half of it.
    """
    scale, axx = hedge.method.scales[0], headline.headline_matrix(book, hedge, headline.A_MATRIX)
    if its_cost > cost_of_share(hedge, _TRAILING):
        return False
    shown = ratios_in(book, hedge, pnl_track(book, hedge), scale, slot_of(hedge, scale.run.closed))
    return quadratic(axx, gap, shown, hedge.rules.instruments) < 0.5 * its_cost


@kernel
def _gross(book: Row, hedge: Row, trade: Floats) -> float:
    """The variation of a trade's legs, each taken alone."""
    axx, total = headline.headline_matrix(book, hedge, headline.A_MATRIX), 0.0
    for i in range(hedge.rules.instruments):
        total += trade[i] ** 2 * cell(axx, i, i)
    return total


@kernel
def _noise_in_factors(book: Row, hedge: Row) -> float:
    """What the last `_trade_in` would seem to gain from the ratios' own errors alone."""
    k, axx = hedge.rules.instruments, headline.headline_matrix(book, hedge, headline.A_MATRIX)
    covariance, column = (
        headline.headline_matrix(book, hedge, headline.COVARIANCE),
        scratch.claim(book, scratch.STEP),
    )
    between, total = scratch.claim(book, scratch.KXY), 0.0
    for i in range(k):  # the trace of H·A·Cov·A
        for j in range(k):
            column[j] = cell(axx, j, i)
        for j in range(k):
            between[j] = row_times(covariance, j, column, k)
        for j in range(k):
            column[j] = row_times(axx, j, between, k)
        solve(scratch.read(book, scratch.FACTORS), k, column)
        total += column[i]
    return total * hedge.position.size**2


@kernel
def _trade_in(book: Row, hedge: Row, chosen: int, gap: Floats, trade: Floats) -> float:
    """Write the best trade in the chosen instruments, and return what the distance then costs."""
    k, axx = hedge.rules.instruments, headline.headline_matrix(book, hedge, headline.A_MATRIX)
    factors, left = scratch.claim(book, scratch.FACTORS), scratch.claim(book, scratch.STEP)
    factorise(axx, k, chosen, RIDGE, factors)
    for i in range(k):
        trade[i] = -row_times(axx, i, gap, k)
    solve(factors, k, trade)
    for i in range(k):
        left[i] = gap[i] + trade[i]
    return cost(book, hedge, left)
