"""How a service stands, as its state directory tells it. The service may be running."""

import os
from pathlib import Path
from typing import NamedTuple

import msgspec

from streamanova.model.errors import ConfigError
from streamanova.model.messages import Alert
from streamanova.storage import alert_log, checkpoints, shard_layout

_SIGNS = ("alerts", "checkpoints", "journal", "archive", "shards", "moving")


class Standing(NamedTuple):
    firing: dict[str, Alert]  # by id
    hedges: list[str] | None  # None if no checkpoint names them
    logged: int  # the length of the log at the checkpoint


class _Facts(msgspec.Struct):
    """Of a service's checkpoint, or of a front's, which has no book."""

    firing: list[Alert] = []
    alerts: int = 0
    book: list[str] | None = None


def check_is_state(state_dir: Path) -> None:
    if not any(os.path.isdir(state_dir / name) for name in _SIGNS):
        raise ConfigError(
            f"{state_dir} is not the state_dir of a service that has run, or is closed to you"
        )


def read(state_dir: Path) -> Standing:
    """The newest checkpoint and the log after it, so a log that has lost files misses nothing."""
    check_is_state(state_dir)
    facts = checkpoints.peek(state_dir / "checkpoints", _Facts) or _Facts()
    since = (alert for _, alert in alert_log.read(state_dir / "alerts", facts.alerts + 1))
    sharded = shard_layout.path_in(state_dir).is_file()
    book = list(shard_layout.read(state_dir).hedges) if sharded else facts.book
    return Standing(alert_log.still_firing([*facts.firing, *since]), book, facts.alerts)
