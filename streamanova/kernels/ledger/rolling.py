"""What a loss is counted from: the last close, the open, or a rolling span. Hedges share this."""

from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row, record

FROM_CLOSE, FROM_OPEN = 0, -1  # as a `loss_from`. Any other is a span in nanoseconds.
_STEPS = 96  # so a span reaches back up to 1% further than stated

# All P&L ever, as it stood at the start of each of the latest steps.
HISTORY = record(step="i8", newest="i8", latest="f8", totals=("f8", _STEPS + 1))


@kernel
def note_total(history: Row, loss_from: int, time: int, total: float, at_close: float) -> None:
    """Record all P&L ever. A history that begins now is taken to be flat up to the last close."""
    if loss_from <= FROM_CLOSE:
        history.step = 0
        return
    step = time // (loss_from // _STEPS) + 1
    passed = step - history.step
    if history.step == 0:
        history.latest, passed = at_close, _STEPS + 1
    for _ in range(min(passed, _STEPS + 1)):
        history.newest = (history.newest + 1) % (_STEPS + 1)
        history.totals[history.newest] = history.latest
    history.step, history.latest = step, total


@kernel
def loss_of(history: Row, loss_from: int, total: float, pnl: float, overnight: float) -> float:
    """The loss that a limit applies to. It is below 0 for a gain."""
    if loss_from == FROM_OPEN:
        return 0.0 - pnl
    if loss_from == FROM_CLOSE or history.step == 0:
        return 0.0 - pnl - overnight
    return history.totals[(history.newest + 1) % (_STEPS + 1)] - total
