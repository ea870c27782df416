"""The open alerts and the hedges that a state directory records. Its service may be running."""

import os
from pathlib import Path
from typing import NamedTuple

import msgspec

from streamanova.model.errors import ConfigError
from streamanova.model.messages import Alert
from streamanova.model.open_alerts import OpenAlerts
from streamanova.storage import alert_log, checkpoints, shard_layout

_STATE_FOLDERS = ("alerts", "checkpoints", "journal", "archive", "shards", "moving")


class StateSummary(NamedTuple):
    firing: OpenAlerts
    hedges: list[str] | None  # None if no checkpoint names them
    logged: int  # the length of the log at the checkpoint
    accounts: list[str]  # and groups, at the checkpoint


class _Facts(msgspec.Struct):
    """What is read of a checkpoint. A front's has no book."""

    firing: list[Alert] = []
    alerts: int = 0
    book: list[str] | None = None
    accounts: list[str] = []


def check_is_state(state_dir: Path) -> None:
    if not any(os.path.isdir(state_dir / name) for name in _STATE_FOLDERS):
        raise ConfigError(
            f"{state_dir} is not the state_dir of a service that has run, or is closed to you"
        )


def read(state_dir: Path) -> StateSummary:
    """Read the newest checkpoint and the log after it, so that pruned logs lose no alert."""
    check_is_state(state_dir)
    facts = checkpoints.peek(state_dir / "checkpoints", _Facts) or _Facts()
    since = (alert for _, alert in alert_log.read(state_dir / "alerts", facts.alerts + 1))
    sharded = shard_layout.path_in(state_dir).is_file()
    book = list(shard_layout.read(state_dir).hedges) if sharded else facts.book
    firing = OpenAlerts().follow([*facts.firing, *since])
    accounts = [*facts.accounts, *(alert.account for alert in firing.values() if alert.account)]
    return StateSummary(firing, book, facts.alerts, accounts)
