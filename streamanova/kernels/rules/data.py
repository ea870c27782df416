"""Rules for the alerts about the ticks that a hedge depends on."""

import math

from streamanova.kernels.arithmetic import FAR, NAN
from streamanova.kernels.compiler import kernel
from streamanova.kernels.lag.sides import side_of
from streamanova.kernels.memory import Row, clear
from streamanova.kernels.outbox.events import REPEAT, fire, fire_again, name_leg, post, recover
from streamanova.kernels.outbox.status import is_watched
from streamanova.kernels.paper import SAMPLED, vector
from streamanova.kernels.position.pnl import holding_of
from streamanova.kernels.robust.bars import SLOW_HORIZONS, TARGET_BIT
from streamanova.kernels.robust.scales import note_of, slot_of
from streamanova.kernels.robust.tracks import ratios_in, target_track, track_of
from streamanova.kernels.state import DELTA_LEG, channel_at, kind_number, leg_of, trading_time
from streamanova.model.limits import MATERIAL_LAG

# `stale_feed`: a leg is silent, or repeats one price while the others move.

STALE_FEED = kind_number("stale_feed")
_FROZEN_BARS, _FROZEN_SILENCES = 30, 3
_NEARLY = 0.8  # of `stale_after`: legs that stopped at about the same time are named together
_LONGEST_WAIT = 1e17
EPISODE_SILENCES = 12  # a leg's lapses are one episode until it has ticked for this many limits


@kernel
def oldest_unflagged(book: Row, hedge: Row) -> int:
    """The time of the last tick of the leg that would be the next to go stale."""
    oldest = FAR
    for offset in range(hedge.rules.price_legs):
        leg = leg_of(book, hedge, offset)
        if not leg.silent and is_watched(book, hedge, offset):
            oldest = min(oldest, leg.time)
    return min(oldest, hedge.clock)


@kernel
def frozen_at(hedge: Row) -> int:
    """The time at which the open bar will be so old that a leg counts as frozen."""
    scale = hedge.method.scales[0]
    usual = (
        scale.seconds / scale.bars * 1e9 if scale.bars else SLOW_HORIZONS * float(hedge.bar.horizon)
    )
    wait = max(
        _FROZEN_SILENCES * hedge.rules.stale_after, int(min(_FROZEN_BARS * usual, _LONGEST_WAIT))
    )
    start = max(hedge.bar.start, hedge.session.lull_end)
    if start < hedge.hours.break_to and start + wait > hedge.hours.break_from:
        return hedge.hours.break_to + wait
    return start + wait


@kernel
def _silence(book: Row, hedge: Row, offset: int, now: int, by_timer: bool) -> int:
    leg = leg_of(book, hedge, offset)
    if not is_watched(book, hedge, offset):
        return 0
    since = max(leg.time, hedge.session.lull_end)
    if by_timer:
        since = max(
            now - channel_at(book.channels, leg.rules.channel).silent_for, hedge.hours.opens
        )
    return trading_time(hedge, since, now)


@kernel
def flag_silent_legs(book: Row, hedge: Row, now: int, by_timer: bool) -> None:
    limit, longest = hedge.rules.stale_after, 0
    for offset in range(hedge.rules.price_legs):
        silence = _silence(book, hedge, offset, now, by_timer)
        longest = max(longest, silence)
        leg_of(book, hedge, offset).silent |= silence > limit
    if longest <= limit or hedge.stale:
        return
    named = lone = 0
    for offset in range(hedge.rules.price_legs):
        if _silence(book, hedge, offset, now, by_timer) > _NEARLY * limit:
            named, lone = named + 1, offset
    if _count_lapse(book, hedge, lone if named == 1 else -1, now):
        return
    for offset in range(hedge.rules.price_legs):
        if _silence(book, hedge, offset, now, by_timer) > _NEARLY * limit:
            name_leg(book, hedge, offset)
    _fire_stale(book, hedge, now, longest)


@kernel
def _count_lapse(book: Row, hedge: Row, leg: int, time: int) -> bool:
    """Count a silence of that leg (−1 for several). True if the firing alert already covers it."""
    lapses = hedge.lapses
    is_soon = time - lapses.ended_at <= (EPISODE_SILENCES + 1) * hedge.rules.stale_after
    again = lapses.count > 0 and leg >= 0 and leg == lapses.leg and is_soon
    lapses.count, lapses.leg = lapses.count + 1 if again else 1, leg
    hedge.stale = hedge.changed = True
    if again and hedge.firing[STALE_FEED]:
        event = post(book, hedge, REPEAT, time)
        event.kind, event.evidence.times = STALE_FEED, lapses.count
        return True
    return False


@kernel
def flag_frozen_legs(book: Row, hedge: Row, time: int) -> None:
    hedge.session.frozen = True
    if hedge.stale:
        return
    _count_lapse(book, hedge, -1, time)
    k = hedge.rules.instruments
    for offset in range(hedge.rules.price_legs):
        bit = 1 << offset if offset < k else TARGET_BIT
        if not hedge.bar.moved & bit and is_watched(book, hedge, offset):
            name_leg(book, hedge, offset)
    _fire_stale(book, hedge, time, time - hedge.bar.start)


