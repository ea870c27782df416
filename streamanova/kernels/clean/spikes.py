"""Lone prints: a large move is held until the next tick shows whether it stays."""

from streamanova.kernels.arithmetic import NAN
from streamanova.kernels.clean.channel import CORRECTION, OUTLIER, POSITIVE, RELEASE, send
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row

_MOVES_REMEMBERED, _MOVES_TO_TRUST = 32, 4
_ABSURD_FACTOR, _PRINTS_FOR_ABSURD = 5.0, 5  # a price this many times the last needs more prints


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
def settle_held(queue: Row, channel: Row, time: int, price: float) -> None:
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
        send(queue, channel, CORRECTION if channel.price_is_alone else RELEASE, channel.time, held)
        if not channel.price_is_alone:
            # A burst of volatility must raise the bar, but one jump must not blind the filter.
            channel.mean_move *= 1 + channel.rules.spike_moves / _MOVES_REMEMBERED
        channel.price, channel.price_is_alone = held, False
