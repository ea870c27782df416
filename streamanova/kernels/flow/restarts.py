"""Starting parts of a hedge afresh: for a session, after a gap, or to put the legs in step."""

import math

from streamanova.kernels.arena import PRICES, scratch
from streamanova.kernels.arithmetic import FAR, NEVER
from streamanova.kernels.book.pnl import holding, open_leg
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.lag.delays import release, set_delays
from streamanova.kernels.lag.finder import forget_changes, wake
from streamanova.kernels.lag.sides import side
from streamanova.kernels.memory import Floats, Row, clear
from streamanova.kernels.paper.anova import place_sample
from streamanova.kernels.robust.bars import open_bar, review_quiet
from streamanova.kernels.robust.bet import start_bet
from streamanova.kernels.robust.tracks import SCALES, pnl_track, track
from streamanova.kernels.rules.gap import note_gap
from streamanova.kernels.state import leg_of


@hot
def instrument_prices(book: Row, hedge: Row, k: int) -> Floats:
    prices = scratch(book, PRICES)
    for i in range(k):
        prices[i] = leg_of(book, hedge, i).settled
    return prices


@kernel
def resume(book: Row, hedge: Row, time: int) -> None:
    """Begin a sample and a bar at the prices of now, with no move to them from those before."""
    k, last_sample = hedge.rules.instruments, hedge.paper.grid.time
    if hedge.rules.tracks_pnl and not hedge.purse.started:
        start_pnl(book, hedge)
    release(book, hedge, time, True)
    if hedge.in_gap:
        hedge.in_gap = False
        note_gap(book, hedge, time)
        for position in range(k + 1, hedge.rules.price_tracks):
            rider = track(book, hedge, position)
            rider.priced &= rider.changed_at > last_sample  # or its next move crosses the gap too
    hedge.running, hedge.frozen, hedge.plain_until = True, False, NEVER
    place_sample(book, hedge, k, time, instrument_prices(book, hedge, k))
    open_bars(book, hedge, time)
    forget_changes(book, hedge)


@kernel
def start_pnl(book: Row, hedge: Row) -> None:
    hedge.purse.started = True
    hedge.purse.has_pnl |= hedge.purse.counts
    for position in range(hedge.rules.price_legs):
        own, price = holding(book, hedge, position), leg_of(book, hedge, position).settled
        if not own.opened and not math.isnan(price):
            open_leg(hedge, own, price)


@kernel
def open_bars(book: Row, hedge: Row, time: int) -> None:
    hedge.bar.has_previous, hedge.bar.next_review = False, time
    review_quiet(book, hedge, time)
    note_silent_instruments(book, hedge, time)
    open_bar(book, hedge, time)


@kernel
def note_silent_instruments(book: Row, hedge: Row, time: int) -> None:
    """A quiet instrument that still ticks is halted. One that does not may be moving unseen."""
    hedge.bar.silent = 0
    for i in range(hedge.rules.instruments):
        leg = leg_of(book, hedge, i)
        unheard = (
            math.isnan(leg.settled)
            or 2 * (time - leg.time) > time - track(book, hedge, i).changed_at
        )
        if hedge.bar.quiet >> i & 1 and unheard:
            hedge.bar.silent |= 1 << i


@kernel
def restart_blocks(book: Row, hedge: Row) -> None:
    """Forget the bars and the tests, and keep the session's sums."""
    method = hedge.method
    for number in range(SCALES):
        clear(method.scales[number].run)
        method.doubtful_bars[number] = 0
    for position in range(hedge.rules.tracks):
        own = track(book, hedge, position)
        for number in range(SCALES):
            clear(own.longer[number])
            clear(own.candidate[number])
    clear(method.recent)
    clear(method.headline.fitted)
    start_bet(method.imperfect)
    start_bet(method.delta_off)
    method.bound_has_fired, method.blindness = False, 0.0
    hedge.risk.judged, hedge.lift.since, hedge.lift.changed_at = 0, NEVER, NEVER
    for i in range(len(hedge.risk.excess)):
        hedge.risk.excess[i] = 0.0


@kernel
def restart_method(book: Row, hedge: Row, time: int) -> None:
    """Forget all that the bars have shown, but for the lag and the sums in money."""
    method = hedge.method
    restart_blocks(book, hedge)
    for number in range(SCALES):
        scale = method.scales[number]
        clear(scale.sums)
        clear(scale.sums_in_step)
        scale.scored = scale.bars = 0
        scale.seconds = 0.0
    method.warm = False
    method.lapsed_bars = method.spoilt_bars = method.jump_block = method.level.until = 0
    for position in range(hedge.rules.tracks):
        own = track(book, hedge, position)
        own.priced, own.changes, own.changed_at = False, 0, time
        own.price = own.opening = own.previous = own.area = 0.0
    if hedge.rules.is_held:
        pnl_track(book, hedge).priced = True
    clear(hedge.bar)
    clear(hedge.lag)
    hedge.lag.next_look, hedge.lag.leaning_since = FAR, NEVER
    for position in range(hedge.rules.instruments + 1):
        own_side = side(book, hedge, position)
        clear(own_side.search)
        own_side.line.count, own_side.told_lag = 0, 0.0
        if not hedge.rules.finds_lag and position < hedge.rules.instruments:
            own_side.lag = hedge.rules.set_lag
    set_delays(book, hedge, time)
    wake(book, hedge, time)
