"""Version 2 had no ledger, kept a session's state in loose fields, and had other names for some."""

from typing import Any

import numpy as np

from streamanova.engine.migrations.ledger_from_hedges import (
    OldLeg,
    accounts_from,
    held_symbols,
    ledger_from,
)
from streamanova.engine.migrations.state import State, table

_NEVER, _MANY_BARS = -(10**18), 10**6
_SESSION = (
    "day began_late resume_after lull_end basket_updates y next_estimate running frozen in_gap"
)
_HOURS = "opens closes break_from break_to calendar_runs_out"
# The old path of each field, and its new one. They are moved in this order.
_MOVED = {
    "hedges": {
        "gaps.told_size": "gaps.alerted_size",
        "gaps.untold": "gaps.unreported",
        "gaps": "session.gaps",
        "in_session": "session.is_open",
        **{name: f"session.{name}" for name in _SESSION.split()},
        "next_day": "hours.day",
        **{name: f"hours.{name}" for name in _HOURS.split()},
        "purse": "position",
        "plain_until": "fast_until",
        "lag.told_wandering": "lag.alerted_wandering",
        "method.level.told": "method.level.alerted",
    },
    "sides": {"told_lag": "alerted_lag"},
    "holdings": {},
    "tracks": {},
}
_REMOVED = {
    "holdings": ("unmarked", "earlier", "traded", "night.time"),  # now in the ledger
    "hedges": ("lift.squares", "lift.cross", "lift.bars", "method.named_candidate"),
}


def from_version_2(state: State) -> State:
    arrays = dict(state.arrays)
    for name in _MOVED.keys() & arrays.keys():
        columns = _columns(arrays[name])
        for old, new in _MOVED[name].items():
            source, field = _parent(columns, old)
            if field in source:  # a state that began as version 1 lacks some
                destination, new_field = _parent(columns, new)
                destination[new_field] = source.pop(field)
        if name == "hedges":
            _add_reading(columns["position"])
        if name == "tracks":  # none of them is a part that has only just come
            columns["priced_bars"] = np.where(columns["priced"], _MANY_BARS, 0)
        for field in _REMOVED.get(name, ()):
            source, last = _parent(columns, field)
            source.pop(last, None)
        arrays[name] = table(len(arrays[name]), columns)
    facts, clock = state.facts, int(arrays["hedges"]["clock"].max(initial=_NEVER))
    names, ledger = ledger_from(facts["accounts"]["held"], _old_legs(state), clock)
    account_of = {hedge["name"]: hedge.get("account") for hedge in facts["hedges"]}
    added = {
        "ledger": names,
        "ledger_config": {},
        "parts": {},
        "gives_statements": False,
        "at_close": {},
        "worst_of_accounts": {},
        "accounts": accounts_from(facts["accounts"], account_of),
        "open_alerts": [
            alert | {"account": account_of.get(alert["hedge"]) or alert["evidence"].get("account")}
            for alert in facts["open_alerts"]
        ],
    }
    return State(facts | added, arrays | ledger)


def _add_reading(position: dict[str, Any]) -> None:
    """A closed session's P&L is read from here. Slippage and doubt are now the account's."""
    pnl = np.where(position["has_pnl"], position["pnl"], np.nan)
    overnight = np.full(len(pnl), np.nan)
    if "overnight" in position:
        overnight = np.where(position["has_overnight"], position["overnight"], np.nan)
    position["reading"] = {"pnl": pnl, "overnight": overnight}
    for name in "slippage", "doubted":
        position.pop(name, None)


def _old_legs(state: State) -> dict[tuple[str, str], OldLeg]:
    """Each symbol of each account, as the first of its hedges knew it."""
    found: dict[tuple[str, str], OldLeg] = {}
    for hedge, row in zip(state.facts["hedges"], state.arrays["hedges"], strict=True):
        if hedge.get("account") is None:
            continue
        purse, settled, has_money = row["purse"], max(int(row["settled"]), 0), False
        session = settled, settled + 1, int(row["day"]), settled
        if row["in_session"]:
            session = int(row["opens"]), int(row["closes"]), int(row["day"]), settled
        for index, symbol in enumerate(held_symbols(hedge), row["rules"]["first_leg"]):
            leg, holding = state.arrays["legs"][index], state.arrays["holdings"][index]
            old = OldLeg(
                float(leg["rules"]["multiplier"]),
                float(holding["mark"]),
                float(leg["price"]) if holding["opened"] and leg["is_ticked"] else np.nan,
                int(leg["adjusted_until"]),
                float(holding["unpriced"]),
                holding["unmarked"].item(),
                holding["earlier"].item(),
            )
            if holding["opened"]:
                old = old._replace(session=session, is_open=bool(row["in_session"]))
            if holding["opened"] and purse["has_pnl"] and not has_money:
                overnight = float(purse["overnight"]) if purse["has_overnight"] else np.nan
                old, has_money = old._replace(pnl=float(purse["pnl"]), overnight=overnight), True
            found.setdefault((hedge["account"], symbol), old)
    return found


def _columns(array: Any) -> Any:
    """Nested records as nested dicts. A column with several records in a row stays whole."""
    if array.dtype.names is None or array.ndim > 1:
        return array
    return {name: _columns(array[name]) for name in array.dtype.names}


def _parent(columns: dict[str, Any], path: str) -> tuple[dict[str, Any], str]:
    """The dict that holds the path's last name, which is made if need be, and that name."""
    *parents, field = path.split(".")
    for name in parents:
        columns = columns.setdefault(name, {})
    return columns, field
