"""What each account holds, by its fills and positions, and which fills have been seen."""

import math
from typing import Any, NamedTuple

from streamanova.model.times import DAY
from streamanova.model.trades import Fill

_IDS_KEPT = 100_000
_ID_LASTS = DAY // 2  # venues use an id again on another day
_ROUNDING = 1e-9  # of the amounts added: less is a float's error, and not a position


class _Seen(NamedTuple):
    time: int
    quantity: float
    price: float | None


class Accounts:
    def __init__(self) -> None:
        self.held: dict[str, dict[str, float]] = {}  # by account, then by symbol
        self.unsure: dict[str, list[str]] = {}  # symbols with no position since a bad fill
        self._seen: dict[tuple[str, str, str], _Seen] = {}

    def earlier_quantity(self, fill: Fill) -> float | None:
        """The quantity of the earlier fill with this id; None for a new one, which is noted."""
        if fill.id is None:
            return None
        key, now = (fill.account, fill.symbol, fill.id), _Seen(fill.time, fill.quantity, fill.price)
        seen = self._seen.get(key)
        if seen and (
            (seen[1:] == now[1:] and now.price is not None) or fill.time - seen.time < _ID_LASTS
        ):
            return seen.quantity
        self._seen.pop(key, None)
        self._seen[key] = now
        if len(self._seen) > _IDS_KEPT:
            self._seen = dict(list(self._seen.items())[_IDS_KEPT // 10 :])
        return None

    def add(self, account: str, symbol: str, quantity: float) -> float:
        """Add a fill's quantity, and return what is now held."""
        held = self.held.setdefault(account, {})
        total = held.get(symbol, 0.0) + quantity
        held[symbol] = 0.0 if abs(total) <= _ROUNDING * abs(quantity) else total
        return held[symbol]

    def override(self, account: str, symbol: str, quantity: float) -> float | None:
        """Set what is held. Returns what the running sum had, if there was one and it differs."""
        held = self.held.setdefault(account, {})
        before, held[symbol] = held.get(symbol), quantity + 0.0
        agrees = before is None or math.isclose(before, quantity, rel_tol=_ROUNDING)
        return None if agrees else before

    def saved(self) -> dict[str, Any]:
        return {
            "held": {account: dict(held) for account, held in self.held.items()},
            "unsure": {hedge: list(symbols) for hedge, symbols in self.unsure.items()},
            "seen": [[*key, *seen] for key, seen in self._seen.items()],
        }

    def restore(self, saved: dict[str, Any]) -> None:
        """Take over what `saved` gave, for the accounts that it has."""
        self.held |= {account: dict(held) for account, held in saved["held"].items()}
        self.unsure |= {hedge: list(symbols) for hedge, symbols in saved["unsure"].items()}
        self._seen |= {(a, symbol, id): _Seen(*rest) for a, symbol, id, *rest in saved["seen"]}
