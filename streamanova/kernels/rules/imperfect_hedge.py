"""`imperfect_hedge`: even the best ratios leave more than the tolerance."""

from streamanova.kernels.compiler import kernel
from streamanova.kernels.lag.finder import is_holding_alerts, wake
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import fire_again, recover
from streamanova.kernels.outbox.status import IMPERFECT_HEDGE
from streamanova.kernels.robust.bands import lower_bound
from streamanova.kernels.robust.bet import has_turned, is_won, place_bet
from streamanova.kernels.robust.blocks import measured_total
from streamanova.kernels.robust.candidates import has_shown_candidate
from streamanova.kernels.robust.scales import note_of

# Of the window's residual: for clipping and leftover noise, and for scores that move with it.
_MARGIN, _DRIFT_MARGIN = 0.15, 20.0
_CAUTION = 10.0  # lowers the stake near a tolerance
_BREAK_STREAK = 3


@kernel
def check_imperfect(book: Row, hedge: Row, time: int) -> None:
    now, method, tolerance = book.closing, hedge.method, hedge.rules.tolerance
    scale, bet = method.scales[0], method.imperfect
    if not now.tested:
        return
    residual = now.residual * now.reweighting
    margin = (_MARGIN + _DRIFT_MARGIN * now.drift) * residual + now.floor
    excess = now.q_star - tolerance * now.kyy_star - margin
    score = excess / (residual + _CAUTION * tolerance * now.yy)
    blind = now.blind or note_of(hedge, scale, now.block).doubtful
    place_bet(bet, score, note_of(hedge, scale, scale.run.closed - 1).seconds, blind)
    if hedge.firing[IMPERFECT_HEDGE]:
        method.bound_has_fired = method.bound_has_fired or _bound_is_over(hedge)
        if has_turned(bet):
            bet.wealth = 0.0
            recover(book, hedge, IMPERFECT_HEDGE, time)
        elif not method.named_candidate and has_shown_candidate(book, hedge):
            _fire(book, hedge, time)  # it fired before it could say what to add
        return
    if bet.streak == _BREAK_STREAK:
        wake(book, hedge, time)
    by_bound = not method.bound_has_fired and _bound_is_over(hedge)
    if (by_bound or is_won(bet, hedge.rules.level)) and not is_holding_alerts(hedge, time):
        method.bound_has_fired |= by_bound
        bet.age, bet.most_wealth = 0, max(bet.most_wealth, 1 / hedge.rules.level)
        _fire(book, hedge, time)
        wake(book, hedge, time)


@kernel
def _fire(book: Row, hedge: Row, time: int) -> None:
    hedge.method.named_candidate = has_shown_candidate(book, hedge)
    fire_again(book, hedge, IMPERFECT_HEDGE, time)


@kernel
def _bound_is_over(hedge: Row) -> bool:
    sums = hedge.method.scales[0].sums
    return lower_bound(sums.error, hedge.rules.level) > hedge.rules.tolerance * measured_total(sums)
