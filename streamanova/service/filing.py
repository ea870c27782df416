"""The archivist's process: orders on standard input, and its log on standard output.

It ends at once when standard input closes, so it never outlives its service.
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
from streamanova.storage import pending
from streamanova.storage.lock import Lock, StateInUseError

if TYPE_CHECKING:
    from streamanova.storage.store import Store

log = logging.getLogger("streamanova.service.filing")

_NICENESS = 5  # ticks come first
_GLANCE = 0.05  # seconds


class FilingOrders(msgspec.Struct):
    folder: str  # the service's or the shard's own
    state_dir: str  # which holds the archive
    shard: int
    up_to: int  # the last pending file to take
    backfill_to: int | None  # the last journal segment to fill the archive from
    most_bytes: int
    most_age: float


def orders_for(
    store: "Store", state_dir: Path | None, shard: int, backfill_to: int | None
) -> FilingOrders:
    """For the pending files that the store has sealed."""
    bounds = store.config.max_sessions_size, store.config.keep_sessions
    return FilingOrders(
        str(store.folder), str(state_dir), shard, store.pending.number, backfill_to, *bounds
    )


def carry_out(orders: FilingOrders) -> None:
    from streamanova.storage import archiving
    from streamanova.storage.archive import Archive

    folder, archive = Path(orders.folder), Archive(Path(orders.state_dir))
    if orders.backfill_to is not None and pending.wants_backfill(folder):
        from streamanova.service import backfill

        backfill.fill(folder, orders.backfill_to, archive, orders.shard)
        pending.mark_filled(folder)
    if count := archiving.file_closed(folder / pending.FOLDER, orders.up_to, archive, orders.shard):
        log.info("archived %d closed session%s", count, "s" * (count != 1))
    archiving.prune(archive.folder, orders.most_bytes, orders.most_age)


def _take_lock(folder: Path) -> Lock:
    """The archivist of a service that was killed may take a moment to notice."""
    folder.mkdir(exist_ok=True)
    while True:
        try:
            (lock := Lock(folder)).hold()
            return lock
        except StateInUseError:
            time.sleep(_GLANCE)


def _end_with_input() -> None:
    while os.read(sys.stdin.fileno(), 4096):
        pass
    os._exit(1)


def main() -> int:
    logging.basicConfig(stream=sys.stdout, format="%(levelno)d %(message)s")
    logging.getLogger("streamanova").setLevel(logging.INFO)
    if not (line := sys.stdin.buffer.readline()):
        return 1
    orders = msgspec.json.decode(line, type=FilingOrders)
    threading.Thread(target=_end_with_input, daemon=True).start()
    os.nice(_NICENESS)
    try:
        _take_lock(Path(orders.folder) / pending.FOLDER)
        carry_out(orders)
    except (OSError, StreamanovaError) as error:
        log.error("%s", error)
        return 1
    return 0


if __name__ == "__main__":
    sys.exit(main())
