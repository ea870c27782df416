"""Bars: means of samples at which every leg is fresh, which average rounding and asynchrony away.

Sets of legs are masks, with a bit for each instrument and `TARGET_BIT` for the target.
"""

from streamanova.kernels.arithmetic import FAR
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row, record
from streamanova.kernels.robust.tracks import close_mean, open_mean, set_price, track_of
from streamanova.model.limits import MOST_INSTRUMENTS

TARGET_BIT = 1 << MOST_INSTRUMENTS
INSTRUMENT_BITS = TARGET_BIT - 1
REFRESHES = 4
LONG_HORIZONS = 8  # after this long, one refresh is enough
SLOW_HORIZONS = 15  # after this long, the bar's mean is old news
QUIET_HORIZONS, _QUIET_GAPS = 75, 8  # an instrument that is still for both is not waited for

BAR = record(
    start="i8",
    horizon="i8",
    samples="i8",
    refreshes="i8",
    awaited="i8",  # the target, and the instruments that are not quiet
    ticked="i8",  # since the last sample
    moved="i8",  # since the last refresh
    next_review="i8",  # of who is quiet
    quiet="i8",
    pnl_area="f8",
    has_previous="?",
    delta_lapsed="?",
    silent="i8",  # those of the quiet that do not even tick
    all_refreshes="i8",  # in this session
)


@hot
def covers(legs: int, awaited: int) -> bool:
    return (legs & awaited == awaited) & (legs & INSTRUMENT_BITS != 0)


@hot
def observe(bar: Row, track: Row, bit: int, time: int, price: float) -> None:
    bar.ticked |= bit
    bar.moved |= bit * set_price(track, bar, time, price)


@hot
def sample(bar: Row, time: int, pnl: float) -> tuple[bool, bool]:
    """End a timestamp. Returns whether every awaited leg has moved, and whether the bar is full."""
    sampled, refreshed = covers(bar.ticked, bar.awaited), covers(bar.moved, bar.awaited)
    age = time - bar.start
    bar.samples += sampled
    bar.pnl_area += pnl * sampled
    bar.ticked *= not sampled
    bar.moved *= not refreshed
    bar.all_refreshes += refreshed
    bar.refreshes += refreshed * (REFRESHES if age >= LONG_HORIZONS * bar.horizon else 1)
    return refreshed, sampled & (bar.refreshes >= REFRESHES) & (age >= bar.horizon)


@hot
def bar_is_slow(bar: Row, time: int) -> bool:
    return time - bar.start >= SLOW_HORIZONS * bar.horizon


@kernel
def open_bar(book: Row, hedge: Row, time: int) -> None:
    bar = hedge.bar
    bar.start, bar.pnl_area, bar.delta_lapsed = time, 0.0, False
    bar.samples = bar.refreshes = bar.ticked = bar.moved = 0
    for offset in range(hedge.rules.tracks):
        open_mean(track_of(book, hedge, offset))


@kernel
def close_means(book: Row, hedge: Row) -> None:
    for offset in range(hedge.rules.tracks):
        close_mean(track_of(book, hedge, offset), hedge.bar.samples)


@kernel
def review_quiet(book: Row, hedge: Row, time: int) -> None:
    """Say which instruments the bars wait for, and when to look again."""
    bar, k = hedge.bar, hedge.rules.instruments
    bar.quiet, bar.next_review = 0, FAR
    for i in range(k if k > 1 else 0):
        track = track_of(book, hedge, i)
        mean_gap = (track.changed_at - track.first_time) // track.changes if track.changes else 0
        deadline = track.changed_at + max(QUIET_HORIZONS * bar.horizon, _QUIET_GAPS * mean_gap)
        if time >= deadline or not track.priced:
            bar.quiet |= 1 << i
            deadline = time + bar.horizon
        bar.next_review = min(bar.next_review, deadline)
    bar.awaited = TARGET_BIT | (((1 << k) - 1) & ~bar.quiet)
