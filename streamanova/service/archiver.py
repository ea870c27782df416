"""Decides when closed sessions are archived, and keeps what is usual for each hedge.

Parquet is written by a child process, so that the close of a large book holds up no tick.
"""

import contextlib
import logging
import subprocess
from collections.abc import Sequence
from concurrent import futures
from pathlib import Path

from streamanova.config.hedge import Hedge
from streamanova.engine.transfer import renamed
from streamanova.model import usual
from streamanova.model.errors import InputError, StorageError, StreamanovaError
from streamanova.model.false_ends import is_resumption
from streamanova.model.messages import (
    Alert,
    ArchiveRequest,
    Estimate,
    Message,
    Selection,
    Snapshot,
)
from streamanova.service import archive_worker, child_process
from streamanova.service.archive_worker import ArchiveOrders
from streamanova.storage import actions, pending
from streamanova.storage.store import Store
from streamanova.wire.host import REAL_HOST, Host

log = logging.getLogger(__name__)

MOST_MESSAGES = 50_000  # in one answer to a client
MOST_ACKS = 2000
# All in seconds.
POLL_EVERY = 0.25
_FIRST_RETRY, _LONGEST_RETRY = 2.0, 60.0
_STOP_PATIENCE = 10.0  # what is not archived by then is at the next start


class Archiver:
    """`shard` and `state_dir` are those of the whole service, whose shards share one archive."""

    def __init__(
        self, store: Store | None, state_dir: Path | None, shard: int, host: Host = REAL_HOST
    ) -> None:
        self._store, self._state_dir, self._shard, self._host = store, state_dir, shard, host
        self._recent_sessions = usual.RecentSessions()
        self.with_usual = self._recent_sessions.with_usual
        self._hedges: dict[str, Hedge] = {}
        self._thread = host.executor("streamanova-archiver")
        self._job: futures.Future[list[Estimate]] | None = None
        self._child: subprocess.Popen[bytes] | None = None
        self._backfill_to: int | None = None
        self._has_unarchived = self._usuals_outdated = self._stopping = False
        self._retry_at, self._retry_after = 0.0, _FIRST_RETRY

    def set_hedges(self, hedges: Sequence[Hedge]) -> None:
        """Change the book. The old book's last messages must have been added first."""
        before, self._hedges = self._hedges, {hedge.name: hedge for hedge in hedges}
        if before.keys() != self._hedges.keys():
            self._recent_sessions.keep_only(self._hedges)
            if self._store:
                self._store.pending.note_renames(renamed(list(before.values()), hedges))
            self._usuals_outdated |= bool(self._hedges.keys() - before.keys())

    def add(self, messages: Sequence[Message]) -> None:
        if self._store:
            self._store.keep_for_archive(messages, self._hedges)
        for message in messages:
            if isinstance(message, Estimate) and message.final:
                self._recent_sessions.add([message])
            elif isinstance(message, Alert) and is_resumption(message):
                self._recent_sessions.withdraw(message.hedge, message.evidence["session"])

    def start(self, last_segment: int) -> None:
        """Resume the work of an earlier run, whose last journal segment was `last_segment`."""
        if self._store is None:
            return
        folder = self._store.folder
        if pending.wants_backfill(folder) and last_segment:
            self._backfill_to, self._store.retention.holds_journal = last_segment, True
        else:
            with contextlib.suppress(OSError):
                pending.mark_filled(folder)
        self._recent_sessions.add(self._recent_finals())
        self._has_unarchived = pending.may_hold_closed(folder)
        self._usuals_outdated = self._has_unarchived or self._backfill_to is not None

    def poll(self) -> None:
        """Take the last job's result, and start another if there is work. Call it on a timer."""
        if self._job:
            if not self._job.done():
                return
            job, self._job = self._job, None
            if error := job.exception():
                log.error("archiving failed", exc_info=error)
            else:
                self._recent_sessions.add(
                    final for final in job.result() if final.hedge in self._hedges
                )
        store, orders = self._store, None
        if store is None or self._host.monotonic() < self._retry_at:
            return
        if store.pending.finals or self._has_unarchived or self._backfill_to is not None:
            if not store.seal_pending():
                return
            place = self._state_dir, self._shard
            orders = archive_worker.orders_for(store, *place, self._backfill_to)
            self._has_unarchived = True
        if orders or self._usuals_outdated:
            read_finals, self._usuals_outdated = self._usuals_outdated, False
            self._job = self._thread.submit(self._work, orders, read_finals)

    def finish(self) -> None:
        """Give the sessions that have closed a little time to reach the archive."""
        deadline = self._host.monotonic() + _STOP_PATIENCE
        self._usuals_outdated = False
        self._wait_for_job(deadline - self._host.monotonic())
        if self._host.monotonic() < deadline:
            self.poll()  # for what has closed since that job began
        self._wait_for_job(deadline - self._host.monotonic())
        if self._store and (self._has_unarchived or self._store.pending.finals):
            log.warning("some closed sessions are not in the archive yet; the next start adds them")

    def close(self) -> None:
        self._stopping = True
        while self._job and not self._job.done():
            if child := self._child:
                child.kill()
            self._wait_for_job(POLL_EVERY)
        self._thread.shutdown()

    def _wait_for_job(self, seconds: float) -> None:
        if self._job:
            futures.wait([self._job], max(seconds, 0))

    def _work(self, orders: ArchiveOrders | None, read_finals: bool) -> list[Estimate]:
        """In the background: carry out `orders`, then return the recent finals if asked to."""
        if orders and self._store:
            archive = self._archive_in_child if self._host.starts_processes else _archive_here
            fault = archive(orders)
            if self._stopping:
                return []
            self._store.archive_fault = fault
            if fault:
                self._usuals_outdated |= read_finals
                self._retry_at = self._host.monotonic() + self._retry_after
                self._retry_after = min(2 * self._retry_after, _LONGEST_RETRY)
                return []
            self._has_unarchived, self._backfill_to, self._retry_after = False, None, _FIRST_RETRY
            self._store.retention.holds_journal = False
        return self._recent_finals() if read_finals else []

    def _archive_in_child(self, orders: ArchiveOrders) -> str | None:
        """Run the worker and pass on its log. Return the cause if it fails."""
        last_error = ""
        try:
            with child_process.start_child(archive_worker.__name__, orders) as child:
                self._child = child
                for line in child.stdout or ():
                    level, text = _parse_log_line(line.decode(errors="replace").rstrip())
                    log.log(level, "%s", text)
                    if level >= logging.ERROR:
                        last_error = text
                status = child.wait()
        except OSError as error:
            return f"its process cannot start: {error.strerror}"
        return (last_error or f"its process ended with {status}") if status else None

    def _recent_finals(self) -> list[Estimate]:
        if not (self._hedges and self._state_dir and (self._state_dir / "archive").exists()):
            return []
        from streamanova.storage.archive import Archive

        try:
            # One more, since the latest may be the session that is still on show.
            wanted = Selection(tuple(self._hedges), last=usual.SESSIONS + 1)
            return Archive(self._state_dir).brief_finals(wanted)
        except StorageError as error:
            log.warning("%s; estimates will not say what is usual", error)
            return []


