"""Finding a lag: the peak of a contrast, which must beat the lag in force on fresh ticks."""

import math
from typing import Any

import numpy as np

from streamanova.kernels.arena import singles_of
from streamanova.kernels.arithmetic import FAR, NEVER
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.lag.sides import side_of
from streamanova.kernels.linear import copy, fill
from streamanova.kernels.memory import Floats, Row, clear
from streamanova.kernels.robust.bands import add_moment
from streamanova.model.limits import MATERIAL_LAG, MOST_LAG
from streamanova.model.times import SECOND

# The Hayashi-Yoshida contrast of the target with an instrument, at each of a range of lags.
# Its peak is the lag. Slow or sticky quotes flatten it, but leave the peak at zero. Only the
# peak's place is used, so all is kept in single precision, at half the memory.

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
    """The arena cells that each side needs. Only an instrument's has contrasts."""
    return np.where(is_target, CHANGES_SIZE, CHANGES_SIZE + CONTRASTS_SIZE) // 2


@hot
def contrast(book: Row, instrument: Row, name: int) -> Floats:
    return singles_of(book, instrument.span, CHANGES_SIZE + name * (LAGS + 1), LAGS + 1)


@kernel
def forget_contrasts(book: Row, instrument: Row) -> None:
    fill(singles_of(book, instrument.span, CHANGES_SIZE, CONTRASTS_SIZE), 0.0, CONTRASTS_SIZE)


@hot
def _at(count: int) -> int:
    """Where the ring holds a change's time, in steps since the finder woke. Its size is next."""
    return 2 * (count & (_KEPT - 1))


@kernel
def note_price(book: Row, hedge: Row, offset: int, time: int, price: float) -> None:
    """Record a change of a side's price, and add it to the contrasts."""
    side, k = side_of(book, hedge, offset), hedge.rules.instruments
    ring, kept = singles_of(book, side.span, 0, CHANGES_SIZE), side.search.kept
    move = price - side.search.price
    if kept and move == 0:
        return
    hedge.lag.wanted_from[offset] = time + _STEP_NANOSECONDS
    ring[_at(kept)], ring[_at(kept) + 1] = (time - hedge.lag.woke_at) / _STEP_NANOSECONDS, move
    start, end = np.float64(ring[_at(kept - 1)]), np.float64(ring[_at(kept)])
    side.search.kept, side.search.price = kept + 1, price
    if kept and offset < k:
        _pair(book, side, side_of(book, hedge, k), start, end, move, -1)
    for i in range(k if kept and offset == k else 0):
        _pair(book, side_of(book, hedge, i), side_of(book, hedge, i), start, end, move, 1)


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


STEPS_TO_BE_CLEAR = 18
STEP_EVERY = 10 * SECOND
_REST, _LONGEST_WATCH, _LONGEST_HOLD = (60 * SECOND * minutes for minutes in (90, 15, 8))
_SLOW_HALF_LIFE, _FAST_HALF_LIFE = 1800.0, 120.0
_ADVANTAGE = 1.05  # that the lag in force has over another
_LEAST_SCORES, _TUNING, _LEVEL = 8, 20.0, 0.004
_LEANING_Z = 1.5
_STILL_A_PEAK = 0.7  # of the fast contrast's highest
_NEIGHBOURS = 0.5  # on synchronous ticks three lags nearly tie, and the middle one is right


@kernel
def wake(book: Row, hedge: Row, time: int) -> None:
    """Start looking for a lag or, if already looking, forget all but the last minutes."""
    lag = hedge.lag
    if not hedge.rules.finds_lag:
        return
    for i in range(hedge.rules.instruments):
        side = side_of(book, hedge, i)
        side.search.steps_in_step = 0
        if lag.awake:
            copy(contrast(book, side, SLOW), contrast(book, side, FAST), LAGS)
        else:
            forget_contrasts(book, side)
            clear(side.search.scores)
            side.search.best = round(side.lag / STEP)
    if not lag.awake:
        forget_changes(book, hedge)
        lag.awake, lag.woke_at, lag.last_step, lag.next_look = True, time, time, time + STEP_EVERY


