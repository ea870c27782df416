"""The Hayashi-Yoshida contrast of the target with an instrument, at each of a range of lags.

Its peak is the lag. Slow or sticky quotes flatten it, but leave the peak at zero. Only the
peak's place is used, so all is kept in single precision, at half the memory.
"""

from typing import Any

import numpy as np

from streamanova.kernels.arena import singles_of
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.lag.sides import side
from streamanova.kernels.linear import fill
from streamanova.kernels.memory import Floats, Row
from streamanova.model.limits import MOST_LAG
from streamanova.model.times import SECOND

STEP = 0.5  # seconds between the lags that are tried, and the least between kept changes
_STEP_NANOSECONDS = round(STEP * SECOND)
MIDDLE = round(MOST_LAG / STEP)
LAGS = 2 * MIDDLE + 1
_KEPT = 256
CHANGES_SIZE = 2 * _KEPT
# `FRESH` holds differences from lag to lag, so that adding to a range costs two additions.
FRESH, SLOW, FAST, _CONTRASTS = range(4)
CONTRASTS_SIZE = _CONTRASTS * (LAGS + 1)


def span_size(is_target: Any) -> Any:
    """Of a side. Only an instrument has contrasts."""
    return (CHANGES_SIZE + ~is_target * CONTRASTS_SIZE) // 2


@hot
def contrast(book: Row, instrument: Row, name: int) -> Floats:
    return singles_of(book, instrument.span, CHANGES_SIZE + name * (LAGS + 1), LAGS + 1)


@kernel
def forget_contrasts(book: Row, instrument: Row) -> None:
    fill(singles_of(book, instrument.span, CHANGES_SIZE, CONTRASTS_SIZE), 0.0, CONTRASTS_SIZE)


@hot
def _at(count: int) -> int:
    """Where the ring has a kept time, in steps since the finder woke. The move to it follows."""
    return 2 * (count & (_KEPT - 1))


@kernel
def note_price(book: Row, hedge: Row, position: int, time: int, price: float) -> None:
    """Keep a side's price, which comes no sooner than it is wanted, if it is a change."""
    own, k = side(book, hedge, position), hedge.rules.instruments
    ring, kept = singles_of(book, own.span, 0, CHANGES_SIZE), own.search.kept
    move = price - own.search.price
    if kept and move == 0:
        return
    hedge.lag.wanted_from[position] = time + _STEP_NANOSECONDS
    ring[_at(kept)], ring[_at(kept) + 1] = (time - hedge.lag.woke_at) / _STEP_NANOSECONDS, move
    start, end = np.float64(ring[_at(kept - 1)]), np.float64(ring[_at(kept)])
    own.search.kept, own.search.price = kept + 1, price
    if kept and position < k:
        _pair(book, own, side(book, hedge, k), start, end, move, -1)
    for i in range(k if kept and position == k else 0):
        _pair(book, side(book, hedge, i), side(book, hedge, i), start, end, move, 1)


@hot
def _pair(
    book: Row, instrument: Row, other: Row, start: float, end: float, move: float, way: int
) -> None:
    """Add a move's product with each recent move of `other`, at the lags at which they overlap.

    `way` is 1 for a move of the target, and −1 for one of the instrument.
    """
    ring, fresh = singles_of(book, other.span, 0, CHANGES_SIZE), contrast(book, instrument, FRESH)
    newest, single = other.search.kept - 1, np.float32(move)
    for count in range(newest, max(newest + 1 - _KEPT, 0), -1):
        nearest, farthest = start - ring[_at(count)], end - ring[_at(count - 1)]
        if nearest >= MIDDLE:
            return
        # How many of the lags are at or below the nearest, and at or above the farthest.
        below, above = int(max(MIDDLE + 1 + nearest, 0.0)), int(max(MIDDLE + 1 - farthest, 0.0))
        if below + above < LAGS:
            product = single * ring[_at(count) + 1]
            fresh[below if way > 0 else above] += product
            fresh[LAGS - (above if way > 0 else below)] -= product
