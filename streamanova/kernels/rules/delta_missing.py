"""`delta_missing`: a delta from the feed has been absent, too old or not finite for a while."""

from streamanova.kernels.book.pnl import holding
from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import fire, name_leg, recover
from streamanova.kernels.robust.scales import note_of
from streamanova.kernels.state import DELTA_LEG, kind_number, leg_of

DELTA_MISSING = kind_number("delta_missing")
_PATIENCE_BARS = 8
_SPOILT_BARS = 3  # a bar's mean enters two changes, and each of those the next term


@kernel
def check_delta(book: Row, hedge: Row, time: int, lapsed: bool) -> None:
    """At each bar. The blocks that a lapse touches say nothing about the held ratios."""
    method, scale = hedge.method, hedge.method.scales[0]
    method.spoilt_bars = _SPOILT_BARS if lapsed else max(method.spoilt_bars - 1, 0)
    method.lapsed_bars = method.lapsed_bars + 1 if lapsed else 0
    note_of(hedge, scale, scale.run.closed).delta_lapsed |= method.spoilt_bars > 0
    if method.spoilt_bars == 0:
        recover(book, hedge, DELTA_MISSING, time)
    elif method.lapsed_bars >= _PATIENCE_BARS and not hedge.firing[DELTA_MISSING]:
        for position in range(hedge.rules.price_legs, hedge.rules.legs):
            rules = leg_of(book, hedge, position).rules
            if rules.role == DELTA_LEG and (
                holding(book, hedge, rules.instrument).delta.paused or not hedge.purse.paused
            ):
                name_leg(book, hedge, position)
        fire(book, hedge, DELTA_MISSING, time)
