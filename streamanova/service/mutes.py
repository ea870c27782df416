"""The acks and mutes in force, and which alerts they keep from the outlets."""

import logging
from collections.abc import Iterable, Mapping
from datetime import datetime
from pathlib import Path

from msgspec.structs import replace

from streamanova.model.actions import in_force
from streamanova.model.messages import Action, Alert
from streamanova.storage import actions

log = logging.getLogger(__name__)


class Mutes:
    """Follows the actions folder. A mute never hides the end of an alert that outlets got."""

    def __init__(self, state_dir: Path | None) -> None:
        self._actions = actions.Follower(state_dir)
        self._started = False
        self.in_force: list[Action] = []

    def refresh(self, firing: Mapping[str, Alert], now: datetime) -> list[Alert]:
        """Read new actions and drop those that have ended. Returns the alerts that are released."""
        before, new = self.in_force, self._actions.new()
        if self._started:  # those of earlier runs were logged then
            for action in new:
                log.info("%s: %s", action.subject, action.describe())
        self._started = True
        if not (new or before):
            return []
        self.in_force = in_force(before + new, firing, now)
        for action in before:
            if action.until and action.until <= now:
                log.info("the mute of %s has ended", action.subject)
        return self.released(firing)

    def released(self, firing: Mapping[str, Alert]) -> list[Alert]:
        """Return the firing alerts that a mute held back, and that none covers now."""
        held = (alert for alert in firing.values() if alert.muted)
        return [replace(alert, muted=False) for alert in held if not self._is_muted(alert)]

    def mark(self, alerts: Iterable[Alert], firing: Mapping[str, Alert]) -> list[Alert]:
        """Set `muted` on new alerts that a mute covers, and on the ends of such alerts."""
        marked: list[Alert] = []
        begun: dict[str, Alert] = {}
        for alert in alerts:
            if alert.state == "firing":
                delivered = alert.id in firing and not firing[alert.id].muted
                muted = not delivered and self._is_muted(alert)
            else:
                start = begun.get(alert.id) or firing.get(alert.id)
                muted = start is not None and start.muted
            begun[alert.id] = alert if alert.muted == muted else replace(alert, muted=muted)
            marked.append(begun[alert.id])
        return marked

    def _is_muted(self, alert: Alert) -> bool:
        return any(action.what == "mute" and action.covers(alert) for action in self.in_force)
