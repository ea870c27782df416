"""The variation of the held position's P&L, block by block, at the size held in each.

`robust` scores the P&L's track as it does the target's. Of the P&L's K, the score is what no ratio
would have removed, and the rest is *avoidable*.
"""

from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row, fields, record
from streamanova.kernels.robust.bands import BAND, WARM_UP_BLOCKS, add_cautious, add_moment
from streamanova.kernels.robust.bet import RECENT_BLOCKS
from streamanova.kernels.robust.blocks import (
    block_sums,
    cautious_score,
    hedge_twice,
    measured_total,
)
from streamanova.kernels.robust.fits import STAR, STAR_EXCESS, is_mostly_noise, term_sums
from streamanova.kernels.robust.scales import note_of
from streamanova.kernels.robust.tracks import history, pnl_track, target_track

# Of the target's variation, beyond `delta_tolerance`: held ratios that add less are about right.
RATIO_SLACK = 0.05
_AVOIDABLE_MARGIN = 0.1  # of a block's raw residual: absorbs noise that outlasts a bar

# In money squared, but for those of one unit of the target.
RISK_SUMS = record(
    risk=BAND,
    error=BAND,
    avoidable=BAND,
    **fields("f8", "kyy ayy unmeasured unit_avoidable unit_unavoidable"),
)
RISK = record(
    sums=RISK_SUMS,
    sums_in_step=RISK_SUMS,
    judged="i8",  # blocks in `excess`
    excess=("f4", RECENT_BLOCKS),  # of the avoidable part, over what is about right
    mended_until="i8",  # blocks before this one were held otherwise, and are not judged
)


@kernel
def add_closed_block(book: Row, hedge: Row) -> None:
    closing, scale, sums = book.closing, hedge.method.scales[0], hedge.risk.sums
    block = scale.run.closed - 1
    note, y = note_of(hedge, scale, block), history(book, target_track(book, hedge), scale)
    same, across = block_sums(scale, block, y, y)
    sums.ayy += same * note.size_squared
    sums.kyy += (same + 2 * across) * note.size_squared
    if not (hedge.rules.is_held and hedge.position.counts):
        return
    v = history(book, pnl_track(book, hedge), scale)
    window_same, window_across = term_sums(v, v, closing.first, closing.last)
    blind = is_mostly_noise(window_same, window_across) or note.doubtful
    same, across = block_sums(scale, block, v, v)
    add_moment(sums.risk.scores, same + 2 * across)
    add_cautious(book, sums.risk, (same + STAR * across) / STAR_EXCESS, blind)


@kernel
def add_scored_block(book: Row, hedge: Row) -> None:
    closing, scale, sums = book.closing, hedge.method.scales[0], hedge.risk.sums
    note = note_of(hedge, scale, closing.block)
    blind = closing.blind or note.doubtful
    add_moment(sums.error.scores, closing.q * note.size_squared)
    if closing.tested:
        add_cautious(book, sums.error, cautious_score(closing) * note.size_squared, blind)
    if not hedge.rules.is_held or note.delta_lapsed or not hedge.position.counts:
        return
    track = pnl_track(book, hedge)
    before, after = hedge_twice(book, hedge, scale, track)
    same, across = block_sums(scale, closing.block, before, after)
    v, unavoidable = history(book, track, scale), same + 2 * across
    same, across = block_sums(scale, closing.block, v, v)
    avoidable = same + 2 * across - unavoidable
    raw = block_sums(scale, closing.block, before, before)[0]
    add_moment(sums.avoidable.scores, avoidable)
    if note.size_squared > 0:
        sums.unit_avoidable += avoidable / note.size_squared
        sums.unit_unavoidable += unavoidable / note.size_squared
    if note.ready:
        add_cautious(book, sums.avoidable, avoidable - _AVOIDABLE_MARGIN * raw, blind)
        total = max(closing.kyy, 0.5 * closing.ayy) * note.size_squared
        if closing.block >= hedge.risk.mended_until:
            _judge_ratios(hedge.risk, avoidable - _allowance(hedge) * total)


@kernel
def _allowance(hedge: Row) -> float:
    return hedge.rules.delta_tolerance + RATIO_SLACK


@kernel
def forget_old_ratios(hedge: Row) -> None:
    """The hedge is mended, so its earlier blocks count as a few that were held rightly."""
    scale, risk = hedge.method.scales[0], hedge.risk
    total = measured_total(scale.sums) / max(scale.sums.blocks, 1) * hedge.position.size**2
    risk.mended_until = scale.run.closed + 1
    for i in range(RECENT_BLOCKS):
        risk.excess[i] = -_allowance(hedge) * total * WARM_UP_BLOCKS / RECENT_BLOCKS


@kernel
def _judge_ratios(risk: Row, excess: float) -> None:
    risk.excess[risk.judged % RECENT_BLOCKS] = excess
    risk.judged += 1


@kernel
def ratios_were_right(risk: Row) -> bool:
    """Whether, over the latest blocks, other ratios would have removed little."""
    total = 0.0
    for i in range(RECENT_BLOCKS):
        total += risk.excess[i]
    return risk.judged >= WARM_UP_BLOCKS and total < 0
