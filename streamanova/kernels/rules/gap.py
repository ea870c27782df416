"""The `gap` alert. Every move that is left out is named in one, alone or with its neighbours."""

import math

from streamanova.kernels.arithmetic import NAN
from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row, clear
from streamanova.kernels.outbox.events import fire, recover
from streamanova.kernels.robust.blocks import block_back
from streamanova.kernels.state import ALERT_KINDS

GAP = ALERT_KINDS.index("gap")

_WORTH_ANOTHER = 4.0  # times the move in the last alert


@kernel
def note_gap(book: Row, hedge: Row, time: int) -> None:
    """Ticks so sparse that every move is a gap raise a few alerts, not one each."""
    bar, grid, scores = hedge.bar, hedge.grid, hedge.scores
    if bar.has_previous and not hedge.frozen:
        block = block_back(scores.series[0], 0)
        block.cut_x += grid.x - bar.x.previous
        block.cut_y += grid.y - bar.y.previous
    untold, dy, dx = scores.untold_gaps, hedge.y - grid.y, hedge.x - grid.x
    pnl = hedge.rules.money_per_point * hedge.desk.gap_v
    scores.gaps += 1
    scores.gaps_pnl += 0.0 if math.isnan(pnl) else pnl
    untold.count += 1
    untold.seconds += (time - grid.time) * 1e-9
    untold.y, untold.x = untold.y + dy, untold.x + dx
    untold.unhedged += NAN if math.isnan(hedge.desk.beta) else hedge.desk.gap_v
    if (
        not hedge.firing[GAP]
        or scores.series[0].bars > scores.bars_at_gap
        or _size(untold) > _WORTH_ANOTHER * scores.told_gap_size
    ):
        tell_gaps(book, hedge, time)


@kernel
def tell_gaps(book: Row, hedge: Row, time: int) -> None:
    scores, untold = hedge.scores, hedge.scores.untold_gaps
    if untold.count == 0:
        return
    scores.bars_at_gap, scores.told_gap_size = scores.series[0].bars, _size(untold)
    recover(book, hedge, GAP, time)
    evidence = fire(book, hedge, GAP, time)
    evidence.seconds, evidence.gaps, evidence.unhedged = (
        untold.seconds,
        untold.count,
        untold.unhedged,
    )
    evidence.target_move, evidence.instrument_move = untold.y, untold.x
    clear(untold)


@kernel
def _size(gaps: Row) -> float:
    return abs(gaps.y if math.isnan(gaps.unhedged) else gaps.unhedged)
