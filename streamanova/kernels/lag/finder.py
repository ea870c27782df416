"""Claiming a lag: the contrast's peak must go on beating the lag in force on fresh ticks."""

import math

from streamanova.kernels.arithmetic import FAR, NEVER
from streamanova.kernels.compiler import kernel
from streamanova.kernels.lag.contrast import (
    FAST,
    FRESH,
    LAGS,
    MIDDLE,
    SLOW,
    STEP,
    contrast,
    forget_contrasts,
)
from streamanova.kernels.lag.sides import side
from streamanova.kernels.linear import copy, fill
from streamanova.kernels.memory import Row, clear
from streamanova.kernels.robust.bands import add_moment
from streamanova.model.limits import MATERIAL_LAG
from streamanova.model.times import SECOND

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
    """Start to look or, if already looking, forget all but the last minutes."""
    lag = hedge.lag
    if not hedge.rules.finds_lag:
        return
    for i in range(hedge.rules.instruments):
        own = side(book, hedge, i)
        own.search.steps_in_step = 0
        if lag.awake:
            copy(contrast(book, own, SLOW), contrast(book, own, FAST), LAGS)
        else:
            forget_contrasts(book, own)
            clear(own.search.scores)
            own.search.best = round(own.lag / STEP)
    if not lag.awake:
        forget_changes(book, hedge)
        lag.awake, lag.woke_at, lag.last_step, lag.next_look = True, time, time, time + STEP_EVERY


@kernel
def forget_changes(book: Row, hedge: Row) -> None:
    for position in range(hedge.rules.instruments + 1):
        side(book, hedge, position).search.kept = hedge.lag.wanted_from[position] = 0


@kernel
def rest_if_clear(book: Row, hedge: Row, time: int) -> None:
    """On every tick, the finder would cost more than all the rest."""
    lag, clear_of_lag = hedge.lag, True
    for i in range(hedge.rules.instruments):
        own = side(book, hedge, i)
        if own.lag != 0:
            return
        clear_of_lag &= own.search.steps_in_step >= STEPS_TO_BE_CLEAR
    if lag.leaning_since == NEVER and (clear_of_lag or time - lag.woke_at > _LONGEST_WATCH):
        lag.awake, lag.next_look = False, min(time + _REST, FAR)


@kernel
def is_holding_alerts(hedge: Row, time: int) -> bool:
    """A late leg looks like a bad hedge, so the finder gets a few minutes to say which it is."""
    return hedge.lag.leaning_since != NEVER and time - hedge.lag.leaning_since < _LONGEST_HOLD


@kernel
def leans(own: Row) -> bool:
    scores = own.search.scores
    material = abs(own.search.best * STEP - own.lag) >= MATERIAL_LAG
    return material and scores.total > _LEANING_Z * math.sqrt(scores.squares)


@kernel
def take_step(book: Row, own: Row, elapsed: float) -> bool:
    """Score the last peak on the fresh contrast, and find the next. True if it is claimed."""
    search, in_force = own.search, MIDDLE + round(own.lag / STEP)
    fresh, slow, fast = (
        contrast(book, own, FRESH),
        contrast(book, own, SLOW),
        contrast(book, own, FAST),
    )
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
