"""Keeping the alerts that an earlier release logged, whatever today's method makes of its ticks.

A replay of its journal would raise them at other moments, and so under other ids.
"""

from collections.abc import Collection, Iterable
from typing import Any

import msgspec

from streamanova.engine.migrations.state import State
from streamanova.model.health import LEVEL_OF_SEVERITY
from streamanova.model.messages import Alert

# Their rules end them when the evidence turns, so they can go on under today's method.
_JUDGED = ("imperfect_hedge", "delta_off", "over_budget", "loss_limit", "regime_change", "jump")
_BETS = {"imperfect_hedge": "imperfect", "delta_off": "delta_off"}


def with_logged_alerts(state: State, firing: Iterable[Alert], ended: Collection[str]) -> State:
    """Today's `state`, with the alerts `firing` in place of its own, and those `ended` gone."""
    facts, rows = state.facts, state.arrays["hedges"]
    places = {hedge["name"]: index for index, hedge in enumerate(facts["hedges"])}
    pairs = zip(facts["open_keys"], facts["open_alerts"], strict=True)
    by_key, worst = {(alert["hedge"], key): alert for key, alert in pairs}, dict(facts["worst"])

    def flag(hedge: str, kind: str, fires: bool) -> None:
        if kind in facts["kinds"]:
            rows["firing"][places[hedge], facts["kinds"].index(kind)] = fires

    for (hedge, key), own in list(by_key.items()):
        if own["id"] in ended and key in _JUDGED:
            del by_key[hedge, key]
            flag(hedge, key, False)
    for alert in firing:
        hedge, kind = alert.hedge, alert.kind
        if hedge not in places or not _is_in_session(rows[places[hedge]], alert):
            continue
        if (hedge, kind) not in by_key:
            if kind not in _JUDGED:
                continue
            flag(hedge, kind, True)
            _mark_as_fired(rows[places[hedge]], kind)
        by_key[hedge, kind] = msgspec.to_builtins(alert)
        worst[hedge] = max(worst.get(hedge, 0), LEVEL_OF_SEVERITY.get(alert.severity, 0))
    for hedge in places:  # the one takes the place of the other
        if (hedge, "over_budget") in by_key and by_key.pop((hedge, "budget_ahead"), None):
            flag(hedge, "budget_ahead", False)
    alerts = {"open_keys": [key for _, key in by_key], "open_alerts": list(by_key.values())}
    return State(facts | alerts | {"worst": worst}, state.arrays)


def _is_in_session(row: Any, alert: Alert) -> bool:
    return bool(row["session"]["is_open"]) and alert.time.timestamp() >= row["hours"]["opens"] / 1e9


def _mark_as_fired(row: Any, kind: str) -> None:
    """Set the fields that the kind's rule sets when it fires."""
    method = row["method"]
    if kind in _BETS:
        bet = method[_BETS[kind]]
        bet["age"], bet["most_wealth"] = 0, max(bet["most_wealth"], 1 / row["rules"]["level"])
    elif kind == "jump":
        method["jump_block"] = method["scales"][0]["scored"]
    elif kind == "loss_limit":
        row["position"]["breached_limit"] = row["rules"]["loss_limit"]
