"""`gap`: every move that is left out of the estimates is named, alone or with its neighbours."""

import math

from streamanova.kernels.arithmetic import NAN
from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row, clear
from streamanova.kernels.outbox.events import fire, name_leg, recover
from streamanova.kernels.paper.anova import SAMPLED, vector
from streamanova.kernels.robust.scales import note_of, slot_of
from streamanova.kernels.robust.tracks import ratios_in, target_track, track
from streamanova.kernels.rules.stale_feed import EPISODE_SILENCES, trading_time
from streamanova.kernels.state import kind_number, leg_of

GAP = kind_number("gap")
_WORTH_ANOTHER = 4.0  # times the move in the last alert


@kernel
def note_gap(book: Row, hedge: Row, time: int) -> None:
    """A thin leg, or ticks so sparse that every move is a gap, raise a few alerts, not one each."""
    gaps, grid, untold = hedge.gaps, hedge.paper.grid, hedge.gaps.untold
    if hedge.bar.has_previous and not (hedge.frozen or hedge.lag.shifted or hedge.rules.is_netted):
        _note_cut_bar(book, hedge)
    traded, max_gap = trading_time(hedge, grid.time, time), hedge.rules.max_gap
    if traded <= max_gap and traded < time - grid.time:
        return  # the lunch break
    is_soon = gaps.count > 0 and grid.time - gaps.last_time <= EPISODE_SILENCES * max_gap
    again = is_soon and gaps.leg >= 0 and gaps.leg == gaps.last_leg
    if gaps.is_episode and not again:
        tell_gaps(book, hedge, time)  # those of an episode that is over
    gaps.last_leg, gaps.last_time, gaps.is_episode = gaps.leg, time, again
    dx = leg_of(book, hedge, 0).settled - vector(book, hedge, SAMPLED)[0]
    gaps.count += 1
    untold.count += 1
    untold.seconds += (time - grid.time) * 1e-9
    untold.y, untold.x = untold.y + hedge.y - grid.y, untold.x + dx
    untold.pnl += hedge.purse.pnl - grid.pnl if hedge.purse.has_pnl else NAN
    is_news = not hedge.firing[GAP] or hedge.method.scales[0].bars > gaps.bars_at_last
    if (is_news and not again) or _size(untold) > _WORTH_ANOTHER * gaps.told_size:
        tell_gaps(book, hedge, time)


@kernel
def _note_cut_bar(book: Row, hedge: Row) -> None:
    """Keep for `jump` what moved in the bar that the gap cut short, as in a crash before a halt."""
    scale, target = hedge.method.scales[0], target_track(book, hedge)
    p, hedged = ratios_in(book, hedge, target, scale, slot_of(hedge, scale.run.closed)), 0.0
    for i in range(hedge.rules.instruments):
        move = vector(book, hedge, SAMPLED)[i] - track(book, hedge, i).previous
        hedged += 0.0 if math.isnan(move) else p[i] * move
    note, left = (
        note_of(hedge, scale, scale.run.closed),
        hedge.paper.grid.y - target.previous - hedged,
    )
    if note.ready:
        note.cut_move += left
        # As much of it as the instruments moved may be only the legs' timing.
        note.cut_surely += math.copysign(max(abs(left) - abs(hedged), 0.0), left)


@kernel
def tell_past_gaps(book: Row, hedge: Row, time: int) -> None:
    """Bars have resumed. A thin leg's gaps wait for the end of their episode."""
    gaps = hedge.gaps
    if not gaps.is_episode or time - gaps.last_time > EPISODE_SILENCES * hedge.rules.max_gap:
        tell_gaps(book, hedge, time)


@kernel
def tell_gaps(book: Row, hedge: Row, time: int) -> None:
    gaps, untold = hedge.gaps, hedge.gaps.untold
    if untold.count == 0:
        return
    gaps.bars_at_last, gaps.told_size = hedge.method.scales[0].bars, _size(untold)
    recover(book, hedge, GAP, time)
    if gaps.last_leg >= 0:
        name_leg(book, hedge, gaps.last_leg)
    evidence = fire(book, hedge, GAP, time)
    evidence.seconds, evidence.gaps, evidence.pnl = untold.seconds, untold.count, untold.pnl
    evidence.target_move, evidence.instrument_move = untold.y, untold.x
    clear(untold)


@kernel
def _size(untold: Row) -> float:
    return abs(untold.y if math.isnan(untold.pnl) else untold.pnl)
