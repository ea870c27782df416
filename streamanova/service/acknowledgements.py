"""Acknowledging a `bad_fill` alert ends its account's doubt."""

import contextlib
from collections.abc import Iterable
from pathlib import Path

from streamanova.model.messages import Alert
from streamanova.model.trades import Acknowledgement
from streamanova.storage import actions


class Acknowledgements:
    """Follows the acks in a state directory. A shard follows those of its front."""

    def __init__(self, state_dir: Path | None) -> None:
        self._state_dir = state_dir
        self._read: set[str] = set()

    def new(self, firing: Iterable[Alert], now: int) -> list[Acknowledgement]:
        """Return an event for each account whose doubt is newly acknowledged."""
        doubts = {alert.id: alert for alert in firing if alert.kind == "bad_fill"}
        if not doubts or self._state_dir is None:
            return []
        names: list[str] = []
        with contextlib.suppress(OSError):  # the alert about the disk will tell of it
            names = [name for name in actions.names(self._state_dir) if name not in self._read]
        self._read.update(names)
        loaded = filter(None, (actions.load(self._state_dir, name) for name in names))
        acked = (doubts[id_] for action in loaded for id_ in action.alerts if id_ in doubts)
        accounts = dict.fromkeys(alert.account or alert.evidence.get("account") for alert in acked)
        return [Acknowledgement(account, now) for account in accounts]
