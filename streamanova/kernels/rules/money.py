"""Rules for the alerts about money."""

import math

from streamanova.kernels.compiler import kernel
from streamanova.kernels.lag.finder import is_holding_alerts
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import fire, recover
from streamanova.kernels.outbox.money import read_risk
from streamanova.kernels.paper import SAMPLED, vector
from streamanova.kernels.position.pnl import holding_of
from streamanova.kernels.robust.tracks import track_of
from streamanova.kernels.state import kind_number

# `loss_limit`: the signed P&L, read where one leg ticking before the other cannot fake a loss.

LOSS_LIMIT = kind_number("loss_limit")
_RECOVERS_AT = 0.5  # of the limit


@kernel
def check_loss(book: Row, hedge: Row, time: int, pnl: float) -> None:
    """Fire or recover on `pnl`: a bar's mean or, in a slow bar, the P&L once all legs ticked."""
    if not hedge.firing[LOSS_LIMIT]:
        if -pnl > hedge.rules.loss_limit:
            _fire_loss(book, hedge, time, -pnl)
    elif not -pnl > _RECOVERS_AT * hedge.rules.loss_limit:
        recover(book, hedge, LOSS_LIMIT, time)


@kernel
def check_last_loss(book: Row, hedge: Row, time: int) -> None:
    """Check the loss at the last sample, for a bar that may never close, as in a halt.

    No mean evens out the legs' timing here, so the instruments' last moves count as doubt.
    """
    if not hedge.session.running or hedge.session.frozen or hedge.firing[LOSS_LIMIT]:
        return
    sampled, loss, doubt = vector(book, hedge, SAMPLED), -hedge.paper.grid.pnl, 0.0
    for i in range(hedge.rules.instruments):
        track = track_of(book, hedge, i)
        move = sampled[i] - (track.previous if hedge.bar.has_previous else track.opening)
        doubt += 0.0 if math.isnan(move) else abs(holding_of(book, hedge, i).held * move)
    if loss - doubt > hedge.rules.loss_limit:
        _fire_loss(book, hedge, time, loss)


@kernel
def _fire_loss(book: Row, hedge: Row, time: int, loss: float) -> None:
    hedge.position.breached_limit = hedge.rules.loss_limit
    fire(book, hedge, LOSS_LIMIT, time).loss = loss


@kernel
def follow_limit(book: Row, hedge: Row, time: int) -> None:
    """After a reload, end the alert if its limit has been removed or raised above the loss."""
    limit = hedge.rules.loss_limit
    if limit != hedge.position.breached_limit and not -hedge.position.pnl > limit:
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
