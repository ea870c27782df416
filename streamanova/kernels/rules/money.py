"""Rules for the alerts about money."""

import math

from streamanova.kernels.advice.outlook import foresee
from streamanova.kernels.advice.tables import adviser_of
from streamanova.kernels.arithmetic import NAN
from streamanova.kernels.compiler import kernel
from streamanova.kernels.forecast import describe_overrun, is_overrun
from streamanova.kernels.lag.finder import is_holding_alerts
from streamanova.kernels.ledger.accounts import RECOVERS_AT
from streamanova.kernels.ledger.rolling import note_total
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import fire, give_way, recover
from streamanova.kernels.outbox.money import read_risk
from streamanova.kernels.outbox.pnl import loss_now, read_pnl
from streamanova.kernels.paper import SAMPLED, vector
from streamanova.kernels.position.pnl import holding_of
from streamanova.kernels.robust.tracks import track_of
from streamanova.kernels.state import channel_at, kind_number, leg_of
from streamanova.model.times import SECOND

# `loss_limit`: the signed P&L, read where one leg ticking before the other cannot fake a loss.

LOSS_LIMIT = kind_number("loss_limit")
_LEAST_BREACH = 3 * SECOND


@kernel
def _loss_at(book: Row, hedge: Row, moves: float) -> float:
    """The loss when the sum of the moves stood at `moves`, with all that has been entered since.

    A leg that has yet to open may offset the others' night, which is left out for a while.
    """
    if math.isnan(hedge.rules.loss_limit):
        return NAN
    position, reading = hedge.position, read_pnl(book, hedge)
    if math.isnan(reading.pnl):
        reading.pnl = 0.0
    if reading.awaits_open and hedge.clock - hedge.session.began < hedge.rules.max_gap:
        reading.overnight = 0.0
    elif hedge.rules.loss_from > 0:
        night = 0.0 if math.isnan(reading.overnight) else reading.overnight
        total = position.earlier_sessions + night + reading.pnl
        note_total(
            hedge.history, hedge.rules.loss_from, hedge.clock, total, total - night - reading.pnl
        )
    return loss_now(hedge, reading) + (position.pnl - moves)


@kernel
def check_loss(book: Row, hedge: Row, time: int, moves: float) -> None:
    """Fire or recover at a bar's mean of the moves or, in a slow bar, once all legs have ticked."""
    loss = _loss_at(book, hedge, moves)
    if not hedge.firing[LOSS_LIMIT]:
        if loss > hedge.rules.loss_limit:
            _fire_loss(book, hedge, time, loss)
    elif not loss > RECOVERS_AT * hedge.rules.loss_limit:
        recover(book, hedge, LOSS_LIMIT, time)


@kernel
def check_quoted_loss(book: Row, hedge: Row, time: int) -> None:
    """A leg that has lost its bid gives no more bars, but the ledger goes on marking it."""
    if not math.isnan(hedge.rules.loss_limit) and read_pnl(book, hedge).has_no_bid:
        check_loss(book, hedge, time, hedge.position.pnl)


@kernel
def check_last_loss(book: Row, hedge: Row, time: int) -> None:
    """Check the loss at the last sample, for a bar that may never close, as in a halt.

    No mean evens out the legs' timing here, so the instruments' last moves count as doubt.
    """
    if not hedge.session.running or hedge.session.frozen or hedge.firing[LOSS_LIMIT]:
        return
    sampled, doubt = vector(book, hedge, SAMPLED), 0.0
    loss = _loss_at(book, hedge, hedge.paper.grid.pnl)
    for i in range(hedge.rules.instruments):
        track = track_of(book, hedge, i)
        move = sampled[i] - (track.previous if hedge.bar.has_previous else track.opening)
        doubt += 0.0 if math.isnan(move) else abs(holding_of(book, hedge, i).held * move)
    if loss - doubt > hedge.rules.loss_limit:
        _fire_loss(book, hedge, time, loss)


