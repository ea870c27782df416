"""A channel: what the filters know of one symbol, and what they tell its hedges.

Hedges that filter a symbol differently get a channel each, so none depends on another.
"""

import math

from streamanova.kernels.arithmetic import NEVER
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row, record
from streamanova.model.times import SECOND

POSITIVE, SIGNED, DELTA = range(3)  # what a symbol carries
DROP_REASONS = (
    "not_a_number",
    "not_positive",
    "one_sided",
    "stub",
    "crossed",
    "outlier",
    "late",
    "future",  # each hedge counts its own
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
REWIND = 4  # its stamps have gone far back from this one
WITHDRAW = 5  # its quotes since the last leap were stubs this wide or, if infinite, in a wrong unit
STILL_HELD = 6  # the move is so large that it awaits another
NO_BID = 7  # for the ledger alone: a quote with this ask, and no bid

LARGEST_PRICE = 1e60  # fourth powers of moves must stay finite

FILTER_RULES = record(
    kind="i8",
    leap="i8",
    spike_moves="f8",
    stub_spreads="f8",
    first_leg="i8",  # the chain of legs ends in `end`
    next_channel="i8",
    end="i8",  # −1, or −2 less the index of its quote in the ledger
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
    calm_for="i8",  # how much later a tick may be to take the short cut; 0 while in doubt
    since_leap="i8",  # timestamps that have followed the last leap of `time`
    price_is_alone="?",  # no later tick has yet agreed with `price`
    sides_moved="u1",  # since the usual spread last learnt from a stub: 1 the bid, 2 the ask
    held_before="i8",  # prints at the held level, before the one that is held now
    wrong_unit_since="i8",
    wrong_unit_prints="i8",
    accepted_at_leap="i8",
    time_before_leap="i8",
    time_after_leap="i8",
    price_before_leap="f8",
    accepted_at_timer="i8",
    silent_for="i8",  # while the service ran
    # The wall time since its stamp last moved, which stuck stamps and a stopped service add to.
    age=record(length="i8", stamp="i8", is_of_backlog="?"),
    long_silence=record(length="f8", time="i8"),  # about the longest of late, as of that time
    first_quotes=record(count="i8", narrowest="f8", widest="f8"),
    dropped=("i8", len(DROP_REASONS)),
)
DELIVERY = record(leg="i8", kind="i8", time="i8", price="f8")
QUEUE = record(done="i8", count="i8", items=(DELIVERY, 4))  # more than one tick can cause


# A symbol is stale after this many of its long silences, which count as at least so long.
_LONG_SILENCES, LEAST_LONG_SILENCE = 4, 5 * SECOND // 2
_SILENCE_HALF_LIFE, _LN_2 = 1800 * SECOND, math.log(2)
_SILENCE_GROWTH, _FIRST_TICKS = 1.5, 8  # so that one outage does not make the next look usual


@kernel
def _long_silence(channel: Row, time: int) -> float:
    noted = channel.long_silence
    faded = noted.length * math.exp(-_LN_2 * max(time - noted.time, 0) / _SILENCE_HALF_LIFE)
    return max(faded, float(LEAST_LONG_SILENCE))


@kernel
def note_silence(channel: Row, time: int) -> None:
    """Learn from the silence that a usable tick at that time ends."""
    silence, noted = time - channel.time, channel.long_silence
    if LEAST_LONG_SILENCE < silence <= channel.rules.leap:
        usual = _long_silence(channel, channel.time + min(silence, _SILENCE_HALF_LIFE))
        most = float(silence) if channel.accepted <= _FIRST_TICKS else _SILENCE_GROWTH * usual
        noted.length, noted.time = max(usual, min(float(silence), most)), time


@hot
def _has_new_stamp(channel: Row) -> bool:
    """Since the last timer. A dropped tick can move the channel's clock, but shows no life."""
    return channel.time != channel.age.stamp and channel.accepted != channel.accepted_at_timer


@hot
def silence_by_timer(channel: Row) -> int:
    """For how much wall time it has had no usable tick with a new stamp."""
    return 0 if _has_new_stamp(channel) else channel.age.length


@kernel
def note_timer(channel: Row, elapsed: int, passed: int, wall: int) -> None:
    """The service has run for `elapsed` since the last timer, out of the time `passed`."""
    ticked, age = channel.accepted != channel.accepted_at_timer, channel.age
    channel.silent_for = 0 if ticked else min(channel.silent_for + elapsed, -NEVER)
    length = min(age.length + passed, -NEVER)
    if _has_new_stamp(channel):
        # The first ticks after an outage may have waited in a queue, and be old themselves.
        lag = wall - channel.time
        age.is_of_backlog = not age.is_of_backlog and is_stale(channel, length)
        is_late = age.is_of_backlog and lag < length
        length = max(min(lag, length - (channel.time - age.stamp)), 0) if is_late else 0
    age.length, age.stamp, channel.accepted_at_timer = length, channel.time, channel.accepted


@hot
def is_stale(channel: Row, silence: int) -> bool:
    """Whether that is far longer than is usual for it, and at least 10 seconds."""
    if silence <= _LONG_SILENCES * LEAST_LONG_SILENCE:
        return False
    return silence > _LONG_SILENCES * _long_silence(channel, channel.time)


@kernel
def send(queue: Row, channel: Row, kind: int, time: int, price: float) -> None:
    item = queue.items[queue.count & 3]
    item.leg, item.kind, item.time, item.price = channel.rules.first_leg, kind, time, price
    if kind == NO_BID:
        item.leg = channel.rules.end
    queue.count += 1
