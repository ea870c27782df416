"""The `gap` alert. Every move that is left out is named in one, alone or with its neighbours."""

import math

from streamanova.kernels.compiler import NAN, Record, clear, kernel
from streamanova.kernels.outbox import fire, recover
from streamanova.kernels.robust.blocks import block_back
from streamanova.kernels.state import GAP

_WORTH_ANOTHER = 4.0  # times the move in the last alert


@kernel
def note_gap(book: Record, hedge: Record, time: int) -> None:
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
def tell_gaps(book: Record, hedge: Record, time: int) -> None:
    scores, untold = hedge.scores, hedge.scores.untold_gaps
    if untold.count == 0:
        return
    scores.bars_at_gap, scores.told_gap_size = scores.series[0].bars, _size(untold)
    recover(book, hedge, GAP, time)
    values = fire(book, hedge, GAP, time).values
    values[0], values[1], values[2] = untold.seconds, untold.y, untold.x
    values[3], values[4] = untold.unhedged, untold.count
    clear(untold)


@kernel
def _size(gaps: Record) -> float:
    return abs(gaps.y if math.isnan(gaps.unhedged) else gaps.unhedged)
