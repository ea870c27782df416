"""The part of a sharded book that one service has."""

import contextlib
from pathlib import Path

from streamanova.model.errors import StorageError
from streamanova.model.trades import Trade
from streamanova.storage import shard_layout


class Share:
    """`state_dir` is the whole service's. With `sifts`, its feeds carry every account's trades."""

    def __init__(self, state_dir: Path, shard: int, sifts: bool) -> None:
        self.state_dir, self.shard, self._sifts = state_dir, shard, sifts
        self._accounts: dict[str, int] = {}
        self._edition: tuple[int, int] | None = None

    def takes(self, trade: Trade) -> bool:
        if not self._sifts:
            return True
        if trade.account not in self._accounts:  # a reload may have placed it this very moment
            with contextlib.suppress(OSError, StorageError):
                status = shard_layout.path_in(self.state_dir).stat()
                if (edition := (status.st_ino, status.st_mtime_ns)) != self._edition:
                    self._accounts = shard_layout.read(self.state_dir).accounts
                    self._edition = edition
        return shard_layout.gets(self.shard, trade, self._accounts)
