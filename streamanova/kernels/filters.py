"""Dirty ticks: every feed and file passes through here, one channel for each symbol.

Hedges that filter a symbol differently get a channel each, so none depends on another.
"""

import math

from streamanova.kernels.compiler import NAN, NEVER, Record, hot, kernel, record
from streamanova.ticks import UNCHANGED
from streamanova.times import LATEST

POSITIVE, SIGNED, DELTA = range(3)  # what a symbol carries
DROP_REASONS = (
    "not_a_number",
    "not_positive",
    "one_sided",
    "stub",
    "crossed",
    "outlier",
    "late",
    "future",
    "bad_time",
    "unconfirmed",
)
(
    NOT_A_NUMBER,
    NOT_POSITIVE,
    ONE_SIDED,
    STUB,
    CROSSED,
    OUTLIER,
    LATE,
    FUTURE,
    BAD_TIME,
    UNCONFIRMED,
) = range(len(DROP_REASONS))

# What a channel tells its hedges.
TICK = 0
HOLD = 1  # a large move awaits the next tick
RELEASE = 2  # it stayed: here it is, with its own time
CORRECTION = 3  # it stayed, and the lone price before it was the wrong one
REWIND = 4  # its latest stamps were wrong: the true time is this much earlier

LARGEST_PRICE = 1e60  # fourth powers of moves must stay finite
_MOVES_REMEMBERED, _MOVES_TO_TRUST = 32, 4
_TIMES_TO_TRUST_A_LEAP = 64
_ABSURD_FACTOR, _PRINTS_FOR_ABSURD = 5.0, 5  # a price this many times the last needs more prints
_ABSURD_DELTA = 1000.0
_STUBS_TO_DOUBT = 16  # with no narrow quote between them
_NARROW_SPREAD = 1e-3  # of the price: never a stub, however tight the market usually is
_ABSURD_SPREAD = 1.6  # of the mid: an ask nine times the bid

FILTER_RULES = record(
    kind="i8", leap="i8", spike_moves="f8", stub_spreads="f8", first_leg="i8", next_channel="i8"
)
CHANNEL = record(
    rules=FILTER_RULES,
    time="i8",
    price="f8",
    bid="f8",  # the last of each side that was sent
    ask="f8",
    mean_move="f8",
    moves="i8",
    usual_spread="f8",
    stubs_in_a_row="i8",
    held="f8",  # stamped `time`; NaN if there is none
    accepted="i8",
    since_leap="i8",  # timestamps that have followed the last leap of `time`
    price_is_alone="?",  # no later tick has yet agreed with `price`
    sides_moved="u1",  # since the usual spread last learnt from a stub: 1 the bid, 2 the ask
    held_before="i8",  # prints at the held level, before the one that is held now
    doubts="i8",  # ticks in a row from the time that the last leap passed over
    time_before_leap="i8",
    time_after_leap="i8",
    price_before_leap="f8",
    accepted_at_timer="i8",
    silent_for="i8",
    dropped=("i8", len(DROP_REASONS)),
)
DELIVERY = record(leg="i8", kind="i8", time="i8", price="f8")
QUEUE = record(done="i8", count="i8", items=(DELIVERY, 4))  # more than one tick can cause


@kernel
def _send(queue: Record, channel: Record, kind: int, time: int, price: float) -> None:
    item = queue.items[queue.count & 3]
    item.leg, item.kind, item.time, item.price = channel.rules.first_leg, kind, time, price
    queue.count += 1


@hot
def admit(queue: Record, channel: Record, time: int, bid: float, ask: float) -> bool:
    """True for an ordinary tick, now in `channel.price`. Whatever else is news gets queued."""
    in_order = max(channel.time, 0) <= time < LATEST
    if not (in_order or _admit_out_of_order(queue, channel, time)):
        return False
    if channel.rules.kind == DELTA:
        _admit_delta(queue, channel, time, bid, ask)
        return False
    bid = channel.bid if bid == UNCHANGED else bid
    ask = channel.ask if ask == UNCHANGED else ask
    sides_moved = int(bid != channel.bid) + 2 * int(ask != channel.ask)
    channel.bid, channel.ask = bid, ask
    least = 0.0 if channel.rules.kind == POSITIVE else -LARGEST_PRICE
    if not (least < bid < LARGEST_PRICE and least < ask < LARGEST_PRICE):
        channel.dropped[_fault(bid, ask, least)] += 1
        return False
    price = 0.5 * (bid + ask)
    if bid != ask and _is_too_wide(channel, abs(ask - bid), abs(price), sides_moved):
        channel.dropped[STUB if ask > bid else CROSSED] += 1
        return False
    if time == channel.time and sides_moved == 0:
        return False  # a repeat changes nothing, and is no sign of life
    channel.accepted += 1
    if not math.isnan(channel.held):
        _settle_held(queue, channel, time, price)
    leapt_before = channel.since_leap == 0 and time == channel.time
    if _move_clock(channel, time) or leapt_before:
        # After a silence any level is plausible, so the next ticks are left to judge this one.
        channel.price, channel.price_is_alone = price, True
    elif _is_large_move(channel, price):
        channel.held = price
        _send(queue, channel, HOLD, time, price)
        return False
    else:
        _accept_move(channel, price)
    if queue.done == queue.count:
        return True
    _send(queue, channel, TICK, time, price)
    return False


@hot
def _move_clock(channel: Record, time: int) -> bool:
    """True if the tick leaps ahead, so that later ones may yet show its stamp to be wrong."""
    leaps = time - channel.time > channel.rules.leap
    channel.since_leap += time > channel.time
    if leaps:
        if channel.since_leap > 1:  # after two leaps in a row, the first is in doubt as well
            channel.time_before_leap, channel.price_before_leap = channel.time, channel.price
        channel.time_after_leap, channel.since_leap = time, 0
    channel.time, channel.doubts = time, 0
    return leaps


