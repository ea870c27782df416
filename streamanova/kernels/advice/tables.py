"""An adviser: what a hedge with a position learns for its advice. It outlasts the session.

Ratios are for one unit of the target, which for a netted one is all that is held. *Amounts* are
in money per point, and a *gap* is how much more of each instrument is held than a fit would hold.
"""

from typing import Any

from streamanova.kernels.arena import SPAN, part_of
from streamanova.kernels.compiler import hot
from streamanova.kernels.forecast import FORECAST
from streamanova.kernels.linear import triangle
from streamanova.kernels.memory import Floats, Row, fields, record, rows_of

HALF_LIVES = (6.0, 24.0, 96.0, 384.0, 1536.0)  # in blocks
MEMORIES = len(HALF_LIVES)
SLOPES = 3  # the shortest memories also give a fit with a slope
# The fits in order: flat, sloped, the desk corrected by its P&L, and the desk.
MARKET_FITS = MEMORIES + SLOPES
CORRECTED, DESK, FITS = range(MARKET_FITS, MARKET_FITS + 3)

# An adviser's matrices: A and K of the instruments for each memory; their covariance; and that of
# the steps of the market fits' ratio.
AXX, KXX, COVARIANCE, DRIFT, _MATRICES = 0, MEMORIES, *range(2 * MEMORIES, 2 * MEMORIES + 3)
# Its vectors: each memory's ratios; the first row of K times the price, for each slope; the desk's
# P&L on the instruments, and its fit; and the market fits' ratio at the last block.
RATIOS, PRICED_KXX = 0, MEMORIES
AXV, KXV, CORRECTION, LAST_RATIO = range(MARKET_FITS, MARKET_FITS + 4)
# In amounts: the gap and the position at the last bar, and what a follower holds beyond the desk.
LAST_GAP, LAST_HELD, OFFSET, _VECTORS = range(LAST_RATIO + 1, LAST_RATIO + 5)

# Prices in these sums are the first instrument's, less `origin`.
SLOPE = record(**fields("f8", "priced_axx twice_priced_axx slope centre price_variance"))
MIXTURE = record(
    blocks="i8",
    is_known="?",
    weights=("f8", FITS),
    # Sums of the decays of a memory's blocks, and of their squares.
    counts=("f8", MEMORIES),
    squared_counts=("f8", MEMORIES),
    noise=("f8", MEMORIES),  # the variance a second that its ratio's error adds, in each direction
    slopes=(SLOPE, SLOPES),
    origin="f8",
    residual="f8",  # the mixture's, in a block
    gross="f8",  # the variation of the target's parts, each taken alone
    gauge="f8",  # keeps the blocks' weights comparable when a netted target changes
    **fields("f8", "seconds seconds_count"),  # usual ones, behind the covariance and the drift
)
# How the mixture's P&L has done against the desk's, over spans of minutes.
RECORD = record(**fields("f8", "held advised bars lead squares"))
LIFT = record(
    is_on="?",
    is_closed_out="?",  # the last change left no instrument held, and made half of the gap
    is_shown="?",  # well enough for an alert
    **fields("f8", "seconds cross squares"),  # since then; of the P&L on what the gap predicts
    bars="i8",
    cost="f8",  # the most that its gap has cost
    rehedged_cost="f8",  # that of the gap before a rehedge to the model, since the last bar
    usual_step="f8",  # the variance a second that the desk's own changes make
    steps="i8",
)
# A follower makes the desk's trades, and the advised one each minute.
SCORE = record(
    day="i8",
    has_begun="?",
    **fields("f8", "size waited carried desk_change follower_change"),
    **fields("f8", "extra_variance desk_cost follower_cost"),
)
ADVISER = record(
    mixture=MIXTURE,
    record=RECORD,
    lift=LIFT,
    score=SCORE,
    last_score=SCORE,  # in case the last session has not really ended
    forecast=FORECAST,
    steady_bars="i8",  # since the target's size last changed by much
    overrun_since="i8",  # 0 unless `budget_ahead` waits out the grace
    span=SPAN,
)
# One for the target or, if it is netted, for each part. Its span has Axy and Kxy of each memory.
PART_SUMS = record(
    blocks="i8",
    mean_square="f8",
    seen=("f8", MEMORIES),  # as much of the trace of Axx as came while it had a price
    priced_kxy=("f8", SLOPES),
    span=SPAN,
)
adviser_at, part_sums_at = rows_of(ADVISER), rows_of(PART_SUMS)


def adviser_size(k: Any) -> Any:
    return _MATRICES * triangle(k) + _VECTORS * k


def part_sums_size(k: Any) -> Any:
    return 2 * MEMORIES * k


@hot
def adviser_of(book: Row, hedge: Row) -> Row:
    """Only a hedge that `tracks_pnl` has one, and only one that `is_held` has its span."""
    return adviser_at(book.advisers, hedge.rules.adviser)


@hot
def matrix(book: Row, hedge: Row, name: int) -> Floats:
    cells = triangle(hedge.rules.instruments)
    return part_of(book, adviser_of(book, hedge).span, name * cells, cells)


@hot
def vector(book: Row, hedge: Row, name: int) -> Floats:
    k = hedge.rules.instruments
    return part_of(book, adviser_of(book, hedge).span, _MATRICES * triangle(k) + name * k, k)
