"""A hedge: what is hedged, with what, and its own settings."""

import math
import numbers
from collections.abc import Mapping
from typing import Any

from streamanova.config import options as o
from streamanova.config.settings import Settings
from streamanova.model.errors import ConfigError

_OWN_KEYS = ("name", "target", "instrument", "delta")


class Hedge:
    """A target hedged with an instrument.

    `target` is a symbol, or weights by symbol for a straddle or a basket. `delta` is the desk's
    own ratio: a number, or the symbol that carries it. `name` defaults to `TARGET:INSTRUMENT`.

    >>> Hedge({"CALL": 1, "PUT": 1}, "ES", tolerance=0.05).name
    'CALL+PUT:ES'
    """

    __slots__ = ("delta", "instrument", "name", "settings", "target", "weights")

    def __init__(
        self,
        target: str | Mapping[str, float],
        instrument: str,
        *,
        name: str | None = None,
        delta: float | str | None = None,
        **settings: Any,
    ) -> None:
        self.weights: dict[str, float] = _read("target", target, _weights)
        self.target = target if isinstance(target, str) else _label(self.weights)
        self.instrument: str = _read("instrument", instrument, o.text)
        self.delta: float | str | None = None if delta is None else _read("delta", delta, _delta)
        default_name = f"{self.target}:{self.instrument}".replace("|", "/")
        self.name: str = default_name if name is None else _read("name", name, _name)
        self.settings = o.check(Settings, settings, others=_OWN_KEYS)
        if self.weights.keys() == {self.instrument}:
            raise ConfigError(f"target and instrument are both {self.instrument!r}")
        if self.delta in (*self.weights, self.instrument):
            raise ConfigError(f"delta = {self.delta!r} is also one of the hedge's prices")

    @classmethod
    def from_table(cls, table: Any, where: str = "hedge") -> "Hedge":
        """A hedge from a `[[hedge]]` table, or from `to_table`."""
        if not isinstance(table, Mapping):
            raise ConfigError(f"{where}: must be a table of keys and values, not {o.show(table)}")
        if isinstance(table.get("name"), str):
            where = f"{where} ({table['name']!r})"
        settings = {key: value for key, value in table.items() if key not in _OWN_KEYS}
        o.check(Settings, settings, where, others=_OWN_KEYS)
        for key in "target", "instrument":
            if key not in table:
                raise ConfigError(f"{where}: {key!r} is missing")
        try:
            return cls(**table)
        except ConfigError as error:
            raise ConfigError(f"{where}: {error}") from None

    def to_table(self) -> dict[str, Any]:
        target = self.target if self.weights == {self.target: 1} else self.weights
        own = {"name": self.name, "target": target, "instrument": self.instrument}
        return own | ({} if self.delta is None else {"delta": self.delta}) | self.settings

    def with_defaults(self, defaults: Mapping[str, Any]) -> "Hedge":
        """This hedge, with `defaults` for the settings that it leaves open."""
        if not defaults:
            return self
        inherited = o.check(Settings, defaults)
        # A hedge that states its hours one way does not inherit them the other way.
        if "calendar" in self.settings:
            inherited = {k: v for k, v in inherited.items() if k not in ("session", "days")}
        if "session" in self.settings:
            inherited.pop("calendar", None)
        table = inherited | self.to_table()
        if "severity" in inherited:
            table["severity"] = inherited["severity"] | table["severity"]
        return Hedge(**table)

    def with_overrides(self, settings: Mapping[str, Any]) -> "Hedge":
        """This hedge, with `settings` in place of its own."""
        own = {key: value for key, value in self.to_table().items() if key in _OWN_KEYS}
        return Hedge(**own | dict(settings)).with_defaults(self.settings) if settings else self

    def resolve(self) -> Settings:
        """All of its settings, defaults included."""
        try:
            return Settings(**self.settings)
        except ConfigError as error:
            raise ConfigError(f"hedge {self.name!r}: {error}") from None

    @property
    def symbols(self) -> tuple[str, ...]:
        """Every symbol that it listens to."""
        delta = [self.delta] if isinstance(self.delta, str) else []
        return tuple(dict.fromkeys([*self.weights, self.instrument, *delta]))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Hedge) and self.to_table() == other.to_table()

    def __hash__(self) -> int:
        return hash(self.name)

    def __repr__(self) -> str:
        return f"Hedge({', '.join(f'{k}={v!r}' for k, v in self.to_table().items())})"


def _read(key: str, value: Any, read: o.Reader) -> Any:
    try:
        return read(value)
    except ValueError as error:
        raise ConfigError(f"{key} = {o.show(value)} {error}") from None


def _weights(target: Any) -> dict[str, float]:
    if isinstance(target, str):
        return {o.text(target): 1.0}
    if not isinstance(target, Mapping) or not target:
        raise ValueError("must be a symbol, or weights by symbol such as { CALL = 1, PUT = 1 }")
    try:
        weights = {o.text(symbol): o.number()(weight) for symbol, weight in target.items()}
    except ValueError:
        raise ValueError("must give each symbol a number; quote a symbol with a dot") from None
    if not all(weights.values()):
        raise ValueError("must not have a weight of 0")
    return weights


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
