"""Before version 3, and in holdings of version 1, money was kept by hedges. This makes a ledger."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from streamanova.engine.migrations.state import table

_NO_LOT = (0.0, 0.0, 0)


class OldLeg(NamedTuple):
    """What a hedge knew of one symbol. Amounts are in money per point."""

    multiplier: float
    mark: float = math.nan
    price: float = math.nan  # the latest, if that is newer than the mark
    adjusted_until: int = 0
    unpriced: float = 0.0
    unmarked: Sequence[Any] = _NO_LOT  # an amount, its cost and its time
    earlier: Sequence[Any] = _NO_LOT
    session: tuple[int, int, int, int] = (0, 0, 0, 0)  # opens, closes, day, last tick
    is_open: bool = False
    pnl: float = 0.0  # one leg has all of its hedge's, and so of `overnight`
    overnight: float = math.nan


def held_symbols(hedge: Mapping[str, Any]) -> list[str]:
    """The symbols of a hedge's table, in the order of its legs."""
    sides = hedge["instrument"], hedge["target"]
    return [symbol for side in sides for symbol in ([side] if isinstance(side, str) else side)]


def accounts_from(old: Mapping[str, Any], account_of: Mapping[str, str | None]) -> dict[str, Any]:
    """Doubt was a hedge's, and a fill's id was kept without its fee."""
    doubts: dict[str, set[str]] = {}
    for hedge, symbols in old["unsure"].items():
        if account := account_of.get(hedge):
            doubts.setdefault(account, set()).update(symbols)
    return {
        "doubts": [[name, "a fill was lost", sorted(own)] for name, own in doubts.items()],
        "stated": [],
        "seen": [[*row, None, [row[4], row[5], None, 0.0, None], None] for row in old["seen"]],
        "worst": [],
        "refusal": None,
    }


def ledger_from(
    held: Mapping[str, Mapping[str, float]], legs: Mapping[tuple[str, str], OldLeg], clock: int
) -> tuple[dict[str, list[Any]], dict[str, Any]]:
    """The names and the arrays of a ledger that goes on with these positions."""
    quantities = {key: 0.0 for key, leg in legs.items() if key[0] in held and leg.pnl}
    quantities |= {(a, symbol): q for a, own in held.items() for symbol, q in own.items()}
    lines = [_line(q, legs.get(key, OldLeg(math.nan))) for key, q in quantities.items()]
    in_order = sorted(legs.items(), key=lambda item: item[1].session)
    latest = {account: leg for (account, _), leg in in_order}
    accounts = [
        {"is_open": leg.is_open, "session": {"period": _period(leg)}}
        for leg in (latest.get(name, OldLeg(1.0)) for name in held)
    ]
    names: dict[str, list[Any]] = {"groups": [], "quotes": [], "members": []}
    names |= {"accounts": list(held), "lines": [list(key) for key in quantities]}
    arrays = {"ledger": table(1, {"clock": clock, "has_flat_lots": True})}
    arrays |= {"quotes": table(0, {}), "members": table(0, {})}
    return names, arrays | {"lines": _rows(lines), "accounts": _rows(accounts)}


def _line(quantity: float, leg: OldLeg) -> dict[str, Any]:
    multiplier = 1.0 if math.isnan(leg.multiplier) else leg.multiplier
    carried = quantity * multiplier - leg.unmarked[0] - leg.earlier[0] - leg.unpriced
    unpriced, has_mark = leg.unpriced / multiplier, not math.isnan(leg.mark)
    if not has_mark:
        unpriced, carried = unpriced + carried / multiplier, 0.0
    overnight = 0.0 if math.isnan(leg.overnight) else leg.overnight
    return {
        "quantity": float(quantity),
        "is_known": True,
        "has_entries": True,
        "is_open": leg.is_open,
        "has_lots": bool(unpriced or leg.unmarked[-1] or leg.earlier[-1]),
        "contract": {"multiplier": multiplier},
        "balance": {"exposure": carried, "cash": -carried * leg.mark if has_mark else 0.0},
        "mark": leg.mark if math.isnan(leg.price) else leg.price,
        "rate": 1.0,
        "adjusted_until": leg.adjusted_until,
        "latest": _lot(leg.unmarked, 0.0, multiplier),
        "earlier": _lot(leg.earlier, unpriced, multiplier),
        "session": {
            "at_open": -leg.pnl,
            "at_close": -leg.pnl - overnight,
            "has_overnight": not math.isnan(leg.overnight),
            "period": _period(leg),
        },
    }


def _lot(old: Sequence[Any], unpriced: float, multiplier: float) -> dict[str, Any]:
    amount, cost, time = old
    return {
        "balance": {"exposure": float(amount), "cash": 0.0 - cost},
        "quantity": amount / multiplier + unpriced,
        "unpriced": unpriced,
        "time": int(time),
    }


def _period(leg: OldLeg) -> dict[str, int]:
    opens, closes, day, last_tick = leg.session
    began = {"began": opens, "resumed": opens, "last_tick": last_tick}
    return {"opens": opens, "closes": closes, "day": day} | began


def _rows(rows: Sequence[Mapping[str, Any]]) -> Any:
    def columns(items: Sequence[Any]) -> Any:
        if not isinstance(items[0], Mapping):
            return np.array(items)
        return {name: columns([item[name] for item in items]) for name in items[0]}

    return table(len(rows), columns(rows)) if rows else table(0, {})
