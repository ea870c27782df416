"""A symbol's clock: late ticks, and stamps so far ahead that they may be wrong."""

from streamanova.kernels.arithmetic import NAN, NEVER
from streamanova.kernels.clean.channel import BAD_TIME, FUTURE, LATE, REWIND, send
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row
from streamanova.model.times import LATEST

TIMES_TO_TRUST_A_LEAP = 64


@hot
def move_clock(channel: Row, time: int) -> bool:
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
def admit_out_of_order(queue: Row, channel: Row, time: int) -> bool:
    """An old tick is late, unless it is from the time that a recent leap passed over."""
    if not 0 <= time < LATEST:
        channel.dropped[BAD_TIME] += 1
        return False
    passed_over = channel.time_before_leap <= time < channel.time_after_leap - channel.rules.leap
    channel.doubts += passed_over and channel.since_leap < TIMES_TO_TRUST_A_LEAP
    if not passed_over or channel.doubts <= channel.since_leap:
        channel.dropped[LATE] += 1
        return False
    channel.dropped[FUTURE] += channel.since_leap + 1
    send(queue, channel, REWIND, time, float(channel.time_after_leap - time))
    channel.time, channel.price = channel.time_before_leap, channel.price_before_leap
    channel.time_after_leap, channel.since_leap, channel.held = NEVER, 1, NAN
    channel.price_is_alone = channel.time == NEVER
    return True
