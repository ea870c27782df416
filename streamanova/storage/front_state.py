"""The checkpoint of a sharded service's front."""

from typing import Any

import msgspec

from streamanova.model.messages import Alert
from streamanova.model.statements import Statement
from streamanova.storage.checkpoints import Checkpoint


class Closes(msgspec.Struct):
    """The final statements of groups that span shards, which end a session at different moments."""

    finals: dict[str, Statement] = {}  # the last of each part, and of each group
    unarchived: list[Statement] = []


class FrontState(msgspec.Struct):
    cursors: list[int] = []  # how far it has read each shard's alert log
    firing: list[Alert] = []
    alerts: int = 0  # the length of its own log, which the store adds
    trades: list[int] = []  # how many it has taken from the feeds for each shard
    feeds: Any = None  # as `Intake.saved` gives them
    closes: Closes = msgspec.field(default_factory=Closes)

    @classmethod
    def restore(cls, checkpoint: Checkpoint) -> "FrontState":
        return msgspec.convert(checkpoint.facts, cls)

    def checkpoint(self) -> Checkpoint:
        return Checkpoint(msgspec.to_builtins(self), {})
