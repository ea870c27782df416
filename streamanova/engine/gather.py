"""One monitor from the hedges of several, as when hedges move between shards."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from streamanova.config.accounts import LedgerConfig
from streamanova.config.hedge import Hedge
from streamanova.engine import ledger_state
from streamanova.engine.migrations import State
from streamanova.engine.monitor import Monitor
from streamanova.engine.tables import concatenate
from streamanova.engine.wiring import UNPLACED, spans_of

_TABLE_AT = {
    "first_leg": "legs",
    "first_track": "tracks",
    "first_side": "sides",
    "adviser": "advisers",
    "first_part_sums": "part_sums",
}


class Pool:
    """The state of several monitors, whose hedges and accounts differ."""

    def __init__(self, monitors: Sequence[Monitor]) -> None:
        states = [monitor.__getstate__() for monitor in monitors]
        ends = dict.fromkeys(states[0].arrays, 0)
        for state in states:
            _shift(state.arrays, ends)
            ends = {name: end + len(state.arrays[name]) for name, end in ends.items()}
        self._arrays = {
            name: concatenate([state.arrays[name] for state in states]) for name in ends
        }
        self._states, self._facts = states, [state.facts for state in states]
        self.ledgers = [monitor.ledger for monitor in monitors]
        self.hedges = [hedge for monitor in monitors for hedge in monitor.hedges]

    def gather(
        self,
        hedges: Sequence[Hedge],
        has_account: Callable[[str], bool],
        ledger: LedgerConfig | None = None,
    ) -> Monitor:
        """A monitor that goes on with these hedges, and with the accounts that it is to have."""
        names, every = {hedge.name for hedge in hedges}, self._facts
        rows = {hedge.name: row for row, hedge in enumerate(self.hedges)}
        alerts = [
            (key, alert)
            for facts in every
            for key, alert in zip(facts["open_keys"], facts["open_alerts"], strict=True)
            if alert["hedge"] in names
            or (not alert["hedge"] and has_account(alert["account"] or ""))
        ]
        accounts = [facts["accounts"] for facts in every]
        regimes, levels, start = {}, [self._arrays["regime_levels"][:0]], 0
        for name, watch in _merged(every, "regimes", bool).items():
            if name in names:
                regimes[name] = watch
                levels.append(self._arrays["regime_levels"][start : start + watch[0]])
            start += watch[0]
        ledger_names, ledger_arrays = ledger_state.select(self._states, has_account)
        facts = every[0] | {
            "ledger": ledger_names,
            "ledger_config": (ledger or self.ledgers[0]).to_table(),
            "parts": _merged(every, "parts", names.__contains__),
            "at_close": _merged(every, "at_close", names.__contains__),
            "worst_of_accounts": _merged(every, "worst_of_accounts", has_account),
            "hedges": [hedge.to_table() for hedge in hedges],
            "channels": [key for facts in every for key in facts["channels"]],
            "open_keys": [key for key, _ in alerts],
            "open_alerts": [alert for _, alert in alerts],
            "worst": _merged(every, "worst", names.__contains__),
            "worst_at_close": _merged(every, "worst_at_close", names.__contains__),
            "last_raised": _merged(every, "last_raised", bool),
            "regimes": regimes,
            "accounts": accounts[0]
            | {
                name: [row for each in accounts for row in each[name] if has_account(row[0])]
                for name in accounts[0].keys() - {"refusal"}
            },
        }
        # A hedge's row says where its parts are in the other tables, so those can stay whole.
        own = self._arrays["hedges"].take(np.array([rows[hedge.name] for hedge in hedges], int))
        arrays = self._arrays | ledger_arrays
        arrays |= {"hedges": own, "regime_levels": np.concatenate(levels)}
        (monitor := Monitor([])).__setstate__(State(facts, arrays))
        return monitor


def _shift(arrays: dict[str, Any], by: dict[str, int]) -> None:
    """Shift a state's indices, as its tables will follow `by` rows of other states."""
    for field, table in _TABLE_AT.items():
        arrays["hedges"]["rules"][field] += by[table]
    for chain in arrays["hedges"]["first_ticked"], arrays["legs"]["next_ticked"]:
        chain[chain >= 0] += by["legs"]
    for spans in spans_of(arrays):
        spans["start"][spans["start"] != UNPLACED] += by["arena"]


def _merged(every: Sequence[Any], key: str, wanted: Callable[[str], bool]) -> dict[str, Any]:
    return {name: value for each in every for name, value in each[key].items() if wanted(name)}
