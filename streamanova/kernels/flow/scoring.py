"""What happens when a bar closes: blocks at each horizon, the desk's split, and the alert rules."""

import math

from streamanova.kernels import state as s
from streamanova.kernels.compiler import Record, kernel
from streamanova.kernels.desk import close_desk_block
from streamanova.kernels.gaps import tell_gaps
from streamanova.kernels.loss import check_loss
from streamanova.kernels.outbox import BLOCK_SCORED, fire, post, recover
from streamanova.kernels.robust.bars import (
    add_short_bar,
    bar_is_slow,
    close_long_bar,
    close_mean,
    open_bar,
)
from streamanova.kernels.robust.blocks import (
    BARS_PER_BLOCK,
    NOISE_MARGIN,
    add_bar,
    block_back,
    close_block,
    covariations,
    error_so_far,
    middle_score,
    raw_residual,
    scored_total,
)
from streamanova.kernels.robust.bounds import add_capped, lower_bound
from streamanova.kernels.robust.recent import (
    LEAST_BASELINE_BLOCKS,
    confirm_change,
    jump_size,
    latest_raw_rate,
    remember,
    residual_level,
    update_ratio,
)
from streamanova.kernels.robust.rejection import RECOVERED, REJECTED, add_score, judge

JUMP_SHOWN_BLOCKS = 8
_JUMP_ECHO_BLOCKS = 2  # one jump shows in the scores of neighbouring blocks
_LONG_HORIZONS = len(s.HORIZONS) - 1


@kernel
def close_bar(book: Record, hedge: Record, time: int) -> None:
    bar, scores = hedge.bar, hedge.scores
    length = time - bar.start
    is_slow = bar_is_slow(bar, time, hedge.rules.horizon)  # so that its mean is old news
    dx, dy, dv = close_mean(bar.x, length), close_mean(bar.y, length), close_mean(bar.v, length)
    has_change, lapsed, seconds = bar.has_previous, bar.delta_lapsed, length * 1e-9
    bar.has_previous = True
    open_bar(bar, time, hedge.x, hedge.y, hedge.desk.v)
    if lapsed:
        scores.split.spoilt_bars = 3  # a bar's mean enters two changes, and each of those the next
    if has_change:
        tell_gaps(book, hedge, time)
        _add_to_longer_horizons(scores, dx, dy, seconds)
        if math.isnan(hedge.desk.beta):
            scores.early_x, scores.early_y = scores.early_x + dx, scores.early_y + dy
        if hedge.rules.has_delta:
            scores.split.block_is_spoilt |= scores.split.spoilt_bars > 0
            scores.split.spoilt_bars = max(scores.split.spoilt_bars - 1, 0)
            add_bar(scores.split.series, dx, dv, seconds)
        if add_bar(scores.series[0], dx, dy, seconds):
            _close_blocks(book, hedge, time)
    if hedge.rules.has_delta:
        scores.split.lapsed_bars = scores.split.lapsed_bars + 1 if lapsed else 0
        if scores.split.lapsed_bars >= BARS_PER_BLOCK and not hedge.firing[s.DELTA_MISSING]:
            fire(book, hedge, s.DELTA_MISSING, time)
    check_loss(book, hedge, time, hedge.desk.v if is_slow else bar.v.previous)


@kernel
def _margined(series: Record, q: float) -> float:
    return q - NOISE_MARGIN * raw_residual(block_back(series, 2))


@kernel
def _add_to_longer_horizons(scores: Record, dx: float, dy: float, seconds: float) -> None:
    for i in range(_LONG_HORIZONS):
        bar, series = scores.long_bars[i], scores.series[i + 1]
        add_short_bar(bar, dx, dy, seconds)
        if bar.parts < s.HORIZON_STEP:
            return
        dx, dy, seconds = close_long_bar(bar)
        if not bar.has_previous:
            bar.has_previous = True
            return
        if add_bar(series, dx, dy, seconds) and close_block(series):
            add_capped(series.lower, _margined(series, middle_score(series)))


