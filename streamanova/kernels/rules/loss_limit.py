"""`loss_limit`: the signed P&L, read where one leg ticking before the other cannot fake a loss."""

from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import fire, recover
from streamanova.kernels.robust.desk import in_money
from streamanova.kernels.state import ALERT_KINDS

LOSS_LIMIT = ALERT_KINDS.index("loss_limit")


@kernel
def check_loss(book: Row, hedge: Row, time: int, v: float) -> None:
    """`v` is a bar's mean or, in a slow bar, the P&L after both legs have ticked."""
    loss, limit = -in_money(hedge, v), hedge.rules.loss_limit
    if not hedge.firing[LOSS_LIMIT]:
        if loss - _made_up(hedge) > limit:
            fire(book, hedge, LOSS_LIMIT, time).loss = loss
    elif not loss - _made_up(hedge) > 0.5 * limit:
        recover(book, hedge, LOSS_LIMIT, time)


@kernel
def check_last_loss(book: Row, hedge: Row, time: int) -> None:
    """For a bar that may never close, as when a crash ends in a halt.

    No mean evens out the legs' timing here, so the instrument's last moves count as doubt.
    """
    if not hedge.running or hedge.frozen or hedge.firing[LOSS_LIMIT]:
        return
    x, loss = hedge.bar.x, -in_money(hedge, pnl_when_both_were_live(hedge))
    move = hedge.grid.x - (x.previous if hedge.bar.has_previous else x.opening)
    doubt = abs(hedge.rules.money_per_point * hedge.desk.beta * move)
    if loss - _made_up(hedge) - doubt > hedge.rules.loss_limit:
        fire(book, hedge, LOSS_LIMIT, time).loss = loss


@kernel
def _made_up(hedge: Row) -> float:
    """A gain across gaps. A leg that was behind when all ticks stopped catches up in one."""
    return max(hedge.scores.gaps_pnl, 0.0)


@kernel
def pnl_when_both_were_live(hedge: Row) -> float:
    return hedge.bar.v.opening if hedge.bar.start > hedge.grid.time else hedge.grid.v
