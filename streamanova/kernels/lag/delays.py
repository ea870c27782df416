"""Ticks reach the bars after their side's delay. P&L and the paper's layer never wait."""

from streamanova.kernels.arena import drop_oldest, entry, entry_integers, push
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.lag.sides import side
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
    own, rules = route.track - hedge.rules.first_track, hedge.rules
    is_candidate = rules.instruments < own < rules.first_part_track
    line = side(book, hedge, hedge.lag.promptest if is_candidate else route.side).line
    position = push(book, hedge, line)
    whole, numbers = entry_integers(book, line, position), entry(book, line, position)
    whole[_TIME], whole[LINE_TRACK], whole[_BIT] = time, own, route.bit
    numbers[_PRICE], numbers[_GAIN] = price, gain


@kernel
def release(book: Row, hedge: Row, time: int, everything: bool) -> None:
    """Give the bars the ticks that have waited long enough."""
    gain = 0.0
    for position in range(hedge.rules.instruments + 1):
        own = side(book, hedge, position)
        while own.line.count:
            whole, numbers = entry_integers(book, own.line, 0), entry(book, own.line, 0)
            if whole[_TIME] + own.delay > time and not everything:
                break
            if whole[LINE_TRACK] != NO_TRACK:
                target = track_at(book.tracks, hedge.rules.first_track + whole[LINE_TRACK])
                observe(hedge.bar, target, whole[_BIT], time, numbers[_PRICE])
            gain += numbers[_GAIN]
            drop_oldest(own.line)
    add_held_gain(book, hedge, time, gain)


@kernel
def restate_track(book: Row, hedge: Row, route: Row, factor: float, amount: float) -> None:
    """Put a track's price, and those on their way to it, in new terms, with no move."""
    own, number = track_at(book.tracks, route.track), route.track - hedge.rules.first_track
    step = own.price * (factor - 1) + amount
    own.price, own.opening, own.previous = own.price + step, own.opening + step, own.previous + step
    for each in range(hedge.rules.instruments + 1):
        line = side(book, hedge, each).line
        for position in range(line.count):
            if entry_integers(book, line, position)[LINE_TRACK] == number:
                numbers = entry(book, line, position)
                numbers[_PRICE] = numbers[_PRICE] * factor + amount


@hot
def add_held_gain(book: Row, hedge: Row, time: int, gain: float) -> None:
    if hedge.rules.is_held:
        own = pnl_track(book, hedge)
        observe(hedge.bar, own, 0, time, own.price + gain)


@kernel
def set_delays(book: Row, hedge: Row, time: int) -> None:
    """Delay every side to match the one that is latest."""
    k, lag = hedge.rules.instruments, hedge.lag
    earliest = longest = widest = 0.0
    lag.promptest = k
    for i in range(k):
        earliest = min(earliest, side(book, hedge, i).lag)
        longest = max(longest, abs(side(book, hedge, i).lag))
        widest = max(widest, abs(side(book, hedge, i).search.widest))
        if side(book, hedge, i).lag > side(book, hedge, lag.promptest).lag:
            lag.promptest = i
    for position in range(k + 1):
        own = side(book, hedge, position)
        own.delay = round((own.lag - earliest) * SECOND)
    wandering = round(_WANDERING_HORIZON * widest * SECOND) if lag.wanders else 0
    hedge.bar.horizon = max(hedge.rules.horizon, wandering)
    if lag.shifted and (lag.wanders or longest == 0):
        release(book, hedge, time, True)
    lag.shifted = longest > 0 and not lag.wanders
