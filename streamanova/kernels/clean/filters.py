"""The filters of stamps, stub quotes and spikes. Every tick passes through `admit`."""

import math

from streamanova.kernels.arithmetic import NAN, NEVER
from streamanova.kernels.clean.channel import (
    BAD_TIME,
    CORRECTION,
    CROSSED,
    DELTA,
    HOLD,
    LARGEST_PRICE,
    LATE,
    LEAST_LONG_SILENCE,
    NO_BID,
    NOT_A_NUMBER,
    NOT_POSITIVE,
    ONE_SIDED,
    OUTLIER,
    POSITIVE,
    RELEASE,
    REWIND,
    STILL_HELD,
    STUB,
    TICK,
    UNCONFIRMED,
    WITHDRAW,
    note_silence,
    send,
    silence_by_timer,
)
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row
from streamanova.model.ticks import UNCHANGED
from streamanova.model.times import LATEST, SECOND

_ABSURD_DELTA = 1000.0


@hot
def admit(queue: Row, channel: Row, time: int, bid: float, ask: float) -> bool:
    """Filter a tick. True if it is ordinary, and now in `channel.price`; all else is queued."""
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
    channel.calm_for = min(rules.leap, LEAST_LONG_SILENCE) if settled and rules.kind != DELTA else 0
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
        if channel.rules.end < -1 and least == 0 < ask < LARGEST_PRICE and not bid > 0:
            send(queue, channel, NO_BID, time, ask)
        return False
    price = 0.5 * (bid + ask)
    changes_unit = is_in_wrong_unit(channel, time, price)
    if changes_unit and not outvotes_first_prices(channel):
        channel.dropped[OUTLIER] += sides_moved > 0 or time != channel.wrong_unit_since
        return False
    if changes_unit:
        withdraw_first_prices(queue, channel, time)
    if bid != ask and is_too_wide(channel, abs(ask - bid), abs(price), sides_moved):
        channel.dropped[STUB if ask > bid else CROSSED] += 1
        return False
    if time == channel.time and sides_moved == 0:
        return False  # a repeat changes nothing, and is no sign of life
    channel.accepted += 1
    note_silence(channel, time)
    is_first = channel.accepted <= FIRST_QUOTES and review_first_quotes(
        queue, channel, time, bid, ask
    )
    if not math.isnan(channel.held):
        settle_held(queue, channel, time, price)
    leapt_before = channel.since_leap == 0 and time == channel.time
    if move_clock(channel, time) or leapt_before or is_first or changes_unit:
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
    """Filter a delta. A bad one is passed on as NaN, which pauses the delta's figures.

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


# A symbol's clock. It follows a jump of the stamps either way, and each hedge judges the jump.
# So that a wrong stamp costs the filters nothing, the time and price before a jump are kept.


@hot
def move_clock(channel: Row, time: int) -> bool:
    """True if the tick leaps ahead, so that its price has nothing to be compared with."""
    leaps = time - channel.time > channel.rules.leap
    channel.since_leap += time > channel.time
    if leaps:
        if channel.since_leap > 1:  # after two leaps in a row, the first is in doubt as well
            channel.time_before_leap, channel.price_before_leap = channel.time, channel.price
        channel.time_after_leap, channel.since_leap = time, 0
        channel.accepted_at_leap = channel.accepted - 1
    channel.time = time
    return leaps


@kernel
def admit_stamp(queue: Row, channel: Row, time: int) -> bool:
    """False for a stamp that is none, or is a little older than the last."""
    leap, left = channel.rules.leap, channel.time_before_leap
    if not 0 <= time < LATEST:
        channel.dropped[BAD_TIME] += 1
        return False
    if channel.time - leap <= time < channel.time:
        channel.dropped[LATE] += 1
        return False
    returns = left > 0 and 0 <= time - left <= leap
    if time < channel.time:
        send(queue, channel, REWIND, channel.time, NAN)
    elif time <= channel.time + leap or not returns:
        return True
    price = channel.price_before_leap
    channel.time_before_leap, channel.price_before_leap = channel.time, channel.price
    channel.time, channel.price = left if returns else NEVER, price
    channel.since_leap, channel.price_is_alone = int(returns), False
    if not math.isnan(channel.held):
        channel.dropped[UNCONFIRMED] += 1 + channel.held_before
        channel.held, channel.held_before = NAN, 0
    return True


# Stub quotes: spreads far wider than the symbol's usual one.

_STUBS_TO_DOUBT = 16  # with no narrow quote between them
_NARROW_SPREAD = 1e-3  # of the price: never a stub, however tight the market usually is
FIRST_QUOTES = 64  # within which the usual spread may itself have been learnt from stubs
_ABSURD_SPREAD = 1.6  # of the mid: an ask nine times the bid


@hot
def is_too_wide(channel: Row, spread: float, mid: float, sides_moved: int) -> bool:
    """Whether a spread is a stub's, against the lowest tenth of recent spreads.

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
        learn_spread(channel, spread, sides_moved > 0)
        return False
    channel.sides_moved |= sides_moved
    if channel.sides_moved == 3 and not absurd:  # a stub has a side that is parked
        channel.stubs_in_a_row, channel.sides_moved = channel.stubs_in_a_row + 1, 0
        channel.usual_spread *= 1.1 if channel.stubs_in_a_row > _STUBS_TO_DOUBT else 1.005
    return True


