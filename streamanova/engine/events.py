"""The one ordered stream that a live monitor consumes, and that its journal stores."""

from typing import TYPE_CHECKING, NamedTuple

from streamanova.config.accounts import LedgerConfig
from streamanova.config.hedge import Hedge
from streamanova.model.messages import Message
from streamanova.model.ticks import Ticks
from streamanova.model.trades import Acknowledgement, Holdings, Refusal, Trade

if TYPE_CHECKING:  # so that stored events can be read without loading numba
    from streamanova.engine.monitor import Monitor


class Flush(NamedTuple):
    pass


class Silence(NamedTuple):
    seconds: float
    now: int


class Configure(NamedTuple):
    hedges: tuple[Hedge, ...]
    ledger: LedgerConfig = LedgerConfig()


Event = Ticks | Flush | Silence | Configure | Trade | Holdings | Acknowledgement | Refusal


def apply(monitor: "Monitor", event: Event) -> list[Message]:
    if isinstance(event, Ticks):
        return monitor.update(event)
    if isinstance(event, Flush):
        return monitor.flush()
    if isinstance(event, Silence):
        return monitor.silence(*event)
    if not isinstance(event, Configure):
        return monitor.trade(event)
    if event == configuration_of(monitor):
        return monitor.trade(Refusal(None, 0))  # what was refused is no longer asked for
    return monitor.reconfigure(event.hedges, ledger=event.ledger)


def configuration_of(monitor: "Monitor") -> Configure:
    return Configure(monitor.hedges, monitor.ledger)
