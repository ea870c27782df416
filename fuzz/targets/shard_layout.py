"""The file that says which shard holds each hedge."""

import contextlib

from streamanova.model.errors import StorageError
from streamanova.storage import shard_layout as layout

SEEDS = [b'{"version":1,"shards":2,"hedges":{"A:X":0,"B:Y":1}}', b'{"version":2}']


def one_input(data: bytes) -> None:
    with contextlib.suppress(StorageError):
        found = layout.parse(data, "the layout")
        assert all(shard in range(found.shards) for shard in found.hedges.values())