@kernel
def check_latest_loss(book: Row, hedge: Row, elapsed: int) -> None:
    """Check the loss at prices that no bar will take. It must last, as the legs tick in turn."""
    if math.isnan(hedge.rules.loss_limit) or hedge.firing[LOSS_LIMIT]:
        return
    moves = hedge.position.pnl
    for offset in range(0 if hedge.rules.has_account else hedge.rules.price_legs):
        leg, holding = leg_of(book, hedge, offset), holding_of(book, hedge, offset)
        move = channel_at(book.channels, leg.rules.channel).price - holding.mark
        if holding.opened and not (leg.rules.is_converted or math.isnan(move)):
            moves += holding.held * move
    loss, clocks = _loss_at(book, hedge, moves), hedge.clocks
    clocks.breached_for = clocks.breached_for + elapsed if loss > hedge.rules.loss_limit else 0
    if clocks.breached_for >= _LEAST_BREACH:
        _fire_loss(book, hedge, hedge.clock, loss)


@kernel
def _fire_loss(book: Row, hedge: Row, time: int, loss: float) -> None:
    hedge.position.breached_limit = hedge.rules.loss_limit
    fire(book, hedge, LOSS_LIMIT, time).loss = loss


@kernel
def follow_limit(book: Row, hedge: Row, time: int) -> None:
    """After a reload, end the alert if its limit has been removed or raised above the loss."""
    limit = hedge.rules.loss_limit
    if not hedge.firing[LOSS_LIMIT]:
        return
    loss = _loss_at(book, hedge, hedge.position.pnl)
    if limit != hedge.position.breached_limit and not loss > limit:
        recover(book, hedge, LOSS_LIMIT, time)


# `over_budget`: the session's risk is shown to be over the budget.

OVER_BUDGET = kind_number("over_budget")


@kernel
def check_budget(book: Row, hedge: Row, time: int) -> None:
    """Fire or recover. Risk only builds up, so as a rule only a larger budget ends the alert."""
    allowed = hedge.rules.budget**2
    if math.isnan(allowed):
        recover(book, hedge, OVER_BUDGET, time)
        return
    risk, surely, _, _ = read_risk(hedge, 0.0)
    if not risk > allowed:
        recover(book, hedge, OVER_BUDGET, time)
    elif surely > allowed and not (hedge.firing[OVER_BUDGET] or is_holding_alerts(hedge, time)):
        fire(book, hedge, OVER_BUDGET, time)


# `budget_ahead`: what is held now is clearly on course to pass the budget, or the risk has done so.

BUDGET_AHEAD = kind_number("budget_ahead")


@kernel
def check_budget_ahead(book: Row, hedge: Row, time: int) -> None:
    """Legs that fill within the grace raise nothing. `over_budget` takes its place."""
    if math.isnan(hedge.rules.budget):
        recover(book, hedge, BUDGET_AHEAD, time)
        return
    adviser, is_firing = adviser_of(book, hedge), hedge.firing[BUDGET_AHEAD] != 0
    since, adviser.overrun_since = adviser.overrun_since, 0
    if hedge.firing[OVER_BUDGET]:
        give_way(book, hedge, BUDGET_AHEAD, time)
        return
    risk, outlook = read_risk(hedge, 0.0)[0], foresee(book, hedge)
    is_read = risk > 0 and (hedge.method.warm or is_firing)
    room, to_come = hedge.rules.budget**2 - (risk if is_read else 0.0), outlook.to_come
    if math.isnan(to_come):
        return
    if not is_overrun(is_firing, room, to_come, outlook.clearly_to_come):
        recover(book, hedge, BUDGET_AHEAD, time)
    elif not is_firing:
        adviser.overrun_since = min(since, time) if since else time
        has_lasted = time - adviser.overrun_since >= hedge.rules.rehedge_grace
        if has_lasted and not is_holding_alerts(hedge, time):
            evidence = fire(book, hedge, BUDGET_AHEAD, time)
            evidence.cut, evidence.seconds = describe_overrun(adviser.forecast, time, room, to_come)
