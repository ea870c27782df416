"""What happens when a bar closes: blocks at each scale, risk, and the alert rules."""

from streamanova.kernels.advice.following import (
    add_to_record,
    follow_advice,
    keep_score,
    review_lift,
)
from streamanova.kernels.advice.mixture import learn_block
from streamanova.kernels.advice.outlook import add_to_forecast, survey
from streamanova.kernels.advice.tables import adviser_of
from streamanova.kernels.arithmetic import NEVER
from streamanova.kernels.compiler import kernel
from streamanova.kernels.flow.positions import suppose_best_hedge
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import recover
from streamanova.kernels.outbox.money import read_risk
from streamanova.kernels.position.risk import add_closed_block, add_scored_block
from streamanova.kernels.robust.bands import WARM_UP_BLOCKS
from streamanova.kernels.robust.bars import bar_is_slow, close_means, open_bar
from streamanova.kernels.robust.blocks import close_block, fit_before_next
from streamanova.kernels.robust.candidates import score_candidates
from streamanova.kernels.robust.recent import remember
from streamanova.kernels.robust.scales import add_bar, gather, note_of
from streamanova.kernels.robust.tracks import SCALES, pnl_track
from streamanova.kernels.rules import hedging
from streamanova.kernels.rules.data import GAP, check_delta, report_past_gaps
from streamanova.kernels.rules.money import LOSS_LIMIT, check_budget, check_budget_ahead, check_loss

_DOUBTFUL_BARS = 3  # a bar's mean enters two changes, and each of those the next term
_BLINDNESS_BLOCKS = 16


@kernel
def close_bar(book: Row, hedge: Row, time: int) -> None:
    bar = hedge.bar
    pnl = hedge.position.pnl if bar_is_slow(bar, time) else bar.pnl_area / bar.samples
    has_change, lapsed, seconds = bar.has_previous, bar.delta_lapsed, (time - bar.start) * 1e-9
    close_means(book, hedge)
    open_bar(book, hedge, time)
    bar.has_previous = True
    for number in range(SCALES if bar.silent else 0):
        hedge.method.doubtful_bars[number] = _DOUBTFUL_BARS
    if hedge.rules.is_held:
        check_delta(book, hedge, time, lapsed or hedge.position.paused)
    if has_change:
        report_past_gaps(book, hedge, time)
        has_traded, closed = hedge.lift.changed_at != NEVER, hedge.method.scales[0].run.closed
        is_due = hedge.rules.is_held and _follow_position(book, hedge, time, seconds)
        _add_to_scales(book, hedge, time, seconds)
        if is_due:
            follow_advice(book, hedge, read_risk(hedge, 0.0)[0])
        if hedge.rules.budget > 0:
            is_news = has_traded or closed != hedge.method.scales[0].run.closed
            if is_news or adviser_of(book, hedge).overrun_since:
                check_budget_ahead(book, hedge, time)
    if not (hedge.method.level.is_in_bar and hedge.firing[LOSS_LIMIT]):
        check_loss(book, hedge, time, pnl)
    hedge.method.level.is_in_bar = False


@kernel
def _follow_position(book: Row, hedge: Row, time: int, seconds: float) -> bool:
    """Give the adviser a bar. True if its follower is due to take advice."""
    lift = adviser_of(book, hedge).lift
    lifted_cost, is_known = lift.cost if lift.is_on else 0.0, survey(book, hedge).is_known
    changed_at, hedge.lift.changed_at = hedge.lift.changed_at, NEVER
    add_to_record(book, hedge, seconds)
    review_lift(book, hedge, seconds, changed_at != NEVER)
    is_due = hedge.rules.in_money and hedge.position.counts and keep_score(book, hedge, seconds)
    if is_known:
        hedging.watch_position(book, hedge, time, changed_at, lifted_cost)
    else:
        hedge.lift.since = NEVER
    return is_due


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
    """Run the rules on a block. Those that need the window's sums go before any that can fire."""
    closing, method, rules, scale = book.closing, hedge.method, hedge.rules, hedge.method.scales[0]
    method.headline.fitted.is_current = False
    method.headline.fitted.jumped <<= 1
    if rules.is_held:
        fit_before_next(book, hedge, scale, pnl_track(book, hedge))
    if rules.tracks_pnl:
        add_closed_block(book, hedge)
        if closing.has_score:
            add_scored_block(book, hedge)
    if closing.has_score:
        remember(method.recent, closing, note_of(hedge, scale, closing.block).seconds)
        method.warm |= scale.sums.error.cautious.count >= WARM_UP_BLOCKS
        method.blindness += (closing.blind - method.blindness) / _BLINDNESS_BLOCKS
    if rules.is_held:
        hedging.bet_on_ratios(book, hedge, time)
    if closing.has_score:
        hedging.check_jump(book, hedge, time)
        hedging.check_imperfect(book, hedge, time)
        hedging.post_block_score(book, hedge, time)
    if rules.is_held and hedge.lag.leaning_since == NEVER:
        learn_block(book, hedge, time)
    if rules.tracks_pnl and closing.has_score:
        add_to_forecast(book, hedge, time)
    if rules.in_money and not rules.is_held and method.warm:
        suppose_best_hedge(book, hedge)
    check_budget(book, hedge, time)
    recover(book, hedge, GAP, time)
