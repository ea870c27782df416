"""What the service's archive holds. Pages never wait for it: they ask, and ask again."""

import contextlib
import threading
import time
from collections import OrderedDict
from collections.abc import Callable, Collection
from dataclasses import dataclass
from datetime import date
from itertools import groupby
from typing import Any, Generic, NamedTuple, TypeVar

from streamanova.model.errors import InputError, StreamanovaError
from streamanova.model.messages import Action, Estimate, Selection, Statement
from streamanova.model.statements import last_of_each_session
from streamanova.views.episodes import episodes_of
from streamanova.views.formatting import dates_between
from streamanova.views.hedge_state import blank_session, last_of_day
from streamanova.views.recent_alerts import RecentAlerts
from streamanova.views.service_state import ServiceState
from streamanova.wire.subscriber import RemoteArchive

RECENT_SESSIONS = 20
_MOST_KEPT = 16
_SATURDAY = 5
_RETRY_SECONDS, _FRESH_SECONDS, _FORGET_SECONDS = 5.0, 30.0, 90.0
_ARCHIVING_SECONDS = 2.0  # from a close until its session may be expected in the archive

T = TypeVar("T")


def with_weekdays_between(days: Collection[str]) -> list[str]:
    """Add the weekdays that `days` skips, so that a missing one shows. The latest is first."""
    between = dates_between(min(days), max(days)) if days else []
    weekdays = (day for day in between if date.fromisoformat(day).weekday() < _SATURDAY)
    return sorted({*days, *weekdays}, reverse=True)


class Reply(NamedTuple, Generic[T]):
    """A reply from the archive. With neither a value nor a problem, it is still loading."""

    value: T | None = None
    problem: str | None = None


@dataclass
class _Entry:
    ask: Callable[[], Any]
    answer: Reply[Any]
    due: float = 0.0
    wanted_at: float = 0.0


class ArchiveCache:
    def __init__(self, archive: RemoteArchive, address: str) -> None:
        self._archive, self._address = archive, address
        self._lock = threading.Lock()
        self._entries: OrderedDict[tuple[str, ...], _Entry] = OrderedDict()

    def dates(self) -> Reply[list[str]]:
        return self._get(("dates",), lambda: with_weekdays_between(self._archive.dates()))

    def book(self, day: str) -> Reply[ServiceState]:
        """A past day with its own book, in which a hedge that had no session is unwatched."""

        def ask() -> ServiceState:
            chosen, archive = Selection(since=day, until=day), self._archive
            names, statements = [], []
            with contextlib.suppress(InputError):  # an older service knows neither request
                names, statements = archive.book(day), archive.statements(chosen)
            finals = {name: blank_session(name, day) for name in names}
            for name, own in groupby(archive.finals(chosen, usual=True), lambda e: e.hedge):
                finals[name] = last_of_day(list(own))
            alerts = RecentAlerts(episodes_of(archive.alerts(chosen)), loaded=True)
            last = last_of_each_session(statements)
            return ServiceState(self._address, finals, recent=alerts, day=day, statements=last)

        return self._get(("book", day), ask)

    def acks(self) -> Reply[list[Action]]:
        """Those of ended alerts too, which a heartbeat leaves out."""
        return self._get(("acks",), self._archive.acks)

    def statements(self, account: str) -> Reply[list[Statement]]:
        chosen = Selection((account,), last=RECENT_SESSIONS)
        return self._get(("statements", account), lambda: self._archive.statements(chosen))

    def course(self, hedge: str, day: str) -> Reply[list[Estimate]]:
        chosen = Selection((hedge,), day, day)
        return self._get(("course", hedge, day), lambda: list(self._archive.estimates(chosen)))

    def sessions(self, hedge: str) -> Reply[list[Estimate]]:
        chosen = Selection((hedge,), last=RECENT_SESSIONS)
        return self._get(("sessions", hedge), lambda: self._archive.finals(chosen, usual=True))

    def expect_change(self) -> None:
        """Refresh soon: a session has closed, or the service has restarted."""
        with self._lock:
            for entry in self._entries.values():
                entry.due = min(entry.due, time.monotonic() + _ARCHIVING_SECONDS)

    def refresh_one(self) -> bool:
        """Refresh the entry that is most overdue. Return False if none is due."""
        now = time.monotonic()
        with self._lock:
            idle = [
                k for k, each in self._entries.items() if now - each.wanted_at > _FORGET_SECONDS
            ]
            for key in idle:
                del self._entries[key]
            entry = min(self._entries.values(), key=lambda each: each.due, default=None)
            if entry is None or entry.due > now:
                return False
            entry.due = now + _FRESH_SECONDS
        try:
            entry.answer = Reply(entry.ask())
        except StreamanovaError as error:
            entry.answer = Reply(entry.answer.value, str(error))
            entry.due = time.monotonic() + _RETRY_SECONDS
        return True

    def _get(self, key: tuple[str, ...], ask: Callable[[], T]) -> Reply[T]:
        with self._lock:
            entry = self._entries.setdefault(key, _Entry(ask, Reply()))
            entry.wanted_at = time.monotonic()
            self._entries.move_to_end(key)
            if len(self._entries) > _MOST_KEPT:
                self._entries.popitem(last=False)
            return entry.answer
