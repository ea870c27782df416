"""How far the held instruments are from the headline ratios, which health takes as a witness.

Amounts are in money per point. What a distance costs is the variation that it leaves, in A.
"""

from streamanova.kernels import scratch
from streamanova.kernels.compiler import kernel
from streamanova.kernels.linear import quadratic
from streamanova.kernels.memory import Floats, Row, record
from streamanova.kernels.position.pnl import holding_of
from streamanova.kernels.robust import headline

_LEAST_BLOCKS = 8
_FAR_ERRORS = 4.0  # standard errors

# The watch for a hedge that a fill or a new delta has lifted.
LIFT = record(
    changed_at="i8",  # of the first change since the last bar; NEVER if there was none
    since="i8",  # NEVER unless the position is far from the best
)


@kernel
def has_ratios(book: Row, hedge: Row) -> bool:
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
def is_far(hedge: Row, its_cost: float, slack: float) -> bool:
    """Whether a cost is beyond noise, and above `delta_tolerance` + `slack` of the variation."""
    fitted, share = hedge.method.headline.fitted, hedge.rules.delta_tolerance + slack
    return (
        its_cost > max(_FAR_ERRORS**2 * fitted.noise, share * fitted.ayy) * hedge.position.size**2
    )
