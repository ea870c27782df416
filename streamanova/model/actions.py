"""What people do about alerts: acknowledge them, mute them, and end a mute."""

from collections.abc import Iterable
from datetime import datetime
from typing import TYPE_CHECKING, Literal

from msgspec import Struct

from streamanova.model.text import listing, printable

if TYPE_CHECKING:
    from streamanova.model.messages import Alert


class Action(Struct, frozen=True):
    """An ack names `alerts`. A mute covers those that match all of `hedge`, `kind` and `group`.

    Attributes:
        what, time: What was done, and when by the wall clock.
        by, note: Who did it, and why.
        alerts: The ids that an ack names.
        hedge, kind, group: What a mute covers; null matches all.
        until: The end of a mute. An ack ends with its alerts.
    """

    what: Literal["ack", "mute", "unmute"]
    time: datetime
    by: str = ""
    note: str = ""
    alerts: tuple[str, ...] = ()
    hedge: str | None = None
    kind: str | None = None
    group: str | None = None
    until: datetime | None = None

    @property
    def scope(self) -> tuple[str | None, str | None, str | None]:
        return self.hedge, self.kind, self.group

    @property
    def subject(self) -> str:
        """What it is about, in words that are safe to print."""
        if self.what == "ack":
            return listing(self.alerts, 3)
        named = zip(("hedge", "kind", "group"), self.scope, strict=True)
        return ", ".join(f"{key} {printable(name)}" for key, name in named if name is not None)

    def covers(self, alert: "Alert") -> bool:
        if self.what == "ack":
            return alert.id in self.alerts
        pairs = zip(self.scope, (alert.hedge, alert.kind, alert.group), strict=True)
        return all(wanted is None or wanted == found for wanted, found in pairs)

    def describe(self) -> str:
        """Such as `muted until 2026-01-05T16:00:00Z by desk: rolling the future`."""
        verb = {"ack": "acknowledged", "mute": "muted", "unmute": "unmuted"}[self.what]
        until = f" until {self.until:%Y-%m-%dT%H:%M:%SZ}" if self.until else ""
        by, note = self.by and f" by {self.by}", self.note and f": {self.note}"
        return printable(verb + until + by + note)


def in_force(actions: Iterable[Action], firing: Iterable[str], now: datetime) -> list[Action]:
    """Of `actions`, oldest first, the acks of `firing` ids and the mutes that have not ended.

    A mute or an unmute takes the place of an earlier mute of the same scope.
    """
    acks, mutes, ids = [], {}, set(firing)
    for action in actions:
        if action.what != "ack":
            mutes[action.scope] = action
        elif not ids.isdisjoint(action.alerts):
            acks.append(action)
    return acks + [mute for mute in mutes.values() if mute.until and mute.until > now]


def action_on(alert: "Alert", actions: Iterable[Action]) -> Action | None:
    """Of those in force, the one to show beside an open alert: its mute, or else its ack."""
    covering = (action for action in actions if action.covers(alert))
    return max(covering, key=lambda a: (a.what == "mute", a.until or a.time), default=None)
