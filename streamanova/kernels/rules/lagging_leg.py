"""`lagging_leg`: one leg's ticks come late. From then on the legs are judged in step."""

from streamanova.kernels.compiler import kernel
from streamanova.kernels.lag.finder import MATERIAL_LAG
from streamanova.kernels.lag.sides import side
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import fire_again, name_leg, recover
from streamanova.kernels.state import kind_number

LAGGING_LEG = kind_number("lagging_leg")


@kernel
def tell_lag(book: Row, hedge: Row, time: int, instrument: int) -> None:
    """An instrument's lag has been shown. One alert stands for the hedge, about its largest."""
    own = side(book, hedge, instrument)
    same_class = (abs(own.lag) >= MATERIAL_LAG) == (abs(own.told_lag) >= MATERIAL_LAG)
    if (
        same_class
        and abs(own.lag - own.told_lag) < MATERIAL_LAG
        and bool(own.lag) == bool(own.told_lag)
    ):
        return
    own.told_lag, largest = own.lag, instrument
    for i in range(hedge.rules.instruments):
        if abs(side(book, hedge, i).told_lag) > abs(side(book, hedge, largest).told_lag):
            largest = i
    lag = side(book, hedge, largest).told_lag
    if lag == 0:
        recover(book, hedge, LAGGING_LEG, time)
    elif largest == instrument or own.lag == 0:
        name_leg(book, hedge, largest)
        evidence = fire_again(book, hedge, LAGGING_LEG, time)
        evidence.seconds, evidence.wanders = lag, hedge.lag.wanders
