"""Ticks reach the bars after their side's delay. P&L and the paper's layer never wait."""

from streamanova.kernels.arena import drop_oldest, entry, entry_integers, push
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.lag.sides import side_of
from streamanova.kernels.memory import Row
from streamanova.kernels.robust.bars import observe
from streamanova.kernels.robust.tracks import pnl_track, track_at
from streamanova.model.times import SECOND

_TIME, LINE_TRACK, _BIT, _PRICE, _GAIN, LINE_WIDTH = range(6)
NO_TRACK = -1  # of a tick whose candidate a reload has removed
_WANDERING_HORIZON = 4  # times the lag


@hot
def pass_on(book: Row, hedge: Row, route: Row, time: int, price: float, gain: float) -> float:
    """Send a price, and the P&L that it caused, to the bars. Returns the P&L that is not delayed.

    `route` has the track, the side and the bit.
    """
    if hedge.lag.shifted:
        _enqueue(book, hedge, route, time, price, gain)
        return 0.0
    observe(hedge.bar, track_at(book.tracks, route.track), route.bit, time, price)
    return gain


@kernel
def _enqueue(book: Row, hedge: Row, route: Row, time: int, price: float, gain: float) -> None:
    number, rules = route.track - hedge.rules.first_track, hedge.rules
    is_candidate = rules.instruments < number < rules.first_part_track
    line = side_of(book, hedge, hedge.lag.promptest if is_candidate else route.side).line
    offset = push(book, hedge, line)
    whole, numbers = entry_integers(book, line, offset), entry(book, line, offset)
    whole[_TIME], whole[LINE_TRACK], whole[_BIT] = time, number, route.bit
    numbers[_PRICE], numbers[_GAIN] = price, gain


@kernel
def release(book: Row, hedge: Row, time: int, everything: bool) -> None:
    """Give the bars the ticks that have waited long enough."""
    gain = 0.0
    for offset in range(hedge.rules.instruments + 1):
        side = side_of(book, hedge, offset)
        while side.line.count:
            whole, numbers = entry_integers(book, side.line, 0), entry(book, side.line, 0)
            if whole[_TIME] + side.delay > time and not everything:
                break
            if whole[LINE_TRACK] != NO_TRACK:
                target = track_at(book.tracks, hedge.rules.first_track + whole[LINE_TRACK])
                observe(hedge.bar, target, whole[_BIT], time, numbers[_PRICE])
            gain += numbers[_GAIN]
            drop_oldest(side.line)
    add_held_gain(book, hedge, time, gain)


@kernel
def restate_track(book: Row, hedge: Row, route: Row, factor: float, amount: float) -> None:
    """Put a track's price, and those on their way to it, in new terms, with no move."""
    track, number = track_at(book.tracks, route.track), route.track - hedge.rules.first_track
    step = track.price * (factor - 1) + amount
    track.price = track.price + step
    track.opening = track.opening + step
    track.previous = track.previous + step
    for each in range(hedge.rules.instruments + 1):
        line = side_of(book, hedge, each).line
        for offset in range(line.count):
            if entry_integers(book, line, offset)[LINE_TRACK] == number:
                numbers = entry(book, line, offset)
                numbers[_PRICE] = numbers[_PRICE] * factor + amount


@hot
def add_held_gain(book: Row, hedge: Row, time: int, gain: float) -> None:
    if hedge.rules.is_held:
        track = pnl_track(book, hedge)
        observe(hedge.bar, track, 0, time, track.price + gain)


@kernel
def set_delays(book: Row, hedge: Row, time: int) -> None:
    """Delay every side to match the one that is latest."""
    k, lag = hedge.rules.instruments, hedge.lag
    earliest = longest = widest = 0.0
    lag.promptest = k
    for i in range(k):
        earliest = min(earliest, side_of(book, hedge, i).lag)
        longest = max(longest, abs(side_of(book, hedge, i).lag))
        widest = max(widest, abs(side_of(book, hedge, i).search.widest))
        if side_of(book, hedge, i).lag > side_of(book, hedge, lag.promptest).lag:
            lag.promptest = i
    for offset in range(k + 1):
        side = side_of(book, hedge, offset)
        side.delay = round((side.lag - earliest) * SECOND)
    wandering = round(_WANDERING_HORIZON * widest * SECOND) if lag.wanders else 0
    hedge.bar.horizon = max(hedge.rules.horizon, wandering)
    if lag.shifted and (lag.wanders or longest == 0):
        release(book, hedge, time, True)
    lag.shifted = longest > 0 and not lag.wanders