@kernel
def forget_changes(book: Row, hedge: Row) -> None:
    for offset in range(hedge.rules.instruments + 1):
        side_of(book, hedge, offset).search.kept = hedge.lag.wanted_from[offset] = 0


@kernel
def rest_if_clear(book: Row, hedge: Row, time: int) -> None:
    """Pause the finder if it has seen no lag, as it costs more than all the rest of a tick."""
    lag, clear_of_lag = hedge.lag, True
    for i in range(hedge.rules.instruments):
        side = side_of(book, hedge, i)
        if side.lag != 0:
            return
        clear_of_lag &= side.search.steps_in_step >= STEPS_TO_BE_CLEAR
    if lag.leaning_since == NEVER and (clear_of_lag or time - lag.woke_at > _LONGEST_WATCH):
        lag.awake, lag.next_look = False, min(time + _REST, FAR)


@kernel
def is_holding_alerts(hedge: Row, time: int) -> bool:
    """Whether alerts wait for the finder: a late leg looks like a bad hedge until it is found."""
    return hedge.lag.leaning_since != NEVER and time - hedge.lag.leaning_since < _LONGEST_HOLD


@kernel
def leans(side: Row) -> bool:
    scores = side.search.scores
    material = abs(side.search.best * STEP - side.lag) >= MATERIAL_LAG
    return material and scores.total > _LEANING_Z * math.sqrt(scores.squares)


@kernel
def take_step(book: Row, side: Row, elapsed: float) -> bool:
    """Score the last peak on the fresh contrast, and find the next. True if it is claimed."""
    search, in_force = side.search, MIDDLE + round(side.lag / STEP)
    fresh = contrast(book, side, FRESH)
    slow = contrast(book, side, SLOW)
    fast = contrast(book, side, FAST)
    for i in range(1, LAGS):
        fresh[i] += fresh[i - 1]
    if MIDDLE + search.best != in_force:
        # The fast contrast gives the sign, which changes when a ratio crosses zero.
        rival = math.copysign(_ADVANTAGE, fast[in_force]) * fresh[in_force]
        score = search.sign * fresh[MIDDLE + search.best] - rival
        if score != 0:
            add_moment(search.scores, score)
    slow_decay, fast_decay = 0.5 ** (elapsed / _SLOW_HALF_LIFE), 0.5 ** (elapsed / _FAST_HALF_LIFE)
    fast_peak = 0.0
    for i in range(LAGS):
        slow[i], fast[i] = slow[i] * slow_decay + fresh[i], fast[i] * fast_decay + fresh[i]
        fast_peak = max(fast_peak, abs(fast[i]))
    fill(fresh, 0.0, LAGS + 1)
    peak, highest = in_force, 0.0
    for i in range(LAGS):
        height = abs(slow[i] + _NEIGHBOURS * (slow[max(i - 1, 0)] + slow[min(i + 1, LAGS - 1)]))
        if height > highest:
            peak, highest = i, height
    if abs(slow[peak]) <= _ADVANTAGE * abs(slow[MIDDLE]):  # no lag is the likeliest of equals
        peak = MIDDLE
    if abs(slow[peak]) <= _ADVANTAGE * abs(slow[in_force]):
        peak = in_force
    search.best, search.sign = peak - MIDDLE, 1 if slow[peak] > 0 else -1
    in_step = abs(peak - in_force) * STEP < MATERIAL_LAG
    in_step &= abs(fast[in_force]) >= _STILL_A_PEAK * fast_peak
    search.steps_in_step = search.steps_in_step + 1 if in_step else 0
    claimed = peak != in_force and _is_convincing(search.scores)
    if claimed or peak == in_force or search.scores.total < 0:
        clear(search.scores)
    return claimed


@kernel
def _is_convincing(scores: Row) -> bool:
    if scores.count < _LEAST_SCORES:
        return False
    spread = math.sqrt(1 + scores.count / _TUNING)
    bound = 2 * (1 + _TUNING / scores.count) * math.log(1 + spread / _LEVEL) * scores.squares
    return scores.total > math.sqrt(bound)
