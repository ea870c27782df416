"""What happens when a bar closes: blocks at each horizon, the desk's split, and the alert rules."""

import math

from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import BLOCK_SCORED, fire, name_leg, post, recover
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
from streamanova.kernels.robust.desk import close_desk_block
from streamanova.kernels.robust.recent import (
    LEAST_BASELINE_BLOCKS,
    confirm_change,
    jump_size,
    latest_raw_rate,
    remember,
    residual_level,
    update_ratio,
)
from streamanova.kernels.robust.rejection import FIRES, RECOVERS, add_score, judge
from streamanova.kernels.rules.gap import GAP, tell_gaps
from streamanova.kernels.rules.loss_limit import check_loss
from streamanova.kernels.state import ALERT_KINDS, HORIZON_STEP
from streamanova.model.messages import HORIZONS

IMPERFECT_HEDGE = ALERT_KINDS.index("imperfect_hedge")
DELTA_OFF = ALERT_KINDS.index("delta_off")
OVER_BUDGET = ALERT_KINDS.index("over_budget")
JUMP = ALERT_KINDS.index("jump")
DELTA_MISSING = ALERT_KINDS.index("delta_missing")
JUMP_SHOWN_BLOCKS = 8
_JUMP_ECHO_BLOCKS = 2  # one jump shows in the scores of neighbouring blocks
_LONG_HORIZONS = len(HORIZONS) - 1


@kernel
def close_bar(book: Row, hedge: Row, time: int) -> None:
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
        if scores.split.lapsed_bars >= BARS_PER_BLOCK and not hedge.firing[DELTA_MISSING]:
            name_leg(book, hedge, hedge.rules.first_leg + hedge.rules.price_legs)
            fire(book, hedge, DELTA_MISSING, time)
    check_loss(book, hedge, time, hedge.desk.v if is_slow else bar.v.previous)


@kernel
def _margined(series: Row, q: float) -> float:
    return q - NOISE_MARGIN * raw_residual(block_back(series, 2))


@kernel
def _add_to_longer_horizons(scores: Row, dx: float, dy: float, seconds: float) -> None:
    for i in range(_LONG_HORIZONS):
        bar, series = scores.long_bars[i], scores.series[i + 1]
        add_short_bar(bar, dx, dy, seconds)
        if bar.parts < HORIZON_STEP:
            return
        dx, dy, seconds = close_long_bar(bar)
        if not bar.has_previous:
            bar.has_previous = True
            return
        if add_bar(series, dx, dy, seconds) and close_block(series):
            add_capped(series.lower, _margined(series, middle_score(series)))


@kernel
def _close_blocks(book: Row, hedge: Row, time: int) -> None:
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
        _announce(book, hedge, DELTA_OFF, outcome, time)
    if delta_is_back:
        recover(book, hedge, DELTA_MISSING, time)
    recover(book, hedge, GAP, time)


@kernel
def _score_headline(book: Row, hedge: Row, time: int) -> None:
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
    _announce(book, hedge, IMPERFECT_HEDGE, outcome, time)
    _check_budget(book, hedge, time)
    _check_jump(book, hedge, time, jump)
    rate = latest_raw_rate(recent, book.scratch)
    news = post(book, hedge, BLOCK_SCORED, time).block
    news.level, news.rate, news.size = residual_level(recent), rate, rules.money_per_point
    news.earlier_rate, news.earlier_error = confirm_change(recent, rate, book.scratch)


@kernel
def _announce(book: Row, hedge: Row, kind: int, outcome: int, time: int) -> None:
    if outcome == FIRES:
        fire(book, hedge, kind, time)
    elif outcome == RECOVERS:
        recover(book, hedge, kind, time)


@kernel
def _check_budget(book: Row, hedge: Row, time: int) -> None:
    """Error that has built up cannot be undone, so as a rule only a larger budget ends this."""
    series, rules = hedge.scores.series[0], hedge.rules
    allowed = (rules.budget / rules.money_per_point) ** 2
    if math.isnan(allowed) or not error_so_far(series)[0] > allowed:
        recover(book, hedge, OVER_BUDGET, time)
    elif not hedge.firing[OVER_BUDGET] and lower_bound(series.lower, rules.level) > allowed:
        fire(book, hedge, OVER_BUDGET, time)


@kernel
def _adopt_ratio(hedge: Row, rho: float) -> None:
    """Without a delta, P&L is that of our own ratio. The first also hedges what came before it."""
    desk, bar = hedge.desk, hedge.bar
    if math.isnan(desk.beta):
        bar.v.previous = hedge.scores.early_y - rho * hedge.scores.early_x
        desk.v = bar.v.previous + (hedge.y - bar.y.previous) - rho * (hedge.x - bar.x.previous)
        bar.v.opening = hedge.grid.v = desk.v
    desk.beta = rho


@kernel
def _check_jump(book: Row, hedge: Row, time: int, size: float) -> None:
    scores = hedge.scores
    age = scores.recent.count - scores.jump_block
    if hedge.firing[JUMP] and age <= _JUMP_ECHO_BLOCKS:
        return
    if size != 0 or age >= JUMP_SHOWN_BLOCKS:
        recover(book, hedge, JUMP, time)
    if size != 0:
        scores.jump_block = scores.recent.count
        evidence = fire(book, hedge, JUMP, time)
        series = scores.series[0]
        evidence.size = size
        evidence.seconds = block_back(series, 1).seconds + block_back(series, 2).seconds
