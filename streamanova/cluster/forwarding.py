"""Each alert of each shard, passed on exactly once.

A shard logs an alert before it publishes it, so its log is read first: that gives the order, and
whatever the front was not there to hear. The stream adds only what a full disk kept out of the log.
"""

import logging
from collections import OrderedDict
from collections.abc import Iterable, Iterator
from pathlib import Path

from msgspec.structs import replace

from streamanova.model.errors import StorageError
from streamanova.model.messages import Alert
from streamanova.service.outputs import RECENT_ALERTS
from streamanova.storage import alert_log, disk

log = logging.getLogger(__name__)

_MOST_REMEMBERED = 4 * RECENT_ALERTS  # a shard may send its recent alerts again

Key = tuple[str, str]


def key_of(alert: Alert) -> Key:
    return alert.id, alert.state


class Forwarder:
    """`cursor` is the last entry of the shard's log that has been given out.

    `logged` are the alerts that the front has logged since it saved that number.
    """

    def __init__(self, shard: int, folder: Path, cursor: int, logged: set[Key]) -> None:
        self.cursor = self._given = cursor
        self._shard, self._folder, self._logged = shard, folder / "alerts", logged
        self._seen: OrderedDict[Key, None] = OrderedDict()
        self._file = alert_log.first_file_with(self._folder, max(cursor - RECENT_ALERTS, 1))
        self._offset = 0

    def news(self, heard: Iterable[Alert], firing: dict[str, Alert]) -> list[Alert]:
        """What is new in the log, and then among the alerts `heard` on the stream."""
        fresh = []
        for number, alert in self._entries():
            if self._is_new(alert, firing) and number > self._given:
                fresh.append(alert)
            self.cursor = number
        fresh += [alert for alert in heard if self._is_new(alert, firing)]
        while len(self._seen) > _MOST_REMEMBERED:
            self._seen.popitem(last=False)
        return [alert if alert.hedge else self._named(alert) for alert in fresh]

    def _is_new(self, alert: Alert, firing: dict[str, Alert]) -> bool:
        key, end = key_of(alert), (alert.id, "resolved")
        known = key in self._seen or key in self._logged or end in self._seen
        self._seen[key] = None
        return not (known or (alert.state == "firing" and alert.id in firing))

    def _named(self, alert: Alert) -> Alert:
        message = f"Shard {self._shard}: {alert.message}"
        return replace(alert, message=message, evidence=alert.evidence | {"shard": self._shard})

    def _entries(self) -> Iterator[alert_log.Entry]:
        """The whole lines that have been added since the last call."""
        try:
            for number in disk.numbers_in(self._folder, alert_log.SUFFIX):
                if number > self._file:
                    self._file, self._offset = number, 0
                if number == self._file:
                    yield from self._rest_of(disk.numbered(self._folder, number, alert_log.SUFFIX))
            self._given = 0  # whatever comes now is new, even in a log that has begun again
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
