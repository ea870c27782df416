"""What happens when a bar closes: blocks at each scale, risk, and the alert rules."""

from streamanova.kernels.book.risk import add_closed_block, add_scored_block
from streamanova.kernels.compiler import kernel
from streamanova.kernels.flow.positions import suppose_best_hedge
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import recover
from streamanova.kernels.robust.bands import WARM_UP_BLOCKS
from streamanova.kernels.robust.bars import bar_is_slow, close_means, open_bar
from streamanova.kernels.robust.blocks import close_block, fit_before_next
from streamanova.kernels.robust.candidates import score_candidates
from streamanova.kernels.robust.recent import remember
from streamanova.kernels.robust.scales import add_bar, gather, note_of
from streamanova.kernels.robust.tracks import SCALES, pnl_track
from streamanova.kernels.rules.delta_missing import check_delta
from streamanova.kernels.rules.delta_off import bet_on_ratios, watch_for_lift
from streamanova.kernels.rules.gap import GAP, tell_past_gaps
from streamanova.kernels.rules.imperfect_hedge import check_imperfect
from streamanova.kernels.rules.jump import check_jump
from streamanova.kernels.rules.loss_limit import LOSS_LIMIT, check_loss
from streamanova.kernels.rules.over_budget import check_budget
from streamanova.kernels.rules.regime_change import tell_detector

_DOUBTFUL_BARS = 3  # a bar's mean enters two changes, and each of those the next term
_BLINDNESS_BLOCKS = 16


@kernel
def close_bar(book: Row, hedge: Row, time: int) -> None:
    bar = hedge.bar
    pnl = hedge.purse.pnl if bar_is_slow(bar, time) else bar.pnl_area / bar.samples
    has_change, lapsed, seconds = bar.has_previous, bar.delta_lapsed, (time - bar.start) * 1e-9
    close_means(book, hedge)
    open_bar(book, hedge, time)
    bar.has_previous = True
    for number in range(SCALES if bar.silent else 0):
        hedge.method.doubtful_bars[number] = _DOUBTFUL_BARS
    if hedge.rules.is_held:
        check_delta(book, hedge, time, lapsed or hedge.purse.paused)
    if has_change:
        tell_past_gaps(book, hedge, time)
        if hedge.rules.is_held:
            watch_for_lift(book, hedge, time)
        _add_to_scales(book, hedge, time, seconds)
    if not (hedge.method.level.is_in_bar and hedge.firing[LOSS_LIMIT]):
        check_loss(book, hedge, time, pnl)
    hedge.method.level.is_in_bar = False


@kernel
def _add_to_scales(book: Row, hedge: Row, time: int, seconds: float) -> None:
    method = hedge.method
    for number in range(SCALES):
        scale = method.scales[number]
        if number > 0:
            seconds = gather(book, hedge, scale, seconds)
            if seconds == 0:
                return
        if add_bar(book, hedge, scale, seconds):
            close_block(book, hedge, scale)
            score_candidates(book, hedge, scale)
            if number == 0:
                _judge_block(book, hedge, time)
        method.doubtful_bars[number] = max(method.doubtful_bars[number] - 1, 0)


@kernel
def _judge_block(book: Row, hedge: Row, time: int) -> None:
    """All that needs the scratch sums comes first, since an alert's figures overwrite them."""
    now, method, rules, scale = book.closing, hedge.method, hedge.rules, hedge.method.scales[0]
    method.headline.fitted.is_current = False
    method.headline.fitted.jumped <<= 1
    if rules.is_held:
        fit_before_next(book, hedge, scale, pnl_track(book, hedge))
    if rules.tracks_pnl:
        add_closed_block(book, hedge)
        if now.has_score:
            add_scored_block(book, hedge)
    if now.has_score:
        remember(method.recent, now, note_of(hedge, scale, now.block).seconds)
        method.warm |= scale.sums.error.cautious.count >= WARM_UP_BLOCKS
        method.blindness += (now.blind - method.blindness) / _BLINDNESS_BLOCKS
    if rules.is_held:
        bet_on_ratios(book, hedge, time)
    if now.has_score:
        check_jump(book, hedge, time)
        check_imperfect(book, hedge, time)
        tell_detector(book, hedge, time)
    if rules.in_money and not rules.is_held and method.warm:
        suppose_best_hedge(book, hedge)
    check_budget(book, hedge, time)
    recover(book, hedge, GAP, time)
