"""`loss_limit`: the signed P&L, read where one leg ticking before the other cannot fake a loss."""

from streamanova.kernels.compiler import Record, kernel
from streamanova.kernels.desk import in_money
from streamanova.kernels.outbox import fire, recover
from streamanova.kernels.state import LOSS_LIMIT


@kernel
def check_loss(book: Record, hedge: Record, time: int, v: float) -> None:
    """`v` is a bar's mean or, in a slow bar, the P&L after both legs have ticked."""
    loss, limit = -in_money(hedge, v), hedge.rules.loss_limit
    if not hedge.firing[LOSS_LIMIT]:
        if loss > limit:
            fire(book, hedge, LOSS_LIMIT, time).values[0] = loss
    elif not loss > 0.5 * limit:
        recover(book, hedge, LOSS_LIMIT, time)


@kernel
def check_last_loss(book: Record, hedge: Record, time: int) -> None:
    """For a bar that may never close, as when a crash ends in a halt."""
    if hedge.running and not hedge.frozen and not hedge.firing[LOSS_LIMIT]:
        check_loss(book, hedge, time, pnl_when_both_were_live(hedge))


@kernel
def pnl_when_both_were_live(hedge: Record) -> float:
    return hedge.bar.v.opening if hedge.bar.start > hedge.grid.time else hedge.grid.v
