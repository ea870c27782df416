"""Filling a new archive from the journal."""

import contextlib
import logging
import math
import shutil
from collections.abc import Iterable
from pathlib import Path

from streamanova.config.hedge import Hedge
from streamanova.config.sessions import Schedule, schedule_for
from streamanova.engine.events import Configure, Event, Silence, apply
from streamanova.engine.monitor import Monitor
from streamanova.engine.transfer import renamed
from streamanova.model.messages import Alert, Estimate, Message, Statement
from streamanova.model.ticks import Ticks
from streamanova.model.times import from_datetime
from streamanova.storage import alert_log, disk, journal, pending
from streamanova.storage.archive import Archive

log = logging.getLogger(__name__)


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
            self._writer.note_renames(renamed(before, event.hedges))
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


def backfill(folder: Path, last_segment: int, into: Archive, shard: int) -> None:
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
