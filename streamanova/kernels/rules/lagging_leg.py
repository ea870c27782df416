"""`lagging_leg`: one leg's ticks come late. From then on the legs are judged in step."""

from streamanova.kernels.compiler import kernel
from streamanova.kernels.lag.sides import side
from streamanova.kernels.memory import Row
from streamanova.kernels.outbox.events import fire_again, name_leg, recover
from streamanova.kernels.state import kind_number
from streamanova.model.limits import MATERIAL_LAG

LAGGING_LEG = kind_number("lagging_leg")


@kernel
def tell_lag(book: Row, hedge: Row, time: int, instrument: int) -> None:
    """An instrument's lag has been shown. One alert stands for the hedge, about its largest."""
    own, wanders = side(book, hedge, instrument), hedge.lag.wanders
    shown = own.search.widest if wanders and own.search.widest else own.lag
    began_to_wander, hedge.lag.told_wandering = wanders and not hedge.lag.told_wandering, wanders
    if _is_alike(shown, own.told_lag) and not began_to_wander:
        return
    own.told_lag, largest = shown, instrument
    for i in range(hedge.rules.instruments):
        if abs(side(book, hedge, i).told_lag) > abs(side(book, hedge, largest).told_lag):
            largest = i
    lag = side(book, hedge, largest).told_lag
    if lag == 0:
        recover(book, hedge, LAGGING_LEG, time)
    elif largest == instrument or shown == 0 or began_to_wander:
        name_leg(book, hedge, largest)
        evidence = fire_again(book, hedge, LAGGING_LEG, time)
        evidence.seconds, evidence.wanders = lag, wanders


@kernel
def _is_alike(lag: float, told: float) -> bool:
    same_class = (abs(lag) >= MATERIAL_LAG) == (abs(told) >= MATERIAL_LAG)
    return same_class and abs(lag - told) < MATERIAL_LAG and bool(lag) == bool(told)
