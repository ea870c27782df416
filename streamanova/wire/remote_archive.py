"""A running service's closed sessions, by snapshot requests."""

from streamanova.model.messages import Alert, Estimate, Recall, Selection, Snapshot
from streamanova.wire.subscriber import Subscriber

_EVERYTHING = Selection()


class RemoteArchive:
    """Reads as `storage.archive.Archive` does, from any thread. It raises as `snapshot` does."""

    def __init__(self, subscriber: Subscriber, timeout: float = 20.0) -> None:
        self._subscriber, self._timeout = subscriber, timeout

    def dates(self) -> list[str]:
        return self._ask(Recall("dates")).dates

    def finals(self, selection: Selection = _EVERYTHING, usual: bool = False) -> list[Estimate]:
        return self._ask(Recall("finals", selection, usual)).estimates

    def estimates(self, selection: Selection = _EVERYTHING, usual: bool = True) -> list[Estimate]:
        return self._ask(Recall("estimates", selection, usual)).estimates

    def alerts(self, selection: Selection = _EVERYTHING) -> list[Alert]:
        return self._ask(Recall("alerts", selection)).history

    def _ask(self, request: Recall) -> Snapshot:
        subscriber = self._subscriber
        beat = subscriber.heartbeat if subscriber.connected else None
        return subscriber._link.snapshot(beat, request, self._timeout)
