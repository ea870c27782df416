"""A state directory in use. A failing disk is noted in `fault` and never stops the caller."""

import contextlib
import logging
import os
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from pathlib import Path

from streamanova.config.hedge import Hedge
from streamanova.config.service import StorageConfig
from streamanova.engine.events import Configure, Event
from streamanova.errors import StorageError
from streamanova.messages import Alert
from streamanova.storage import alert_log, checkpoints, disk, journal

log = logging.getLogger(__name__)

_MOST_SEGMENT_BYTES = 64_000_000
_MOST_UNWRITTEN_ALERTS = 100_000


class StateInUseError(StorageError):
    """Another service holds the state directory."""


class Store:
    """Slow disk work (checkpoints, periodic syncs, retention) runs in order on one thread."""

    def __init__(self, folder: Path, config: StorageConfig) -> None:
        self.folder, self._config = folder, config
        self.journal_folder = folder / "journal"
        self.checkpoint_folder = folder / "checkpoints"
        self.alert_folder = folder / "alerts"
        try:
            for each in self.journal_folder, self.checkpoint_folder, self.alert_folder:
                each.mkdir(parents=True, exist_ok=True)
            self._lock = _lock(folder)
            self._log = alert_log.AlertLog(self.alert_folder)
        except OSError as error:
            raise StorageError(f"cannot use state_dir {folder}: {error.strerror}") from None
        self.alert_count = self._log.count
        self.fault: str | None = None
        self._failures = 0
        self._unwritten: deque[alert_log.Entry] = deque(maxlen=_MOST_UNWRITTEN_ALERTS)
        self._segment: journal.Segment | None = None
        self._segment_bytes = min(config.max_size // 8, _MOST_SEGMENT_BYTES)
        self._last_segment = max(disk.numbers_in(self.journal_folder, journal.SUFFIX), default=0)
        self._hedges: tuple[Hedge, ...] = ()
        self._since_checkpoint = 0
        self._needed_segments: deque[int] = deque(maxlen=checkpoints.KEPT)
        self._worker = ThreadPoolExecutor(1, "streamanova-disk")
        self._writing: Future[bool] | None = None
        self._syncing: Future[bool] | None = None

    def begin(self, hedges: tuple[Hedge, ...], recovered_from: journal.Position) -> None:
        """Start journalling, once the state has been recovered."""
        self._hedges = hedges
        self._needed_segments.append(recovered_from.segment)
        self._last_segment = max(self._last_segment, recovered_from.segment)
        self._guard(self._next_segment)

    def record(self, event: Event) -> None:
        try:
            if self._segment and self._segment.is_full(self._segment_bytes):
                self._next_segment()
            if self._segment:
                self._since_checkpoint += self._segment.append(event)
        except OSError as error:
            self._fail(error)
            self._close_segment()
        if isinstance(event, Configure):
            self._hedges = event.hedges

    def log_alerts(self, alerts: Sequence[Alert]) -> list[alert_log.Entry]:
        """Number them, and put them and the ticks behind them on the disk."""
        entries = list(enumerate(alerts, self.alert_count + 1))
        self.alert_count += len(entries)
        self._unwritten += entries
        if self._segment:
            self._guard(self._segment.sync)
        self._guard(self._write_alerts)
        return entries

    def sync(self) -> None:
        if self._segment and (self._syncing is None or self._syncing.done()):
            self._syncing = self._worker.submit(self._guard, self._segment.sync)

    @property
    def busy(self) -> bool:
        return self._writing is not None and not self._writing.done()

    @property
    def wants_checkpoint(self) -> bool:
        """Segments go only once checkpoints have passed them, so a fast feed needs more."""
        return self._since_checkpoint >= self._segment_bytes

    def checkpoint(self, checkpoint: checkpoints.Checkpoint, alerts_needed_from: int) -> None:
        """Write in the background. This is also how a store gets over a fault."""
        if self._writing:
            self._writing.result()
        if self._segment is None:
            self._guard(self._next_segment)
        sound = self._guard(self._write_alerts) and self._segment is not None
        # Without a journal to point into, the checkpoint says to replay what comes after it.
        position = (
            self._segment.mark() if self._segment else journal.Position(self._last_segment + 1)
        )
        checkpoint.facts.update(journal=list(position), alerts=self.alert_count)
        self._since_checkpoint, segment, failures = 0, self._segment, self._failures

        def write() -> None:
            if segment:
                segment.sync()
            self._prune(alerts_needed_from)
            checkpoints.write(self.checkpoint_folder, checkpoint)
            self._needed_segments.append(position.segment)
            self._prune(alerts_needed_from)
            if sound and self._failures == failures:
                self.fault = None

        self._writing = self._worker.submit(self._guard, write)

    def close(self) -> None:
        self._close_segment()
        self._worker.shutdown()
        self._log.close()
        os.close(self._lock)

    def _write_alerts(self) -> None:
        if self._unwritten:
            self._log.append(self._unwritten)
            self._unwritten.clear()

    def _next_segment(self) -> None:
        self._close_segment()
        self._segment = journal.Segment(self.journal_folder, self._last_segment + 1, self._hedges)
        self._last_segment += 1

    def _close_segment(self) -> None:
        if self._segment:
            self._worker.submit(self._guard, self._segment.sync)
            self._worker.submit(self._guard, self._segment.close)
            self._segment = None

    def _prune(self, alerts_needed_from: int) -> None:
        config = self._config
        # Room is left for what is written before the next checkpoint.
        most = config.max_size - 2 * self._segment_bytes
        disk.prune(
            self.journal_folder, journal.SUFFIX, min(self._needed_segments), most, config.keep
        )
        needed = alert_log.first_file_with(self.alert_folder, alerts_needed_from)
        disk.prune(
            self.alert_folder, alert_log.SUFFIX, needed, config.max_alerts_size, config.keep_alerts
        )

    def _guard(self, work: Callable[[], None]) -> bool:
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
        self.fault = str(error.strerror)


def _lock(folder: Path) -> int:
    """The system lets go of it when the process dies, so there is never a stale one to remove."""
    import fcntl

    descriptor = os.open(folder / "lock", os.O_RDWR | os.O_CREAT, 0o644)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        holder = os.read(descriptor, 20).decode(errors="replace").strip() or "unknown"
        os.close(descriptor)
        raise StateInUseError(
            f"state_dir {folder} is in use by another service (process {holder}): "
            "stop it, or give this one its own"
        ) from None
    with contextlib.suppress(OSError):  # the number is only a courtesy, and the disk may be full
        os.ftruncate(descriptor, 0)
        os.write(descriptor, b"%d\n" % os.getpid())
    return descriptor
