"""`wrong_clock`: a symbol's stamps keep disagreeing with the other legs', or with the wall's."""

from streamanova.kernels.compiler import kernel
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import fire, name_leg, recover
from streamanova.kernels.state import kind_number, leg_of

WRONG_CLOCK = kind_number("wrong_clock")
REFUSALS_TO_TELL = 5  # in a row; fewer are only counted


@kernel
def refuse(leg: Row, stamp: int, ticks: int) -> None:
    leg.doubted, leg.stamps.refused_stamp = True, stamp
    leg.stamps.refused += ticks


@kernel
def believe(book: Row, hedge: Row, leg: Row) -> None:
    leg.doubted, leg.stamps.refused = False, 0
    if hedge.firing[WRONG_CLOCK]:
        check_clocks(book, hedge, hedge.clock)


@kernel
def check_clocks(book: Row, hedge: Row, time: int) -> None:
    stamp, is_told = -1, hedge.firing[WRONG_CLOCK]
    for position in range(hedge.rules.legs):
        stamps = leg_of(book, hedge, position).stamps
        if stamps.refused >= REFUSALS_TO_TELL:
            stamp = stamps.refused_stamp if stamp < 0 else stamp
            if not is_told:
                name_leg(book, hedge, position)
    if stamp < 0:
        recover(book, hedge, WRONG_CLOCK, time)
    elif not is_told:
        evidence = fire(book, hedge, WRONG_CLOCK, time)
        evidence.stamp, evidence.seconds = stamp * 1e-9, (stamp - time) * 1e-9
