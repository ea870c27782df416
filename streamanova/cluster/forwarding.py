"""Each alert of each shard, passed on exactly once.

A shard logs an alert before it publishes it, so its log is read first: that gives the order, and
whatever the front was not there to hear. The stream adds only what a full disk kept out of the log.
"""

import logging
from collections import OrderedDict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from msgspec.structs import replace

from streamanova.cluster.group_limits import is_about_a_group
from streamanova.model.errors import StorageError
from streamanova.model.messages import Alert
from streamanova.model.open_alerts import OpenAlerts
from streamanova.service.outputs import RECENT_ALERTS, Outputs
from streamanova.service.timers import Timers
from streamanova.storage import alert_log, disk, journal
from streamanova.storage.front_state import FrontState
from streamanova.storage.store import Store

log = logging.getLogger(__name__)

_FORWARD_EVERY = 1.0  # seconds
_MOST_REMEMBERED = 4 * RECENT_ALERTS  # a shard may send its recent alerts again

Key = tuple[str, str]


def key_of(alert: Alert) -> Key:
    return alert.id, alert.state


class ShardAlerts:
    """Reads one shard's alert log. `cursor` is the number of the last entry that it has returned.

    `logged` are the alerts that the front has logged since it saved that number.
    """

    def __init__(self, shard: int, folder: Path, cursor: int, logged: set[Key]) -> None:
        self.cursor = self._skip_to = cursor
        self._shard, self._folder, self._logged = shard, folder / "alerts", logged
        self._seen: OrderedDict[Key, None] = OrderedDict()
        self._file = alert_log.first_file_with(self._folder, max(cursor - RECENT_ALERTS, 1))
        self._offset = 0

    def news(self, heard: Iterable[Alert], firing: OpenAlerts) -> list[Alert]:
        """Return what is new in the log, and then among the alerts `heard` on the stream."""
        fresh = []
        for number, alert in self._entries():
            if self._is_new(alert, firing) and number > self._skip_to:
                fresh.append(alert)
            self.cursor = number
        fresh += [alert for alert in heard if self._is_new(alert, firing)]
        while len(self._seen) > _MOST_REMEMBERED:
            self._seen.popitem(last=False)
        return [alert if alert.hedge else self._named(alert) for alert in fresh]

    def _is_new(self, alert: Alert, firing: OpenAlerts) -> bool:
        key, end = key_of(alert), (alert.id, "resolved")
        known = key in self._seen or key in self._logged or end in self._seen
        self._seen[key] = None
        return not (known or (alert.state == "firing" and alert.id in firing))

    def _named(self, alert: Alert) -> Alert:
        message = alert.message if alert.account else f"Shard {self._shard}: {alert.message}"
        return replace(alert, message=message, evidence=alert.evidence | {"shard": self._shard})

    def _entries(self) -> Iterator[alert_log.Entry]:
        """Yield the whole lines that have been added since the last call."""
        try:
            for number in disk.numbers_in(self._folder, alert_log.SUFFIX):
                if number > self._file:
                    self._file, self._offset = number, 0
                if number == self._file:
                    yield from self._rest_of(disk.numbered(self._folder, number, alert_log.SUFFIX))
            self._skip_to = 0  # whatever comes now is new, even in a log that has begun again
        except OSError as error:
            log.debug("cannot read %s just now: %s", self._folder, error)

    def _rest_of(self, path: Path) -> Iterator[alert_log.Entry]:
        with path.open("rb") as file:
            if file.seek(0, 2) < self._offset:  # a failed write was taken back
                self._offset = 0
            file.seek(self._offset)
            data = file.read()
        whole = data[: data.rfind(b"\n") + 1]
        self._offset += len(whole)
        for line in whole.splitlines():
            try:
                yield alert_log.decode(line, f"a line of {path}")
            except StorageError as error:
                log.warning("%s; skipped it", error)


class AlertForwarder:
    """Copies the shards' alerts into the front's log. Making one takes up the front's alerts."""

    def __init__(
        self, store: Store, outputs: Outputs, saved: FrontState, folders: Sequence[Path]
    ) -> None:
        self._store, self._outputs = store, outputs
        store.alert_count = max(store.alert_count, saved.alerts)
        entries = list(alert_log.read(store.alert_folder, saved.alerts - RECENT_ALERTS))
        since = [alert for number, alert in entries if number > saved.alerts]
        outputs.start(OpenAlerts().follow(saved.firing + since))
        store.begin(list, journal.Position())
        self._surely_sent = saved.alerts
        self._cursors = saved.cursors + [0] * (len(folders) - len(saved.cursors))
        logged = {key_of(alert) for _, alert in entries}
        self._readers = [
            ShardAlerts(shard, folder, self._cursors[shard], logged)
            for shard, folder in enumerate(folders)
        ]
        outputs.resolve_all_but(
            alert
            for alert in outputs.firing.values()
            if alert.hedge or "shard" in alert.evidence or is_about_a_group(alert)
        )
        self.forward_all()

    def start(self, timers: Timers) -> None:
        timers.every(_FORWARD_EVERY, self.forward_all)
        self._outputs.resend_soon(self._surely_sent, timers)

    def forward(self, shard: int, heard: Iterable[Alert] = ()) -> None:
        """Log and send what is new from a shard."""
        self._outputs.send_alerts(self._readers[shard].news(heard, self._outputs.firing))

    def forward_all(self) -> None:
        for shard in range(len(self._readers)):
            self.forward(shard)

    def cursors(self) -> list[int]:
        """Return how far each shard's log has been copied."""
        if not self._store.fault:  # or some of what was passed on is not in our log
            self._cursors = [reader.cursor for reader in self._readers]
        return self._cursors