@kernel
def _close_blocks(book: Record, hedge: Record, time: int) -> None:
    scores, rules = hedge.scores, hedge.rules
    series, split = scores.series[0], scores.split
    delta_is_back = rules.has_delta and not split.block_is_spoilt
    desk_scored = rules.has_delta and close_desk_block(
        split, covariations(block_back(series, 0))[2]
    )
    if close_block(series):
        _score_headline(book, hedge, time)
    if desk_scored:
        outcome = judge(
            split.test, split.series.lower, split.target_total, rules.delta_tolerance, rules.level
        )
        _announce(book, hedge, s.DELTA_OFF, outcome, time)
    if delta_is_back:
        recover(book, hedge, s.DELTA_MISSING, time)
    recover(book, hedge, s.GAP, time)


@kernel
def _score_headline(book: Record, hedge: Record, time: int) -> None:
    scores, rules = hedge.scores, hedge.rules
    series, recent = scores.series[0], scores.recent
    q = middle_score(series)
    remember(recent, series, q)
    jump = jump_size(recent, series, book.scratch)
    update_ratio(recent, jump != 0)
    own_ratio = rules.tracks_pnl and not rules.has_delta
    if own_ratio and recent.count >= LEAST_BASELINE_BLOCKS and math.isfinite(recent.rho):
        _adopt_ratio(hedge, recent.rho)
    block_total = covariations(block_back(series, 2))[2]
    add_score(scores.test, series.lower, _margined(series, q), block_total)
    outcome = judge(scores.test, series.lower, scored_total(series), rules.tolerance, rules.level)
    _announce(book, hedge, s.IMPERFECT_HEDGE, outcome, time)
    _check_budget(book, hedge, time)
    _check_jump(book, hedge, time, jump)
    rate = latest_raw_rate(recent, book.scratch)
    values = post(book, hedge, BLOCK_SCORED, time, 0).values
    values[0], values[1] = residual_level(recent), rate
    values[2], values[3] = confirm_change(recent, rate, book.scratch)


@kernel
def _announce(book: Record, hedge: Record, kind: int, outcome: int, time: int) -> None:
    if outcome == REJECTED:
        fire(book, hedge, kind, time)
    elif outcome == RECOVERED:
        recover(book, hedge, kind, time)


@kernel
def _check_budget(book: Record, hedge: Record, time: int) -> None:
    """Error that has built up cannot be undone, so as a rule only a larger budget ends this."""
    series, rules = hedge.scores.series[0], hedge.rules
    allowed = (rules.budget / rules.money_per_point) ** 2
    if math.isnan(allowed) or not error_so_far(series)[0] > allowed:
        recover(book, hedge, s.OVER_BUDGET, time)
    elif not hedge.firing[s.OVER_BUDGET] and lower_bound(series.lower, rules.level) > allowed:
        fire(book, hedge, s.OVER_BUDGET, time)


@kernel
def _adopt_ratio(hedge: Record, rho: float) -> None:
    """Without a delta, P&L is that of our own ratio. The first also hedges what came before it."""
    desk, bar = hedge.desk, hedge.bar
    if math.isnan(desk.beta):
        bar.v.previous = hedge.scores.early_y - rho * hedge.scores.early_x
        desk.v = bar.v.previous + (hedge.y - bar.y.previous) - rho * (hedge.x - bar.x.previous)
        bar.v.opening = hedge.grid.v = desk.v
    desk.beta = rho


@kernel
def _check_jump(book: Record, hedge: Record, time: int, size: float) -> None:
    scores = hedge.scores
    age = scores.recent.count - scores.jump_block
    if hedge.firing[s.JUMP] and age <= _JUMP_ECHO_BLOCKS:
        return
    if size != 0 or age >= JUMP_SHOWN_BLOCKS:
        recover(book, hedge, s.JUMP, time)
    if size != 0:
        scores.jump_block = scores.recent.count
        values = fire(book, hedge, s.JUMP, time).values
        series = scores.series[0]
        values[0], values[1] = size, block_back(series, 1).seconds + block_back(series, 2).seconds
