"""What symbols are as contracts, and the rates of their currencies."""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime, time
from fnmatch import fnmatchcase
from statistics import median_low
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from streamanova.config import options as o
from streamanova.config.option_symbols import read_option_symbol
from streamanova.model.errors import ConfigError
from streamanova.model.times import NO_TIME, from_datetime

OPTION_KINDS = ("call", "put")
KINDS = ("spot", "future", "inverse", *OPTION_KINDS)
_NEEDED_BY_OPTIONS = ("underlying", "strike", "expiry")
_OF_OPTIONS = (
    *_NEEDED_BY_OPTIONS,
    "expiry_time",
    "rate",
    "dividend_yield",
    "settlement",
    "premium",
)
USUAL_BASE = "USD"
_NUMBER = re.compile(r"\d+(?:\.\d+)?", re.ASCII)
_FAR_STRIKE = 40.0  # times the median of its underlying's
_POSITIVE = o.number(0, 1e18, ends="(]")


def currency_code(value: Any) -> str:
    return o.text(value).strip().upper()


def _read_expiry(value: Any) -> str:
    """A date, or a time with its zone, in ISO 8601."""
    text = str(value).strip()
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        raise ValueError('must be a date, or a time such as "2026-03-20T13:30Z"') from None
    if from_datetime(moment) == NO_TIME:
        raise ValueError("must lie between 1970 and 2200")
    if len(text) <= len("2026-03-20"):
        return moment.date().isoformat()
    if moment.tzinfo is None:
        raise ValueError('must state its time zone, as in "2026-03-20T13:30Z"')
    return moment.isoformat()


def _read_expiry_time(value: Any) -> str:
    try:
        clock, zone = o.text(value).split()
        return f"{time.fromisoformat(clock):%H:%M} {o.time_zone(zone)}"
    except ValueError:
        raise ValueError('must be a time and its zone, such as "16:00 America/New_York"') from None


def _read_yearly_rate(value: Any) -> float:
    rate = float(o.number()(value))
    if not -1 < rate < 1:
        raise ValueError("must be a fraction a year, such as 0.04 for 4%")
    return rate


@dataclass(frozen=True, slots=True)
class Contract:
    kind: str = o.option(
        "spot",
        o.choice(*KINDS),
        "spot, all of whose worth is in its currency; future, whose gain alone is; inverse; "
        "call; or put",
    )
    multiplier: float | None = o.option(
        None, _POSITIVE, "money per point of one contract (1); of an inverse one, its face value"
    )
    currency: str | None = o.option(
        None, currency_code, "that of its price (the base currency; an option's underlying's)"
    )
    cost: float | None = o.option(
        None, o.number(0, 1e18), "of trading one, in the base currency (half its spread, plus fees)"
    )
    lot: float | None = o.option(
        None, _POSITIVE, "advised trades are multiples of it (1, but any size for spot)"
    )
    underlying: str | None = o.option(None, o.text, "of an option: the symbol that it is on")
    strike: float | None = o.option(None, _POSITIVE, "in the units of the underlying's price")
    expiry: str | None = o.option(None, _read_expiry, "a time with its zone, or a date")
    expiry_time: str = o.option(
        "16:00 America/New_York", _read_expiry_time, "the time of an expiry that is a date"
    )
    rate: float = o.option(0.0, _read_yearly_rate, "of interest, a year, continuously compounded")
    dividend_yield: float = o.option(
        0.0, _read_yearly_rate, "of the underlying, likewise; a future needs none"
    )
    settlement: str = o.option(
        "cash", o.choice("cash", "delivery"), "cash, or delivery of the underlying"
    )
    premium: str = o.option(
        "money", o.choice("money", "coins"), "money; or coins, if quoted in the underlying itself"
    )

    @property
    def is_option(self) -> bool:
        return self.kind in OPTION_KINDS

    @property
    def expires_at(self) -> int:
        """An option's expiry, in nanoseconds."""
        moment = datetime.fromisoformat(self.expiry or "")
        if moment.tzinfo is None:
            clock, zone = self.expiry_time.split()
            day = date.fromisoformat(self.expiry or "")
            moment = datetime.combine(day, time.fromisoformat(clock), ZoneInfo(zone))
        return from_datetime(moment)


