"""A file of messages for the archive, with its checksums mended so that they hide nothing."""

import contextlib
import tempfile
from datetime import UTC, datetime
from pathlib import Path

from fuzz.targets.journal import mended
from streamanova.model.errors import StorageError
from streamanova.model.messages import Estimate
from streamanova.storage import disk, pending

_POINT = Estimate("A", datetime(2026, 1, 5, tzinfo=UTC), "ok", session="2026-01-05")
SEEDS = [pending.FILE.header() + pending.encode(_POINT) + pending.encode(_POINT, {"name": "A"})]


def one_input(data: bytes) -> None:
    with tempfile.TemporaryDirectory() as folder, contextlib.suppress(StorageError):
        disk.numbered(Path(folder), 1, pending.SUFFIX).write_bytes(mended(data))
        with contextlib.closing(pending.PendingReader(Path(folder), 1)) as reader:
            for session in reader.closed:
                reader.contents(session)
            list(reader.open_messages())
