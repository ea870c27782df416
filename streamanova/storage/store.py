"""A state directory in use. A failing disk is noted in `fault` and never stops the caller."""

import errno
import logging
import math
import shutil
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Future
from pathlib import Path
from typing import Any, TypeVar

from streamanova.config.hedge import Hedge
from streamanova.config.service import StorageConfig
from streamanova.engine.events import Event
from streamanova.model.errors import StorageError
from streamanova.model.messages import Alert, Message
from streamanova.model.ticks import Ticks
from streamanova.model.trades import Trade
from streamanova.storage import actions, alert_log, checkpoints, disk, journal, pending
from streamanova.storage.disk import Lock, StateInUseError
from streamanova.wire.host import REAL_HOST, Host

log = logging.getLogger(__name__)

T = TypeVar("T")

_STOPPED = "stopped"  # an empty file, there from a clean stop until the next start
_WORTH_A_THREAD = 4000  # ticks
_MOST_UNWRITTEN_ALERTS = 100_000
_LEAST_ROOM = 1_000_000  # bytes free before a fault is over, or a nearly full disk would flap
_MOST_SEGMENT_BYTES = 64_000_000
_MOST_SEGMENT_SECONDS = 3600.0  # so that retention by age has something to remove
_SEGMENTS_IN_SIZE, _SEGMENTS_IN_AGE = 8, 4  # at least, since retention removes whole ones


