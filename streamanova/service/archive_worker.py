"""The archive's slow work: writing closed sessions, and filling a new archive from the journal.

`archive` does it in the calling process. The archiver runs this module as a child, which writes
each line of its log as a level, a space and the text.
"""

import contextlib
import logging
import math
import os
import shutil
import sys
import threading
import time
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

import msgspec

from streamanova.config.hedge import Hedge
from streamanova.config.sessions import Schedule, schedule_for
from streamanova.engine.events import Configure, Event, Silence, apply
from streamanova.engine.monitor import Monitor
from streamanova.model.errors import StreamanovaError
from streamanova.model.messages import Alert, Estimate, Message, Statement
from streamanova.model.ticks import Ticks
from streamanova.model.times import from_datetime
from streamanova.service import child_process
from streamanova.storage import alert_log, disk, journal, pending
from streamanova.storage.store import Store

if TYPE_CHECKING:
    from streamanova.storage.archive import Archive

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
    store: Store, state_dir: Path | None, shard: int, backfill_to: int | None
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
        _backfill(folder, orders.backfill_to, into, orders.shard)
        pending.mark_filled(folder)
    if count := into.add_closed(folder / pending.FOLDER, orders.up_to, orders.shard):
        log.info("archived %d closed %s", count, "session" if count == 1 else "sessions")
    into.prune(orders.most_bytes, orders.most_age)


class _Replay:
    """Replays consecutive segments. A session that opened before the first is left out."""

    def __init__(self, from_the_start: bool, writer: pending.PendingWriter) -> None:
        self._monitor, self._writer = Monitor([]), writer
        self._hedges: dict[str, Hedge] = {}
        self._schedules: dict[str, Schedule] = {}
        self._begins = -math.inf if from_the_start else math.inf  # the earliest time seen

    def take(self, event: Event) -> None:
        if isinstance(event, Silence):
            self._begins = min(self._begins, event.now)
        elif isinstance(event, Ticks) and len(event) and event.time[0] > 0:
            self._begins = min(self._begins, event.time[0])
        before = self._monitor.hedges
        self._writer.add(filter(self._is_whole, apply(self._monitor, event)), self._hedges)
        if isinstance(event, Configure):
            self._writer.note_renames(before, event.hedges)
            self._hedges = {hedge.name: hedge for hedge in event.hedges}
            self._schedules |= {h.name: schedule_for(h.resolve()) for h in event.hedges}
        if self._writer.worth_writing:
            self._writer.write()

    def opens(self, message: Estimate | Alert) -> int:
        """Return the time at which the message's session opened."""
        moment = message.since if isinstance(message, Alert) else message.time
        return self._schedules[message.hedge](from_datetime(moment)).opens if moment else 0

    def _is_whole(self, message: Message) -> bool:
        if isinstance(message, Statement) or message.hedge not in self._schedules:
            return False
        return self.opens(message) >= self._begins


def _backfill(folder: Path, last_segment: int, into: "Archive", shard: int) -> None:
    """Archive the sessions that close in the segments up to `last_segment`.

    The messages of sessions that are still open become pending file 0, before the service's own.
    """
    scratch = folder / pending.FOLDER / "past"
    shutil.rmtree(scratch, ignore_errors=True)
    scratch.mkdir(parents=True)
    writer, count, previous = pending.PendingWriter(scratch), 0, 0
    replay = _Replay(True, writer)
    for number in disk.numbers_in(folder / "journal", journal.SUFFIX):
        path = disk.numbered(folder / "journal", number, journal.SUFFIX)
        if number > last_segment or not path.exists():
            continue
        if number != previous + 1:
            shutil.rmtree(scratch)
            scratch.mkdir()
            replay = _Replay(False, writer)
        previous = number
        for event in journal.read_segment(path):
            replay.take(event)
        has_closed = writer.finals > 0
        if file := writer.seal():
            file.close()
        if has_closed:
            count += into.add_closed(scratch, writer.number, shard)
    with contextlib.closing(pending.PendingReader(scratch, writer.number)) as reader:
        messages = _with_logged_alerts(reader.open_messages(), replay, folder)
        pending.write_carried(scratch.parent, 0, map(pending.encode, messages))
    shutil.rmtree(scratch)
    log.info("filled the archive with %d sessions from the journal", count)


def _with_logged_alerts(
    messages: Iterable[Message], replay: _Replay, folder: Path
) -> Iterable[Message]:
    """Replace open sessions' replayed alerts by the logged ones, which the service resolves."""
    opens: dict[str, int] = {}
    for message in messages:
        if isinstance(message, Estimate):
            opens.setdefault(message.hedge, replay.opens(message))
            yield message
    for _, alert in alert_log.read(folder / "alerts"):
        # The service is running, and may have logged those of a later session by now.
        start = opens.get(alert.hedge, math.inf)
        if from_datetime(alert.since) >= start and replay.opens(alert) == start:
            yield alert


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
