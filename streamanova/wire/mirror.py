"""A subscriber's copy of the book, kept right through losses, repeats and restarts. No sockets."""

from collections import OrderedDict, deque
from collections.abc import Collection

from streamanova.model.messages import Alert, Estimate, Heartbeat, Snapshot
from streamanova.model.open_alerts import OpenAlerts
from streamanova.wire.codec import Envelope, Published, topic

REMEMBERED_ALERTS = 100_000
REMEMBERED_WHEN_SETTLED = 10_000  # twice as many as a service sends again
MOST_HELD = 10_000
_Key = tuple[str, str]


def _key(alert: Alert) -> _Key:
    return alert.id, alert.state


class Mirror:
    """Each method takes what arrived, and returns the messages that are new, in order."""

    def __init__(self, hedges: Collection[str] | None = None) -> None:
        self.estimates: dict[str, Estimate] = {}
        self.open_alerts = OpenAlerts()
        self.heartbeat: Heartbeat | None = None
        self.run: str | None = None
        self.needs_repair = True  # cleared by whoever asks for the snapshot
        # Alerts that came after a gap in their topic wait here for those that were lost.
        self.held: dict[str, list[tuple[int, Alert]]] = {}
        self._hedges = hedges
        self._sequences: dict[str, int] = {}
        self._seen: OrderedDict[_Key, None] = OrderedDict()
        self._recent: deque[tuple[int, Alert]] = deque(maxlen=MOST_HELD)  # may be past a snapshot
        self._alerts_at_join: int | None = None
        self._before_join: set[_Key] | None = None  # None until the first snapshot
        self._book_size: tuple[int, int] | None = None

    def accept(self, envelope: Envelope, message: Published) -> list[Published]:
        if envelope.run != self.run:
            self._restart(envelope.run)
        news: list[Published] = []
        name = topic(message)
        step = envelope.seq - self._sequences.get(name, 0)
        if step > 0:
            self._sequences[name] = envelope.seq
        if step > 1:
            self.needs_repair = True

        if isinstance(message, Heartbeat):
            self._check_totals(envelope, message)
            news.append(message)
        elif not self._wanted(message):
            pass
        elif isinstance(message, Estimate):
            if step > 0:
                self.estimates[message.hedge] = message
            # A snapshot may overtake an estimate. Only a session's last is still news then.
            if step > 0 or (message.final and message != self.estimates.get(message.hedge)):
                news.append(message)
        else:
            news += self._accept_alert(message, envelope.seq, step)
        return news

    def repair(self, run: str, snapshot: Snapshot) -> list[Published]:
        """Catch up from a snapshot of the whole book."""
        if run != self.run:
            self.needs_repair = True
            return []
        # Where the stream has gone past the snapshot, the stream is right.
        ahead = {n for n, seq in self._sequences.items() if seq > snapshot.sequences.get(n, 0)}
        news = self._repair_estimates(snapshot, ahead) + self._repair_alerts(snapshot)
        self._sequences.update({n: s for n, s in snapshot.sequences.items() if n not in ahead})
        return news

    def settle(self) -> None:
        """Call it when no message is in transit. It forgets alerts that cannot come again."""
        self._recent.clear()
        for _ in range(len(self._seen) - REMEMBERED_WHEN_SETTLED - len(self.open_alerts)):
            key = self._seen.popitem(last=False)[0]
            if key[0] in self.open_alerts:
                self._seen[key] = None

    def release(self) -> list[Published]:
        """Stop waiting for a repair, and hand over the alerts that were held."""
        held, self.held = self.held, {}
        return self._unseen([alert for alerts in held.values() for _, alert in alerts])

    def _accept_alert(self, alert: Alert, seq: int, step: int) -> list[Published]:
        if step > 0:
            self.open_alerts.follow([alert])
            self._recent.append((seq, alert))
        # Its firing message may have been lost as an earlier run ended, which leaves no gap.
        orphan = alert.state == "resolved" and not (
            (alert.id, "firing") in self._seen or _key(alert) in self._seen
        )
        name = topic(alert)
        if step <= 1 and not orphan and name not in self.held:
            return self._unseen([alert])
        self.needs_repair = True
        self.held.setdefault(name, []).append((seq, alert))
        return self.release() if len(self.held[name]) >= MOST_HELD else []

    def _restart(self, run: str) -> None:
        self.held = {name: [(0, alert) for _, alert in held] for name, held in self.held.items()}
        # A restarted service sends its recent alerts again, also those from before we joined.
        self._seen.update(dict.fromkeys(self._before_join or ()))
        if self._before_join is not None:
            self._before_join = set()
        self.run, self.needs_repair = run, True
        self.heartbeat = self._alerts_at_join = None
        self._sequences = {}
        self._recent.clear()

    def _check_totals(self, envelope: Envelope, beat: Heartbeat) -> None:
        """A lost last message leaves no gap in its topic, but the heartbeat's totals show it."""
        alerts = sum(seq for name, seq in self._sequences.items() if name.startswith("alert|"))
        lost = beat.alerts > alerts
        lost |= self._hedges is None and envelope.sent > sum(self._sequences.values())
        # One hedge swapped for another keeps the count, but leaves us with one too many.
        size = beat.hedges, max(beat.hedges, len(self.estimates))
        if lost or (self._book_size and size not in (self._book_size, (self._book_size[0],) * 2)):
            self.needs_repair = True
        if self._alerts_at_join is None:
            self._alerts_at_join = beat.alerts
        self.heartbeat, self._book_size = beat, size

    def _repair_estimates(self, snapshot: Snapshot, ahead: set[str]) -> list[Published]:
        latest = {e.hedge: e for e in snapshot.estimates if self._wanted(e)}
        for hedge in self.estimates.keys() - latest.keys():
            if topic(self.estimates[hedge]) not in ahead:
                del self.estimates[hedge]
        news = [
            estimate
            for hedge, estimate in latest.items()
            if topic(estimate) not in ahead and estimate != self.estimates.get(hedge)
        ]
        self.estimates.update({estimate.hedge: estimate for estimate in news})
        return list(news)

    def _repair_alerts(self, snapshot: Snapshot) -> list[Published]:
        if self._before_join is None:
            total = sum(s for name, s in snapshot.sequences.items() if name.startswith("alert|"))
            earlier = len(snapshot.history) - (total - (self._alerts_at_join or 0))
            self._before_join = set(map(_key, snapshot.history[: max(earlier, 0)]))
        # Those that are newer than the snapshot go on waiting: the next repair is due already.
        before: list[Alert] = []
        held, self.held = self.held, {}
        for name, alerts in held.items():
            for seq, alert in alerts:
                if seq > snapshot.sequences.get(name, 0):
                    self.held.setdefault(name, []).append((seq, alert))
                else:
                    before.append(alert)

        self.open_alerts.clear()
        self.open_alerts.follow(filter(self._wanted, snapshot.alerts))
        for seq, alert in self._recent:
            if seq > snapshot.sequences.get(topic(alert), 0):
                self.open_alerts.follow([alert])

        in_history = set(map(_key, snapshot.history))
        skipped = self._before_join - set(map(_key, [*before, *snapshot.alerts]))
        return self._unseen(
            [alert for alert in [*before, *snapshot.alerts] if _key(alert) not in in_history]
            + [alert for alert in snapshot.history if _key(alert) not in skipped]
        )

    def _unseen(self, alerts: list[Alert]) -> list[Published]:
        news: list[Published] = []
        for alert in filter(self._wanted, alerts):
            # A firing message after its own resolution would read as an open alert.
            if _key(alert) not in self._seen and (alert.id, "resolved") not in self._seen:
                news.append(alert)
            self._seen[_key(alert)] = None
            self._seen.move_to_end(_key(alert))
        while len(self._seen) > REMEMBERED_ALERTS:
            self._seen.popitem(last=False)
        return news

    def _wanted(self, message: Estimate | Alert) -> bool:
        """An alert about the service itself has no hedge, and concerns everyone."""
        return self._hedges is None or not message.hedge or message.hedge in self._hedges
