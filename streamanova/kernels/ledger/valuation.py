"""The one valuation of a contract. A new kind of contract is one case of `add_trade`.

    worth = (exposure × price − owed − unconverted) × rate + cash + payments

`rate` is the base currency's price of the contract's own. A spot trade is paid for at once, so all
of its worth moves with the rate. A future's cost stays `owed`, so only its gain does. An inverse
contract is a number of coins, bought for its face value.
"""

import math

from streamanova.kernels.compiler import hot, kernel
from streamanova.kernels.memory import Row, fields, record

SPOT, FUTURE, INVERSE = range(3)

CONTRACT = record(
    kind="i8",
    multiplier="f8",  # money per point; of an inverse contract, its face value
    currency="i8",  # a number that stands for its name; 0 is the base
)
BALANCE = record(
    exposure="f8",  # money per point of the price, in the contract's currency
    owed="f8",  # in that currency
    unconverted="f8",  # spent in that currency while there was no rate
    **fields("f8", "cash payments"),  # in the base currency: from trades; fees, funding and such
)


@hot
def worth(balance: Row, price: float, rate: float) -> float:
    """NaN only if a price or a rate that it depends on is."""
    abroad = -balance.owed - balance.unconverted
    if balance.exposure != 0:
        abroad += balance.exposure * price
    at_home = balance.cash + balance.payments
    return at_home + abroad * rate if abroad != 0 else at_home


@hot
def per_point(contract: Row, price: float) -> float:
    """The exposure of one contract that is bought at that price."""
    return contract.multiplier / price if contract.kind == INVERSE else contract.multiplier


@kernel
def add_trade(balance: Row, contract: Row, quantity: float, price: float, rate: float) -> None:
    if quantity == 0:
        return
    exposure = quantity * per_point(contract, price)
    balance.exposure += exposure
    if contract.kind == INVERSE:
        balance.owed += quantity * contract.multiplier
    elif contract.kind == FUTURE:
        balance.owed += exposure * price
    elif math.isnan(rate):
        balance.unconverted += exposure * price
    else:
        balance.cash -= exposure * price * rate


@kernel
def add_balance(total: Row, part: Row, times: float) -> None:
    total.exposure += times * part.exposure
    total.owed += times * part.owed
    total.unconverted += times * part.unconverted
    total.cash += times * part.cash
    total.payments += times * part.payments


@kernel
def convert(balance: Row, rate: float) -> None:
    """Pay in the base currency for what was bought while there was no rate."""
    if balance.unconverted != 0 and not math.isnan(rate):
        balance.cash -= balance.unconverted * rate
        balance.unconverted = 0.0


@kernel
def restate(balance: Row, contract: Row, factor: float, amount: float, rate: float) -> None:
    """Keep the worth through a step of the price from p to p × `factor` + `amount`."""
    balance.exposure /= factor
    step = balance.exposure * amount if balance.exposure != 0 else 0.0
    if contract.kind == SPOT:
        balance.unconverted += step
        convert(balance, rate)
    else:
        balance.owed += step
