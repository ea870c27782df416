"""The latest alerts of the whole book, in memory that does not grow with the days."""

import threading
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property

from streamanova.model.messages import Alert, Snapshot
from streamanova.views.episodes import Episode, with_message

MOST_EPISODES = 5000
KEPT_FOR = timedelta(days=7)  # of the feed's time; the archive has the older ones
SNAPSHOT_HISTORY = 5000  # messages, at which a service's snapshot starts to leave some out


@dataclass(frozen=True)
class RecentAlerts:
    """Alerts from before `complete_from` may be missing, and any may be until it is `loaded`."""

    episodes: Sequence[Episode] = ()
    loaded: bool = False
    complete_from: datetime | None = None

    @cached_property
    def by_hedge(self) -> Mapping[str, list[Episode]]:
        own = defaultdict(list)
        for episode in self.episodes:
            own[episode.fired.hedge].append(episode)
        return dict(own)


class AlertCache:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._episodes: dict[str, Episode] = {}
        self._complete_from: datetime | None = None
        self._recent: RecentAlerts | None = None
        self.loaded = False

    def add(self, message: Alert) -> None:
        with self._lock:
            self._take([message])

    def mark_outdated(self) -> None:
        """Call when the service restarts: alerts may have fired or ended unseen."""
        with self._lock:
            self.loaded, self._recent = False, None

    def fill(self, whole_book: Snapshot) -> None:
        with self._lock:
            self._take([*whole_book.history, *whole_book.alerts])
            if len(whole_book.history) >= SNAPSHOT_HISTORY:
                self._lose_before(whole_book.history[0].time)
            self.loaded = True

    def recent(self, now: datetime | None) -> RecentAlerts:
        with self._lock:
            if self._recent is None:
                self._forget(now)
                kept = tuple(self._episodes.values())
                self._recent = RecentAlerts(kept, self.loaded, self._complete_from)
            return self._recent

    def _take(self, messages: Iterable[Alert]) -> None:
        for message in messages:
            self._episodes[message.id] = with_message(self._episodes.get(message.id), message)
        self._recent = None

    def _forget(self, now: datetime | None) -> None:
        oldest_first = sorted(self._episodes.values(), key=lambda episode: episode.fired.since)
        for position, (fired, _) in enumerate(oldest_first):
            too_many = len(oldest_first) - position > MOST_EPISODES
            if not (too_many or (now and fired.hedge and now - fired.since > KEPT_FOR)):
                continue
            del self._episodes[fired.id]
            self._lose_before(fired.since)

    def _lose_before(self, time: datetime) -> None:
        self._complete_from = max(time, self._complete_from or time)
