"""The acks and mutes in force, and which alerts they keep from the outlets."""

import contextlib
import logging
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from pathlib import Path

from msgspec.structs import replace

from streamanova.model.actions import Action, in_force
from streamanova.model.messages import Alert
from streamanova.storage import actions

log = logging.getLogger(__name__)

LOOK_EVERY = 0.25  # seconds


class Attention:
    """An outlet that has been told of an alert hears of its end, muted or not."""

    def __init__(self, state_dir: Path | None) -> None:
        self._state_dir = state_dir
        self._seen: set[str] | None = None
        self.in_force: list[Action] = []

    def look(self, firing: Mapping[str, Alert]) -> list[Alert]:
        """Take up new actions and drop those that have ended. Gives the alerts to send now."""
        before = self.in_force
        if not (new := self._new_actions()) and not before:
            return []
        self.in_force = in_force(before + new, firing, now := datetime.now(UTC))
        for action in before:
            if action.until and action.until <= now:
                log.info("the mute of %s has ended", action.subject)
        return self.released(firing)

    def released(self, firing: Mapping[str, Alert]) -> list[Alert]:
        """The firing alerts that a mute held back, and that none covers now."""
        held = (alert for alert in firing.values() if alert.muted)
        return [replace(alert, muted=False) for alert in held if not self._mutes(alert)]

    def mark(self, alerts: Iterable[Alert], firing: Mapping[str, Alert]) -> list[Alert]:
        """Set `muted` on new alerts that a mute covers, and on the ends of such alerts."""
        marked: list[Alert] = []
        begun: dict[str, Alert] = {}
        for alert in alerts:
            if alert.state == "firing":
                told = alert.id in firing and not firing[alert.id].muted
                muted = not told and self._mutes(alert)
            else:
                start = begun.get(alert.id) or firing.get(alert.id)
                muted = start is not None and start.muted
            begun[alert.id] = alert if alert.muted == muted else replace(alert, muted=muted)
            marked.append(begun[alert.id])
        return marked

    def _mutes(self, alert: Alert) -> bool:
        return any(action.what == "mute" and action.covers(alert) for action in self.in_force)

    def _new_actions(self) -> list[Action]:
        names: list[str] = []
        if self._state_dir is None:
            return []
        with contextlib.suppress(OSError):  # the alert about the disk will tell of it
            names = [n for n in actions.names(self._state_dir) if n not in (self._seen or ())]
        new = list(filter(None, (actions.load(self._state_dir, name) for name in names)))
        for action in new if self._seen is not None else ():
            log.info("%s: %s", action.subject, action.describe())
        self._seen = self._seen or set()
        self._seen.update(names)
        return new