@kernel
def _fire_stale(book: Row, hedge: Row, time: int, length: int) -> None:
    evidence = fire_again(book, hedge, STALE_FEED, time)
    evidence.seconds, evidence.frozen = length * 1e-9, hedge.session.frozen
    evidence.times = hedge.lapses.count


@kernel
def check_return(book: Row, hedge: Row, time: int) -> None:
    for offset in range(hedge.rules.price_legs):
        if leg_of(book, hedge, offset).silent and is_watched(book, hedge, offset):
            return
    if not hedge.session.frozen:
        hedge.stale, hedge.lapses.ended_at = False, time
        if hedge.lapses.count < 2:
            recover(book, hedge, STALE_FEED, time)


@kernel
def check_episode(book: Row, hedge: Row, time: int) -> int:
    """End the alert of a leg that went stale again and again. Returns when to look next."""
    if hedge.stale or not hedge.firing[STALE_FEED]:
        return FAR
    ends = hedge.lapses.ended_at + EPISODE_SILENCES * hedge.rules.stale_after
    if time <= ends:
        return ends
    recover(book, hedge, STALE_FEED, time)
    return FAR


# `gap`: every move that is left out of the estimates is named, alone or with its neighbours.

GAP = kind_number("gap")
_WORTH_ANOTHER = 4.0  # times the move in the last alert


@kernel
def note_gap(book: Row, hedge: Row, time: int) -> None:
    """Record a gap. Gaps that come close together share an alert, as on a thinly traded leg."""
    gaps, grid, unreported = hedge.session.gaps, hedge.paper.grid, hedge.session.gaps.unreported
    if hedge.bar.has_previous and not (
        hedge.session.frozen or hedge.lag.shifted or hedge.rules.is_netted
    ):
        _note_cut_bar(book, hedge)
    traded, max_gap = trading_time(hedge, grid.time, time), hedge.rules.max_gap
    if traded <= max_gap and traded < time - grid.time:
        return  # the lunch break
    is_soon = gaps.count > 0 and grid.time - gaps.last_time <= EPISODE_SILENCES * max_gap
    again = is_soon and gaps.leg >= 0 and gaps.leg == gaps.last_leg
    if gaps.is_episode and not again:
        report_gaps(book, hedge, time)  # those of an episode that is over
    gaps.last_leg, gaps.last_time, gaps.is_episode = gaps.leg, time, again
    dx = leg_of(book, hedge, 0).settled - vector(book, hedge, SAMPLED)[0]
    gaps.count += 1
    unreported.count += 1
    unreported.seconds += (time - grid.time) * 1e-9
    unreported.y, unreported.x = unreported.y + hedge.session.y - grid.y, unreported.x + dx
    unreported.pnl += hedge.position.pnl - grid.pnl if hedge.position.has_pnl else NAN
    is_news = not hedge.firing[GAP] or hedge.method.scales[0].bars > gaps.bars_at_last
    if (is_news and not again) or _size_of_gaps(unreported) > _WORTH_ANOTHER * gaps.alerted_size:
        report_gaps(book, hedge, time)


@kernel
def _note_cut_bar(book: Row, hedge: Row) -> None:
    """Keep the move in the bar that a gap cut short, so that `jump` sees a crash before a halt."""
    scale, target = hedge.method.scales[0], target_track(book, hedge)
    p, hedged = ratios_in(book, hedge, target, scale, slot_of(hedge, scale.run.closed)), 0.0
    for i in range(hedge.rules.instruments):
        move = vector(book, hedge, SAMPLED)[i] - track_of(book, hedge, i).previous
        hedged += 0.0 if math.isnan(move) else p[i] * move
    note = note_of(hedge, scale, scale.run.closed)
    left = hedge.paper.grid.y - target.previous - hedged
    if note.ready:
        note.cut_move += left
        # As much of it as the instruments moved may be only the legs' timing.
        note.cut_surely += math.copysign(max(abs(left) - abs(hedged), 0.0), left)


@kernel
def report_past_gaps(book: Row, hedge: Row, time: int) -> None:
    """Report the unreported gaps now that bars have resumed, unless their episode goes on."""
    gaps = hedge.session.gaps
    if not gaps.is_episode or time - gaps.last_time > EPISODE_SILENCES * hedge.rules.max_gap:
        report_gaps(book, hedge, time)


@kernel
def report_gaps(book: Row, hedge: Row, time: int) -> None:
    gaps, unreported = hedge.session.gaps, hedge.session.gaps.unreported
    if unreported.count == 0:
        return
    gaps.bars_at_last, gaps.alerted_size = hedge.method.scales[0].bars, _size_of_gaps(unreported)
    recover(book, hedge, GAP, time)
    if gaps.last_leg >= 0:
        name_leg(book, hedge, gaps.last_leg)
    evidence = fire(book, hedge, GAP, time)
    evidence.seconds = unreported.seconds
    evidence.gaps = unreported.count
    evidence.pnl = unreported.pnl
    evidence.target_move, evidence.instrument_move = unreported.y, unreported.x
    clear(unreported)