@kernel
def _admit_out_of_order(queue: Record, channel: Record, time: int) -> bool:
    """An old tick is late, unless it is from the time that a recent leap passed over."""
    if not 0 <= time < LATEST:
        channel.dropped[BAD_TIME] += 1
        return False
    passed_over = channel.time_before_leap <= time < channel.time_after_leap - channel.rules.leap
    channel.doubts += passed_over and channel.since_leap < _TIMES_TO_TRUST_A_LEAP
    if not passed_over or channel.doubts <= channel.since_leap:
        channel.dropped[LATE] += 1
        return False
    channel.dropped[FUTURE] += channel.since_leap + 1
    _send(queue, channel, REWIND, time, float(channel.time_after_leap - time))
    channel.time, channel.price = channel.time_before_leap, channel.price_before_leap
    channel.time_after_leap, channel.since_leap, channel.held = NEVER, 1, NAN
    channel.price_is_alone = channel.time == NEVER
    return True


@kernel
def _admit_delta(queue: Record, channel: Record, time: int, bid: float, ask: float) -> None:
    """A bad delta is passed on as NaN, because it pauses the delta's figures.

    A delta may change by any amount. Only a lone one that dwarfs all before it is doubted.
    """
    value, largest = 0.5 * (bid + ask), channel.mean_move
    absurd = channel.rules.spike_moves > 0 and abs(value) > _ABSURD_DELTA * largest > 0
    if not abs(value) < LARGEST_PRICE:
        channel.dropped[NOT_A_NUMBER] += 1
        value = NAN
    elif absurd and channel.held_before == 0:
        channel.dropped[OUTLIER] += 1
        channel.held_before, value = 1, NAN
    else:
        channel.accepted += 1
        channel.held_before, channel.mean_move = 0, max(largest, abs(value))
    _move_clock(channel, time)
    _send(queue, channel, TICK, time, value)


@kernel
def _fault(bid: float, ask: float, least: float) -> int:
    if least < bid < LARGEST_PRICE or least < ask < LARGEST_PRICE:
        return ONE_SIDED
    return NOT_POSITIVE if abs(bid) < LARGEST_PRICE or abs(ask) < LARGEST_PRICE else NOT_A_NUMBER


@hot
def _is_too_wide(channel: Record, spread: float, mid: float, sides_moved: int) -> bool:
    """Compare with the lowest tenth of recent spreads, which holds when most quotes are stubs.

    That level learns slowly from dropped quotes too, so a market that really widens is let in.
    """
    most = channel.rules.stub_spreads
    if most == 0:
        return False
    absurd = channel.rules.kind == POSITIVE and spread > _ABSURD_SPREAD * mid
    if channel.usual_spread == 0:
        channel.usual_spread = 0.0 if absurd else spread
        return absurd
    too_wide = spread > max(most * channel.usual_spread, _NARROW_SPREAD * mid)
    if not too_wide:
        channel.stubs_in_a_row = channel.sides_moved = 0
        if sides_moved:
            channel.usual_spread *= 0.85 if spread < channel.usual_spread else 1.02
        return False
    channel.sides_moved |= sides_moved
    if channel.sides_moved == 3 and not absurd:  # a stub has a side that is parked
        channel.stubs_in_a_row, channel.sides_moved = channel.stubs_in_a_row + 1, 0
        channel.usual_spread *= 1.1 if channel.stubs_in_a_row > _STUBS_TO_DOUBT else 1.005
    return True


@hot
def _is_large_move(channel: Record, price: float) -> bool:
    move, most = abs(price - channel.price), channel.rules.spike_moves
    if move <= most * channel.mean_move or most == 0:
        return False
    if channel.moves >= _MOVES_TO_TRUST:
        return True
    if channel.rules.kind == POSITIVE:
        return move > 0.1 * min(price, channel.price)
    return channel.moves > 0 or move > 100 * abs(channel.price) > 0


@hot
def _accept_move(channel: Record, price: float) -> None:
    move = abs(price - channel.price)
    # Only moves count: on a coarse tick, repeats would bring the mean far below one tick.
    moved, weight = move > 0, 1 / _MOVES_REMEMBERED
    if channel.moves < _MOVES_REMEMBERED:
        channel.moves += moved
        weight = 1 / max(channel.moves, 1)
    channel.mean_move += (move - channel.mean_move) * (weight * moved)
    channel.price, channel.price_is_alone = price, False


@kernel
def _settle_held(queue: Record, channel: Record, time: int, price: float) -> None:
    """A held move is a jump if the next tick is nearer to it than to the price before."""
    held, channel.held = channel.held, NAN
    low, high = min(held, channel.price), max(held, channel.price)
    absurd = channel.rules.kind == POSITIVE and high > _ABSURD_FACTOR * low
    if time == channel.time:
        channel.dropped[OUTLIER] += price != held  # the last at one timestamp wins
    elif abs(price - held) >= abs(price - channel.price):
        channel.dropped[OUTLIER] += 1 + channel.held_before
        channel.held_before = 0
    elif absurd and channel.held_before + 2 < _PRINTS_FOR_ABSURD:
        channel.held_before += 1  # and the new print is held in its turn
    else:
        channel.held_before = 0
        channel.dropped[OUTLIER] += channel.price_is_alone
        _send(queue, channel, CORRECTION if channel.price_is_alone else RELEASE, channel.time, held)
        if not channel.price_is_alone:
            # A burst of volatility must raise the bar, but one jump must not blind the filter.
            channel.mean_move *= 1 + channel.rules.spike_moves / _MOVES_REMEMBERED
        channel.price, channel.price_is_alone = held, False