@kernel
def review_first_quotes(queue: Row, channel: Row, time: int, bid: float, ask: float) -> bool:
    """True if this quote is inside those before it, and so much narrower that they are withdrawn.

    It may be one order inside a market that is really wide, so the usual spread does not jump.
    """
    seen, spread, most = channel.first_quotes, abs(ask - bid), channel.rules.stub_spreads
    mid = 0.5 * (bid + ask)
    were_stubs = (
        most > 0
        and spread > 0
        and seen.narrowest > max(0.5 * most * spread, _NARROW_SPREAD * abs(mid))
        and abs(mid - channel.price) <= 0.6 * seen.widest  # its live side may have moved a little
        and time - channel.time_after_leap <= channel.rules.leap
    )
    if were_stubs:
        send(queue, channel, WITHDRAW, time, seen.widest)
        channel.dropped[STUB] += seen.count
        channel.held, channel.held_before = NAN, 0
        channel.mean_move, channel.moves = 0.0, 0
    if were_stubs or seen.count == 0:
        seen.count, seen.narrowest, seen.widest = 0, spread, spread
    seen.count += 1
    seen.narrowest, seen.widest = min(seen.narrowest, spread), max(seen.widest, spread)
    return were_stubs


@hot
def learn_spread(channel: Row, spread: float, changed: bool) -> None:
    channel.stubs_in_a_row = channel.sides_moved = 0
    if changed:
        channel.usual_spread *= 0.85 if spread < channel.usual_spread else 1.02


# Wrong prices: a large move is held until the next ticks show whether it stays.

_MOVES_REMEMBERED, _MOVES_TO_TRUST = 32, 4
_ABSURD_FACTOR, _PRINTS_FOR_ABSURD = 5.0, 5  # a price this many times the last needs more prints
# So does a move of this share of the price, and this many times the limit.
_HUGE_SHARE, _HUGE_LIMITS, _PRINTS_FOR_HUGE = 0.02, 3.0, 3
_STUCK_AFTER = 2 * SECOND  # of wall time at one stamp, after which its prints follow each other
_NEAR_A_POWER = 0.04  # in its logarithm, which is 10%


@hot
def is_large_move(channel: Row, price: float) -> bool:
    move, most = abs(price - channel.price), channel.rules.spike_moves
    if move <= most * channel.mean_move or most == 0:
        return False
    if channel.moves >= _MOVES_TO_TRUST:
        return True
    if channel.rules.kind == POSITIVE:
        return move > 0.1 * min(price, channel.price)
    return channel.moves > 0 or move > 100 * abs(channel.price) > 0


