"""The bounds on a state directory, which give way to what is still needed."""

import math
from collections import deque
from pathlib import Path

from streamanova.config.service import StorageConfig
from streamanova.storage import actions, alert_log, checkpoints, disk, journal

_MOST_SEGMENT_BYTES = 64_000_000
_MOST_SEGMENT_SECONDS = 3600.0  # so that retention by age has something to remove
_SEGMENTS_IN_SIZE, _SEGMENTS_IN_AGE = 8, 4  # at least, since retention removes whole ones


class Retention:
    def __init__(self, folder: Path, config: StorageConfig) -> None:
        self._folder, self._config = folder, config
        self.segment_bytes = min(config.max_size // _SEGMENTS_IN_SIZE, _MOST_SEGMENT_BYTES)
        self.segment_seconds = min(config.keep / _SEGMENTS_IN_AGE, _MOST_SEGMENT_SECONDS)
        self.holds_journal = False  # against its age, while the archive is filled from it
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
