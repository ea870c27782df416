"""Which acknowledgements and mutes are in force, and which of them applies to an alert."""

from collections.abc import Iterable
from datetime import datetime

from streamanova.model.messages import Action, Alert


def in_force(actions: Iterable[Action], firing: Iterable[str], now: datetime) -> list[Action]:
    """Return the acks of the `firing` ids, and the mutes that have not ended.

    `actions` are oldest first. A mute or an unmute replaces an earlier mute of the same scope.
    """
    acks, mutes, ids = [], {}, set(firing)
    for action in actions:
        if action.what != "ack":
            mutes[action.scope] = action
        elif not ids.isdisjoint(action.alerts):
            acks.append(action)
    return acks + [mute for mute in mutes.values() if mute.until and mute.until > now]


def action_on(alert: Alert, actions: Iterable[Action]) -> Action | None:
    """Return the action to show beside an open alert: its mute, or else its ack."""
    covering = (action for action in actions if action.covers(alert))
    return max(covering, key=lambda a: (a.what == "mute", a.until or a.time), default=None)