@kernel
def _size_of_gaps(unreported: Row) -> float:
    return abs(unreported.y if math.isnan(unreported.pnl) else unreported.pnl)


# `wrong_clock`: a symbol's stamps keep disagreeing with the other legs', or with the wall's.

WRONG_CLOCK = kind_number("wrong_clock")
REFUSALS_TO_ALERT = 5  # in a row; fewer are only counted


@kernel
def refuse(leg: Row, stamp: int, ticks: int) -> None:
    leg.doubted, leg.stamps.refused_stamp = True, stamp
    leg.stamps.refused += ticks


@kernel
def believe(book: Row, hedge: Row, leg: Row) -> None:
    leg.doubted, leg.stamps.refused = False, 0
    if hedge.firing[WRONG_CLOCK]:
        check_clocks(book, hedge, hedge.clock)


@kernel
def check_clocks(book: Row, hedge: Row, time: int) -> None:
    stamp, is_firing = -1, hedge.firing[WRONG_CLOCK]
    for offset in range(hedge.rules.legs):
        stamps = leg_of(book, hedge, offset).stamps
        if stamps.refused >= REFUSALS_TO_ALERT:
            stamp = stamps.refused_stamp if stamp < 0 else stamp
            if not is_firing:
                name_leg(book, hedge, offset)
    if stamp < 0:
        recover(book, hedge, WRONG_CLOCK, time)
    elif not is_firing:
        evidence = fire(book, hedge, WRONG_CLOCK, time)
        evidence.stamp, evidence.seconds = stamp * 1e-9, (stamp - time) * 1e-9


# `lagging_leg`: one leg's ticks come late. From then on the legs are judged in step.

LAGGING_LEG = kind_number("lagging_leg")


@kernel
def report_lag(book: Row, hedge: Row, time: int, instrument: int) -> None:
    """Raise or update the hedge's one `lagging_leg` alert, which is about its largest lag."""
    side, wanders = side_of(book, hedge, instrument), hedge.lag.wanders
    shown = side.search.widest if wanders and side.search.widest else side.lag
    began_to_wander = wanders and not hedge.lag.alerted_wandering
    hedge.lag.alerted_wandering = wanders
    if _is_alike(shown, side.alerted_lag) and not began_to_wander:
        return
    side.alerted_lag, largest = shown, instrument
    for i in range(hedge.rules.instruments):
        if abs(side_of(book, hedge, i).alerted_lag) > abs(
            side_of(book, hedge, largest).alerted_lag
        ):
            largest = i
    lag = side_of(book, hedge, largest).alerted_lag
    if lag == 0:
        recover(book, hedge, LAGGING_LEG, time)
    elif largest == instrument or shown == 0 or began_to_wander:
        name_leg(book, hedge, largest)
        evidence = fire_again(book, hedge, LAGGING_LEG, time)
        evidence.seconds, evidence.wanders = lag, wanders


@kernel
def _is_alike(lag: float, alerted: float) -> bool:
    same_class = (abs(lag) >= MATERIAL_LAG) == (abs(alerted) >= MATERIAL_LAG)
    return same_class and abs(lag - alerted) < MATERIAL_LAG and bool(lag) == bool(alerted)


# `delta_missing`: a delta from the feed has been absent, too old or not finite for a while.

DELTA_MISSING = kind_number("delta_missing")
_PATIENCE_BARS = 8
_SPOILT_BARS = 3  # a bar's mean enters two changes, and each of those the next term


@kernel
def check_delta(book: Row, hedge: Row, time: int, lapsed: bool) -> None:
    """At each bar, mark the blocks that lacked a delta, and fire if it has been missing long."""
    method, scale = hedge.method, hedge.method.scales[0]
    method.spoilt_bars = _SPOILT_BARS if lapsed else max(method.spoilt_bars - 1, 0)
    method.lapsed_bars = method.lapsed_bars + 1 if lapsed else 0
    note_of(hedge, scale, scale.run.closed).delta_lapsed |= method.spoilt_bars > 0
    if method.spoilt_bars == 0:
        recover(book, hedge, DELTA_MISSING, time)
    elif method.lapsed_bars >= _PATIENCE_BARS and not hedge.firing[DELTA_MISSING]:
        for offset in range(hedge.rules.price_legs, hedge.rules.legs):
            rules = leg_of(book, hedge, offset).rules
            if rules.role == DELTA_LEG and (
                holding_of(book, hedge, rules.instrument).delta.paused or not hedge.position.paused
            ):
                name_leg(book, hedge, offset)
        fire(book, hedge, DELTA_MISSING, time)
