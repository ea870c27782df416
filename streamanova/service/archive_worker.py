"""The archive's slow work: writing closed sessions, and filling a new archive from the journal.

`archive` does it in the calling process. The archiver runs this module as a child, which writes
each line of its log as a level, a space and the text.
"""

import logging
import os
import sys
import threading
import time
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from streamanova.model.errors import StreamanovaError
from streamanova.service import child_process
from streamanova.storage import disk, pending

if TYPE_CHECKING:
    from streamanova.storage.store import Store

log = logging.getLogger("streamanova.service.archive_worker")

_NICENESS = 5  # ticks come first
_LOCK_RETRY = 0.05  # seconds


class ArchiveOrders(msgspec.Struct):
    folder: str  # the service's or the shard's own
    state_dir: str  # which holds the archive
    shard: int
    up_to: int  # the last pending file to take
    backfill_to: int | None  # the last journal segment to fill the archive from
    most_bytes: int
    most_age: float


def orders_for(
    store: "Store", state_dir: Path | None, shard: int, backfill_to: int | None
) -> ArchiveOrders:
    """Return the orders to archive the pending files that `store` has sealed."""
    bounds = store.config.max_sessions_size, store.config.keep_sessions
    return ArchiveOrders(
        str(store.folder), str(state_dir), shard, store.pending.number, backfill_to, *bounds
    )


def archive(orders: ArchiveOrders) -> None:
    from streamanova.storage.archive import Archive  # late, since it loads pyarrow

    folder, into = Path(orders.folder), Archive(Path(orders.state_dir))
    if orders.backfill_to is not None and pending.wants_backfill(folder):
        from streamanova.service.backfill import backfill  # late, since it loads numba

        backfill(folder, orders.backfill_to, into, orders.shard)
        pending.mark_filled(folder)
    if count := into.add_closed(folder / pending.FOLDER, orders.up_to, orders.shard):
        log.info("archived %d closed %s", count, "session" if count == 1 else "sessions")
    into.prune(orders.most_bytes, orders.most_age)


def _wait_for_lock(folder: Path) -> None:
    """The worker of a service that was killed may take a moment to end."""
    folder.mkdir(exist_ok=True)
    while True:
        try:
            return disk.Lock(folder).hold()
        except disk.StateInUseError:
            time.sleep(_LOCK_RETRY)


def _exit_with_parent() -> None:
    child_process.input_closes()
    os._exit(1)


def main() -> int:
    logging.basicConfig(stream=sys.stdout, format="%(levelno)d %(message)s")
    logging.getLogger("streamanova").setLevel(logging.INFO)
    orders = child_process.read_orders(ArchiveOrders)
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    os.nice(_NICENESS)
    try:
        _wait_for_lock(Path(orders.folder) / pending.FOLDER)
        archive(orders)
    except (OSError, StreamanovaError) as error:
        log.error("%s", error)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
