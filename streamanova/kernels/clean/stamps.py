"""A symbol's clock. It follows a jump of the stamps either way, and each hedge judges the jump.

So that a wrong stamp costs the filters nothing, the time and price before a jump are kept.
"""

import math

from streamanova.kernels.arithmetic import NAN, NEVER
from streamanova.kernels.clean.channel import BAD_TIME, LATE, REWIND, UNCONFIRMED, send
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row
from streamanova.model.times import LATEST


@hot
def move_clock(channel: Row, time: int) -> bool:
    """True if the tick leaps ahead, so that its price has nothing to be compared with."""
    leaps = time - channel.time > channel.rules.leap
    channel.since_leap += time > channel.time
    if leaps:
        if channel.since_leap > 1:  # after two leaps in a row, the first is in doubt as well
            channel.time_before_leap, channel.price_before_leap = channel.time, channel.price
        channel.time_after_leap, channel.since_leap = time, 0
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