class Retention:
    """Removes files past the configured size and age, unless they are still needed."""

    def __init__(self, folder: Path, config: StorageConfig) -> None:
        self._folder, self._config = folder, config
        self.segment_bytes = min(config.max_size // _SEGMENTS_IN_SIZE, _MOST_SEGMENT_BYTES)
        self.segment_seconds = min(config.keep / _SEGMENTS_IN_AGE, _MOST_SEGMENT_SECONDS)
        self.holds_journal = False  # keep old segments while the archive is filled from them
        self._needed: deque[tuple[int, int]] = deque(maxlen=checkpoints.KEPT)

    def need(self, segment: int, alert: int) -> None:
        """Note the first segment and the first alert that the newest checkpoint needs."""
        self._needed.append((segment, alert))

    def prune(self, alerts_needed_from: int) -> None:
        config, alerts = self._config, self._folder / "alerts"
        # Room is left for what is written before the next checkpoint.
        most = config.max_size - 2 * self.segment_bytes
        segment, alert = map(min, zip(*self._needed, strict=True))
        keep = math.inf if self.holds_journal else config.keep
        disk.prune(self._folder / "journal", journal.SUFFIX, segment, most, keep)
        needed = alert_log.first_file_with(alerts, min(alert, alerts_needed_from))
        disk.prune(alerts, alert_log.SUFFIX, needed, config.max_alerts_size, config.keep_alerts)
        actions.prune(self._folder, config.keep_alerts)


class Store:
    """Slow disk work (checkpoints, periodic syncs, retention) runs in order on one thread."""

    def __init__(self, folder: Path, config: StorageConfig, host: Host = REAL_HOST) -> None:
        self.folder, self.config, self._host = folder, config, host
        self.journal_folder = folder / "journal"
        self.checkpoint_folder = folder / "checkpoints"
        self.alert_folder = folder / "alerts"
        self.fault: str | None = None
        self.remedy = ""  # for the fault
        self.archive_fault: str | None = None  # set by the archiver; other writing goes on
        self.retention = Retention(folder, config)
        self._failures = 0
        self._lock = Lock(folder)
        try:
            self._log = self._open()
            self.pending = pending.PendingWriter(folder / pending.FOLDER)
        except BaseException:
            self._lock.release()
            raise
        self.alert_count = self._log.count
        try:  # removing it works on a full disk too, unlike a checkpoint
            (folder / _STOPPED).unlink()
            self.stopped_cleanly = True
        except OSError:
            self.stopped_cleanly = False
        self._unwritten: deque[alert_log.Entry] = deque(maxlen=_MOST_UNWRITTEN_ALERTS)
        self._segment: journal.Segment | None = None
        self._segment_began = 0.0
        self.last_segment = max(disk.numbers_in(self.journal_folder, journal.SUFFIX), default=0)
        self._opening: Callable[[], list[Event]] = list
        self._since_checkpoint = 0
        self._disk_thread = host.executor("streamanova-disk")
        self._journal_thread = host.executor("streamanova-journal")  # never waits for a checkpoint
        self._writing: Future[bool] | None = None
        self._syncing: Future[bool] | None = None

    def _open(self) -> alert_log.AlertLog:
        try:
            try:
                self._lock_and_make_folders()
            except OSError as error:
                if error.errno not in (errno.ENOSPC, errno.EDQUOT):
                    raise
                self._fail(error)
            # Before anything is mended, so that a later release's files stay as they are.
            checkpoints.check_versions(self.checkpoint_folder)
            journal.check_versions(self.journal_folder)
            return alert_log.AlertLog(self.alert_folder)
        except OSError as error:
            cause = f"{error.strerror}: {disk.remedy(error)}"
            raise StorageError(f"cannot use state_dir {self.folder}: {cause}") from None

    def _lock_and_make_folders(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        self._lock.hold()
        for each in self.journal_folder, self.checkpoint_folder, self.alert_folder:
            each.mkdir(exist_ok=True)
        (self.folder / actions.FOLDER).mkdir(exist_ok=True)

    def begin(self, opening: Callable[[], list[Event]], recovered_from: journal.Position) -> None:
        """Start journalling, once the state is recovered. `opening` gives a segment's start."""
        self._opening = opening
        self.retention.need(recovered_from.segment, 1)
        begun = recovered_from.segment - (recovered_from.offset == 0)
        self.last_segment = max(self.last_segment, begun)
        if self.fault is None:
            self._attempt(self._next_segment)

    def record(self, event: Event | list[Trade]) -> None:
        self._rotate_if_full()
        self._append(event)

    def record_feeds(self, feeds: Any) -> None:
        """After a fault the journal may lack trades, and so vouches for none until a checkpoint."""
        if self._segment and not self.fault:
            try:
                self._segment.note_feeds(feeds)
            except OSError as error:
                self._fail(error)

    def record_during(self, event: Event, work: Callable[[], T]) -> T:
        """Journal `event` and call `work`, in parallel if it is large. `work` must not store."""
        self._rotate_if_full()  # here, since a segment opens with what is held before the work
        if not isinstance(event, Ticks) or len(event) < _WORTH_A_THREAD:
            self._append(event)
            return work()
        recording = self._journal_thread.submit(self._append, event)
        try:
            return work()
        finally:
            recording.result()

    def _rotate_if_full(self) -> None:
        if self._segment and (
            self._segment.bytes_appended >= self.retention.segment_bytes
            or self._host.monotonic() - self._segment_began > self.retention.segment_seconds
        ):
            self._attempt(self._next_segment)

    def _append(self, event: Event | list[Trade]) -> None:
        try:
            if self._segment:
                self._since_checkpoint += self._segment.append(event)
        except OSError as error:
            self._fail(error)
            self._close_segment()

    def keep_for_archive(self, messages: Sequence[Message], hedges: Mapping[str, Hedge]) -> None:
        self.pending.add(messages, hedges)
        if self.pending.worth_writing and not self.fault:
            self._attempt(self._write_pending)

    def seal_pending(self) -> bool:
        """Finish the pending files up to `pending.number`, and return whether that worked."""
        if self.fault or not self._attempt(self._write_pending):
            return False
        self._close_later(self.pending.seal())
        return True

    def log_alerts(self, alerts: Sequence[Alert]) -> list[alert_log.Entry]:
        """Number the alerts, and make them and the ticks that caused them durable."""
        entries = list(enumerate(alerts, self.alert_count + 1))
        self.alert_count += len(entries)
        self._unwritten += entries
        if self._segment:
            self._attempt(self._segment.sync)
        if self._lock.held:
            self._attempt(self._write_alerts)
        return entries

    def sync(self) -> None:
        if self._segment and (self._syncing is None or self._syncing.done()):
            self._syncing = self._disk_thread.submit(self._attempt, self._segment.sync)

    @property
    def busy(self) -> bool:
        return self._writing is not None and not self._writing.done()

    @property
    def lost_its_log(self) -> bool:
        """Someone has removed the alert log, so only a checkpoint can tell what is firing."""
        return self._log.removed

    @property
    def wants_checkpoint(self) -> bool:
        """Whether a segment's worth has been journalled. Pruning it needs a later checkpoint."""
        return self._since_checkpoint >= self.retention.segment_bytes

    def checkpoint(self, checkpoint: checkpoints.Checkpoint, alerts_needed_from: int) -> None:
        """Write a checkpoint in the background. After a fault, try to resume writing first."""
        self.wait_for_checkpoint()
        self._since_checkpoint, failures = 0, self._failures
        if self.fault:
            self._attempt(self._resume)
        # No checkpoint may pass messages that the archive could then never get.
        if not (self._lock.held and self._attempt(self._write_pending)):
            return
        if self._log.removed:
            self._log.close()
        self._attempt(self._write_alerts)
        segment, for_archive, logged = self._segment, self.pending.file, self.alert_count
        # Without a journal to point into, the checkpoint says to replay what comes after it.
        position = segment.mark() if segment else journal.Position(self.last_segment + 1)
        checkpoint.facts.update(journal=list(position), alerts=logged)

        def write() -> None:
            for file in segment, for_archive:
                if file:
                    file.sync()
            self.retention.prune(alerts_needed_from)
            checkpoints.write(self.checkpoint_folder, checkpoint)
            self.retention.need(position.segment, logged + 1)
            self.retention.prune(alerts_needed_from)
            if segment and self._failures == failures:
                self.fault = None

        self._writing = self._disk_thread.submit(self._attempt, write)

    def wait_for_checkpoint(self) -> None:
        if self._writing:
            self._writing.result()

    def mark_clean_stop(self) -> None:
        """Tell the next start that the last checkpoint has all that was taken, if it has."""
        self.wait_for_checkpoint()
        if not self.fault:
            self._attempt((self.folder / _STOPPED).touch)

    def close(self) -> None:
        self._journal_thread.shutdown()
        self._close_segment()
        self._close_later(self.pending.file)
        self._disk_thread.shutdown()
        self._log.close()
        self._lock.release()
        if self.fault:
            log.error(
                "stopping while %s cannot be written (%s): %d alerts are not in its log, and the "
                "next start goes on from what was last stored",
                *(self.folder, self.fault, len(self._unwritten)),
            )

    def _resume(self) -> None:
        """Get ready to write again. Files and folders may have been removed to make room."""
        self._log.close()
        if self._segment and not self._segment.path.exists():
            self._close_segment()
        try:
            self._lock_and_make_folders()
        except StateInUseError:
            raise OSError(errno.EBUSY, "another service has taken it") from None
        if shutil.disk_usage(self.folder).free < _LEAST_ROOM:
            raise OSError(errno.ENOSPC, "No space left on device")
        if self._segment is None:
            self._next_segment()

    def _write_pending(self) -> None:
        if self.pending.finals and self._segment:
            self._segment.sync()  # or a power cut could reopen a session that is archived
        self.pending.write()

    def _write_alerts(self) -> None:
        if self._unwritten:
            self._log.append(self._unwritten)
            self._unwritten.clear()

    def _next_segment(self) -> None:
        self._close_segment()
        self._segment = journal.Segment(self.journal_folder, self.last_segment + 1, self._opening())
        self.last_segment += 1
        self._segment_began = self._host.monotonic()

    def _close_segment(self) -> None:
        self._close_later(self._segment)
        self._segment = None

    def _close_later(self, file: journal.Segment | disk.AppendFile | None) -> None:
        if file:
            self._disk_thread.submit(self._attempt, file.sync)
            self._disk_thread.submit(self._attempt, file.close)

    def _attempt(self, work: Callable[[], None]) -> bool:
        """Return whether `work` succeeded. An OSError becomes the store's fault."""
        try:
            work()
        except OSError as error:
            self._fail(error)
            return False
        return True

    def _fail(self, error: OSError) -> None:
        if self.fault is None:
            log.error("cannot write to %s: %s", self.folder, error.strerror)
        self._failures += 1
        self.fault, self.remedy = str(error.strerror), disk.remedy(error)