class Contracts:
    """Each symbol's terms. An option's come from its name too, and from patterns such as `SPX*`."""

    def __init__(self, entries: Mapping[str, Mapping[str, Any]]) -> None:
        self._entries = entries
        self._patterns = sorted((key for key in entries if "*" in key), key=len)
        self._known: dict[str, Contract] = {}

    def __getitem__(self, symbol: str) -> Contract:
        """Its `multiplier` is only one that is stated; see `usual_multiplier`."""
        if symbol not in self._known:
            self._known[symbol] = Contract(**self._terms(symbol))
        return self._known[symbol]

    def usual_multiplier(self, symbol: str) -> float | None:
        """Where none is stated: for an option on a future, the future's; or its exchange's."""
        contract = self[symbol]
        if not contract.is_option:
            return None
        underlying = self[contract.underlying or ""]
        if underlying.kind == "future" and underlying.multiplier:
            return underlying.multiplier
        return (read_option_symbol(symbol) or {}).get("multiplier")

    def _terms(self, symbol: str) -> dict[str, Any]:
        terms, own = dict(read_option_symbol(symbol) or {}), self._entries.get(symbol, {})
        if own.get("kind", terms.get("kind")) not in OPTION_KINDS:
            return dict(own)
        terms.pop("multiplier", None)
        for pattern in self._patterns:
            if fnmatchcase(symbol, pattern):
                terms |= self._entries[pattern]
        terms |= own
        currency = self._entries.get(terms.get("underlying", ""), {}).get("currency")
        is_in_money = terms.get("premium") != "coins"
        return {"currency": currency} | terms if is_in_money else terms

    def check(self) -> None:
        """Refuse options whose terms are incomplete, or cannot be right."""
        for symbol, entry in self._entries.items():
            where = f"[contracts] {symbol}"
            if "*" in symbol:
                if entry.keys() & {"kind", "strike", "expiry"}:
                    raise ConfigError(
                        f"{where}: a pattern is for options, whose kind, strike and expiry "
                        "come from their symbols or their own entries"
                    )
            elif self[symbol].is_option:
                self._check_option(symbol, where)
            elif keys := sorted(entry.keys() & _OF_OPTIONS):
                raise ConfigError(
                    f'{where}: {keys[0]!r} is for options: add kind = "call" or "put"'
                )

    def suspicions(self) -> Iterator[str]:
        """What is probably wrong in the options' terms, as far as can be told with no prices."""
        options = {s: self[s] for s in self._entries if "*" not in s and self[s].is_option}
        strikes = defaultdict(list)
        for contract in options.values():
            strikes[contract.underlying].append(contract.strike or 0.0)
        usual = {underlying: median_low(each) for underlying, each in strikes.items()}
        for symbol, contract in options.items():
            strike, named = contract.strike or 0.0, set(map(float, _NUMBER.findall(symbol)))
            is_named = strike not in named and strike / 100 in named
            if is_named or strike > _FAR_STRIKE * usual[contract.underlying]:
                beside = "its name" if is_named else f"the other strikes on {contract.underlying}"
                yield f"the strike of {symbol}, {strike:,.10g}, seems to be in cents, by {beside}"

    def _check_option(self, symbol: str, where: str) -> None:
        contract, named = self[symbol], read_option_symbol(symbol) or {}
        for key in _NEEDED_BY_OPTIONS:
            if getattr(contract, key) is None:
                raise ConfigError(f"{where}: a {contract.kind} needs its {key!r}")
        for key in "kind", "strike":
            if named.get(key) not in (None, getattr(contract, key)):
                stated = f"{key} = {getattr(contract, key)!r}"
                raise ConfigError(f"{where}: {stated}, but its symbol says {named[key]!r}")
        if self[contract.underlying or ""].is_option:
            raise ConfigError(f"{where}: its underlying, {contract.underlying}, is an option")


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
