"""Changes of what is held: fills, positions, and the amounts that follow from the settings."""

import math

from streamanova.kernels.arithmetic import NAN, NEVER
from streamanova.kernels.book.advice import can_advise, distance
from streamanova.kernels.book.deltas import hold_from, review_deltas
from streamanova.kernels.book.pnl import holding, trade_at, trade_at_next_price, trade_unmarked
from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row
from streamanova.kernels.robust.headline import RATIOS, fit_headline, headline_vector
from streamanova.kernels.robust.recent import forget_if_outgrown
from streamanova.kernels.robust.scales import reweigh
from streamanova.kernels.robust.tracks import track_at
from streamanova.kernels.rules.delta_off import recover_ratios
from streamanova.kernels.state import PART, channel_at, leg_of


@kernel
def apply_order(book: Row, hedge: Row, position: int, time: int) -> None:
    """Take `book.order`: a fill of one leg, or what is held of it."""
    order, own, leg = book.order, holding(book, hedge, position), leg_of(book, hedge, position)
    if order.is_fill:
        units = (order.quantity - own.quantity) * leg.rules.multiplier
        price = _latest_price(book, leg, own) if math.isnan(order.price) else order.price
        in_new_terms = time >= leg.next_adjustment.time  # unlike the mark
        if math.isnan(price) or (in_new_terms and math.isnan(order.price)):
            trade_at_next_price(own, units)
        elif in_new_terms:
            trade_unmarked(hedge, own, time, units, price)
        else:
            trade_at(hedge, own, time, units, price)
        in_session = hedge.in_session and time < hedge.closes
        hedge.purse.fills += in_session
        hedge.purse.early_fills += not in_session
    own.quantity, hedge.knows_position = order.quantity, True
    hedge.changed, hedge.plain_until = True, NEVER
    resize(book, hedge, max(min(time, hedge.clock + hedge.bar.horizon), hedge.clock))


@kernel
def _latest_price(book: Row, leg: Row, own: Row) -> float:
    """NaN while a large move is held back, since only the next tick tells which price is true."""
    channel = channel_at(book.channels, leg.rules.channel)
    if not math.isnan(channel.held):
        return NAN
    return own.mark if math.isnan(channel.price) else channel.price


@kernel
def resize(book: Row, hedge: Row, time: int) -> None:
    """Work out the held amounts afresh, and note how far that moves them from the best."""
    k, watching = hedge.rules.instruments, hedge.rules.is_held and can_advise(book, hedge)
    if watching:
        _add_to_moved(book, hedge, -1.0)
    if hedge.rules.has_account:
        _size_by_account(book, hedge)
    else:
        _size_by_settings(book, hedge, time)
    hedge.purse.flat = hedge.knows_position and hedge.purse.size == 0
    for i in range(k):
        hedge.purse.flat &= holding(book, hedge, i).held == 0
    if hedge.purse.flat:
        recover_ratios(book, hedge, time)
    elif hedge.rules.is_netted and fit_headline(book, hedge).known:
        fitted = hedge.method.headline.fitted
        forget_if_outgrown(hedge.method.recent, fitted.ayy / max(fitted.blocks, 1))
    if watching:
        fit_headline(book, hedge)
        _add_to_moved(book, hedge, 1.0)
        if hedge.lift.changed_at == NEVER:
            hedge.lift.changed_at = time


@kernel
def _add_to_moved(book: Row, hedge: Row, sign: float) -> None:
    gap = distance(book, hedge)
    for i in range(hedge.rules.instruments):
        holding(book, hedge, i).moved += sign * gap[i]


@kernel
def _size_by_account(book: Row, hedge: Row) -> None:
    rules, purse, holds_target = hedge.rules, hedge.purse, False
    for position in range(rules.price_legs):
        own = holding(book, hedge, position)
        own.held, own.delta.paused = (
            own.quantity * leg_of(book, hedge, position).rules.multiplier,
            False,
        )
        holds_target |= position >= rules.instruments and own.held != 0
    purse.size = (
        1.0 * holds_target if rules.is_netted else holding(book, hedge, rules.instruments).held
    )
    purse.counts, purse.paused = hedge.knows_position, False
    for position in range(rules.instruments, rules.price_legs):
        leg, held = leg_of(book, hedge, position), holding(book, hedge, position).held
        if leg.rules.role == PART and track_at(book.tracks, leg.rules.route.track).weight != held:
            reweigh(
                book, hedge, track_at(book.tracks, leg.rules.route.track), held, not holds_target
            )
            hedge.method.headline.fitted.is_current = False


@kernel
def _size_by_settings(book: Row, hedge: Row, time: int) -> None:
    rules, purse = hedge.rules, hedge.purse
    purse.size, hedge.knows_position = rules.size, True
    for position in range(rules.price_legs):
        own, leg = holding(book, hedge, position), leg_of(book, hedge, position)
        if position >= rules.instruments:
            _hold_from_now(hedge, own, leg, rules.size * leg.rules.weight, time)
            continue
        if not math.isnan(leg.rules.set_delta):
            own.delta.value, own.delta.time, own.delta.paused = leg.rules.set_delta, NEVER, False
        held = 0.0 if math.isnan(own.delta.value) else -rules.size * own.delta.value
        _hold_from_now(hedge, own, leg, held, time)
    review_deltas(book, hedge, NEVER)


@kernel
def _hold_from_now(hedge: Row, own: Row, leg: Row, held: float, time: int) -> None:
    """A leg that is behind the others has yet to quote a move, which was at the old amount."""
    if held != own.held and hedge.purse.counts and leg.time < hedge.clock:
        trade_at_next_price(own, held - own.held)
        own.held = held
    else:
        hold_from(hedge, own, held, time)


@kernel
def suppose_best_hedge(book: Row, hedge: Row) -> None:
    """Where nobody says what is held, P&L is that of our own ratios, as known before each move."""
    if fit_headline(book, hedge).known:
        ratios = headline_vector(book, hedge, RATIOS)
        for i in range(hedge.rules.instruments):
            own = holding(book, hedge, i)
            own.delta.value, own.held = ratios[i], -hedge.purse.size * ratios[i]
        hedge.purse.counts = True


@kernel
def forget_best_hedge(book: Row, hedge: Row) -> None:
    """The desk's delta carries over to the next session; a ratio that we estimated does not."""
    if not hedge.rules.is_held:
        hedge.purse.counts = False
        for i in range(hedge.rules.instruments):
            own = holding(book, hedge, i)
            own.delta.value, own.held = NAN, 0.0
