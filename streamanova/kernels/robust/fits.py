"""Sums over terms, and the ratios fitted to them.

With u the changes from bar to bar, term j has A = (uⱼuⱼᵀ + uⱼ₋₁uⱼ₋₁ᵀ)/2 and
C = (uⱼuⱼ₋₁ᵀ + uⱼ₋₁uⱼᵀ)/2. Noise adds to A what it takes from 2C, so K = A + 2C is free of it.
K* = A + 2.5C also cancels some noise that outlasts a bar. Terms are given as positions in the
history, from `first` to `last`, both included.
"""

from streamanova.kernels import scratch
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.linear import copy, factorise, fill, row_times, solve, triangle
from streamanova.kernels.memory import Floats, Row
from streamanova.kernels.robust.tracks import history, track_of

STAR = 2.5
STAR_EXCESS = 1.08  # K* over K, on prices without noise
RIDGE = 1e-9
LEAST_MOVES = 4  # an instrument that moved in fewer bars is left out, with ratio 0
_STEP = 2 / 3  # A over K, on prices without noise
_BLIND_AT = -0.2  # C over A: it is 0.25 without noise, and −0.5 for noise alone


@hot
def term_sums(a: Floats, b: Floats, first: int, last: int) -> tuple[float, float]:
    """A and C of two columns."""
    # Two terms a turn, in sums of their own, since each addition waits for the last in its sum.
    same, across = 0.5 * (a[first - 1] * b[first - 1] - a[last] * b[last]), 0.0
    other_same = other_across = 0.0
    for j in range(first, last, 2):
        same += a[j] * b[j]
        other_same += a[j + 1] * b[j + 1]
        across += a[j] * (b[j - 1] + b[j + 1])
        other_across += b[j] * (a[j - 1] + a[j + 1])
    if (last - first) & 1 == 0:
        same += a[last] * b[last]
        across += a[last] * b[last - 1] + a[last - 1] * b[last]
    return same + other_same, 0.5 * (across + other_across)


@hot
def block_term_sums(a: Floats, b: Floats, last: int) -> tuple[float, float]:
    """`term_sums` of the block that ends at `last`, written out."""
    a0, a1, a2, a3, a4 = a[last - 4], a[last - 3], a[last - 2], a[last - 1], a[last]
    b0, b1, b2, b3, b4 = b[last - 4], b[last - 3], b[last - 2], b[last - 1], b[last]
    same = 0.5 * (a0 * b0 + a4 * b4) + a1 * b1 + (a2 * b2 + a3 * b3)
    return same, 0.5 * ((a1 * (b0 + b2) + b1 * (a0 + a2)) + (a3 * (b2 + b4) + b3 * (a2 + a4)))


@hot
def is_mostly_noise(a: float, c: float) -> bool:
    return c < _BLIND_AT * a


@kernel
def moving_instruments(book: Row, hedge: Row, scale: Row, first: int, last: int) -> int:
    """The mask of those that moved often enough in these changes to be given a ratio."""
    usable = 0
    for i in range(hedge.rules.instruments):
        x, moves = history(book, track_of(book, hedge, i), scale), 0
        for j in range(first, last + 1):
            moves += x[j] != 0
            if moves == LEAST_MOVES:
                usable |= 1 << i
                break
    return usable


@hot
def clear_sums(book: Row, k: int) -> tuple[Floats, Floats]:
    axx, kxx = scratch.claim(book, scratch.AXX), scratch.claim(book, scratch.KXX)
    fill(axx, 0.0, triangle(k))
    fill(kxx, 0.0, triangle(k))
    return axx, kxx


@kernel
def add_instrument_sums(
    book: Row, hedge: Row, scale: Row, first: int, last: int, axx: Floats, kxx: Floats
) -> None:
    for i in range(hedge.rules.instruments):
        x = history(book, track_of(book, hedge, i), scale)
        for j in range(i + 1):
            a, c = term_sums(x, history(book, track_of(book, hedge, j), scale), first, last)
            axx[triangle(i) + j] += a
            kxx[triangle(i) + j] += a + 2 * c


@kernel
def prepare_fits(book: Row, k: int, usable: int) -> None:
    factorise(
        scratch.read(book, scratch.AXX), k, usable, RIDGE, scratch.claim(book, scratch.FACTORS)
    )


@kernel
def cross_sums(book: Row, hedge: Row, scale: Row, y: Floats, first: int, last: int) -> None:
    """Write the sums of `y` with each instrument to the scratch vectors AXY and KXY."""
    axy, kxy = scratch.claim(book, scratch.AXY), scratch.claim(book, scratch.KXY)
    for i in range(hedge.rules.instruments):
        a, c = term_sums(history(book, track_of(book, hedge, i), scale), y, first, last)
        axy[i], kxy[i] = a, a + 2 * c


@hot
def plain_fit(book: Row, k: int, out: Floats) -> None:
    copy(out, scratch.read(book, scratch.AXY), k)
    solve(scratch.read(book, scratch.FACTORS), k, out)


@kernel
def improve_fit(book: Row, k: int, steps: int, ratios: Floats) -> None:
    """Move the ratios towards the fit on K, which is free of noise but too rough to solve alone."""
    if k == 1:  # the same code, which the compiler then frees of its loops
        _step(book, 1, steps, ratios)
    else:
        _step(book, k, steps, ratios)


@hot
def _step(book: Row, k: int, steps: int, ratios: Floats) -> None:
    kxx = scratch.read(book, scratch.KXX)
    kxy = scratch.read(book, scratch.KXY)
    step = scratch.claim(book, scratch.STEP)
    for _ in range(steps):
        for i in range(k):
            step[i] = kxy[i] - row_times(kxx, i, ratios, k)
        solve(scratch.read(book, scratch.FACTORS), k, step)
        for i in range(k):
            ratios[i] += _STEP * step[i]


@kernel
def residuals(
    book: Row, hedge: Row, scale: Row, y: Floats, ratios: Floats, first: int, last: int, out: Floats
) -> None:
    """Write the changes of `y` hedged with `ratios`, at the same positions."""
    for i in range(hedge.rules.instruments):
        left = out if i else y
        x, ratio = history(book, track_of(book, hedge, i), scale), ratios[i]
        for j in range(first, last + 1):
            out[j] = left[j] - ratio * x[j]
