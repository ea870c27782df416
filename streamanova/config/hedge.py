"""A hedge: what is hedged, with what, and its own settings."""

import math
import numbers
from collections.abc import Mapping, Sequence
from typing import Any

from streamanova.config import options as o
from streamanova.config.settings import Settings, inherit
from streamanova.model.errors import ConfigError
from streamanova.model.limits import EVERY, MOST_INSTRUMENTS, MOST_NETTED_PARTS
from streamanova.model.text import listing

_OWN_KEYS = ("name", "target", "instrument", "delta")
MODEL_DELTA = "model"  # as the delta of options, Black's


class Hedge:
    """A target, and the instruments that it is hedged with.

    Args:
        target: A symbol; weights by symbol, for a straddle or a basket; or, with an `account`, a
            list of symbols that are netted by what the account holds, or "*" for all that it
            holds outside its other hedges.
        instrument: A symbol, or a list of up to 8.
        name: By default `TARGET:INSTRUMENT`. It may not hold `|`.
        delta: The desk's own ratio, in price units, so that a put's is negative: a number; the
            symbol that carries it; or, for options, "model", which is Black's. With several
            instruments, one of those by instrument; one that is left out is not held.
        settings: Such as `tolerance`, `quantity`, `account` and `candidates`.

    >>> Hedge({"CALL": 1, "PUT": 1}, "ES", tolerance=0.05).name
    'CALL+PUT:ES'
    >>> Hedge("AAA", ["ETF", "OIL"], delta={"ETF": 1.2, "OIL": -0.1}, candidates=["BBB"]).symbols
    ('AAA', 'ETF', 'OIL', 'BBB')
    """

    __slots__ = (
        "delta",
        "instrument",
        "instruments",
        "is_netted",
        "name",
        "settings",
        "target",
        "weights",
    )

    def __init__(
        self,
        target: str | Mapping[str, float] | Sequence[str],
        instrument: str | Sequence[str],
        *,
        name: str | None = None,
        delta: float | str | Mapping[str, float | str] | None = None,
        **settings: Any,
    ) -> None:
        is_rest = isinstance(target, str) and target == EVERY
        self.weights: dict[str, float] = {} if is_rest else o.checked("target", target, _weights)
        self.is_netted = is_rest or (isinstance(target, list | tuple) and len(self.weights) > 1)
        self.target = target if isinstance(target, str) else _label(self.weights)
        self.instruments: tuple[str, ...] = o.checked("instrument", instrument, _instruments)
        self.instrument = self.instruments[0]
        self.delta: Any = None if delta is None else o.checked("delta", delta, self._read_delta)
        self.name: str = self._default_name if name is None else o.checked("name", name, _name)
        self.settings = o.check(Settings, settings, others=_OWN_KEYS)
        if self.weights and self.weights.keys() <= set(self.instruments):
            raise ConfigError(f"target and instrument are both {listing(map(repr, self.weights))}")
        for carrier in set(self.deltas.values()) & {*self.weights, *self.instruments}:
            raise ConfigError(f"delta = {carrier!r} is also one of the hedge's prices")

    def __reduce__(self) -> tuple[Any, ...]:
        return Hedge.from_table, (self.to_table(),)

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        """For pickles of the first release, which hold its slots."""
        old = state[1]
        target = old["target"] if old["weights"] == {old["target"]: 1} else old["weights"]
        named = {"name": old["name"], "delta": old["delta"]}
        Hedge.__init__(self, target, old["instrument"], **named, **old["settings"])

    def _read_delta(self, value: Any) -> Any:
        if isinstance(value, str) and value == MODEL_DELTA:
            value = dict.fromkeys(self.instruments, value)
        if not isinstance(value, Mapping):
            if len(self.instruments) > 1:
                example = ", ".join(f"{symbol} = 0.5" for symbol in self.instruments[:2])
                raise ValueError(f"must be by instrument, such as {{ {example} }}")
            return _delta(value)
        if not value.keys() <= set(self.instruments):
            raise ValueError(f"must name only the instruments, {listing(self.instruments)}")
        deltas = {symbol: _delta(value.get(symbol, 0)) for symbol in self.instruments}
        return deltas if len(deltas) > 1 else deltas[self.instrument]

    @property
    def _default_name(self) -> str:
        return f"{self.target}:{'+'.join(self.instruments)}".replace("|", "/")

    @property
    def is_named(self) -> bool:
        """Whether it has a name of its own."""
        return self.name != self._default_name

    @property
    def takes_rest(self) -> bool:
        """Whether its target is "*". Only a monitor knows the parts of that."""
        return self.target == EVERY

    @property
    def subject(self) -> str:
        """What messages call its target: a basket goes by the hedge's name, if it has one."""
        if self.takes_rest and not self.is_named:
            return f"{self.account}'s book"
        has_parts = self.is_netted or len(self.weights) > 1
        return self.name if has_parts and self.is_named else self.target

    @property
    def deltas(self) -> dict[str, float | str]:
        """`delta` by instrument; empty without one."""
        if self.delta is None:
            return {}
        return self.delta if isinstance(self.delta, dict) else {self.instrument: self.delta}

    @property
    def account(self) -> str | None:
        """Whose positions and fills say what is held, if anyone's."""
        return self.settings.get("account")

    @property
    def candidates(self) -> tuple[str, ...]:
        """Those of the setting that it does not already use."""
        parts = () if self.takes_rest else self.weights
        used = {*parts, *self.instruments, *self.deltas.values()}
        return tuple(symbol for symbol in self.settings.get("candidates", ()) if symbol not in used)

    @property
    def is_held(self) -> bool:
        """Whether a delta or an account says what is held of the instruments."""
        return self.delta is not None or self.account is not None

    @classmethod
    def from_table(cls, table: Any, where: str = "hedge") -> "Hedge":
        """A hedge from a `[[hedge]]` table, or from `to_table`.

        Args:
            table: The arguments by name.
            where: What an error calls the table.

        Returns:
            The hedge.

        >>> Hedge.from_table({"target": "CALL", "instrument": "ES"}).name
        'CALL:ES'
        """
        if not isinstance(table, Mapping):
            raise ConfigError(f"{where}: must be a table of keys and values, not {o.show(table)}")
        if isinstance(table.get("name"), str):
            where = f"{where} ({table['name']!r})"
        settings = {key: value for key, value in table.items() if key not in _OWN_KEYS}
        with o.located(where):
            o.check(Settings, settings, others=_OWN_KEYS)
            for key in "target", "instrument":
                if key not in table:
                    raise ConfigError(f"{key!r} is missing")
            return cls(**table)

    def to_table(self) -> dict[str, Any]:
        """The arguments that make it, as in a `[[hedge]]` table.

        Returns:
            Plain values by key.

        >>> Hedge("CALL", "ES").to_table()
        {'name': 'CALL:ES', 'target': 'CALL', 'instrument': 'ES'}
        """
        target: Any = self.target
        if not self.takes_rest and self.weights != {self.target: 1}:
            target = list(self.weights) if self.is_netted else self.weights
        own = {
            "name": self.name,
            "target": target,
            "instrument": list(self.instruments) if len(self.instruments) > 1 else self.instrument,
        }
        return own | ({} if self.delta is None else {"delta": self.delta}) | self.settings

    def with_defaults(self, defaults: Mapping[str, Any]) -> "Hedge":
        """This hedge, with `defaults` for the settings that it leaves open.

        Args:
            defaults: Settings by name.

        Returns:
            A hedge; this one is not changed.

        >>> Hedge("CALL", "ES", horizon=8).with_defaults({"horizon": 2}).settings
        {'horizon': 8.0}
        """
        if not defaults:
            return self
        return Hedge(**inherit(self.to_table(), o.check(Settings, defaults)))

    def with_overrides(self, settings: Mapping[str, Any]) -> "Hedge":
        """This hedge, with `settings` in place of its own.

        Args:
            settings: Settings by name.

        Returns:
            A hedge; this one is not changed.

        >>> Hedge("CALL", "ES", horizon=8).with_overrides({"horizon": 2}).settings
        {'horizon': 2.0}
        """
        own = {key: value for key, value in self.to_table().items() if key in _OWN_KEYS}
        return Hedge(**own | dict(settings)).with_defaults(self.settings) if settings else self

    def resolve(self) -> Settings:
        """All of its settings, defaults included.

        Returns:
            An attribute for each. Settings that contradict each other raise ConfigError.

        >>> Hedge("CALL", "ES").resolve().max_gap
        300.0
        """
        with o.located(f"hedge {self.name!r}"):
            self._check_account()
            return Settings(**self.settings)

    @property
    def symbols(self) -> tuple[str, ...]:
        """Every symbol that it listens to."""
        carriers = [delta for delta in self.deltas.values() if isinstance(delta, str)]
        return tuple(dict.fromkeys([*self.weights, *self.instruments, *carriers, *self.candidates]))

    def _check_account(self) -> None:
        if self.account is None:
            if self.takes_rest:
                raise ConfigError("a target of '*' is all else that an 'account' holds: set one")
            if self.is_netted:
                raise ConfigError(
                    "a list of targets is netted by an 'account': set one, or give weights"
                )
        elif self.delta is not None:
            raise ConfigError(f"account = {self.account!r} says what is held: remove 'delta'")
        elif not self.is_netted and self.weights != {self.target: 1}:
            raise ConfigError("with an 'account' its positions are the weights: list the symbols")
        elif both := self.weights.keys() & set(self.instruments):
            raise ConfigError(f"with an 'account', {listing(both)} cannot be target and instrument")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Hedge) and self.to_table() == other.to_table()

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return f"Hedge({', '.join(f'{k}={v!r}' for k, v in self.to_table().items())})"


