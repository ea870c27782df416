"""`loss_limit`: the signed P&L, read where one leg ticking before the other cannot fake a loss."""

import math

from streamanova.kernels.book.pnl import holding
from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import fire, recover
from streamanova.kernels.paper.anova import SAMPLED, vector
from streamanova.kernels.robust.tracks import track
from streamanova.kernels.state import kind_number

LOSS_LIMIT = kind_number("loss_limit")
_RECOVERS_AT = 0.5  # of the limit


@kernel
def check_loss(book: Row, hedge: Row, time: int, pnl: float) -> None:
    """`pnl` is a bar's mean or, in a slow bar, the P&L after all legs have ticked."""
    if not hedge.firing[LOSS_LIMIT]:
        if -pnl > hedge.rules.loss_limit:
            _fire(book, hedge, time, -pnl)
    elif not -pnl > _RECOVERS_AT * hedge.rules.loss_limit:
        recover(book, hedge, LOSS_LIMIT, time)


@kernel
def check_last_loss(book: Row, hedge: Row, time: int) -> None:
    """For a bar that may never close, as when a crash ends in a halt: use the last sample.

    No mean evens out the legs' timing here, so the instruments' last moves count as doubt.
    """
    if not hedge.running or hedge.frozen or hedge.firing[LOSS_LIMIT]:
        return
    sampled, loss, doubt = vector(book, hedge, SAMPLED), -hedge.paper.grid.pnl, 0.0
    for i in range(hedge.rules.instruments):
        own = track(book, hedge, i)
        move = sampled[i] - (own.previous if hedge.bar.has_previous else own.opening)
        doubt += 0.0 if math.isnan(move) else abs(holding(book, hedge, i).held * move)
    if loss - doubt > hedge.rules.loss_limit:
        _fire(book, hedge, time, loss)


@kernel
def _fire(book: Row, hedge: Row, time: int, loss: float) -> None:
    hedge.purse.breached_limit = hedge.rules.loss_limit
    fire(book, hedge, LOSS_LIMIT, time).loss = loss


@kernel
def follow_limit(book: Row, hedge: Row, time: int) -> None:
    """After a reload: a limit that has been raised above the loss, or removed, is not passed."""
    limit = hedge.rules.loss_limit
    if limit != hedge.purse.breached_limit and not -hedge.purse.pnl > limit:
        recover(book, hedge, LOSS_LIMIT, time)
