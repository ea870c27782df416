"""`stale_feed`: a leg is silent, or repeats one price while the others move."""

from streamanova.kernels.arithmetic import FAR
from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import REPEAT, fire_again, name_leg, post, recover
from streamanova.kernels.outbox.status import is_watched
from streamanova.kernels.robust.bars import SLOW_HORIZONS, TARGET_BIT
from streamanova.kernels.state import channel_at, kind_number, leg_of

STALE_FEED = kind_number("stale_feed")
_FROZEN_BARS, _FROZEN_SILENCES = 30, 3
_NEARLY = 0.8  # of `stale_after`: legs that stopped at about the same time are named together
_LONGEST_WAIT = 1e17
EPISODE_SILENCES = 12  # a leg's lapses are one episode until it has ticked for this many limits


@kernel
def trading_time(hedge: Row, start: int, end: int) -> int:
    """The time from `start` to `end`, less the lunch break."""
    return end - start - max(min(end, hedge.break_to) - max(start, hedge.break_from), 0)


@kernel
def oldest_unflagged(book: Row, hedge: Row) -> int:
    """The last tick of the leg that would be the next to go stale."""
    oldest = FAR
    for position in range(hedge.rules.price_legs):
        leg = leg_of(book, hedge, position)
        if not leg.silent and is_watched(book, hedge, position):
            oldest = min(oldest, leg.time)
    return min(oldest, hedge.clock)


@kernel
def frozen_at(hedge: Row) -> int:
    """When the open bar will have lasted far longer than this hedge's bars do."""
    scale = hedge.method.scales[0]
    usual = (
        scale.seconds / scale.bars * 1e9 if scale.bars else SLOW_HORIZONS * float(hedge.bar.horizon)
    )
    wait = max(
        _FROZEN_SILENCES * hedge.rules.stale_after, int(min(_FROZEN_BARS * usual, _LONGEST_WAIT))
    )
    start = max(hedge.bar.start, hedge.lull_end)
    if start < hedge.break_to and start + wait > hedge.break_from:
        return hedge.break_to + wait
    return start + wait


@kernel
def _silence(book: Row, hedge: Row, position: int, now: int, by_timer: bool) -> int:
    leg = leg_of(book, hedge, position)
    if not is_watched(book, hedge, position):
        return 0
    since = max(leg.time, hedge.lull_end)
    if by_timer:
        since = max(now - channel_at(book.channels, leg.rules.channel).silent_for, hedge.opens)
    return trading_time(hedge, since, now)


@kernel
def flag_silent_legs(book: Row, hedge: Row, now: int, by_timer: bool) -> None:
    limit, longest = hedge.rules.stale_after, 0
    for position in range(hedge.rules.price_legs):
        silence = _silence(book, hedge, position, now, by_timer)
        longest = max(longest, silence)
        leg_of(book, hedge, position).silent |= silence > limit
    if longest <= limit or hedge.stale:
        return
    named = lone = 0
    for position in range(hedge.rules.price_legs):
        if _silence(book, hedge, position, now, by_timer) > _NEARLY * limit:
            named, lone = named + 1, position
    if _goes_on(book, hedge, lone if named == 1 else -1, now):
        return
    for position in range(hedge.rules.price_legs):
        if _silence(book, hedge, position, now, by_timer) > _NEARLY * limit:
            name_leg(book, hedge, position)
    _fire(book, hedge, now, longest)


@kernel
def _goes_on(book: Row, hedge: Row, leg: int, time: int) -> bool:
    """Count a lapse of that leg, or of several. True if it belongs to the alert that is firing."""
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
    hedge.frozen = True
    if hedge.stale:
        return
    _goes_on(book, hedge, -1, time)
    k = hedge.rules.instruments
    for position in range(hedge.rules.price_legs):
        bit = 1 << position if position < k else TARGET_BIT
        if not hedge.bar.moved & bit and is_watched(book, hedge, position):
            name_leg(book, hedge, position)
    _fire(book, hedge, time, time - hedge.bar.start)


@kernel
def _fire(book: Row, hedge: Row, time: int, length: int) -> None:
    evidence = fire_again(book, hedge, STALE_FEED, time)
    evidence.seconds, evidence.frozen = length * 1e-9, hedge.frozen
    evidence.times = hedge.lapses.count


@kernel
def check_return(book: Row, hedge: Row, time: int) -> None:
    for position in range(hedge.rules.price_legs):
        if leg_of(book, hedge, position).silent and is_watched(book, hedge, position):
            return
    if not hedge.frozen:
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
