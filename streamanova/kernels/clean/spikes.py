"""Wrong prices: a large move is held until the next ticks show whether it stays."""

import math

from streamanova.kernels.arithmetic import NAN
from streamanova.kernels.clean.channel import CORRECTION, OUTLIER, POSITIVE, RELEASE, send
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row

_MOVES_REMEMBERED, _MOVES_TO_TRUST = 32, 4
_ABSURD_FACTOR, _PRINTS_FOR_ABSURD = 5.0, 5  # a price this many times the last needs more prints
# So does a move of this share of the price, and this many times the limit.
_HUGE_SHARE, _HUGE_LIMITS, _PRINTS_FOR_HUGE = 0.02, 3.0, 3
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
        channel.wrong_unit_since = time
    return time - channel.wrong_unit_since <= rules.leap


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
    """A held move is a jump if the next tick is nearer to it than to the price before."""
    held, channel.held = channel.held, NAN
    in_a_row = time - channel.time <= channel.rules.leap
    if time == channel.time:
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
