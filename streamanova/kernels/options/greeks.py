"""Net Greeks. Delta and gamma are in contracts of the underlying, and vega and theta in money."""

from streamanova.kernels.arithmetic import NAN
from streamanova.kernels.compiler import kernel
from streamanova.kernels.ledger.valuation import per_point
from streamanova.kernels.memory import Row
from streamanova.kernels.options.causes import in_money
from streamanova.kernels.options.quotes import is_option


@kernel
def is_known(valuation: Row) -> bool:
    return valuation.time != 0 and not (valuation.is_wrong or valuation.lacks_spot)


@kernel
def add_greeks(
    net: Row, unit: Row, quote: Row, valuation: Row, exposure: float, rate: float
) -> None:
    """Add an option, or its underlying. One that cannot be valued makes the net unknown."""
    if exposure == 0 or quote.model.has_expired:
        return
    if not is_known(valuation):
        net.delta = net.gamma = net.vega = net.theta = NAN
        return
    contracts = exposure / per_point(unit, valuation.spot)
    net.delta += contracts * valuation.delta
    if is_option(quote):
        size = in_money(quote, valuation, exposure, rate)
        net.gamma += contracts * valuation.gamma
        net.vega += size * valuation.vega
        net.theta += size * valuation.theta
