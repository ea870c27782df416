"""Starting parts of a hedge afresh: for a session, after a gap, or to put the legs in step."""

import math

from streamanova.kernels import scratch
from streamanova.kernels.arithmetic import FAR, NEVER
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.lag.delays import release, set_delays
from streamanova.kernels.lag.finder import forget_changes, wake
from streamanova.kernels.lag.sides import side_of
from streamanova.kernels.memory import Floats, Row, clear
from streamanova.kernels.paper import place_sample
from streamanova.kernels.position.pnl import holding_of, open_leg
from streamanova.kernels.robust.bars import open_bar, review_quiet
from streamanova.kernels.robust.bet import start_bet
from streamanova.kernels.robust.tracks import SCALES, pnl_track, track_of
from streamanova.kernels.rules.data import note_gap
from streamanova.kernels.state import leg_of


@hot
def instrument_prices(book: Row, hedge: Row, k: int) -> Floats:
    prices = scratch.claim(book, scratch.PRICES)
    for i in range(k):
        prices[i] = leg_of(book, hedge, i).settled
    return prices


@kernel
def resume(book: Row, hedge: Row, time: int) -> None:
    """Begin a sample and a bar at the prices of now, with no move to them from those before."""
    k, last_sample = hedge.rules.instruments, hedge.paper.grid.time
    if hedge.rules.tracks_pnl and not hedge.position.started:
        start_pnl(book, hedge)
    release(book, hedge, time, True)
    if hedge.session.in_gap:
        hedge.session.in_gap = False
        note_gap(book, hedge, time)
        for offset in range(k + 1, hedge.rules.price_tracks):
            track = track_of(book, hedge, offset)
            track.priced &= track.changed_at > last_sample  # or its next move crosses the gap too
    hedge.session.running, hedge.session.frozen, hedge.fast_until = True, False, NEVER
    place_sample(book, hedge, k, time, instrument_prices(book, hedge, k))
    open_bars(book, hedge, time)
    forget_changes(book, hedge)


@kernel
def start_pnl(book: Row, hedge: Row) -> None:
    hedge.position.started = True
    hedge.position.has_pnl |= hedge.position.counts
    for offset in range(hedge.rules.price_legs):
        holding, price = holding_of(book, hedge, offset), leg_of(book, hedge, offset).settled
        if not holding.opened and not math.isnan(price):
            open_leg(hedge, holding, price)


@kernel
def open_bars(book: Row, hedge: Row, time: int) -> None:
    hedge.bar.has_previous, hedge.bar.next_review = False, time
    review_quiet(book, hedge, time)
    note_silent_instruments(book, hedge, time)
    open_bar(book, hedge, time)


@kernel
def note_silent_instruments(book: Row, hedge: Row, time: int) -> None:
    """Mark the quiet instruments that do not even tick, since they may be moving unseen."""
    hedge.bar.silent = 0
    for i in range(hedge.rules.instruments):
        leg = leg_of(book, hedge, i)
        unheard = (
            math.isnan(leg.settled)
            or 2 * (time - leg.time) > time - track_of(book, hedge, i).changed_at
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
    for offset in range(hedge.rules.tracks):
        track = track_of(book, hedge, offset)
        for number in range(SCALES):
            clear(track.longer[number])
            clear(track.candidate[number])
    clear(method.recent)
    clear(method.headline.fitted)
    start_bet(method.imperfect)
    start_bet(method.delta_off)
    method.bound_has_fired, method.blindness = False, 0.0
    hedge.risk.judged = hedge.risk.mended_until = 0
    hedge.lift.since = NEVER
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
    for offset in range(hedge.rules.tracks):
        track = track_of(book, hedge, offset)
        track.priced, track.changes, track.changed_at = False, 0, time
        track.price = track.opening = track.previous = track.area = 0.0
    if hedge.rules.is_held:
        pnl_track(book, hedge).priced = True
    clear(hedge.bar)
    clear(hedge.lag)
    hedge.lag.next_look, hedge.lag.leaning_since = FAR, NEVER
    for offset in range(hedge.rules.instruments + 1):
        side = side_of(book, hedge, offset)
        clear(side.search)
        side.line.count, side.alerted_lag = 0, 0.0
        if not hedge.rules.finds_lag and offset < hedge.rules.instruments:
            side.lag = hedge.rules.set_lag
    set_delays(book, hedge, time)
    wake(book, hedge, time)