def _weights(target: Any) -> dict[str, float]:
    if isinstance(target, str):
        return {o.text(target): 1.0}
    if isinstance(target, list | tuple) and target:
        return dict.fromkeys(_distinct(target, MOST_NETTED_PARTS), 1.0)
    if not isinstance(target, Mapping) or not target:
        raise ValueError(
            "must be a symbol, a list of them, or weights by symbol such as { CALL = 1, PUT = 1 }"
        )
    try:
        weights = {o.text(symbol): o.number()(weight) for symbol, weight in target.items()}
    except ValueError:
        raise ValueError("must give each symbol a number; quote a symbol with a dot") from None
    if not all(weights.values()):
        raise ValueError("must not have a weight of 0")
    return weights


def _instruments(value: Any) -> tuple[str, ...]:
    return _distinct(value if isinstance(value, list | tuple) else [value], MOST_INSTRUMENTS)


def _distinct(symbols: Sequence[Any], most: int) -> tuple[str, ...]:
    names = tuple(map(o.text, symbols))
    if not 1 <= len(set(names)) == len(names) <= most:
        raise ValueError(f"must be 1 to {most} symbols, each named once")
    return names


def _label(weights: Mapping[str, float]) -> str:
    terms = (
        ("-" if weight < 0 else "+") + ("" if abs(weight) == 1 else f"{abs(weight):g}*") + symbol
        for symbol, weight in weights.items()
    )
    return "".join(terms).removeprefix("+")


def _delta(value: Any) -> float | str:
    if isinstance(value, str):
        try:
            value = float(value)
        except ValueError:
            return o.text(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError("must be a finite number, or the symbol that carries the delta")
    return float(value)


def _name(value: Any) -> str:
    if "|" in o.text(value):
        raise ValueError("must not contain '|', which ends a topic")
    return str(value)
