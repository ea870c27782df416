"""ρ̂ (2.8) over a sliding window that forgets exactly. With several instruments it is a vector.

Nothing is ever subtracted. The older entries of a ring hold sums from themselves up to a split
point, and the newer ones are summed as they come. When the older part runs out, the newer part is
turned into such sums, so each entry is touched twice in all.
"""

from streamanova.kernels.arena import (
    AXX,
    FACTORS,
    RING,
    SPAN,
    drop_oldest,
    entry,
    entry_integers,
    part_of,
    push,
    scratch,
)
from streamanova.kernels.arithmetic import NAN
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.linear import ALL, factorise, fill, solve, triangle
from streamanova.kernels.memory import Floats, Row, record

LEAST_INCREMENTS = 20
# An entry has its time, the first ρ̂ as of then, and the products: ΔS·ΔSᵀ, then ΔS·ΔΞ.
TIME, RHO, PRODUCTS = range(3)

WINDOW = record(
    ring=RING,
    newer=SPAN,  # the sums of the newer entries' products
    older="i8",
    earlier_rho="f8",  # ρ̂ at the window's start, from data that the window does not hold
)


@hot
def product_count(k: int) -> int:
    return triangle(k) + k


@kernel
def empty_window(book: Row, window: Row) -> None:
    window.ring.head = window.ring.count = window.older = 0
    fill(part_of(book, window.newer, 0, window.newer.size), 0.0, window.newer.size)
    window.earlier_rho = NAN


@hot
def _make_all_older(book: Row, window: Row, size: int) -> None:
    ring = window.ring
    for i in range(PRODUCTS, PRODUCTS + size):
        later = 0.0
        for position in range(ring.count - 1, -1, -1):
            own = entry(book, ring, position)
            own[i] = later = own[i] + later
    window.older = ring.count
    fill(part_of(book, window.newer, 0, size), 0.0, size)


@hot
def slide(book: Row, hedge: Row, k: int, time: int, dx: Floats, dy: float, rho: Floats) -> None:
    """Add an increment, forget what has left, and write ρ̂: NaN for an instrument that was still."""
    window, ring, cross = hedge.paper.window, hedge.paper.window.ring, triangle(k)
    position = push(book, hedge, ring)
    newest, newer = entry(book, ring, position), part_of(book, window.newer, 0, cross + k)
    entry_integers(book, ring, position)[TIME] = time
    for i in range(k):
        for j in range(i + 1):
            newest[PRODUCTS + triangle(i) + j] = dx[i] * dx[j]
        newest[PRODUCTS + cross + i] = dx[i] * dy
    for i in range(cross + k):
        newer[i] += newest[PRODUCTS + i]
    start = time - hedge.rules.window
    while ring.count > LEAST_INCREMENTS and entry_integers(book, ring, 0)[TIME] <= start:
        if window.older == 0:
            _make_all_older(book, window, cross + k)
        window.earlier_rho = entry(book, ring, 0)[RHO]
        drop_oldest(ring)
        window.older -= 1
    oldest, xx, factors = entry(book, ring, 0), scratch(book, AXX), scratch(book, FACTORS)
    for i in range(cross):
        xx[i] = newer[i] + (oldest[PRODUCTS + i] if window.older else 0.0)
    for i in range(k):
        rho[i] = newer[cross + i] + (oldest[PRODUCTS + cross + i] if window.older else 0.0)
    factorise(xx, k, ALL, 0.0, factors)
    solve(factors, k, rho)
    for i in range(k):
        if not (hedge.paper.grid.whole and xx[triangle(i) + i] > 0):
            rho[i] = NAN
    newest[RHO] = rho[0]
