"""Candidates: how much of the error each further symbol would remove.

A candidate is hedged with the instruments as the target is. Its gain is the squared correlation of
the two residuals.
"""

import math

from streamanova.kernels import scratch
from streamanova.kernels.arithmetic import NAN, clip
from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Floats, Row
from streamanova.kernels.robust.bands import WARM_UP_BLOCKS, boundary
from streamanova.kernels.robust.blocks import block_sums, fit_before_next, hedge_twice
from streamanova.kernels.robust.scales import wait_of
from streamanova.kernels.robust.tracks import SCALES, history, track_of
from streamanova.kernels.sizes import TERMS
from streamanova.model.messages import HORIZONS

_LEAST_OF_RAW = 0.25  # a sum of scores is taken as at least this share of the raw residuals
_SHARED_NOISE = 0.2  # of the raw covariation
_COPY = 1e-9  # of its variation: with less left by the instruments, it is one of them
_CHANGES_PER_REFRESH = 0.5  # a candidate with fewer is too slow for the bars


@kernel
def _score(scale: Row, block: int, one: Floats, other: Floats) -> float:
    same, across = block_sums(scale, block, one, other)
    return same + 2 * across


@kernel
def score_candidates(book: Row, hedge: Row, scale: Row) -> None:
    closing, rules = book.closing, hedge.rules
    for offset in range(rules.instruments + 1, rules.first_part_track):
        track = track_of(book, hedge, offset)
        sums = track.candidate[scale.rules.number]
        fit_before_next(book, hedge, scale, track)
        sums.bars += TERMS * (track.changes > 0)
        # One that came late has first to fill the blocks that are waiting, and some before them.
        if not closing.tested or sums.bars < TERMS * min(scale.run.closed, 2 * wait_of(hedge)):
            continue
        before, after = hedge_twice(book, hedge, scale, track)
        y_before, y_after = scratch.kept(book, scratch.BEFORE), scratch.kept(book, scratch.AFTER)
        q, v = closing.q, _score(scale, closing.block, before, after)
        s = (
            _score(scale, closing.block, y_before, after)
            + _score(scale, closing.block, before, y_after)
        ) / 2
        sums.blocks += 1
        sums.q, sums.s, sums.v = sums.q + q, sums.s + s, sums.v + v
        sums.qq, sums.qs, sums.qv = sums.qq + q * q, sums.qs + q * s, sums.qv + q * v
        sums.ss, sums.sv, sums.vv = sums.ss + s * s, sums.sv + s * v, sums.vv + v * v
        changes = history(book, track, scale)
        sums.own_variation += block_sums(scale, closing.block, changes, changes)[0]
        sums.raw_q += closing.raw
        sums.raw_s += block_sums(scale, closing.block, y_before, before)[0]
        sums.raw_v += block_sums(scale, closing.block, before, before)[0]


@kernel
def candidate_count(hedge: Row) -> int:
    return hedge.rules.first_part_track - hedge.rules.instruments - 1


@kernel
def measure_candidate(book: Row, hedge: Row, offset: int) -> tuple[float, float, float, bool]:
    """Its gain, that gain's lower bound, its ratio, and whether the gain is understated.

    It is measured on the shortest bars for which it is quick enough.
    """
    track = track_of(book, hedge, hedge.rules.instruments + 1 + offset)
    if track.changes == 0:
        return NAN, NAN, NAN, False  # it has not ticked, which is not the same as slow
    chosen, pace = -1, track.changes / max(hedge.bar.all_refreshes - track.refreshes_before, 1)
    understated = pace < _CHANGES_PER_REFRESH
    for number in range(SCALES):
        if track.candidate[number].blocks >= WARM_UP_BLOCKS:
            chosen, understated = number, pace * HORIZONS[number] < _CHANGES_PER_REFRESH
            if not understated:
                break
    if chosen < 0:
        return NAN, NAN, NAN, understated
    gain, low, ratio = _gain(track.candidate[chosen], hedge.rules.level / candidate_count(hedge))
    return gain, low, ratio, understated


@kernel
def _gain(sums: Row, level: float) -> tuple[float, float, float]:
    q, v = max(sums.q, _LEAST_OF_RAW * sums.raw_q), max(sums.v, _LEAST_OF_RAW * sums.raw_v)
    if not (q > 0 and v > _COPY * sums.own_variation):
        return 0.0, 0.0, 0.0
    size, wq, wv = math.sqrt(q) * math.sqrt(v), -sums.s / (2 * q), -sums.s / (2 * v)
    spread = wq * wq * sums.qq + sums.ss + wv * wv * sums.vv
    spread += 2 * (wq * sums.qs + wv * sums.sv + wq * wv * sums.qv)
    correlation, error = abs(sums.s) / size, math.sqrt(max(spread, 0.0)) / size
    freedom = sums.blocks - 1
    errors = math.sqrt(freedom * math.expm1(boundary(sums.blocks, level) ** 2 / freedom))
    low = max(correlation - _SHARED_NOISE * abs(sums.raw_s) / size - errors * error, 0.0)
    gain = clip(correlation**2 - error**2, 0.0, 1.0)
    return gain, min(low * low, gain), sums.s / v