@hot
def accept_move(channel: Row, price: float) -> None:
    move = abs(price - channel.price)
    # Only moves count: on a coarse tick, repeats would bring the mean far below one tick.
    moved, weight = move > 0, 1 / _MOVES_REMEMBERED
    if channel.moves < _MOVES_REMEMBERED:
        channel.moves += moved
        weight = 1 / max(channel.moves, 1)
    channel.mean_move += (move - channel.mean_move) * (weight * moved)
    channel.price, channel.price_is_alone = price, False


@kernel
def is_in_wrong_unit(channel: Row, time: int, price: float) -> bool:
    """Whether it is 100, 1,000 or more times the last price, or that small, and not yet for long.

    No market moves by just such a factor. A new unit that lasts is let in, across a gap.
    """
    last, rules = channel.price, channel.rules
    if rules.kind != POSITIVE or rules.spike_moves == 0 or channel.price_is_alone:
        return False
    if not (price > 50 * last or last > 50 * price) or not is_large_move(channel, price):
        return False
    power = abs(math.log10(price / last))
    if not abs(power - round(power)) < _NEAR_A_POWER:
        return False
    if not channel.time <= channel.wrong_unit_since <= time:
        channel.wrong_unit_since, channel.wrong_unit_prints = time, 0
    channel.wrong_unit_prints += 1
    return time - channel.wrong_unit_since <= rules.leap


@kernel
def outvotes_first_prices(channel: Row) -> bool:
    """Whether the other unit has had more prints than all since the open, or the last halt.

    If those agree with the price before them, they were right.
    """
    first_prints, before = channel.accepted - channel.accepted_at_leap, channel.price_before_leap
    if before < _ABSURD_FACTOR * channel.price and channel.price < _ABSURD_FACTOR * before:
        return False
    return first_prints < min(channel.wrong_unit_prints, FIRST_QUOTES)


@kernel
def withdraw_first_prices(queue: Row, channel: Row, time: int) -> None:
    send(queue, channel, WITHDRAW, time, math.inf)
    channel.dropped[OUTLIER] += channel.accepted - channel.accepted_at_leap
    channel.accepted_at_leap, channel.first_quotes.count = channel.accepted, 0
    channel.held, channel.held_before = NAN, 0
    channel.mean_move, channel.moves, channel.usual_spread = 0.0, 0, 0.0


@kernel
def _prints_needed(channel: Row, held: float) -> int:
    low, high, rules = min(held, channel.price), max(held, channel.price), channel.rules
    if rules.kind == POSITIVE and high > _ABSURD_FACTOR * low:
        return _PRINTS_FOR_ABSURD
    huge = max(
        _HUGE_SHARE * abs(channel.price), _HUGE_LIMITS * rules.spike_moves * channel.mean_move
    )
    return _PRINTS_FOR_HUGE if high - low > huge and not channel.price_is_alone else 2


@kernel
def settle_held(queue: Row, channel: Row, time: int, price: float) -> None:
    """Release or drop a held move. It is real if this tick is nearer to it than to the last."""
    held, channel.held = channel.held, NAN
    in_a_row = time - channel.time <= channel.rules.leap
    if time == channel.time and silence_by_timer(channel) < _STUCK_AFTER:
        channel.dropped[OUTLIER] += price != held  # the last at one timestamp wins
    elif abs(price - held) >= abs(price - channel.price):
        channel.dropped[OUTLIER] += 1 + channel.held_before
        channel.held_before = 0
    elif in_a_row and channel.held_before + 2 < _prints_needed(channel, held):
        channel.held_before += 1  # and the new print is held in its turn
    else:
        channel.held_before = 0
        channel.dropped[OUTLIER] += channel.price_is_alone
        send(queue, channel, CORRECTION if channel.price_is_alone else RELEASE, channel.time, held)
        if not channel.price_is_alone:
            # A burst of volatility must raise the bar, but one jump must not blind the filter.
            channel.mean_move *= 1 + channel.rules.spike_moves / _MOVES_REMEMBERED
        channel.price, channel.price_is_alone = held, False