def _archive_here(orders: ArchiveOrders) -> str | None:
    """Do the worker's job in this process. Return the cause if it fails."""
    try:
        archive_worker.archive(orders)
    except (OSError, StreamanovaError) as error:
        log.error("%s", error)
        return str(error)
    return None


def _parse_log_line(line: str) -> tuple[int, str]:
    """Return the level and the text. A line with no level is part of a traceback."""
    level, _, text = line.partition(" ")
    return (int(level), text) if level.isdecimal() else (logging.ERROR, line)


def answer_from_archive(state_dir: Path | None, request: ArchiveRequest) -> Snapshot:
    """Return closed sessions to a client that cannot read the state directory."""
    if state_dir is None:
        return Snapshot()
    from streamanova.storage import archive

    held, what, selection = archive.Archive(state_dir), request.what, request.selection
    if what == "dates":
        return Snapshot(dates=held.dates())
    if what == "book":
        return Snapshot(book=[hedge.name for hedge in held.book(selection.until or "9")])
    if what == "acks":
        latest = (actions.load(state_dir, name) for name in actions.names(state_dir)[-MOST_ACKS:])
        return Snapshot(acks=[each for each in latest if each and each.what == "ack"])
    kind = archive.COURSES if what == "estimates" else what
    if held.has_more_than(MOST_MESSAGES, kind, selection):
        raise InputError(f"that is over {MOST_MESSAGES:,} {what}: ask for fewer hedges or dates")
    if what == "statements":
        return Snapshot(statements=held.statements(selection))
    if what == "alerts":
        return Snapshot(history=held.alerts(selection))
    read = held.finals if what == "finals" else held.estimates
    return Snapshot(estimates=read(selection, request.usual))
