"""What symbols are as contracts, and the rates of their currencies."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from streamanova.config import options as o
from streamanova.model.errors import ConfigError

KINDS = ("spot", "future", "inverse")
USUAL_BASE = "USD"
_POSITIVE = o.number(0, 1e18, ends="(]")


def currency_code(value: Any) -> str:
    return o.text(value).strip().upper()


@dataclass(frozen=True, slots=True)
class Contract:
    kind: str = o.option(
        "spot",
        o.choice(*KINDS),
        "spot, all of whose worth is in its currency; future, whose gain alone is; or inverse",
    )
    multiplier: float | None = o.option(
        None, _POSITIVE, "money per point of one contract (1); of an inverse one, its face value"
    )
    currency: str | None = o.option(None, currency_code, "that of its price (the base currency)")


class Rate(NamedTuple):
    """The base currency's price of one unit of another."""

    symbol: str | None = None  # that carries it
    is_inverted: bool = False  # the symbol's price is of the base currency, as in USDJPY
    fixed: float = 1.0  # without a symbol


def read_contracts(value: Any) -> dict[str, dict[str, Any]]:
    """The keys that each symbol states."""
    if not isinstance(value, Mapping):
        raise ValueError('must be tables by symbol, such as ES = { kind = "future" }')
    return {
        o.text(symbol): o.check(Contract, terms, f"[contracts] {symbol}")
        for symbol, terms in value.items()
    }


def read_currencies(value: Any) -> dict[str, str | float]:
    """`base`, and for each other currency a symbol, `1/SYMBOL` or a fixed number."""
    if not isinstance(value, Mapping):
        raise ValueError('must be a table such as { base = "USD", EUR = "EURUSD" }')
    table: dict[str, str | float] = {}
    for key, entry in value.items():
        try:
            if str(key).lower() == "base":
                table["base"] = currency_code(entry)
            else:
                table[currency_code(key)] = _read_rate(entry)
        except ValueError:
            raise ConfigError(
                f"[currencies]: {key} = {o.show(entry)} must be a currency for base, and otherwise "
                'a symbol such as "EURUSD" or "1/USDJPY", or a fixed rate above 0'
            ) from None
    base = table.get("base", USUAL_BASE)
    if base in table:
        raise ConfigError(f"[currencies]: {base} is the base, so it has no rate: remove it")
    return table


def _read_rate(value: Any) -> str | float:
    if isinstance(value, str) and not value.strip().replace(".", "", 1).isdecimal():
        o.text(value.strip().removeprefix("1/"))
        return value.strip()
    return float(_POSITIVE(value))


def rate_from(entry: str | float) -> Rate:
    if isinstance(entry, float):
        return Rate(fixed=entry)
    return Rate(entry.removeprefix("1/").strip(), entry.startswith("1/"))
