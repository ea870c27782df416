"""Dirty ticks: every feed and file passes through here."""

import math

from streamanova.kernels.arithmetic import NAN
from streamanova.kernels.clean.channel import (
    CROSSED,
    DELTA,
    HOLD,
    LARGEST_PRICE,
    NOT_A_NUMBER,
    NOT_POSITIVE,
    ONE_SIDED,
    OUTLIER,
    POSITIVE,
    STILL_HELD,
    STUB,
    TICK,
    send,
)
from streamanova.kernels.clean.spikes import (
    accept_move,
    is_in_wrong_unit,
    is_large_move,
    settle_held,
)
from streamanova.kernels.clean.stamps import admit_stamp, move_clock
from streamanova.kernels.clean.stubs import (
    FIRST_QUOTES,
    is_too_wide,
    learn_spread,
    review_first_quotes,
)
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row
from streamanova.model.ticks import UNCHANGED

_ABSURD_DELTA = 1000.0


@hot
def admit(queue: Row, channel: Row, time: int, bid: float, ask: float) -> bool:
    """True for an ordinary tick, now in `channel.price`. Whatever else is news gets queued."""
    price, rules = 0.5 * (bid + ask), channel.rules
    # A short cut for a positive price near the last, a little later: no filter could object.
    if (
        channel.time < time <= channel.time + channel.calm_for
        and abs(price - channel.price) <= rules.spike_moves * channel.mean_move
        and min(bid, ask) > 0
        and (bid == ask or abs(ask - bid) <= rules.stub_spreads * channel.usual_spread)
    ):
        if bid != ask:
            learn_spread(channel, abs(ask - bid), (bid != channel.bid) | (ask != channel.ask))
        channel.time, channel.bid, channel.ask = time, bid, ask
        channel.accepted += 1
        accept_move(channel, price)
        return True
    ordinary = _examine(queue, channel, time, bid, ask)
    settled = channel.since_leap > 1 and channel.accepted > FIRST_QUOTES
    settled &= math.isnan(channel.held)
    channel.calm_for = rules.leap if settled and rules.kind != DELTA else 0
    return ordinary


@kernel
def _examine(queue: Row, channel: Row, time: int, bid: float, ask: float) -> bool:
    if not admit_stamp(queue, channel, time):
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
    if is_in_wrong_unit(channel, time, price):
        channel.dropped[OUTLIER] += sides_moved > 0 or time != channel.wrong_unit_since
        return False
    if bid != ask and is_too_wide(channel, abs(ask - bid), abs(price), sides_moved):
        channel.dropped[STUB if ask > bid else CROSSED] += 1
        return False
    if time == channel.time and sides_moved == 0:
        return False  # a repeat changes nothing, and is no sign of life
    channel.accepted += 1
    is_first = channel.accepted <= FIRST_QUOTES and review_first_quotes(
        queue, channel, time, bid, ask
    )
    if not math.isnan(channel.held):
        settle_held(queue, channel, time, price)
    leapt_before = channel.since_leap == 0 and time == channel.time
    if move_clock(channel, time) or leapt_before or is_first:
        # After a silence any level is plausible, so the next ticks are left to judge this one.
        channel.price, channel.price_is_alone = price, True
    elif is_large_move(channel, price):
        channel.held = price
        send(queue, channel, STILL_HELD if channel.held_before else HOLD, time, price)
        return False
    else:
        accept_move(channel, price)
    if queue.done == queue.count:
        return True
    send(queue, channel, TICK, time, price)
    return False


@kernel
def _admit_delta(queue: Row, channel: Row, time: int, bid: float, ask: float) -> None:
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
    move_clock(channel, time)
    send(queue, channel, TICK, time, value)


@kernel
def _fault(bid: float, ask: float, least: float) -> int:
    if least < bid < LARGEST_PRICE or least < ask < LARGEST_PRICE:
        return ONE_SIDED
    return NOT_POSITIVE if abs(bid) < LARGEST_PRICE or abs(ask) < LARGEST_PRICE else NOT_A_NUMBER
