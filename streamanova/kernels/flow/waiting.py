"""Ticks far ahead of a hedge's clock wait for a witness: a second leg, or else the wall clock.

Of a leg's waiting ticks only their number, their span and the last price are kept. That loses
nothing, since one leg alone gives no bar.
"""

from streamanova.kernels.arithmetic import NEVER
from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.flow import clock
from streamanova.kernels.memory import Row
from streamanova.kernels.rules.data import check_clocks, refuse
from streamanova.kernels.state import channel_at, leg_at, leg_of
from streamanova.model.times import DAY, LONGEST_CLOSURE


@hot
def is_far_ahead(hedge: Row, time: int) -> bool:
    return hedge.clock != NEVER and time - hedge.clock > hedge.rules.leap


@kernel
def must_wait(book: Row, hedge: Row, index: int, time: int) -> bool:
    clocks, leap = hedge.clocks, hedge.rules.leap
    if hedge.clock == NEVER or time <= hedge.clock:
        return False
    if is_far_ahead(hedge, time) or 0 < clocks.waiting_from <= time + leap:
        return True
    if not clock.wall_is_witness(hedge) or time <= clocks.wall + leap:
        return False
    # A clock that runs fast gets into the future with no leap.
    for other in range(hedge.rules.first_leg, hedge.rules.first_leg + hedge.rules.price_legs):
        channel = channel_at(book.channels, leg_at(book.legs, other).rules.channel)
        if other != index and channel.time + leap >= time:
            return False
    return True


@kernel
def wait(book: Row, hedge: Row, index: int, time: int, price: float) -> None:
    leg = leg_at(book.legs, index)
    stamps = leg.stamps
    if stamps.waiting and stamps.clock != hedge.clock and is_far_ahead(hedge, stamps.first):
        drop_waiting(book, hedge, leg)  # the clock has gone on without them
    if not stamps.waiting:
        stamps.first = time
    stamps.waiting += 1
    stamps.last, stamps.price, stamps.clock, stamps.behind = time, price, hedge.clock, 0
    _update_waiting_from(book, hedge)


@kernel
def drop_waiting(book: Row, hedge: Row, leg: Row) -> None:
    if leg.stamps.waiting:
        _refuse_waiting(book, hedge, leg)
        check_clocks(book, hedge, hedge.clock)


@kernel
def _refuse_waiting(book: Row, hedge: Row, leg: Row) -> None:
    """Drop a leg's waiting ticks. The caller raises the alert, so that one names all wrong legs."""
    stamps = leg.stamps
    if stamps.waiting:
        refuse(leg, stamps.first, stamps.waiting)
        stamps.future += stamps.waiting
        stamps.waiting = 0
        _update_waiting_from(book, hedge)


@kernel
def _update_waiting_from(book: Row, hedge: Row) -> None:
    index = _first_to_wait(book, hedge)
    hedge.clocks.waiting_from = leg_at(book.legs, index).stamps.first if index >= 0 else 0
    clock.limit_fast_path(hedge)


@kernel
def _first_to_wait(book: Row, hedge: Row) -> int:
    earliest = -1
    for index in range(hedge.rules.first_leg, hedge.rules.first_leg + hedge.rules.price_legs):
        stamps = leg_at(book.legs, index).stamps
        if stamps.waiting and (
            earliest < 0 or stamps.first < leg_at(book.legs, earliest).stamps.first
        ):
            earliest = index
    return earliest


@kernel
def confirm_waiting(book: Row, hedge: Row, index: int, time: int) -> bool:
    """Apply the waiting ticks if this one confirms their time. False if Python must first answer.

    Only a leg's second stamp can confirm, so that the legs of one wrong row cannot do so.
    """
    clocks, stamps = hedge.clocks, leg_at(book.legs, index).stamps
    if not clocks.reach and clocks.waiting_from and stamps.waiting and time != stamps.last:
        if stamps.waiting == 1 and min(time - stamps.first, stamps.first - hedge.clock) > DAY:
            for offset in range(hedge.rules.price_legs):  # one wild stamp after another
                drop_waiting(book, hedge, leg_of(book, hedge, offset))
        else:
            clocks.reach = _vouched_for(book, hedge, index, time)
    return catch_up(book, hedge)


