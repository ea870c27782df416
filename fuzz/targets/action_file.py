"""An ack or a mute in the state directory: as it comes, and as the action inside a sound file."""

import contextlib
import zlib
from datetime import UTC, datetime

import msgspec

from streamanova.model.actions import in_force
from streamanova.model.errors import StorageError
from streamanova.model.messages import Action
from streamanova.storage import actions

_NOW = datetime(2026, 1, 5, tzinfo=UTC)
_MUTE = Action("mute", _NOW, "desk", "halted", hedge="A:X", until=_NOW)
SEEDS = [actions.encode(_MUTE), msgspec.json.encode(_MUTE)]


def one_input(data: bytes) -> None:
    wrapped = b'{"version":1,"crc32":%d,"action":%b}' % (zlib.crc32(b"1" + data), data)
    for stored in data, wrapped:
        with contextlib.suppress(StorageError):
            action = actions.decode(stored, "the file")
            in_force([action], action.alerts, _NOW)
            assert (action.subject + action.describe()).isprintable()
