"""The service's memory of its sessions: what is usual, and the way to the archive.

Parquet is written by a child process, so that the close of a large book holds up no tick.
"""

import contextlib
import logging
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Sequence
from pathlib import Path

import msgspec

from streamanova.config.hedge import Hedge
from streamanova.model import usual
from streamanova.model.errors import StorageError
from streamanova.model.messages import Estimate, Message, Selection
from streamanova.service.filing import FilingOrders, orders_for
from streamanova.storage import pending
from streamanova.storage.store import Store

log = logging.getLogger(__name__)

# All in seconds.
TEND_EVERY = 0.25
_FIRST_RETRY, _LONGEST_RETRY = 2.0, 60.0
_STOP_PATIENCE = 10.0  # what is not archived by then is at the next start


class Archivist:
    """`shard` and `state_dir` are those of the whole service, whose shards share one archive."""

    def __init__(self, store: Store | None, state_dir: Path | None, shard: int) -> None:
        self._store, self._state_dir, self._shard = store, state_dir, shard
        self._usuals = usual.Usuals()
        self.beside = self._usuals.beside
        self._hedges: dict[str, Hedge] = {}
        self._recalled: deque[list[Estimate]] = deque()  # from the thread to the loop
        self._thread: threading.Thread | None = None
        self._child: subprocess.Popen[bytes] | None = None
        self._backfill_to: int | None = None
        self._unfiled = self._unlearnt = self._stopping = False
        self._retry_at, self._retry_after = 0.0, _FIRST_RETRY

    def set_hedges(self, hedges: Sequence[Hedge]) -> None:
        """Call it after `note` has had the last words of the old book."""
        before, self._hedges = self._hedges, {hedge.name: hedge for hedge in hedges}
        if before.keys() != self._hedges.keys():
            self._usuals.keep_only(self._hedges)
            if self._store:
                self._store.pending.follow(list(before.values()), hedges)
            self._unlearnt |= bool(self._hedges.keys() - before.keys())

    def note(self, messages: Sequence[Message]) -> None:
        if self._store:
            self._store.keep_for_archive(messages, self._hedges)
        self._usuals.learn(m for m in messages if isinstance(m, Estimate) and m.final)

    def start(self, last_segment: int) -> None:
        """Take up what an earlier run left. `last_segment` is the last that it journalled."""
        if self._store is None:
            return
        folder = self._store.folder
        if pending.wants_backfill(folder) and last_segment:
            self._backfill_to, self._store.retention.holds_journal = last_segment, True
        else:
            with contextlib.suppress(OSError):
                pending.mark_filled(folder)
        self._usuals.learn(self._recall())
        self._unfiled = pending.may_hold_closed(folder)
        self._unlearnt = self._unfiled or self._backfill_to is not None

    def tend(self) -> None:
        """For a timer: hand the sessions that have closed to the child, if it is free."""
        while self._recalled:
            self._usuals.learn(e for e in self._recalled.popleft() if e.hedge in self._hedges)
        store = self._store
        if store is None or (self._thread and self._thread.is_alive()):
            return
        work = store.pending.finals or self._unfiled or self._backfill_to is not None
        if time.monotonic() < self._retry_at or not (work or self._unlearnt):
            return
        orders = None
        if work:
            if not store.seal_pending():
                return
            orders = orders_for(store, self._state_dir, self._shard, self._backfill_to)
            self._unfiled = True
        learn, self._unlearnt = self._unlearnt, False
        self._thread = threading.Thread(
            target=self._work, args=(orders, learn), name="streamanova-archivist"
        )
        self._thread.start()

    def finish(self) -> None:
        """Give the sessions that have closed a little time to reach the archive."""
        deadline = time.monotonic() + _STOP_PATIENCE
        self._unlearnt = False
        for _ in "the work under way", "what has closed since":
            if self._thread:
                self._thread.join(max(deadline - time.monotonic(), 0))
            if time.monotonic() < deadline:
                self.tend()
        if self._thread:
            self._thread.join(max(deadline - time.monotonic(), 0))
        if self._store and (self._unfiled or self._store.pending.finals):
            log.warning("some closed sessions are not in the archive yet; the next start adds them")

    def close(self) -> None:
        self._stopping = True
        while self._thread and self._thread.is_alive():
            if child := self._child:
                child.kill()
            self._thread.join(TEND_EVERY)

    def _work(self, orders: FilingOrders | None, learn: bool) -> None:
        if orders and self._store:
            fault = self._file(orders)
            if self._stopping:
                return
            self._store.archive_fault = fault
            if fault:
                self._unlearnt |= learn
                self._retry_at = time.monotonic() + self._retry_after
                self._retry_after = min(2 * self._retry_after, _LONGEST_RETRY)
                return
            self._unfiled, self._backfill_to, self._retry_after = False, None, _FIRST_RETRY
            self._store.retention.holds_journal = False
        if learn:
            self._recalled.append(self._recall())

    def _file(self, orders: FilingOrders) -> str | None:
        """Run the child, and give the cause if it fails."""
        command, pipe = [sys.executable, "-P", "-m", FilingOrders.__module__], subprocess.PIPE
        try:
            with subprocess.Popen(
                command, stdin=pipe, stdout=pipe, stderr=subprocess.STDOUT, start_new_session=True
            ) as child:
                assert child.stdin and child.stdout
                self._child, cause = child, ""
                child.stdin.write(msgspec.json.encode(orders) + b"\n")
                child.stdin.flush()
                for line in child.stdout:
                    head, _, text = (whole := line.decode(errors="replace").rstrip()).partition(" ")
                    level, text = (int(head), text) if head.isdecimal() else (logging.ERROR, whole)
                    log.log(level, "%s", text)
                    cause = text if level >= logging.ERROR else cause
                return (
                    (cause or f"its process ended with {child.returncode}")
                    if child.wait()
                    else None
                )
        except OSError as error:
            return f"its process cannot start: {error.strerror}"

    def _recall(self) -> list[Estimate]:
        if not (self._hedges and self._state_dir and (self._state_dir / "archive").exists()):
            return []
        from streamanova.storage.archive import Archive

        try:
            # One more, since the latest may be the session that is still on show.
            wanted = Selection(tuple(self._hedges), last=usual.SESSIONS + 1)
            return Archive(self._state_dir).closes(wanted)
        except StorageError as error:
            log.warning("%s; estimates will not say what is usual", error)
            return []