@kernel
def _vouched_for(book: Row, hedge: Row, index: int, time: int) -> int:
    """The time up to which waiting ticks have a witness, now that a leg has ticked at `time`."""
    rules, wall, latest, second, others_silent = hedge.rules, hedge.clocks.wall, 0, 0, True
    for other in range(rules.first_leg, rules.first_leg + rules.price_legs):
        leg = leg_at(book.legs, other)
        if leg.stamps.waiting:
            claim = time if other == index else leg.stamps.last
            latest, second = max(latest, claim), max(second, min(latest, claim))
        else:
            channel = channel_at(book.channels, leg.rules.channel)
            others_silent &= channel.accepted == channel.accepted_at_timer
            others_silent &= channel.silent_for > min(rules.stale_after, rules.leap)
    if not clock.wall_is_witness(hedge):
        return second + rules.leap if second else 0
    if not second:
        return wall + rules.leap if others_silent else 0
    leaps = is_far_ahead(hedge, hedge.clocks.waiting_from)
    return (min(second, wall) if leaps else second) + rules.leap


@kernel
def catch_up(book: Row, hedge: Row) -> bool:
    """Apply the waiting ticks up to `reach`, in time order. False if Python must first answer."""
    clocks, rules = hedge.clocks, hedge.rules
    while clocks.reach and 0 < clocks.waiting_from <= clocks.reach:
        index = _first_to_wait(book, hedge)
        if index >= 0:  # unless a reload has taken its leg away
            stamps = leg_at(book.legs, index).stamps
            if book.pause or not clock.advance_to(book, hedge, index, stamps.first):
                return False
            clock.take_price(book, hedge, index, stamps.first, stamps.price)
            stamps.waiting -= 1
            stamps.first += (stamps.last - stamps.first) // max(stamps.waiting, 1)
        _update_waiting_from(book, hedge)
    for offset in range(rules.price_legs, rules.legs if clocks.reach else 0):
        stamps = leg_of(book, hedge, offset).stamps
        if stamps.waiting and not is_far_ahead(hedge, stamps.last):
            if not clock.take_auxiliary(
                book, hedge, rules.first_leg + offset, stamps.last, stamps.price
            ):
                return False
            stamps.waiting = 0
    if clocks.reach and book.pause:
        return False
    clocks.reach = 0
    return True


@kernel
def refuse_all_waiting(book: Row, hedge: Row) -> None:
    """Drop all waiting ticks: one at the clock's own time shows that their stamps were wrong."""
    for offset in range(hedge.rules.price_legs):
        _refuse_waiting(book, hedge, leg_of(book, hedge, offset))
    _update_waiting_from(book, hedge)
    check_clocks(book, hedge, hedge.clock)


@kernel
def rewind_leg(book: Row, hedge: Row, leg: Row, latest: int) -> None:
    """Handle a leg whose stamps have gone back from `latest`. Ticks already used are not undone."""
    drop_waiting(book, hedge, leg)
    leg.stamps.late_before = max(leg.stamps.late_before, min(latest, leg.time, hedge.clock))


@kernel
def read_wall_clock(book: Row, hedge: Row, wall: int, now: int) -> None:
    """Take the timer's wall time, and drop waiting ticks from the future. `now` is in tick time."""
    hedge.clocks.wall = wall
    if abs(hedge.clock - wall) <= hedge.rules.leap:  # its last leap was a true one
        hedge.clocks.left_at = hedge.clocks.landed_at = 0
    clock.limit_fast_path(hedge)
    doubted = False
    for offset in range(hedge.rules.legs):
        leg = leg_of(book, hedge, offset)
        stamps = leg.stamps
        if (
            stamps.waiting
            and clock.wall_is_witness(hedge)
            and stamps.first > wall + hedge.rules.leap
        ):
            _refuse_waiting(book, hedge, leg)
        doubted |= leg.doubted
    if doubted:
        check_clocks(book, hedge, now)


@kernel
def stop_waiting(book: Row, hedge: Row) -> bool:
    """At the end of the input, apply the ticks of a leg that long went on alone; drop the rest."""
    for offset in range(hedge.rules.price_legs if hedge.clocks.waiting_from else 0):
        stamps = leg_of(book, hedge, offset).stamps
        lasted = stamps.waiting and stamps.last - stamps.first > hedge.rules.leap
        if lasted and not hedge.clocks.reach and stamps.last - hedge.clock < LONGEST_CLOSURE:
            hedge.clocks.reach = stamps.last
    if not catch_up(book, hedge):
        return False
    for offset in range(hedge.rules.legs):
        leg = leg_of(book, hedge, offset)
        if leg.stamps.first - hedge.clock >= DAY:
            drop_waiting(book, hedge, leg)
        elif leg.stamps.waiting > 1 and offset < hedge.rules.price_legs:
            leg.stamps.unconfirmed += leg.stamps.waiting
        leg.stamps.waiting = 0
    hedge.clocks.waiting_from = 0
    return True
